"""A source of correlations that computes a column only when it is asked for."""

from dataclasses import dataclass

import numpy as np

from robstat._kernels import aligned_rows, fitting, padded, padded_length
from robstat._parallel import raise_if_cancelled, spans
from robstat._util import LIMIT, Flags, Floats, Indices, check_choice, middle
from robstat.descriptive.scale import MAD_FACTOR

METHODS = {
    "winsorized": fitting.Correlation.BIVARIATE,
    "winsorized_adjusted": fitting.Correlation.ADJUSTED,
    "winsorized_univariate": fitting.Correlation.UNIVARIATE,
    "m": fitting.Correlation.M_ESTIMATE,
    "gk": fitting.Correlation.GNANADESIKAN_KETTENRING,
    "pearson": fitting.Correlation.PEARSON,
}

_BLOCK_VALUES = 2**16
_SLICE_VALUES = 2**21
_SMALLEST_EIGENVALUE = 1e-4


def _standardize(block: Floats, robust: bool) -> tuple[Floats, Floats, Flags]:
    """Standardise each row of ``block`` in place; by mean and SD where the MAD is 0."""
    ordered = np.sort(block)
    center = middle(ordered)
    with np.errstate(over="ignore"):
        block -= center[:, None]
        np.abs(block, out=ordered).sort()
        scale = MAD_FACTOR * middle(ordered)
        plain = (scale == 0) | (not robust)
        if plain.any():
            largest = ordered[plain, -1:]
            shrunk = block[plain] / np.where(largest > 0, largest, 1)
            shift = shrunk.mean(axis=1, keepdims=True) * largest
            block[plain] -= shift
            center[plain] += shift[:, 0]
            scale[plain] = shrunk.std(axis=1) * largest[:, 0]
        block /= np.where(scale > 0, scale, 1)[:, None]
    np.clip(block, -LIMIT, LIMIT, out=block)
    return center, scale, plain


@dataclass(frozen=True, eq=False)
class Correlations:
    """Standardised variables. A constant one has scale 0, and correlation 0 with the rest."""

    columns: Floats
    center: Floats
    scale: Floats
    unclipped: Flags
    freq: Floats
    method: int
    n: int

    @classmethod
    def of(
        cls, parts: list[Floats], method: str, rows: Indices | None = None, argument: str = "method"
    ) -> "Correlations":
        """The columns of each matrix in turn, on some of the rows or on all."""
        check_choice(argument, method, METHODS)
        n = len(parts[0]) if rows is None else len(rows)
        if n < 2:
            raise ValueError(f"A correlation needs at least 2 rows; got {n}.")
        d = sum(part.shape[1] for part in parts)
        columns = aligned_rows(d, padded_length(n))
        columns[:, n:] = 0
        summaries, done = [], 0
        for part in parts:
            for span in spans(part.shape[1], _BLOCK_VALUES // n):
                raise_if_cancelled()
                block = columns[done : done + len(span), :n]
                block[:] = part[slice(None) if rows is None else rows, span.start : span.stop].T
                summaries.append(_standardize(block, robust=method != "pearson"))
                done += len(span)
        center, scale, unclipped = map(np.concatenate, zip(*summaries, strict=True))
        return cls(columns, center, scale, unclipped, padded(np.ones(n)), int(METHODS[method]), n)

    def column(self, target: int, count: int) -> Floats:
        """The correlations of one variable with the first ``count``."""
        out, space = np.empty(count), np.empty(len(self.freq))
        flags = self.unclipped.view(np.uint8)
        for span in spans(count, _SLICE_VALUES // len(self.freq)):
            raise_if_cancelled()
            part = out[span.start : span.stop]
            fitting.correlate(
                self.columns, flags, self.freq, self.method, target, span.start, part, space
            )
        if target < count:
            out[target] = 1
        return out

    def matrix(self, count: int) -> Floats:
        """The correlations among the first ``count`` variables."""
        matrix = np.eye(count)
        for j in range(count):
            matrix[j, :j] = matrix[:j, j] = self.column(j, j)
        return matrix


def positive_definite_form(matrix: Floats) -> Floats:
    """The correlation matrix with its eigenvalues raised to a floor, if it is singular or worse."""
    values, vectors = np.linalg.eigh(matrix)
    if values[0] > 1e-10:
        return matrix
    raised = (vectors * np.maximum(values, _SMALLEST_EIGENVALUE)) @ vectors.T
    sizes = np.sqrt(raised.diagonal())
    repaired: Floats = (raised + raised.T) / 2 / np.outer(sizes, sizes)
    np.fill_diagonal(repaired, 1)
    return repaired

"""The result of a principal component analysis."""

from dataclasses import dataclass, field
from textwrap import wrap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robstat._input import Dataset, as_matrix, find_missing, read_new_rows, row_labels
from robstat._util import (
    Data,
    Floats,
    Indices,
    Result,
    Table,
    cached_property,
    number,
    read_only,
    summarize,
)

__all__ = ["PrincipalComponents"]


@dataclass(frozen=True, eq=False, repr=False)
class PrincipalComponents(Result):
    """What `pca` returns. ``to_frame()`` holds the loadings.

    Attributes
    ----------
    center, scales : ndarray
        What each column has lost, and was then divided by. The scales are 1 unless ``scale=True``.
    loadings : ndarray
        An orthonormal column for each component, whose largest entry is positive.
    variances, explained : ndarray
        The components' variances, largest first, and their shares of the total.
    scores : ndarray
        The coordinates of each row used on the components.
    score_distances, orthogonal_distances : ndarray
        How far each row lies from the centre within the components' subspace, in standard
        deviations, and how far it lies from that subspace.
    score_cutoff, orthogonal_cutoff : float
        The distances that about 2.5% of regular rows exceed, for each of the two.
    outliers : ndarray
        The positions, in your data, of the rows beyond either cut-off.
    rows : ndarray
        The positions of the rows used.
    names : tuple of str
        The names of the columns.
    method : str
        ``"robpca"``, ``"spherical"`` or ``"classical"``, or the method of a scatter.
    exact_fit : bool
        True if most rows do not vary at all along a component.

    Examples
    --------
    >>> spectra = rs.datasets.load_xy("octane")[0]
    >>> rs.pca(spectra, n_components=2).outliers
    array([24, 25, 35, 36, 37, 38])
    """

    center: Floats
    scales: Floats
    loadings: Floats
    variances: Floats
    explained: Floats
    scores: Floats
    score_distances: Floats
    orthogonal_distances: Floats
    score_cutoff: float
    orthogonal_cutoff: float
    outliers: Indices
    rows: Indices
    names: tuple[str, ...]
    method: str
    exact_fit: bool
    _data: Dataset = field(kw_only=True)
    _further_explained: Floats = field(kw_only=True)  # The shares of the components left out.

    @property
    def n_components(self) -> int:
        """The number of components."""
        return len(self.variances)

    @cached_property
    def outlier_labels(self) -> NDArray[Any]:
        """The index labels of `outliers`; their positions if the data had no index."""
        return read_only(row_labels(self._data.source.index, self.outliers))

    def transform(self, X_new: Data) -> Floats:
        """Return the scores of new rows.

        Parameters
        ----------
        X_new : array_like or data frame
            Named columns are matched by name. One row may be a series or a dict.

        Returns
        -------
        ndarray
            A column for each component.

        Examples
        --------
        >>> X = rs.datasets.load_xy("hbk")[0]
        >>> rs.pca(X, n_components=2).transform(X[:5]).shape
        (5, 2)
        """
        return ((read_new_rows(self._data, X_new).X - self.center) / self.scales) @ self.loadings

    def inverse_transform(self, scores: Data) -> Floats:
        """Return the points of the subspace that have these scores.

        Parameters
        ----------
        scores : array_like
            A column for each component.

        Returns
        -------
        ndarray
            Rows in the units of the data.

        Examples
        --------
        >>> result = rs.pca(rs.datasets.load_xy("hbk")[0], n_components=2)
        >>> np.allclose(result.inverse_transform([[0, 0]]), result.center)
        True
        """
        values = as_matrix(scores, "scores")[0]
        find_missing(values, "scores", None, False)
        if values.shape[1] != self.n_components:
            raise ValueError(
                f"scores has {values.shape[1]} columns, for {self.n_components} components."
            )
        return self.center + values @ self.loadings.T * self.scales

    def summary(self) -> str:
        """Return the components' variances, and the outlying rows.

        Returns
        -------
        str
            A table, which Jupyter renders as HTML.

        Examples
        --------
        >>> print(rs.pca(rs.datasets.load_xy("octane")[0], n_components=2).summary())
        Principal components (robpca)
        <BLANKLINE>
             variance  explained  cumulative
        PC1   0.01257     0.8484      0.8484
        PC2  0.001890     0.1276      0.9759
        <BLANKLINE>
        39 rows of 226 columns; cut-offs: score distance 2.716, orthogonal distance 0.03655
        6 outliers, in rows 24, 25, 35, 36, 37, 38
        """
        return summarize(self._table())

    @property
    def _labels(self) -> list[str]:
        return [f"PC{j + 1}" for j in range(self.n_components)]

    def _table(self) -> Table:
        source, count = self._data.source, len(self.outliers)
        remarks = [
            f"{source.describe_size(len(self.rows))} of {len(self.names):,} columns; "
            f"cut-offs: score distance {number(self.score_cutoff)}, "
            f"orthogonal distance {number(self.orthogonal_cutoff)}",
            f"{count or 'No'} outlier{'s' * (count != 1)}" + source.in_rows(self.outliers),
        ]
        columns = {
            "variance": self.variances,
            "explained": self.explained,
            "cumulative": self.explained.cumsum(),
        }
        notes = [line for remark in remarks for line in wrap(remark, 100)]
        return Table(f"Principal components ({self.method})", self._labels, columns, notes)

    def _frame_table(self) -> Table:
        return Table("", self.names, dict(zip(self._labels, self.loadings.T, strict=True)))


def components_data(result: PrincipalComponents) -> Dataset:
    """The rows behind a result."""
    return result._data


def shares_explained(result: PrincipalComponents) -> Floats:
    """Those of its components, and then of the ones that it left out."""
    return np.append(result.explained, result._further_explained)

"""Gram matrices, which may be singular."""

import numpy as np
from scipy.linalg.lapack import dtrtri

from robstat._kernels import GramBuffer, fitting
from robstat._util import Floats


def invert(gram: Floats) -> tuple[Floats, Floats]:
    """A generalised inverse, and columns that span the directions left undetermined."""
    p = len(gram)
    inverse = np.empty((p, p))
    if fitting.invert(np.ascontiguousarray(gram), GramBuffer(p).values, inverse) > 1e-9:
        return inverse, inverse[:, :0]
    sizes = np.sqrt(np.abs(gram.diagonal()))
    sizes[sizes == 0] = 1
    values, vectors = np.linalg.eigh(gram / sizes / sizes[:, None])
    vectors /= sizes[:, None]
    magnitudes = np.abs(values)
    known = magnitudes > 1e-13 * magnitudes.max()
    return (vectors[:, known] / values[known]) @ vectors[:, known].T, vectors[:, ~known]


def smallest_pivot(gram: Floats) -> float:
    """The least share of a diagonal entry that Cholesky retains; 0 if not positive definite."""
    return fitting.invert(gram, GramBuffer(len(gram)).values, gram[:0].copy())


def root_of(matrix: Floats) -> Floats:
    """R such that R R' is this positive semidefinite matrix."""
    sizes = np.sqrt(np.abs(matrix.diagonal()))
    sizes[sizes == 0] = 1
    values, vectors = np.linalg.eigh(matrix / sizes / sizes[:, None])
    root: Floats = sizes[:, None] * vectors * np.sqrt(np.maximum(values, 0))
    return root


def invert_triangle(triangle: Floats, lower: bool = False) -> Floats:
    """The inverse of a triangular matrix, whose other half must hold zeros."""
    inverse, status = dtrtri(triangle, lower=lower)
    if status:
        raise np.linalg.LinAlgError("singular matrix")
    return np.asarray(inverse)

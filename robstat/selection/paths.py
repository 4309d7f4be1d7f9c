"""Regularization paths on robust correlations."""

from dataclasses import dataclass, replace
from itertools import islice, pairwise

import numpy as np

from robstat._input import Dataset, as_vector, read_dataset
from robstat._parallel import parallel
from robstat._util import (
    Data,
    Floats,
    Indices,
    NanPolicy,
    Result,
    Rng,
    Table,
    check_choice,
    check_number,
    shared_docs,
)
from robstat.prediction import Score, fold_scheme
from robstat.selection._greedy import coordinate_steps, lars_steps
from robstat.selection._penalized import elastic_net_path
from robstat.selection._problem import Problem

__all__ = ["RegularizationPath", "regularization_path"]

METHODS = ("lasso", "ridge", "elastic_net", "lars", "boosting")

_GRID = 100
_BOOSTING_STEPS = 500
_BOOSTING_SHARE = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class RegularizationPath(Result):
    """What `regularization_path` returns. Each array has one entry along axis 0 for each step.

    Attributes
    ----------
    penalties : ndarray
        The penalties. For LARS and boosting, the largest correlation with the residual.
    coef, intercept : ndarray
        The slopes and the intercept, in the original units.
    names : tuple of str
        The predictors.
    scales : ndarray
        For each predictor, what its slope is multiplied by to standardise it.
    added_ridge : ndarray
        Above 0 where the correlations were indefinite, and this much was added to their diagonal.
    method : str
        The kind of path.
    errors : ndarray or None
        With ``folds``, the trimmed cross-validation error.
    best, best_index : float and int, or None
        With ``folds``, the penalty with the least error, and its position.
    """

    penalties: Floats
    coef: Floats
    intercept: Floats
    names: tuple[str, ...]
    scales: Floats
    added_ridge: Floats
    method: str
    errors: Floats | None = None
    best: float | None = None
    best_index: int | None = None

    def _table(self) -> Table:
        columns = {"nonzero": np.count_nonzero(self.coef, axis=1), "error": self.errors}
        shown = np.unique(np.linspace(0, len(self.penalties) - 1, 12).round().astype(int))
        notes = [f"{len(shown)} of {len(self.penalties)} steps shown; see to_frame()"]
        if self.best_index is not None:
            size = np.count_nonzero(self.coef[self.best_index])
            notes.append(f"Best penalty {self.best:.4g}, with {size} predictors")
        present = {name: values[shown] for name, values in columns.items() if values is not None}
        return Table(f"Path of {self.method}", self.penalties[shown], present, notes, "penalty")

    def _frame_table(self) -> Table:
        label = "(Intercept)" if "Intercept" in self.names else "Intercept"
        columns = {label: self.intercept} | dict(zip(self.names, self.coef.T, strict=True))
        return Table("", self.penalties, columns, corner="penalty")


@dataclass(frozen=True, eq=False)
class _Tracer:
    data: Dataset
    method: str
    correlation: str
    l1_ratio: float

    def default_penalties(self, problem: Problem) -> Floats:
        if self.l1_ratio == 0:
            return np.geomspace(1e3, 1e-3, _GRID)
        largest = max(float(np.abs(problem.r).max()), 1e-12) / self.l1_ratio
        return largest * np.geomspace(1, 1e-3 if self.data.n_rows > len(problem.r) else 1e-2, _GRID)

    def trace(
        self, problem: Problem, penalties: Floats | None, rows: Indices | slice
    ) -> RegularizationPath:
        source, data = problem.source, self.data
        if self.method in ("lars", "boosting"):
            steps = (
                islice(lars_steps(problem), source.n)
                if self.method == "lars"
                else coordinate_steps(problem, lambda c: _BOOSTING_SHARE * c, _BOOSTING_STEPS)
            )
            points = [(step.correlation, step.coef.copy()) for step in steps]
            penalties, standard = map(np.array, zip(*points, strict=True))
            added = np.zeros(len(standard))
        else:
            penalties = self.default_penalties(problem) if penalties is None else penalties
            standard, added = elastic_net_path(problem, penalties, self.l1_ratio)

        scales = np.where(problem.varies, source.scale[:-1], 1) / (source.scale[-1] or 1)
        coef, used = standard * problem.varies / scales, np.flatnonzero(standard.any(axis=0))
        centred = data.X[:, used][rows] - source.center[used]
        intercept = source.center[-1] - coef @ source.center[:-1]
        if self.correlation != "pearson":  # Medians do not add up as means do.
            y = data.target[rows] - source.center[-1]
            with np.errstate(over="ignore"):
                intercept += [np.median(y - centred @ slopes) for slopes in coef[:, used]]
        assert penalties is not None
        return RegularizationPath(
            penalties, coef, intercept, data.predictors, scales, added, self.method
        )

    def validated(
        self, path: RegularizationPath, folds: Data, score: Score, rng: Rng
    ) -> RegularizationPath:
        data, n_steps = self.data, len(path.penalties)
        scheme = fold_scheme(folds, 1, data, rng)
        split, errors = scheme.split(range(scheme.repeats)), []
        for start, stop in pairwise(split.bounds):
            held = split.rows[start:stop]
            train = np.delete(np.arange(data.n_rows), held)
            held = held if split.scored is None else held[split.scored[start:stop]]
            part = self.trace(Problem.of(data, self.correlation, train), path.penalties, train)
            steps = np.minimum(np.arange(n_steps), len(part.coef) - 1)  # Its path may end sooner.
            with np.errstate(over="ignore"):
                predictions = part.intercept[steps, None] + part.coef[steps] @ data.X[held].T
            errors.append(score.errors(data.target[held], predictions))
        means = score.mean(np.hstack(errors), None)[:, 0]
        best = int(np.argmin(means))
        return replace(path, errors=means, best=float(path.penalties[best]), best_index=best)


@shared_docs
def regularization_path(
    X: Data,
    y: Data,
    *,
    method: str = "lasso",
    correlation: str = "winsorized",
    penalties: Data = None,
    l1_ratio: float = 0.5,
    folds: Data = None,
    trim: float = 0.1,
    nan_policy: NanPolicy = "raise",
    rng: Rng = 0,
) -> RegularizationPath:
    r"""Trace the coefficients as a penalty is relaxed, from robust correlations R and r.

    .. math:: b'Rb / 2 - r'b + \lambda \left(\alpha \|b\|_1 + (1 - \alpha) \|b\|^2 / 2\right)

    With Pearson's correlation, this is scikit-learn's ``ElasticNet`` on standardised X and y.
    The coefficients of a robust path serve to choose predictors; refit those with `fit_mm`.

    Parameters
    ----------
    $xy
    method : {"lasso", "ridge", "elastic_net", "lars", "boosting"}
        The first three have :math:`\alpha` = 1, 0 and `l1_ratio`. LARS goes by its knots, and
        boosting by 500 steps of a tenth. Only ridge builds the whole correlation matrix.
    correlation : str
        A ``method`` of `~robstat.correlation`.
    penalties : array_like, optional
        The values of :math:`\lambda`. By default 100, falling from where every slope is 0; for
        ridge, from 1,000 to 0.001.
    l1_ratio : float
        :math:`\alpha` for the elastic net.
    folds : int, array_like or splitter, optional
        If given, cross-validate each step and report the best.
    trim : float
        The share of the largest squared errors that cross-validation leaves out.
    $nan_policy
    rng : int, Generator or None
        Seeds the folds.

    Returns
    -------
    RegularizationPath
        The coefficients at each step.

    References
    ----------
    Zou and Hastie (2005), *Journal of the Royal Statistical Society B* 67, 301–320.
    Efron, Hastie, Johnstone and Tibshirani (2004), *Annals of Statistics* 32, 407–499.

    Examples
    --------
    >>> path = rs.regularization_path(*rs.datasets.load_xy("diabetes"), penalties=[1, 0.4])
    >>> np.count_nonzero(path.coef, axis=1)
    array([0, 2])
    """
    check_choice("method", method, METHODS)
    share = check_number("l1_ratio", l1_ratio, 0, 1, "[]")
    score = Score.single(trim, "squared")
    if penalties is not None:
        if method in ("lars", "boosting"):
            raise ValueError(f"The {method} path goes by step, so it takes no penalties.")
        penalties = np.array(as_vector(np.atleast_1d(penalties), "penalties"))
        if not (len(penalties) and np.isfinite(penalties).all() and penalties.min() >= 0):
            raise ValueError("penalties must hold one or more finite numbers of at least 0.")
    data = read_dataset(X, y, nan_policy=nan_policy)
    tracer = _Tracer(data, method, correlation, {"lasso": 1.0, "ridge": 0.0}.get(method, share))
    with parallel():
        path = tracer.trace(Problem.of(data, correlation).check(data), penalties, slice(None))
        return path if folds is None else tracer.validated(path, folds, score, rng)

"""From the ``criterion`` argument to a function that scores a subset of the terms."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from robstat import criteria
from robstat._engine.collinearity import CollinearityError
from robstat._engine.design import Design, build_design
from robstat._input.dataset import Dataset, SizeError
from robstat._parallel.workers import SERIAL, Team
from robstat._util.options import check_choice, check_count, check_flag, check_number
from robstat._util.seeds import draw_seed
from robstat.criteria import _classical, _robust
from robstat.criteria._reference import ExactFitError, Reference
from robstat.criteria._resampled import ResampledError
from robstat.prediction._folding import Folding
from robstat.prediction._learners import fit_learner
from robstat.prediction._score import ErrorFunction, Score, share_rejected_by, trim_to_cover
from robstat.prediction._splits import Scheme, fold_scheme
from robstat.prediction.bootstrap_error import BootstrapScoring
from robstat.regression._assemble import assemble
from robstat.regression._exact_fit import describe_exact_fit
from robstat.regression._solution import Estimator, Solution
from robstat.regression._submodels import check_same_rows
from robstat.regression.fit import RegressionFit, require_fit
from robstat.selection._keywords import check_keywords
from robstat.selection._walk import Outcome

Criterion = Callable[[Solution], float]

CLASSICAL = ("fpe", "aic", "bic", "adjusted_r2", "pse", "cp", "pe", "ppe")
LARGER_IS_BETTER = ("adjusted_r2", "robust_adjusted_r2")
NAMES = (*criteria.__all__, "cv", ".632")

_DEFAULT_TRIM = 0.1

_IN_KERNELS = ("rpe", "prpe", "rfpe", "robust_adjusted_r2")
_LIGHT_WORK = 2e6

_OF_FIT: dict[str, Criterion] = {
    "fpe": _classical.final_prediction_error,
    "aic": _classical.akaike,
    "bic": _classical.schwarz,
    "adjusted_r2": _classical.classical_r2,
}
_AGAINST_FULL: dict[str, Callable[..., float]] = {
    "pse": _classical.predicted_squared_error,
    "cp": _classical.mallows,
    "rfpe": _robust.robust_final_prediction_error,
}


def criterion_name(criterion: str | Callable[..., float]) -> str | None:
    """The name of a built-in criterion; None for the user's own function."""
    if callable(criterion):
        return next((n for n in criteria.__all__ if getattr(criteria, n) is criterion), None)
    check_choice("criterion", criterion, NAMES)
    return criterion


def _require_scale(solution: Solution) -> Solution:
    if solution.on_fit is not None:
        cure = "fit_options={{'breakdown': {}}}"
        raise ExactFitError(
            "Models cannot be compared here, since one is an exact fit: "
            f"{describe_exact_fit(solution, cure)}"
        )
    return solution


def _cross_validated(
    estimator: Estimator,
    scheme: Scheme,
    score: Score,
    solution: Solution,
    *,
    fast: bool,
    steps: int,
    adjust: bool,
) -> float:
    learner = fit_learner(_require_scale(solution), estimator, fast, steps)
    return float(Folding(learner.for_folds(scheme), scheme, score, adjust).run(SERIAL)[0].estimate)


def _bootstrapped(
    estimator: Estimator,
    seed: int,
    score: Score,
    solution: Solution,
    *,
    method: str,
    fast: bool,
    n_resamples: int,
    pool: bool,
) -> float:
    learner = fit_learner(_require_scale(solution), estimator, fast)
    scoring = BootstrapScoring.of(learner, score, method, seed)
    return float(scoring.run(n_resamples, pool, SERIAL).estimate)


def _users(
    function: Callable[..., float], estimator: Estimator, covariance: str, solution: Solution
) -> float:
    value = function(assemble(solution, estimator, covariance))
    return check_number("The value of criterion", value, -math.inf, math.inf, "[]")


@dataclass(frozen=True, eq=False)
class Setting:
    """What every submodel shares."""

    data: Dataset
    pool: list[int]
    whole: Design | None  # Of every term in the pool, if the rows can fit that.
    estimator: Estimator
    covariance: str
    seed: int
    drops_collinear: bool

    def _full(self, team: Team) -> Solution:
        design = self.whole or build_design(
            self.data.with_terms(self.pool), drop=self.drops_collinear
        )
        return _require_scale(self.estimator(design, team))

    def _reference(self, full: RegressionFit | None, team: Team) -> Reference:
        data = self.data.with_terms(self.pool)
        if full is not None:
            solution = require_fit(full, "full")._solution
            check_same_rows(data, full._data, "X, y and full")
            return Reference.of(_require_scale(solution))
        if self.whole is None and not data.has_enough_rows:
            raise ValueError(
                f"This criterion needs the full model, and {data.n_rows} rows cannot fit "
                f"{len(data.predictors)} predictors. Pass screen=k to search among the first k "
                "from sequence_predictors, or use criterion='cv' with search='forward'."
            )
        return Reference.of(self._full(team))

    def _score(self, trim: float | None, error: ErrorFunction) -> Score:
        if trim is None:
            data, trim = self.data.with_terms(self.pool), _DEFAULT_TRIM
            if min(data.n, data.n_rows) > 2 * data.p:  # With fewer rows, half would be rejected.
                trim = max(trim, trim_to_cover(share_rejected_by(self._full(SERIAL)), 0.01))
        return Score.single(trim, error)

    def _cv(
        self,
        *,
        folds: Any = 5,
        groups: Any = None,
        repeats: int = 100,
        steps: int = 2,
        refit: bool = False,
        adjust: bool = False,
        trim: float | None = None,
        error: ErrorFunction = "squared",
        rng: Any = None,
    ) -> Criterion:
        scheme = fold_scheme(folds, repeats, self.data, self.seed if rng is None else rng, groups)
        return partial(
            _cross_validated,
            self.estimator,
            scheme,
            self._score(trim, error),
            fast=not check_flag("refit", refit),
            steps=check_count("steps", steps, 0, 2),
            adjust=check_flag("adjust", adjust),
        )

    def _632(
        self,
        *,
        method: str = ".632",
        n_resamples: int = 250,
        pool: bool = True,
        refit: bool = False,
        trim: float | None = None,
        error: ErrorFunction = "squared",
        rng: Any = None,
    ) -> Criterion:
        seed = draw_seed(self.seed if rng is None else rng)
        return partial(
            _bootstrapped,
            self.estimator,
            seed,
            self._score(trim, error),
            method=method,
            fast=not check_flag("refit", refit),
            n_resamples=n_resamples,
            pool=check_flag("pool", pool),
        )

    def criterion(
        self, criterion: str | Callable[..., float], options: Any, team: Team
    ) -> Criterion:
        """The score of a solution, on resamples that are the same for every model."""
        name = criterion_name(criterion)
        if name is None:
            assert callable(criterion)
            return partial(
                _users, partial(criterion, **options or {}), self.estimator, self.covariance
            )
        if name in ("cv", ".632"):
            make: Callable[..., Criterion] = self._cv if name == "cv" else self._632
            return make(**check_keywords("options", options, make))
        options = check_keywords("options", options, getattr(criteria, name))
        if name in _OF_FIT:
            return _OF_FIT[name]
        if name == "robust_adjusted_r2":
            s = _robust.s_stage(self.estimator)
            baseline = _robust.null_scale(
                build_design(self.data.with_terms(self.pool[:1]), drop=self.drops_collinear), s
            )
            return partial(_robust.robust_r2, estimator=s, baseline=baseline)
        full = self._reference(options.pop("full", None), team)
        if name in _AGAINST_FULL:
            return partial(_AGAINST_FULL[name], full=full)
        penalty = options.pop("penalty", None)
        resampled = ResampledError.of(self.data, full, team=team, **{"rng": self.seed} | options)
        return resampled.penalized(penalty) if name in ("prpe", "ppe") else resampled

    def is_light(self, name: str | None) -> bool:
        """Whether a model is a few kernel calls, with much Python and little NumPy between."""
        return name in _IN_KERNELS and self.whole is not None and self.whole.pass_work < _LIGHT_WORK

    def design(self, terms: list[int]) -> Design | None:
        """A submodel's design, or None if the rows cannot fit it."""
        if self.whole is not None and terms == self.pool:
            return self.whole
        if not (terms or self.data.intercept):
            return None
        try:
            if self.whole is not None and self.whole.data.dropped is None:
                return self.whole.with_terms([self.pool.index(term) for term in terms])
            return build_design(self.data.with_terms(terms), drop=self.drops_collinear)
        except (CollinearityError, SizeError):
            return None

    def score(self, criterion: Criterion, terms: list[int]) -> Outcome:
        """Fit a model and score it."""
        design = self.design(terms)
        if design is None:
            return Outcome()
        solution = self.estimator(design, SERIAL)
        return Outcome(criterion(solution), solution.converged, design.p)

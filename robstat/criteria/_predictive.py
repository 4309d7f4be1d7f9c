"""Estimates of prediction error as criteria, on resamples that are the same for every model."""

from functools import partial
from typing import Any

from robstat._engine import Solution, require_scale
from robstat._util import Rng, check_count, check_flag, draw_seed
from robstat.criteria._full_model import Comparison
from robstat.criteria._registry import CRITERIA, Criterion, Scorer
from robstat.prediction import (
    BootstrapScoring,
    ErrorFunction,
    Folding,
    Scheme,
    Score,
    fit_learner,
    fold_scheme,
    share_rejected_by,
    trim_to_cover,
)

_DEFAULT_TRIM = 0.1


def require_comparable(solution: Solution) -> Solution:
    """Refuse an exact fit among the models of a search."""
    return require_scale(solution, "Comparing models", "fit_options={{'breakdown': {}}}".format)


def _score(comparison: Comparison, trim: float | None, error: ErrorFunction) -> Score:
    if trim is None:
        data, trim = comparison.data, _DEFAULT_TRIM
        if min(data.n, data.n_rows) > 2 * data.p:  # With fewer rows, half would be rejected.
            trim = max(trim, trim_to_cover(share_rejected_by(comparison.fit_largest()), 0.01))
    return Score.single(trim, error)


def _cross_validated(
    scheme: Scheme, score: Score, fast: bool, steps: int, adjust: bool, solution: Solution
) -> float:
    learner = fit_learner(require_comparable(solution), fast, steps).for_folds(scheme)
    return float(Folding(learner, scheme, score, adjust).run()[0].estimate)


def _prepare_cv(
    comparison: Comparison,
    *,
    folds: Any = 5,
    groups: Any = None,
    repeats: int = 100,
    steps: int = 2,
    refit: bool = False,
    adjust: bool = False,
    trim: float | None = None,
    error: ErrorFunction = "squared",
    rng: Rng = 0,
) -> Scorer:
    return partial(
        _cross_validated,
        fold_scheme(folds, repeats, comparison.data, rng, groups),
        _score(comparison, trim, error),
        not check_flag("refit", refit),
        check_count("steps", steps, 0, 2),
        check_flag("adjust", adjust),
    )


def _bootstrapped(
    score: Score,
    method: str,
    seed: int,
    fast: bool,
    n_resamples: int,
    pool: bool,
    solution: Solution,
) -> float:
    learner = fit_learner(require_comparable(solution), fast)
    return float(BootstrapScoring.of(learner, score, method, seed).run(n_resamples, pool).estimate)


def _prepare_632(
    comparison: Comparison,
    *,
    method: str = ".632",
    n_resamples: int = 250,
    pool: bool = True,
    refit: bool = False,
    trim: float | None = None,
    error: ErrorFunction = "squared",
    rng: Rng = 0,
) -> Scorer:
    score, fast = _score(comparison, trim, error), not check_flag("refit", refit)
    return partial(
        _bootstrapped, score, method, draw_seed(rng), fast, n_resamples, check_flag("pool", pool)
    )


CRITERIA["cv"] = Criterion("cv", _prepare_cv)
CRITERIA[".632"] = Criterion(".632", _prepare_632)

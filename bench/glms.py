"""`fit_glm` beside `glmrob`, the coverage of its intervals, and its fast resampling."""

import warnings
from functools import partial

import numpy as np
from scipy.special import expit

import robstat as rs
import workloads
from peers import side_by_side
from tools import duration, header, row, size, times

SLOPES = np.full(3, 1 / np.sqrt(3))


def speed():
    columns = "Rows × predictors", "Leverage weights", "fit_glm", "glmrob", "Ratio"
    header("Logistic regression beside `glmrob`", *columns)
    for shape in [(1_000, 10), (100_000, 20)]:
        X, y = workloads.logistic(*shape)
        for ours, theirs in [("robust", "covMcd"), (None, "none")]:
            fit = partial(rs.fit_glm, X, y, family="binomial", leverage_weights=ours)
            call = f'glmrob(y ~ X, binomial, weights.on.x = "{theirs}")'
            own, other = side_by_side(fit, call, X, y, 2)
            row(size(*shape), theirs, duration(own), duration(other), times(other / own))


def sample(family, n, seed, outliers=None):
    """A tenth of the rows may be moved far out and given a response of about 0."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, 3))
    mean = expit(X @ SLOPES) if family == "binomial" else np.exp(1 + X @ SLOPES)
    draw = {"binomial": partial(rng.binomial, 1), "poisson": rng.poisson}
    y = 1.0 * draw.get(family, lambda mean: rng.gamma(4, mean / 4))(mean)
    if outliers == "leverage":
        X[: n // 10] += 5
        y[: n // 10] = 0.01 * (family == "gamma")
    elif outliers == "response":
        y[: n // 20] = 1 - y[: n // 20] if family == "binomial" else 10 * y[: n // 20] + 20
    return X, y


def coverage(n_samples=1_000):
    kinds = {"Clean": None, "10% bad leverage points": "leverage", "5% wrong responses": "response"}
    header("Coverage of the slopes' 95% intervals, 200 × 3", "Family", *kinds)
    for family in ("binomial", "poisson", "gamma"):
        cells = []
        for outliers in kinds.values():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", rs.RobstatWarning)
                samples = (sample(family, 200, seed, outliers) for seed in range(n_samples))
                ends = np.array(
                    [rs.fit_glm(*data, family=family).conf_int()[1:] for data in samples]
                )
            cells.append(f"{np.mean((ends[..., 0] < SLOPES) & (ends[..., 1] > SLOPES)):.1%}")
        row(family, *cells)


def updates():
    columns = (
        "Family",
        "Rows",
        "Bootstrap",
        "Its errors over refits'",
        "Folds' deviance over refits'",
    )
    header("Fast resampling beside full refits, on the same resamples", *columns)
    for family in ("binomial", "poisson", "gamma"):
        for n in (200, 2_000):
            fit = rs.fit_glm(*sample(family, n, 0, "leverage"), family=family)
            fast, slow = (
                rs.robust_bootstrap(fit, n_resamples=200, rng=0, refit=r) for r in (False, True)
            )
            folds = partial(rs.cross_validate, fit, repeats=5, error="deviance", trim=0.15, rng=0)
            ratios, route = (
                fast.stderr / slow.stderr,
                "one step" if "Fast" in fast.method else "steps",
            )
            span = f"{ratios.min():.2f} to {ratios.max():.2f}"
            row(
                family,
                f"{n:,}",
                route,
                span,
                f"{folds().estimate / folds(refit=True).estimate:.3f}",
            )

"""Efficiency, coverage and level, by simulation."""

import numpy as np

import robstat as rs
import workloads
from tools import header, row

METHODS = ["normal", "basic", "percentile", "bc", "bca", "studentized"]


def _covers(interval, truth):
    return (interval[..., 0] <= truth) & (truth <= interval[..., 1])


def estimators(samples=1000):
    title = f"Slopes at 200 × 3 with normal errors, {samples:,} samples"
    header(title, "Estimator", "Efficiency", "Coverage of 95% intervals")
    problems = [workloads.bad_leverage(200, 3, seed, fraction=0) for seed in range(samples)]
    squared_errors = {}
    for name in ["ls", "m", "mm", "tau", "lad", "s", "lts", "lms"]:
        fits = [getattr(rs, f"fit_{name}")(*data) for data in problems]
        squared_errors[name] = np.mean([(fit.coef[1:] - 1) ** 2 for fit in fits])
        coverage = np.mean([_covers(fit.conf_int()[1:], 1) for fit in fits])
        row(
            f"`fit_{name}`", f"{squared_errors['ls'] / squared_errors[name]:.0%}", f"{coverage:.1%}"
        )

    title = f"Rejections at 5% of a true smaller MM model, two coefficients, {samples:,} samples"
    header(title, "Outliers", "Wald", "Deviance")
    for fraction in (0, 0.1):
        rejections = []
        for seed in range(samples):
            X, y = workloads.bad_leverage(200, 3, seed, fraction)
            y = y - X[:, 1:].sum(axis=1)
            pair = rs.fit_mm(X[:, 0], y), rs.fit_mm(X, y)
            rejections.append(
                [rs.compare_nested(*pair, method=m).pvalue < 0.05 for m in ("wald", "deviance")]
            )
        row(f"{fraction:.0%}", *(f"{level:.1%}" for level in np.mean(rejections, axis=0)))


def _standard_error(x, axis):
    return x.std(axis, ddof=1) / np.sqrt(x.shape[axis])


def intervals(samples=1000):
    header(f"Coverage of 95% bootstrap intervals, {samples:,} samples", "Target", *METHODS)
    means, slopes = [], []
    for seed in range(samples):
        rng = np.random.default_rng(seed)
        x = rng.exponential(size=30)
        result = rs.bootstrap(x, np.mean, vectorized=True, studentize=_standard_error, rng=rng)
        means.append([_covers(result.conf_int(method=method), 1) for method in METHODS])
        result = rs.robust_bootstrap(rs.fit_mm(*workloads.bad_leverage(200, 3, seed)), rng=rng)
        slopes.append([_covers(result.conf_int(method=m)[1:], 1).mean() for m in METHODS[:-1]])
    row("Mean of 30 exponential values", *(f"{share:.1%}" for share in np.mean(means, axis=0)))
    row(
        "MM slopes, 200 × 3, 10% outliers",
        *(f"{share:.1%}" for share in np.mean(slopes, axis=0)),
        "",
    )

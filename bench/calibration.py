"""Efficiency and coverage, by simulation."""

import numpy as np

import robstat as rs
import workloads
from tools import header, row, size

METHODS = ["normal", "basic", "percentile", "bc", "bca", "studentized"]


def _covers(interval, truth):
    return (interval[..., 0] <= truth) & (truth <= interval[..., 1])


def _coverage_and_length(intervals, truth):
    intervals = np.array(intervals)
    return f"{_covers(intervals, truth).mean():.1%}", f"{np.ptp(intervals, axis=-1).mean():.2f}"


def estimators(samples=1000):
    title = f"Slopes at 200 × 3 with normal errors, {samples:,} samples"
    header(title, "Estimator", "Efficiency", "Coverage of 95% intervals")
    problems = [workloads.bad_leverage(200, 3, seed, fraction=0) for seed in range(samples)]
    squared_errors = {}
    for name in ["ls", "m", "mm", "smdm", "tau", "lad", "s", "lts", "lms"]:
        fits = [getattr(rs, f"fit_{name}")(*data) for data in problems]
        squared_errors[name] = np.mean([(fit.coef[1:] - 1) ** 2 for fit in fits])
        coverage = np.mean([_covers(fit.conf_int()[1:], 1) for fit in fits])
        row(
            f"`fit_{name}`", f"{squared_errors['ls'] / squared_errors[name]:.0%}", f"{coverage:.1%}"
        )


def efficiency(samples=500):
    header(f"Efficiency under normal errors, {samples:,} samples", "Size", "`fit_mm`", "`fit_smdm`")
    for shape in [(50, 15), (100, 30)]:
        problems = [workloads.bad_leverage(*shape, seed, fraction=0) for seed in range(samples)]
        ls, mm, smdm = (
            np.mean([(estimator(*data).coef[1:] - 1) ** 2 for data in problems])
            for estimator in (rs.fit_ls, rs.fit_mm, rs.fit_smdm)
        )
        row(size(*shape), f"{ls / mm:.1%}", f"{ls / smdm:.1%}")


# The LMS search is slow, so it gets fewer samples, starts and resamples.
REFITTED = [
    (rs.fit_s, 200, {}, 199),
    (rs.fit_lts, 200, {}, 199),
    (rs.fit_lms, 40, {"n_starts": 20}, 99),
]


def inefficient_estimators():
    title = "95% intervals of the slopes at 200 × 5 with normal errors"
    header(title, "Estimator", "Own: coverage", "length", "Refitted bootstrap: coverage", "length")
    for estimator, samples, options, n_resamples in REFITTED:
        own, refitted = [], []
        for seed in range(samples):
            fit = estimator(*workloads.bad_leverage(200, 5, seed, fraction=0), **options)
            resampled = rs.robust_bootstrap(fit, refit=True, n_resamples=n_resamples, rng=seed)
            own.append(fit.conf_int()[1:])
            refitted.append(resampled.conf_int(method="percentile")[1:])
        row(
            f"`{estimator.__name__}`",
            *_coverage_and_length(own, 1),
            *_coverage_and_length(refitted, 1),
        )


def after_selection(samples=500):
    title = f"95% intervals of the chosen slopes, 200 × 8, two of them 0.25, {samples:,} samples"
    header(title, "Fit", "Slopes that are 0: coverage", "length", "The others: coverage", "length")
    slopes = np.r_[0.25, 0.25, np.zeros(6)]
    for split in (None, 0.5):
        intervals, truth = [], []
        for seed in range(samples):
            rng = np.random.default_rng(seed)
            X = rng.standard_normal((200, 8))
            y = X @ slopes + rng.standard_t(3, 200)
            chosen = rs.select_model(X, y, criterion="rfpe", split=split, rng=seed)
            intervals += list(chosen.fit.conf_int()[1:])
            truth += list(slopes[chosen.indices])
        intervals, zero = np.array(intervals), np.array(truth) == 0
        row(
            f"`split={split}`",
            *_coverage_and_length(intervals[zero], 0),
            *_coverage_and_length(intervals[~zero], 0.25),
        )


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

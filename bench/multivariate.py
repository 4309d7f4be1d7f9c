"""Scatter beside R and scikit-learn, and the level of its outlier tests."""

import time
from functools import partial

import numpy as np

import robstat as rs
import workloads
from peers import run_r, side_by_side
from tools import duration, geometric_mean, header, peak_bytes, row, size, times

SIZES = [(200, 5), (2_000, 20), (100_000, 10)]
PEERS = {
    rs.scatter_mcd: "covMcd(X)",
    rs.scatter_s: 'rrcov::CovSest(X, method = "sfast")',
    rs.scatter_mm: "rrcov::CovMMest(X)",
}


def _once(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def speed():
    from sklearn.covariance import MinCovDet

    for estimator, call in PEERS.items():
        columns = "Rows × columns", "robstat", "R", "Ratio"
        beside = ("MinCovDet", "Ratio") * (estimator is rs.scatter_mcd)
        header(f"`{estimator.__name__}` beside `{call}`", *columns, *beside)
        ratios = []
        for shape in SIZES:
            X = workloads.shifted_cloud(*shape)
            ours, theirs = side_by_side(partial(estimator, X), call, X, X[:, 0], 1)
            ratios.append(theirs / ours)
            cells = [size(*shape), duration(ours), duration(theirs), times(ratios[-1])]
            if beside:
                other = _once(partial(MinCovDet(random_state=0).fit, X))
                cells += [duration(other), times(other / ours)]
            row(*cells)
        row("Geometric mean", "", "", times(geometric_mean(ratios)), *[""] * len(beside))


def growth():
    header("Scatter of ten columns, for each row", "Rows", "MCD", "MM", "Peak memory over X's")
    for n in (100_000, 300_000, 1_000_000):
        X = workloads.shifted_cloud(n, 10)
        calls = [partial(estimator, X) for estimator in (rs.scatter_mcd, rs.scatter_mm)]
        peak = max(map(peak_bytes, calls)) / X.nbytes
        row(f"{n:,}", *(duration(_once(call) / n) for call in calls), f"{peak:.1f}")


def determinants():
    columns = "Rows × columns", "Data sets", "Mean difference", "Lower", "Higher"
    header("The MCD's log determinant less `covMcd`'s", *columns)
    for shape, count in zip([(50, 5), *SIZES], [100, 100, 10, 3], strict=True):
        samples = [workloads.shifted_cloud(*shape, seed) for seed in range(count)]
        call = "determinant(cov(X[covMcd(X)$best, ]))$modulus"
        theirs = np.ravel(run_r(call, [(X, X[:, 0]) for X in samples]))
        gaps = [rs.scatter_mcd(X).objective for X in samples] - theirs
        row(size(*shape), count, f"{gaps.mean():.2g}", sum(gaps < -1e-9), sum(gaps > 1e-9))


def false_alarms():
    estimators = {"MCD": rs.scatter_mcd, "MCD, h=0.75": partial(rs.scatter_mcd, h=0.75)}
    estimators |= {"S": rs.scatter_s, "MM": rs.scatter_mm, "OGK": rs.scatter_ogk}
    title = (
        "Clean normal rows flagged at 2.5%; in brackets, samples with `global_pvalue` under 0.05"
    )
    header(title, "Rows × columns", "Samples", *estimators)
    for n, p, count in [
        (50, 5, 400),
        (50, 10, 200),
        (100, 2, 200),
        (100, 20, 100),
        (200, 10, 100),
        (1_000, 20, 30),
    ]:
        samples, cells = np.random.default_rng(n + p).standard_normal((count, n, p)), []
        for estimator in estimators.values():
            fits = [estimator(X) for X in samples]
            flagged = np.mean([len(fit.outliers) / n for fit in fits])
            cells.append(
                f"{flagged:.1%} ({np.mean([fit.global_pvalue < 0.05 for fit in fits]):.0%})"
            )
        row(size(n, p), count, *cells)

"""robstat beside its peers, on the same data, with one thread on each side."""

import time
from functools import partial

import numpy as np
from scipy import stats

import robstat as rs
import workloads
from peers import LMROB, LTSREG, r_seconds, side_by_side
from tools import duration, geometric_mean, header, peak_bytes, row, seconds, size, times


def _against_r(estimator, call, name, sizes=workloads.SPEED_SIZES):
    columns = "Rows × predictors", estimator.__name__, name, "Ratio"
    header(f"`{estimator.__name__}` beside R's `{name}`", *columns)
    ratios = []
    for n, p in sizes:
        X, y = workloads.bad_leverage(n, p)
        ours, theirs = side_by_side(partial(estimator, X, y), call, X, y)
        ratios.append(theirs / ours)
        row(size(n, p), duration(ours), duration(theirs), times(ratios[-1]))
    row("Geometric mean", "", "", times(geometric_mean(ratios)))


def mm():
    _against_r(rs.fit_mm, LMROB, "lmrob.fit")


def smdm():
    call = 'lmrob.fit(X1, y, control = lmrob.control("KS2014"))'
    _against_r(rs.fit_smdm, call, "lmrob.fit", [(100, 5), (100, 30), (1_000, 10), (10_000, 20)])


def lts():
    _against_r(rs.fit_lts, LTSREG, "ltsReg")


def statsmodels():
    from statsmodels.robust.resistant_linear_model import RLMDetSMM

    header("`fit_mm` beside statsmodels", "Rows × predictors", "fit_mm", "RLMDetSMM", "Ratio")
    for n, p in workloads.SPEED_SIZES[:4]:
        X, y = workloads.bad_leverage(n, p)
        ours, start = seconds(partial(rs.fit_mm, X, y), 0.5), time.perf_counter()
        RLMDetSMM(y, np.column_stack([np.ones(n), X])).fit(h=(n + p + 2) // 2)
        theirs = time.perf_counter() - start
        row(size(n, p), duration(ours), duration(theirs), times(theirs / ours))


def _compare(job, ours, peer, theirs):
    row(job, duration(ours), peer, duration(theirs), times(theirs / ours))


def _comparison_header(title):
    header(title, "Job", "robstat", "Peer", "Peer's time", "Ratio")


def estimators():
    _comparison_header("Other estimators")
    x = np.random.default_rng(0).standard_normal(1_000_000)
    for statistic, peer in [(rs.qn, "Qn"), (rs.sn, "Sn"), (rs.medcouple, "mc")]:
        theirs = r_seconds(f"{peer}(y)", x[:, None], x)
        _compare(
            f"`{statistic.__name__}`, 1,000,000 values",
            seconds(partial(statistic, x)),
            f"R's `{peer}`",
            theirs,
        )
    X, y = workloads.bad_leverage(100_000, 10)
    lad, mm_fit = (seconds(partial(estimator, X, y)) for estimator in (rs.fit_lad, rs.fit_mm))
    _compare("`fit_lad`, 100,000 × 10", lad, "`fit_mm`", mm_fit)


def resampling():
    _comparison_header("Resampling")
    X, y = workloads.bad_leverage(1_000, 10)
    fit, lmrob = rs.fit_mm(X, y), r_seconds(LMROB, X, y)
    ours = seconds(lambda: rs.robust_bootstrap(fit, rng=0))
    _compare("2,000 robust resamples, 1,000 × 10", ours, "one `lmrob.fit`", lmrob)
    ours = seconds(lambda: rs.cross_validate(fit, repeats=100, trim=0.15, rng=0)) / 500
    _compare("One two-step fold of 500, 1,000 × 10", ours, "one `lmrob.fit`", lmrob)

    X, y = workloads.bad_leverage(100_000, 10)
    fit = rs.fit_mm(X, y)
    ours = seconds(lambda: rs.cross_validate(fit, folds="loo", trim=0.15))
    _compare("Leave-one-out, 100,000 × 10", ours, "one `fit_mm`", seconds(lambda: rs.fit_mm(X, y)))

    x = np.random.default_rng(0).exponential(size=10_000)

    def interval():
        return rs.bootstrap(x, np.mean, n_resamples=9999, vectorized=True, rng=0).conf_int()

    def scipys():
        return stats.bootstrap((x,), np.mean, rng=0)

    job = f"BCa for a mean of 10,000 values ({peak_bytes(interval) / 1e6:.0f} MB)"
    _compare(job, seconds(interval), f"SciPy ({peak_bytes(scipys) / 1e6:,.0f} MB)", seconds(scipys))


def selection():
    from sklearn.linear_model import lars_path

    _comparison_header("Selection")
    X, y = workloads.bad_leverage(200, 10)
    ours = seconds(lambda: rs.select_model(X, y, search="all"))
    _compare(
        "1,024 subsets by `prpe`, 200 × 10", ours, "100 `lmrob.fit`", 100 * r_seconds(LMROB, X, y)
    )
    X, y = workloads.wide(1_000, 1_000)
    ours = seconds(lambda: rs.sequence_predictors(X, y, size=50))
    theirs = seconds(lambda: lars_path(X, y, max_iter=50))
    _compare("50 steps of robust LARS, 1,000 × 1,000", ours, "classical `lars_path`", theirs)

"""Whether the searches reach minima as low as R's."""

import numpy as np

import robstat as rs
import workloads
from peers import LMROB, LTSREG, run_r
from tools import header, row, size


def _compare(name, shape, ours, theirs):
    ratios = np.array(ours) / theirs
    counts = np.sum(ratios < 1 - 1e-7), np.sum(ratios > 1 + 1e-7)
    row(name, size(*shape), len(ratios), f"{np.mean(ours) / np.mean(theirs):.6f}", *counts)


def _scale(X, y, coef):
    """One formula for both sides: R's rounded constant would otherwise decide the ties."""
    return rs.m_scale(y - coef[0] - X @ coef[1:], center=None, ddof=len(coef))


def _trimmed(X, y, coef):
    return np.sort((y - coef[0] - X @ coef[1:]) ** 2)[: (len(y) + len(coef) + 1) // 2].sum()


def search():
    columns = "Objective", "Rows × predictors", "Data sets", "Mean, ours / R's", "Lower", "Higher"
    header("The minima reached", *columns)
    cases = [
        (
            "S-scale",
            rs.fit_mm,
            "lmrob.S(X1, y, lmrob.control())$coefficients",
            _scale,
            [100, 100, 100, 10, 5, 2, 2],
        ),
        ("LTS", rs.fit_lts, f"{LTSREG}$raw.coefficients", _trimmed, [30, 30, 30, 10, 5, 2, 2]),
    ]
    for name, estimator, call, objective, counts in cases:
        for shape, count in zip(workloads.SPEED_SIZES, counts, strict=True):
            problems = [workloads.bad_leverage(*shape, seed) for seed in range(count)]
            ours = [objective(*data, estimator(*data).initial.coef) for data in problems]
            pairs = zip(problems, run_r(call, problems), strict=True)
            _compare(name, shape, ours, [objective(*data, coef) for data, coef in pairs])

    problems = [
        workloads.masked_cluster(*case, seed)
        for case in workloads.MASKED_CASES
        for seed in range(10)
    ]
    fits = [rs.fit_mm(*data).coef for data in problems], run_r(f"{LMROB}$coefficients", problems)
    ours, theirs = (sum(np.abs(coef[1:] - 1).max() < 0.5 for coef in side) for side in fits)
    print(f"\nOf 30 masked clusters, `fit_mm` sees through {ours}, and `lmrob` {theirs}.")

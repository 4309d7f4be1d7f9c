"""The level and the power of the tests, by simulation."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from itertools import product

import numpy as np
from scipy import optimize, stats

import robstat as rs
from robstat.regression import assemble, solution_of
from tools import header, row, size

SIZES = [(20, 2), (25, 5), (50, 5), (50, 15), (100, 30), (200, 10), (500, 50)]
ERRORS = ["normal", "t₃", "unequal", "leverage", "clusters"]
POWER_SAMPLES = 300
PROCEDURES = ["MM, sandwich", "MM, HC2", "SMDM, classical", "SMDM, HC2"]


def null_data(n, k, errors, seed):
    """X, y and the clusters, with every slope 0."""
    rng = np.random.default_rng([seed, n, k])
    X, y, clusters = rng.standard_normal((n, k)), rng.standard_normal(n), None
    if errors == "t₃":
        y = rng.standard_t(3, n)
    elif errors == "unequal":
        y *= np.exp(0.4 * X[:, 0])
    elif errors == "leverage":
        X[: n // 10, 0] += 5
        y[: n // 10] += 20
    elif errors == "clusters":
        clusters = np.arange(n) % 10
        X = 0.5**0.5 * (X + rng.standard_normal((10, k))[clusters])
        y = 0.7**0.5 * y + 0.3**0.5 * rng.standard_normal(10)[clusters]
    return X, y, clusters


@cache
def _detectable_slope(q, df):
    """The size of q slopes at which least squares has about 90% power under normal errors."""
    critical = stats.f.isf(0.05, q, df)
    shift = optimize.brentq(lambda value: stats.ncf.sf(critical, q, df, value) - 0.9, 1, 500)
    return (shift / (q * df)) ** 0.5


def _f_test(fit, q, slope):
    return rs.wald_test(fit, (np.eye(len(fit.coef))[1 : q + 1], slope)).pvalue


def _sandwich_test(fit, q, slope):
    """The t test of the summary, or the chi-squared test of ``method="wald"``."""
    gaps, covariance = fit.coef[1 : q + 1] - slope, fit.cov[1 : q + 1, 1 : q + 1]
    if not np.isfinite(covariance).all() or np.linalg.matrix_rank(covariance) < q:
        return np.nan
    statistic = gaps @ np.linalg.solve(covariance, gaps)
    return stats.f.sf(statistic, 1, fit.df_resid) if q == 1 else stats.chi2.sf(statistic, q)


def _pvalues(n, k, errors, seed):
    """By procedure, then under the null and the alternative, then for one slope and for half."""
    X, y, clusters = null_data(n, k, errors, seed)
    warnings.simplefilter("ignore", rs.RobstatWarning)
    mm, smdm = rs.fit_mm(X, y, clusters=clusters), rs.fit_smdm(X, y, clusters=clusters)
    tests = [
        partial(_sandwich_test, mm),
        partial(_f_test, mm),
        partial(_f_test, smdm) if clusters is None else None,
        partial(_f_test, assemble(solution_of(smdm), "hc2")),  # Saves a second search.
    ]
    pvalues = np.full((len(tests), 2, 2), np.nan)
    for test, cell in zip(tests, pvalues, strict=True):
        # The fits are equivariant, so a wrong hypothesis stands for data with other slopes.
        for wrong in range(0 if test is None else 2 if seed < POWER_SAMPLES else 1):
            cell[wrong] = [test(q, wrong * _detectable_slope(q, n - k - 1)) for q in (1, k // 2)]
    return pvalues


def _percent(pvalues):
    return "–" if np.isnan(pvalues).mean() > 0.5 else f"{100 * np.mean(pvalues < 0.05):.1f}"


def level_and_power(samples=2000):
    pvalues = {}
    with ProcessPoolExecutor() as pool:
        for shape, errors in product(SIZES, ERRORS):
            seeds = range(samples // 2 if shape == SIZES[-1] else samples)
            simulate = partial(_pvalues, *shape, errors)
            pvalues[errors, shape] = np.array(list(pool.map(simulate, seeds, chunksize=50)))
    for wrong, (what, count) in enumerate([("Level", samples), ("Power", POWER_SAMPLES)]):
        title = f"{what} at 5%, in percent, for one slope / half of them; up to {count:,} samples"
        header(title, "Procedure", "Errors", *(size(*shape) for shape in SIZES))
        for (number, procedure), errors in product(enumerate(PROCEDURES), ERRORS):
            cells = (pvalues[errors, shape][:count, number, wrong].T for shape in SIZES)
            row(procedure, errors, *(" / ".join(map(_percent, cell)) for cell in cells))

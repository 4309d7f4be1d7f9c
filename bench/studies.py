"""How well the selection methods choose."""

from itertools import combinations_with_replacement

import numpy as np

import robstat as rs
import workloads
from tools import header, row

PUBLISHED_SIZES = {
    "ozone": {"rfpe": 23, "prpe": 10, "rpe": 7},
    "diabetes": {"rfpe": 16, "prpe": 11, "rpe": 7},
}


def recovery(samples=100):
    criteria = ["rpe", "prpe", "rfpe", "bic"]
    problems = [workloads.two_of_five(seed) for seed in range(samples)]
    header(
        f"All subsets of five predictors, two of them true, {samples} samples",
        "Criterion",
        *criteria,
    )
    hits = [
        np.mean(
            [
                list(rs.select_model(*d, criterion=c, search="all").indices) == [0, 1]
                for d in problems
            ]
        )
        for c in criteria
    ]
    row("True model chosen", *(f"{share:.0%}" for share in hits))


def wide(samples=10):
    from sklearn.linear_model import LassoCV

    orders = {
        "Classical LARS": {"correlation": "pearson"},
        "Robust LARS": {},
        "Robust LARS, 50 resamples": {"n_resamples": 50},
    }
    title = f"200 predictors and 150 rows, {samples} samples"
    header(title, "Method", "Of 10 true, in the first 25", "10% trimmed error on clean rows")
    results = {name: [] for name in [*orders, "`LassoCV`"]}
    for seed in range(samples):
        X, y = workloads.wide(seed=seed)
        clean = [part[200:] for part in workloads.wide(n=2000, seed=1000 + seed)]
        for name, options in orders.items():
            order = rs.sequence_predictors(X, y, size=25, **options)
            chosen = rs.select_model(X, y, screen=order)
            error = rs.validation_error(chosen.fit, clean[0][:, chosen.indices], clean[1], trim=0.1)
            results[name].append([np.sum(order.indices < 10), error.estimate])
        lasso = LassoCV().fit(X, y)
        results["`LassoCV`"].append([0, rs.validation_error(lasso, *clean, trim=0.1).estimate])
    for name, values in results.items():
        found, error = np.mean(values, axis=0)
        row(
            *((f"{name}, then `select_model`", f"{found:.1f}") if name in orders else (name, "")),
            f"{error:.2f}",
        )


def _full_quadratic(X):
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    pairs = combinations_with_replacement(range(X.shape[1]), 2)
    products = [X[:, j] * X[:, k] for j, k in pairs if j != k or len(set(X[:, j])) > 2]
    return np.column_stack([X, *products])


def quadratic():
    columns = (
        "Data",
        "Criterion",
        "Coefficients",
        "Published",
        "Robust adjusted R²",
        "5% trimmed CV error",
    )
    header("Backward searches from the full quadratic model", *columns)
    for name, sizes in PUBLISHED_SIZES.items():
        X, y = rs.datasets.load_xy(name)
        X = _full_quadratic(X)
        fits = {"full model": rs.fit_mm(X, y)}
        fits |= {criterion: rs.select_model(X, y, criterion=criterion).fit for criterion in sizes}
        for criterion, fit in fits.items():
            error = rs.cross_validate(fit, repeats=200, trim=0.05, rng=0).estimate
            r2 = rs.criteria.robust_adjusted_r2(fit)
            row(
                name,
                criterion,
                len(fit.coef),
                sizes.get(criterion, X.shape[1] + 1),
                f"{r2:.3f}",
                f"{error:,.1f}",
            )

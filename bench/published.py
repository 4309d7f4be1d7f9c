"""The tables of Khan, Van Aelst and Zamar (2010). Each cell is ours, then theirs in brackets."""

import numpy as np

import robstat as rs
import workloads
from tools import header, row

# For each data set: its models by column number, and the rows (estimator, trim, values).
REAL_DATA = {
    "pulpfiber": (
        "1234 123 124 134 234 12 13 14 23 24 34",
        [
            (rs.fit_mm, 0.1, [0.88, 2.72, 1.17, 0.93, 0.84, 2.77, 3.55, 1.19, 2.61, 1.13, 0.93]),
            (rs.fit_ls, 0.1, [1.26, 2.88, 1.36, 1.26, 1.13, 2.79, 3.58, 1.46, 2.74, 1.31, 1.28]),
            (rs.fit_ls, 0.0, [2.68, 4.87, 2.80, 2.87, 2.70, 4.27, 5.21, 3.12, 4.68, 2.85, 2.78]),
        ],
    ),
    "hbk": (
        "123 12 13 23 1 2 3",
        [
            (rs.fit_mm, 0.15, [0.311, 0.313, 0.308, 0.312, 0.302, 0.301, 0.305]),
            (rs.fit_ls, 0.15, [0.929, 1.093, 0.679, 0.891, 1.140, 0.809, 0.655]),
            (rs.fit_ls, 0.0, [6.826, 7.183, 6.172, 6.926, 6.268, 7.418, 6.141]),
        ],
    ),
}

ESTIMATES = {
    "least squares, 5 folds": (rs.fit_ls, {"repeats": 50}),
    "MM, leave-one-out, one step": (rs.fit_mm, {"folds": "loo", "steps": 1, "trim": 0.1}),
    "MM, 5 folds, two steps": (rs.fit_mm, {"repeats": 50, "trim": 0.1}),
}

# The paper prints models 5 and 6 in each other's columns; here they are put right.
SIMULATION = [
    (1, "least squares, 5 folds", [36.9, 33.2, 31.6, 33.9, 41.7, 47.2]),
    (1, "MM, leave-one-out, one step", [21.5, 19.9, 19.2, 20.9, 27.0, 28.0]),
    (1, "MM, 5 folds, two steps", [23.4, 21.0, 20.0, 21.3, 27.3, 28.3]),
    (2, "MM, 5 folds, two steps", [38.9, 34.5, 32.6, 34.6, 44.0, 45.6]),
    (3, "least squares, 5 folds", [457.2, 412.2, 391.8, 532.5, 430.4, 669.3]),
    (3, "MM, 5 folds, two steps", [38.9, 34.2, 32.3, 34.5, 43.4, 45.3]),
    (4, "MM, 5 folds, two steps", [39.4, 34.6, 32.6, 34.8, 43.8, 45.5]),
]


def _cells(ours, theirs, digits):
    def cell(values, k):
        text = f"{values[k]:.{digits}f}"
        return f"**{text}**" if k == np.argmin(values) else text

    return [f"{cell(ours, k)} ({cell(theirs, k)})" for k in range(len(ours))]


def tables(samples=200):
    for name, (models, results) in REAL_DATA.items():
        X, y = rs.datasets.load_xy(name)
        header(f"{name}: 5 folds, two steps, 1,000 repeats", "Predictors", *models.split())
        subsets = [X[:, [int(digit) - 1 for digit in model]] for model in models.split()]
        for estimator, trim, theirs in results:
            fits = [estimator(subset, y) for subset in subsets]
            ours = [rs.cross_validate(fit, repeats=1000, trim=trim, rng=0).estimate for fit in fits]
            row(f"{fits[0].method}, trim {trim:g}", *_cells(ours, theirs, 2 + (name == "hbk")))

    models = workloads.SIMULATION_MODELS
    header(
        f"The simulation: means over {samples} samples",
        "Case",
        "Estimate",
        *(f"Model {k}" for k in models),
    )
    for case, name, theirs in SIMULATION:
        estimator, options = ESTIMATES[name]
        errors = [
            [
                rs.cross_validate(estimator(X[:, columns], y), rng=seed, **options).estimate
                for columns in models.values()
            ]
            for seed in range(samples)
            for X, y in [workloads.latent_factors(case, seed)]
        ]
        row(case, name, *_cells(np.mean(errors, axis=0), theirs, 1))

"""Fit, resample, validate and select on the hbk data, beside least squares.

Rows 0 to 9 of the 75 are bad leverage points, and rows 10 to 13 are good ones. On the regular rows
the response has nothing to do with the three predictors.
"""

import robstat as rs

TRIM = 0.15  # Just above the share of outliers, 10 in 75.


def heading(title):
    print(f"\n{title}\n{'=' * len(title)}")


X, y = rs.datasets.load_xy("hbk")
fits = {"MM": rs.fit_mm(X, y), "Least squares": rs.fit_ls(X, y)}

heading("Fits")
print(*(fit.summary() for fit in fits.values()), sep="\n\n")

heading("95% BCa intervals by the fast and robust bootstrap")
intervals = rs.robust_bootstrap(fits["MM"], rng=1).conf_int(method="bca")
for name, (low, high) in zip(fits["MM"].names, intervals, strict=True):
    print(f"{name:<10}{low:8.3f}{high:8.3f}")

heading("Prediction error on the regular rows")
print(f"{'':<15}{'5-fold CV':>10}{'PRESS':>10}")
for name, fit in fits.items():
    error = rs.cross_validate(fit, folds=5, repeats=100, trim=TRIM, rng=1)
    print(f"{name:<15}{error.estimate:10.3f}{rs.press(fit, trim=TRIM):10.2f}")
print(f"Robust final prediction error (rfpe) of the MM fit: {rs.criteria.rfpe(fits['MM']):.2f}")

heading("Selection")
for kind, criterion in [("Robust", "prpe"), ("Classical", "bic")]:
    chosen = rs.select_model(X, y, criterion=criterion, search="all")
    print(f"{kind}, by {criterion}: {', '.join(chosen.names) or 'no predictors'}")

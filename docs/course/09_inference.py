"""
Inference
=========

A test at the 5% level should reject a true hypothesis one time in twenty. Here the response is pure
noise, and we test whether the last four of six slopes are 0.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import robstat as rs

rng = np.random.default_rng(1)


def noise(rows, predictors):
    return rng.normal(size=(rows, predictors)), rng.normal(size=rows)


def pvalues(X, y):
    small, large = rs.fit_mm(X[:, :2], y), rs.fit_mm(X, y)
    return [rs.compare_nested(small, large, method=method).pvalue for method in ("wald", "f")]


for rows in (30, 200):
    with warnings.catch_warnings(action="ignore", category=rs.FewRowsWarning):
        wald, f = np.mean([np.less(pvalues(*noise(rows, 6)), 0.05) for _ in range(300)], axis=0)
    print(f"{rows:3} rows: chi-squared rejects {wald:.0%}, F rejects {f:.0%}")

# %%
# With 200 rows both tests are near 5%. With 30 the chi-squared Wald test is far off, as the
# warnings that we silenced would have said. A fit leans towards its own rows, so the residuals, and
# the sandwich covariance built from them, are too small. And chi-squared treats that noisy
# covariance as known.
#
# The *HC2* covariance enlarges each residual by its leverage, and gives each coefficient degrees of
# freedom that count the rows it rests on. The F test, the default, uses both. *SMDM* is another
# cure: it corrects the scale for leverage and fits again, but its tests assume equal variances.

model, plant = "stack.loss ~ .", rs.datasets.load("stackloss")
fits = {
    "Sandwich": rs.fit_mm(model, plant),
    "HC2": rs.fit_mm(model, plant, covariance="hc2"),
    "SMDM": rs.fit_smdm(model, plant),
}
for name, fit in fits.items():
    print(f"{name:9}Water.Temp {fit.coef[2]:.2f} ± {fit.stderr[2]:.2f}", end=", ")
    print(f"df {fit.df[2]:4.1f}, p {fit.pvalues[2]:.3f}", end="; ")
    print(f"scale {fit.scale:.1f}, outliers {fit.outliers}")

# %%
# Under HC2 the water temperature has under 8 degrees of freedom, not 17, and is no longer
# significant. SMDM finds a larger scale, flags one row fewer, and gets a steeper slope that is
# significant. With 21 rows, much hangs on a few of them.
#
# ``anova`` makes the F test of each term, and ``wald_test`` that of any linear hypothesis.

print(rs.anova(fits["HC2"]))
print(rs.wald_test(fits["HC2"], "Air.Flow = Water.Temp"))

# %%
# The two slopes may well be equal. Which rows move the fit? *Cook's distance* combines a row's
# residual with its leverage.

_, axes = plt.subplots(1, 2, figsize=(10, 4.5), layout="constrained")
rs.plot.influence(rs.fit_ls(model, plant), ax=axes[0]).set_title("Least squares")
rs.plot.influence(fits["HC2"], ax=axes[1]).set_title("MM")
plt.show()

# %%
# Row 20 moves least squares most. MM rejects it, which leaves it no leverage and no influence.
#
# A search also spoils intervals, since it keeps the predictors that look good by chance. With
# ``split``, some rows choose the model and the others fit it. Here every true slope is 0.

samples = [noise(80, 8) for _ in range(100)]
for split in (None, 0.5):
    chosen = [rs.select_model(X, y, criterion="aic", split=split).fit for X, y in samples]
    low, high = np.vstack([fit.conf_int()[1:] for fit in chosen]).T
    print(f"split={split}: {np.mean((low < 0) & (high > 0)):.0%} of the 95% intervals hold 0")

# %%
# Splitting brings the coverage back to about 95%. Its price is half the rows for each job.
#
# Exercises
# ---------
#
# 1. Repeat the first simulation with ``rs.fit_smdm``. Then multiply the errors by ``exp(X[:, 5])``.
# 2. Fit the ``coleman`` data by MM. Read the warning and ``fit.fragile``, then pass HC2.
# 3. Does ``rs.bias_test`` tell least squares from MM on the stackloss data? On hbk?

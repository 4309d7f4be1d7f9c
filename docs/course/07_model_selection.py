"""
Model selection
===============

A criterion weighs fit against size. If it measures fit by squared errors, a few outliers choose the
model. Here only ``x1`` and ``x2`` matter, of five predictors, and a tenth of the rows are bad
leverage points in ``x0``.
"""

import matplotlib.pyplot as plt

import robstat as rs


def draw(seed):
    return rs.teaching.contaminated_regression(
        100, coef=[1, 0, 1, 1, 0, 0], bad_leverage=0.1, rng=seed
    )


data = draw(1)
_, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, criterion in zip(axes, ["bic", "prpe"], strict=True):
    result = rs.select_model(data.X, data.y, criterion=criterion, search="all")
    print(f"{criterion:5}chooses {result.names}")
    rs.plot.selection(result, ax=ax)
plt.show()

# %%
# BIC takes ``x0``, because it explains the outliers. The robust criterion ``prpe`` is a bootstrap
# estimate of a bounded prediction loss, plus a penalty like that of BIC, and it leaves ``x0`` out.
#
# One sample proves little. How often does each criterion find just the true model?

samples = [draw(seed) for seed in range(30)]
for criterion in ("aic", "bic", "rfpe", "prpe"):
    chosen = [rs.select_model(each.X, each.y, criterion=criterion).names for each in samples]
    print(f"{criterion:5}{chosen.count(('x1', 'x2')):3} of {len(samples)}")

# %%
# The classical criteria never do. ``rfpe`` is the robust form of AIC, and like it often keeps a
# predictor too many. That costs little in prediction, but to find the true model use ``prpe``.
#
# That loop used the default *backward* search, which drops one predictor at a time. It fits 16
# models where all subsets are 32; with 20 predictors it fits 211, against a million.
#
# The chosen model comes with its fit. Its p-values take no account of the search, and are too
# small. The lesson on inference shows a cure.

print(result.fit.summary())

# %%
# Exercises
# ---------
#
# 1. Repeat the simulation without outliers. What does robustness cost?
# 2. Select among the predictors of the ``pulpfiber`` data with ``criterion="cv"``, and with
#    ``"aic"``. Do they agree?
# 3. Make ``y`` pure noise, select among 20 predictors by ``"aic"``, and read the p-values.

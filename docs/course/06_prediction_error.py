"""
Prediction error
================

A model's error on its own rows, the *apparent* error, is too small. Cross-validation predicts each
row from a fit to others. But outliers cannot be predicted, and in a mean of squared errors they
outweigh all other rows. So we *trim*: average only the smallest errors.
"""

import matplotlib.pyplot as plt
import numpy as np

import robstat as rs

X, y = rs.datasets.load_xy("hbk")
models = {"MM": rs.fit_mm(X, y), "Least squares": rs.fit_ls(X, y)}
comparison = rs.compare_models(models, trim=[0, 0.05, 0.1, 0.15, 0.2, 0.3], rng=1)
print(comparison)
rs.plot.prediction_errors(comparison, trim=0.15)
plt.show()

# %%
# Without trimming least squares wins, since it bends towards the outliers. Ten of the 75 rows are
# outliers, or 13%. Once the trimming passes that share, MM has about a third of the error. Trimming
# lowers every estimate, so compare models only at the same level.
#
# Those 100 repeats of five folds ran no search. The *fast* method starts each fold from the weights
# of the full fit, and takes two reweighting steps. Here it is beside full refits on the same
# folds, and two other estimates.

mm = models["MM"]
estimates = {
    "5 folds, fast": rs.cross_validate(mm, repeats=20, trim=0.15, rng=1),
    "5 folds, refitted": rs.cross_validate(mm, repeats=20, trim=0.15, refit=True, rng=1),
    "leave-one-out": rs.cross_validate(mm, folds="loo", trim=0.15),
    ".632 bootstrap": rs.bootstrap_error(mm, trim=0.15, rng=1),
}
for name, error in estimates.items():
    print(f"{name:19}{error.estimate:.3f} ± {error.stderr:.3f}")
print(f"{'apparent':19}{error.apparent:.3f}")
print("refitted, by repeat:", np.sort(estimates["5 folds, refitted"].per_repeat).round(2))

# %%
# All four lie above the apparent error. Most repeats of the refits come out a little above the fast
# method, whose starting weights have seen the held-out rows. And now and then a training set leads
# the search to the outliers, so that one repeat raises the mean. The fast method remembers which
# rows are outliers, and is spared this.
#
# The standard errors come from having only 75 rows. More repeats remove the luck of the folds,
# which is what the boxes show, but they do not lower those errors.
#
# Exercises
# ---------
#
# 1. Call ``rs.cross_validate(mm)`` without ``trim``, and read the warning.
# 2. Compare ``steps=0``, ``1`` and ``2`` with ``refit=True``. Which way does ``steps=0`` err?
# 3. Fit 50 rows of ``rs.teaching.contaminated_regression``, and find the true error on 100,000 new
#    ones with ``rs.validation_error``. How near does cross-validation come?

"""
Jackknife and bootstrap
=======================

How precise is a correlation? The textbook formula assumes normal data, and the amounts and
durations of 1,000 German loans are skewed. Resampling needs no such assumption. The *jackknife*
leaves out each row in turn; the *bootstrap* draws rows with replacement.
"""

import matplotlib.pyplot as plt
import numpy as np

import robstat as rs

loans = rs.datasets.load("german")[["Amount", "Duration"]].to_numpy()


def correlation(rows):
    return np.corrcoef(rows.T)[0, 1]


jackknife = rs.jackknife(loans, correlation)
bootstrap = rs.bootstrap(loans, correlation, rng=1)
textbook = (1 - jackknife.estimate**2) / np.sqrt(len(loans))
print(f"correlation {jackknife.estimate:.3f}")
print(f"stderr: normal theory {textbook:.3f}", end=", ")
print(f"jackknife {jackknife.stderr:.3f}, bootstrap {bootstrap.stderr:.3f}")
for method in ("normal", "percentile", "basic", "bca"):
    print(f"{method:11}", bootstrap.conf_int(method=method).round(3))
rs.plot.bootstrap(bootstrap).set_xlabel("Correlation")
plt.show()

# %%
# The two resampling methods agree, and normal theory is too hopeful. The four intervals are close
# because the distribution is nearly symmetric. Where they differ, prefer BCa, which corrects for
# bias and skewness.
#
# Bootstrapping a robust fit has two troubles. Each resample needs a new search, which is slow. And
# some resamples hold so many copies of the outliers that the fit breaks down. The *fast and robust
# bootstrap* keeps each row's weight from the full fit, solves one weighted least squares problem,
# and applies a linear correction. An outlier has weight 0 however often it is drawn.

fit = rs.fit_mm("Calls ~ Year", rs.datasets.load("telef"))
results = {
    "Fast and robust": rs.robust_bootstrap(fit, n_resamples=500, rng=1),
    "Full refits": rs.robust_bootstrap(fit, n_resamples=500, refit=True, rng=1),
}
print(f"{'Sandwich formula':17}stderr of the slope {fit.stderr[1]:.4f}")
_, axes = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
for ax, (name, result) in zip(axes, results.items(), strict=True):
    print(f"{name:17}stderr of the slope {result.stderr[1]:.4f}")
    rs.plot.bootstrap(result, panel="Year", method="percentile", ax=ax)
    ax.set(title=name, yscale="log")
plt.show()

# %%
# Seven of these 24 rows are outliers, and some of the full refits follow them. That gives the long
# tail, and a standard error many times too large.
#
# Exercises
# ---------
#
# 1. Jackknife the median of the copper data and look at ``replicates``. How many different values
#    are there, and why does that make the standard error unreliable?
# 2. Compare the four intervals for the mean of the first 20 loan amounts.
# 3. What is the chance that 24 draws from the telef data hold 11 or more outliers?

"""
Diagnostics
===========

With several predictors no scatter plot shows every outlier, so we rely on residuals. The hbk data
were built to defeat that: of their 75 rows, 0 to 9 are bad leverage points, and 10 to 13 are good
ones, far out in the predictors but true to the model.
"""

import matplotlib.pyplot as plt

import robstat as rs

hbk = rs.datasets.load("hbk")
ls, mm = rs.fit_ls("Y ~ X1 + X2 + X3", hbk), rs.fit_mm("Y ~ X1 + X2 + X3", hbk)
print("Least squares flags", ls.outliers)
print("MM flags           ", mm.outliers)

_, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
rs.plot.diagnostics(ls, ax=axes[0]).set_title("Least squares")
rs.plot.diagnostics(mm, ax=axes[1]).set_title("MM")
plt.show()

# %%
# Least squares has it backwards. The ten bad rows pull the fit to themselves and hide, which is
# *masking*. Good rows are left with large residuals, which is *swamping*.
#
# These plots are *outlier maps*. The horizontal axis is a robust distance of the predictors from
# their centre, and the dotted lines part four kinds of row:
#
# ============== =============== ==============
# Residual       Small distance  Large distance
# ============== =============== ==============
# Small          regular         good leverage
# Large          vertical        bad leverage
# ============== =============== ==============

print(rs.diagnose(mm))

# %%
# Three more panels complete the picture. The Q-Q plot asks whether the regular rows are normal,
# the residuals against fitted values look for curvature and unequal spread, and the weights show
# which rows the fit used.

rs.plot.diagnostics(mm)
plt.show()

# %%
# A flag is a reason to look at a row, not to delete it. Even in normal data, about one row in
# eighty lies beyond 2.5 scales.
#
# Exercises
# ---------
#
# 1. Draw the outlier maps of the ``wood`` data by least squares and by MM. Which rows are masked?
# 2. Make data with all four kinds of row by ``rs.teaching.contaminated_regression``, and compare
#    its ``kind`` with that of ``rs.diagnose``. How small can ``distance`` be?
# 3. Drop rows 10 to 13 of hbk and fit again. What happens to the standard errors, and why?

"""
Many predictors
===============

With more predictors than rows, no full model can be fitted. The way out has two steps: put the
predictors in order by a cheap method, and then search among the first few.

Here there are 150 rows and 300 predictors, of which the first five matter. In a tenth of the rows
the response is grossly wrong.
"""

import matplotlib.pyplot as plt
import numpy as np

import robstat as rs

coef = [0] + [2] * 5 + [0] * 295
data = rs.teaching.contaminated_regression(150, coef=coef, vertical=0.1, distance=100, rng=1)
X, y = data.X, data.y

for correlation in ("pearson", "winsorized"):
    order = rs.sequence_predictors(X, y, correlation=correlation, size=12)
    print(f"{correlation:11}{sum(order.indices < 5)} true among {order.indices}")

# %%
# Least angle regression needs nothing but correlations, so a robust correlation makes it robust.
# *Winsorizing* pulls far points in to the edge of the bulk before it correlates them. With it the
# five true predictors lead the order; with Pearson's correlation none is among the twelve.
#
# How many should we keep? The *learning curve* fits the first k by MM, for each k.

rs.plot.learning_curve(rs.learning_curve(X, y, order))
plt.show()

# %%
# It levels off at five. A search among the twelve then makes the choice, and gives the fit.

result = rs.select_model(X, y, screen=order)
print(result.fit.summary())

# %%
# The lasso can be written in correlations too. Its path shows the predictors entering as the
# penalty falls, and trimmed cross-validation marks a place to stop.

path = rs.regularization_path(X, y, penalties=np.geomspace(0.5, 0.03, 30), folds=5, trim=0.2)
best = path.coef[path.best_index]
print(f"{sum(best != 0)} predictors; the true five have slopes {best[:5].round(2)}")
rs.plot.path(path, n_labels=5)
plt.show()

# %%
# The lasso keeps more predictors than it needs, and shrinks the true slopes below 2. Use a robust
# path to choose predictors, and MM to estimate their coefficients.
#
# Exercises
# ---------
#
# 1. Lower the five slopes until the robust order loses one. Does ``n_resamples=50`` bring it back?
# 2. Compare ``method="forward"`` with LARS on the ``diabetes`` data.
# 3. The twelve were screened on the same rows that judged them. Compare the cross-validation error
#    of ``result.fit`` with its error on new data. Why might it be too low?

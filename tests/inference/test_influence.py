import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import robstat as rs
import textbook
import workloads
from estimators import every_estimator
from recorded import RECORDED

X, Y = workloads.bad_leverage(60, 3)


def test_least_squares_is_that_of_r():
    fit = rs.fit_ls("Y1 ~ X1 + X2 + X3 + X4", rs.datasets.load("pulpfiber"))
    result = rs.influence(fit)
    ours = [result.leverage, result.studentized_residuals, result.cooks_distance]
    assert_allclose(np.ravel(ours), RECORDED["ls influence"], 1e-7)
    assert_allclose((result.dfbetas * fit.stderr).ravel("F"), RECORDED["ls dfbeta"], 1e-6)


def test_mm_is_measured_by_deletion_at_fixed_weights():
    fit, X1 = rs.fit_mm(X, Y), textbook.with_intercept(X)
    result, w = rs.influence(fit), fit.robustness_weights
    moves = np.array([fit.coef - textbook.wls(X1, Y, w * (1 - row)) for row in np.eye(60)])
    assert_allclose(result.dfbetas, moves / fit.stderr, atol=1e-5)
    cooks = (moves @ X1.T) ** 2 @ w / (4 * fit.scale**2)
    assert_allclose(result.cooks_distance, cooks, atol=1e-5)
    bad = Y < -40
    assert not result.leverage[bad].any()
    assert result.distances[bad].min() > result.distances[~bad].max()


@every_estimator
def test_rows_keep_their_labels(estimator):
    frame = pd.DataFrame(X, [f"r{i}" for i in range(60)], list("abc")).assign(y=Y, twin=X[:, 0])
    frame.iloc[7, 1] = np.nan
    result = rs.influence(estimator("y ~ .", frame, nan_policy="omit", collinear="drop"))
    assert result.leverage.sum() == pytest.approx(4)
    assert list(result.to_frame().index) == list(result.labels) == list(frame.index.drop("r7"))
    assert np.isnan(result.dfbetas).any(axis=0).tolist() == [False] * 4 + [True]
    assert result.labels[np.nanargmax(result.cooks_distance)] in repr(result)


@pytest.mark.filterwarnings("ignore:The coefficients of")
def test_a_row_that_decides_a_coefficient():
    with pytest.warns(rs.FewRowsWarning, match="rows 59, a coefficient"):
        result = rs.influence(rs.fit_ls(np.column_stack([X, np.arange(60) == 59]), Y))
    assert np.isnan(result.cooks_distance).nonzero()[0].tolist() == [59]

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.linear_model import ElasticNet, Ridge, lars_path

import robstat as rs
import workloads
from resampling_oracles import MARKUP, check_result, trimmed

X, Y = rs.datasets.load_xy("diabetes")
METHODS = ["lasso", "ridge", "elastic_net", "lars", "boosting"]
SHARES = {"lasso": 1, "ridge": 0, "elastic_net": 0.5}


@pytest.mark.parametrize("method", SHARES)
@pytest.mark.parametrize("data", [(X, Y), workloads.wide(30, 50)], ids=["diabetes", "wide"])
def test_pearson_paths_equal_scikit_learns(data, method):
    (X, y), penalties = data, [0.02, 0.3, 0.002, 2]
    path = rs.regularization_path(X, y, method=method, correlation="pearson", penalties=penalties)
    for k, penalty in enumerate(penalties):
        net = ElasticNet(penalty, l1_ratio=SHARES[method], tol=1e-13, max_iter=10**6)
        model = Ridge(penalty * len(y)) if method == "ridge" else net
        model.fit(stats.zscore(X), stats.zscore(y))
        assert_allclose(path.coef[k] * X.std(axis=0) / y.std(), model.coef_, atol=1e-7)
        assert_allclose(path.intercept[k], y.mean() - X.mean(axis=0) @ path.coef[k])


def test_lars_knots_equal_scikit_learns():
    alphas, _, coef = lars_path(stats.zscore(X), stats.zscore(Y))
    path = rs.regularization_path(X, Y, method="lars", correlation="pearson")
    assert_allclose(path.penalties, alphas, atol=1e-10)
    assert_allclose(path.coef * path.scales, coef.T, atol=1e-9)


def test_boosting_equals_steps_on_residuals():
    path = rs.regularization_path(X, Y, method="boosting", correlation="pearson")
    Z, coef = stats.zscore(X), np.zeros(10)
    for found in path.coef[:100] * path.scales:
        assert_allclose(found, coef, atol=1e-12)
        c = (stats.zscore(Y) - Z @ coef) @ Z / len(Y)
        coef[np.argmax(np.abs(c))] += 0.1 * c[np.argmax(np.abs(c))]


@pytest.mark.parametrize("method", SHARES)
@pytest.mark.parametrize("correlation", ["winsorized", "gk"])
def test_indefinite_correlations_still_give_stationary_points(correlation, method):
    X, y = workloads.wide(40, 60)
    matrix = rs.correlation(np.column_stack([X, y]), method=correlation)
    R, r = matrix[:-1, :-1], matrix[-1, :-1]
    assert np.linalg.eigvalsh(R)[0] < -0.01
    path = rs.regularization_path(X, y, method=method, correlation=correlation)
    b, l1 = path.coef * path.scales, path.penalties[:, None] * SHARES[method]
    slope = r - b @ R - b * ((path.penalties + path.added_ridge)[:, None] - l1)
    assert (np.abs(slope) <= l1 + 1e-7).all()
    assert_allclose(slope[b != 0], (l1 * np.sign(b))[b != 0], atol=1e-7)
    assert path.added_ridge[0] == 0 < path.added_ridge[-1]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("correlation", ["winsorized", "gk"])
def test_indefinite_correlations_do_not_blow_up_the_path(correlation, method):
    path = rs.regularization_path(*workloads.wide(60, 100), method=method, correlation=correlation)
    assert np.abs(path.coef * path.scales).max() < 10


def test_cross_validation_equals_paths_on_the_training_rows():
    labels, penalties = np.arange(len(Y)) % 3, [0.5, 0.05, 0.005]
    errors = np.empty((len(Y), 3))
    for held in labels == np.arange(3)[:, None]:
        part = rs.regularization_path(X[~held], Y[~held], penalties=penalties)
        errors[held] = (Y[held, None] - part.intercept - X[held] @ part.coef.T) ** 2
    path = rs.regularization_path(X, Y, penalties=penalties, folds=labels)
    assert_allclose(path.errors, [trimmed(column, 0.1) for column in errors.T])
    assert path.best == penalties[np.argmin(path.errors)]


@pytest.mark.parametrize("method", METHODS)
def test_outliers_units_and_the_result(method):
    X, y = workloads.two_of_five()
    frame = pd.DataFrame(X).rename(columns={0: MARKUP})
    path = rs.regularization_path(frame, y, method=method, folds=5, trim=0.15)
    assert_allclose(path.coef[path.best_index], [1, 1, 0, 0, 0], atol=0.5)
    check_result(path)
    assert path.to_frame().shape == (len(path.penalties), 6)
    scaled = rs.regularization_path(X * 1e-100, y * 1e100, method=method, folds=5, trim=0.15)
    assert_allclose(scaled.coef / 1e200, path.coef, atol=1e-8)
    X[0, 0] = y[1] = 1e300
    far = rs.regularization_path(X, y, method=method, folds=5, trim=0.15)
    assert_allclose(far.coef[far.best_index], [1, 1, 0, 0, 0], atol=0.5)


def test_a_constant_column_stays_out():
    with pytest.warns(rs.InputWarning, match="constant"):
        path = rs.regularization_path(np.column_stack([X, 0 * Y + 0.1]), Y, method="ridge")
    assert_array_equal(path.coef[:, -1], 0)
    assert_allclose(path.coef[:, :-1], rs.regularization_path(X, Y, method="ridge").coef)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "elasticnet"}, "'elastic_net'"),
        ({"penalties": [-1]}, "at least 0"),
        ({"penalties": [1], "method": "lars"}, "by step"),
        ({"l1_ratio": 2}, "l1_ratio"),
        ({"folds": 1}, "folds"),
        ({"trim": 1}, "trim"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        rs.regularization_path(X, Y, **options)


def test_a_predictor_named_intercept_does_not_hide_the_intercept():
    path = rs.regularization_path({"Intercept": X[:, 2]}, Y, penalties=[0.01])
    assert_array_equal(path.to_frame(), np.column_stack([path.intercept, path.coef]))

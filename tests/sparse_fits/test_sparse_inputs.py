"""Hard inputs to sparse fits, and what is built on their result."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.utils.estimator_checks import check_estimator

import robstat as rs
import workloads
from robstat.sklearn import SparseRegressor

METHODS = ["mm", "s", "lts"]
TRUTH = [1, 3, -2, 0, 0]
quick = partial(rs.fit_sparse, n_starts=20, folds=3)


def sample(n=60):
    rng = np.random.default_rng(1)
    X = rng.standard_normal((n, 4))
    return X, 1 + X @ TRUTH[1:] + 0.2 * rng.standard_normal(n)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("value", [1e30, 1e300])
@pytest.mark.parametrize("column", [0, 4])
def test_one_far_cell_is_an_ordinary_outlier(method, value, column):
    values = np.column_stack(sample())
    values[7, column] = value
    fit = quick(values[:, :4], values[:, 4], method=method)
    assert_allclose(fit.coef, TRUTH, atol=0.2)
    assert 7 in fit.outliers
    assert fit.robustness_weights[7] == 0


@pytest.mark.parametrize("method", METHODS)
def test_constant_duplicate_and_dummy_columns(method):
    X, y = sample()
    dummies = np.arange(60)[:, None] % 3 == np.arange(3)
    columns = np.column_stack([X, np.zeros(60), np.full(60, 0.1), X[:, 0], dummies])
    slopes = quick(columns, y + 4 * dummies[:, 0], method=method).coef[1:]
    assert not slopes[4:6].any()
    assert slopes[0] + slopes[6] == pytest.approx(3, abs=0.2)
    assert_allclose(slopes[7] - slopes[8:], 4, atol=0.3)


def test_an_elastic_net_shares_a_slope_evenly_between_copies():
    X, y = sample()
    coef = quick(X[:, [0, 0, 1]], y, l1_ratio=0.5).coef
    assert coef[1] == pytest.approx(coef[2], rel=1e-5)


def test_timestamps_fit_as_their_centred_values_do():
    X, y = sample()
    X = np.round(3000 * X)
    assert_allclose(quick(X + 1.7e12, y).fitted, quick(X, y).fitted, atol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_an_exact_fit(method):
    x = np.arange(16.0)
    with pytest.warns(rs.ExactFitWarning, match="15 of the 16") as caught:
        fit = quick(x, np.append(x[:15], 1000), method=method)
    assert (len(caught), fit.exact_fit, fit.scale) == (1, True, 0)
    assert_allclose(fit.coef, [0, 1], atol=1e-8)
    assert_array_equal(fit.outliers, [15])
    assert_array_equal(fit.robustness_weights, x < 15)


@pytest.mark.parametrize("method", METHODS)
def test_ties_in_the_response_and_their_cure(method):
    X, y = sample()
    with pytest.warns(rs.ExactFitWarning, match="60 of the 60"):
        assert_array_equal(quick(X, np.full(60, 2.0), method=method).coef, [2, 0, 0, 0, 0])
    y[:48] = 1
    with pytest.warns(rs.ExactFitWarning, match="48 of the 60.*breakdown"):
        quick(X, y, method=method)
    assert quick(X, y, method=method, breakdown=0.05).scale > 0


def test_doubtful_fits_are_flagged():
    X, y = sample()
    with pytest.warns(rs.ConvergenceWarning, match="max_iter"):
        assert not quick(X, y, max_iter=1).converged
    wide = np.random.default_rng(0).standard_normal((20, 40))
    with pytest.warns(rs.FewRowsWarning, match="larger penalty"):
        assert quick(wide, y[:20], method="lts", penalty=1e-4, adaptive=False).saturated
    assert not quick(wide, y[:20], penalty=100, l1_ratio=0, adaptive=False, method="s").saturated


def test_a_formula_with_a_factor_an_offset_and_missing_values():
    X, y = sample()
    frame = pd.DataFrame(X, [f"r{i}" for i in range(60)], list("abcz"))
    frame["g"] = np.array(["u", "v"])[np.arange(60) % 2]
    frame["y"] = y + frame.z + 2 * (frame.g == "v") + 50 * (np.arange(60) == 9)
    frame.loc["r2", "a"] = np.nan
    before = frame.copy()
    with pytest.raises(ValueError, match="r2"):
        quick("y ~ a + b", frame)
    fit = quick("y ~ a + b + c + g + offset(z)", frame, nan_policy="omit")
    pd.testing.assert_frame_equal(frame, before)
    complete = frame.dropna()
    columns = np.column_stack([complete[["a", "b", "c"]], complete.g == "v"])
    assert_allclose(fit.coef, quick(columns, (complete.y - complete.z).to_numpy()).coef)
    assert (fit.n_obs, fit.outliers[0], fit.outlier_labels[0]) == (59, 9, "r9")
    assert_array_equal(fit.outlier_labels, complete.index[np.abs(fit.residuals) > 2.5 * fit.scale])
    assert "59 rows (1 left out)" in fit.summary()
    assert fit.to_frame().index.tolist() == list(fit.names)
    restored = pickle.loads(pickle.dumps(fit))
    assert_allclose(restored.predict(complete.iloc[::-1, ::-1]), fit.fitted[::-1])
    with pytest.raises(ValueError, match="read-only"):
        restored.coef[0] = 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "lasso"}, "'mm', 's', 'lts'"),
        ({"penalty": -1}, "penalty must"),
        ({"l1_ratio": 2}, "l1_ratio must"),
        ({"folds": 1}, "folds must"),
        ({"trim": 1}, "trim must"),
        ({"h": 50}, "set breakdown"),
        ({"method": "lts", "h": 10}, "from 30 to 60"),
        ({"weights": np.full(60, 1 / 60)}, "frequencies"),
        ({"weights": np.arange(60) < 2}, "at least 3 rows"),
        ({"X": None}, "no predictors"),
        ({"X": 1e200 * sample()[0]}, "'x0'.*Rescale"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        quick(**dict(zip("Xy", sample(), strict=True)) | options)


def test_the_plot_shows_the_slopes_the_errors_and_the_choice():
    X, y = sample()
    fit = quick(X, y, adaptive=False)
    for given in fit, fit.path:
        ax = rs.plot.path(given, n_labels=1)
        lines = {line.get_label(): line for line in ax.lines}
        assert_allclose(lines["x0"].get_ydata(), fit.path.coef[:, 0] * rs.mad(X[:, 0]) / rs.mad(y))
        assert lines["Least CV error"].get_xdata()[0] == fit.penalty
        assert_array_equal(ax.figure.axes[1].lines[0].get_ydata(), fit.path.errors)
        assert ax.xaxis_inverted()
    empty = rs.plot.path(quick(X, y, penalty=1e6))
    assert empty.get_legend_handles_labels()[1] == ["Given penalty"]


# The checks use class labels as responses, whose ties rightly draw warnings.
@pytest.mark.filterwarnings("ignore::robstat.RobstatWarning")
def test_estimator_checks():
    results = check_estimator(SparseRegressor(n_starts=10, cv=2), on_skip=None)
    failed = {result["check_name"] for result in results if result["status"] != "passed"}
    assert failed <= {"check_array_api_input"}


@pytest.mark.parametrize("intercept", [True, False])
def test_the_regressor_gives_the_fit_of_its_function(intercept):
    X, y = sample()
    options = {"method": "s", "l1_ratio": 0.8, "n_starts": 20}
    model = SparseRegressor(cv=3, fit_intercept=intercept, **options).fit(X, y)
    fit = quick(X, y, intercept=intercept, **options)
    assert_array_equal([model.intercept_, *model.coef_], [0] * (not intercept) + [*fit.coef])
    assert_array_equal(model.predict(X), fit.fitted)
    assert model.penalty_ == fit.penalty


def test_prediction_error_of_a_sparse_fit():
    rng = np.random.default_rng(0)
    X, offset = rng.standard_normal((60, 4)), rng.standard_normal(60)
    y = X[:, 0] + offset + rng.standard_normal(60)
    fit = rs.fit_sparse(X, y, method="s", penalty=0.1, adaptive=False, offset=offset, n_starts=5)
    error = rs.validation_error(fit, X, y, offset=offset).estimate
    assert error == pytest.approx(np.mean(fit.residuals**2))


@pytest.mark.parametrize("weights", [None, np.arange(60) % 3 + 1.0])
def test_folds_of_a_sparse_fit_are_refits(weights):
    rng = np.random.default_rng(0)
    data = {"a": rng.standard_normal(60), "z": rng.standard_normal(60), "f": np.tile([*"pqr"], 20)}
    data["y"] = 2 * data["a"] + data["z"] + rng.standard_normal(60)
    frame, folds = pd.DataFrame(data), np.arange(60) % 2
    fit = partial(rs.fit_sparse, "y ~ a + f + offset(z)", method="s", n_starts=5, folds=2)
    errors = np.empty(60)
    for k in (0, 1):
        trained = fit(frame[folds != k], weights=None if weights is None else weights[folds != k])
        errors[folds == k] = (frame.y - trained.predict(frame))[folds == k] ** 2
    whole = fit(frame, weights=weights)
    expected = pytest.approx(np.average(errors, weights=weights), rel=1e-6)
    assert rs.cross_validate(whole, folds=folds).estimate == expected
    models = {"sparse": whole, "mean": rs.fit_ls("y ~ 1", frame, weights=weights)}
    assert rs.compare_models(models, folds=folds).errors["sparse"].estimate == expected
    with pytest.raises(ValueError, match="earlier stage"):
        rs.cross_validate(whole.initial)


@pytest.mark.parametrize("slope", [300, 1e4, 1e6])
@pytest.mark.parametrize("adaptive", [False, True])
def test_a_slope_that_is_huge_beside_the_noise(slope, adaptive):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((80, 5))
    fit = rs.fit_sparse(
        X, slope * X[:, 0] + rng.standard_normal(80), adaptive=adaptive, n_starts=20
    )
    assert np.abs(fit.coef - [0, slope, 0, 0, 0, 0]).max() < 0.5


def test_selecting_nothing_from_wide_data_is_doubtful_and_more_folds_help():
    X, y = workloads.sparse(seed=9)  # The one sample in twenty on which five folds find nothing.
    message = "chose none of the 1,000 predictors.*More folds, such as 20,"
    with pytest.warns(rs.FewRowsWarning, match=message):
        assert rs.fit_sparse(X, y).selected == ()
    assert rs.fit_sparse(X, y, folds=20).coef[1:6].min() > 0.5
    assert quick(X, y, penalty=100, method="s", adaptive=False).selected == ()  # As was asked.

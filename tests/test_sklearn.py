import importlib
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, RobustScaler
from sklearn.utils.estimator_checks import check_estimator

import robstat as rs
from robstat.sklearn import (
    LTSRegressor,
    MMRegressor,
    MRegressor,
    RobustSelector,
    trimmed_error_scorer,
)

X, y = rs.datasets.load_xy("hbk")


# The checks use class labels as responses, whose ties rightly draw warnings.
@pytest.mark.filterwarnings("ignore::robstat.RobstatWarning")
@pytest.mark.parametrize("kind", [MMRegressor, MRegressor, LTSRegressor, RobustSelector])
def test_estimator_checks(kind):
    results = check_estimator(kind(), on_skip=None)
    # That one runs only if SciPy was imported with SCIPY_ARRAY_API set.
    assert {r["check_name"] for r in results if r["status"] != "passed"} <= {
        "check_array_api_input"
    }


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize(
    ("kind", "function", "options"),
    [
        (MMRegressor, rs.fit_mm, {"efficiency": 0.85}),
        (MRegressor, rs.fit_m, {"loss": "hampel"}),
        (LTSRegressor, rs.fit_lts, {"h": 90}),
    ],
)
def test_regressors_give_the_fit_of_their_function(kind, function, options, intercept):
    weights = np.arange(len(y)) % 4
    model = kind(fit_intercept=intercept, **options).fit(X, y, sample_weight=weights)
    fit = function(X, y, intercept=intercept, weights=weights, **options)
    assert_allclose([model.intercept_, *model.coef_], [0] * (not intercept) + [*fit.coef])
    assert_allclose(model.predict(X), fit.predict(X))
    assert_array_equal(np.flatnonzero(model.outliers_), fit.outliers)


@pytest.mark.parametrize("seed", [None, np.random.RandomState(1), np.random.default_rng(1)])
def test_every_kind_of_random_state_and_threads(seed):
    model = MMRegressor(random_state=seed, n_jobs=-1).fit(*rs.datasets.load_xy("telef"))
    assert round(model.coef_[0], 2) == 0.11


def test_a_redundant_dummy_is_dropped_with_a_warning():
    level = np.arange(90) % 3
    response = 10 * level + np.random.default_rng(0).standard_normal(90)
    pipeline = make_pipeline(OneHotEncoder(sparse_output=False), MMRegressor())
    with pytest.warns(rs.InputWarning, match="'x2'"):
        pipeline.fit(level[:, None], response)
    assert_allclose(pipeline.predict([[0], [1], [2]]), [0, 10, 20], atol=0.6)


def test_weights_that_sum_to_one_are_refused():
    with pytest.raises(ValueError, match="frequencies"):
        MMRegressor().fit(X, y, sample_weight=np.full(len(y), 1 / len(y)))


def test_grid_search_over_a_pipeline():
    data = rs.teaching.contaminated_regression(150, coef=[0, 0, 2, 2], bad_leverage=0.1, rng=0)
    search = GridSearchCV(
        make_pipeline(RobustScaler(), RobustSelector(), MMRegressor()),
        {"robustselector__max_size": [1, 2]},
        scoring=trimmed_error_scorer(trim=0.25),
        cv=KFold(3),
    ).fit(data.X, data.y)
    assert search.best_estimator_[1].get_support().tolist() == [False, True, True]
    assert -1 < search.best_score_ < 0


def test_selector_keeps_column_names():
    pulp = rs.datasets.load("pulpfiber")
    selector = RobustSelector(keep=["X1"]).fit(pulp[["X1", "X2", "X3", "X4"]], pulp["Y1"])
    assert tuple(selector.get_feature_names_out()) == selector.result_.names
    assert "X1" in selector.result_.names


def test_selector_says_when_ties_force_a_classical_criterion():
    with pytest.warns(rs.ExactFitWarning, match="BIC"):
        selector = RobustSelector().fit(X, y > 5)
    assert selector.result_.criterion == "bic"
    with pytest.raises(ValueError, match="criterion"):
        RobustSelector(criterion="prep").fit(X, y)


def test_scorer_is_minus_the_trimmed_error_and_counts_weights():
    model, scorer = MMRegressor().fit(X, y), trimmed_error_scorer(trim=0.2)
    assert_allclose(scorer(model, X, y), -np.sort((y - model.predict(X)) ** 2)[:60].mean())
    counts = np.arange(len(y)) % 3
    assert_allclose(
        scorer(model, X, y, sample_weight=counts),
        scorer(model, X.repeat(counts, axis=0), y.repeat(counts)),
    )
    with pytest.raises(ValueError, match="trim"):
        trimmed_error_scorer(trim=1)


def test_import_without_scikit_learn_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    monkeypatch.delitem(sys.modules, "robstat.sklearn")
    with pytest.raises(ImportError, match=r"robstat\[sklearn\]"):
        importlib.import_module("robstat.sklearn")


@pytest.mark.parametrize("criterion", ["prpe", "robust_adjusted_r2"])
def test_the_selector_falls_back_on_a_tied_response(criterion):
    tied = np.where(np.arange(len(y)) < 20, y, 0)
    with pytest.warns(rs.RobstatWarning, match="BIC"):
        selector = RobustSelector(criterion=criterion).fit(X, tied)
    assert_array_equal(
        selector.get_support(True), rs.select_model(X, tied, criterion="bic").indices
    )

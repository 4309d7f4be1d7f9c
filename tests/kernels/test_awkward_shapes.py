"""Whatever goes in, out comes a finite result, a flagged result or a ValueError of our own."""

import os
import traceback
import warnings
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import robstat as rs
from estimators import ALL


@st.composite
def problems(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    k = draw(st.integers(0, 4))
    n = draw(st.sampled_from([k + 2, k + 3, 7, 8, 9, 15, 16, 17, 31, 32, 33, 63, 65, 257]))
    values = rng.standard_normal((n, k + 1))
    for column in values.T:
        kind = draw(st.sampled_from(["plain"] * 3 + ["ties", "dummy", "heavy", "far", "offset"]))
        if kind == "ties":
            column[:] = column.round()
        elif kind == "dummy":
            column[:] = rng.random(n) < rng.uniform(0.05, 0.5)
        elif kind == "heavy":
            column[:] = column**9
        elif kind == "far":
            column[rng.integers(n)] = rng.choice([1e8, -1e30, 1e200])
        elif kind == "offset":
            column += 1e9
        column *= draw(st.sampled_from([1, 1, 1, 1e-100, 1e100]))
    return values[:, :-1], values[:, -1]


def check(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rs.RobstatWarning)
        try:
            numbers = call()
        except ValueError as error:
            origin = traceback.extract_tb(error.__traceback__)[-1]
            ours = origin.filename.startswith(
                os.path.dirname(rs.__file__)
            ) and origin.line.startswith("raise")
            if not ours:
                raise
            return
    assert caught or np.isfinite(np.concatenate([np.ravel(part) for part in numbers])).all()


def fitted(estimator, X, y):
    fit = estimator(X, y)
    assert np.isfinite(fit.coef).all()
    assert fit.summary()
    return fit.stderr, fit.scale, fit.r2, fit.robustness_weights, fit.predict_interval(0 * X[:1])


@pytest.mark.parametrize("estimator", [*ALL, partial(rs.fit_mm, loss="welsh", covariance="hc3")])
@given(problem=problems())
def test_estimators(estimator, problem):
    check(lambda: fitted(estimator, *problem))


def quiet_fit(estimator, X, y):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rs.RobstatWarning)
        return estimator(X, y)


def in_own_units(y):
    """Squared errors of a response near 1e300 have no floating-point value."""
    return y / (np.abs(y).max() or 1) if np.abs(y).max() > 1e150 else y


OF_A_FIT = {
    "robust_bootstrap": lambda fit: rs.robust_bootstrap(fit, n_resamples=99, rng=0).conf_int(0.5),
    "jackknife": lambda fit: rs.jackknife(fit, n_groups=3, rng=0).stderr,
    "cross_validate": lambda fit: rs.cross_validate(fit, folds=3, trim=0.3, rng=0).estimate,
    "leave_one_out": lambda fit: rs.cross_validate(fit, folds="loo", trim=0.3).estimate,
    "holdout_error": lambda fit: rs.holdout_error(fit, rng=0).estimate,
    "bootstrap_error": lambda fit: rs.bootstrap_error(fit, n_resamples=9, rng=0).estimate,
    "compare_models": lambda fit: rs.compare_models({0: fit}, repeats=2, rng=0).errors[0].estimate,
    "press": rs.press,
    "diagnose": lambda fit: rs.diagnose(fit).distances,
    **{
        name: getattr(rs.criteria, name)
        for name in ("bic", "cp", "rfpe", "prpe", "robust_adjusted_r2")
    },
}


@pytest.mark.parametrize("function", OF_A_FIT.values(), ids=OF_A_FIT)
@given(problem=problems(), estimator=st.sampled_from([rs.fit_mm, rs.fit_m, rs.fit_ls]))
def test_functions_of_a_fit(function, problem, estimator):
    X, y = problem
    check(lambda: [function(quiet_fit(estimator, X, in_own_units(y)))])


OF_DATA = {
    "scales": lambda X, y: [f(y) for f in (rs.mad, rs.m_scale, rs.tau_scale, rs.qn, rs.sn)],
    "locations": lambda X, y: [rs.m_location(y), rs.upper_trimmed_mean(y, trim=0.1)],
    "correlation": lambda X, y: [
        rs.correlation(np.column_stack([X, y]), method=method, positive_definite=True)
        for method in ("winsorized", "winsorized_adjusted", "m", "gk", "pearson")
    ],
    "bootstrap": lambda X, y: rs.bootstrap(y, np.median, n_resamples=99, rng=0).conf_int(0.5),
    "bootstrap_test": lambda X, y: [rs.bootstrap_test(y, y[1:], n_resamples=9, rng=0).pvalue],
    "compare_nested": lambda X, y: [
        rs.compare_nested(rs.fit_mm(X[:, 1:], y), rs.fit_mm(X, y), method=method).pvalue
        for method in ("wald", "deviance")
    ],
    "tune_loss": lambda X, y: rs.tune_loss(X[:17], y[:17], loss="huber", constants=[2]).sd,
    "select_model": lambda X, y: [rs.select_model(X, in_own_units(y)).score],
    "sequence_predictors": lambda X, y: [
        rs.sequence_predictors(X, y, method=method).ranks for method in ("lars", "stepwise")
    ],
    "regularization_path": lambda X, y: [rs.regularization_path(X, y, penalties=[0.3, 0.01]).coef],
    "learning_curve": lambda X, y: [rs.learning_curve(X, y, range(X.shape[1])).r2],
}


@pytest.mark.parametrize("function", OF_DATA.values(), ids=OF_DATA)
@given(problem=problems())
def test_functions_of_data(function, problem):
    check(lambda: function(*problem))

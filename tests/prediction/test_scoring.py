"""Deleted residuals, validation, comparisons, and the hard inputs that all estimates share."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression, Ridge

import robstat as rs
from resampling_oracles import (
    MARKUP,
    check_result,
    exact_line,
    fit_by,
    linear_data,
    trimmed,
    with_ones,
    wls,
)

X, Y = linear_data(60, outliers=4)
ESTIMATES = {
    "cv": partial(rs.cross_validate, repeats=3),
    "adjusted": partial(rs.cross_validate, adjust=True),
    "refit": partial(rs.cross_validate, refit=True),
    "loo": partial(rs.cross_validate, folds="loo", steps=0),
    "holdout": partial(rs.holdout_error, test_size=0.5),
    **{m: partial(rs.bootstrap_error, method=m) for m in ["simple", "oob", ".632", ".632+"]},
}


def deleted_residuals(weights):
    design = with_ones(X)
    return np.array(
        [Y[i] - design[i] @ wls(design, Y, weights * (np.arange(60) != i)) for i in range(60)]
    )


@pytest.mark.parametrize("estimator", ["ls", "mm", "s", "m", "tau", "lts"])
def test_press_equals_brute_force(estimator):
    fit = fit_by(estimator, X, Y)
    expected = deleted_residuals(fit.robustness_weights)
    assert_allclose(rs.loo_residuals(fit), expected, atol=1e-6)
    sums = [expected @ expected, 60 * trimmed(expected**2, 0.1)]
    assert_allclose(rs.press(fit, trim=[0, 0.1]), sums, rtol=1e-6)


def test_all_copies_of_a_row_leave_together():
    weights = 1 + np.arange(60) % 3
    expected = weights @ deleted_residuals(weights) ** 2
    assert_allclose(rs.press(rs.fit_ls(X, Y, weights=weights)), expected)


def test_a_row_that_decides_a_coefficient():
    fit = rs.fit_ls(np.column_stack([X, np.arange(60) == 9]), Y)
    with pytest.warns(rs.ResamplingWarning, match="singular"):
        residuals = rs.loo_residuals(fit)
    assert_allclose(residuals[9], deleted_residuals(np.ones(60))[9])


def test_validation():
    X_new, y_new = linear_data(30, seed=1)
    for model in (rs.fit_mm(X, Y), Ridge().fit(X, Y)):
        errors = (y_new - model.predict(X_new)) ** 2
        result = rs.validation_error(model, X_new, y_new, trim=[0, 0.1])
        assert_allclose(result.estimate, [errors.mean(), trimmed(errors, 0.1)])
        assert_allclose(result.stderr[0], errors.std(ddof=1) / np.sqrt(30))
        check_result(result)
        with pytest.raises(ValueError, match="lengths"):
            rs.validation_error(model, X_new, y_new[1:])
        with pytest.raises(ValueError, match="indexes"):
            rs.validation_error(model, pd.DataFrame(X_new), pd.Series(y_new)[::-1])


def test_comparison_shares_its_folds():
    models = {MARKUP: rs.fit_mm(X, Y), "fit": rs.fit_ls(X, Y), "sklearn": LinearRegression()}
    result = rs.compare_models(models, X, Y, repeats=4, trim=0.1, rng=0)
    assert result.best == MARKUP
    assert_allclose(result.errors["fit"].per_repeat, result.errors["sklearn"].per_repeat)
    alone = rs.cross_validate(models[MARKUP], repeats=4, trim=0.1, rng=0)
    assert_array_equal(result.errors[MARKUP].per_repeat, alone.per_repeat)
    check_result(result, shows_markup=True)


def test_the_standard_error_of_a_difference_is_paired():
    models = {"both": rs.fit_ls(X, Y), "none": rs.fit_ls(None, Y)}
    result = rs.compare_models(models, folds="loo")
    gaps = rs.loo_residuals(models["both"]) ** 2 - rs.loo_residuals(models["none"]) ** 2
    assert_allclose(np.sort(result.difference), [0, abs(gaps.mean())])
    assert_allclose(np.sort(result.difference_stderr), [0, gaps.std(ddof=1) / np.sqrt(60)])


def test_comparison_refuses_different_rows():
    with pytest.raises(ValueError, match="same response"):
        rs.compare_models({"a": rs.fit_ls(X, Y), "b": rs.fit_ls(X[1:], Y[1:])})
    with pytest.raises(ValueError, match="given y"):
        rs.compare_models({"a": rs.fit_ls(X, Y), "b": Ridge()}, X, -Y)
    with pytest.raises(TypeError, match="dict"):
        rs.compare_models([Ridge()], X, Y)


@pytest.mark.parametrize("name", ESTIMATES)
def test_units_and_huge_values(name):
    def estimate(X, y):
        result = ESTIMATES[name](rs.fit_mm(X, y), trim=0.2, rng=0)
        return np.array([result.estimate, result.stderr])

    expected, whole = estimate(X, Y), np.round(X * 5000)
    for unit in (1e-100, 1e100):
        assert_allclose(estimate(X / unit, Y * unit) / unit**2, expected, rtol=1e-5)
    assert_allclose(estimate(whole + 1.7e12, Y), estimate(whole, Y), rtol=1e-5)
    far_X, far_y = X.copy(), Y.copy()
    far_X[0, 0] = far_y[1] = 1e300
    assert_allclose(estimate(far_X, far_y), expected, rtol=1e-2 if name == ".632+" else 1e-5)


@pytest.mark.parametrize("name", [*ESTIMATES, "optimism"])
def test_an_untrimmed_huge_value_gets_only_our_warning(name):
    fit = rs.fit_mm(X, np.where(np.arange(60) < 12, 1e300, Y))
    estimate = ESTIMATES.get(name, partial(rs.bootstrap_error, method="optimism"))
    with pytest.warns(rs.TrimWarning):
        assert estimate(fit, rng=0).estimate == np.inf


@pytest.mark.parametrize("name", ESTIMATES)
def test_exact_fits(name):
    with pytest.warns(rs.ExactFitWarning):
        fit = rs.fit_mm(*exact_line())
    with pytest.raises(ValueError, match="scale is 0"):
        ESTIMATES[name](fit)
    assert_allclose(rs.loo_residuals(fit), [0] * 15 + [985], atol=1e-9)

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import robstat as rs
from resampling_oracles import (
    ESTIMATORS,
    MARKUP,
    check_result,
    drawn_counts,
    exact_line,
    fast_replicates,
    fit_by,
    linear_data,
    rare_level_data,
    with_ones,
    wls,
)
from robstat import plans

X, Y = linear_data(80, outliers=6)
PLANS = [
    None,
    plans.MOutOfN(40),
    plans.Blocks(3),
    plans.Clusters(np.arange(80) * 2 // 5),
    plans.Stratified(np.arange(80) % 3),
]


def stated(fit, X, y, counts):
    s_fit = {"MM": fit.initial, "S": fit}.get(fit.method)
    return fast_replicates(with_ones(X), y, fit.coef, fit.scale, fit.loss, counts, s_fit)


@pytest.mark.parametrize("plan", PLANS)
@pytest.mark.parametrize("estimator", ["mm", "s", "m", "ls"])
def test_equals_the_plain_statement(estimator, plan):
    fit = fit_by(estimator, X, Y)
    result = rs.robust_bootstrap(fit, n_resamples=60, plan=plan, rng=3)
    assert_allclose(result.replicates, stated(fit, X, Y, drawn_counts(80, 60, 3, plan)), atol=1e-6)


@pytest.mark.parametrize("skewed", [False, True])
def test_standard_errors_are_within_a_tenth_of_refits(skewed):
    X, y = linear_data(1000, outliers=50)
    if skewed:
        y = X.sum(axis=1) + np.random.default_rng(1).chisquare(2, 1000)
    fit = rs.fit_mm(X, y, n_starts=50)
    fast, slow = (rs.robust_bootstrap(fit, n_resamples=300, refit=r, rng=0) for r in (False, True))
    assert_allclose(fast.stderr, slow.stderr, rtol=0.1)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_refits_are_fits_to_the_resamples(estimator):
    has_fast_path = estimator in ("mm", "s", "m", "ls")
    fit = fit_by(estimator, X, Y)
    result = rs.robust_bootstrap(fit, n_resamples=20, refit=has_fast_path, rng=0)
    assert "refits" in result.method
    for coef, counts in zip(result.replicates, drawn_counts(80, 20, 0)[:3], strict=False):
        assert_allclose(coef, fit_by(estimator, X, Y, weights=counts).coef, atol=1e-6)
    assert np.isfinite(result._acceleration()).all()


def test_bca_is_that_of_the_general_bootstrap():
    y = np.random.default_rng(0).exponential(size=100)
    ours = rs.robust_bootstrap(rs.fit_ls(None, y), rng=0)
    assert_allclose(ours.conf_int()[0], rs.bootstrap(y, np.mean, rng=0).conf_int())


@pytest.mark.parametrize("plan", [*PLANS, plans.Bayesian()])
def test_every_plan_gives_intervals_like_the_sandwich(plan):
    fit = rs.fit_mm(X, Y)
    result = rs.robust_bootstrap(fit, plan=plan, rng=0)
    for method in ["normal", "basic", "percentile", "bc", "bca"]:
        if method == "bca" and isinstance(plan, plans.Bayesian):
            with pytest.raises(ValueError, match="no meaning"):
                result.conf_int()
        else:
            gaps = result.conf_int(method=method) - fit.conf_int()
            assert_allclose(gaps / fit.stderr[:, None], 0, atol=0.8)


def test_residual_strata_keep_the_spread_of_the_intercept():
    fit = rs.fit_mm(*linear_data(300, outliers=30))
    result = rs.robust_bootstrap(fit, plan=plans.Stratified.by_residuals(fit), rng=0)
    assert_allclose(result.stderr, fit.stderr, rtol=0.1)


@pytest.mark.parametrize("estimator", ["mm", "ls"])
def test_weights_are_repeated_rows(estimator):
    weights = np.arange(80) % 4
    fits = (
        fit_by(estimator, X, Y, weights=weights),
        fit_by(estimator, X.repeat(weights, 0), Y.repeat(weights)),
    )
    weighted, repeated = (rs.robust_bootstrap(fit, n_resamples=10_000, rng=0) for fit in fits)
    assert_allclose(weighted.stderr, repeated.stderr, rtol=0.04)
    assert_allclose(weighted.conf_int(), repeated.conf_int(), atol=0.2 * repeated.stderr.max())


def test_the_clusters_of_a_fit_are_drawn_whole():
    labels = np.arange(80) // 2
    fit = rs.fit_ls(X, Y, covariance="sandwich", clusters=labels)
    expected = [wls(with_ones(X), Y, c) for c in drawn_counts(80, 9, 0, plans.Clusters(labels))]
    assert_allclose(rs.robust_bootstrap(fit, n_resamples=9, rng=0).replicates, expected)


def test_labels_follow_omitted_rows():
    y, labels = np.where(np.arange(80) == 7, np.nan, Y), np.arange(80) // 4
    omitted = rs.fit_mm(X, y, nan_policy="omit")
    results = [
        rs.robust_bootstrap(omitted, plan=plans.Clusters(given), n_resamples=20, rng=0)
        for given in (labels, np.delete(labels, 7))
    ]
    assert_array_equal(results[0].replicates, results[1].replicates)


def test_a_lost_level_takes_the_linear_form_or_is_left_out():
    X, y = rare_level_data()
    with pytest.warns(rs.FewRowsWarning):
        fit = rs.fit_mm(X, y)
    counts = drawn_counts(50, 60, 0)
    with pytest.warns(rs.ResamplingWarning, match="singular"):
        fast = rs.robust_bootstrap(fit, n_resamples=60, rng=0)
    assert_allclose(fast.replicates, stated(fit, X, y, counts), atol=1e-6)
    with pytest.warns(rs.ResamplingWarning, match="singular"):
        slow = rs.robust_bootstrap(fit, n_resamples=60, refit=True, rng=0)
    assert fast.n_singular == slow.n_failed == np.sum(counts[:, :2].sum(axis=1) == 0) > 0


@pytest.mark.parametrize(("x_unit", "y_unit"), [(1e100, 1), (1e-100, 1), (1, 1e100), (1, 1e-100)])
def test_scaling(x_unit, y_unit):
    scaled, plain = (
        rs.robust_bootstrap(rs.fit_mm(*data), rng=0) for data in [(X * x_unit, Y * y_unit), (X, Y)]
    )
    units = y_unit / np.array([[1], [x_unit], [x_unit]])
    assert_allclose(scaled.conf_int() / units, plain.conf_int(), rtol=1e-5)


def test_timestamps_and_huge_values():
    def slopes(X, y):
        return rs.robust_bootstrap(rs.fit_mm(X, y), rng=0).conf_int()[1:]

    whole = np.round(X * 5000)
    assert_allclose(slopes(whole + 1.7e12, Y), slopes(whole, Y), rtol=1e-5)
    far_X, far_y = X.copy(), Y.copy()
    far_X[0, 0] = far_y[1] = 1e300
    assert_allclose(slopes(far_X, far_y), slopes(X, Y), rtol=1e-5)


def test_result_and_refusals():
    fit = rs.fit_mm(pd.DataFrame(X, columns=[MARKUP, "b"]), Y)
    check_result(rs.robust_bootstrap(fit, n_resamples=20), shows_markup=True)
    with pytest.raises(ValueError, match="Pass it to bootstrap"):
        rs.robust_bootstrap(fit, plan=plans.Parametric(max))
    with pytest.raises(ValueError, match="Lower n_resamples"):
        rs.robust_bootstrap(fit, n_resamples=10**12)
    with pytest.raises(TypeError, match="RegressionFit"):
        rs.robust_bootstrap(X)
    with pytest.warns(rs.ExactFitWarning):
        exact = rs.fit_mm(*exact_line())
    with pytest.raises(ValueError, match="scale is 0"):
        rs.robust_bootstrap(exact)

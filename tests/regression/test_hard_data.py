import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import robstat as rs
import workloads
from estimators import ALL, every_estimator, high_breakdown, low_breakdown

X, Y = workloads.bad_leverage(60, 3)


@high_breakdown
def test_a_line_and_one_outlier(estimator):
    x = np.arange(16.0)
    with pytest.warns(rs.ExactFitWarning, match="15 of 16") as caught:
        fit = estimator(x, np.r_[x[:15], 1000])
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert_allclose(fit.coef, [0, 1], atol=1e-12)
    assert (fit.scale, fit.exact_fit, list(fit.outliers)) == (0, True, [15])
    assert list(fit.robustness_weights) == [1] * 15 + [0]
    assert "Exact fit" in fit.summary()
    assert rs.diagnose(fit).kind[15] == "vertical"


@high_breakdown
@pytest.mark.parametrize("n", [200, 8000])
def test_tied_ratings(estimator, n):
    rng = np.random.default_rng(0)
    y = rng.permutation(np.r_[np.ones(n * 6 // 10), rng.integers(2, 6, n * 4 // 10)])
    with pytest.warns(rs.ExactFitWarning, match=f"{n * 6 // 10} of {n}.*ties.*lower breakdown"):
        assert_allclose(estimator(rng.standard_normal((n, 3)), y).coef, [1, 0, 0, 0], atol=1e-12)


@every_estimator
@pytest.mark.parametrize("y", [np.zeros(60), np.full(60, 0.1), 1e6 + X @ [0.3, 1e3, -7]])
def test_every_row_on_the_fit(estimator, y):
    with pytest.warns(rs.ExactFitWarning, match="60 of 60"):
        fit = estimator(X, y)
    assert_allclose(fit.fitted, y, rtol=1e-13, atol=1e-13)


@high_breakdown
@pytest.mark.parametrize("n", [400, 30_000])
def test_an_identity_in_every_row_is_preferred_to_ties_in_most(estimator, n):
    rng = np.random.default_rng(0)
    early = np.where(np.arange(n) % 10 < 7, 0, rng.integers(1, 9, n))
    total = early + rng.poisson(3, n) * (np.arange(n) % 10 > 7)
    predictors = np.column_stack([early, total, rng.standard_normal(n)])
    with pytest.warns(rs.ExactFitWarning, match=f"{n} of {n}.*identity"):
        assert_allclose(estimator(predictors, total - early).coef, [0, -1, 1, 0], atol=1e-12)


@pytest.mark.parametrize("estimator", [rs.fit_mm, rs.fit_lts])
@pytest.mark.parametrize(("off", "exact"), [(9, True), (10, False)])
def test_the_edge_of_an_exact_fit(estimator, off, exact):
    rng = np.random.default_rng(1)
    x = rng.random(20)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rs.ExactFitWarning)
        fit = estimator(x, 0.1 + 0.7 * x + np.r_[rng.normal(0, 5, off), np.zeros(20 - off)])
    assert fit.exact_fit == exact


def rare_levels(n, seed):
    rng = np.random.default_rng(seed)
    level = np.r_[np.arange(n - 8) % 6, np.repeat([6, 7, 8, 9], 2)]
    x = rng.standard_normal(n)
    return pd.DataFrame(
        {"x": x, "g": [f"L{k}" for k in level], "y": x + 9 * level + rng.normal(size=n)}
    )


@pytest.mark.parametrize("estimator", [e for e in ALL if e not in (rs.fit_ls, rs.fit_smdm)])
@pytest.mark.parametrize("n", [100, 5000])
def test_rare_levels(estimator, n):
    with pytest.warns(rs.FewRowsWarning) as caught:
        fit = estimator("y ~ x + g", rare_levels(n, 0))
    assert any("few rows" in str(warning.message) for warning in caught)
    assert fit.fragile == ("g[T.L6]", "g[T.L7]", "g[T.L8]", "g[T.L9]")
    assert_allclose(fit.coef[2:], 9 * np.arange(1, 10), atol=3.5)


def test_a_rare_baseline_weakens_every_level():
    with pytest.warns(rs.FewRowsWarning, match="few rows"):
        fit = rs.fit_mm("y ~ x + C(g, contr.treatment('L9'))", rare_levels(5000, 1))
    assert set(fit.fragile) == set(fit.names) - {"x"}
    assert_allclose(fit.coef[2:], 9 * np.arange(-9, 0), atol=3.5)


def test_a_level_without_weight():
    dummy, y = np.arange(60) < 6, np.random.default_rng(0).standard_normal(60)
    y[:6] = [-300, -200, -100, 100, 200, 300]
    with pytest.warns(rs.FewRowsWarning, match="'level'.*weight 0"):
        fit = rs.fit_m(pd.DataFrame({"level": dummy}), y, loss="biweight", start="ls")
    assert np.isfinite(fit.stderr[0])
    assert fit.stderr[1] == np.inf


def test_a_dummy_does_not_spoil_the_deterministic_starts():
    predictors, y = workloads.masked_cluster(400, 20, 0.3)
    dummy = np.arange(400) % 10 == 0
    fit = rs.fit_mm(np.column_stack([predictors, dummy]), y + 20 * dummy, n_starts=0)
    assert_allclose(fit.coef[1:], [1] * 20 + [20], atol=0.6)


@every_estimator
@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ({"z": 0.0}, "'z' is all zeros"),
        ({"z": 1.0}, "'z' is constant.*intercept=False"),
        ({"z": X[:, 1]}, "'b', 'z' are linearly dependent"),
        ({"z": X[:, 0] / 3 - X[:, 2]}, "'a', 'c', 'z'"),
        ({"u": Y > 0, "v": Y <= 0}, "'u', 'v'.*intercept=False"),
        ({"u": 1.7e12 + 99 * Y, "v": (1.7e12 + 99 * Y) / 3}, "'u', 'v'"),
    ],
)
def test_collinear_columns_are_named(estimator, extra, message):
    with pytest.raises(ValueError, match=message):
        estimator(pd.DataFrame(X, columns=list("abc")).assign(**extra), Y)


@every_estimator
def test_too_few_rows(estimator):
    with pytest.raises(ValueError, match=r"5 rows.*8 predictors.*sequence_predictors"):
        estimator(np.eye(5, 8), np.arange(5))
    with pytest.raises(ValueError, match="no rows"):
        estimator(X[:0], Y[:0])
    with pytest.raises(ValueError, match="1 row cannot"):
        estimator([1], [2])
    assert estimator(X[:, :0], Y).names == ("Intercept",)


@every_estimator
def test_timestamps_and_a_cubic_in_years(estimator):
    rng = np.random.default_rng(0)
    t = np.sort(rng.integers(0, 20_000, 24)).astype(float)
    y = t / 1000 + rng.standard_normal(24)
    far, near = estimator(1.7e12 + t, y), estimator(t, y)
    assert_allclose(far.predict_interval(1.7e12 + t), near.predict_interval(t), atol=1e-6)

    years, powers = np.arange(1990.0, 2021)[:, None], np.arange(1, 4)
    y = (years[:, 0] - 2000) ** 3 / 500 + rng.standard_normal(31)
    far, near = estimator(years**powers, y), estimator((years - 2005) ** powers, y)
    assert_allclose(far.fitted, near.fitted, atol=1e-6)
    assert far.stderr[3] == pytest.approx(near.stderr[3], rel=1e-6)


@every_estimator
@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_no_absolute_tolerance(estimator, unit):
    fit, rescaled = estimator(X, Y), estimator(X * [1, 1 / unit, 1], Y * unit)
    units = np.array([unit, unit, unit**2, unit])
    assert_allclose(rescaled.coef / units, fit.coef, rtol=1e-6)
    assert_allclose(rescaled.stderr / units, fit.stderr, rtol=1e-6)
    assert rescaled.r2 == pytest.approx(fit.r2, rel=1e-6)


def with_value(column, value):
    values = np.column_stack([X, Y])
    values[7, column] = value
    return values[:, :3], values[:, 3]


@high_breakdown
@pytest.mark.parametrize("column", [1, 3])
def test_1e300_is_an_ordinary_outlier(estimator, column):
    fit, mild = estimator(*with_value(column, 1e300)), estimator(*with_value(column, 1e4))
    assert_allclose(
        [*fit.coef, *fit.stderr, fit.r2], [*mild.coef, *mild.stderr, mild.r2], rtol=1e-6
    )
    assert 7 in fit.outliers
    assert abs(fit.residuals[7]) > 1e299
    assert rs.diagnose(fit).kind[7] in ("vertical", "bad_leverage")


@low_breakdown
def test_1e300_is_named_by_the_others(estimator):
    with pytest.raises(ValueError, match=r"Row 7 of 'x1' holds 1e\+300"):
        estimator(*with_value(1, 1e300))


@pytest.mark.parametrize("estimator", [rs.fit_ls, rs.fit_m, rs.fit_mm])
def test_extreme_leverage_falls_back_to_qr(estimator):
    rng = np.random.default_rng(0)
    predictors, noise = rng.standard_normal((50, 2)), rng.standard_normal(50)
    predictors[0], noise[0] = 1e8, 0
    fit = estimator(predictors, predictors @ [1, -1] + noise)
    root = np.sqrt(fit.robustness_weights)
    design = np.column_stack([np.ones(50), predictors]) * root[:, None]
    assert_allclose(np.linalg.lstsq(design, fit.residuals * root)[0], 0, atol=1e-6)
    assert not fit.fragile


@pytest.mark.parametrize("estimator", [rs.fit_mm, rs.fit_s, rs.fit_tau, rs.fit_m])
def test_an_iteration_limit_is_not_convergence(estimator):
    with pytest.warns(rs.ConvergenceWarning, match="max_iter"):
        fit = estimator(X, Y, max_iter=1)
    assert not fit.converged
    assert np.isfinite(fit.coef).all()


@high_breakdown
@pytest.mark.parametrize("shape", [(60, 3), (25_000, 14)])
def test_workers_change_nothing(estimator, shape):
    if estimator is rs.fit_lms:
        shape = (shape[0] // 5, 2)
    data = workloads.bad_leverage(*shape)
    serial, threaded = estimator(*data), estimator(*data, workers=4)
    assert_array_equal(serial.coef, threaded.coef)
    assert_array_equal(serial.cov, threaded.cov)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": "biwieght"}, "Did you mean 'biweight'"),
        ({"loss": "huber"}, "bounded"),
        ({"efficiency": 95}, "between 0 and 1"),
        ({"breakdown": 0.7}, "between 0 and 0.5"),
        ({"covariance": "hc1"}, "'sandwich', 'hc2', 'hc3', 'classical'"),
        ({"nan_policy": "drop"}, "'raise', 'omit'"),
        ({"n_starts": -1}, "n_starts"),
        ({"n_starts": 2.5}, "whole number"),
        ({"workers": 0}, "-1 for all cores"),
        ({"rng": "seed"}, "rng must be"),
        ({"intercept": "no"}, "True or False"),
        ({"weights": -np.ones(60)}, "negative"),
        ({"weights": np.ones(60) / 60}, "frequencies"),
        ({"clusters": np.zeros(60)}, "two different"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rs.fit_mm(X, Y, **options)


@pytest.mark.parametrize("seed", range(6))
def test_lms_leaves_no_rare_level_adrift(seed):
    with pytest.warns(rs.FewRowsWarning, match="few rows"):
        fit = rs.fit_lms("y ~ x + g", rare_levels(5000, 0), rng=seed)
    assert fit.robustness_weights[-8:].reshape(4, 2).any(axis=1).all()


def test_r_squared_keeps_its_digits_when_the_kept_rows_are_far_from_the_median():
    x, noise = np.random.default_rng(0).standard_normal((2, 100))
    near, offset = np.arange(100) < 40, 1e8
    fit = rs.fit_lts(x, np.where(near, x + noise + 3 * offset, noise * offset), h=30, n_starts=3000)
    kept = fit.robustness_weights > 0
    assert not kept[40:].any()
    assert fit.r2 == pytest.approx(np.corrcoef(x[kept], (x + noise)[kept])[0, 1] ** 2, rel=1e-6)


@high_breakdown
def test_an_identity_is_told_from_ties(estimator):
    data = pd.DataFrame(X, columns=list("abc")).assign(y=np.r_[Y[:9], X[9:, 0] - X[9:, 2]])
    with pytest.warns(rs.ExactFitWarning, match="51 of 60.*identity.*of 'a', 'c'.*breakdown=0.1"):
        fit = estimator("y ~ .", data)
    with pytest.raises(ValueError, match=r"exact fit.*identity"):
        rs.robust_bootstrap(fit)


@pytest.mark.parametrize("seed", range(6))
def test_the_search_leaves_no_level_without_a_row(seed):
    """A start can throw a rare level far off, where the objective is flat."""
    rng = np.random.default_rng(seed)
    level = np.r_[0, 0, rng.integers(1, 6, 1400)]
    data = pd.DataFrame(rng.normal(size=(1402, 9)), columns=list("abcdefghy")).assign(level=level)
    with pytest.warns(rs.FewRowsWarning, match="few rows"):
        fit = rs.fit_mm("y ~ . - level + C(level)", data, n_starts=20)
    assert fit.robustness_weights[:2].max() > 0.5
    assert np.isfinite(fit.stderr).all()


def test_far_rows_that_cost_nothing_to_fit_are_fitted():
    """Half the rows are near 0, and the others are 1e8 along a line with wobbles of 1e5."""
    rng = np.random.default_rng(0)
    size = np.repeat([0, 1e8], 200) * rng.lognormal(size=400)
    values = size[:, None] * (1 + 1e-3 * rng.normal(size=(400, 7))) + rng.normal(size=(400, 7))
    X, y = values[:, :-1], values[:, -1]

    def elemental_scale():
        far = 200 + rng.choice(200, 6, replace=False)
        residuals = y - X @ np.linalg.solve(X[far], y[far])
        return rs.m_scale(residuals, ddof=7, center=np.median(residuals[:200]))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rs.FewRowsWarning)
        scales = [rs.fit_s(X, y, rng=seed).scale for seed in (0, 1000)]
    assert max(scales) < min(elemental_scale() for _ in range(500))


@pytest.mark.parametrize("seed", range(8))
def test_rare_levels_beside_heavy_rows_are_not_fitted_to_rounding_error(seed):
    """A start that loses such a level leaves a direction in which the columns are only noise."""
    rng, n = np.random.default_rng(6), 50_000
    level = np.r_[np.zeros(20), np.full(30, 4), rng.integers(1, 4, n - 50)]
    X = np.column_stack([rng.standard_normal(n), level[:, None] == np.arange(1, 5)])
    coef = np.array([9, 1, -9, -9, -9, 21])
    y = coef[0] + X @ coef[1:] + rng.standard_normal(n) + 15 * (np.arange(n) > 42_000)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rs.FewRowsWarning)
        fit = rs.fit_s(X, y, weights=np.where(np.arange(n) < 50, 1, 20_000), rng=seed)
    assert np.abs(fit.coef - coef).max() < 2

"""Tests, resampling, prediction error and selection for generalized linear models."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import robstat as rs
from glm_samples import FAMILIES, sample
from workloads import logistic


def fitted(kind, n, seed=0, columns=slice(None), **extra):
    X, y, options = sample(kind, n, seed)
    return rs.fit_glm(X[:, columns], y, **options, **extra)


@pytest.mark.parametrize("kind", FAMILIES)
def test_wald_tests_agree_with_the_table(kind):
    fit, small = fitted(kind, 150), fitted(kind, 150, columns=slice(1))
    assert_allclose(rs.anova(fit).pvalue, fit.pvalues[1:])
    statistic = fit.coef[2:] @ np.linalg.solve(fit.cov[2:, 2:], fit.coef[2:])
    for test in (rs.compare_nested(small, fit), rs.wald_test(fit, "x1 = 0, x2 = 0")):
        assert_allclose([test.statistic, test.pvalue], [statistic, stats.chi2.sf(statistic, 2)])


@pytest.mark.parametrize("kind", ["binary", "poisson", "gamma"])
def test_the_deviance_test_is_near_walds_under_the_small_model(kind):
    pairs = [[fitted(kind, 600, seed, slice(k)) for k in (2, 3)] for seed in range(5)]
    pvalues = [
        [rs.compare_nested(*pair, method=m).pvalue for m in ("wald", "deviance")] for pair in pairs
    ]
    assert_allclose(*np.transpose(pvalues), atol=0.05)


def test_fits_that_cannot_be_compared():
    large = fitted("poisson", 60)
    X, y, _ = sample("poisson", 60)
    with pytest.raises(ValueError, match="same family"):
        rs.compare_nested(rs.fit_ls(X[:, :1], y), large)
    with pytest.raises(TypeError, match="got GLMFit"):
        rs.criteria.cp(large)
    with pytest.raises(ValueError, match="for a fit by fit_glm"):
        rs.cross_validate(rs.fit_ls(X, y), error="deviance")
    with pytest.raises(ValueError, match="binomial"):
        rs.cross_validate(large, error="zero_one")


@pytest.mark.parametrize(
    ("kind", "n", "method"),
    [
        ("binary", 120, "Bootstrap by updates"),
        ("binary", 1_000, "Fast robust"),
        ("trials", 500, "Fast robust"),
        ("poisson", 100, "Bootstrap by updates"),
        ("poisson", 1_500, "Fast robust"),
        ("gamma", 500, "Fast robust"),
    ],
)
def test_the_bootstrap_agrees_with_refits(kind, n, method):
    fit = fitted(kind, n, leverage_weights=None)
    fast, slow = (rs.robust_bootstrap(fit, n_resamples=150, rng=0, refit=r) for r in (False, True))
    assert fast.method.startswith(method)
    assert_allclose(fast.stderr, slow.stderr, rtol=0.08)
    assert_allclose((fast.conf_int(0.8) - slow.conf_int(0.8)) / fit.stderr[:, None], 0, atol=0.3)


def test_the_bootstrap_and_the_jackknife_resist_leverage_points():
    fit = rs.fit_glm(*logistic(200, 3), family="binomial")
    result = rs.robust_bootstrap(fit, n_resamples=300, rng=0)
    assert_array_equal(
        rs.robust_bootstrap(fit, n_resamples=300, rng=0, workers=2).replicates, result.replicates
    )
    assert_allclose(result.stderr, fit.stderr, rtol=0.25)
    assert_allclose(rs.jackknife(fit).stderr, fit.stderr, rtol=0.25)


@pytest.mark.parametrize("kind", FAMILIES)
def test_cross_validation_equals_a_loop_over_fits(kind):
    X, y, options = sample(kind, 150)
    trials, folds = options.pop("trials", None), np.arange(150) % 5
    fit = rs.fit_glm(X, y, trials=trials, leverage_weights=None, **options)
    means, size = np.empty(150), 1 if trials is None else trials
    for k in range(5):
        weights = 1.0 * (folds != k)
        trained = rs.fit_glm(X, y, trials=trials, weights=weights, leverage_weights=None, **options)
        means[folds == k] = trained.predict(X[folds == k])
    if fit.family == "binomial":
        deviances = 2 * (stats.binom.logpmf(y, size, y / size) - stats.binom.logpmf(y, size, means))
        wrong = np.where(means > 0.5, size - y, y) / size
        assert_allclose(
            rs.cross_validate(fit, folds=folds, error="zero_one", refit=True).estimate, wrong.mean()
        )
    elif fit.family == "poisson":
        deviances = 2 * (stats.poisson.logpmf(y, y) - stats.poisson.logpmf(y, means))
    else:
        deviances = 2 * (stats.expon.logpdf(y, scale=y) - stats.expon.logpdf(y, scale=means))
    for error, values in {"deviance": deviances, "squared": (y / size - means) ** 2}.items():
        call = partial(rs.cross_validate, fit, folds=folds, error=error, trim=0.1)
        expected = np.sort(values)[:135].mean()
        assert_allclose(call(refit=True).estimate, expected, rtol=1e-6)
        assert_allclose(call().estimate, expected, rtol=5e-3)


def test_leave_one_out_by_formula():
    X, y, options = sample("binary", 3_001)
    fit = rs.fit_glm(X, y, c=np.inf, leverage_weights=None, **options)
    result = rs.cross_validate(fit, folds="loo", error="deviance")
    assert "one step" in result.method
    # It is then Akaike's criterion, but for terms that vanish with the rows.
    assert (result.estimate - result.apparent) * 3_001 == pytest.approx(2 * 4, rel=0.05)


def test_other_estimates_of_error():
    credit = rs.datasets.load("german")
    glm = partial(rs.fit_glm, family="binomial")
    fits = {terms: glm(f"Class ~ {terms}", credit) for terms in ("1", "Duration")}
    comparison = rs.compare_models(fits, repeats=2, error="deviance", rng=0)
    assert comparison.best == "Duration"
    fit, estimate = fits["Duration"], comparison.errors["Duration"].estimate
    resampled = rs.bootstrap_error(fit, method=".632+", n_resamples=20, error="deviance", rng=0)
    assert resampled.estimate == pytest.approx(estimate, rel=0.01)
    assert rs.holdout_error(fit, error="zero_one", repeats=5, rng=0).estimate == pytest.approx(
        0.3, abs=0.04
    )
    again = rs.validation_error(fit, credit, credit.Class, error="deviance")
    assert_allclose([again.estimate, again.apparent], fit.deviance / 1000)
    with pytest.raises(ValueError, match="holds 'GOOD'"):
        rs.validation_error(fit, credit[:1], ["GOOD"])
    X, y, options = sample("trials", 50)
    fit = rs.fit_glm(X, y, **options)
    again = rs.validation_error(fit, X, y, trials=options["trials"], error="deviance")
    assert again.estimate == pytest.approx(fit.deviance / 50)


def test_outliers_in_an_estimate_are_warned_of_and_a_lost_level_is_counted():
    X, y, options = sample("poisson", 100)
    y[:10] += 100
    with pytest.warns(rs.TrimWarning, match="trim=0.1"):
        rs.cross_validate(rs.fit_glm(X, y, **options), error="deviance", rng=0)
    fit = rs.fit_glm(np.c_[X, np.arange(100) >= 97], y, **options)
    with pytest.warns(rs.ResamplingWarning, match="1 training set was singular"):
        rs.cross_validate(fit, folds=np.arange(100) // 20, trim=0.2)


@pytest.mark.parametrize("kind", ["binary", "trials", "poisson", "gamma"])
@pytest.mark.parametrize("criterion", ["prpe", "aic", "cv", ".632"])
def test_selection_sees_through_leverage_points(kind, criterion):
    X, y, options = sample(kind, 500)
    X[:40, 2] += 8
    y[:40] = options["trials"][:40] if kind == "trials" else y.max()
    effort = {"cv": {"repeats": 2}, ".632": {"n_resamples": 10}}.get(criterion)
    selection = rs.select_model(X, y, criterion=criterion, options=effort, fit_options=options)
    assert selection.names[:2] == ("x0", "x1")
    if criterion == "prpe":
        assert (selection.criterion, len(selection.names)) == ("bic", 2)
    if len(selection.names) == 2:
        assert_allclose(selection.fit.coef, rs.fit_glm(X[:, :2], y, **options).coef)


def test_selection_without_clipping_is_by_the_classical_criterion():
    X, y, options = sample("poisson", 100)
    options |= {"c": np.inf, "leverage_weights": None, "covariance": "model"}
    selection = rs.select_model(
        X, y, criterion="bic", search="all", keep=[0, 1], estimator=rs.fit_glm, fit_options=options
    )
    full = rs.fit_glm(X, y, **options)
    for model in selection.models:
        deviance = rs.fit_glm(X[:, model.indices], y, **options).deviance - full.deviance
        assert model.score == pytest.approx(deviance + np.log(100) * (1 + len(model.indices)))
    own = rs.select_model(X, y, criterion=lambda fit: fit.deviance, fit_options=options)
    assert len(own.names) == 3
    with pytest.raises(ValueError, match="'aic', 'bic', 'cv'"):
        rs.select_model(X, y, criterion="cp", fit_options=options)


def test_influence_is_a_newton_step_without_the_row():
    X, y, options = sample("poisson", 200)
    fit = rs.fit_glm(X, y, c=np.inf, leverage_weights=None, **options)
    result, X1 = rs.influence(fit), np.c_[np.ones(200), X]
    assert_allclose(result.leverage, fit.fitted * np.sum(X1 @ fit.cov * X1, axis=1))
    row = result.cooks_distance.argmax()
    others = np.arange(200) != row
    information = X1[others].T * fit.fitted[others] @ X1[others]
    change = -np.linalg.solve(information, X1[others].T @ fit.residuals[others])
    assert_allclose(result.dfbetas[row], change / fit.stderr, rtol=1e-6)
    assert_allclose(
        result.cooks_distance[row], change @ np.linalg.solve(fit.cov, change) / 4, rtol=1e-6
    )


@pytest.mark.parametrize("kind", FAMILIES)
def test_diagnostics_and_plots(kind):
    fit = fitted(kind, 300)
    assert_array_equal(rs.diagnose(fit).standardized_residuals, fit.pearson_residuals)
    qq = rs.plot.diagnostics(fit)[1]
    residuals = np.concatenate([line.get_ydata() for line in qq.lines[:-1]])
    assert len(residuals) == 300
    assert stats.kstest(residuals, "norm").pvalue > 0.01
    assert len(rs.plot.influence(fit)) == 2

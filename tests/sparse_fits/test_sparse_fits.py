"""Sparse fits against their optimality conditions, R and scikit-learn."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from sklearn.linear_model import ElasticNet
from sklearn.model_selection import GroupKFold, PredefinedSplit

import robstat as rs
from recorded import MODELS

METHODS = ["mm", "s", "lts"]
quick = partial(rs.fit_sparse, n_starts=20, folds=3)
plain = partial(quick, standardize=False, adaptive=False)


def sample(n=60, d=80, seed=0):
    """Three slopes matter. The first tenth of the rows are bad leverage points."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, d))
    y = 1 + X[:, :3] @ [3, -2, 2] + 0.5 * rng.standard_normal(n)
    X[: n // 10, 0] += 8
    y[: n // 10] -= 20
    return X, y


def biweight(t, c):
    """chi and the weight."""
    v = 1 - np.minimum((t / c) ** 2, 1)
    return 1 - v**3, v**2


def m_scale(r, c):
    return optimize.brentq(lambda s: biweight(r / s, c)[0].mean() - 0.25, 1e-3, 1e3, xtol=1e-14)


def loss_and_weights(fit):
    """From the residuals alone, by the published formulas."""
    r, n = fit.residuals, fit.n_obs
    if fit.method == "raw LTS":
        h = 3 * (n + 1) // 4
        omega = (stats.rankdata(np.abs(r)) <= h) / h
        return omega @ r**2 / 2, omega
    if fit.method == "LTS":
        kept = np.abs(fit.initial.residuals) <= stats.norm.ppf(0.9875) * fit.initial.scale
        return None, kept / kept.sum()
    chi, w = biweight(r / fit.scale, fit.loss.c)
    assert_allclose(fit.robustness_weights, w, atol=1e-9)
    if fit.method == "S":
        assert fit.loss.c == pytest.approx(2.9370, abs=1e-4)
        assert fit.scale == pytest.approx(m_scale(r, fit.loss.c), rel=1e-9)
        return fit.scale**2 / 2, fit.scale**2 * w / (w @ r**2)
    assert fit.loss.c == pytest.approx(4.685, abs=1e-3)
    return fit.scale**2 * fit.loss.c**2 / 6 * chi.mean(), w / n


def check_optimality(fit, X, intercept=True):
    loss, omega = loss_and_weights(fit)
    used, a = np.isfinite(fit.loadings), fit.l1_ratio
    slopes = fit.coef[intercept:]
    assert not slopes[~used].any()
    b, size = slopes[used], fit.penalty * fit.loadings[used]
    g = (omega * fit.residuals) @ X[:, used]
    tolerance = 1e-7 * fit.scale
    assert not intercept or abs(omega @ fit.residuals) < tolerance
    assert b.any()
    assert_allclose(g[b != 0], (size * (a * np.sign(b) + (1 - a) * b))[b != 0], 0, tolerance)
    assert (np.abs(g) <= size * a + tolerance)[b == 0].all()
    if loss is not None:
        assert fit.objective == pytest.approx(loss + size @ (a * np.abs(b) + (1 - a) * b**2 / 2))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("d", "l1_ratio", "adaptive", "intercept"),
    [(80, 1, False, True), (80, 0.7, True, True), (6, 0, False, True), (6, 1, True, False)],
)
def test_every_stage_meets_its_optimality_conditions(method, d, l1_ratio, adaptive, intercept):
    X, y = sample(d=d)
    X = X * np.linspace(1, 2, d) + 0.5
    options = {"l1_ratio": l1_ratio, "adaptive": adaptive, "intercept": intercept}
    fit = plain(X, y, method=method, penalty=0.3, **options)
    assert fit.penalty == 0.3
    assert fit.path.errors is None
    while fit is not None:
        check_optimality(fit, X, intercept)
        if fit.adaptive and not fit.initial.adaptive:
            used = np.isfinite(fit.loadings)
            assert_array_equal(used, fit.initial.coef[intercept:] != 0)
            assert_allclose(fit.loadings[used] * np.abs(fit.initial.coef[intercept:][used]), 1)
        fit = fit.initial


def test_more_rows_than_the_starts_are_ranked_on():
    X, y = sample(2100, 5)
    fit = plain(X, y, method="lts", penalty=0.05)
    check_optimality(fit.initial, X)
    assert_allclose(fit.coef, [1, 3, -2, 2, 0, 0], atol=0.1)


CASES = [c for c in MODELS["cases"] if c["method"] == "sparseLTS" and not c["normalize"]]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["data"])
def test_sparse_lts_against_r(case):
    frame = rs.datasets.load(case["data"].removesuffix(".csv"))
    X, y = frame[case["predictors"]].to_numpy(), frame[case["response"]].to_numpy()
    lts = partial(plain, method="lts", penalty=case["lambda"] / 2)
    fit = lts(X, y, n_starts=500)
    assert 2 * case["h"] * fit.objective <= 1.001 * case["objective"]

    # R's rows need not be the best, so its coefficients are checked on those rows.
    regular = np.delete(np.arange(len(y)), case["dropped"])
    for rows, coef in (case["subset"], case["raw_coef"]), (regular, case["coef"]):
        on_rows = lts(X[rows], y[rows], h=len(rows), n_starts=0).initial
        assert_allclose(on_rows.coef, coef, rtol=1e-6, atol=1e-9)
    if case["data"] != "diabetes.csv":  # There R's search ends higher.
        assert_array_equal(np.flatnonzero(fit.initial.robustness_weights), case["subset"])
        assert_array_equal(np.flatnonzero(fit.robustness_weights), regular)
        assert_allclose(fit.coef, case["coef"], rtol=1e-6)
        assert_allclose([fit.initial.scale, fit.scale], [case["raw_scale"], case["scale"]], 1e-7)


@pytest.mark.parametrize("l1_ratio", [1, 0.4])
@pytest.mark.parametrize("d", [10, 80])
def test_with_no_trimming_it_is_the_elastic_net(d, l1_ratio):
    X, y = sample(d=d)
    weights = 1 + np.arange(60) % 3
    fit = plain(X, y, method="lts", penalty=1.5, l1_ratio=l1_ratio, h=120, weights=weights)
    theirs = ElasticNet(1.5, l1_ratio=l1_ratio, tol=1e-14, max_iter=10**5).fit(X, y, weights)
    assert_allclose(fit.initial.coef, [theirs.intercept_, *theirs.coef_], atol=1e-7)


def test_with_no_penalty_it_is_the_m_estimate_at_its_scale():
    X, y = sample(d=4)
    fit = plain(X, y, penalty=0)

    def loss(coef):
        return biweight((y - coef[0] - X @ coef[1:]) / fit.scale, fit.loss.c)[0].sum()

    assert_allclose(fit.coef, optimize.minimize(loss, [1, 3, -2, 2, 0]).x, atol=1e-5)


def test_the_errors_and_the_scale_come_from_refitted_folds():
    X, y = sample(d=5)
    labels = np.arange(60) % 3
    fit = plain(X, y, folds=labels)
    held_out = np.empty(60)
    for test in (labels == k for k in range(3)):
        part = plain(X[~test], y[~test], method="s", penalty=fit.initial.penalty)
        held_out[test] = y[test] - part.predict(X[test])
    assert fit.initial.path.errors.min() == pytest.approx(np.sort(held_out**2)[:45].mean(), 2e-3)
    assert fit.scale == pytest.approx(m_scale(held_out, 2.9370), 2e-3)


@pytest.mark.filterwarnings("ignore:Cross-validation chose none")
def test_an_adaptive_fit_of_pure_noise_does_not_seem_to_predict():
    """It would if the folds took the predictors that all the rows chose."""
    rng, ratios = np.random.default_rng(0), []
    for _ in range(5):
        X, y = rng.standard_normal((60, 200)), rng.standard_normal(60)
        ratios.append(quick(X, y).path.errors.min() / np.sort(y**2)[:45].mean())
    assert np.mean(ratios) > 0.8


@pytest.mark.parametrize("method", METHODS)
def test_it_finds_the_predictors_and_the_outliers(method):
    X, y = sample(80, 120)
    fit = rs.fit_sparse(X, y, method=method, n_starts=50)
    assert np.linalg.norm(fit.coef - np.append([1, 3, -2, 2], np.zeros(117))) < 0.7
    assert set(range(8)) <= set(fit.outliers)
    assert not fit.robustness_weights[:8].any()
    assert np.abs(fit.path.coef[0] * fit.path.scales).max() <= 0.01
    assert fit.penalty == fit.path.penalties[np.argmin(fit.path.errors)]
    assert_array_equal(fit.path.coef[fit.path.best_index], fit.coef[1:])
    again = rs.fit_sparse(X, y, method=method, n_starts=50, penalty=fit.penalty)
    assert_allclose(again.coef, fit.coef, atol=1e-6)


@pytest.mark.parametrize("d", [5, 30])
def test_a_cluster_of_outliers_that_no_single_column_shows(d):
    rng = np.random.default_rng(10)
    X = rng.standard_normal((100, d))
    y = 2 * X[:, :3].sum(axis=1) + 0.5 * rng.standard_normal(100)
    X[:18] = 0.2 * X[:18] + 2.5 * (np.arange(d) < 3)
    y[:18] = -3 + 0.2 * rng.standard_normal(18)
    assert_allclose(rs.fit_sparse(X, y).coef[1:], 2 * (np.arange(d) < 3), atol=0.4)


def test_standardizing_divides_by_mads_and_a_dummy_by_its_sd():
    X, y = sample(d=5)
    X[:, 4] = np.arange(60) % 10 == 7
    y += 5 * X[:, 4]
    units, y_unit = np.append(rs.mad(X[:, :4]), X[:, 4].std()), rs.mad(y)
    options = {"method": "s", "penalty": 0.01, "l1_ratio": 0.5, "adaptive": False}
    fit, by_hand = quick(X, y, **options), plain(X / units, y / y_unit, **options)
    assert "x4" in fit.selected
    assert_allclose(fit.coef, by_hand.coef * y_unit / np.append(1, units), atol=1e-7)
    assert fit.objective == pytest.approx(by_hand.objective)


@pytest.mark.parametrize("method", METHODS)
def test_units_signs_and_origins_do_not_matter(method):
    X, y = sample(d=6)
    units = np.array([1e-100, -1e100, 3, 1, 1, -1])
    fit = quick(X, y, method=method)
    moved = quick((X + 5) * units, -1e100 * (y + 7), method=method)
    assert_allclose(moved.coef[1:] * units / -1e100, fit.coef[1:], atol=1e-6)
    assert_allclose(moved.fitted / -1e100 - 7, fit.fitted, atol=1e-5)
    assert (moved.penalty, moved.scale / 1e100) == pytest.approx((fit.penalty, fit.scale))


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_without_standardizing_the_penalty_has_units(unit):
    X, y = sample(d=6)
    fit = plain(X, y, method="s", penalty=0.2)
    scaled = plain(X * unit, y * unit, method="s", penalty=0.2 * unit**2)
    assert_allclose(scaled.coef[1:], fit.coef[1:], atol=1e-7)
    assert scaled.objective / unit**2 == pytest.approx(fit.objective)


@pytest.mark.parametrize("method", METHODS)
def test_weights_are_frequencies(method):
    X, y = sample(d=6)
    weights, labels = np.arange(60) % 4, np.arange(60) % 3
    rows = np.repeat(np.arange(60), weights)
    fit = quick(X, y, method=method, weights=weights, folds=labels)
    repeated = quick(X[rows], y[rows], method=method, folds=labels[rows])
    assert_allclose(fit.coef, repeated.coef, atol=1e-6)
    assert fit.scale == pytest.approx(repeated.scale)


def test_workers_never_change_the_result(threads_for_small_jobs):
    X, y = sample()
    fit = quick(X, y, n_starts=60)
    with ThreadPoolExecutor(2) as executor:
        for workers in 3, executor:
            other = quick(X, y, n_starts=60, workers=workers)
            assert_array_equal(other.path.coef, fit.path.coef)
            assert_array_equal(other.initial.initial.path.errors, fit.initial.initial.path.errors)


def test_every_form_of_the_same_folds():
    X, y = sample(d=5)
    labels, fit = np.arange(60) % 3, partial(plain, X, y, method="s")
    expected = fit(folds=labels).path.errors
    for options in (
        {"folds": PredefinedSplit(labels)},
        {"folds": PredefinedSplit(labels).split()},
        {"folds": "loo", "groups": labels},
        {"folds": GroupKFold(3), "groups": labels},
    ):
        assert_allclose(fit(**options).path.errors, expected)
    assert not np.allclose(fit(folds=3).path.errors, expected)

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import robstat as rs
import textbook
import workloads
from estimators import every_estimator

X, Y = workloads.bad_leverage(120, 3)
X1 = textbook.with_intercept(X)
GROUPS = np.arange(120) % 30


def test_least_squares_is_the_textbooks():
    fit, inverse = rs.fit_ls(X, Y), np.linalg.inv(X1.T @ X1)
    r = Y - X1 @ inverse @ X1.T @ Y
    assert_allclose(fit.residuals, r)
    assert_allclose(fit.cov, r @ r / 116 * inverse)
    assert fit.r2 == pytest.approx(1 - r.var() / Y.var())
    assert_allclose(fit.pvalues, 2 * stats.t.sf(np.abs(fit.coef) / fit.stderr, 116))
    assert_allclose(fit.conf_int(0.9).T, stats.t.interval(0.9, 116, fit.coef, fit.stderr))
    spread = np.sqrt(np.diag(X1[:3] @ fit.cov @ X1[:3].T))
    expected = stats.t.interval(0.95, 116, fit.fitted[:3], spread)
    assert_allclose(fit.predict_interval(X[:3], kind="mean").T, expected)

    scores = X1 @ inverse * r[:, None]
    inflated = scores / (1 - textbook.leverages(X1, np.ones(120)))[:, None]
    summed = pd.DataFrame(scores).groupby(GROUPS).sum().to_numpy()
    assert_allclose(rs.fit_ls(X, Y, covariance="sandwich").cov, scores.T @ scores)
    assert_allclose(rs.fit_ls(X, Y, covariance="hc3").cov, inflated.T @ inflated)
    assert_allclose(rs.fit_ls(X, Y, clusters=GROUPS).cov, summed.T @ summed)


def test_other_covariances_of_mm():
    fit = rs.fit_mm(X, Y)
    t, w, c = fit.residuals / fit.scale, fit.robustness_weights, fit.loss.c
    influences = textbook.influences(X1, fit)
    inflated = influences / (1 - textbook.leverages(X1, w))[:, None]
    summed = pd.DataFrame(influences).groupby(GROUPS).sum().to_numpy()
    factor = fit.scale**2 * np.mean(textbook.psi(t, c) ** 2) / np.mean(textbook.dpsi(t, c)) ** 2
    classical = factor * np.linalg.inv(X1.T * w @ X1 / w.mean())
    assert_allclose(rs.fit_mm(X, Y, covariance="hc3").cov, inflated.T @ inflated)
    assert_allclose(rs.fit_mm(X, Y, clusters=[f"g{g}" for g in GROUPS]).cov, summed.T @ summed)
    assert_allclose(rs.fit_mm(X, Y, covariance="classical").cov, classical)


def test_the_sandwich_of_m_ignores_the_scale():
    fit = rs.fit_m(X, Y)
    t = fit.residuals / fit.scale
    bread = fit.scale * np.linalg.inv(X1.T * (np.abs(t) < fit.loss.c) @ X1)
    assert_allclose(fit.cov, bread @ (X1.T * np.minimum(t**2, fit.loss.c**2) @ X1) @ bread)


def test_few_clusters_are_flagged():
    with pytest.warns(rs.FewRowsWarning, match="3 clusters"):
        assert rs.fit_mm(X, Y, clusters=GROUPS % 3).fragile


@pytest.mark.filterwarnings("ignore:Tests on an")
@every_estimator
def test_wald_for_one_coefficient_is_t_squared(estimator):
    large = estimator(X, Y)
    test = rs.compare_nested(estimator(X[:, :2], Y), large, method="wald")
    assert (test.df, test.statistic) == (1, pytest.approx(large.tvalues[3] ** 2))


def test_nesting_goes_by_the_span_of_the_columns():
    large = rs.fit_mm(X, Y + 5, covariance="hc2")
    equal_slopes = rs.fit_mm(np.column_stack([X[:, 0], X[:, 1] + X[:, 2]]), Y + 5)
    contrast = np.array([0, 0, 1, -1])
    expected = (contrast @ large.coef) ** 2 / (contrast @ large.cov @ contrast)
    assert rs.compare_nested(equal_slopes, large).statistic == pytest.approx(expected)
    no_intercept = rs.compare_nested(rs.fit_mm(X, Y + 5, intercept=False), large)
    assert no_intercept.statistic == pytest.approx(large.tvalues[0] ** 2)
    for small, message in [
        (rs.fit_ls(X[:, 0] ** 2, Y + 5), "not nested"),
        (large, "not nested"),
        (rs.fit_mm(X[1:, 0], Y[1:] + 5), "same response"),
    ]:
        with pytest.raises(ValueError, match=message):
            rs.compare_nested(small, large)


def test_diagnosis_of_hbk():
    diagnosis = rs.diagnose(rs.fit_mm(*rs.datasets.load_xy("hbk")))
    assert list(diagnosis.kind) == ["bad_leverage"] * 10 + ["good_leverage"] * 4 + ["regular"] * 61
    assert len(diagnosis.to_frame()) == 75


def test_distances_are_mahalanobis_for_normal_rows_and_ignore_dummies():
    rng = np.random.default_rng(0)
    Z = rng.standard_normal((20_000, 3))
    predictors = np.column_stack([Z @ rng.standard_normal((3, 3)), rng.random(20_000) < 0.1])
    y = rng.standard_normal(20_000)
    y[0], Z[0], predictors[0] = 50, 0, 0
    diagnosis = rs.diagnose(rs.fit_mm(predictors, y))
    assert_allclose(diagnosis.distances, np.linalg.norm(Z, axis=1), atol=0.15)
    assert diagnosis.kind[0] == "vertical"


def test_diagnosis_by_weight():
    counts = np.resize([1, 3, 2], 120)
    weighted = rs.diagnose(rs.fit_mm(X, Y, weights=counts))
    repeated = rs.diagnose(rs.fit_mm(X.repeat(counts, axis=0), Y.repeat(counts)))
    assert_allclose(weighted.distances.repeat(counts), repeated.distances)


@every_estimator
def test_a_fit_is_frozen_and_travels(estimator):
    fit = estimator(pd.DataFrame(X, columns=["<b>x</b>", "$a_$", "温度"]), Y)
    for copy in (fit, pickle.loads(pickle.dumps(fit))):
        with pytest.raises(dataclasses.FrozenInstanceError):
            copy.scale = 1
        for name in ("coef", "cov", "residuals", "rows", "outliers", "tvalues", "pvalues"):
            assert not getattr(copy, name).flags.writeable
        assert_allclose(copy.predict(X), Y - fit.residuals, atol=1e-10)
        assert list(copy.to_frame().index) == ["Intercept", "<b>x</b>", "$a_$", "温度"]
    assert b"_kernels.fitting" not in pickle.dumps(fit)  # Another processor may have to load it.
    assert "<b>x</b>" in fit.summary()
    for html in (fit._repr_html_(), fit.summary()._repr_html_()):
        assert "&lt;b&gt;x" in html
        assert "<b>" not in html
    assert ("regression" in repr(fit.initial)) == (fit.method in ("MM", "SMDM", "LTS", "LMS"))

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import robstat as rs
import textbook
import workloads
from recorded import RECORDED

X, Y = workloads.bad_leverage(60, 3)
X1 = textbook.with_intercept(X)
CLUSTERS = np.arange(60) ** 2 // 11 % 12
WITH_A_SANDWICH = [rs.fit_mm, rs.fit_smdm, rs.fit_s, rs.fit_tau, rs.fit_m, rs.fit_ls]


def degrees_of_freedom(C, w, clusters):
    reach = C @ np.linalg.inv(X1.T * w @ X1)
    rows = np.sqrt(w)[:, None] * X1 @ reach.T @ np.linalg.inv(linalg.sqrtm(reach @ C.T))
    parts = [rows[clusters == k].T @ rows[clusters == k] for k in np.unique(clusters)]
    total, q = sum(np.trace(P) ** 2 + np.trace(P @ P) for P in parts), len(C)
    return min(q * (q + 1) / total - q, 56)


def test_least_squares_is_that_of_the_sandwich_package():
    model, pulp = "Y1 ~ X1 + X2 + X3 + X4", rs.datasets.load("pulpfiber")
    assert_allclose(rs.fit_ls(model, pulp, covariance="hc2").cov.ravel(), RECORDED["ls hc2"], 1e-7)
    fit = rs.fit_ls(model, pulp, covariance="hc2", clusters=np.arange(62) ** 2 // 11 % 12)
    assert_allclose(fit.cov.ravel(), RECORDED["ls cluster hc2"], 1e-7)


@pytest.mark.parametrize("clusters", [None, CLUSTERS], ids=["rows", "clusters"])
def test_mm_follows_the_formulas(clusters):
    fit = rs.fit_mm(X, Y, covariance="hc2", clusters=clusters)
    labels = np.arange(60) if clusters is None else clusters
    t, w, c = fit.residuals / fit.scale, fit.robustness_weights, fit.loss.c
    bread = fit.scale * np.linalg.inv(X1.T * textbook.dpsi(t, c) @ X1)
    scores, L = X1 * textbook.psi(t, c)[:, None], np.linalg.cholesky(X1.T * w @ X1)
    of_the_scale = textbook.influences(X1, fit) - scores @ bread
    influences = []
    for rows in (labels == k for k in np.unique(labels)):
        Z = np.linalg.solve(L, X1[rows].T)
        root = np.linalg.inv(linalg.sqrtm(np.eye(4) - Z * w[rows] @ Z.T))
        adjusted = L @ root @ np.linalg.solve(L, scores[rows].sum(axis=0))
        influences.append(bread @ adjusted + of_the_scale[rows].sum(axis=0))
    assert_allclose(fit.cov, np.transpose(influences) @ influences, 1e-7)

    assert_allclose(fit.df, [degrees_of_freedom(row[None], w, labels) for row in np.eye(4)])
    assert_allclose(fit.pvalues, 2 * stats.t.sf(np.abs(fit.tvalues), fit.df))
    assert_allclose(fit.conf_int().T, stats.t.interval(0.95, fit.df, fit.coef, fit.stderr))
    df = degrees_of_freedom(X1[-1:], w, labels)
    expected = stats.t.interval(0.95, df, fit.fitted[-1], np.sqrt(X1[-1] @ fit.cov @ X1[-1]))
    assert_allclose(fit.predict_interval(X[-1:], kind="mean")[0], expected)

    test, d = rs.wald_test(fit, "x1 = 1, x2 = 1"), degrees_of_freedom(np.eye(4)[2:], w, labels)
    Q = (fit.coef[2:] - 1) @ np.linalg.solve(fit.cov[2:, 2:], fit.coef[2:] - 1)
    assert_allclose([test.df_resid, test.pvalue], [d, stats.f.sf(Q * d / (2 * (d + 1)), 2, d)])


@pytest.mark.parametrize("estimator", WITH_A_SANDWICH)
@pytest.mark.parametrize("clustered", [False, True])
def test_weights_count_as_repeated_rows(estimator, clustered):
    counts = np.resize([1, 3, 2], 60)
    weighted, repeated = (
        estimator(
            X[rows],
            Y[rows],
            covariance="hc2",
            clusters=CLUSTERS[rows] if clustered else None,
            **options,
        )
        for rows, options in [
            (slice(None), {"weights": counts}),
            (np.arange(60).repeat(counts), {}),
        ]
    )
    assert_allclose([weighted.stderr, weighted.df], [repeated.stderr, repeated.df], 1e-5)


def test_other_covariances_repeat_the_residual_degrees_of_freedom():
    assert_allclose(rs.fit_mm(X, Y).df, [56] * 4)
    assert " df " not in rs.fit_mm(X, Y).summary()
    assert " df " in rs.fit_mm(X, Y, covariance="hc2").summary()


def one_row_decides(n):
    rng = np.random.default_rng(0)
    Z = rng.standard_normal((n, 2))
    y = Z.sum(axis=1) + rng.standard_normal(n)
    Z[0, 1] = 1e4
    y[0] = rs.fit_mm(Z[1:], y[1:]).predict(Z[:1])[0]  # So that no fit rejects it.
    return Z, y


@pytest.mark.parametrize("n", [40, 20_000])
@pytest.mark.parametrize("estimator", [rs.fit_mm, rs.fit_m, rs.fit_ls])
def test_a_coefficient_that_one_row_carries_is_fragile(estimator, n):
    with pytest.warns(rs.FewRowsWarning, match="'x1'.*half as wide.*covariance='hc2'"):
        fit = estimator(*one_row_decides(n), covariance="sandwich")
    assert fit.fragile == ("x1",)
    assert "hc2" in fit.summary()
    cured = estimator(*one_row_decides(n), covariance="hc2")
    assert np.ptp(cured.conf_int()[2]) > 2 * np.ptp(fit.conf_int()[2])


@pytest.mark.filterwarnings("ignore::robstat.FewRowsWarning")
@pytest.mark.parametrize("clustered", [False, True])
def test_fragile_means_under_half_the_width_of_hc2(clustered):
    """The cheap screens must hide no such coefficient."""
    rng, flagged = np.random.default_rng(0), []
    for n in rng.choice([30, 100, 400], 60):
        Z = rng.standard_t(rng.uniform(1, 4), (n, 2))
        y, clusters = rng.standard_normal(n), rng.integers(0, 15, n) if clustered else None
        fit, wide = (rs.fit_mm(Z, y, covariance=c, clusters=clusters) for c in ("sandwich", "hc2"))
        expected = np.ptp(wide.conf_int(), axis=1) > 2 * np.ptp(fit.conf_int(), axis=1)
        assert (
            set(fit.fragile) - set(wide.fragile)
            <= set(np.array(fit.names)[expected])
            <= set(fit.fragile)
        )
        flagged.append(expected.any())
    assert 10 < sum(flagged) < 50


@pytest.mark.parametrize("covariance", ["sandwich", "hc2"])
def test_a_row_can_decide_a_coefficient_whose_variance_comes_from_the_others(covariance):
    """Far out in both columns, it gives x0 the error of x1's slope, and many degrees of freedom."""
    rng = np.random.default_rng(0)
    Z, y = rng.standard_normal((60, 2)), rng.standard_normal(60)
    Z[7] = 1e5, 50
    with pytest.warns(rs.FewRowsWarning, match=r"'x0' each rest on one row \(7\)"):
        fit = rs.fit_mm(Z, y, covariance=covariance)
    assert fit.fragile == ("x0",)
    cured = rs.robust_bootstrap(fit, refit=True, n_resamples=200, rng=0)
    assert cured.stderr[1] > 100 * fit.stderr[1]


def test_a_level_of_one_row_has_no_test():
    Z = np.column_stack([X[:, 1], np.arange(60) == 59])
    with pytest.warns(rs.FewRowsWarning, match="no test"):
        test = rs.wald_test(rs.fit_ls(Z[:, 1], Y, intercept=False, covariance="hc2"), "x0 = 0")
    assert np.isnan(test.pvalue)

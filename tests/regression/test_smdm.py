import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import robstat as rs
import workloads
from recorded import INFERENCE, RECORDED


@pytest.mark.parametrize("name", INFERENCE["ks2014"])
def test_is_lmrob_with_the_setting_ks2014(name):
    r, data = INFERENCE["ks2014"][name], rs.datasets.load(name)
    fit = rs.fit_smdm(data[r["predictors"]], data[r["response"]])
    assert np.abs((fit.coef - r["coef"]) / r["stderr"]).max() < 2e-3
    assert np.abs((fit.initial.coef - r["mm_coef"]) / r["stderr"]).max() < 2e-3
    assert_allclose([fit.scale, *fit.stderr], [r["scale"], *r["stderr"]], 2e-3)


def test_its_tests_are_f_tests():
    pulp = rs.datasets.load("pulpfiber")
    small, large = (rs.fit_smdm(f"Y1 ~ {terms}X3 + X4", pulp) for terms in ("", "X1 + X2 + "))
    test = rs.compare_nested(small, large)
    Q = large.coef[1:3] @ np.linalg.solve(large.cov[1:3, 1:3], large.coef[1:3])
    assert test.pvalue == pytest.approx(stats.f.sf(Q / 2, 2, 57))
    deviance = rs.compare_nested(small, large, method="deviance")
    # R divides the same gain by moments that make no allowance for the leverages.
    t, tau = large.residuals / large.scale, np.array(INFERENCE["ks2014"]["pulpfiber"]["tau"])
    psi, dpsi = large.loss.psi, large.loss.dpsi
    gain = RECORDED["smdm deviance"] * np.mean(psi(t) ** 2) / dpsi(t).mean()
    expected = gain * dpsi(t / tau).mean() / np.average(psi(t / tau) ** 2, weights=tau**2)
    assert_allclose(deviance.statistic, expected / 2, 2e-3)
    assert deviance.df_resid == 57


def test_what_follows_a_fit_agrees_with_refits():
    X, y = workloads.bad_leverage(150, 3)
    fit = rs.fit_smdm(X, y)
    fast, slow = (rs.robust_bootstrap(fit, refit=r, n_resamples=300, rng=0) for r in (False, True))
    assert_allclose(fast.stderr, slow.stderr, 0.1)
    fast, slow = (rs.cross_validate(fit, trim=0.15, refit=r, rng=0) for r in (False, True))
    assert fast.estimate == pytest.approx(slow.estimate, 0.02)


def test_selection():
    X, y = workloads.two_of_five()
    chosen = rs.select_model(X, y, estimator=rs.fit_smdm)
    assert chosen.names == rs.select_model(X, y).names
    assert_allclose(chosen.fit.stderr, rs.fit_smdm(X[:, chosen.indices], y).stderr, 1e-5)


def test_clusters_bring_hc2():
    X, y = workloads.bad_leverage(150, 3)
    assert "cluster hc2" in rs.fit_smdm(X, y, clusters=np.arange(150) % 30).summary()

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, sparse, stats

import robstat as rs
import textbook
import workloads
from estimators import ALL, every_estimator, narrow_intervals

LOSSES = ["biweight", "hampel", "eilers", "welsh", "optimal", "lqq"]


@narrow_intervals
@given(n=st.integers(12, 150), k=st.integers(1, 5), seed=st.integers(0, 10**6))
def test_mm_ends_where_plain_reweighting_does(n, k, seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_t(3, (n, k))
    y = X.sum(axis=1) + rng.standard_t(1.5, n)
    fit, X1 = rs.fit_mm(X, y), textbook.with_intercept(X)
    s = fit.initial
    assert fit.scale == pytest.approx(
        textbook.m_scale(s.residuals, s.loss.c, (n - k - 1) / 2), 1e-9
    )
    plain = textbook.irls(X1, y, s.coef, s.scale, lambda t: textbook.weight(t, fit.loss.c))
    assert_allclose(X1 @ plain, fit.fitted, atol=1e-5 * fit.scale)


@pytest.mark.parametrize("shape", [(100, 3), (900, 6), (7_000, 4), (900, 170)])
def test_s_is_a_minimum_at_every_stage_of_the_search(shape):
    X, y = workloads.bad_leverage(*shape)
    fit, X1 = rs.fit_s(X, y, n_starts=50), textbook.with_intercept(X)
    weights = textbook.weight(fit.residuals / fit.scale, fit.loss.c)
    assert_allclose(textbook.wls(X1, y, weights), fit.coef, atol=1e-6)
    assert fit.scale < textbook.m_scale(y - X.sum(axis=1), fit.loss.c, fit.df_resid / 2)


@pytest.mark.parametrize("loss", LOSSES)
def test_every_bounded_loss_gives_a_robust_solution(loss):
    X, y = workloads.bad_leverage(300, 3, fraction=0.25)
    fit = rs.fit_mm(X, y, loss=loss)
    assert_allclose(fit.coef[1:], 1, atol=0.3)
    for stage in (fit, fit.initial):
        assert_allclose(stage.loss.psi(stage.residuals / fit.scale) @ X, 0, atol=1e-5)
    s = fit.initial
    assert s.loss.rho(s.residuals / s.scale).sum() / s.loss.rho(np.inf) == pytest.approx(148)


def test_tau_minimises_its_scale():
    X, y = rs.datasets.load_xy("starsCYG")
    fit, X1, c = (
        rs.fit_tau(X, y),
        textbook.with_intercept(X),
        rs.losses.Biweight.for_breakdown(0.5).c,
    )

    def objective(beta):
        s = textbook.m_scale(y - X1 @ beta, c, 22.5)
        return s**2 * textbook.chi((y - X1 @ beta) / s, 6.08).mean()

    assert fit.objective == pytest.approx(objective(fit.coef), rel=1e-9)
    assert optimize.minimize(objective, fit.coef, method="Nelder-Mead").fun > fit.objective - 1e-10
    assert rs.fit_tau(X, y, efficiency=0.951).loss.c == pytest.approx(6.08, abs=0.01)


def test_masked_clusters():
    fits = [
        rs.fit_mm(*workloads.masked_cluster(*case, seed=seed))
        for case in workloads.MASKED_CASES
        for seed in range(10)
    ]
    assert sum(np.abs(fit.coef[1:] - 1).max() < 0.5 for fit in fits) >= 29


@pytest.mark.parametrize(
    ("estimator", "fraction"),
    [(rs.fit_s, 0.4), (rs.fit_mm, 0.4), (rs.fit_lts, 0.4), (rs.fit_lms, 0.4), (rs.fit_tau, 0.3)],
)
@pytest.mark.parametrize("seed", range(5))
def test_breakdown(estimator, fraction, seed):
    fit = estimator(*workloads.bad_leverage(200, 3, seed, fraction))
    assert_allclose(fit.coef[1:], 1, atol=0.5)


@narrow_intervals
@pytest.mark.parametrize("estimator", [e for e in ALL if e is not rs.fit_lms])
@given(seed=st.integers(0, 10**6))
def test_equivariance(estimator, seed):
    rng = np.random.default_rng(seed)
    X, y = workloads.bad_leverage(25, 2, seed)
    mixing = stats.ortho_group.rvs(2, random_state=rng) * rng.uniform(0.1, 10, 2)
    shift, factor = rng.normal(0, 10, 2), rng.choice([-1, 1]) * 10 ** rng.uniform(-3, 3)
    fit = estimator(X, y)
    moved = estimator(X @ mixing + shift, factor * (y + X @ rng.normal(0, 100, 2) + 7))
    assert_allclose(moved.residuals / factor, fit.residuals, atol=1e-5 * fit.scale)
    assert moved.scale / abs(factor) == pytest.approx(fit.scale, rel=1e-6)


@given(seed=st.integers(0, 10**6))
def test_lms_equivariance(seed):
    X, y = workloads.bad_leverage(15, 1, seed)
    fit, moved = rs.fit_lms(X, y), rs.fit_lms(3 - 2 * X, -5 * (y + 40 * X[:, 0]))
    assert moved.objective / 25 == pytest.approx(fit.objective, rel=1e-6)


@pytest.mark.parametrize("estimator", [rs.fit_mm, rs.fit_s, rs.fit_lts])
def test_a_huge_signal_does_not_hide_the_outliers(estimator):
    X, y = workloads.masked_cluster(80, 2, 0.3)
    assert_allclose(estimator(X, y + 1e9 * X[:, 0]).residuals, estimator(X, y).residuals, atol=1e-4)


@pytest.mark.parametrize("n", [301, 3000])
def test_lad_is_the_optimum_of_the_whole_program(n):
    rng = np.random.default_rng(n)
    X = rng.standard_t(2, (n, 3))
    y = X.sum(axis=1) + rng.exponential(size=n) * (1 + np.abs(X[:, 0]))
    A = sparse.hstack([textbook.with_intercept(X), sparse.eye(n), -sparse.eye(n)])
    bounds = [(None, None)] * 4 + [(0, None)] * 2 * n
    whole = optimize.linprog(np.r_[np.zeros(4), np.ones(2 * n)], A_eq=A, b_eq=y, bounds=bounds)
    assert rs.fit_lad(X, y).objective == pytest.approx(whole.fun, rel=1e-9)
    assert rs.fit_m(X, y, loss="absolute").objective == pytest.approx(whole.fun, rel=1e-9)


def test_lts_scales_and_reweighting():
    X, y = workloads.bad_leverage(100, 2)
    fit, X1 = rs.fit_lts(X, y, h=75), textbook.with_intercept(X)

    def truncated(q):
        return 1 - 2 * q * stats.norm.pdf(q) / (2 * stats.norm.cdf(q) - 1)

    raw = np.sqrt(fit.objective / 75 / truncated(stats.norm.ppf(0.875)))
    kept = np.abs(fit.initial.residuals) <= 2.5 * raw
    plain = rs.fit_ls(X[kept], y[kept])
    assert fit.initial.scale == pytest.approx(raw)
    assert_allclose(fit.coef, textbook.wls(X1, y, kept * 1.0))
    assert_allclose(fit.stderr, plain.stderr / np.sqrt(truncated(2.5)))
    assert rs.fit_lts(X, y, h=100).objective == pytest.approx(rs.fit_ls(X, y).objective)
    lms = rs.fit_lms(X, y)
    assert lms.initial.scale == pytest.approx(1.4826 * (1 + 5 / 97) * np.sqrt(lms.objective))


def test_m_starts_and_scales():
    X, y = rs.datasets.load_xy("starsCYG")
    X1, loss = textbook.with_intercept(X), rs.losses.Biweight(1.0)
    for start in ("ls", [-10, 3.4]):
        beta = rs.fit_ls(X, y).coef if start == "ls" else np.array(start)
        plain = textbook.irls(X1, y, beta, 1.0, lambda t: textbook.weight(t, 1.0))
        assert_allclose(rs.fit_m(X, y, loss=loss, scale=1.0, start=start).coef, plain, rtol=1e-6)
    assert rs.fit_m(X, y).coef[1] < 0 < rs.fit_m(X, y, loss="biweight", efficiency=0.8).coef[1]


@every_estimator
def test_weights_are_frequencies(estimator):
    X, y = workloads.bad_leverage(31, 2, seed=3)
    counts = np.resize([1, 0, 2, 1, 3], 31)
    weighted = estimator(X, y, weights=counts)
    repeated = estimator(X.repeat(counts, axis=0), y.repeat(counts))
    for name in ("coef", "stderr", "scale", "objective", "r2", "r2_adjusted", "df_resid"):
        assert_allclose(getattr(weighted, name), getattr(repeated, name), rtol=1e-6, err_msg=name)
    assert list(weighted.rows) == list(np.flatnonzero(counts))


def test_a_few_heavy_rows_outweigh_many_light_ones():
    X, y = workloads.bad_leverage(6000, 3, fraction=0.8)
    fit = rs.fit_mm(X, y, weights=np.where(y < -40, 0.05, 1.5))
    assert_allclose(fit.coef[1:], 1, atol=0.15)


@every_estimator
def test_without_an_intercept_a_column_of_ones_is_one(estimator):
    X, y = rs.datasets.load_xy("telef")
    own = estimator(textbook.with_intercept(X), y, intercept=False)
    assert own.objective == pytest.approx(estimator(X, y).objective, rel=1e-7)


def test_a_scale_that_swings_between_two_values_is_settled():
    X, y = rs.datasets.load_xy("stackloss")
    fit = rs.fit_m(X, y, loss="biweight")
    assert fit.scale == pytest.approx(np.median(np.abs(fit.residuals)) / 0.6745, rel=1e-5)
    psi = fit.loss.psi(fit.residuals / fit.scale)
    assert_allclose(psi @ textbook.with_intercept(X), 0, atol=1e-3)

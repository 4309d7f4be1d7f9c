"""The estimators of scatter, against R, plain NumPy and their own identities."""

import json
import pickle
import re
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import combinations
from multiprocessing import get_context

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import robstat as rs
from recorded import MODELS
from robstat.multivariate._outlier_test import first_cutoff, mcd_freedom
from workloads import shifted_cloud

CASES = MODELS["cases"]
AFFINE = [rs.scatter_mcd, rs.scatter_s, rs.scatter_mm]
ALL = [*AFFINE, rs.scatter_ogk]


def recorded(method):
    cases = [case for case in CASES if case["method"] == method]
    return pytest.mark.parametrize("case", cases, ids=lambda case: case["data"])


def columns_of(case):
    return rs.datasets.load(case["data"].removesuffix(".csv"))[case["columns"]]


def mahalanobis(X, center, cov):
    return np.sqrt(np.sum((X - center) @ np.linalg.inv(cov) * (X - center), axis=1))


def assert_same_scatter(fit, center, cov, tolerance):
    sizes = np.sqrt(np.diag(cov))
    assert_allclose((fit.center - center) / sizes, 0, atol=tolerance)
    assert_allclose((fit.cov - cov) / sizes / sizes[:, None], 0, atol=tolerance)


@recorded("covMcd")
def test_mcd_equals_covmcd(case):
    X = columns_of(case)
    # R's own default finds milk's best subset with 7% of seeds.
    starts = 500 if case["share_of_seeds_at_best"] > 0.5 else 20_000
    fit = rs.scatter_mcd(X, h=case["h"], n_starts=starts)
    assert fit.objective == pytest.approx(case["raw_logdet"], abs=1e-9)
    assert_array_equal(np.flatnonzero(fit.initial.robustness_weights), case["subset"])
    assert_same_scatter(fit.initial, case["raw_center"], np.array(case["raw_cov"]), 1e-8)
    assert_same_scatter(fit, case["center"], np.array(case["cov"]), 1e-8)
    assert fit.robustness_weights.sum() == case["n_kept"]
    far = fit.distances**2 > stats.chi2.ppf(0.975, X.shape[1])
    assert_array_equal(np.flatnonzero(far), case["outliers"])
    assert rs.scatter_mcd(X, h=float(case["alpha"])).initial.robustness_weights.sum() == case["h"]


@recorded("CovSest")
def test_s_equals_covsest(case):
    fit = rs.scatter_s(columns_of(case))
    assert fit.objective == pytest.approx(case["logdet"], abs=1e-6)
    # R stops 5e-5 short of the solution on milk, so the equations themselves are checked too.
    assert_same_scatter(fit, case["center"], np.array(case["cov"]), 1e-4)
    X, weights = columns_of(case).to_numpy(), fit.robustness_weights
    shape = np.cov(X.T, aweights=weights)
    shape *= np.exp((fit.objective - np.linalg.slogdet(shape)[1]) / X.shape[1])
    assert_same_scatter(fit, np.average(X, 0, weights), shape, 1e-6)
    assert_allclose(
        fit.robustness_weights, rs.losses.Biweight(case["c"]).weight(fit.distances), atol=1e-7
    )


@recorded("CovMMest")
def test_mm_equals_covmmest(case):
    fit = rs.scatter_mm(
        columns_of(case), efficiency_of="shape" if case["eff_shape"] else "location"
    )
    assert_same_scatter(fit, case["center"], np.array(case["cov"]), 1e-5)
    assert fit.initial.method == "S"


def test_mm_is_s_where_that_is_efficient_enough():
    fit = rs.scatter_mm(shifted_cloud(200, 16))
    assert_same_scatter(fit, fit.initial.center, fit.initial.cov, 1e-6)


@pytest.mark.parametrize(("n", "p"), [(12, 1), (13, 2), (15, 3)])
def test_mcd_finds_the_best_of_all_subsets(n, p):
    X = np.random.default_rng(n).standard_t(2, (n, p))
    subsets = combinations(range(n), (n + p + 1) // 2)
    best = min(np.linalg.slogdet(np.atleast_2d(np.cov(X[list(rows)].T)))[1] for rows in subsets)
    assert rs.scatter_mcd(X).objective == pytest.approx(best)


def test_mcd_of_every_row_is_the_classical_fit():
    X = shifted_cloud(40, 3)
    assert_same_scatter(rs.scatter_mcd(X, h=40).initial, X.mean(axis=0), np.cov(X.T), 1e-12)


def test_ogk_follows_its_definition():
    X = Z = shifted_cloud(60, 3) @ [[1, 1, 0], [0, 1, 5], [0, 0, 1]]

    def location(x):
        u = (x - np.median(x)) / stats.median_abs_deviation(x)
        return np.average(x, weights=np.maximum(1 - (u / 4.5) ** 2, 0) ** 2)

    for _ in range(2):
        Z = Z / rs.tau_scale(Z)
        U = [[(rs.tau_scale(a + b) ** 2 - rs.tau_scale(a - b) ** 2) / 4 for a in Z.T] for b in Z.T]
        Z = Z @ np.linalg.eigh(U)[1]
    squares = np.square((Z - [*map(location, Z.T)]) / rs.tau_scale(Z)).sum(axis=1)
    q = stats.chi2.ppf(0.9, 3)
    kept = X[squares <= q * np.median(squares) / stats.chi2.ppf(0.5, 3)]
    fit = rs.scatter_ogk(X)
    assert_same_scatter(
        fit, kept.mean(0), np.cov(kept.T, ddof=0) * 0.9 / stats.chi2.cdf(q, 5), 1e-9
    )
    assert_allclose(rs.diagnose(rs.fit_ls(X, np.arange(60))).distances, fit.distances)


@pytest.mark.parametrize("estimator", AFFINE)
@pytest.mark.parametrize("thinness", [1, 1e-7])
def test_affine_equivariance(estimator, thinness):
    X, rng = rs.datasets.load("bushfire").to_numpy(float), np.random.default_rng(0)
    A = np.diag([1, 1, 1, 1, thinness]) @ rng.normal(size=(5, 5))
    fit, moved = estimator(X), estimator(X @ A + 100)
    assert_allclose(moved.distances, fit.distances, rtol=1e-5)
    assert_allclose(moved.pvalues, fit.pvalues, atol=1e-5)
    assert_same_scatter(moved, fit.center @ A + 100, A.T @ fit.cov @ A, 1e-5)


@pytest.mark.parametrize("estimator", AFFINE)
def test_a_very_thin_bulk_is_no_exact_fit(estimator):
    X = shifted_cloud(100, 3, fraction=0.2)
    thin = X * [1, 1, 1e-8]
    thin[:20, 2] = 1 + np.arange(20)
    X[:20, 2] = 1e3 * thin[:20, 2]
    fit = estimator(thin @ [[1, 0, 1], [0, 1, 1], [0, 0, 1]])
    assert not fit.exact_fit
    assert_allclose(fit.distances[20:], estimator(X).distances[20:], rtol=1e-4)


@pytest.mark.parametrize("estimator", ALL)
def test_units_and_far_cells(estimator):
    X, units = shifted_cloud(80, 3), np.array([1e-100, 1, 1e100])
    fit, scaled = estimator(X), estimator(X * units)
    assert_allclose(fit.distances, mahalanobis(X, fit.center, fit.cov))
    assert_allclose(scaled.cov / units / units[:, None], fit.cov, atol=1e-6)
    assert_allclose(scaled.correlation, fit.correlation, atol=1e-6)
    X[0, 1] = 1e300
    far = estimator(X)
    assert_allclose(far.center, fit.center, atol=0.05)
    assert far.pvalues[0] == far.global_pvalue == 0
    assert_allclose(far.distance(X), far.distances)


@pytest.mark.parametrize("estimator", ALL)
@pytest.mark.parametrize("n", [700, 30_000])
def test_consistency_beside_outliers(estimator, n):
    fit = estimator(shifted_cloud(n, 4, fraction=0.02))
    assert_same_scatter(fit, np.zeros(4), np.eye(4), 0.04 + 6 / np.sqrt(n))
    assert set(fit.outliers) >= set(range(n // 50))


@pytest.mark.parametrize("estimator", AFFINE)
def test_a_large_cluster_among_many_columns(estimator):
    fit = estimator(
        shifted_cloud(1_000, 30, fraction=0.3) * np.repeat([1, 2], [700, 300])[::-1, None]
    )
    assert not fit.robustness_weights[:300].any()


def cerioli_pvalues(X, kept):
    w, p = kept.sum(), X.shape[1]
    factor = 0.975 / stats.chi2.cdf(stats.chi2.ppf(0.975, p), p + 2)
    squares = mahalanobis(X, X[kept].mean(axis=0), factor * np.cov(X[kept].T)) ** 2
    inside = stats.beta.sf(squares * w / (w - 1) ** 2, p / 2, (w - p - 1) / 2)
    outside = stats.f.sf(squares * w * (w - p) / ((w * w - 1) * p), p, w - p)
    return np.where(kept, inside, outside)


def test_pvalues_follow_cerioli():
    X = shifted_cloud(50, 5)
    fit = rs.scatter_mcd(X)
    kept = fit.initial.distances**2 <= 32.722  # The published bound for this size.
    assert_allclose(fit.pvalues, cerioli_pvalues(X, kept))
    assert_array_equal(fit.outliers, np.flatnonzero(fit.pvalues < 0.025))
    assert fit.global_pvalue == pytest.approx(1 - (1 - fit.pvalues.min()) ** 50, rel=1e-4)


def test_with_few_rows_the_unflagged_are_taken_back():
    taken_back = 0
    for X in np.random.default_rng(0).standard_normal((10, 50, 10)):
        fit = rs.scatter_mcd(X)
        kept = fit.initial.distances**2 <= first_cutoff(10, mcd_freedom(50, 10, 30))
        unflagged = cerioli_pvalues(X, kept) > 0.025
        assert_allclose(fit.pvalues, cerioli_pvalues(X, kept | unflagged))
        taken_back += np.count_nonzero(unflagged & ~kept)
    assert taken_back > 0


@pytest.mark.parametrize("p", [5, 10])
@pytest.mark.parametrize("estimator", ALL)
def test_few_clean_rows_are_flagged(estimator, p):
    samples = np.random.default_rng(0).standard_normal((100, 50, p))
    assert 0.01 < np.mean([estimator(X).pvalues < 0.025 for X in samples]) < 0.045


@pytest.mark.parametrize("estimator", ALL)
def test_weights_are_frequencies(estimator):
    X = rs.datasets.load("bushfire").to_numpy(float)
    weights = np.arange(38) % 3
    fit, repeated = estimator(X, weights=weights), estimator(X.repeat(weights, axis=0))
    assert_same_scatter(fit, repeated.center, repeated.cov, 1e-5)
    assert_allclose(fit.pvalues.repeat(weights[weights > 0]), repeated.pvalues, atol=1e-5)


@pytest.mark.parametrize("estimator", ALL)
def test_frames(estimator):
    X = shifted_cloud(60, 3).astype(np.float32).astype(float)
    frame = pd.DataFrame(X, [f"r{k}" for k in range(60)], ["a", "<b>", "center"])
    frame.iloc[2, 1] = np.nan
    with pytest.raises(ValueError, match=r"'<b>'.*row 2"):
        estimator(frame)
    fit = estimator(frame, nan_policy="omit")
    assert (fit.names, fit.n_obs) == (("a", "<b>", "center"), 59)
    assert list(fit.outlier_labels[:5]) == ["r0", "r1", "r3", "r4", "r5"]
    complete = frame.dropna()
    assert_allclose(fit.distance(complete[["center", "a", "<b>"]]), fit.distances)
    assert_allclose(fit.distance(complete.iloc[3]), fit.distances[3])
    for same in (pl.DataFrame(complete.to_dict("list")), complete.to_numpy(np.float32).tolist()):
        assert_allclose(estimator(same).cov, fit.cov)
    assert "r0, r1, r3" in fit.summary()
    assert "&lt;b&gt;" in fit._repr_html_()
    assert_array_equal(fit.to_frame()["center"], fit.center)
    assert_array_equal(pickle.loads(pickle.dumps(fit)).pvalues, fit.pvalues)
    assert not fit.cov.flags.writeable
    assert not fit.pvalues.flags.writeable


@pytest.mark.parametrize("estimator", AFFINE)
def test_workers_change_nothing(estimator):
    X = shifted_cloud(4_000, 12)
    assert_array_equal(estimator(X, workers=2).cov, estimator(X).cov)


def test_the_search_runs_on_processes():
    X = shifted_cloud(2_000, 12)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert_array_equal(rs.scatter_mcd(X, workers=pool).cov, rs.scatter_mcd(X).cov)


@pytest.mark.parametrize("estimator", ALL)
def test_rows_on_a_plane(estimator):
    X = shifted_cloud(100, 3, fraction=0)
    X[20:, 2] = 2 * X[20:, 0] - 4 * X[20:, 1] + 8
    X[:20, 2] += 100
    with pytest.warns(rs.ExactFitWarning, match="80 of the 100 rows columns 'x0', 'x1', 'x2'"):
        fit = estimator(X)
    assert fit.exact_fit
    assert fit.objective == -np.inf
    assert_allclose(fit.hyperplane, [-0.5, 1, 0.25, 2])
    assert_same_scatter(fit, X[20:].mean(axis=0), np.cov(X[20:].T), 1e-10)
    assert np.isinf(fit.distances[:20]).all()
    assert_allclose(fit.distances[20:], mahalanobis(X[20:, :2], fit.center[:2], fit.cov[:2, :2]))
    assert_array_equal(fit.distance(X), fit.distances)
    assert set(fit.outliers) >= set(range(20))


@pytest.mark.parametrize("estimator", AFFINE)
def test_the_cure_for_a_lopsided_dummy_works(estimator):
    X = np.column_stack([shifted_cloud(100, 2, fraction=0), np.arange(100) < 30])
    with pytest.warns(rs.ExactFitWarning, match="70 of the 100 rows column 'x2' is 0") as caught:
        estimator(X)
    option, value = re.search(r"(h|breakdown)=([\d.]*\d)", str(caught[0].message)).groups()
    assert not estimator(X, **{option: json.loads(value)}).exact_fit


@pytest.mark.parametrize("estimator", ALL)
def test_redundant_columns_are_named(estimator):
    frame = pd.DataFrame(shifted_cloud(50, 2), columns=["a", "b"]).eval("copy = a").assign(one=1.0)
    with pytest.warns(rs.ExactFitWarning, match="resists no outlier. Drop 'copy', 'one'"):
        fit = estimator(frame)
    assert_allclose(fit.cov, frame.cov(), atol=1e-12)
    with pytest.warns(rs.ExactFitWarning):
        assert not estimator(np.ones((30, 2))).distances.any()


@pytest.mark.parametrize("estimator", ALL)
def test_few_rows(estimator):
    X = shifted_cloud(12, 4)
    with pytest.raises(ValueError, match=r"5 rows cannot.*4 columns.*pca"):
        estimator(X[:5])
    for n in (6, 12):
        with pytest.warns(rs.RobstatWarning) as caught:
            assert estimator(X[:n]).few_rows
        assert rs.FewRowsWarning in [warning.category for warning in caught]
        for warning in caught:
            assert warning.category is rs.FewRowsWarning or "too few" in str(warning.message)


def test_refusals_and_the_iteration_limit():
    X = shifted_cloud(40, 3)
    for call, message in [
        (partial(rs.scatter_mcd, h=10), "from 22 to 40"),
        (partial(rs.scatter_mcd, h=0.3), "between 0.5 and 1"),
        (partial(rs.scatter_s, breakdown=0.7), "breakdown"),
        (partial(rs.scatter_mm, efficiency=95), "efficiency"),
        (partial(rs.scatter_mm, efficiency_of="size"), "'shape'"),
        (lambda X: rs.scatter_mcd(X[:, :0]), "no columns"),
        (lambda X: rs.scatter_mcd(np.where(X > 6, 1e300, X), h=40), "too large"),
    ]:
        with pytest.raises(ValueError, match=message):
            call(X)
    with pytest.warns(rs.ConvergenceWarning, match="max_iter"):
        assert not rs.scatter_mm(X, max_iter=1).converged


def test_diagnose_takes_a_scatter():
    X, y = rs.datasets.load_xy("wood")
    with pytest.warns(rs.FewRowsWarning):
        fit, mcd = rs.fit_mm(X, y), rs.scatter_mcd(X)
    with pytest.warns(rs.FewRowsWarning):
        by_name, by_function = (rs.diagnose(fit, scatter=s) for s in ("mcd", rs.scatter_mcd))
    for diagnosis in (by_name, by_function, rs.diagnose(fit, scatter=mcd)):
        assert_allclose(diagnosis.distances, mcd.distances)
        assert_array_equal(np.flatnonzero(diagnosis.kind == "bad_leverage"), [3, 5, 7, 18])
    with pytest.raises(ValueError, match="'mcd'"):
        rs.diagnose(fit, scatter="MVE")


def test_with_many_rows_the_subset_is_still_the_rows_nearest_to_its_own_centre(monkeypatch):
    X = shifted_cloud(30_000, 3)
    fit = rs.scatter_mcd(X)
    subset = fit.initial.robustness_weights > 0
    gaps, cov = X - X[subset].mean(axis=0), np.cov(X[subset].T)
    distances = (gaps @ np.linalg.inv(cov) * gaps).sum(axis=1)
    assert subset.sum() == (30_000 + 3 + 1) // 2
    assert distances[subset].max() < distances[~subset].min()
    assert fit.objective == pytest.approx(np.linalg.slogdet(cov)[1])
    monkeypatch.setattr("robstat._engine.search.ellipsoids._MANY_ROWS", np.inf)
    assert fit.objective == pytest.approx(rs.scatter_mcd(X).objective, abs=1e-4)

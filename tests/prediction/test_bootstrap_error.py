import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsClassifier

import robstat as rs
import workloads
from resampling_oracles import (
    ESTIMATORS,
    check_result,
    drawn_counts,
    fast_replicates,
    fit_by,
    linear_data,
    rare_level_data,
    trimmed,
    with_ones,
)

X, Y = linear_data(50, outliers=3)
METHODS = ["simple", "optimism", "oob", ".632", ".632+"]


@pytest.mark.parametrize("estimator", ["mm", "ls"])
def test_equals_the_plain_statement(estimator):
    fit, counts, design = fit_by(estimator, X, Y), drawn_counts(50, 80, 2), with_ones(X)
    coef = fast_replicates(design, Y, fit.coef, fit.scale, fit.loss, counts, fit.initial)
    errors, out = (Y - coef @ design.T) ** 2, counts == 0
    apparent = trimmed(fit.residuals**2, 0.1)
    simple = np.mean([trimmed(e, 0.1) for e in errors])
    own = np.mean(
        [trimmed(e.repeat(c), 0.1) for e, c in zip(errors, counts.astype(int), strict=True)]
    )
    oob = trimmed((errors * out).sum(axis=0) / out.sum(axis=0), 0.1)
    gamma = trimmed((Y[:, None] - fit.fitted)[~np.eye(50, dtype=bool)] ** 2, 0.1)
    excess, blend = min(oob, gamma) - apparent, 0.368 * apparent + 0.632 * oob
    rate = excess / (gamma - apparent)
    plus = blend + excess * 0.368 * 0.632 * rate / (1 - 0.368 * rate)

    def estimate(**options):
        return rs.bootstrap_error(fit, n_resamples=80, trim=0.1, rng=2, **options).estimate

    expected = [simple, apparent + simple - own, oob, blend, plus]
    assert_allclose([estimate(method=method) for method in METHODS], expected, rtol=1e-6)
    unpooled = np.mean([trimmed(e[o], 0.1) for e, o in zip(errors, out, strict=True)])
    assert_allclose(estimate(method="oob", pool=False), unpooled, rtol=1e-6)


def test_nearest_neighbour_on_random_labels():
    rng = np.random.default_rng(0)
    data = KNeighborsClassifier(1), rng.standard_normal((1000, 2)), rng.integers(2, size=1000)
    plain, plus = (
        rs.bootstrap_error(*data, method=method, error="zero_one", n_resamples=30, rng=0)
        for method in (".632", ".632+")
    )
    assert plain.apparent == 0
    assert_allclose([plain.estimate, plus.estimate], [0.316, 0.49], atol=0.03)
    check_result(plus)


@pytest.mark.parametrize("case", [2, 3, 4])
def test_robust_632_on_the_contaminated_simulation(case):
    def estimate(seed):
        X, y = workloads.latent_factors(case, seed)
        return rs.bootstrap_error(rs.fit_mm(X[:, :15], y), trim=0.1, rng=seed).estimate

    assert 25 < np.mean([estimate(seed) for seed in range(20)]) < 40


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_every_estimator_is_fast_or_refitted(estimator):
    fit = fit_by(estimator, X, Y)
    result = rs.bootstrap_error(fit, n_resamples=20, trim=0.2, rng=0)
    assert ("refits" in result.method) == (estimator in ("tau", "lad", "lts", "lms"))
    assert result.apparent < result.estimate < 2.5 * result.apparent


@pytest.mark.parametrize("method", METHODS)
def test_weights_are_repeated_rows(method):
    weights = np.arange(50) % 4
    fits = rs.fit_mm(X, Y, weights=weights), rs.fit_mm(X.repeat(weights, 0), Y.repeat(weights))
    # At a lower trim, the rare resample with too many outliers would dominate the optimism.
    options = {"method": method, "n_resamples": 1000, "trim": 0.25, "rng": 0}
    assert_allclose(*[rs.bootstrap_error(fit, **options).estimate for fit in fits], rtol=0.02)


def test_clusters_leave_the_bag_whole():
    labels = np.arange(50).repeat(2)
    twice = rs.fit_ls(X[labels], Y[labels], covariance="sandwich", clusters=labels)
    estimates = [rs.bootstrap_error(fit, rng=0).estimate for fit in (twice, rs.fit_ls(X, Y))]
    assert_allclose(*estimates)


def test_least_squares_equals_refits_even_when_a_level_is_lost():
    X, y = rare_level_data()
    with pytest.warns(rs.ResamplingWarning, match="singular"):
        result = rs.bootstrap_error(rs.fit_ls(X, y), n_resamples=40, rng=0)
    assert result.n_singular == np.sum(drawn_counts(50, 40, 0)[:, :2].sum(axis=1) == 0)
    expected = rs.bootstrap_error(LinearRegression(), X, y, n_resamples=40, rng=0)
    assert_allclose(result.estimate, expected.estimate)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"method": "632"}, "'.632'"), ({"n_resamples": 10**12}, "Lower"), ({"pool": "no"}, "pool")],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rs.bootstrap_error(rs.fit_ls(X, Y), **options)

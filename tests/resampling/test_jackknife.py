import numpy as np
import pytest
from numpy.testing import assert_allclose

import robstat as rs
from resampling_oracles import ESTIMATORS, check_result, fit_by, linear_data, with_ones, wls
from robstat import plans

X = np.random.default_rng(0).exponential(size=30)


def squared_error(x):
    return x.var(ddof=1) / len(x)


def test_german_correlation():
    pair = rs.datasets.load("german")[["Amount", "Duration"]].to_numpy()
    result = rs.jackknife(pair, lambda rows: np.corrcoef(rows.T)[0, 1])
    assert_allclose([result.estimate, result.stderr], [0.6249842, 0.02597192], rtol=2e-7)
    check_result(result)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("factor", [1e-100, 1, 1e100])
def test_identities_of_the_mean_and_the_variance(vectorized, factor):
    x = X * factor
    mean = rs.jackknife(x, np.mean, vectorized=vectorized)
    assert_allclose(mean.pseudovalues, x)
    assert_allclose(mean.stderr**2, squared_error(x))
    variance = rs.jackknife(x, np.var, vectorized=vectorized)
    assert_allclose(variance.estimate - variance.bias, x.var(ddof=1))


def test_independent_samples_and_strata_add_their_variances():
    expected = squared_error(X[:10]) + squared_error(X[10:])
    apart = rs.jackknife((X[:10], X[10:]), lambda a, b: a.mean() - b.mean())
    assert_allclose(apart.stderr**2, expected)
    group = np.arange(30) < 10
    together = rs.jackknife(
        (X, group),
        lambda x, g: x[g].mean() - x[~g].mean(),
        paired=True,
        plan=plans.Stratified(group),
    )
    assert_allclose(together.stderr**2, expected)


@pytest.mark.parametrize("plan", [plans.Clusters(np.arange(30) // 3), plans.Blocks(3)])
def test_clusters_and_blocks_leave_whole(plan):
    result = rs.jackknife(X, np.mean, plan=plan)
    assert_allclose(result.pseudovalues, X.reshape(10, 3).mean(axis=1))


def test_groups_partition_the_rows():
    result = rs.jackknife(np.eye(30), lambda rows: rows.sum(axis=0), n_groups=6, rng=0)
    assert_allclose(result.replicates.sum(axis=0), 5)
    assert_allclose(result.replicates.sum(axis=1), 25)


def test_large_samples_are_grouped():
    x = np.random.default_rng(0).standard_normal(50_000)
    result = rs.jackknife(x, np.mean, rng=0)
    assert len(result.replicates) == 500
    assert_allclose(result.stderr**2, squared_error(x), rtol=0.2)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_fit_is_refitted_without_each_row(estimator):
    X, y = linear_data(25)
    result = rs.jackknife(fit_by(estimator, X, y))
    for row in (0, 24):
        expected = fit_by(estimator, np.delete(X, row, 0), np.delete(y, row)).coef
        assert_allclose(result.replicates[row], expected, atol=1e-6)


@pytest.mark.parametrize("estimator", ["ls", "mm"])
def test_weights_are_repeated_rows(estimator):
    (X, y), weights = linear_data(40), np.arange(40) % 3
    weighted = rs.jackknife(fit_by(estimator, X, y, weights=weights))
    repeated = rs.jackknife(fit_by(estimator, X.repeat(weights, 0), y.repeat(weights)))
    assert_allclose(weighted.stderr, repeated.stderr, rtol=1e-4)
    assert_allclose(weighted.bias, repeated.bias, atol=1e-4)


def test_a_fit_with_clusters_loses_one_at_a_time():
    (X, y), labels = linear_data(), np.arange(60) // 2
    result = rs.jackknife(rs.fit_ls(X, y, covariance="sandwich", clusters=labels))
    assert_allclose(result.replicates, [wls(with_ones(X), y, labels != k) for k in range(30)])


def test_a_singular_deletion_is_counted():
    X, y = linear_data(30)
    fit = rs.fit_ls(np.column_stack([X, np.arange(30) == 4]), y)
    with pytest.warns(rs.ResamplingWarning, match="1 of 30"):
        result = rs.jackknife(fit)
    assert result.n_failed == 1
    assert np.isfinite(result.stderr).all()


def test_replicates_that_all_agree_are_doubted():
    with pytest.warns(rs.ResamplingWarning, match="bootstrap"):
        result = rs.jackknife([1, 2, 3, 3, 3, 3, 4, 9], np.median)
    assert result.stderr == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"statistic": None}, "statistic is needed"),
        ({"n_groups": 31}, "from 2 to the 30"),
        ({"n_groups": 1}, "at least 2"),
        ({"plan": plans.Bayesian()}, "no meaning"),
        ({"plan": plans.MOutOfN(5)}, "no meaning"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rs.jackknife(X, **{"statistic": np.mean} | options)


@pytest.mark.parametrize(("n_groups", "tolerance"), [(None, 0.02), (400, 0.1)])
def test_fractional_weights_count_for_their_sum(n_groups, tolerance):
    weights = np.random.default_rng(1).uniform(0.1, 1.2, 600)
    fit = rs.fit_ls(*linear_data(600), weights=weights, covariance="sandwich")
    assert_allclose(rs.jackknife(fit, n_groups=n_groups, rng=0).stderr, fit.stderr, rtol=tolerance)

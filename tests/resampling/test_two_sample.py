import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import robstat as rs
from resampling_oracles import check_result

A, B = np.random.default_rng(0).normal([[0], [0.5]], [[1], [3]], (2, 150))


def test_german_new_cars_cost_less_than_business():
    amounts = rs.datasets.load("german").groupby("Purpose")["Amount"]
    pair = amounts.get_group("NewCar"), amounts.get_group("Business")
    result = rs.bootstrap_test(*pair, alternative="less", n_resamples=40_000, rng=0)
    assert 0.0003 < result.pvalue < 0.002
    check_result(result)


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_is_near_welch_on_normal_data(alternative):
    ours = rs.bootstrap_test(A, B[:100], alternative=alternative, rng=0)
    welch = stats.ttest_ind(A, B[:100], equal_var=False, alternative=alternative)
    assert_allclose(ours.statistic, welch.statistic)
    assert_allclose(ours.pvalue, welch.pvalue, atol=0.02)


def test_own_statistic_and_the_smallest_p_value():
    result = rs.bootstrap_test(A + 9, B, statistic=lambda x, y: x.mean() - y.mean(), n_resamples=99)
    assert_allclose(result.statistic, A.mean() + 9 - B.mean())
    assert result.pvalue == 0.01


@pytest.mark.parametrize(("factor", "shift"), [(1e-200, 0), (1e200, 0), (1e4, 1.7e12)])
def test_units_do_not_matter(factor, shift):
    moved = rs.bootstrap_test(A * factor + shift, B * factor + shift, n_resamples=999, rng=0)
    assert moved.pvalue == rs.bootstrap_test(A, B, n_resamples=999, rng=0).pvalue


@pytest.mark.parametrize(
    ("x", "y", "options", "message"),
    [
        ([1, np.nan, 2], B, {}, "x has a missing value .* row 1"),
        (A, [1], {}, "at least 2 rows"),
        ([1, 1], [2, 2], {}, "constant"),
        (A, B, {"alternative": "lower"}, "'less'"),
        (A, B, {"statistic": lambda x, y: 1 if len(set(x)) == 150 else np.nan}, "Every resample"),
    ],
)
def test_bad_input(x, y, options, message):
    with pytest.raises(ValueError, match=message):
        rs.bootstrap_test(x, y, n_resamples=20, **options)

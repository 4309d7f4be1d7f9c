from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import robstat as rs
import textbook
from recorded import RECORDED, REFERENCE

SCALES = [rs.mad, rs.m_scale, rs.tau_scale, rs.qn, rs.sn]
ALL = [*SCALES, rs.m_location, partial(rs.upper_trimmed_mean, trim=0.2)]
COPPER = rs.datasets.load_xy("copper")[1]


@pytest.mark.parametrize("case", REFERENCE["univariate"], ids=lambda case: case["data"])
def test_values_are_those_of_r(case):
    x = rs.datasets.load(case["data"])[case["column"]]
    ours = [rs.mad(x), rs.qn(x), rs.sn(x), rs.tau_scale(x), rs.m_location(x)]
    assert_allclose(ours, [case[k] for k in ("mad", "qn", "sn", "tau", "huber_location")], 1e-4)


@pytest.mark.parametrize("scale", [rs.qn, rs.sn])
def test_small_sample_factors_are_those_of_r(scale):
    ours = [scale(COPPER[:n], small_sample=True) for n in range(2, 25)]
    assert_allclose(ours, RECORDED[scale.__name__], rtol=1e-6)


def test_copper_figures():
    assert rs.mad(COPPER) == pytest.approx(0.53, abs=0.005)
    assert rs.m_location(COPPER, loss=rs.losses.Huber(1.37)) == pytest.approx(3.21, abs=0.01)
    fit = rs.fit_mm(np.empty((24, 0)), COPPER)
    assert_allclose([fit.coef[0], fit.scale], [3.158983, 0.65787], rtol=1e-5)
    c = rs.losses.Biweight.for_breakdown(0.5).c
    assert rs.m_scale(COPPER) == pytest.approx(textbook.m_scale(COPPER - 3.385, c, 11.5), 1e-10)


@given(n=st.integers(2, 90), digits=st.integers(0, 9), power=st.integers(1, 9), seed=st.integers(0))
def test_qn_and_sn_equal_brute_force(n, digits, power, seed):
    x = np.random.default_rng(seed).standard_normal(n).round(digits) ** power
    gaps, h = np.abs(x[:, None] - x), n // 2 + 1
    assert rs.qn(x) == 2.21914 * np.sort(gaps[np.triu_indices(n, 1)])[h * (h - 1) // 2 - 1]
    assert rs.sn(x) == 1.1926 * np.sort(np.sort(gaps)[:, n // 2])[(n - 1) // 2]


@pytest.mark.parametrize("n", [46_341, 1_000_000])
@pytest.mark.parametrize("scale", SCALES)
def test_consistent_at_the_normal_without_overflow(scale, n):
    assert scale(np.random.default_rng(0).standard_normal(n)) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("function", ALL)
def test_units_outliers_axes_and_missing_values(function):
    for unit in (1e-100, 1e100):
        assert function(COPPER * unit) / unit == pytest.approx(function(COPPER), rel=1e-9)
    assert function([*COPPER, 1e300]) == pytest.approx(function([*COPPER, 1e3]), rel=1e-9)

    table = np.column_stack([COPPER, 2 * COPPER])
    expected = function(COPPER) * np.array([1, 2])
    assert_allclose(function(table), expected)
    assert_allclose(function(table.T, axis=-1), expected)
    assert function(table, axis=None) == function(table.ravel())

    holed = pd.DataFrame({"a": [None, *COPPER], "b": [*2 * COPPER, None]}, dtype="Float64")
    assert_allclose(function(holed, nan_policy="omit"), expected)
    with pytest.raises(ValueError, match=r"'a'.*row 0"):
        function(holed)
    for bad, message in [([], "empty"), ([1, np.inf], "infinity"), (["1,5", "2"], "'1,5'")]:
        with pytest.raises(ValueError, match=message):
            function(bad)


def test_mostly_equal_values():
    x = [3, 3, 3, 3, 1, 7, 50]
    assert [scale(x) for scale in SCALES] == [0] * 5
    assert [scale([4]) for scale in SCALES] == [0] * 5
    assert rs.m_location(x) == 3


@pytest.mark.parametrize("scale", [None, 0.01])
@pytest.mark.parametrize("loss", [rs.losses.Huber(), rs.losses.Biweight(), rs.losses.Eilers()])
def test_m_location_finds_a_root(loss, scale):
    x = np.array([28.8, 40.2, 46.5, 46.6, 150.4])
    location = rs.m_location(x, loss=loss, scale=scale)
    assert loss.psi((x - location) / (scale or rs.mad(x))).sum() == pytest.approx(0, abs=1e-8)


def test_trimming_is_not_robbed_by_rounding():
    assert 90 * (1 - 0.3) < 63
    assert rs.upper_trimmed_mean(np.arange(90), trim=0.3) == np.arange(63).mean()
    assert_allclose(rs.upper_trimmed_mean(np.arange(10), trim=[0, 0.25]), [4.5, 3])
    with pytest.raises(ValueError, match="trim must be"):
        rs.upper_trimmed_mean([1, 2], trim=1)

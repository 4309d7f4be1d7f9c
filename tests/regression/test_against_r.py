import numpy as np
import pytest
from numpy.testing import assert_allclose

import robstat as rs
from estimators import narrow_intervals
from recorded import RECORDED, REFERENCE

each_data_set = pytest.mark.parametrize(
    ("name", "r"), REFERENCE["regression"].items(), ids=lambda v: v if isinstance(v, str) else ""
)


@narrow_intervals
@each_data_set
def test_mm_is_lmrob(name, r):
    X, y = rs.datasets.load_xy(name)
    fit, r = rs.fit_mm(X, y), r["mm"]
    assert np.abs((fit.coef - r["coef"]) / r["stderr"]).max() < 1e-3
    assert np.abs((fit.initial.coef - r["s_coef"]) / r["stderr"]).max() < 1e-3
    assert_allclose(fit.scale, r["scale"], rtol=1e-4)
    assert_allclose(fit.stderr, r["stderr"], rtol=1e-3)
    assert_allclose([fit.r2, fit.r2_adjusted], [r["r2"], r["r2_adjusted"]], atol=1e-5)
    intervals = fit.predict_interval(X[:2])
    assert_allclose(intervals, r["prediction_interval_rows_0_1"], atol=1e-4 * fit.scale)


@narrow_intervals
@each_data_set
def test_huber_and_lad(name, r):
    X, y = rs.datasets.load_xy(name)
    huber = rs.fit_m(X, y)
    assert_allclose([*huber.coef, huber.scale], [*r["huber"]["coef"], r["huber"]["scale"]], 1e-3)
    lad = rs.fit_lad(X, y)
    assert_allclose([lad.objective, np.abs(y - lad.predict(X)).sum()], r["lad"]["objective"], 1e-8)


@each_data_set
def test_lts_objective(name, r):
    X, y = rs.datasets.load_xy(name)
    fits = [rs.fit_lts(X, y, rng=seed) for seed in range(9)]
    assert np.median([fit.objective for fit in fits]) < 1.01 * r["lts"]["objective"]
    squares = np.sort((y - fits[0].initial.predict(X)) ** 2)
    assert fits[0].objective == pytest.approx(squares[: r["lts"]["h"]].sum(), rel=1e-9)


@pytest.mark.parametrize("name", ["stackloss", "wood", "starsCYG", "coleman"])
def test_lms_is_as_low_as_every_subset_in_mass(name):
    X, y = rs.datasets.load_xy(name)
    fit, h = rs.fit_lms(X, y), (len(y) + X.shape[1] + 2) // 2
    assert fit.objective == pytest.approx(np.sort((y - fit.initial.predict(X)) ** 2)[h - 1], 1e-9)
    assert fit.objective <= RECORDED[f"lms {name}"][0] * (1 + 1e-9)


@narrow_intervals
@pytest.mark.parametrize("loss", ["hampel", "welsh", "optimal", "lqq"])
def test_mm_with_other_losses_is_lmrob(loss):
    fit = rs.fit_mm(*rs.datasets.load_xy("coleman"), loss=loss)
    scale, coef, stderr = np.split(RECORDED[f"coleman {loss}"], [1, 7])
    # R's constants for these losses are good to 5e-4.
    assert_allclose(fit.scale, scale, rtol=5e-4)
    assert np.abs((fit.coef - coef) / stderr).max() < 5e-3
    assert_allclose(fit.stderr, stderr, rtol=5e-3)


def test_lad_covariance_is_that_of_quantreg():
    fit = rs.fit_lad(*rs.datasets.load_xy("pulpfiber"))
    assert_allclose(fit.stderr, RECORDED["lad stderr"], rtol=1e-5)


def test_nested_tests_are_those_of_anova():
    X, y = rs.datasets.load_xy("stackloss")
    small, large = rs.fit_mm(X[:, 0], y), rs.fit_mm(X, y)
    with pytest.warns(rs.FewRowsWarning, match="rejects a true model.*method='f'") as caught:
        tests = [rs.compare_nested(small, large, method=name) for name in ("wald", "deviance")]
    assert len(caught) == 2
    assert_allclose([test.statistic for test in tests], RECORDED["nested"], rtol=1e-3)
    assert tests[0].pvalue == pytest.approx(np.exp(-tests[0].statistic / 2))

from inspect import signature

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import robstat as rs
from resampling_oracles import (
    drawn_counts,
    exact_line,
    fast_replicates,
    fit_by,
    linear_data,
    with_ones,
    wls,
)
from robstat import criteria

X, Y = linear_data(80, 3, outliers=6)
SMALL = with_ones(X[:, :2])
OPTIONS = {name: signature(getattr(criteria, name)).parameters for name in criteria.__all__}
AGAINST_FULL = [name for name in criteria.__all__ if "full" in OPTIONS[name]]
ROBUST = [name for name in criteria.__all__ if not criteria.CRITERIA[name].classical]

# How a criterion follows the unit of y. One that is in neither list must not depend on it.
IN_SQUARED_UNITS = ["fpe", "pse", "pe", "ppe", "rpe", "prpe"]
DEVIANCES = ["aic", "bic"]


def value(name, X, y, **options):
    estimator = "mm" if name in ROBUST else "ls"
    full = {"full": fit_by(estimator, X, y, **options)} if name in AGAINST_FULL else {}
    return getattr(criteria, name)(fit_by(estimator, X[:, :2], y, **options), **full)


def at_scale(fit, scale):
    coef = fit.coef
    for _ in range(300):
        coef = wls(SMALL, Y, fit.loss.weight((Y - SMALL @ coef) / scale))
    return coef, (Y - SMALL @ coef) / scale


@pytest.mark.parametrize(
    ("names", "classical", "larger_is_better"),
    [
        (["fpe", "pse", "cp", "aic", "bic", "pe", "ppe"], True, False),
        (["adjusted_r2"], True, True),
        (["rfpe", "rpe", "prpe", "cv", ".632"], False, False),
        (["robust_adjusted_r2"], False, True),
    ],
)
def test_the_flags_that_other_tests_read_from_the_table(names, classical, larger_is_better):
    for name in names:
        entry = criteria.CRITERIA[name]
        assert (entry.classical, entry.larger_is_better) == (classical, larger_is_better), name


def test_classical_formulas():
    rss = np.linalg.lstsq(SMALL, Y)[1][0]
    variance = np.linalg.lstsq(with_ones(X), Y)[1][0] / 76
    deviance = (
        -2 * stats.norm.logpdf(Y, SMALL @ wls(SMALL, Y, np.ones(80)), np.sqrt(rss / 80)).sum()
    )
    expected = {
        "fpe": 83 / 77 * rss / 80,
        "pse": (rss + 6 * variance) / 80,
        "cp": rss / variance - 80 + 6,
        "aic": deviance + 6,
        "bic": deviance + 3 * np.log(80),
        "adjusted_r2": 1 - rss / 77 / Y.var(ddof=1),
    }
    assert_allclose([value(name, X, Y) for name in expected], list(expected.values()))
    assert_allclose(criteria.cp(rs.fit_ls(X, Y)), 4)


@pytest.mark.parametrize("own_scale", [False, True])
def test_rfpe(own_scale):
    fit = rs.fit_mm(X[:, :2], Y)
    full = None if own_scale else rs.fit_mm(X, Y)
    t, loss = at_scale(fit, (full or fit).scale)[1], fit.loss
    expected = loss.rho(t).sum() + 3 * np.sum(loss.psi(t) ** 2) / loss.dpsi(t).sum()
    assert_allclose(criteria.rfpe(fit, full=full), expected, rtol=1e-6)


@pytest.mark.parametrize("m", [None, 5, 40])
@pytest.mark.parametrize(
    ("estimator", "plain", "penalized"),
    [("mm", criteria.rpe, criteria.prpe), ("ls", criteria.pe, criteria.ppe)],
)
def test_resampled_criteria(estimator, plain, penalized, m):
    fit, full = fit_by(estimator, X[:, :2], Y), fit_by(estimator, X, Y)
    (coef, t), scale, rho = at_scale(fit, full.scale), full.scale, fit.loss.rho
    counts = drawn_counts(80, 200, 0, rs.plans.MOutOfN(m or 19))
    replicates = fast_replicates(SMALL, Y, coef, scale, fit.loss, counts)
    expected = scale**2 * np.mean(2 * rho((Y - replicates @ SMALL.T) / scale))
    assert_allclose(plain(fit, full=full, m=m), expected, rtol=1e-5)
    for penalty, f in [(None, np.log(80)), (2, 2), (np.sqrt, np.sqrt(80))]:
        extra = scale**2 / 80 * (2 * rho(t).sum() + 3 * f)
        assert_allclose(
            penalized(fit, full=full, m=m, penalty=penalty), expected + extra, rtol=1e-5
        )


def test_robust_adjusted_r2():
    def scale(s):
        top = s.loss.rho(1e9)
        return optimize.brentq(lambda v: s.loss.rho(s.residuals / v).mean() / top - 0.5, 0.1, 50)

    expected = 1 - 79 / 76 * (scale(rs.fit_s(X, Y)) / scale(rs.fit_s(None, Y))) ** 2
    for estimator in ("mm", "s", "lts"):
        assert_allclose(criteria.robust_adjusted_r2(fit_by(estimator, X, Y)), expected, rtol=1e-6)


@pytest.mark.parametrize("name", criteria.__all__)
def test_weights_are_repeated_rows(name):
    weights = np.arange(80) % 4
    repeated = value(name, X.repeat(weights, 0), Y.repeat(weights))
    tolerance = 0.03 if "rng" in OPTIONS[name] else 1e-6  # Their draws differ.
    assert_allclose(value(name, X, Y, weights=weights), repeated, rtol=tolerance)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
@pytest.mark.parametrize("name", criteria.__all__)
def test_scaling(name, unit):
    expected = value(name, X, Y)
    if name in DEVIANCES:
        expected += 160 * np.log(unit)
    elif name in IN_SQUARED_UNITS:
        expected *= unit**2
    assert_allclose(value(name, X / unit, Y * unit), expected, rtol=1e-6)


@pytest.mark.parametrize("name", ROBUST)
def test_a_huge_value_is_an_ordinary_outlier(name):
    far_X, far_y = X.copy(), Y.copy()
    far_X[0, 0] = far_y[1] = 1e300
    assert_allclose(value(name, far_X, far_y), value(name, X, Y), rtol=1e-6)


@pytest.mark.parametrize("name", AGAINST_FULL)
def test_refusals(name):
    criterion = getattr(criteria, name)
    with pytest.warns(rs.ExactFitWarning):
        exact = rs.fit_mm(*exact_line())
    with pytest.raises(ValueError, match="scale is 0"):
        criterion(exact)
    with pytest.raises(ValueError, match="same response"):
        criterion(rs.fit_mm(X[1:], Y[1:]), full=rs.fit_mm(X, Y))
    with pytest.raises(TypeError, match="RegressionFit"):
        criterion(X)


def test_bad_options():
    with pytest.raises(ValueError, match="smooth loss"):
        criteria.rfpe(rs.fit_lad(X, Y))
    with pytest.raises(ValueError, match="from 1 to 80"):
        criteria.rpe(rs.fit_mm(X, Y), m=81)
    with pytest.raises(ValueError, match="penalty"):
        criteria.prpe(rs.fit_mm(X, Y), penalty=-1)

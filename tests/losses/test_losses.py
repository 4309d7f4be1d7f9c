import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import robstat as rs
from recorded import RECORDED
from robstat.losses import LQQ, Absolute, Biweight, Eilers, Hampel, Huber, Optimal, Squared, Welsh

BOUNDED = [Biweight, Hampel, Eilers, Welsh, Optimal, LQQ]
FAMILIES = [*BOUNDED, Huber, Absolute, Squared]
T = np.arange(-9, 9, 0.37)


@pytest.mark.parametrize("family", FAMILIES)
def test_derivatives_and_weights_agree(family):
    loss, h = family(), 1e-6
    assert_allclose(loss.psi(T), (loss.rho(T + h) - loss.rho(T - h)) / (2 * h), atol=1e-7)
    assert_allclose(loss.dpsi(T), (loss.psi(T + h) - loss.psi(T - h)) / (2 * h), atol=1e-7)
    assert_allclose(loss.weight(T) * T, loss.psi(T), atol=1e-14)
    assert loss.rho(0) == loss.psi(0) == 0


@pytest.mark.parametrize(
    ("family", "efficient", "robust"),
    [
        (Biweight, [4.685061], [1.54764]),
        (Huber, [1.345], None),
        (Hampel, 0.9016085 * np.array([1.5, 3.5, 8]), 0.2119163 * np.array([1.5, 3.5, 8])),
        (Welsh, [2.11], [0.5773502]),
        (Optimal, [1.060158], [0.4047]),
        (LQQ, [1.4734, 0.9823, 1.5], [0.4015, 0.2677, 1.5]),
    ],
)
def test_solved_constants_are_those_of_r(family, efficient, robust):
    def constants(loss):
        return [getattr(loss, name) for name in loss.__dataclass_fields__ if name[0] != "_"]

    assert_allclose(constants(family.for_efficiency(0.95)), efficient, rtol=5e-4)
    if robust is not None:
        assert_allclose(constants(family.for_breakdown(0.5)), robust, rtol=5e-4)


@pytest.mark.parametrize("family", BOUNDED)
def test_tuning_reaches_its_target(family):
    assert family().efficiency == pytest.approx(0.95, abs=2e-4)
    assert family.for_efficiency(0.7).efficiency == pytest.approx(0.7, abs=1e-9)
    assert family.for_breakdown(0.2).breakdown == pytest.approx(0.2, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "loss"),
    [
        ("bisquare", Biweight(4.685061)),
        ("hampel", Hampel(1.5, 3.5, 8)),
        ("welsh", Welsh(2.11)),
        ("optimal", Optimal(1.060158)),
        ("lqq", LQQ(1.4734, 0.9823, 1.5)),
    ],
)
def test_values_are_those_of_robustbase(name, loss):
    assert_allclose(loss.psi(T), RECORDED[f"psi {name}"], atol=1e-10)
    assert_allclose(loss.rho(T) / loss.rho(np.inf), RECORDED[f"chi {name}"], atol=1e-10)


@pytest.mark.parametrize("family", BOUNDED)
def test_far_and_missing_values(family):
    loss = family()
    assert_allclose(loss.rho([1e300, -np.inf]), loss.rho(1e12))
    assert_allclose(loss.psi([1e300, -np.inf]), 0, atol=1e-200)
    assert np.isnan(loss.weight(np.nan))
    assert loss.rho(np.ones((2, 3))).shape == (2, 3)
    assert pickle.loads(pickle.dumps(loss)) == loss


class Cauchy(rs.losses.Loss):
    def rho(self, t):
        return np.log1p(t**2) / 2

    def psi(self, t):
        return t / (1 + t**2)


class PlainHuber(Biweight):
    def rho(self, t):
        return Huber(1.345).rho(t)

    def psi(self, t):
        return np.clip(t, -1.345, 1.345)


def test_a_students_loss_solves_its_equation():
    X, y = rs.datasets.load_xy("stackloss")
    fit = rs.fit_m(X, y, loss=Cauchy())
    assert_allclose(Cauchy().psi(fit.residuals / fit.scale) @ (X - X.mean(0)), 0, atol=1e-5)
    location = rs.m_location(y, loss=Cauchy())
    assert Cauchy().psi((y - location) / rs.mad(y)).sum() == pytest.approx(0, abs=1e-9)
    with pytest.raises(TypeError, match="works in fit_m"):
        rs.fit_mm(X, y, loss=Cauchy())


def test_overriding_a_built_in_loss_takes_effect():
    X, y = rs.datasets.load_xy("stackloss")
    own, built_in = (rs.fit_m(X, y, loss=loss, scale=2) for loss in (PlainHuber(), Huber(1.345)))
    assert_allclose(own.coef, built_in.coef, rtol=1e-6)
    assert_allclose(own.stderr, built_in.stderr, rtol=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Biweight(-1), "c must be"),
        (lambda: Hampel(3, 2, 1), "a <= b < c"),
        (lambda: LQQ(1, 1, 9), "1 < s"),
        (lambda: Huber.for_breakdown(0.5), "unbounded"),
        (lambda: Huber.for_efficiency(0.5), "cannot reach"),
        (lambda: Squared.for_efficiency(0.9), "no tuning constant"),
        (lambda: Biweight.for_efficiency(95), "between 0 and 1"),
        (lambda: Biweight.for_breakdown(0.6), "between 0 and 0.5"),
    ],
)
def test_bad_constants(call, message):
    with pytest.raises(ValueError, match=message):
        call()

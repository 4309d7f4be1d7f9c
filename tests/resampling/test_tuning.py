import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import robstat as rs
import workloads
from resampling_oracles import MARKUP, check_result, linear_data

X, Y = linear_data(30, outliers=3)


def paper_profile(loss):
    data = workloads.three_lines(seed=1)
    return rs.tune_loss(*data, loss=loss, constants=[1, 5, 10, 20, 40], start="ls", scale=1.0)


def test_hubers_slope_falls_to_least_squares():
    slopes = paper_profile("huber").coef[:, 1]
    assert_allclose(slopes[[0, -1]], [0.86, 0.37], atol=0.01)
    assert (np.diff(slopes) < 0).all()


@pytest.mark.parametrize(("loss", "steady"), [("hampel", [1]), ("eilers", [1, 2])])
def test_redescenders_are_erratic_and_then_steady(loss, steady):
    profile = paper_profile(loss)
    assert 0.05 < profile.sd[0, 1] < 0.2
    assert_allclose(profile.coef[1, 1], 0.99, atol=0.01)
    assert (profile.sd[steady, 1] < 0.01).all()
    assert profile.best in profile.constants[steady]


def test_equals_refits_without_each_row():
    frame = pd.DataFrame(X * [1, 100], columns=[MARKUP, "b"])
    profile = rs.tune_loss(frame, Y, loss="huber", constants=[0.7, 2])
    spreads = np.median(np.abs(frame - frame.median()), axis=0)
    for k, constant in enumerate([0.7, 2]):
        loss = rs.losses.Huber(constant)
        coef = np.array(
            [rs.fit_m(frame.drop(i), np.delete(Y, i), loss=loss).coef for i in range(30)]
        )
        assert_allclose(profile.sd[k], coef.std(axis=0, ddof=1), rtol=1e-4)
        assert_allclose(profile.mad[k], np.median(abs(coef - np.median(coef, 0)), 0), rtol=1e-3)
        assert_allclose(profile.variance[k], coef[:, 1:].var(0, ddof=1) @ spreads**2, rtol=1e-4)
    check_result(profile, shows_markup=True)


def test_weights_are_repeated_rows():
    weights, options = np.arange(30) % 3, {"loss": "huber", "constants": [1, 2]}
    weighted = rs.tune_loss(X, Y, weights=weights, **options)
    repeated = rs.tune_loss(X.repeat(weights, 0), Y.repeat(weights), **options)
    assert_allclose(weighted.sd, repeated.sd, rtol=1e-4)
    assert_allclose(weighted.mad, repeated.mad, rtol=1e-3)


@pytest.mark.parametrize(("x_unit", "y_unit"), [(1e-100, 1e100), (1e100, 1e-100)])
def test_scaling(x_unit, y_unit):
    options = {"loss": "huber", "constants": [8, 1]}
    scaled, plain = rs.tune_loss(X * x_unit, Y * y_unit, **options), rs.tune_loss(X, Y, **options)
    assert_allclose(scaled.sd[:, 1:] * x_unit / y_unit, plain.sd[:, 1:], rtol=1e-4)
    assert scaled.best == plain.best


@pytest.mark.parametrize(
    ("loss", "constants", "message"),
    [
        ("huber", [], "at least one"),
        ("huber", [0], "constants"),
        ("huber", 1.0, "constants"),
        ("hubert", [1], "'huber'"),
        ("absolute", [1], "constant"),
        ("squared", [1], "constant"),
        (rs.losses.Huber(1.0), [1], "name or class"),
        (abs, [1], "must give a Loss"),
    ],
)
def test_bad_options(loss, constants, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rs.tune_loss(X, Y, loss=loss, constants=constants)

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import robstat as rs
from resampling_oracles import REFERENCE

ROBUST = ["winsorized", "winsorized_adjusted", "winsorized_univariate", "m", "gk"]
METHODS = [*ROBUST, "pearson"]


def sample(n, d=3):
    rng = np.random.default_rng(n)
    return rng.standard_t(3, (n, d)) + rng.standard_normal((n, 1))


def standardize(x):
    return (x - np.median(x)) / stats.median_abs_deviation(x, scale=1 / 1.4826)


def stated(x, y, method):
    z = np.array([standardize(x), standardize(y)])

    def shrinkage(V, level):
        distances = np.sum(z * np.linalg.solve(V, z), axis=0)
        return stats.chi2.ppf(level, 2) / np.maximum(distances, stats.chi2.ppf(level, 2))

    if method == "gk":
        plus, minus = rs.tau_scale(z[0] + z[1]) ** 2, rs.tau_scale(z[0] - z[1]) ** 2
        return (plus - minus) / (plus + minus)
    if method == "m":
        V = np.eye(2)
        for _ in range(200):
            V = z * shrinkage(V, 0.99) @ z.T / len(x)
        return V[0, 1] / np.sqrt(V[0, 0] * V[1, 1])
    if method == "winsorized":
        r = stated(x, y, "winsorized_adjusted")
        return np.corrcoef(z * np.sqrt(shrinkage([[1, r], [r, 1]], 0.95)))[0, 1]
    minor = min(z[0] * z[1] < 0, z[0] * z[1] > 0, key=np.sum)
    adjusted = np.where(minor, 2 * np.sqrt(minor.sum() / np.sum(~minor)), 2)
    bound = {"pearson": np.inf, "winsorized_univariate": 2}.get(method, adjusted)
    return np.corrcoef(z.clip(-bound, bound))[0, 1]


@pytest.mark.parametrize("known", REFERENCE["winsorized_correlation"], ids=lambda k: k["data"])
def test_matches_robusthd(known):
    frame = rs.datasets.load(known["data"])
    found = [rs.correlation(frame[known["x"]], frame[known["y"]], method=m) for m in ROBUST[:3]]
    assert_allclose(found, [known[k] for k in ("bivariate", "adjusted", "univariate")], atol=1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("n", [11, 64, 301])
def test_equals_the_plain_statement(n, method):
    X = sample(n) * [1, -1, 1]
    matrix = rs.correlation(X, method=method)
    assert_array_equal(matrix, matrix.T)
    assert_array_equal(matrix.diagonal(), 1)
    for i, j in [(0, 1), (0, 2)]:
        assert_allclose(matrix[i, j], stated(X[:, i], X[:, j], method), atol=1e-7)
        assert_allclose(rs.correlation(X[:, j], X[:, i], method=method), matrix[i, j], atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_units_containers_and_perfect_lines(method):
    X = np.round(1000 * sample(50))
    expected, before = rs.correlation(X, method=method), X.copy()
    boxes = [X.tolist(), X.astype(">f4"), np.asfortranarray(X), X.astype(int), pl.DataFrame(X)]
    for same in [X * [1e100, 1e-100, 1e290], X + 1.7e12, pd.DataFrame(X).astype("Int64"), *boxes]:
        assert_allclose(rs.correlation(same, method=method), expected, atol=1e-8)
    assert_array_equal(X, before)
    assert_allclose(rs.correlation(X[:, 0], 3 - 2 * X[:, 0], method=method), -1)


@pytest.mark.parametrize("method", ROBUST)
def test_a_huge_value_is_an_ordinary_outlier(method):
    x, y, _ = sample(100).T
    far, farther = (rs.correlation(np.append(v, x[1:]), y, method=method) for v in (1e9, 1e300))
    assert_allclose(farther, far, atol=1e-6)


@pytest.mark.parametrize("method", ROBUST)
def test_a_dummy_is_not_clipped(method):
    dummy = np.arange(100) < 10
    y = sample(100)[:, 0] + 3 * dummy
    expected = np.corrcoef(dummy, standardize(y).clip(-2, 2))[0, 1]
    assert_allclose(rs.correlation(dummy, y, method=method), expected, rtol=1e-5)


@pytest.mark.parametrize("method", ["winsorized", "gk"])
def test_positive_definite(method):
    X = sample(20, 30)
    raw, mended = (rs.correlation(X, method=method, positive_definite=p) for p in (False, True))
    assert np.linalg.eigvalsh(raw)[0] < 0 < np.linalg.eigvalsh(mended)[0]
    assert_array_equal(mended, mended.T)
    assert_array_equal(mended.diagonal(), 1)
    assert np.abs(mended - raw).mean() < 0.1
    good = sample(200)
    assert_array_equal(rs.correlation(good, positive_definite=True), rs.correlation(good))


def test_missing_values():
    frame = pd.DataFrame(sample(30), columns=list("abc"))
    frame.loc[4, "b"] = np.nan
    with pytest.raises(ValueError, match=r"'b'.* row 4"):
        rs.correlation(frame)
    assert_array_equal(rs.correlation(frame, nan_policy="omit"), rs.correlation(frame.dropna()))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (([1, 2, 3], [0.1] * 3), "'y' is constant"),
        (([1, 2, 3], [1, 2]), "lengths"),
        (([1], [2]), "at least 2 rows"),
        (([], []), "at least 2 rows"),
        (([1, 2, np.inf], [1, 2, 3]), "infinity"),
        ((pd.Series([1, 2, 3]), pd.Series([1, 2, 3])[::-1]), "indexes"),
        ((["1,5", "2"], [1, 2]), "1,5"),
    ],
)
def test_bad_input(data, message):
    with pytest.raises(ValueError, match=message):
        rs.correlation(*data)


@pytest.mark.parametrize("sign", [1, -1])
def test_gk_follows_its_formula_when_most_sums_are_far_out(sign):
    a, b = sign * sample(100, 2).T
    a[:30] -= sign * 1000
    b[30:60] -= sign * 1000
    plus, minus = (rs.tau_scale(standardize(a) + k * standardize(b)) ** 2 for k in (1, -1))
    assert rs.correlation(a, b, method="gk") == pytest.approx((plus - minus) / (plus + minus), 1e-5)

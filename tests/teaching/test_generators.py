from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import robstat as rs
from robstat.teaching import contaminated_regression, contaminated_sample

SHARES = {"vertical": 0.05, "good_leverage": 0.03, "bad_leverage": 0.08}


def test_diagnostics_find_the_planted_rows():
    data = contaminated_regression(1000, coef=[1, 2, 3], noise=0.5, rng=0, **SHARES)
    assert Counter(data.kind) == {"regular": 840} | {k: 1000 * v for k, v in SHARES.items()}
    fit = rs.fit_mm(data.X, data.y)
    assert (np.abs(fit.coef - data.coef) < 4 * fit.stderr).all()
    assert_array_equal(rs.diagnose(fit, cutoff=4.5, level=1 - 1e-7).kind, data.kind)
    assert list(data.to_frame()) == ["x0", "x1", "y", "kind"]


def test_a_seed_fixes_the_regular_rows_whatever_the_shares():
    clean, dirty = contaminated_regression(rng=3), contaminated_regression(rng=3, **SHARES)
    assert_array_equal(clean.y == dirty.y, dirty.kind == "regular")


def test_sample_is_the_stated_mixture():
    sample = contaminated_sample(40_000, fraction=0.25, shift=5, spread=3, rng=0)
    bad, good = sample.x[sample.outlying], sample.x[~sample.outlying]
    assert len(bad) == 10_000
    assert_allclose([bad.mean(), bad.std(), good.mean(), good.std()], [5, 3, 0, 1], atol=0.12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vertical": 0.6, "bad_leverage": 0.6}, "at most 1"),
        ({"vertical": -0.1}, "vertical"),
        ({"coef": [1]}, "slope"),
        ({"n": 0}, "n must"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        contaminated_regression(**options)

import numpy as np
import pytest
from numpy.testing import assert_allclose

import robstat as rs
import workloads

X, Y = workloads.bad_leverage(300, 2)
FITS = {level: rs.fit_quantile(X, Y, quantile=level) for level in (0.75, 0.25, 0.5)}


@pytest.mark.parametrize("given", [(FITS,), (list(FITS.values()),), (FITS[0.5], list(FITS))])
def test_it_draws_the_coefficients_and_their_intervals(given):
    ax = rs.plot.quantiles(*given, confidence=0.9, panel="x1")
    assert_allclose(ax.lines[0].get_xydata(), [[q, FITS[q].coef[2]] for q in sorted(FITS)])
    bars = np.array(ax.collections[1].get_segments())[..., 1]
    assert_allclose(bars, [FITS[q].conf_int(0.9)[2] for q in sorted(FITS)])


def test_an_infinite_interval_is_a_line_across_the_panel():
    with pytest.warns(rs.FewRowsWarning):
        ax = rs.plot.quantiles(FITS[0.5], [1e-6, 0.5], panel=0)
    assert_allclose(ax.lines[1].get_xydata(), [[1e-6, 0], [1e-6, 1]])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ((rs.fit_ls(X, Y),), "from fit_quantile"),
        ((FITS, [0.5]), "own levels"),
        (([],), "one or more"),
        ((FITS[0.5], [0.2, 0.2]), "each once"),
        ((FITS[0.5], [25]), "not a percentage"),
        (([FITS[0.25], rs.fit_quantile(X[:, 0], Y)],), "one model"),
        ((3,), "list or dict"),
    ],
)
def test_bad_arguments(given, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rs.plot.quantiles(*given)

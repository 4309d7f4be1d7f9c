import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import robstat as rs

X, y = rs.datasets.load_xy("stackloss")
ROWS = np.arange(len(y))


def draw(fit, **options):
    figure = Figure((9, 4), layout="constrained")
    axes = rs.plot.influence(fit, ax=figure.subplots(1, 2), **options)
    figure.draw_without_rendering()
    return axes


def marks(ax, *kinds):
    lines = [line for line in ax.lines if line.get_label().startswith(kinds)]
    return np.vstack([np.empty((0, 2)), *(line.get_xydata() for line in lines)])


def on_axes(ax, spots):
    return (ax.transData - ax.transAxes).transform(spots)


def notes(ax):
    return [note.get_text() for note in ax.texts]


def test_shows_the_measures_and_the_distances_of_rejected_rows():
    fit = rs.fit_mm(*rs.datasets.load_xy("hbk"))
    result, (left, right) = rs.influence(fit), draw(fit)
    for ax, spots in [
        (left, np.column_stack([result.leverage, result.studentized_residuals])),
        (right, np.column_stack([result.distances, result.cooks_distance])),
    ]:
        assert_array_equal(marks(ax, "Rejected, at distance 26.5 to 29.6"), spots[:10])
        assert_array_equal(marks(ax, "Kept"), spots[10:])
        assert notes(ax) == ["13", "12", "0–9"]

    circles, order = left.collections[0], np.argsort(-result.cooks_distance)[:65]
    assert_array_equal(circles.get_offsets()[:, 0], result.leverage[order])
    area_per_distance = circles.get_sizes() / result.cooks_distance[order]
    assert_allclose(area_per_distance, area_per_distance[0])


def test_rows_go_by_their_labels():
    frame = rs.datasets.load("stackloss").rename(index="day {}".format)
    frame.iloc[6, 0] = np.nan
    fit = rs.fit_ls("stack.loss ~ .", frame, nan_policy="omit")
    assert notes(draw(fit)[0]) == [frame.index[20]]
    assert notes(draw(fit, n_labels=0)[0]) == []


def test_a_row_that_decides_a_coefficient_is_marked():
    fit = rs.fit_ls(np.column_stack([X, ROWS == 4]), y)
    with pytest.warns(rs.FewRowsWarning, match="influence is NaN"):
        left, right = draw(fit)
    assert_allclose(marks(left, "Decides"), [[1, 0]])
    assert notes(left) == ["20", "4"]
    assert notes(right) == ["20"]


@pytest.mark.parametrize("huge", [1e3, 1e12, -1e300])
def test_huge_values_stay_in_view_and_leave_room_for_the_rest(huge):
    far = np.where(ROWS[:, None] == 7, huge, X)
    left, right = draw(rs.fit_mm(far, np.where(ROWS == 5, huge, y), covariance="hc2"))
    for ax in (left, right):
        spots = on_axes(ax, marks(ax, "Kept", "Rejected"))
        assert len(spots) == len(y)
        assert ((spots > 0) & (spots < 1)).all()
    assert np.ptp(on_axes(left, marks(left, "Kept"))[:, 1]) > 0.15


def test_a_row_is_rejected_when_it_no_longer_pulls():
    response = np.where(ROWS == 5, 1e9, y)
    assert len(marks(draw(rs.fit_m(X, response, start="robust"))[0], "Rejected")) == 0
    welsh = rs.fit_mm(*rs.datasets.load_xy("hbk"), loss="welsh")
    assert welsh.robustness_weights.min() > 0
    assert len(marks(draw(welsh)[0], "Rejected")) == 10


@pytest.mark.filterwarnings("ignore::robstat.FewRowsWarning")
@pytest.mark.parametrize(
    ("estimator", "columns", "options"),
    [
        *((f"fit_{name}", X, {}) for name in ("ls", "lad", "m", "s", "tau", "smdm", "lts", "lms")),
        ("fit_ls", None, {}),
        ("fit_mm", None, {}),
        ("fit_mm", X[:, [0, 1, 0]], {"collinear": "drop"}),
        ("fit_mm", X, {"weights": ROWS % 3}),
        ("fit_mm", X, {"precision_weights": 1 + ROWS % 3}),
    ],
)
def test_every_row_used_is_drawn(estimator, columns, options):
    fit = getattr(rs, estimator)(columns, y, **options)
    for ax in draw(fit):
        assert np.isfinite(marks(ax, "Kept", "Rejected")).sum() == 2 * fit.n_obs


def test_an_exact_fit_is_refused():
    with pytest.warns(rs.ExactFitWarning):
        exact = rs.fit_mm(ROWS, 2 * ROWS)
    with pytest.raises(ValueError, match="exact fit"):
        draw(exact)

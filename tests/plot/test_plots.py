import io
import subprocess
import sys
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal

import robstat as rs
from robstat.plot._resampling import _jackknife_interval

NAME = "$a_$ <b>"
X, y = rs.datasets.load_xy("hbk")
COLUMNS = {NAME: X[:, 0], "_b": X[:, 1], "c": X[:, 2]}
LABELLED = pd.DataFrame(X).rename(index={13: NAME})


@cache
def fit():
    return rs.fit_mm(COLUMNS, y)


def comparison(trim):
    return rs.compare_models({NAME: fit(), "LS": rs.fit_ls(X, y)}, trim=trim, repeats=5, rng=0)


# For each plot, what it draws and how many panels that makes.
CASES = {
    "diagnostics": (fit, 4),
    "influence": (fit, 2),
    "fits": (lambda: {NAME: fit()}, 1),
    "quantiles": (lambda: [rs.fit_quantile(COLUMNS, y, quantile=q) for q in (0.3, 0.7)], 4),
    "losses": (lambda: {NAME: "huber", "L1": rs.losses.Absolute()}, 3),
    "bootstrap": (lambda: rs.robust_bootstrap(fit(), rng=0), 4),
    "prediction_errors": (lambda: comparison([0, 0.2]), 2),
    "tuning": (lambda: rs.tune_loss({NAME: X[:, 0]}, y, loss="huber", constants=[2, 1]), 2),
    "selection": (lambda: rs.select_model(COLUMNS, y, keep=[NAME]), 1),
    "path": (lambda: rs.regularization_path(COLUMNS, y, folds=3), 1),
    "learning_curve": (lambda: rs.learning_curve(COLUMNS, y, [0, 1]), 1),
    "sensitivity": (lambda: {NAME: rs.teaching.sensitivity_curve(y, np.median)}, 1),
    "breakdown": (lambda: {NAME: rs.teaching.breakdown_curve(y, np.median)}, 1),
    "boxplot": (lambda: {NAME: y, "_b": X[:, 1]}, 1),
    "influence_function": (lambda: {NAME: rs.teaching.influence_function("sn")}, 1),
    "distances": (lambda: rs.scatter_mcd(LABELLED), 1),
    "ellipses": (lambda: rs.scatter_mcd(COLUMNS), 1),
    "outlier_map": (lambda: rs.pca(LABELLED, n_components=2), 1),
    "scree": (lambda: rs.pca(COLUMNS), 1),
    "max_bias": (lambda: {NAME: rs.teaching.max_bias_curve("median")}, 1),
}


@pytest.fixture
def ax():
    return Figure().add_subplot()


def curve(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_xydata()


def verticals(ax):
    return [line.get_xdata()[0] for line in ax.lines]


@pytest.mark.parametrize("name", rs.plot.__all__)
def test_draws_on_given_or_new_axes_and_names_stay_text(name, ax):
    plot, (make, count) = getattr(rs.plot, name), CASES[name]
    result = make()
    assert plot(result, ax=ax) is ax
    assert ax.has_data()
    assert not plt.get_fignums()

    axes = np.ravel(plot(result))
    assert len(axes) == count
    axes[0].figure.draw_without_rendering()  # Fails if the name is read as mathematics.
    texts = [text.get_text() for text in axes[0].figure.findobj(Text)]
    assert name in ("diagnostics", "influence", "scree") or any(
        r"\$a_\$ <b>" in text for text in texts
    )
    with pytest.raises(TypeError, match="must be"):
        plot(3)


def assert_legends_are_clear(figure):
    """Each legend lies within the figure, and off every point, line, bar and label."""
    figure.savefig(io.BytesIO(), format="raw")
    boxes = [ax.get_legend().get_window_extent() for ax in figure.axes if ax.get_legend()]
    # Points, lines and bars are clipped to their frame.
    taken = [
        part.get_tightbbox()
        for ax in figure.axes
        for part in (ax.patch, ax.xaxis, ax.yaxis, ax.title, *ax.texts)
    ]
    taken = [box for box in taken if box.width > 0]  # An empty title has a box without bounds.
    for box in boxes:
        assert all(figure.bbox.contains(*corner) for corner in box.corners())
        assert not any(box.overlaps(other) for other in taken + boxes if other is not box)
    return len(boxes)


@pytest.mark.parametrize("name", rs.plot.__all__)
def test_legends_cover_nothing(name):
    figure = np.ravel(getattr(rs.plot, name)(CASES[name][0]()))[0].figure
    assert assert_legends_are_clear(figure) or name == "learning_curve"


@pytest.mark.parametrize(
    ("data", "layout", "tighten"),
    [
        ("hbk", None, False),
        ("starsCYG", None, False),
        ("stackloss", None, True),
        ("telef", "constrained", False),
        ("wood", "tight", False),
    ],
)
def test_legends_cover_nothing_in_the_users_grid(data, layout, tighten):
    model = rs.fit_mm(*rs.datasets.load_xy(data), covariance="hc2")
    figure = Figure((10, 9), layout=layout)
    axes = figure.subplots(2, 2).ravel()
    rs.plot.influence(model, ax=axes[:2])
    rs.plot.diagnostics(model, ax=axes[2])
    rs.plot.fits(model, ax=axes[3])
    if tighten:
        figure.tight_layout()
    assert assert_legends_are_clear(figure) == 4


def test_a_legend_fits_under_axes_that_were_placed_by_hand():
    ax = rs.plot.diagnostics(fit(), ax=Figure().add_axes((0.15, 0.02, 0.8, 0.9)))
    assert assert_legends_are_clear(ax.figure) == 1


def test_drawing_again_makes_room_for_one_legend(ax):
    once = rs.plot.losses(["huber", "welsh"], ax=Figure().add_subplot())
    for loss in ("huber", "welsh"):
        rs.plot.losses(loss, ax=ax)
    assert_allclose(ax.get_position().bounds, once.get_position().bounds, atol=0.005)


def test_panels_go_to_a_grid_of_axes_or_by_name(ax):
    grid = Figure().subplots(2, 2)
    assert list(rs.plot.diagnostics(fit(), ax=grid)) == list(grid.flat)
    assert rs.plot.diagnostics(fit(), panel="qq", ax=ax).get_title() == "Normal Q-Q"
    with pytest.raises(ValueError, match="one for each"):
        rs.plot.diagnostics(fit(), ax=grid[0])
    with pytest.raises(ValueError, match="'outlier_map'"):
        rs.plot.diagnostics(fit(), panel="map")


def test_outlier_map_labels_the_users_rows(ax):
    padded = rs.fit_mm(np.vstack([X[:1], X]), np.append(np.nan, y), nan_policy="omit")
    rs.plot.diagnostics(padded, ax=ax)
    diagnosis = rs.diagnose(padded)
    expected = np.column_stack([diagnosis.distances, diagnosis.standardized_residuals])
    assert_array_equal(curve(ax, "bad leverage"), expected[:10])
    assert [text.get_text() for text in ax.texts] == ["1–10"]


def test_exact_and_intercept_only_fits(ax):
    with pytest.warns(rs.ExactFitWarning):
        exact = rs.fit_mm(np.arange(16), [*range(15), 1000])
    outlier_map = rs.plot.diagnostics(exact)[0]
    assert_allclose(curve(outlier_map, "vertical")[:, 1], 985)
    assert [text.get_text() for text in outlier_map.texts] == ["15"]

    flat = rs.fit_mm(None, y)
    assert len(curve(rs.plot.diagnostics(flat)[0], "vertical")) == 10
    assert_allclose(curve(rs.plot.fits(flat, ax=ax), "MM")[:, 1], flat.coef[0])


def test_fits_hold_other_predictors_at_their_medians_but_follow_powers(ax):
    rs.plot.fits({"plane": fit()}, predictor="c", ax=ax)
    x, heights = curve(ax, "plane").T
    assert_allclose(heights, fit().predict([[*np.median(X[:, :2], axis=0), at] for at in x]))

    bent = rs.fit_ls(np.column_stack([X[:, 2], X[:, 2] ** 2]), y)
    x, heights = curve(rs.plot.fits({"bent": bent}), "bent").T
    assert_allclose(heights, np.polyval(bent.coef[::-1], x))
    with pytest.raises(ValueError, match="same names"):
        rs.plot.fits({"plane": fit(), "bent": bent})


def test_curves_differ_without_colour(ax):
    rs.plot.losses(["huber", "biweight", "welsh", "hampel"], panel="psi", ax=ax)
    assert len({line.get_linestyle() for line in ax.lines}) == 4
    t, psi = ax.lines[0].get_data()
    assert_allclose(psi, np.clip(t, -1.345, 1.345), atol=1e-4)


def test_intervals_are_marked(ax):
    result = rs.robust_bootstrap(fit(), rng=0)
    rs.plot.bootstrap(result, panel="c", level=0.9, method="basic", ax=ax)
    assert_allclose(verticals(ax), [result.estimate[3], *result.conf_int(0.9, "basic")[3]])

    marks = verticals(rs.plot.bootstrap(rs.jackknife(y, np.mean)))
    assert_allclose(marks[1:], rs.fit_ls(None, y).conf_int()[0])


def test_a_distribution_of_one_point(ax):
    rs.plot.bootstrap(rs.jackknife(np.full(40, 0.1), np.mean), ax=ax)
    assert sum(bar.get_height() for bar in ax.patches) == 40


def test_error_against_trim_needs_several_levels(ax):
    several = comparison([0.2, 0])
    rs.plot.prediction_errors(several, panel="trim", ax=ax)
    assert_allclose(curve(ax, "LS")[:, 1], several.errors["LS"].estimate[::-1])
    with pytest.raises(ValueError, match="scored at"):
        rs.plot.prediction_errors(several, trim=0.1)
    with pytest.raises(ValueError, match="several trim levels"):
        rs.plot.prediction_errors(comparison(0.2), panel="trim")


def test_selection_joins_the_best_of_each_size_when_larger_is_better(ax):
    result = rs.select_model(X, y, criterion="adjusted_r2", search="all")
    best = [max(m.score for m in result.models if len(m.names) == size) for size in range(4)]
    assert_allclose(curve(rs.plot.selection(result, ax=ax), "Best of its size")[:, 1], best)


@pytest.mark.parametrize("options", [{"method": "lars"}, {"penalties": [0.5, 0]}])
def test_path_shows_standardised_coefficients(options, ax):
    path = rs.regularization_path(*rs.datasets.load_xy("diabetes"), **options)
    assert_allclose(curve(rs.plot.path(path, ax=ax), "x2")[:, 1], path.coef[:, 2] * path.scales[2])


@pytest.mark.parametrize("plot", [rs.plot.diagnostics, rs.plot.influence])
def test_many_rows_make_few_artists(plot, ax):
    data = rs.teaching.contaminated_regression(100_000, vertical=0.1, rng=0)
    plot(rs.fit_m(data.X, data.y), ax=ax)
    assert len(ax.lines) + len(ax.texts) < 20
    assert ax.lines[0].get_rasterized()


def test_matplotlib_is_loaded_late_and_its_absence_names_the_extra(tmp_path):
    script = """
import sys
import robstat as rs
from robstat.plot._resampling import _jackknife_interval
rs.plot.fits, rs.teaching.breakdown_curve
assert not {"matplotlib", "pandas", "sklearn", "scipy.stats"} & set(sys.modules)
sys.modules["matplotlib"] = None
rs.plot.losses(["huber"])
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert "robstat[plot]" in done.stderr.splitlines()[-1]


def test_a_jackknife_interval_counts_a_weight_as_that_many_rows():
    x, response = np.arange(4.0), np.array([0, 2, 1, 4.0])
    fits = rs.fit_ls(x, response, weights=[9] * 4), rs.fit_ls(x.repeat(9), response.repeat(9))
    assert_allclose(*(_jackknife_interval(rs.jackknife(each), 0.95) for each in fits))

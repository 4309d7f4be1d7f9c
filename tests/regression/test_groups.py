"""Each group of `fit_groups` is the fit that its rows would have had alone."""

import pickle
import warnings
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import FrozenInstanceError
from functools import partial, wraps
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import robstat as rs
from estimators import every_estimator

# A few rows can carry a coefficient of a small group.
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*groups gave a warning:robstat.FewRowsWarning",
    "ignore:The intervals of:robstat.FewRowsWarning",
    "ignore:.*rest on one row",
)

MODEL = "y ~ x + z"


def shops(sizes=(40, 40, 40, 55), seed=0):
    """Shuffled rows with labels for an index, a slope for each shop, and a tenth of outliers."""
    rng = np.random.default_rng(seed)
    shop = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    n = len(shop)
    x, z, noise = rng.standard_normal((3, n))
    columns = {
        "shop": [f"s{k:03}" for k in shop],
        "x": x,
        "z": z,
        "y": shop * x + z + noise + 15 * (rng.random(n) < 0.1),
        "count": rng.integers(0, 4, n),
        "precision": rng.uniform(0.5, 2, n) * 10.0 ** (shop % 4),
        "known": rng.standard_normal(n),
        "day": rng.integers(0, 15, n),
    }
    return pd.DataFrame(columns, index=[f"r{i}" for i in range(n)])


def assert_same_estimates(result, k, fit):
    assert result.names == fit.names
    assert result.n_obs[k] == fit.n_obs
    assert_allclose(result.coef[k], fit.coef, rtol=1e-9)
    assert_allclose(result.stderr[k], fit.stderr, rtol=1e-9)
    assert_allclose(result.scale[k], fit.scale, rtol=1e-9)


def assert_own_fits(result, frame, estimator=rs.fit_mm, **options):
    for k, key in enumerate(result):
        if key not in result.errors:
            assert_same_estimates(result, k, estimator(MODEL, frame[frame.shop == key], **options))


@every_estimator
def test_each_group_equals_its_own_fit(estimator):
    frame = shops()
    result = rs.fit_groups(MODEL, frame, by="shop", estimator=estimator)
    assert result.keys == ("s000", "s001", "s002", "s003")
    assert not result.errors
    assert_own_fits(result, frame, estimator)


@pytest.mark.parametrize(
    ("estimator", "options"),
    [
        (rs.fit_mm, {"weights": "count", "offset": "known"}),
        (rs.fit_mm, {"precision_weights": "precision", "covariance": "hc2"}),
        (rs.fit_mm, {"intercept": False, "loss": "lqq", "rng": 3, "n_starts": 20}),
        (rs.fit_mm, {"offset": "known", "efficiency": 0.85, "covariance": "hc3"}),
        (rs.fit_mm, {"absorb": "day", "weights": "count"}),
        (rs.fit_ls, {"clusters": "day"}),  # That changes its default covariance.
        (rs.fit_smdm, {"clusters": "day"}),
        (rs.fit_m, {"start": [0, 1, 1], "scale": 1.5}),
        (rs.fit_lts, {"h": 35}),
    ],
)
def test_options_reach_each_group(estimator, options):
    frame = shops()
    result = rs.fit_groups(MODEL, frame, by="shop", estimator=estimator, options=options)
    assert not result.errors
    assert_own_fits(result, frame, estimator, **options)
    bound = rs.fit_groups(MODEL, frame, by="shop", estimator=partial(estimator, **options))
    assert_array_equal(bound.stderr, result.stderr)


def test_a_groups_fit_counts_and_labels_rows_as_the_whole_data_does():
    frame = shops()
    fit = rs.fit_groups(MODEL, frame, by="shop")["s002"]
    rows = np.flatnonzero(frame.shop == "s002")
    own = rs.fit_mm(MODEL, frame.iloc[rows])
    assert len(own.outliers)
    assert_array_equal(fit.rows, rows)
    assert_array_equal(fit.outliers, rows[own.outliers])
    pd.testing.assert_frame_equal(fit.augment(), own.augment())
    assert_array_equal(fit.predict(frame), own.predict(frame))


@pytest.mark.parametrize("estimator", [rs.fit_mm, lambda X, y, **kw: rs.fit_mm(X, y, **kw)])
def test_a_group_absorbs_only_its_own_levels(estimator):
    frame = shops().assign(till=lambda f: f.shop + (f.day % 3).astype(str))
    result = rs.fit_groups(MODEL, frame, by="shop", estimator=estimator, options={"absorb": "till"})
    assert_own_fits(result, frame, absorb="till")
    own = rs.fit_mm(MODEL, frame[frame.shop == "s002"], absorb="till")
    assert dict(result["s002"].effects) == pytest.approx(dict(own.effects))


def test_every_form_of_data_and_labels_agrees():
    frame = shops()
    expected = rs.fit_groups(MODEL, frame, by="shop", options={"weights": "count"})
    X, options = frame[["x", "z"]], {"weights": frame["count"].to_numpy()}
    for data, by in [
        ((X.to_numpy(), frame.y.to_numpy()), frame.shop.tolist()),
        ((X, frame.y), frame.shop.astype("category")),
        ((frame[["x", "shop", "z"]], frame.y), "shop"),
        ((MODEL, frame.to_dict("list")), ["shop"]),
    ]:
        result = rs.fit_groups(*data, by=by, options=options)
        assert result.keys == expected.keys
        assert_array_equal(result.coef, expected.coef)


def test_several_columns_make_tuple_keys_in_the_order_of_pandas():
    frame = shops().assign(when=lambda f: pd.to_datetime(f.day % 2, unit="D"))
    means = frame.groupby(["shop", "when"]).y.mean()
    for by in (["shop", "when"], frame[["shop", "when"]], [frame.shop, frame.when]):
        result = rs.fit_groups("y ~ 1", frame, by=by, estimator=rs.fit_ls)
        assert result.keys == tuple(means.index)
        pd.testing.assert_series_equal(
            result.to_frame().Intercept, means, check_names=False, check_index_type=False
        )
        assert result.to_frame().index.names == ["shop", "when"]
    for by in (list(zip(frame.shop, frame.when, strict=True)), frame[["shop", "when"]].to_numpy()):
        assert rs.fit_groups("y ~ 1", frame, by=by, estimator=rs.fit_ls).keys == result.keys
    assert result["s001", pd.Timestamp(0)].coef[0] == pytest.approx(means.iloc[2])


def test_the_formula_is_evaluated_once_on_all_rows():
    frame = shops()
    result = rs.fit_groups("y ~ center(x) + z", frame, by="shop")
    by_hand = rs.fit_groups(MODEL, frame.assign(x=frame.x - frame.x.mean()), by="shop")
    assert_allclose(result.coef, by_hand.coef, rtol=1e-6)


def test_bad_groups_are_reported_and_stop_no_other():
    frame = shops((40, 2, 40, 40, 40, 40, 40, 40))
    rows = {k: frame.index[frame.shop == f"s00{k}"] for k in range(8)}
    frame.loc[rows[2], "z"] = 2 * frame.x
    frame.loc[rows[3][[5, 9]], "x"] = np.nan
    frame.loc[rows[4][7], "y"] = np.inf
    frame.loc[rows[5], "y"] = np.nan
    reasons = {
        "s001": "2 rows cannot fit 2 predictors",
        "s002": "collinear",
        "s003": f"Column 'x' of .* missing value .*labelled '{rows[3][5]}'",
        "s004": f"infinity .*labelled '{rows[4][7]}'",
        "s005": "missing value",
    }
    for data in [(MODEL, frame), (frame[["x", "z"]], frame.y)]:
        with pytest.warns(rs.RobstatWarning, match="5 of 8 groups could not be fitted.*'s001'"):
            result = rs.fit_groups(*data, by=frame.shop)
        assert list(result.errors) == list(reasons)
        for key, reason in reasons.items():
            with pytest.raises(ValueError, match=reason):
                result[key]
        for values in (result.coef, result.stderr, result.scale):
            assert np.isnan(values[1:6]).all()
        assert_own_fits(result, frame)

    cures = {"nan_policy": "omit", "collinear": "drop"}
    with pytest.warns(rs.RobstatWarning, match="3 of 8 groups could not be fitted"):
        result = rs.fit_groups(MODEL, frame, by="shop", options=cures)
    assert list(result.errors) == ["s001", "s004", "s005"]
    assert result["s002"].dropped == ("z",)
    assert_own_fits(result, frame, **cures)


def test_a_group_without_the_baseline_level_is_given_a_cure_that_works():
    frame = shops().assign(kind=lambda f: np.where(f.shop == "s001", 1 + f.day % 2, f.day % 3))
    call = partial(rs.fit_groups, "y ~ C(kind)", frame, by="shop", estimator=rs.fit_ls)
    with pytest.warns(rs.RobstatWarning, match="collinear='drop'"):
        assert "intercept=False" not in call().errors["s001"]
    assert_array_equal(np.isnan(call(options={"collinear": "drop"}).coef).sum(axis=1), [0, 1, 0, 0])


def test_a_missing_label_is_an_error_unless_its_row_is_dropped():
    frame = shops()
    frame.loc["r3", ["shop", "count"]] = None, 0
    with pytest.raises(ValueError, match=r"by has a missing label in row 3"):
        rs.fit_groups(MODEL, frame, by="shop")
    for options in ({"nan_policy": "omit"}, {"weights": "count"}):
        assert_own_fits(rs.fit_groups(MODEL, frame, by="shop", options=options), frame, **options)


class Recorder(Executor):
    """Runs each task at once, from a pickle, and notes its size."""

    def __init__(self):
        self.sizes = []

    def submit(self, function, *arguments):
        message, future = pickle.dumps((function, arguments)), Future()
        self.sizes.append(len(message))
        function, arguments = pickle.loads(message)
        future.set_result(function(*arguments))
        return future


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"options": {"efficiency": 95}}, ValueError, "^efficiency"),
        ({"options": {"efficency": 0.9}}, ValueError, "options holds 'efficency'"),
        ({"options": {"collinear": "skip"}}, ValueError, "^collinear"),
        ({"options": {"workers": 2}}, ValueError, "to fit_groups itself"),
        ({"options": {"weights": [1, 2]}}, ValueError, "lengths must be equal"),
        ({"options": "omit"}, TypeError, "dict of keywords"),
        ({"estimator": "mm"}, TypeError, "such as rs.fit_mm"),
        ({"by": "Shop"}, ValueError, "not a column.*'shop'"),
        ({"by": ["shop", "dya"]}, ValueError, "not a column.*'dya'"),
        ({"by": np.arange(7)}, ValueError, "lengths must be equal"),
        ({"by": pd.Series(np.arange(175) % 2)}, ValueError, "different pandas indexes"),
    ],
)
def test_a_bad_argument_fails_before_any_task(arguments, error, message):
    recorder = Recorder()
    with pytest.raises(error, match=message):
        rs.fit_groups(MODEL, shops(), **{"by": "shop", "workers": recorder} | arguments)
    assert not recorder.sizes


def test_an_option_that_suits_only_some_groups_fails_only_the_others():
    call = partial(rs.fit_groups, MODEL, shops(), by="shop", estimator=rs.fit_lts)
    with pytest.warns(rs.RobstatWarning, match="3 of 4 groups could not be fitted"):
        assert "s003" not in call(options={"h": 50}).errors
    with pytest.raises(ValueError, match=r"No group could be fitted.* h "):
        call(options={"h": 500})


def test_warnings_are_raised_once_for_each_kind():
    frame = shops((40,) * 6)
    frame.loc[frame.shop < "s002", "y"] = 1 + frame.x
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", rs.FewRowsWarning)
        result = rs.fit_groups(MODEL, frame, by="shop", options={"max_iter": 1}, workers=2)
        assert result["s000"].exact_fit
    assert [(w.category, str(w.message)[:6], w.filename) for w in caught] == [
        (rs.ExactFitWarning, "2 of 6", __file__),
        (rs.ConvergenceWarning, "4 of 6", __file__),
    ]
    assert isinstance(result.warnings["s005"][0], rs.ConvergenceWarning)


def test_a_warning_names_a_row_by_its_label():
    frame = shops()
    row = frame.index[frame.shop == "s002"][11]
    frame.loc[row, ["x", "z"]] = 1e5, 50
    options = {"covariance": "hc2"}
    result = rs.fit_groups(MODEL, frame, by="shop", estimator=rs.fit_ls, options=options)
    with pytest.warns(rs.FewRowsWarning, match=rf"one row \({row}\)") as own:
        rs.fit_ls(MODEL, frame[frame.shop == "s002"], **options)
    assert [str(w) for w in result.warnings["s002"]] == [str(w.message) for w in own]


def test_a_function_of_ones_own_gets_the_rows_of_its_group():
    @wraps(rs.fit_mm)
    def doubled(X, y, **options):
        if len(y) > 50:
            raise ValueError("Too large.")
        return rs.fit_mm(X, 2 * y, **options)

    frame, options = shops(), {"precision_weights": "precision", "efficiency": 0.9}
    with pytest.warns(rs.RobstatWarning, match="Too large"):
        result = rs.fit_groups(MODEL, frame, by="shop", estimator=doubled, options=options)
    assert_own_fits(result, frame.assign(y=2 * frame.y), **options)
    copy = pickle.loads(pickle.dumps(result))  # Though a local function has no pickle.
    assert_array_equal(copy["s001"].augment().index, frame.index[frame.shop == "s001"])
    with pytest.raises(TypeError, match="must return a RegressionFit"):
        rs.fit_groups(MODEL, frame, by="shop", estimator=lambda X, y: y.mean())


def test_the_result_is_a_frozen_collection_with_its_own_data():
    frame = shops().rename(columns={"z": "scale"})
    options = {"rng": np.random.default_rng(1), "n_starts": 1, "max_iter": 1}
    with pytest.warns(rs.ConvergenceWarning):  # So each fit depends on its random start.
        result = rs.fit_groups("y ~ x + scale", frame, by="shop", options=options)
    frame["y"] = 0.0
    for each in (result, pickle.loads(pickle.dumps(result))):
        assert (len(each), "s001" in each, "s9" in each) == (4, True, False)
        for k, key in enumerate(each):
            assert_same_estimates(each, k, each[key])
        assert not each.coef.flags.writeable
    with pytest.raises(KeyError, match="no group 's9'"):
        result["s9"]
    with pytest.raises(FrozenInstanceError):
        result.coef = None
    table = result.to_frame()
    assert list(table.index) == list(result.keys)
    assert_array_equal(table, np.c_[result.coef, result.stderr, result.scale, result.n_obs])
    assert "Regressions of y in 4 groups" in str(result)
    assert "Doubtful: 4 of 4" in result._repr_html_()


def test_a_task_carries_only_its_own_rows(capsys):
    sizes = []
    for count in (4, 16):
        recorder, options = Recorder(), {"offset": np.ones(count * 2000)}
        frame = shops((2000,) * count)
        call = partial(rs.fit_groups, estimator=rs.fit_ls, workers=recorder, progress=True)
        call(MODEL, frame, by="shop", options=options)
        sizes.append(max(recorder.sizes))
        assert f"{count}/{count}" in capsys.readouterr().err
    assert sizes[1] < 1.1 * sizes[0]


@pytest.fixture(params=["threads", "thread pool", "processes", "dask"])
def workers(request):
    if request.param == "threads":
        yield 3
    elif request.param == "thread pool":
        with ThreadPoolExecutor(2) as pool:
            yield pool
    elif request.param == "processes":
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            yield pool
    else:
        from distributed import Client, LocalCluster

        local = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
        quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
        with (
            LocalCluster(n_workers=1, scheduler_kwargs=quiet, **local) as cluster,
            Client(cluster) as client,
        ):
            yield client.get_executor()


def test_workers_never_change_the_result(workers):
    frame, results = shops((2, *[30] * 100, *[8] * 10, 4000)), []
    for each in (1, workers):
        with pytest.warns(rs.RobstatWarning, match="1 of 112 groups could not be fitted"):
            results.append(rs.fit_groups(MODEL, frame, by="shop", workers=each))
    serial, shared = results
    pd.testing.assert_frame_equal(shared.to_frame(), serial.to_frame(), check_exact=True)
    assert shared.errors == serial.errors
    assert serial.warnings
    assert repr(shared.warnings) == repr(serial.warnings)


def test_a_summary_counts_only_its_own_groups_rows_as_left_out():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.standard_normal((90, 2)), columns=["x", "y"])
    frame["shop"] = np.repeat(["a", "b"], [40, 50])
    frame.loc[[50, 60], "x"] = np.nan
    result = rs.fit_groups("y ~ x", frame, by="shop", options={"nan_policy": "omit"})
    assert "\n40 rows, " in str(result["a"].summary())
    assert "\n48 rows (2 left out), " in str(result["b"].summary())

"""Threads that share one call must give the serial result, bit for bit, and then be gone."""

import pickle
import threading
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import robstat as rs
import workloads
from robstat._parallel.crew import Crew
from robstat._parallel.workers import Team, tapering


@pytest.fixture(autouse=True)
def no_thread_is_left():
    before = threading.active_count()
    yield
    assert threading.active_count() == before


def large(kind):
    """Enough rows for many chunks, and for the sample to be searched while they are filled."""
    X, y = workloads.bad_leverage(40_000, 8)
    options = {}
    if kind == "frame":
        X = pd.DataFrame(X).add_prefix("v")
    elif kind == "weights":
        options["weights"] = np.arange(len(y)) % 3
    elif kind == "rare level":
        X[:, 0] = np.arange(len(y)) % 2000 == 0
    elif kind == "nearly collinear":
        X[:, 0] = X[:, 1] + 1e-5 * X[:, 0]
    elif kind == "far value":
        X[-1, 0] = 1e200
    elif kind == "missing":
        X[::7, 3], y[::11], options["nan_policy"] = np.nan, np.nan, "omit"
    return X, y, options


def numbers(fit):
    return np.r_[fit.coef, fit.stderr, fit.scale, fit.r2, fit.fitted, fit.residuals, fit.outliers]


@pytest.mark.parametrize(
    "kind",
    [
        "frame",
        "weights",
        "rare level",
        "nearly collinear",
        "far value",
        "missing",
    ],
)
@pytest.mark.parametrize("estimator", [rs.fit_mm, rs.fit_lts])
def test_a_large_fit_is_the_same_on_any_number_of_threads(estimator, kind):
    X, y, options = large(kind)
    with warnings.catch_warnings(action="ignore", category=rs.FewRowsWarning):
        serial, *threaded = (estimator(X, y, workers=k, **options) for k in (1, 2, 7))
    for fit in threaded:
        assert_array_equal(numbers(pickle.loads(pickle.dumps(fit))), numbers(serial))
    X, y = np.asarray(X)[serial.rows], y[serial.rows]
    assert_allclose(serial.fitted, serial.coef[0] + X @ serial.coef[1:], rtol=1e-9, atol=1e-7)
    assert_array_equal(serial.outliers, serial.rows[np.abs(y - serial.fitted) > 2.5 * serial.scale])


@pytest.mark.parametrize(("fault", "message"), [("copy", "collinear"), ("infinity", "row 39999")])
def test_bad_input_stops_the_helpers(fault, message):
    X, y, _ = large("plain")
    if fault == "copy":
        X[:, 0] = X[:, 1]
    else:
        X[-1, 0] = np.inf
    with pytest.raises(ValueError, match=message):
        rs.fit_mm(X, y, workers=3)


@pytest.mark.parametrize("workers", [2, 5])
@pytest.mark.parametrize("criterion", ["prpe", "rfpe", "bic"])
def test_a_subset_search_is_the_same_on_any_number_of_threads(criterion, workers):
    X, y = workloads.two_of_five()
    serial = rs.select_model(X, y, criterion=criterion, search="all")
    threaded = rs.select_model(X, y, criterion=criterion, search="all", workers=workers)
    assert threaded.models == serial.models


@pytest.mark.parametrize("in_turns", [False, True])
@pytest.mark.parametrize("culprit", ["caller", "helper"])
def test_a_failure_on_either_thread_reaches_the_caller(culprit, in_turns):
    both_at_work, caller = threading.Barrier(2, timeout=60), threading.current_thread()

    def task(_):
        both_at_work.wait()  # So a thread that keeps the baton must not hold up the other.
        if (threading.current_thread() is caller) == (culprit == "caller"):
            raise KeyError(culprit)

    with pytest.raises(KeyError, match=culprit), Team(2) as team:
        team.share(task, 2, in_turns)


def test_the_caller_does_not_wait_for_a_busy_helper():
    begun, may_end = threading.Event(), threading.Event()

    def linger(_):
        begun.set()
        return may_end.wait(60)

    with Team(2) as team:
        finish = team.start(linger, 2)
        assert begun.wait(60)
        assert team.share(lambda k: k * k, 4) == [0, 1, 4, 9]
        may_end.set()
        assert finish() == [True, True]


def test_a_started_job_gives_way_to_a_later_one():
    begun, called, both_at_work = threading.Event(), threading.Event(), threading.Barrier(2)
    order = []

    def early(k):
        begun.set()
        assert called.wait(60)
        order.append(f"early {k}")

    def late(_):
        called.set()
        both_at_work.wait(60)
        order.append("late")

    with Team(2) as team:
        finish = team.start(early, 2)
        assert begun.wait(60)
        team.share(late, 2)
        finish()
    assert order[0] == "early 0"
    assert order.index("late") < order.index("early 1")


def test_a_started_job_that_is_abandoned_leaves_no_thread():
    begun = threading.Event()
    with Team(3) as team:
        team.start(lambda _: begun.set(), 100_000)
        assert begun.wait(60)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("robstat")]


@pytest.mark.parametrize(("total", "count"), [(1, 1), (1, 16), (5, 3), (17, 16), (3125, 16)])
def test_tapering_covers_every_row_once(total, count):
    edges = tapering(total, count)
    assert (edges[0], edges[-1]) == (0, total)
    assert np.diff(edges).min() > 0
    assert np.diff(edges, 2).max(initial=0) <= 1


def test_a_crew_that_was_never_dismissed_ends_when_it_is_dropped():
    crew, before = Crew(3), set(threading.enumerate())
    assert crew.start(abs, 4, in_turns=False)() == [0, 1, 2, 3]
    helpers = set(threading.enumerate()) - before
    assert [thread.daemon for thread in helpers] == [True] * 3
    del crew
    for thread in helpers:
        thread.join(60)

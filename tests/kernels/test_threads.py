"""Threads that share one call must give the serial result, bit for bit, and then be gone."""

import itertools
import pickle
import threading
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import robstat as rs
import workloads
from robstat._parallel import parallel, raise_if_cancelled, run_tasks


@pytest.fixture(autouse=True)
def no_thread_is_left():
    before = threading.active_count()
    yield
    assert threading.active_count() == before


def large(kind):
    """Enough rows for several blocks."""
    X, y = workloads.bad_leverage(50_000, 20)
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
        serial, *threaded = (estimator(X, y, workers=k, **options) for k in (1, 3))
    for fit in threaded:
        assert_array_equal(numbers(pickle.loads(pickle.dumps(fit))), numbers(serial))
    X, y = np.asarray(X)[serial.rows], y[serial.rows]
    assert_allclose(serial.fitted, serial.coef[0] + X @ serial.coef[1:], rtol=1e-9, atol=1e-7)
    assert_array_equal(serial.outliers, serial.rows[np.abs(y - serial.fitted) > 2.5 * serial.scale])


@pytest.mark.parametrize(("fault", "message"), [("copy", "collinear"), ("infinity", "row 49999")])
def test_bad_input_leaves_no_thread(fault, message):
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
    X, y = workloads.bad_leverage(3000, 4)
    serial = rs.select_model(X, y, criterion=criterion, search="all")
    threaded = rs.select_model(X, y, criterion=criterion, search="all", workers=workers)
    assert threaded.models == serial.models


def thread_names(seconds):
    with parallel(2):
        return set(run_tasks(lambda _: threading.current_thread().name, range(9), seconds=seconds))


def test_only_work_that_is_worth_it_goes_to_threads():
    assert thread_names(1e-5) == {threading.current_thread().name}
    assert all(name.startswith("robstat") for name in thread_names(1))


@pytest.mark.parametrize(
    ("n_rows", "vectorized", "call_seconds", "on_threads"),
    [
        (100, False, 1e-4, False),
        (100, True, 1e-4, False),
        (100, False, 1e-2, True),
        (2000, False, 1e-4, False),
        (2000, True, 1e-4, True),
        (20_000, False, 1e-4, True),
    ],
)
def test_a_statistic_goes_to_threads_only_if_it_is_slow_or_has_many_rows(
    n_rows, vectorized, call_seconds, on_threads, monkeypatch
):
    clock = SimpleNamespace(perf_counter=itertools.count(step=call_seconds).__next__)
    monkeypatch.setattr("robstat.resampling._samples.time", clock)
    threads = set()

    def mean(values, axis=None):
        threads.add(threading.get_ident())
        return values.mean(axis)

    rs.bootstrap(np.arange(n_rows), mean, n_resamples=999, vectorized=vectorized, workers=2, rng=0)
    assert (threads != {threading.get_ident()}) == on_threads


def test_a_task_has_no_workers_of_its_own():
    def inner_threads(_):
        return set(run_tasks(lambda _: threading.get_ident(), range(9))) - {threading.get_ident()}

    with parallel(2):
        assert list(run_tasks(inner_threads, range(4))) == [set()] * 4


def test_a_failure_reaches_the_caller_and_stops_the_other_tasks():
    both_at_work = threading.Barrier(2, timeout=60)

    def task(k):
        if k < 2:
            both_at_work.wait()
        while k > 0:
            raise_if_cancelled()
        raise KeyError(k)

    with pytest.raises(KeyError, match="0"), parallel(2):
        list(run_tasks(task, range(1000)))

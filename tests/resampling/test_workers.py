"""Everything that takes ``workers`` and resamples, on each kind of executor."""

import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal

import robstat as rs
from resampling_oracles import CountedMean, RefusalError, linear_data, refuse_resamples

X, Y = linear_data(60, 3, outliers=4)
FIT = rs.fit_mm(X, Y)
SEEDED = {
    "bootstrap": lambda **run: rs.bootstrap(Y, np.mean, n_resamples=200, **run).conf_int(0.8),
    "jackknife": lambda **run: rs.jackknife(FIT, n_groups=20, **run).replicates,
    "robust": lambda **run: rs.robust_bootstrap(FIT, n_resamples=200, **run).replicates,
    "test": lambda **run: rs.bootstrap_test(Y, X[:, 0], n_resamples=200, **run).null_distribution,
    "cv": lambda **run: rs.cross_validate(FIT, repeats=120, trim=0.1, **run).per_repeat,
    "function": lambda **run: rs.cross_validate(rs.fit_ls, X, Y, **run).per_repeat,
    "holdout": lambda **run: rs.holdout_error(FIT, repeats=60, trim=0.1, **run).per_repeat,
    ".632": lambda **run: rs.bootstrap_error(FIT, trim=0.1, **run).estimate,
    "compare": lambda **run: (
        rs.compare_models({"MM": FIT, "LS": rs.fit_ls(X, Y)}, trim=0.1, **run).difference_stderr
    ),
    "select": lambda **run: [m.score for m in rs.select_model(X, Y, search="all", **run).models],
}
WITHOUT_PROGRESS = {
    "sequence": lambda **run: rs.sequence_predictors(X, Y, n_resamples=6, **run).ranks,
    "tune": lambda rng, workers: (
        rs.tune_loss(X, Y, loss="huber", constants=[1], workers=workers).sd
    ),
}


@pytest.fixture(scope="module", params=["threads", "processes", "dask"])
def workers(request):
    if request.param == "threads":
        yield 2
    elif request.param == "processes":
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            yield pool
    else:
        quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
        with (
            LocalCluster(
                n_workers=2,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs=quiet,
            ) as cluster,
            Client(cluster) as client,
        ):
            yield client.get_executor()


@pytest.mark.parametrize("name", SEEDED | WITHOUT_PROGRESS)
def test_seeded_results_do_not_depend_on_the_workers(name, workers, threads_for_small_jobs):
    run = (SEEDED | WITHOUT_PROGRESS)[name]
    assert_array_equal(run(rng=5, workers=workers), run(rng=5, workers=1))


def test_the_users_exception_arrives_intact(workers, threads_for_small_jobs):
    with pytest.raises(RefusalError) as caught:
        rs.bootstrap(Y, refuse_resamples, workers=workers)
    assert caught.value.args == ("a tie", 7)


def test_the_data_does_not_travel_with_each_resample(workers):
    statistic = CountedMean()
    rs.bootstrap(np.arange(2000.0), statistic, n_resamples=2000, workers=workers)
    # Dask also pickles a task to name it.
    assert (statistic.journeys == 0) if workers == 2 else (0 < statistic.journeys < 200)


@pytest.mark.parametrize("name", SEEDED)
def test_progress_bars_finish_and_change_nothing(name, capsys):
    quiet = SEEDED[name](rng=5)
    assert capsys.readouterr().err == ""
    assert_array_equal(SEEDED[name](rng=5, progress=True), quiet)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("threads", [1, 2])
def test_an_interrupt_stops_the_work(threads, threads_for_small_jobs):
    calls = []

    def interrupted(x):
        calls.append(None)
        if len(calls) == 20:
            raise KeyboardInterrupt
        return x.mean()

    with pytest.raises(KeyboardInterrupt):
        rs.bootstrap(Y, interrupted, n_resamples=100_000, workers=threads)
    assert len(calls) < 50_000
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("robstat")]

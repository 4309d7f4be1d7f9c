"""The compiled code must never take the interpreter down, or depend on who calls it."""

import multiprocessing
import os
import signal
import subprocess
import sys
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import robstat as rs
import workloads
from recorded import REFERENCE
from robstat import _kernels

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs fork, signals and /proc")
unsanitized = pytest.mark.skipif(
    "ASAN_OPTIONS" in os.environ, reason="the sanitizer has its own allocator"
)


def python(code, folder, **environment):
    command = [sys.executable, "-c", "import numpy as np, robstat as rs\n" + textwrap.dedent(code)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, cwd=folder, env=os.environ | environment, **pipes)


def output_of(code, folder, **environment):
    output, errors = python(code, folder, **environment).communicate()
    assert not errors
    return output


def main_job(seed):
    fit = rs.fit_mm(*workloads.bad_leverage(700, 4, seed), workers=2)
    spread = rs.robust_bootstrap(fit, n_resamples=100, rng=seed).stderr
    return [*fit.coef, *spread, rs.cross_validate(fit, trim=0.2, rng=seed).estimate]


def test_eight_threads_give_the_serial_results_and_blas_its_threads_back():
    serial = [main_job(seed) for seed in range(24)]
    with threadpool_limits(2, "blas"):
        before = threadpool_info()
        with ThreadPoolExecutor(8) as pool:
            assert_array_equal(list(pool.map(main_job, range(24))), serial)
        assert threadpool_info() == before
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("robstat")]


@on_linux
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_calls_after_a_fork():
    serial = [main_job(seed) for seed in range(4)]
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert_array_equal(pool.map(main_job, range(4)), serial)


def test_every_vector_level_gives_the_baselines_results(tmp_path):
    code = f"""
        import warnings
        warnings.simplefilter("ignore", rs.FewRowsWarning)
        for name in {list(REFERENCE["regression"])}:
            X, y = rs.datasets.load_xy(name)
            for fit in (f(X, y) for f in (rs.fit_mm, rs.fit_s, rs.fit_tau, rs.fit_m, rs.fit_lts)):
                print(*fit.coef, *fit.stderr, fit.scale)
            fit = rs.fit_mm(X, y)
            print(*rs.robust_bootstrap(fit, n_resamples=50, rng=0).stderr)
            print(rs.cross_validate(fit, trim=0.4, rng=0).estimate)
            print(*(rs.correlation(X[:, 0], y, method=m) for m in ("winsorized", "m", "gk")))
    """
    baseline, *others = (
        np.array(output_of(code, tmp_path, ROBSTAT_SIMD=level).split(), float)
        for level in _kernels.AVAILABLE_LEVELS
    )
    assert len(baseline) > 400
    for values in others:
        assert_allclose(values, baseline, rtol=1e-6)


def test_an_unknown_level_is_refused(tmp_path):
    assert (
        f"choose from {_kernels.AVAILABLE_LEVELS[0]}"
        in python("", tmp_path, ROBSTAT_SIMD="sse9").communicate()[1]
    )


@on_linux
@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize(
    "job",
    [
        "rs.fit_mm(X, y, n_starts=10**6, workers=workers)",
        "rs.robust_bootstrap(fit, n_resamples=10**6, workers=workers)",
        "rs.select_model(X[:, :18], y, search='all', max_size=5, workers=workers)",
    ],
)
def test_ctrl_c_ends_minutes_of_work_and_leaves_no_thread(job, workers, tmp_path):
    code = f"""
        import signal, threading
        signal.signal(signal.SIGINT, signal.default_int_handler)
        values = np.random.default_rng(0).standard_normal((3000, 81))
        X, y, workers = values[:, 1:], values[:, 0], {workers}
        fit = rs.fit_ls(X, y)
        rs.fit_mm(X[:20, 0], y[:20])
        try:
            print("working", flush=True)
            {job}
        except KeyboardInterrupt:
            print("threads", threading.active_count())
    """
    with python(code, tmp_path) as child:
        try:
            assert child.stdout.readline() == "working\n"
            with pytest.raises(subprocess.TimeoutExpired):
                child.wait(0.5)
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=20)[0] == "threads 1\n"
        finally:
            child.kill()


MEMORY = """
        import resource
        def used(field):
            return int(open("/proc/self/statm").read().split()[field]) * resource.getpagesize()
"""


@on_linux
@unsanitized
def test_a_failed_allocation_is_a_memory_error(tmp_path):
    code = """
        values = np.random.default_rng(0).standard_normal((1_000_000, 9))
        expected = rs.fit_mm(values[:99, 1:], values[:99, 0]).scale
        limits = resource.getrlimit(resource.RLIMIT_AS)
        for spare in (10, 100, 170):
            resource.setrlimit(resource.RLIMIT_AS, (used(0) + spare * 2**20, limits[1]))
            try:
                rs.fit_mm(values[:, 1:], values[:, 0])
            except MemoryError:
                print("refused")
            resource.setrlimit(resource.RLIMIT_AS, limits)
        print(rs.fit_mm(values[:99, 1:], values[:99, 0]).scale == expected)
    """
    assert output_of(MEMORY + code, tmp_path).split() == ["refused"] * 3 + ["True"]


@on_linux
@unsanitized
def test_ten_thousand_fits_do_not_grow_the_process(tmp_path):
    code = """
        X, y = rs.datasets.load_xy("stackloss")
        for done in range(10_500):
            rs.fit_mm(X, y, n_starts=16, rng=done)
            if done == 500:
                before = used(1)
        print(used(1) - before)
    """
    assert int(output_of(MEMORY + code, tmp_path)) < 500_000  # 50 bytes a fit.

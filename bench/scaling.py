"""How time and memory grow with rows and threads, and how near the Gram kernel is to the limit."""

import multiprocessing
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

import robstat as rs
import workloads
from robstat._engine.design import build_design
from robstat._input.reading import read_dataset
from tools import duration, header, peak_bytes, row, seconds, size, times


def _jobs(n, p, repeats, n_resamples):
    X, y = workloads.bad_leverage(n, p)
    fit = rs.fit_mm(X, y)
    return {
        "`fit_mm`": partial(rs.fit_mm, X, y),
        "`cross_validate`": partial(rs.cross_validate, fit, repeats=repeats, trim=0.15, rng=0),
        "`robust_bootstrap`": partial(rs.robust_bootstrap, fit, n_resamples=n_resamples, rng=0),
    }


def rows():
    columns = "Job", "Time", "Time, 10× the rows", "Growth", "Memory growth", "Memory / size of X"
    header("From 100,000 to 1,000,000 rows of 10 predictors", *columns)
    small, large = _jobs(100_000, 10, 2, 40), _jobs(1_000_000, 10, 2, 40)
    for name in small:
        before, after = seconds(small[name]), seconds(large[name])
        memory = peak_bytes(large[name])
        growth = times(after / before), times(memory / peak_bytes(small[name]))
        row(name, duration(before), duration(after), *growth, f"{memory / 8e7:.1f}")
    X, y = workloads.wide(200, 20_000)
    memory = peak_bytes(lambda: rs.sequence_predictors(X, y, size=50))
    print(f"\nSequencing 50 of 20,000 predictors at 200 rows takes {memory / X.nbytes:.1f}× X.")


def _rate(job, span):
    start, done = time.perf_counter(), 0
    while time.perf_counter() - start < span:
        job()
        done += 1
    return done / (time.perf_counter() - start)


def _serve(jobs, pipe):
    while request := pipe.recv():
        name, workers, span = request
        pipe.send(_rate(partial(jobs[name], workers=workers), span))


@contextmanager
def _two_processes(jobs):
    """The rate at a job of both, or of one with two threads. No round pays for the fork."""
    context = multiprocessing.get_context("fork")
    pipes = [context.Pipe() for _ in range(2)]
    children = [context.Process(target=_serve, args=(jobs, far), daemon=True) for _, far in pipes]
    for child in children:
        child.start()
    for _, far in pipes:
        far.close()  # Or a crash of the children would leave `recv` waiting for ever.

    def rate(name, workers, span):
        busy = [near for near, _ in pipes[: 2 // workers]]
        for near in busy:
            near.send((name, workers, span))
        return sum(near.recv() for near in busy)

    yield rate
    for (near, _), child in zip(pipes, children, strict=True):
        near.send(None)
        child.join()


def _ticks():
    """Linux's count of the time that a virtual machine's host took away, and of all time."""
    stat = Path("/proc/stat")
    ticks = list(map(int, stat.read_text().split()[1:9])) if stat.exists() else [0]
    return np.array([ticks[-1], sum(ticks)])


def threads(span=1.0, rounds=15):
    title = "One call with `workers=2`: throughput, as a share of that of two processes"
    header(title, "Job", "Median", f"Quartiles of {rounds} rounds")
    jobs = {
        f"`fit_mm`, {size(*shape)}": partial(rs.fit_mm, *workloads.bad_leverage(*shape))
        for shape in workloads.SPEED_SIZES[-2:]
    }
    for shape, repeats, n_resamples in [((1_000, 10), 400, 2000), ((10_000, 20), 40, 400)]:
        _, *resampling = _jobs(*shape, repeats, n_resamples).items()
        jobs |= {f"{name}, {size(*shape)}": job for name, job in resampling}
    for shape in [(200, 7), (200, 10), (1_000, 7), (5_000, 6)]:
        search = partial(rs.select_model, *workloads.bad_leverage(*shape), search="all")
        jobs[f"All subsets, {size(*shape)}"] = search
    for shape in [(200, 10), (200, 20), (1_000, 10)]:
        search = partial(rs.select_model, *workloads.bad_leverage(*shape))
        jobs[f"Backward search, {size(*shape)}"] = search
    # The sides and the jobs take turns, because the machine's speed drifts. Round 0 warms up.
    before = _ticks()
    with _two_processes(jobs) as rate:
        shares = [
            [rate(name, 2, span) / rate(name, 1, span) for name in jobs] for _ in range(rounds + 1)
        ]
    quartiles = np.percentile(shares[1:], [25, 50, 75], axis=0).T
    for name, (low, median, high) in zip(jobs, quartiles, strict=True):
        row(name, f"{median:.0%}", f"{low:.0%} to {high:.0%}")
    stolen, elapsed = _ticks() - before
    if elapsed:
        print(f"\nThe host took away {stolen / elapsed:.1%} of the cores' time.")


def gram():
    square = np.random.default_rng(0).standard_normal((1000, 1000))
    peak = 2e9 / seconds(lambda: square @ square, 1)
    title = f"The Gram kernel, at n p (p + 1) operations; `dgemm` reaches {peak / 1e9:.0f} GFLOP/s"
    header(title, "Rows × predictors", "GFLOP/s", "Share of `dgemm`")
    for n, p in workloads.SPEED_SIZES[2:]:
        design = build_design(read_dataset(*workloads.bad_leverage(n, p)))
        rate = n * (p + 1) * (p + 2) / seconds(partial(design.equations, design.freq, None), 0.5)
        row(size(n, p), f"{rate / 1e9:.1f}", f"{rate / peak:.0%}")

"""How time and memory grow with rows and threads, and how near the Gram kernel is to the limit."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

import robstat as rs
import workloads
from robstat._engine import read_design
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


def _sum_parts(values, workers):
    """Does little but read memory, so it shows what a second core can add to a large fit."""
    with ThreadPoolExecutor(workers) as pool:
        return sum(pool.map(np.sum, np.array_split(values, workers)))


def threads(rounds=7):
    header(
        "The speed of one call with `workers=2`, over that with `workers=1`",
        "Job",
        "One thread",
        "Ratio",
    )
    shapes = (400_000, 20), (5_000, 100), (1_000, 10), (100, 5)
    jobs = {
        f"`fit_mm`, {size(*s)}": partial(rs.fit_mm, *workloads.bad_leverage(*s)) for s in shapes
    }
    for shape, repeats, n_resamples in [
        ((10_000, 20), 200, 2000),
        ((1_000, 10), 2000, 20_000),
        ((100, 5), 5, 200),
    ]:
        _, folds, resamples = _jobs(*shape, repeats, n_resamples).values()
        jobs[f"{repeats:,} repeats of 5 folds, {size(*shape)}"] = folds
        jobs[f"{n_resamples:,} robust resamples, {size(*shape)}"] = resamples
    for shape, criterion in [
        ((5_000, 6), "prpe"),
        ((200, 7), "prpe"),
        ((50, 4), "prpe"),
        ((200, 7), "bic"),
    ]:
        search = partial(
            rs.select_model, *workloads.bad_leverage(*shape), search="all", criterion=criterion
        )
        jobs[f"All subsets by `{criterion}`, {size(*shape)}"] = search
    sample = np.random.default_rng(0).standard_normal(100)
    jobs["`bootstrap` of the median of 100 values"] = partial(
        rs.bootstrap, sample, np.median, rng=0
    )
    jobs["NumPy's sum of 400,000 × 20 numbers"] = partial(_sum_parts, np.ones((400_000, 20)))
    for name, job in jobs.items():
        # The two sides take turns, because the machine's speed drifts.
        one, two = np.transpose(
            [[seconds(partial(job, workers=k), 0.1) for k in (1, 2)] for _ in range(rounds)]
        )
        row(name, duration(np.median(one)), f"{np.median(one / two):.2f}×")


def gram():
    square = np.random.default_rng(0).standard_normal((1000, 1000))
    peak = 2e9 / seconds(lambda: square @ square, 1)
    title = f"The Gram kernel, at n p (p + 1) operations; `dgemm` reaches {peak / 1e9:.0f} GFLOP/s"
    header(title, "Rows × predictors", "GFLOP/s", "Share of `dgemm`")
    for n, p in workloads.SPEED_SIZES[2:]:
        design = read_design(*workloads.bad_leverage(n, p))
        rate = n * (p + 1) * (p + 2) / seconds(partial(design.equations, design.freq, None), 0.5)
        row(size(n, p), f"{rate / 1e9:.1f}", f"{rate / peak:.0%}")

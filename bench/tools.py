"""Timing, memory and Markdown tables."""

import time
import tracemalloc

import numpy as np


def seconds(call, budget=2.0):
    """The median time of a call, after one to warm up."""
    call()
    times = []
    while len(times) < 3 or (sum(times) < budget and len(times) < 500):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def peak_bytes(call):
    """The most memory that a call holds at once. The kernels allocate none of their own."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def duration(value):
    if value >= 1:
        return f"{value:.3g} s"
    return f"{value * 1e3:.3g} ms" if value >= 1e-3 else f"{value * 1e6:.3g} µs"


def times(ratio):
    return f"{ratio:,.0f}×" if ratio >= 100 else f"{ratio:.{1 if ratio >= 2 else 2}f}×"


def size(n, p):
    return f"{n:,} × {p}"


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(title, *cells):
    print(f"\n{title}\n")
    row(*cells)
    row(*["---"] * len(cells))

"""How long a user waits for an import, and for Ctrl-C."""

import signal
import subprocess
import sys
import threading
import time
from functools import partial

import numpy as np

import robstat as rs
import workloads
from tools import duration, header, row


def _import_seconds(module):
    code = f"import time; t = time.perf_counter(); import {module}; print(time.perf_counter() - t)"
    return float(subprocess.check_output([sys.executable, "-P", "-c", code]))


def _seconds_to_stop(job, delay):
    sent = []

    def interrupt():
        sent.append(time.perf_counter())
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    timer = threading.Timer(delay, interrupt)
    timer.start()
    try:
        while True:
            job()
    except KeyboardInterrupt:
        timer.join()
        return time.perf_counter() - sent[0]


def latency():
    turns = [[_import_seconds(name) for name in ("robstat", "scipy.linalg")] for _ in range(9)]
    ours, theirs = np.median(turns, axis=0)
    print(f"\n`import robstat` takes {ours / theirs:.2f}× the time of `import scipy.linalg`.")

    signal.signal(signal.SIGINT, signal.default_int_handler)
    header("The longest wait after Ctrl-C, of three", "Job", "1 thread", "2 threads")
    tall, wide = workloads.bad_leverage(1_000_000, 20), workloads.bad_leverage(5_000, 100)
    fit = rs.fit_mm(*tall)
    jobs = {
        "`fit_mm`, 1,000,000 × 20": partial(rs.fit_mm, *tall),
        "`robust_bootstrap` of that fit": partial(rs.robust_bootstrap, fit),
        "`cross_validate` of that fit": partial(rs.cross_validate, fit, repeats=100),
        "`fit_mm`, 8,000 × 500": partial(rs.fit_mm, *workloads.bad_leverage(8_000, 500)),
        "`select_model`, 5,000 × 100": partial(rs.select_model, *wide),
    }
    for name, job in jobs.items():
        waits = [
            max(_seconds_to_stop(partial(job, workers=workers), delay) for delay in (0.1, 0.5, 2.9))
            for workers in (1, 2)
        ]
        row(name, *map(duration, waits))

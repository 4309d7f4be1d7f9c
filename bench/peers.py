"""R, driven from Python, so that both sides see the same numbers in the same run."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from tools import seconds

ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}

PRELUDE = """
suppressMessages(library(robustbase))
options(warn = -1)
read_problem <- function(k) {
  file <- file(paste0(k, ".bin"), "rb")
  on.exit(close(file))
  shape <- readBin(file, "double", 2)
  values <- matrix(readBin(file, "double", prod(shape)), shape[1])
  list(X = values[, -shape[2], drop = FALSE], y = values[, shape[2]])
}
median_seconds <- function(call, budget = 1, least = 3) {
  times <- c()
  while (length(times) < least || (sum(times) < budget && length(times) < 200)) {
    start <- Sys.time()
    call()
    times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
  }
  median(times)
}
"""


def _run_in(folder, load, expression, count):
    if shutil.which("Rscript") is None:
        raise SystemExit(
            "This benchmark needs R and robustbase: micromamba install -c conda-forge r-robustbase"
        )
    script = f"""{PRELUDE}
    for (k in seq_len({count})) {{
      {load}
      set.seed(k)
      cat(sprintf("%.17g", {{ {expression} }}), "\\n")
    }}"""
    Path(folder, "run.R").write_text(script)
    output = subprocess.run(
        ["Rscript", "run.R"],
        cwd=folder,
        env=os.environ | ONE_THREAD,
        check=True,
        stdout=subprocess.PIPE,
        text=True,
    ).stdout
    return [np.array(line.replace("NA", "nan").split(), float) for line in output.splitlines()]


def run_r(expression, problems):
    """Evaluate an R expression of `X`, `y` and `X1` (with an intercept) on each problem."""
    load = "problem <- read_problem(k); X <- problem$X; y <- problem$y; X1 <- cbind(1, X)"
    with tempfile.TemporaryDirectory() as folder:
        for k, (X, y) in enumerate(problems, start=1):
            values = np.column_stack([X, y])
            np.concatenate([values.shape, values.ravel("F")]).tofile(Path(folder, f"{k}.bin"))
        return _run_in(folder, load, expression, len(problems))


def run_r_on_frames(expression, frames):
    """Evaluate an R expression of `frame` on each data frame, whose text columns are factors."""
    load = 'frame <- read.csv(paste0(k, ".csv"), stringsAsFactors = TRUE)'
    with tempfile.TemporaryDirectory() as folder:
        for k, frame in enumerate(frames, start=1):
            # Sorted levels get safe names, so that R reads none of them as a number or as missing.
            text = {
                name: frame[name].factorize(sort=True)[0]
                for name in frame.select_dtypes(exclude="number")
            }
            safe = {name: [f"L{code:03}" for code in codes] for name, codes in text.items()}
            frame.assign(**safe).to_csv(Path(folder, f"{k}.csv"), index=False)
        return _run_in(folder, load, expression, len(frames))


def r_seconds(call, X, y, least=3):
    """The median time of an R call, without R's start or the transfer of the data."""
    return run_r(f"median_seconds(function() {call}, least = {least})", [(X, y)])[0][0]


def side_by_side(ours, call, X, y, least=3):
    """The times of our call and of R's. Quick ones take turns, since a machine's speed drifts."""
    turns = [(seconds(ours, 0.7), r_seconds(call, X, y, least))]
    if turns[0][1] < 1:
        turns += [(seconds(ours, 0.7), r_seconds(call, X, y, least)) for _ in range(2)]
    return np.median(turns, axis=0)


LMROB = "lmrob.fit(X1, y, control = lmrob.control())"
LTSREG = "ltsReg(X, y, mcd = FALSE)"

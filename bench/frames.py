"""The main job on real data frames, and its speed by formula beside `lmrob`."""

import os
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import robstat as rs
from peers import run_r_on_frames
from real_frames import regressions
from tools import geometric_mean, header, row, seconds, times

HALF = int(os.environ.get("FRAMES_HALF", 0))


def _refuses_as_exact(call):
    try:
        call()
    except ValueError as error:
        return "exact fit" in str(error) and "The cause is" in str(error)
    return False


def _judge_exact_fit(fit, formula, frame, message):
    """The stated cause must show in the data, and the stated cure should work."""
    on_fit = frame.y.to_numpy()[fit.residuals == 0]
    mostly_tied = np.unique(on_fit, return_counts=True)[1].max() > len(on_fit) / 2
    if ("The cause is ties:" in message and not mostly_tied) or (
        "identity" in message and np.ptp(on_fit) == 0
    ):
        return "with a wrong cause"
    if "breakdown=" not in message:
        return "of every row, with its cause" if len(on_fit) == len(frame) else "with no cure"
    breakdown = float(message.rpartition("breakdown=")[2].rstrip("."))
    if rs.fit_mm(formula, frame, collinear="drop", breakdown=breakdown).exact_fit:
        return "with its cause, and a cure that leads to another exact fit"
    return "with its cause, and a cure that works"


def _outcome(formula, frame, caught):
    fit = rs.fit_mm(formula, frame, collinear="drop")
    kept = ~np.isin(fit.names, fit.dropped)
    if not (
        fit.summary() and np.allclose(fit.predict(frame), fit.fitted, atol=1e-6 * frame.y.std())
    ):
        return "Wrong predictions"
    steps = [
        lambda: rs.robust_bootstrap(fit, rng=1).conf_int()[kept],
        lambda: rs.cross_validate(fit, trim=0.2, rng=1).estimate,
        lambda: rs.select_model(formula, frame, fit_options={"collinear": "drop"}).score,
    ]
    if fit.exact_fit:
        message = next(str(w.message) for w in caught if w.category is rs.ExactFitWarning)
        if not all(map(_refuses_as_exact, steps)):
            return "An exact fit that a later step does not explain"
        return f"An exact fit {_judge_exact_fit(fit, formula, frame, message)}"
    numbers = [fit.coef[kept], fit.stderr[kept], fit.scale, fit.r2, *(step() for step in steps)]
    return "Finite answers" if all(np.isfinite(part).all() for part in numbers) else "Not finite"


def _main_job(case):
    _, formula, frame = case
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            outcome = _outcome(formula, frame, caught)
        except Exception as error:
            outcome = f"{type(error).__name__}: {error}"
    return outcome, {warning.category.__name__ for warning in caught}


def main_job():
    cases = regressions(HALF)
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(_main_job, cases))
    header(f"The main job on {len(cases)} real frames", "Outcome", "Frames", "For example")
    examples = {outcome: case[0] for case, (outcome, _) in zip(cases, results, strict=True)}
    for outcome, count in Counter(outcome for outcome, _ in results).most_common():
        row(outcome, count, examples[outcome])
    header("Their warnings", "Kind", "Frames")
    for kind, count in Counter(kind for _, kinds in results for kind in kinds).most_common():
        row(kind, count)


def _understated(case):
    """For each coefficient: whether its bootstrap error is thrice its own, and if it is fragile."""
    _, formula, frame = case
    warnings.simplefilter("ignore", rs.RobstatWarning)
    fit = rs.fit_mm(formula, frame, collinear="drop")
    if fit.exact_fit:
        return np.zeros((2, 0), bool)
    understated = rs.robust_bootstrap(fit, rng=1).stderr > 3 * fit.stderr
    return np.array([understated, np.isin(fit.names, fit.fragile)])[:, ~np.isnan(fit.coef)]


def fragile():
    cases = regressions(HALF)
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(_understated, cases))
    title = "Coefficients whose fast bootstrap error is over three times `stderr`"
    header(title, "Which", "Coefficients", "Frames", "For example")
    for label, chosen in {
        "All coefficients": [np.ones_like(flagged) for _, flagged in results],
        "Fragile": [flagged for _, flagged in results],
        "Understated": [understated for understated, _ in results],
        "Understated, not fragile": [understated & ~flagged for understated, flagged in results],
    }.items():
        names = [case[0] for case, flags in zip(cases, chosen, strict=True) if flags.any()]
        row(label, sum(map(np.sum, chosen)), len(names), ", ".join(names[:3]))


def _scale(case):
    _, formula, frame = case
    warnings.simplefilter("ignore", rs.RobstatWarning)
    return rs.fit_mm(formula, frame, collinear="drop").scale


def scales():
    """The file holds what `lmrob` 0.99-7 found on each frame of the first half that it fits."""
    recorded = pd.read_csv(Path(__file__).with_name("real_frames_lmrob.csv"), index_col=0).scale
    cases = [case for case in regressions() if recorded.get(case[0], 0) > 0]
    with ProcessPoolExecutor() as pool:
        ours = pd.Series(pool.map(_scale, cases), [name for name, *_ in cases])
    ratios = (ours / recorded)[ours[ours > 0].index]
    columns = "Frames", "Over 1% lower", "Over 1% higher", "Highest"
    header("The S-scale over `lmrob`'s, exact fits aside", *columns)
    highest = f"{ratios.max():.4f}, {ratios.idxmax()}"
    row(len(ratios), sum(ratios < 0.99), sum(ratios > 1.01), highest)


def speed():
    cases, ours, theirs, exact = regressions(HALF), [], [], []
    call = (
        "tryCatch(median_seconds(function() lmrob(y ~ ., frame), 0.1, 1), error = function(e) NA)"
    )
    for start in range(0, len(cases), 25):  # Taking turns evens out a machine whose speed drifts.
        batch = cases[start : start + 25]
        theirs += [time[0] for time in run_r_on_frames(call, [frame for *_, frame in batch])]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rs.RobstatWarning)
            for _, formula, frame in batch:
                fit = partial(rs.fit_mm, formula, frame, collinear="drop")
                ours.append(seconds(fit, 0.03))
                exact.append(fit().exact_fit)
    ratios, rows = np.array(theirs) / ours, np.array([len(frame) for *_, frame in cases])
    header("`fit_mm` by formula beside `lmrob`", "Rows", "Frames", "Geometric mean", "Lowest")
    for label, kind in {
        "20 to 100": rows <= 100,
        "101 to 1,000": (rows > 100) & (rows <= 1_000),
        "Over 1,000": rows > 1_000,
        "All": True,
        "Exact fits, at which `lmrob` stops early": np.array(exact),
        "The others": ~np.array(exact),
    }.items():
        chosen = ratios[kind & ~np.isnan(ratios)]
        row(label, len(chosen), times(geometric_mean(chosen)), times(chosen.min()))

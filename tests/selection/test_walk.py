"""Threads may guess at a search's next step, but no guess may show in its result."""

import math
import threading
import time

import numpy as np
import pytest

import robstat as rs
import workloads
from robstat._parallel.workers import Team
from robstat.selection._searches import SEARCHES, Space
from robstat.selection._walk import Outcome, Scoreboard, walk


def path(search, score, workers, n_terms=6):
    terms = tuple(range(n_terms))
    space = Space(terms, frozenset(), dict.fromkeys(terms, frozenset()), 0, n_terms)
    board = Scoreboard(score, sign=1)
    with Team(workers) as team:
        visited = walk(SEARCHES[search](space), board, team, in_turns=False, may_guess=True)
    return [(sorted(model), board.outcomes[model]) for model in visited]


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("seed", range(8))
def test_the_path_does_not_depend_on_which_score_comes_first(search, seed):
    def score(terms):
        rng = np.random.default_rng([seed, len(terms), *terms])
        time.sleep(rng.exponential(2e-4))
        # With ties, and with models that cannot be fitted.
        return Outcome() if rng.random() < 0.1 else Outcome(float(rng.integers(8) - len(terms)))

    serial = path(search, score, 1)
    assert path(search, score, 2) == path(search, score, 5) == serial


@pytest.mark.parametrize("fails", [False, True])
def test_a_wrong_guess_leaves_no_trace(fails):
    """[2] wins, but not before a thread has gone on from [0] to [0, 1]."""
    guessed = threading.Event()

    def score(terms):
        if terms == [0, 1]:
            guessed.set()
            if fails:
                raise KeyError
        if terms == [2]:
            assert guessed.wait(60)
        return Outcome({(0,): 2.0, (2,): 1.0, (0, 1): -math.inf}.get(tuple(terms), 9.0))

    visited = [terms for terms, _ in path("forward", score, 2, n_terms=3)]
    assert visited == [[], [0], [1], [2], [0, 2], [1, 2]]


@pytest.mark.parametrize("workers", [1, 2, 5])
def test_a_failure_on_the_path_is_raised(workers):
    def score(terms):
        if terms == [0, 1, 2]:
            raise KeyError("on the path")
        return Outcome(float(sum(terms)))

    with pytest.raises(KeyError, match="on the path"):
        path("backward", score, workers)


@pytest.mark.parametrize("search", ["all", "nested"])
def test_a_search_of_one_step_is_sorted_once(search, monkeypatch):
    """For a million models that takes seconds, in which a helper would not hear Ctrl-C."""
    calls, unscored = [], Scoreboard.unscored
    monkeypatch.setattr(Scoreboard, "unscored", lambda *args: calls.append(1) or unscored(*args))
    path(search, lambda terms: Outcome(float(len(terms))), 5)
    assert len(calls) == 1


def test_the_users_error_function_sees_no_guessed_model():
    X, y = workloads.bad_leverage(200, 9)

    def count_calls(workers):
        calls = []

        def error(y, predicted):
            calls.append(1)
            return np.abs(y - predicted)

        options = {"error": error, "repeats": 2}
        rs.select_model(X, y, criterion="cv", options=options, workers=workers)
        return len(calls)

    assert count_calls(5) == count_calls(1)


@pytest.mark.parametrize("search", ["backward", "forward", "stepwise"])
@pytest.mark.parametrize("criterion", ["prpe", "robust_adjusted_r2", "bic"])
def test_select_model_lists_the_same_models_on_threads(search, criterion):
    X, y = workloads.bad_leverage(120, 7)
    serial, *threaded = (
        rs.select_model(X, y, search=search, criterion=criterion, workers=k) for k in (1, 2, 5)
    )
    assert [selection.models for selection in threaded] == [serial.models] * 2

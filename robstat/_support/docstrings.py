"""Parameters that many functions share, documented once."""

import re
from collections.abc import Callable
from textwrap import dedent, indent
from typing import TypeVar

Function = TypeVar("Function", bound=Callable[..., object])

_SHARED = {
    "xy": """
        X : array_like, data frame or str
            The predictors, one to a column; or a formula such as ``"y ~ a + b"``. A formula is
            evaluated as Python, so never take one from an untrusted source.
        y : array_like or data frame
            The response; or, after a formula, the data frame.""",
    "nan_policy": """
        nan_policy : {"raise", "omit"}
            Whether a missing value is an error or is left out, with its row.""",
    "data": """
        intercept : bool
            Whether to add an intercept.
        weights : array_like, optional
            Frequencies: 2 is the row twice and 0 is no row. After a formula, a column name works.
        nan_policy : {"raise", "omit"}
            Whether a missing value is an error or drops its row.""",
    "workers": """
        workers : int or concurrent.futures.Executor
            A number of threads, -1 for all cores, or an executor. The result does not depend on it.""",
    "search": """
        n_starts : int
            The number of random starts, beside the deterministic ones.
        rng : int, Generator or None
            Seeds the search. With the default, the same call gives the same fit.
        $workers""",
    "solve": """
        max_iter : int
            The most steps that one iteration may take.
        tol : float
            The iteration ends at a step shorter than about this many standard errors.""",
    "cov": """
        covariance : {"sandwich", "hc3", "classical"}
            The sandwich holds under unequal variances, and ``"hc3"`` widens it for small samples.
        clusters : array_like, optional
            A label for each row; rows with the same label may be correlated. After a formula, a
            column name works.""",
    "run": """
        rng : int, Generator or None
            Seeds the resamples.
        $workers
        progress : bool
            Whether to show a progress bar. Needs the ``progress`` extra.""",
    "score": """
        trim : float or sequence of float
            The share of the largest errors to leave out. A sequence gives one estimate for each.
        error : {"squared", "absolute", "zero_one"} or callable
            The error of one row, or a function of ``(y, prediction)`` that gives one for each.""",
    "axis": """
        axis : int or None
            The axis to reduce; None for all values.
        $nan_policy""",
}


def _expand(text: str) -> str:
    def block(match: re.Match[str]) -> str:
        return indent(_expand(dedent(_SHARED[match[2]]).strip()), match[1])

    return re.sub(r"^( *)\$(\w+)$", block, text, flags=re.MULTILINE)


def shared_docs(function: Function) -> Function:
    """Replace each line ``$name`` of the docstring by that block of parameters."""
    function.__doc__ = function.__doc__ and _expand(function.__doc__)
    return function

"""Checks of options. Each error names the option and the values that it allows."""

import math
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

import numpy as np

from robstat._util.types import Floats

MEMORY_LIMIT = 2**33


def listing(items: Iterable[object], most: int = 12) -> str:
    """The items, separated by commas, with a long tail cut short."""
    words = [repr(item) if isinstance(item, str) else str(item) for item in items]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most} more"
    return ", ".join(words)


def check_choice(name: str, value: object, allowed: Collection[str]) -> None:
    """Require one of the allowed strings."""
    if isinstance(value, str) and value in allowed:
        return
    close = get_close_matches(value.lower(), allowed, n=1) if isinstance(value, str) else []
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise ValueError(f"{name} must be one of {listing(allowed, 99)}; got {value!r}.{hint}")


def check_count(name: str, value: Any, low: int = 1, high: float = math.inf) -> int:
    """Require a whole number from ``low`` to ``high``."""
    whole = type(value) is int or (isinstance(value, Integral) and not isinstance(value, bool))
    if whole and low <= int(value) <= high:
        return int(value)
    span = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
    error = ValueError if whole else TypeError
    raise error(f"{name} must be a whole number {span}; got {value!r}.")


def check_number(name: str, value: Any, low: float, high: float, ends: str = "()") -> float:
    """Require a number in the interval; ``ends`` holds its two brackets."""
    real = type(value) is float or (isinstance(value, Real) and not isinstance(value, bool))
    if real:
        number = float(value)
        above = number > low or (ends[0] == "[" and number == low)
        below = number < high or (ends[1] == "]" and number == high)
        if above and below:
            return number
    error = ValueError if real else TypeError
    raise error(
        f"{name} must be a number between {low:g} and {high:g}, in the interval "
        f"{ends[0]}{low:g}, {high:g}{ends[1]}; got {value!r}."
    )


def check_positive(name: str, value: Any) -> float:
    """Require a finite number above 0."""
    return check_number(name, value, 0, math.inf)


def check_level(level: float) -> float:
    """Require a confidence level."""
    return check_number("level", level, 0, 1)


def check_trim(trim: Any) -> Floats:
    """Require one trimming level or a sequence of them; the result has 0 or 1 dimensions."""
    if np.ndim(trim) == 0:
        return np.array(check_number("trim", np.asarray(trim).item(), 0, 1, "[)"))
    if len(trim) == 0:
        raise ValueError("trim must hold at least one level.")
    return np.array([check_number("trim", level, 0, 1, "[)") for level in trim])


def check_flag(name: str, value: object) -> bool:
    """Require a boolean, since a string such as ``"no"`` would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_memory(name: str, count: int, values_each: int) -> None:
    """Refuse at once a request whose results could not be stored."""
    most = MEMORY_LIMIT // (8 * max(values_each, 1))
    if count > most:
        raise ValueError(
            f"{name}={count:,} needs {8 * count * values_each / 2**30:,.0f} GiB of memory for its "
            f"results, over the limit of {MEMORY_LIMIT // 2**30} GiB. Lower {name} to {most:,} "
            "or fewer."
        )


def omits_missing(nan_policy: str) -> bool:
    """Check the option."""
    check_choice("nan_policy", nan_policy, ("raise", "omit"))
    return nan_policy == "omit"


def drops_collinear(collinear: str) -> bool:
    """Check the option."""
    check_choice("collinear", collinear, ("raise", "drop"))
    return collinear == "drop"

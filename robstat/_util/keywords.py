"""Checking the dicts of keywords that are passed on to another function."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from robstat._util.options import listing


def keywords_of(function: Callable[..., Any]) -> list[str]:
    """The names of its keyword-only arguments."""
    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]


def check_keywords(argument: str, given: Any, function: Callable[..., Any]) -> dict[str, Any]:
    """Require a dict of the function's keyword-only arguments."""
    if not isinstance(given or {}, Mapping):
        raise TypeError(f"{argument} must be a dict of keywords; got {given!r}.")
    allowed = keywords_of(function)
    unknown = [key for key in given or {} if key not in allowed]
    if unknown:
        takes = f"takes {listing(allowed, 20)}" if allowed else "takes no keywords"
        raise ValueError(f"{argument} holds {listing(unknown)}, but here it {takes}.")
    return dict(given or {})

"""The caller's settings, which a worker would not see by itself."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, Generic, TypeVar

import numpy as np

Outcome = TypeVar("Outcome")


def _sklearn_config() -> dict[str, Any] | None:
    get_config = getattr(sys.modules.get("sklearn"), "get_config", None)
    return get_config and get_config()


@dataclass(frozen=True)
class WithCallerSettings(Generic[Outcome]):
    """A function that runs under the NumPy error state and scikit-learn configuration of now."""

    function: Callable[..., Outcome]
    errors: Any = field(default_factory=lambda: np.geterr() | {"call": np.geterrcall()})
    config: dict[str, Any] | None = field(default_factory=_sklearn_config)

    def __call__(self, *arguments: Any) -> Outcome:
        """Call it, on any thread or in any process."""
        config = self.config and import_module("sklearn").config_context(**self.config)
        with np.errstate(**self.errors), config or nullcontext():
            return self.function(*arguments)


@contextmanager
def warning_filters_kept() -> Iterator[None]:
    """Undo what ``catch_warnings``, which scikit-learn and pandas use, leaks between threads."""
    filters, entries = warnings.filters, list(warnings.filters)
    try:
        yield
    finally:
        if warnings.filters is not filters:
            filters[:] = entries  # type: ignore[index]
            warnings.filters = filters

"""The caller's functions, modules and constants that an expression names."""

import builtins
import pickle
import sys
from collections import ChainMap
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from importlib import import_module
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from robstat._input.formula.syntax import FreeNames
from robstat._input.formula.table import Table
from robstat._input.hints import absent_column
from robstat._util import depth_of_caller, require

BUILT_IN = frozenset({*TRANSFORMS, "offset"})

# Their functions, such as scikit-learn's ``scale``, would forget the training rows in prediction.
_LIBRARIES = ("formulaic", "numpy", "patsy", "scipy", "sklearn", "statsmodels")


class Namespace(dict[str, Any]):
    """It pickles modules by name, and lambdas and local functions by value."""

    def __reduce__(self) -> tuple[Any, ...]:
        modules = {k: v.__name__ for k, v in self.items() if isinstance(v, ModuleType)}
        values = {name: value for name, value in self.items() if name not in modules}
        try:
            stored = pickle.dumps(values)
        except (pickle.PicklingError, AttributeError, TypeError):
            stored = require("cloudpickle", "formula", "Pickling a local function").dumps(values)
        return _restored, (modules, stored)


def _restored(modules: dict[str, str], stored: bytes) -> Namespace:
    imported = {name: import_module(module) for name, module in modules.items()}
    return Namespace(pickle.loads(stored) | imported)


def _visible() -> Mapping[str, Any]:
    frame = sys._getframe(depth_of_caller())
    return ChainMap(dict(frame.f_locals), frame.f_globals)


def _own_copy(value: Any) -> Any:
    with suppress(Exception):  # A module or a lock cannot be copied, and needs no copy.
        return deepcopy(value)
    return value


def _hides_built_in(name: str, value: Any, names: FreeNames) -> bool:
    """Whether the caller's value is meant, and not the transform or Python's own of that name."""
    if name in ("np", "contr"):
        return False
    if name in names.values:
        return True
    if name in BUILT_IN:
        library = str(getattr(value, "__module__", "")).partition(".")[0]
        return isinstance(value, FunctionType) and library not in _LIBRARIES
    return callable(value)


def capture(names: FreeNames, table: Table) -> Namespace:
    """Look the names up where robstat was called, and keep nothing else.

    Only a function that the caller wrote takes the place of a transform with its name.
    """
    visible, namespace = _visible(), Namespace()
    for name in sorted(names.called | names.values):
        if name in visible and _hides_built_in(name, visible[name], names):
            value = visible[name]
            tabular = isinstance(value, np.ndarray | pd.Series | pd.DataFrame)
            if tabular and value.shape[:1] == (table.n_rows,):
                raise ValueError(
                    f"The formula names {name!r}, which is an array in the calling code and not a "
                    "column of the data, so new rows could not be predicted. Add it to the data."
                )
            namespace[name] = _own_copy(value)
        elif name not in BUILT_IN and not hasattr(builtins, name):
            raise _unknown(name, name in names.called, table)
    return namespace


def _unknown(name: str, called: bool, table: Table) -> ValueError:
    if not called:
        return absent_column("The data", [name], table.names)
    counterparts = {"factor": "C", "ns": "cr"}
    counterpart = counterparts.get(name, f"np.{name}" if hasattr(np, name) else None)
    cure = f"Write {counterpart}(...)." if counterpart else "Define or import it first."
    return ValueError(f"The formula calls {name!r}, which is not a known function. {cure}")

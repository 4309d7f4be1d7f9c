"""Optional dependencies, imported only when they are used."""

import sys
from importlib import import_module
from typing import Any


def require(module: str, extra: str, purpose: str) -> Any:
    """Import a module, or say which extra provides it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}, which comes with robstat's {extra!r} "
            f'extra, robstat[{extra}]. In robstat\'s source folder: pip install ".[{extra}]"'
        ) from error


def is_instance(value: object, module: str, *classes: str) -> bool:
    """``isinstance`` against a library that need not be installed or imported."""
    library = sys.modules.get(module)
    # Another thread may be halfway through importing it.
    return library is not None and any(
        isinstance(value, getattr(library, name, ())) for name in classes
    )

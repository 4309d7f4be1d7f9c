"""Loading the compiled modules at the best vector level that the processor supports."""

import os
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

try:
    portable_module = import_module("robstat._kernels.portable")
except ImportError as error:
    raise ImportError(
        "robstat's compiled kernels are missing. This usually means that Python was started in "
        "the source folder, which hides the installed package. Change to another folder, or run "
        "`pytest` rather than `python -m pytest`."
    ) from error

AVAILABLE_LEVELS: list[str] = [
    level
    for level in portable_module.supported_levels()
    if find_spec(f"robstat._kernels.fitting_{level}")
]
if not AVAILABLE_LEVELS:
    raise ImportError("robstat was built for a vector level that this processor lacks. Rebuild it.")
LEVEL = os.environ.get("ROBSTAT_SIMD", "").strip().lower() or AVAILABLE_LEVELS[-1]
if LEVEL not in AVAILABLE_LEVELS:
    raise ImportError(
        f"ROBSTAT_SIMD={LEVEL} is not available in this build on this processor. "
        f"Unset it, or choose from {', '.join(AVAILABLE_LEVELS)}."
    )

if TYPE_CHECKING:
    from robstat._kernels import fitting, portable, screening
else:
    portable = portable_module
    fitting = import_module(f"robstat._kernels.fitting_{LEVEL}")
    screening = import_module(f"robstat._kernels.screening_{LEVEL}")

__all__ = ["AVAILABLE_LEVELS", "LEVEL", "fitting", "portable", "screening"]

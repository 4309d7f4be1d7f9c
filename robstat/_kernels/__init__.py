"""Compiled kernels, loaded at the best vector level that the processor supports."""

import os
from importlib import import_module
from typing import TYPE_CHECKING

try:
    from robstat._kernels import cpu, pairwise, waiting
except ImportError as error:
    raise ImportError(
        "robstat's compiled kernels are missing. This usually means that Python was started in "
        "the source folder, which hides the installed package. Change to another folder, or run "
        "`pytest` rather than `python -m pytest`."
    ) from error

AVAILABLE_LEVELS = cpu.supported_levels()
LEVEL = os.environ.get("ROBSTAT_SIMD", "").strip().lower() or AVAILABLE_LEVELS[-1]
if LEVEL not in AVAILABLE_LEVELS:
    raise ImportError(
        f"ROBSTAT_SIMD={LEVEL} is not available on this processor. "
        f"Unset it, or choose from {', '.join(AVAILABLE_LEVELS)}."
    )

if TYPE_CHECKING:
    from robstat._kernels import fitting, screening
else:
    fitting = import_module(f"{__name__}.fitting_{LEVEL}")
    screening = import_module(f"{__name__}.screening_{LEVEL}")

__all__ = ["AVAILABLE_LEVELS", "LEVEL", "cpu", "fitting", "pairwise", "screening", "waiting"]

"""What this installation runs on."""

import platform
from importlib.metadata import PackageNotFoundError, version

import numpy as np
import scipy

from robstat import _kernels

__all__ = ["show_config"]


def installed_version() -> str:
    """The version in the package's metadata."""
    try:
        return version("robstat")
    except PackageNotFoundError:
        return "unknown"


def show_config() -> None:
    """Print the versions in use, and the vector instructions that the kernels run on.

    The best level that the processor supports is picked at import. The environment variable
    ``ROBSTAT_SIMD``, set to ``baseline``, ``avx2`` or ``avx512``, overrides that.

    Examples
    --------
    >>> rs.show_config()  # doctest: +ELLIPSIS
    robstat ...
    SIMD level: ...
    """
    print(f"robstat {installed_version()}")
    print(f"SIMD level: {_kernels.LEVEL}")
    print(f"Python {platform.python_version()} on {platform.system()} {platform.machine()}")
    print(f"NumPy {np.__version__}, SciPy {scipy.__version__}")

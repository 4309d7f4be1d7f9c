"""Compiled kernels. They are serial, release the GIL, allocate nothing, and never raise or warn."""

from robstat._kernels.buffers import (
    ROW_MULTIPLE,
    GramBuffer,
    aligned,
    aligned_rows,
    padded,
    padded_length,
)
from robstat._kernels.loading import AVAILABLE_LEVELS, LEVEL, fitting, portable, screening
from robstat._kernels.specs import LossSpec, ObjectiveSpec

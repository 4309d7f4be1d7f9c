"""Running tasks on threads or an executor."""

from robstat._parallel.pool import checkpoint, parallel, run_in_memory, run_tasks
from robstat._parallel.slicing import OPERATIONS_PER_SECOND, slices, spans

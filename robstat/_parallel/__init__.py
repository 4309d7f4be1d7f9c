"""Running tasks on threads or an executor."""

from robstat._parallel.pool import parallel, raise_if_cancelled, run_on_threads, run_tasks
from robstat._parallel.slicing import OPERATIONS_PER_SECOND, slices, spans

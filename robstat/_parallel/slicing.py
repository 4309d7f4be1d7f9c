"""Cutting work into pieces."""

# About how many floating-point operations the kernels do in a second, for estimates of time.
OPERATIONS_PER_SECOND = 1e10


def spans(total: int, size: float) -> list[range]:
    """Cut ``range(total)`` into pieces of the given size, or of 1 if that is less."""
    step = max(int(size), 1)
    return [range(start, min(start + step, total)) for start in range(0, total, step)]


def slices(total: int, size: float) -> list[slice]:
    """The same pieces, for indexing."""
    return [slice(span.start, span.stop) for span in spans(total, size)]

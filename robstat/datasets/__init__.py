"""Published teaching data, with its sources."""

from robstat.datasets._catalogue import describe, load, load_xy, names

__all__ = ["describe", "load", "load_xy", "names"]

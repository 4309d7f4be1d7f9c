"""A released import path. The code is in `robstat.inference`."""

from robstat.inference import NestedTest, compare_nested

__all__ = ["NestedTest", "compare_nested"]

"""Tests and diagnostics of a regression fit."""

from robstat.inference.diagnostics import KINDS, Diagnosis, diagnose
from robstat.inference.nested import NestedTest, compare_nested

__all__ = ["KINDS", "Diagnosis", "NestedTest", "compare_nested", "diagnose"]

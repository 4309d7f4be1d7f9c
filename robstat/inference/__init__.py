"""Tests and diagnostics of a regression fit."""

from robstat.inference.diagnostics import KINDS, Diagnosis, diagnose
from robstat.inference.nested import NestedTest, compare_nested

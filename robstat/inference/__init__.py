"""Tests and diagnostics of a regression fit."""

from robstat.inference.diagnostics import KINDS, Diagnosis, diagnose

__all__ = ["KINDS", "Diagnosis", "diagnose"]

"""A released import path. The code is in `robstat.inference`."""

from robstat.inference import Diagnosis, diagnose

__all__ = ["Diagnosis", "diagnose"]

import os
import sys

import pytest
from hypothesis import HealthCheck, settings

common = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=25, derandomize=True, **common)
settings.register_profile("long", max_examples=300, **common)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))

os.environ["MPLBACKEND"] = "Agg"  # On a desktop, a figure would otherwise open a window.


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def threads_for_small_jobs(monkeypatch):
    """A job small enough for a test would otherwise stay on the caller's thread."""
    monkeypatch.setattr("robstat._parallel.pool._WORTH_THREADS", -1.0)

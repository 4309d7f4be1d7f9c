"""Small frames with numbers, text and integer codes, for the tests of formulas."""

import numpy as np
import pandas as pd


def survey(n=60, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "x": rng.uniform(1, 10, n),
            "z": rng.normal(size=n),
            "g": np.resize(list("abc"), n),
            "h": np.resize(list("uuvvu"), n),
            "k": np.resize([1, 2, 3, 4], n),
        }
    )
    effect = frame.g.map({"a": 0, "b": 3, "c": -2}) + np.array([0, 10, -5, 1])[frame.k - 1]
    return frame.assign(y=20 + 2 * frame.x + frame.z + effect + 0.3 * rng.normal(size=n))


def dummies(values, first=1):
    """One column for each level from the given one on, and NaN where there is no level."""
    levels = sorted(values.dropna().unique())[first:]
    return [(values == level).astype(float).where(values.notna()) for level in levels]

"""Plain NumPy statements of the resampling methods, and functions that worker processes import."""

import json
import pickle
from dataclasses import FrozenInstanceError, fields
from pathlib import Path

import numpy as np
import pytest

import robstat as rs

REFERENCE = json.loads(Path(__file__).with_name("reference.json").read_text())
ESTIMATORS = ["mm", "s", "m", "tau", "ls", "lad", "lts", "lms"]
MARKUP = "<b>x</b>"


def fit_by(estimator, *data, **options):
    # These small problems are refitted thousands of times, and need few random starts.
    search = {"n_starts": 30} if estimator in ("lts", "lms", "tau") else {}
    return getattr(rs, f"fit_{estimator}")(*data, **search | options)


def linear_data(n=60, p=2, seed=0, outliers=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    y = 1 + X.sum(axis=1) + rng.standard_normal(n)
    y[:outliers] += 25
    return X, y


def rare_level_data():
    """The last column is a dummy with two rows."""
    X, y = linear_data(50)
    y[:2] = 1 + X[:2].sum(axis=1) + [3.2, 2.8]
    return np.column_stack([X, np.arange(50) < 2]), y


def exact_line():
    x = np.arange(16.0)
    return x, np.where(x == 15, 1000, x)


def with_ones(X):
    return np.column_stack([np.ones(len(X)), X])


def wls(X, y, weights):
    root = np.sqrt(weights)
    return np.linalg.lstsq(X * root[:, None], y * root, rcond=None)[0]


def trimmed(errors, trim):
    return np.sort(errors)[: int(len(errors) * (1 - trim) + 1e-9)].mean()


def fast_replicates(X, y, coef, scale, loss, counts, s_fit=None):
    """The fast and robust bootstrap. Without ``s_fit``, the scale is held fixed."""
    n, t = len(y), (y - X @ coef) / scale
    w, dpsi = loss.weight(t), loss.dpsi(t)
    inverse = np.linalg.inv(X.T * dpsi @ X)
    replicates = []
    for c in counts:
        if np.linalg.matrix_rank(X[c * w > 0]) < X.shape[1]:
            change = scale * inverse @ X.T @ ((c * n / c.sum() - 1) * loss.psi(t))
        else:
            change = inverse @ (X.T * w @ X) @ (wls(X, y, c * w) - coef)
        if s_fit is not None:
            t0 = s_fit.residuals / scale
            d = -scale * inverse @ X.T @ (dpsi * t) / (s_fit.loss.psi(t0) @ t0)
            change += d * ((n / c.sum() * c - 1) @ s_fit.loss.rho(t0))
        replicates.append(coef + change)
    return np.array(replicates)


def drawn_counts(n, n_resamples, rng, plan=None):
    """How often each row is in each of the resamples that this seed gives."""

    def tally(rows):
        return np.bincount(rows, minlength=n)

    return rs.bootstrap(np.arange(n), tally, n_resamples=n_resamples, plan=plan, rng=rng).replicates


def check_result(result, shows_markup=False):
    """What every result promises."""
    copy = pickle.loads(pickle.dumps(result))
    assert repr(copy) == repr(result)
    assert len(repr(result).splitlines()) > 3
    html = result._repr_html_()
    assert "<table>" in html
    assert MARKUP not in html
    if shows_markup:
        assert "&lt;b&gt;x&lt;/b&gt;" in html
        assert MARKUP in repr(result)
    assert copy.to_frame().equals(result.to_frame())
    assert len(result.to_frame())
    for field in fields(result):
        for value in (getattr(result, field.name), getattr(copy, field.name)):
            assert not (isinstance(value, np.ndarray) and value.flags.writeable), field.name
        with pytest.raises(FrozenInstanceError):
            setattr(result, field.name, None)


class RefusalError(Exception):
    pass


def refuse_resamples(x):
    if len(np.unique(x)) < len(x):
        raise RefusalError("a tie", 7)
    return x.mean()


class CountedMean:
    """A statistic that counts how often it is pickled, which it is along with the data."""

    def __init__(self):
        self.journeys = 0

    def __call__(self, x):
        return x.mean()

    def __reduce__(self):
        self.journeys += 1
        return CountedMean, ()

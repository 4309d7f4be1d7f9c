"""The kernels against NumPy, at row counts around every vector width and block size."""

from importlib import import_module

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import robstat as rs
import textbook
from robstat._engine import read_design
from robstat._engine.search import candidates
from robstat._engine.search.single_precision import SingleRows
from robstat._kernels import (
    GramBuffer,
    LossSpec,
    ObjectiveSpec,
    fitting,
    padded,
    portable,
    screening,
)

ROWS = [1, 2, 3, 7, 8, 9, 15, 16, 17, 31, 32, 33, 255, 256, 257, 600]
BIWEIGHT = LossSpec(fitting.Family.BIWEIGHT, 1.5)


def table(n, p, seed=0):
    values = np.random.default_rng(seed).standard_normal((p + 1, n))
    return values[:-1].T, values[-1], np.array([padded(column) for column in values])


def equations(columns, freq, weights, weighted_residuals):
    sums = GramBuffer(len(columns) - 1)
    fitting.update_equations(
        columns, padded(freq), padded(weights), padded(weighted_residuals), sums.values
    )
    return sums


@pytest.mark.parametrize("p", [1, 2, 3, 4, 5, 7, 13, 165])
@pytest.mark.parametrize("n", ROWS)
def test_gram_moment_and_residuals(n, p):
    X, y, columns = table(n, p)
    freq, weights = np.arange(n) % 3 + 0.5, np.sin(np.arange(n))
    sums = equations(columns, freq, weights, y)
    assert_allclose(np.triu(sums.gram), np.triu(X.T * (freq * weights) @ X), atol=1e-10)
    assert_allclose(sums.moment, X.T @ (freq * y), atol=1e-10)
    out = np.empty(len(columns.T))
    fitting.residuals(columns, np.arange(p, dtype=float), out)
    assert_allclose(out[:n], y - X @ np.arange(p), atol=1e-9)


@pytest.mark.parametrize("p", [4, 165])
@pytest.mark.parametrize("aliased", [False, True])
def test_the_solver_skips_an_aliased_column(p, aliased):
    X, y, columns = table(400, p)
    if aliased:
        columns[2] = columns[0] - columns[1]
    sums = equations(columns, np.ones(400), np.ones(400), y)
    assert (sums.solve() == 0) == aliased
    used = np.arange(p) != (2 if aliased else -1)
    assert_allclose(sums.moment[used], np.linalg.lstsq(X[:, used], y)[0], atol=1e-10)
    assert not sums.moment[~used].any()


@pytest.mark.parametrize("p", [1, 2, 7, 128, 129])
@pytest.mark.parametrize("n", [200, 256, 257, 3000])
def test_quadratic_form(n, p):
    X, y, _ = table(n, p)
    design = read_design(X, y, intercept=False)
    matrix, rows = np.random.default_rng(1).standard_normal((p, p)).T, design.columns[:-1].T
    assert_allclose(design.quadratic_form(matrix), (rows @ matrix * rows).sum(axis=1), atol=1e-9)


@given(st.lists(st.floats(), max_size=40))
def test_all_finite(values):
    assert fitting.all_finite(np.array(values)) == np.isfinite(values).all()


@given(st.lists(st.sampled_from([-1, 0, 1, 2, np.inf, np.nan]), min_size=1), st.integers(1, 9))
def test_the_lowest_values_are_those_of_a_stable_sort(values, count):
    values, found = np.array(values, np.float32), np.empty(min(count, len(values)), np.intp)
    screening.find_lowest(values, found)
    assert_array_equal(found, values.argsort(kind="stable")[:count])


@given(st.lists(st.integers(-4, 4), min_size=2, max_size=40).filter(lambda x: np.ptp(x) > 0))
def test_a_columns_spread_is_its_mad_or_that_of_the_values_off_the_median(values):
    column, found = np.sort(values).astype(float), np.empty((4, 1))
    portable.describe_columns(column[None], 1e-15, np.empty(len(column)), found)
    distances = np.abs(column - np.median(column))
    mad, off = np.median(distances), np.quantile(distances[distances > 0], 0.5, method="lower")
    assert_array_equal(
        found[:3, 0], [np.median(column), mad or off, mad == 0 or np.ptp(distances) == 0]
    )


@given(n=st.sampled_from(ROWS), share=st.floats(0, 1), guess=st.floats(0.1, 9), seed=st.integers(0))
def test_an_order_statistic_passes_over_rows_of_frequency_zero(n, share, guess, seed):
    rng = np.random.default_rng(seed)
    r, counts = rng.standard_normal(n), np.append(1, rng.integers(0, 2, n - 1))
    sizes = np.sort(np.abs(r[counts > 0]))
    dropped = min(int(share * len(sizes)), len(sizes) - 1)
    assert fitting.largest_kept(padded(r), padded(counts), dropped, guess) == sizes[-1 - dropped]


@given(
    n=st.sampled_from(ROWS), power=st.integers(1, 60), share=st.floats(0, 1), seed=st.integers(0)
)
def test_scales(n, power, share, seed):
    rng = np.random.default_rng(seed)
    r, counts = rng.standard_normal(n).round(1 + seed % 3) ** power, rng.integers(1, 4, n)
    sizes = np.sort(np.abs(r).repeat(counts))
    dropped = min(int(share * len(sizes)), len(sizes) - 1)
    assert fitting.largest_kept(padded(r), padded(counts), dropped, 1.0) == sizes[-1 - dropped]
    max_outliers = 0.47 * np.count_nonzero(sizes)
    if max_outliers:
        scale = fitting.m_scale(BIWEIGHT, padded(r), padded(counts), max_outliers)
        t = np.minimum(sizes, 10 * scale) / scale
        assert textbook.chi(t, 1.5).sum() == pytest.approx(max_outliers, rel=1e-7)


def single_rows():
    _, y, columns = table(64, 5)
    columns[3, 1:] = 0  # Only row 0 can fix this column.
    objective = ObjectiveSpec(fitting.Kind.M_SCALE, BIWEIGHT, BIWEIGHT, 29.5)
    single = np.ascontiguousarray(columns[:, :64], np.float32)
    return (
        SingleRows(single, np.ones(64, np.float32), np.arange(64), objective),
        columns[:5, :64].T,
        y,
    )


def improved(rows, starts, steps, keep=None):
    return candidates.improve([(rows, starts)], candidates.Steps(steps), keep or len(starts))[0]


@pytest.mark.parametrize("count", [1, 15, 16, 17, 40])
def test_candidates_start_as_exact_fits_and_are_ranked_by_scale(count):
    rows, X, y = single_rows()
    coef = improved(rows, range(2**64 - 9, 2**64 - 9 + count), steps=0).candidates
    residuals = np.abs(y - coef @ X.T) / (1 + np.abs(coef).sum(axis=1, keepdims=True))
    assert len(coef) == count
    assert residuals[:, 0].max() < 1e-3
    assert np.sort(residuals)[:, 4].max() < 1e-3

    coef, values = improved(rows, coef, steps=2)
    assert_allclose(values, [textbook.m_scale(y - X @ beta, 1.5, 29.5) for beta in coef], 1e-4)
    assert (np.diff(values) >= 0).all()


@pytest.mark.parametrize("task_work", [1, 1e9])
@pytest.mark.parametrize("keep", [1, 7, 40, 50])
def test_a_candidate_does_not_depend_on_how_the_work_is_cut(keep, task_work, monkeypatch):
    rows = single_rows()[0]
    alone = [improved(rows, range(seed, seed + 1), steps=3) for seed in range(40)]
    coef, values = map(np.concatenate, zip(*alone, strict=True))
    monkeypatch.setattr(candidates, "_TASK_WORK", task_work)
    together = improved(rows, range(40), steps=3, keep=keep).candidates
    assert_array_equal(together, coef[values.argsort(kind="stable")[:keep]])


@pytest.mark.parametrize("kind", ["FIXED_SCALE", "M_SCALE", "TAU_SCALE"])
def test_a_descent_needs_only_sums_over_blocks_of_rows(kind):
    columns, freq = table(300, 3)[2], padded(np.ones(300))
    objective = ObjectiveSpec(fitting.Kind[kind], BIWEIGHT, LossSpec(BIWEIGHT.family, 6), 140)
    betas, residuals = np.zeros((2, 3)), np.empty(len(freq))
    whole, pieced = (
        fitting.Descent(objective, beta, np.empty(3), 1, 300, 100, 1e-9, 99) for beta in betas
    )
    whole.run(columns, freq, residuals, GramBuffer(3).values, 9999)
    while not pieced.finished:
        parts = [GramBuffer(3), GramBuffer(3)]
        for part, rows in zip(parts, [(0, 96), (96, len(freq))], strict=True):
            fitting.sum_rows(
                objective, pieced.request, columns, freq, betas[1], residuals, *rows, part.values
            )
        pieced.decide((parts[0] + parts[1]).values)
    assert whole.finished
    assert np.abs(betas[0]).max() > 0.01
    assert_allclose(betas[1], betas[0], atol=1e-9)


def test_the_candidates_to_converge_are_finite_distinct_and_near_the_best():
    betas = np.array([[0, 0], [0, 0.05], [np.nan, 9], [0, 1], [np.inf, 0], [2, 1], [5, 5]])
    values = np.array([1, 1, 1, 1.01, 1.02, 1.04, 1.06])
    assert fitting.distinct(betas, values, 1.05, 0.1, 9) == [0, 3, 5]
    assert fitting.distinct(betas, values, 1.05, 0.1, 2) == [0, 3]


def test_show_config_names_the_level(capsys):
    rs.show_config()
    assert f"SIMD level: {fitting.__name__.rpartition('_')[2]}" in capsys.readouterr().out


@pytest.mark.parametrize("draws", [1, 40, 20_000])
def test_tally_counts_past_a_byte(draws):
    drawn, counts = np.random.default_rng(0).integers(32, size=(3, draws)), np.empty((3, 32))
    fitting.tally(drawn, counts)
    assert counts.tolist() == [np.bincount(rows, minlength=32).tolist() for rows in drawn]


@pytest.mark.parametrize(
    ("module", "job"),
    [
        ("search.candidates", lambda X, y, fit: rs.fit_s(X, y, n_starts=1)),
        ("fast_bootstrap", lambda X, y, fit: rs.robust_bootstrap(fit, n_resamples=50)),
        ("fast_folds", lambda X, y, fit: rs.cross_validate(fit, folds=50, repeats=99)),
    ],
)
def test_one_long_task_returns_to_python_on_the_way(module, job, monkeypatch):
    calls = []

    def interrupt():
        calls.append(None)
        if len(calls) == 2:
            raise KeyboardInterrupt

    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((1500, 200)), rng.standard_normal(1500)
    fit = rs.fit_m(X, y)
    monkeypatch.setattr(import_module(f"robstat._engine.{module}"), "raise_if_cancelled", interrupt)
    with pytest.raises(KeyboardInterrupt):
        job(X, y, fit)

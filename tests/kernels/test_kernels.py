"""The kernels against NumPy, at row counts around every vector width and block size."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import robstat as rs
import textbook
from robstat._kernels import fitting, screening
from robstat._kernels.specs import LossSpec, ObjectiveSpec, Screen, Stage, padded

ROWS = [1, 2, 3, 7, 8, 9, 15, 16, 17, 31, 32, 33, 255, 256, 257, 600]
BIWEIGHT = LossSpec(fitting.Family.BIWEIGHT, 1.5)
NO_FIELD = np.empty((0, 5))


def table(n, p, seed=0):
    values = np.random.default_rng(seed).standard_normal((p + 1, n))
    return values[:-1].T, values[-1], np.array([padded(column) for column in values])


def equations(columns, freq, weights, pull):
    sums = np.zeros((len(columns) + 2, len(columns) - 1))
    fitting.update_equations(columns, padded(freq), padded(weights), padded(pull), sums)
    return sums


@pytest.mark.parametrize("p", [1, 2, 3, 4, 5, 7, 13, 165])
@pytest.mark.parametrize("n", ROWS)
def test_gram_moment_and_residuals(n, p):
    X, y, columns = table(n, p)
    freq, weights = np.arange(n) % 3 + 0.5, np.sin(np.arange(n))
    sums = equations(columns, freq, weights, y)
    assert_allclose(np.triu(sums[:p]), np.triu(X.T * (freq * weights) @ X), atol=1e-10)
    assert_allclose(sums[p], X.T @ (freq * y), atol=1e-10)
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
    assert (fitting.solve_equations(sums) == 0) == aliased
    used = np.arange(p) != (2 if aliased else -1)
    assert_allclose(sums[p, used], np.linalg.lstsq(X[:, used], y)[0], atol=1e-10)
    assert not sums[p, ~used].any()


@given(
    n=st.sampled_from(ROWS), power=st.integers(1, 60), share=st.floats(0, 1), seed=st.integers(0)
)
def test_scales(n, power, share, seed):
    rng = np.random.default_rng(seed)
    r, counts = rng.standard_normal(n).round(1 + seed % 3) ** power, rng.integers(1, 4, n)
    sizes = np.sort(np.abs(r).repeat(counts))
    dropped = min(int(share * len(sizes)), len(sizes) - 1)
    assert fitting.largest_kept(padded(r), padded(counts), dropped, 1.0) == sizes[-1 - dropped]
    allowance = 0.47 * np.count_nonzero(sizes)
    if allowance:
        scale = fitting.m_scale(BIWEIGHT, padded(r), padded(counts), allowance)
        t = np.minimum(sizes, 10 * scale) / scale
        assert textbook.chi(t, 1.5).sum() == pytest.approx(allowance, rel=1e-7)


def screen_and_rows():
    _, y, columns = table(64, 5)
    columns[3, 1:] = 0  # Only row 0 can fix this column.
    objective = ObjectiveSpec(fitting.Kind.M_SCALE, BIWEIGHT, BIWEIGHT, 29.5)
    single = np.ascontiguousarray(columns[:, :64], np.float32)
    return Screen(single, np.ones(64, np.float32), np.arange(64), objective), columns[:5, :64].T, y


def played(stages, field=NO_FIELD):
    room = len(field) + sum(stage.draws for stage in stages)
    coef, values = np.empty((room, 5), np.float32), np.empty(room, np.float32)
    coef[: len(field)] = field
    space = np.empty(screening.workspace_size(64, 5), np.float32)
    left = screening.play(stages, len(field), coef, values, space, lambda: None)
    return coef[:left], values[:left]


@pytest.mark.parametrize("count", [1, 15, 16, 17, 40])
def test_screening_draws_exact_fits_and_scores_them(count):
    screen, X, y = screen_and_rows()
    coef = played([Stage(screen, count, steps=0, seed=2**64 - 9, draws=count)])[0]
    residuals = np.abs(y - coef @ X.T) / (1 + np.abs(coef).sum(axis=1, keepdims=True))
    assert len(coef) == count
    assert residuals[:, 0].max() < 1e-3
    assert np.sort(residuals)[:, 4].max() < 1e-3

    coef, values = played([Stage(screen, count, steps=2)], coef)
    assert_allclose(values, [textbook.m_scale(y - X @ beta, 1.5, 29.5) for beta in coef], 1e-4)
    assert (np.diff(values) >= 0).all()


@pytest.mark.parametrize("size", [1, 7, 40, 50])
def test_a_heat_keeps_the_best_of_its_draws_and_spares_the_field(size):
    screen = screen_and_rows()[0]
    alone = [played([Stage(screen, 1, steps=1, seed=seed, draws=1)]) for seed in range(40)]
    coef, values = map(np.concatenate, zip(*alone, strict=True))
    field = np.ones((3, 5))
    together = played([Stage(screen, size, steps=1, draws=40)], field)[0]
    assert_array_equal(together, np.vstack([field, coef[values.argsort(kind="stable")[:size]]]))


def test_finalists_are_finite_distinct_and_near_the_best():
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
    ("rows", "p", "steps", "dummies"),
    [(4000, 200, 1, False), (600, 560, 0, False), (368, 350, 1, False), (3000, 300, 0, True)],
    ids=["gram", "elimination", "factorisation", "draws"],
)
def test_one_long_batch_can_be_interrupted(rows, p, steps, dummies):
    def interrupt():
        raise KeyboardInterrupt

    columns = np.random.default_rng(0).standard_normal((p + 1, rows), np.float32)
    if dummies:
        columns[:p] = 1 + (np.arange(rows) % p == np.arange(p)[:, None])  # No zeros to pass over.
    objective = ObjectiveSpec(fitting.Kind.M_SCALE, BIWEIGHT, BIWEIGHT, 10)
    screen = Screen(columns, np.ones(rows, np.float32), np.arange(rows), objective)
    sizes = (1, p), 1, screening.workspace_size(rows, p)
    buffers = [np.empty(size, np.float32) for size in sizes]
    with pytest.raises(KeyboardInterrupt):
        screening.play([Stage(screen, 1, steps, draws=1)], 0, *buffers, interrupt)


@pytest.mark.parametrize(
    ("module", "job"),
    [
        ("resampling._fast", lambda fit: rs.robust_bootstrap(fit, n_resamples=50)),
        ("prediction._fast_folds", lambda fit: rs.cross_validate(fit, folds=50, repeats=99)),
    ],
    ids=["resamples", "folds"],
)
def test_one_long_call_of_a_resampling_kernel_can_be_interrupted(module, job, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    rng = np.random.default_rng(0)
    fit = rs.fit_m(rng.standard_normal((1500, 200)), rng.standard_normal(1500))
    monkeypatch.setattr(f"robstat.{module}.checkpoint", interrupt)
    with pytest.raises(KeyboardInterrupt):
        job(fit)

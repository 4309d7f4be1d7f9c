import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import robstat as rs
from resampling_oracles import drawn_counts, linear_data
from robstat import plans

LABELS = np.array(list("abcab" * 6))


def test_ordinary_counts_are_multinomial():
    counts = drawn_counts(30, 2000, 0)
    assert (counts.sum(axis=1) == 30).all()
    assert_allclose(counts.mean(axis=0), 1, atol=0.09)
    assert_allclose(np.mean(counts == 0), (29 / 30) ** 30, atol=0.005)


@pytest.mark.parametrize("box", [np.array, list, pd.Series, pd.Categorical])
def test_strata_keep_their_positions(box):
    plan = plans.Stratified(box(LABELS))
    rows = rs.bootstrap(np.arange(30), np.copy, plan=plan, n_resamples=200, rng=0).replicates
    assert (LABELS[rows.astype(int)] == LABELS).all()
    assert len(np.unique(rows[:, 0])) == 12


def test_clusters_are_drawn_whole():
    counts = drawn_counts(30, 500, 0, plans.Clusters(LABELS))
    assert_array_equal(counts, counts[:, :3][:, np.unique(LABELS, return_inverse=True)[1]])
    assert (counts[:, :3].sum(axis=1) == 3).all()
    assert_allclose(counts[:, :3].mean(axis=0), 1, atol=0.15)


def test_blocks_are_runs_that_favour_no_row():
    plan = plans.Blocks(4)
    rows = rs.bootstrap(np.arange(30), np.copy, plan=plan, rng=0).replicates
    assert (np.diff(rows[:, :28].reshape(-1, 4)) % 30 == 1).all()
    assert_allclose(np.bincount(rows.astype(int).ravel()) / 2000, 1, atol=0.09)


@pytest.mark.parametrize("plan", [plans.Blocks(40), plans.Clusters(np.arange(2000) // 40)])
def test_dependence_widens_the_standard_error(plan):
    x = np.convolve(np.random.default_rng(0).standard_normal(2003), np.ones(4), "valid")
    expected = 4 / np.sqrt(2000)  # Twice that of independent rows.
    assert_allclose(rs.bootstrap(x, np.mean, plan=plan, rng=0).stderr, expected, rtol=0.25)
    assert_allclose(rs.jackknife(x, np.mean, plan=plan).stderr, expected, rtol=0.25)


def test_m_out_of_n_is_rescaled():
    x = np.random.default_rng(0).standard_normal(400)
    result = rs.bootstrap(x, np.mean, plan=plans.MOutOfN(25), n_resamples=4000, rng=0)
    assert_allclose(result.replicates.std(), x.std() / 5, rtol=0.04)
    assert_allclose(result.stderr, x.std() / 20, rtol=0.04)


def test_bayesian_weights_are_flat_dirichlet():
    result = rs.bootstrap(np.arange(10), lambda x, weights: weights, plan=plans.Bayesian(), rng=0)
    assert_allclose(result.replicates.sum(axis=1), 1)
    assert_allclose(result.replicates.var(), 9 / (100 * 11), rtol=0.05)


def test_residual_strata_set_the_outliers_apart():
    fit = rs.fit_mm(*linear_data(outliers=6))
    labels = plans.Stratified.by_residuals(fit).labels
    assert_array_equal(np.flatnonzero(labels == 4), fit.outliers)
    assert (np.diff(labels[np.argsort(np.abs(fit.residuals))]) >= 0).all()


def test_labels_are_copied_and_pickle():
    labels = np.arange(30) // 3
    plan = plans.Clusters(labels)
    before = drawn_counts(30, 5, 0, plan)
    labels[:] = 0
    assert_array_equal(drawn_counts(30, 5, 0, pickle.loads(pickle.dumps(plan))), before)


@pytest.mark.parametrize("kind", [plans.Clusters, plans.Stratified])
@pytest.mark.parametrize("resample", [rs.bootstrap, rs.jackknife])
def test_labels_with_another_index_are_refused(kind, resample):
    x = pd.Series(np.arange(30.0))
    with pytest.raises(ValueError, match="indexes"):
        resample(x, np.mean, plan=kind(pd.Series(LABELS)[::-1]))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: plans.Clusters([1] * 30), "two different"),
        (lambda: plans.Clusters([1, 2]), "2 labels"),
        (lambda: plans.Stratified(range(30)), "one row"),
        (lambda: plans.Stratified([1, None] * 15), "missing label in row 1"),
        (lambda: plans.Blocks(30), "less than the 30"),
        (lambda: plans.Blocks(0), "at least 1"),
        (lambda: plans.MOutOfN(31), "from 1 to 30"),
        (lambda: plans.MOutOfN(0.5), "whole number"),
        (lambda: plans.Parametric(3), "sampler"),
        (lambda: "blocks", "robstat.plans"),
        (lambda: plans.Bayesian, "robstat.plans"),
    ],
)
def test_bad_plans(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rs.bootstrap(np.arange(30), np.mean, plan=make())

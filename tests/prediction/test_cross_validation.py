import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import model_selection
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge

import robstat as rs
import workloads
from resampling_oracles import (
    ESTIMATORS,
    check_result,
    fit_by,
    linear_data,
    rare_level_data,
    trimmed,
    with_ones,
    wls,
)
from robstat.prediction import _folding

X, Y = linear_data(70, outliers=5)
LABELS = np.random.default_rng(1).integers(5, size=70)

# Khan, Van Aelst and Zamar (2010): MM, least squares, and least squares untrimmed.
PUBLISHED = {
    ("pulpfiber", "Y1", 0.1, "1234 123 124 134 234 12 13 14 23 24 34"): [
        [0.88, 2.72, 1.17, 0.93, 0.84, 2.77, 3.55, 1.19, 2.61, 1.13, 0.93],
        [1.26, 2.88, 1.36, 1.26, 1.13, 2.79, 3.58, 1.46, 2.74, 1.31, 1.28],
        [2.68, 4.87, 2.80, 2.87, 2.70, 4.27, 5.21, 3.12, 4.68, 2.85, 2.78],
    ],
    ("hbk", "Y", 0.15, "123 12 13 23 1 2 3"): [
        [0.311, 0.313, 0.308, 0.312, 0.302, 0.301, 0.305],
        [0.929, 1.093, 0.679, 0.891, 1.140, 0.809, 0.655],
        [6.826, 7.183, 6.172, 6.926, 6.268, 7.418, 6.141],
    ],
}


@pytest.mark.parametrize("table", PUBLISHED, ids=lambda table: table[0])
def test_published_tables(table):
    name, response, trim, models = table
    frame, found = rs.datasets.load(name), []
    for model in models.split():
        data = frame[[f"X{j}" for j in model]], frame[response]
        robust = rs.cross_validate(rs.fit_mm(*data), repeats=1000, trim=[trim, 0.4], rng=0)
        classical = rs.cross_validate(rs.fit_ls(*data), repeats=1000, trim=[trim, 0], rng=0)
        found.append([robust.estimate[0], *classical.estimate])
    assert_allclose(np.transpose(found), PUBLISHED[table], rtol=0.03)
    assert_array_equal(np.argmin(found, axis=0), np.argmin(PUBLISHED[table], axis=1))


def weight_function(fit):
    if fit.method != "tau":
        return fit.loss.weight
    inner, outer = rs.losses.Biweight.for_breakdown(0.5), fit.loss
    t = fit.residuals / fit.scale
    mix = np.sum(2 * outer.rho(t) - outer.psi(t) * t) / np.sum(inner.psi(t) * t)
    return lambda t: mix * inner.weight(t) + outer.weight(t)


def stated_errors(fit, X, y, labels, steps):
    X, weight, errors = with_ones(X), weight_function(fit), np.empty(len(y))
    for fold in np.unique(labels):
        train, coef = labels != fold, fit.coef
        for _ in range(steps + 1):
            coef = wls(X[train], y[train], weight((y - X @ coef)[train] / fit.scale))
        errors[~train] = (y - X @ coef)[~train] ** 2
    return errors


@pytest.mark.parametrize("steps", [0, 1, 2])
@pytest.mark.parametrize("folds", [LABELS, "loo"], ids=["labels", "loo"])
@pytest.mark.parametrize("estimator", ["mm", "s", "m", "tau"])
def test_equals_the_plain_statement(estimator, folds, steps):
    fit = fit_by(estimator, X, Y)
    errors = stated_errors(fit, X, Y, np.arange(70) if isinstance(folds, str) else folds, steps)
    result = rs.cross_validate(fit, folds=folds, steps=steps, trim=[0, 0.1, 0.3])
    assert_allclose(result.estimate, [trimmed(errors, t) for t in (0, 0.1, 0.3)], rtol=1e-6)
    assert_allclose(result.apparent[1], trimmed(fit.residuals**2, 0.1))
    assert "fast" in result.method


@pytest.mark.parametrize("loss", ["hampel", "welsh", "optimal", "lqq", "eilers"])
def test_every_loss_takes_the_fast_path(loss):
    fit = rs.fit_mm(X, Y, loss=loss)
    expected = trimmed(stated_errors(fit, X, Y, LABELS, 2), 0.1)
    assert_allclose(rs.cross_validate(fit, folds=LABELS, trim=0.1).estimate, expected, rtol=1e-6)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_refits_equal_fits_to_the_training_rows(estimator):
    refit, options = estimator not in ("lad", "lts", "lms"), {"folds": LABELS, "trim": 0.2}
    result = rs.cross_validate(fit_by(estimator, X, Y), refit=refit, **options)
    by_hand = rs.cross_validate(lambda X, y: fit_by(estimator, X, y), X, Y, **options)
    assert_allclose(result.estimate, by_hand.estimate, rtol=1e-6)
    assert "full refits" in result.method


def test_standard_error_is_that_of_the_winsorized_errors():
    fit = rs.fit_mm(X, Y)
    errors = stated_errors(fit, X, Y, LABELS, 2)
    winsorized = np.minimum(errors, np.sort(errors)[62])
    result = rs.cross_validate(fit, folds=LABELS, trim=0.1)
    assert_allclose(result.stderr, winsorized.std(ddof=1) / 0.9 / np.sqrt(70), rtol=1e-6)
    check_result(result)


def test_german_errors():
    fit = rs.fit_ls("Amount ~ Duration + Job", rs.datasets.load("german"))
    result = rs.cross_validate(fit, folds="loo")
    assert_allclose([result.apparent, result.estimate], [4428006, 4500835], atol=0.5)


def test_the_simulation_has_the_published_level():
    def estimate(seed):
        X, y = workloads.latent_factors(3, seed)
        return rs.cross_validate(rs.fit_mm(X[:, :15], y), repeats=5, trim=0.1, rng=seed).estimate

    assert_allclose(np.mean([estimate(seed) for seed in range(40)]), 32.3, rtol=0.07)


@pytest.mark.parametrize("steps", [1, 2])
@pytest.mark.parametrize("estimator", ["mm", "s", "m", "tau"])
def test_linearised_leave_one_out_is_near_exact_steps(estimator, steps, monkeypatch):
    fit = fit_by(estimator, *linear_data(400, 5, outliers=20))
    exact = rs.cross_validate(fit, folds="loo", steps=steps, trim=0.1)
    unstepped = rs.cross_validate(fit, folds="loo", steps=0, trim=0.1)
    monkeypatch.setattr(_folding, "EXACT_LOO_ROWS", 100)
    linear = rs.cross_validate(fit, folds="loo", steps=steps, trim=0.1)
    assert "linearised" in linear.method
    assert "linearised" not in exact.method
    assert abs(linear.estimate - exact.estimate) < 0.1 * abs(unstepped.estimate - exact.estimate)


@pytest.mark.parametrize(
    "splitter",
    [
        model_selection.KFold(4, shuffle=True, random_state=0),
        model_selection.LeaveOneOut(),
        model_selection.TimeSeriesSplit(3),
        model_selection.ShuffleSplit(3, train_size=0.5, test_size=0.2, random_state=0),
    ],
    ids=lambda splitter: type(splitter).__name__,
)
def test_splitters(splitter):
    errors = np.concatenate(
        [(Y[b] - rs.fit_ls(X[a], Y[a]).predict(X[b])) ** 2 for a, b in splitter.split(X)]
    )
    for model in [(rs.fit_ls(X, Y),), (LinearRegression(), X, Y)]:
        assert_allclose(rs.cross_validate(*model, folds=splitter).estimate, errors.mean())


def test_a_repeated_splitter_gives_repeats():
    splitter = model_selection.RepeatedKFold(n_splits=5, n_repeats=3, random_state=0)
    scoring = "neg_mean_squared_error"
    scores = model_selection.cross_val_score(Ridge(), X, Y, cv=splitter, scoring=scoring)
    result = rs.cross_validate(Ridge(), X, Y, folds=splitter)
    assert_allclose(result.per_repeat, -scores.reshape(3, 5).mean(axis=1))


@pytest.mark.parametrize("box", [np.array, pd.DataFrame, pl.DataFrame, np.ndarray.tolist])
def test_equals_cross_val_predict(box):
    split, model = model_selection.PredefinedSplit(LABELS), Ridge(5)
    gaps = Y - model_selection.cross_val_predict(model, X, Y, cv=split)
    errors = {"squared": gaps**2, "absolute": abs(gaps), (lambda y, p: (y - p) ** 3): gaps**3}
    for error, values in errors.items():
        result = rs.cross_validate(model, box(X), Y[:, None], folds=LABELS, error=error)
        assert_allclose(result.estimate, values.mean())
    assert not hasattr(model, "coef_")


def test_classification():
    classes, split = pd.Series(np.where(Y > 1, "up", "down")), model_selection.StratifiedKFold(3)
    predicted = model_selection.cross_val_predict(LogisticRegression(), X, classes, cv=split)
    result = rs.cross_validate(LogisticRegression(), X, classes, folds=split, error="zero_one")
    assert_allclose(result.estimate, np.mean(predicted != classes))
    with pytest.raises(ValueError, match="zero_one"):
        rs.cross_validate(LogisticRegression(), X, classes)


@pytest.mark.parametrize("labels", [LABELS, np.arange(70)], ids=["labels", "loo"])
def test_adjustment(labels):
    fit, design = rs.fit_ls(X, Y), with_ones(X)
    folds = "loo" if labels.max() == 69 else labels
    expected = rs.cross_validate(fit, folds=folds).estimate + np.mean(fit.residuals**2)
    for k in np.unique(labels):
        expected -= np.mean(labels == k) * np.mean((Y - design @ wls(design, Y, labels != k)) ** 2)
    for model in [(fit,), (LinearRegression(), X, Y)]:
        assert_allclose(rs.cross_validate(*model, folds=folds, adjust=True).estimate, expected)


@pytest.mark.parametrize("adjust", [False, True])
@pytest.mark.parametrize("estimator", ["mm", "m", "ls", "lad"])
def test_weights_are_repeated_rows_in_one_fold(estimator, adjust):
    weights, options = np.arange(70) % 3, {"trim": 0.15, "adjust": adjust}
    weighted = rs.cross_validate(fit_by(estimator, X, Y, weights=weights), folds=LABELS, **options)
    fit = fit_by(estimator, X.repeat(weights, 0), Y.repeat(weights))
    repeated = rs.cross_validate(fit, folds=LABELS.repeat(weights), **options)
    assert_allclose(weighted.estimate, repeated.estimate, rtol=1e-5)
    assert_allclose(weighted.stderr, repeated.stderr, rtol=1e-5)


@pytest.mark.parametrize("folds", [35, "loo", model_selection.LeaveOneGroupOut()])
def test_clusters_stay_in_one_fold(folds):
    labels = np.arange(70) // 2
    fit = rs.fit_ls(X, Y, covariance="sandwich", clusters=labels)
    expected = rs.cross_validate(rs.fit_ls(X, Y), folds=labels).estimate
    assert_allclose(rs.cross_validate(fit, folds=folds).estimate, expected)


@pytest.mark.parametrize("refit", [False, True])
def test_a_fold_that_loses_a_level_is_predicted_without_it(refit):
    (X, y), labels = rare_level_data(), np.arange(50) // 10
    with pytest.warns(rs.ResamplingWarning, match="1 training set"):
        result = rs.cross_validate(rs.fit_ls(X, y), folds=labels, refit=refit)
    assert result.n_singular == 1
    expected = rs.cross_validate(LinearRegression(), X, y, folds=labels).estimate
    assert_allclose(result.estimate, expected)


def test_too_little_trimming_is_warned_of():
    with pytest.warns(rs.TrimWarning, match="use trim=0.15"):
        rs.cross_validate(rs.fit_mm(*rs.datasets.load_xy("hbk")))


def test_holdout_scores_the_rows_that_training_left_out():
    seen = []

    def model(X, y):
        seen.append(np.isin(Y, y))
        return rs.fit_ls(X, y)

    result = rs.holdout_error(model, X, Y, test_size=0.3, repeats=3, rng=0)
    for train, value in zip(seen[:3], result.per_repeat, strict=True):
        assert train.sum() == 49
        assert_allclose(
            value, np.mean((Y - with_ones(X) @ wls(with_ones(X), Y, train))[~train] ** 2)
        )
    fast = rs.holdout_error(rs.fit_ls(X, Y), test_size=21, repeats=3, rng=0)
    assert_allclose(fast.per_repeat, result.per_repeat)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ((rs.fit_ls(X, Y),), {"folds": 1}, "from 2 to 70"),
        ((rs.fit_ls(X, Y),), {"folds": "LOOCV"}, "'loo'"),
        ((rs.fit_ls(X, Y),), {"folds": LABELS[1:]}, "69 labels"),
        ((rs.fit_ls(X, Y),), {"folds": LABELS * 0}, "two different"),
        ((rs.fit_ls(X, Y),), {"trim": 1}, "between 0 and 1"),
        ((rs.fit_ls(X, Y),), {"trim": 0.999}, "leaves none"),
        ((rs.fit_ls(X, Y),), {"steps": 3}, "from 0 to 2"),
        ((rs.fit_ls(X, Y),), {"repeats": 10**12}, "Lower repeats"),
        ((rs.fit_ls(X, Y),), {"error": "square"}, "'squared'"),
        ((rs.fit_ls(X, Y),), {"error": lambda y, p: 1.0}, "not a mean"),
        ((rs.fit_ls(X, Y), X, Y), {}, "validation_error"),
        ((Ridge, X, Y), {}, "instance"),
        ((Ridge(),), {}, "X and y are needed"),
        ((Ridge(), X, Y[1:]), {}, "lengths"),
        ((Ridge(), X, np.where(LABELS, Y, np.nan)), {}, "missing"),
        ((Ridge(), pd.DataFrame(X), pd.Series(Y)[::-1]), {}, "indexes"),
        ((Ridge(), X, pd.Series(Y)), {"folds": pd.Series(LABELS, range(1, len(Y) + 1))}, "indexes"),
        ((lambda X, y: None, X, Y), {}, "predict"),
    ],
)
def test_bad_input(model, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rs.cross_validate(*model, **options)


def test_overlapping_test_sets_do_not_shrink_the_standard_error():
    fit, splitter = (
        rs.fit_ls(X, Y),
        model_selection.ShuffleSplit(400, test_size=0.2, random_state=0),
    )
    alone = rs.cross_validate(fit, folds="loo").stderr
    assert rs.cross_validate(fit, folds=splitter).stderr == pytest.approx(alone, rel=0.1)


def test_the_smallest_holdout_is_one_row():
    assert "holding out 1 of" in rs.holdout_error(rs.fit_ls(X, Y), test_size=1e-12, rng=0).method


@pytest.mark.parametrize(
    "use",
    [
        lambda fit, labels: rs.cross_validate(fit, folds=labels).estimate,
        lambda fit, labels: rs.cross_validate(fit, groups=labels, rng=0).estimate,
        lambda fit, labels: rs.jackknife(fit, plan=rs.plans.Clusters(labels)).stderr[1],
    ],
)
def test_labels_are_matched_to_the_fits_rows_by_index(use):
    frame = pd.DataFrame({"x": X[:, 0], "y": Y, "group": np.arange(len(Y)) // 7})
    frame.loc[3, ["x", "group"]] = np.nan
    fit = rs.fit_ls("y ~ x", frame, nan_policy="omit")
    expected = use(fit, frame.group.dropna().to_numpy())
    for labels in (frame.group, frame.dropna().group):
        assert use(fit, labels) == use(fit, labels.sample(frac=1, random_state=0)) == expected
        with pytest.warns(rs.InputWarning, match="different pandas indexes"):
            assert use(fit, labels.rename(lambda label: label + 1000)) == expected

"""Offsets, precision weights and dropped columns, in each estimator and in all that follows."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import robstat as rs
import workloads
from estimators import ALL, every_estimator
from recorded import INFERENCE
from robstat.sklearn import LTSRegressor, MMRegressor, MRegressor, RobustSelector

X, Y = workloads.bad_leverage(80, 3)
RNG = np.random.default_rng(0)
OFFSET, PRECISION = 5 * RNG.normal(size=80), RNG.uniform(20, 400, 80)
ROOT, FOLDS = np.sqrt(PRECISION), np.arange(80) % 4
FRAME = pd.DataFrame(X, columns=list("abc")).assign(y=Y, o=OFFSET, w=PRECISION)
REDUNDANT = np.column_stack([X[:, :2], X[:, 0] - X[:, 1], X[:, 2], np.ones(80)])
KEPT = [0, 1, 2, 4]

# The bootstrap of LMS refits, and its full search would take most of the suite's time.
every_estimator_briefly = pytest.mark.parametrize(
    "estimator", [partial(e, n_starts=20) if e is rs.fit_lms else e for e in ALL]
)

# For coefficients, each along the first axis.
OF_COEFFICIENTS = [
    lambda fit: np.column_stack([fit.coef, fit.stderr, fit.tvalues, fit.pvalues, fit.conf_int()]),
    lambda fit: rs.robust_bootstrap(fit, n_resamples=150, rng=0).conf_int(0.3),
    lambda fit: rs.jackknife(fit, n_groups=5, rng=0).pseudovalues.T,
]
OF_THE_MODEL = [
    lambda fit: [fit.scale, fit.objective, fit.r2, fit.r2_adjusted, fit.df_resid, *fit.outliers],
    lambda fit: rs.cross_validate(fit, folds=FOLDS, trim=0.4, adjust=True).estimate,
    lambda fit: rs.cross_validate(fit, folds=FOLDS, trim=0.4, refit=True).estimate,
    lambda fit: rs.holdout_error(fit, trim=0.4, rng=0).estimate,
    lambda fit: rs.bootstrap_error(fit, n_resamples=9, trim=0.4, rng=0).estimate,
    lambda fit: rs.press(fit, trim=0.4),
    lambda fit: rs.diagnose(fit).distances,
    lambda fit: [rs.criteria.bic(fit), rs.criteria.adjusted_r2(fit), rs.criteria.ppe(fit)],
    rs.criteria.robust_adjusted_r2,
]


@every_estimator_briefly
def test_an_offset_is_taken_from_the_response(estimator):
    fit, plain = estimator(X, Y + OFFSET, offset=OFFSET), estimator(X, Y + OFFSET - OFFSET)
    for figures in OF_COEFFICIENTS + OF_THE_MODEL:
        assert_allclose(figures(fit), figures(plain), rtol=1e-8)
    assert_allclose(fit.fitted, plain.fitted + OFFSET)
    assert_allclose(fit.predict(X, offset=OFFSET), fit.fitted)
    assert_allclose(fit.predict_interval(X, offset=3), plain.predict_interval(X) + 3)


@pytest.mark.parametrize(
    ("formula", "offset"),
    [("offset(o)", None), ("offset(o / 4) + offset(0.75 * o)", None), ("1", "o")],
)
def test_an_offset_in_the_data_is_found_in_new_rows(formula, offset):
    fit = rs.fit_mm(f"y ~ a + b + c + {formula}", FRAME, offset=offset)
    assert_allclose(fit.coef, rs.fit_mm(X, Y - OFFSET).coef, rtol=1e-6)
    assert_allclose(fit.predict(FRAME[::-1]), fit.fitted[::-1])
    error = rs.validation_error(fit, FRAME, FRAME.y, trim=0.4)
    assert error.estimate == pytest.approx(error.apparent)


def test_an_error_function_sees_the_response_with_its_offset():
    fit = rs.fit_ls(X, Y, offset=OFFSET)
    found = rs.cross_validate(fit, folds="loo", error=lambda y, prediction: prediction).estimate
    assert found == pytest.approx(np.mean(Y - rs.loo_residuals(fit)))


def test_ordering_and_paths_take_an_offset_from_the_response():
    for figures in (
        lambda *data: rs.regularization_path(*data, folds=3).errors,
        lambda *data: rs.sequence_predictors(*data).indices,
        lambda *data: rs.learning_curve(*data, [0, 1]).r2,
    ):
        assert_allclose(figures("y ~ a + b + c + offset(o)", FRAME), figures(X, Y - OFFSET))


@pytest.mark.parametrize("name", ["stackloss", "pulpfiber"])
def test_precision_weights_are_lmrobs_weights(name):
    case, data = INFERENCE["inverse_variance"][name], rs.datasets.load(name)
    weights = 1 / (1 + np.arange(1, len(data) + 1) % 3)
    fit = rs.fit_mm(data[case["predictors"]], data[case["response"]], precision_weights=weights)
    assert_allclose((fit.coef - case["coef"]) / fit.stderr, 0, atol=2e-3)
    assert_allclose([fit.scale, *fit.stderr], [case["scale"], *case["stderr"]], rtol=2e-3)


@every_estimator
@pytest.mark.parametrize("weights", [None, 1 + FOLDS])
def test_precision_weights_scale_the_rows(estimator, weights):
    fit = estimator(X, Y, precision_weights=PRECISION, weights=weights)
    rows = np.column_stack([np.ones(80), X]) * ROOT[:, None]
    scaled = estimator(rows, Y * ROOT, intercept=False, weights=weights)
    assert_allclose(fit.fitted + fit.residuals, Y)
    assert_allclose(fit.predict(X), fit.fitted)
    if estimator in (rs.fit_lts, rs.fit_lms):  # Their searches may end at different minima.
        assert fit.objective == pytest.approx(scaled.objective, rel=0.1)
        return
    assert_allclose([fit.scale, fit.objective], [scaled.scale, scaled.objective], rtol=1e-6)
    assert_array_equal(fit.outliers, scaled.outliers)
    assert_allclose(fit.augment().standardized_residual, scaled.residuals / scaled.scale, atol=1e-4)
    assert_allclose(rs.loo_residuals(fit) * ROOT, rs.loo_residuals(scaled), atol=1e-3)
    intervals = fit.predict_interval(X, precision_weights=PRECISION)
    assert_allclose(intervals * ROOT[:, None], scaled.predict_interval(rows), atol=1e-3)
    for figures in OF_COEFFICIENTS[: 1 if estimator in (rs.fit_s, rs.fit_lad) else 3]:
        assert_allclose(figures(fit), figures(scaled), rtol=1e-3, atol=1e-5)


def test_weighted_least_squares_by_the_textbook():
    fit, design = rs.fit_ls(X, Y, precision_weights=PRECISION), np.column_stack([np.ones(80), X])

    def solve(rows):
        return np.linalg.lstsq((design * ROOT[:, None])[rows], (Y * ROOT)[rows])[0]

    rss = PRECISION @ (Y - design @ solve(slice(None))) ** 2
    assert fit.r2 == pytest.approx(
        1 - rss / (PRECISION @ (Y - np.average(Y, weights=PRECISION)) ** 2)
    )
    assert rs.criteria.adjusted_r2(fit) == pytest.approx(fit.r2_adjusted)
    variances = rss / 80 / PRECISION
    deviance = np.sum(np.log(2 * np.pi * variances) + fit.residuals**2 / variances)
    assert rs.criteria.aic(fit) == pytest.approx(deviance + 8)
    errors = [(Y - design @ solve(k != FOLDS))[k == FOLDS] ** 2 for k in range(4)]
    for refit in (False, True):
        assert rs.cross_validate(fit, folds=FOLDS, refit=refit).estimate == pytest.approx(
            np.mean(errors)
        )


def test_inverse_variances_passed_as_frequencies_get_a_warning():
    for call in (rs.fit_mm, lambda *data, **options: rs.select_model(*data, fit_options=options)):
        with pytest.warns(rs.InputWarning, match="precision_weights"):
            call(X, Y, weights=20 / PRECISION)
    with pytest.raises(ValueError, match="precision_weights"):
        rs.fit_mm(X, Y, weights=1 / PRECISION)


def test_new_observations_have_their_own_precision():
    fit = rs.fit_mm("y ~ a + b + c", FRAME, precision_weights="w")
    assert_allclose(
        fit.predict_interval(FRAME), fit.predict_interval(FRAME, precision_weights=PRECISION)
    )
    with pytest.warns(rs.InputWarning, match="weight of 1"):
        assumed = fit.predict_interval(FRAME.drop(columns="w"))
    assert_allclose(assumed, fit.predict_interval(FRAME, precision_weights=1))


@every_estimator_briefly
def test_dropped_columns_are_nan_and_change_nothing_else(estimator):
    fit, plain = estimator(REDUNDANT, Y, collinear="drop"), estimator(X, Y)
    assert fit.dropped == ("x2", "x4")
    assert len(fit.names) == 6
    assert "Dropped as collinear: 'x2', 'x4'" in fit.summary()
    for figures in OF_COEFFICIENTS:
        found = figures(fit)
        assert np.isnan(found[[3, 5]]).all()
        assert_allclose(found[KEPT], figures(plain))
    for figures in OF_THE_MODEL:
        assert_allclose(figures(fit), figures(plain))
    assert_allclose(fit.cov[np.ix_(KEPT, KEPT)], plain.cov)
    assert np.isnan(fit.cov[3]).all()
    assert_allclose(fit.predict_interval(REDUNDANT), plain.predict_interval(X))


def test_what_is_dropped_is_what_r_drops_unless_it_is_only_far_from_zero():
    single = np.column_stack([X, X[:, 0] + X[:, 1]]).astype(np.float32)
    fit = rs.fit_ls(single, Y, collinear="drop")
    assert fit.dropped == ("x3",)
    assert_allclose(fit.predict(single), fit.fitted)
    years = np.linspace(1990, 2020, 80)
    far = np.column_stack([years, years**2, years**3, 1.7e12 + 2e4 * RNG.random(80)])
    assert rs.fit_ls(far, Y, collinear="drop").dropped == ()
    assert len(rs.fit_ls(np.tile(X[:9], 4), Y[:9], collinear="drop").dropped) == 9
    with pytest.raises(ValueError, match="5 rows cannot fit 8"):
        rs.fit_ls(RNG.normal(size=(5, 8)), Y[:5], collinear="drop")


@pytest.mark.parametrize("method", ["wald", "deviance"])
def test_nested_tests(method):
    def test(small, large, y, **options):
        return rs.compare_nested(
            rs.fit_mm(small, y, **options), rs.fit_mm(large, y, **options), method=method
        )

    expected = test(X[:, :2], X, Y)
    for found in (
        test(REDUNDANT[:, :3], REDUNDANT, Y, collinear="drop"),
        test(X[:, :2], X, Y + OFFSET, offset=OFFSET),
    ):
        assert (found.df, found.statistic) == (1, pytest.approx(expected.statistic))
    rows = np.column_stack([np.ones(80), X]) * ROOT[:, None]
    assert test(X[:, :2], X, Y, precision_weights=PRECISION).statistic == pytest.approx(
        test(rows[:, :3], rows, Y * ROOT, intercept=False).statistic, rel=1e-5
    )


@pytest.mark.parametrize("criterion", ["prpe", "bic", "cv", "robust_adjusted_r2"])
def test_selection(criterion):
    def select(*data, **options):
        return rs.select_model(*data, criterion=criterion, search="all", fit_options=options)

    plain = select(X, Y)
    assert select(X, Y + OFFSET, offset=OFFSET).score == pytest.approx(plain.score)
    dropped = select(REDUNDANT, Y, collinear="drop")
    assert (len(dropped.names), dropped.fit.dropped) == (len(plain.names), ())
    assert_allclose(dropped.fit.fitted, plain.fit.fitted, atol=1e-5)
    weighted = select(X, Y, precision_weights=PRECISION).fit
    estimator = rs.fit_ls if criterion == "bic" else rs.fit_mm
    assert_allclose(
        weighted.coef,
        estimator(
            X[:, [int(name[1]) for name in weighted.names[1:]]], Y, precision_weights=PRECISION
        ).coef,
    )


def test_tuning_and_plots():
    options = {"collinear": "drop", "offset": OFFSET, "precision_weights": PRECISION}
    profile = rs.tune_loss(REDUNDANT, Y, loss="huber", constants=[1, 2], **options)
    fit = rs.fit_m(REDUNDANT, Y, loss=rs.losses.Huber(1), **options)
    assert_allclose(profile.coef[0], fit.coef)
    assert_allclose(rs.fit_m(REDUNDANT, Y, loss=fit.loss, start=fit.coef, **options).coef, fit.coef)
    assert_allclose(rs.plot.fits(fit).lines[0].get_ydata(), Y - OFFSET)
    assert rs.plot.bootstrap(rs.robust_bootstrap(fit, rng=0), panel="x2").texts
    with pytest.raises(ValueError, match="'x4' was dropped"):
        rs.plot.tuning(profile)


@pytest.mark.parametrize(
    ("kind", "estimator"),
    [(MMRegressor, rs.fit_mm), (MRegressor, rs.fit_m), (LTSRegressor, rs.fit_lts)],
)
def test_scikit_learn_regressors(kind, estimator):
    options = {"offset": OFFSET, "precision_weights": PRECISION}
    fit = estimator(X, Y, **options)
    frame = pd.DataFrame(REDUNDANT, [f"row{k}" for k in range(80)])
    for data in (sparse.csr_array(REDUNDANT), frame):
        model = kind(collinear="drop").fit(data, Y, **options)
        assert_allclose(model.predict(data, offset=OFFSET), fit.fitted)
    assert model.score(frame, fit.fitted, offset=OFFSET) == pytest.approx(1)
    with pytest.warns(rs.InputWarning, match="different pandas indexes"):
        kind().fit(FRAME[["a"]], FRAME.y[::-1])
    assert model.dropped_ == ("x2", "x4")
    assert list(model.outlier_labels_) == list(frame.index[fit.outliers])
    with pytest.raises(ValueError, match="collinear"):
        kind(collinear="raise").fit(REDUNDANT, Y)


def test_the_selector_takes_sparse_redundant_columns_up_to_a_size():
    selector = RobustSelector().fit(sparse.csc_matrix(REDUNDANT), Y + OFFSET, offset=OFFSET)
    assert_allclose(selector.result_.fit.fitted - OFFSET, rs.fit_mm(X, Y).fitted, atol=1e-5)
    with pytest.raises(ValueError, match="limit of 134,217,728 cells"):
        MMRegressor().fit(sparse.csr_array((2**20, 2**8)), np.zeros(2**20))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rs.fit_ls(X, Y, collinear="omit"), "'raise', 'drop'"),
        (lambda: rs.fit_ls(X, Y, precision_weights=-PRECISION), "must not be negative"),
        (lambda: rs.fit_ls(X, Y, offset=OFFSET[1:]), "offset has 79"),
        (lambda: rs.fit_ls(X, Y, offset="o"), "only after a formula"),
        (lambda: rs.fit_ls("y ~ a", FRAME, offset="O"), "Did you mean 'o'"),
        (lambda: rs.fit_ls("y ~ a", FRAME, offset=FRAME.o[::-1]), "indexes"),
        (lambda: rs.fit_ls(X, Y, offset=np.r_[np.nan, OFFSET[1:]]), "offset has a missing"),
        (lambda: rs.fit_ls(X, Y, offset=OFFSET).predict(X), "pass offset="),
        (lambda: rs.fit_ls(X, Y).predict(X, offset=OFFSET), "without the argument offset"),
        (
            lambda: rs.fit_ls("y ~ a", FRAME, offset=OFFSET).predict(FRAME, offset=FRAME.o[::-1]),
            "indexes",
        ),
        (
            lambda: rs.compare_nested(rs.fit_ls(None, Y, offset=OFFSET), rs.fit_ls(X, Y)),
            "same offset",
        ),
        (
            lambda: rs.criteria.cp(
                rs.fit_ls(X, Y), full=rs.fit_ls(X, Y, precision_weights=PRECISION)
            ),
            "same precision_weights",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()

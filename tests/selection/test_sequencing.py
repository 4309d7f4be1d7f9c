import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.linear_model import lars_path

import robstat as rs
import workloads
from resampling_oracles import MARKUP, REFERENCE, check_result, with_ones

X, Y = rs.datasets.load_xy("diabetes")
METHODS = ["lars", "forward", "stepwise", "stagewise", "boosting"]
CORRELATIONS = ["winsorized", "winsorized_adjusted", "winsorized_univariate", "m", "gk", "pearson"]


def order(X, y, **options):
    return rs.sequence_predictors(X, y, **options).indices.tolist()


def test_robust_lars_matches_robusthd():
    (known,) = REFERENCE["robust_lars_order"]
    frame = rs.datasets.load(known["data"])
    result = rs.sequence_predictors(frame[known["predictors"]], frame[known["response"]])
    assert list(result.names) == known["order"]


def test_classical_lars_matches_scikit_learn():
    assert order(X, Y, correlation="pearson") == lars_path(stats.zscore(X), stats.zscore(Y))[1]


def test_forward_selection_equals_brute_force():
    def rss(columns):
        return np.linalg.lstsq(with_ones(X[:, columns]), Y)[1][0]

    chosen, passes = [], []
    while len(chosen) < 10:
        chosen.append(min({*range(10)} - {*chosen}, key=lambda j: rss([*chosen, j])))
        df = len(Y) - len(chosen) - 1
        passes.append((rss(chosen[:-1]) / rss(chosen) - 1) * df > stats.f.ppf(0.95, 1, df))
    assert order(X, Y, method="forward", correlation="pearson", size=10) == chosen
    assert order(X, Y, method="forward", correlation="pearson") == chosen[: passes.index(False)]


def test_stepwise_drops_a_stand_in():
    a, b, noise, error = np.random.default_rng(0).standard_normal((4, 200))
    data = np.column_stack([a, b, a + b + 0.5 * noise]), a + b + 0.1 * error
    assert order(*data, method="forward", correlation="pearson")[0] == 2
    assert sorted(order(*data, method="stepwise", correlation="pearson")) == [0, 1]


@pytest.mark.parametrize(
    ("method", "move"),
    [("boosting", lambda c: 0.1 * c), ("stagewise", lambda c: 0.002 * np.sign(c))],
)
def test_small_steps_equal_those_on_residuals(method, move):
    Z, residuals, entered = stats.zscore(X), stats.zscore(Y), {}
    while len(entered) < 7:
        c = residuals @ Z / len(Y)
        j = int(np.argmax(np.abs(c)))
        entered[j] = None
        residuals -= move(c[j]) * Z[:, j]
    assert order(X, Y, method=method, correlation="pearson", size=7) == list(entered)


def test_true_predictors_among_the_first_25_of_wide():
    orders = [order(*workloads.wide(seed=seed), size=25) for seed in range(10)]
    assert np.sum(np.less(orders, 10)) / 10 >= 7


def test_a_long_path_keeps_the_correlations_of_its_members_equal_and_largest():
    # That defines LARS. scikit-learn's order departs from it once a coefficient changes sign.
    X, y = workloads.wide()
    path = rs.regularization_path(X, y, method="lars", correlation="pearson")
    Z, members = stats.zscore(X), order(X, y, correlation="pearson", size=60)
    sizes = np.abs((stats.zscore(y) - path.coef * path.scales @ Z.T) @ Z) / len(y)
    for k in range(60):
        assert_allclose(sizes[k, members[: k + 1]], sizes[k].max())


@pytest.mark.parametrize("correlation", CORRELATIONS)
@pytest.mark.parametrize("method", METHODS)
def test_dummies_among_more_predictors_than_rows(method, correlation):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((60, 90))  # Here the robust matrices are indefinite.
    X[:, :20] = rng.permuted(np.tile(np.arange(60)[:, None] < 6, 20), axis=0)
    y = 6 * X[:, 3] + 2 * X[:, 50] + 0.3 * rng.standard_normal(60)
    options = {"method": method, "correlation": correlation}
    found = order(X, y, **options, options={"max_steps": 2000} if method in METHODS[3:] else None)
    assert set(found[:2]) == {3, 50}
    assert len(set(found)) == len(found) < 60
    assert set(order(X, y, size=4, n_resamples=10, **options)[:2]) == {3, 50}


def test_mean_ranks_put_the_unreached_just_after_the_last():
    # Stepwise selection takes one of two near twins, and never reaches the other.
    x, twist, error = np.random.default_rng(0).standard_normal((3, 100))
    twins = np.column_stack([x + 0.01 * twist, x - 0.01 * twist])
    options = {"method": "stepwise", "options": {"level": 1 - 1e-9}, "n_resamples": 40}
    assert 1 < rs.sequence_predictors(twins, x + 0.5 * error, **options).ranks[0] <= 1.5
    assert_allclose(rs.sequence_predictors(X, Y, n_resamples=10).ranks.sum(), 55)


def test_memory_is_a_few_times_the_data():
    X, y = workloads.wide(200, 20_000)
    tracemalloc.start()
    try:
        found = order(X, y, size=50)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len(set(found)) == 50
    assert peak < 4 * X.nbytes


@pytest.mark.parametrize("method", METHODS)
def test_hard_columns(method):
    expected = order(X, Y, method=method, size=4)
    assert order(X * 1e100, Y * 1e-100, method=method, size=4) == expected
    far_X, far_y = X.copy(), Y.copy()
    far_X[0, 2] = far_y[1] = 1e300
    assert set(order(far_X, far_y, method=method, size=2)) == set(expected[:2])
    with pytest.warns(rs.InputWarning, match="'x10' is constant"):
        assert order(np.column_stack([X, 0 * Y]), Y, method=method, size=4) == expected
    assert order(np.column_stack([X, X[:, 2]]), Y, method=method, size=4) == expected


def test_a_factor_enters_once():
    german = rs.datasets.load("german")
    result = rs.sequence_predictors("Amount ~ Age + Job + Duration + Purpose", german)
    assert result.names[0] == "Duration"
    assert sorted(result.indices) == [0, 1, 2, 3]


def test_learning_curve():
    frame = pd.DataFrame(X).rename(columns={2: MARKUP})
    sequence = rs.sequence_predictors(frame, Y, size=3)
    curve = rs.learning_curve(frame, Y, sequence)
    squares = [rs.fit_mm(X[:, sequence.indices[:k]], Y).residuals ** 2 for k in (1, 2, 3)]
    assert_array_equal(curve.sizes, [1, 2, 3])
    assert_allclose(curve.r2, 1 - np.median(squares, axis=1) / stats.median_abs_deviation(Y) ** 2)
    assert_allclose(rs.learning_curve(X * 1e-100, Y * 1e100, sequence.indices).r2, curve.r2, 1e-6)
    check_result(sequence, shows_markup=True)
    check_result(curve, shows_markup=True)


def test_the_learning_curve_ends_with_the_rows():
    X, y = workloads.wide(12, 40)
    assert_array_equal(rs.learning_curve(X, y, range(40)).sizes, np.arange(1, 11))
    with pytest.raises(ValueError, match="from 0 to 39"):
        rs.learning_curve(X, y, [40])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ((X, 0 * Y), {}, "constant"),
        ((X[:, :0], Y), {}, "no predictors"),
        ((X[:1], Y[:1]), {}, "at least 2 rows"),
        ((X, np.where(Y > 300, np.nan, Y)), {}, "missing"),
        ((X, Y), {"method": "lasso"}, "'lars'"),
        ((X, Y), {"correlation": "spearman"}, "correlation must be"),
        ((X, Y), {"size": 0}, "size"),
        ((X, Y), {"options": {"step": 1}}, "no keywords"),
        ((X, Y), {"method": "forward", "options": {"level": 95}}, "level"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(ValueError, match=message):
        rs.sequence_predictors(*data, **options)

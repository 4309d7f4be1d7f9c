from inspect import signature
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import robstat as rs
import workloads
from resampling_oracles import (
    MARKUP,
    check_result,
    exact_line,
    fit_by,
    rare_level_data,
    with_ones,
    wls,
)
from robstat.criteria import CRITERIA

X, Y = workloads.two_of_five(n=100)
SEARCHES = ["all", "forward", "backward", "stepwise", "nested"]
ROBUST = [name for name, criterion in CRITERIA.items() if not criterion.classical]


def scores(selection):
    return {model.indices: model.score for model in selection.models}


@pytest.mark.parametrize("criterion", ["rpe", "prpe"])
def test_how_often_the_true_model_is_picked(criterion):
    picks = [
        rs.select_model(*workloads.two_of_five(seed), criterion=criterion, search="all").names
        for seed in range(100)
    ]
    assert picks.count(("x0", "x1")) >= 90


def test_published_winners():
    def winner(formula, name, trim, min_size=0):
        options = {"criterion": "cv", "search": "all", "options": {"trim": trim}}
        return rs.select_model(formula, rs.datasets.load(name), min_size=min_size, **options)

    assert winner("Y1 ~ X1 + X2 + X3 + X4", "pulpfiber", 0.1).names == ("X2", "X3", "X4")
    assert winner("Y ~ X1 + X2 + X3", "hbk", 0.15, min_size=1).names == ("X2",)
    empty = winner("Y ~ X1 + X2 + X3", "hbk", 0.15)
    assert empty.names == ()
    assert_allclose(empty.score, 0.294, rtol=0.01)


@pytest.mark.parametrize("name", rs.criteria.__all__)
def test_scores_are_the_criteria_of_separate_fits(name):
    estimator, criterion = "mm" if name in ROBUST else "ls", getattr(rs.criteria, name)
    alone = "full" not in signature(criterion).parameters
    full = {} if alone else {"full": fit_by(estimator, X[:, :3], Y)}
    expected = {
        columns: criterion(fit_by(estimator, X[:, columns], Y), **full)
        for size in range(4)
        for columns in combinations(range(3), size)
    }
    result = rs.select_model(X[:, :3], Y, criterion=name, search="all")
    assert scores(result) == pytest.approx(expected, rel=1e-6, abs=1e-9)
    best = max if CRITERIA[name].larger_is_better else min
    assert tuple(result.indices) == best(expected, key=expected.get)
    assert_allclose(result.fit.coef, fit_by(estimator, X[:, result.indices], Y).coef)


@pytest.mark.parametrize(
    ("name", "function", "options"),
    [
        ("cv", rs.cross_validate, {"repeats": 7}),
        (".632", rs.bootstrap_error, {"n_resamples": 60, "method": ".632+"}),
    ],
)
def test_models_share_their_resamples_and_trim_covers_the_outliers(name, function, options):
    X, y = rs.datasets.load_xy("hbk")
    result = rs.select_model(X, y, criterion=name, options=options, min_size=2, rng=4)
    for columns, score in scores(result).items():
        expected = function(rs.fit_mm(X[:, columns], y), trim=0.14, rng=4, **options).estimate
        assert_allclose(score, expected, rtol=1e-5)


def test_a_row_can_be_an_outlier_under_the_full_model_alone():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((100, 2))
    y = 2 * X[:, 0] + 0.6 * X[:, 1] + 0.5 * rng.standard_normal(100)
    X[0], y[0] = [4, 60], 8.5
    full, small = rs.fit_mm(X, y), rs.select_model(X, y, max_size=1, criterion="rfpe")
    assert full.robustness_weights[0] == 0
    assert small.names == ("x0",)
    assert small.fit.robustness_weights[0] > 0.8
    design, t, loss = with_ones(X[:, 0]), small.fit.residuals / full.scale, full.loss
    for _ in range(300):
        t = (y - design @ wls(design, y, loss.weight(t))) / full.scale
    assert abs(t[0]) < 2
    expected = loss.rho(t).sum() + 2 * np.sum(loss.psi(t) ** 2) / loss.dpsi(t).sum()
    assert_allclose(small.score, expected, rtol=1e-6)


@pytest.mark.parametrize("search", SEARCHES)
def test_searches_and_their_limits(search):
    assert rs.select_model(X, Y, search=search).names == ("x0", "x1")
    kept = rs.select_model(X, Y, search=search, keep=["x3"], min_size=2, max_size=3)
    assert kept.names == ("x0", "x1", "x3")
    assert all(3 in model and 2 <= len(model) <= 3 for model in scores(kept))
    assert len(rs.select_model(X, Y, search=search, min_size=4).names) == 4
    assert rs.select_model(X, Y, search=search, max_size=0).names == ()


def test_stepwise_drops_what_forward_keeps():
    a, b, noise, error = np.random.default_rng(0).standard_normal((4, 200))
    data = np.column_stack([a, b, a + b + 0.5 * noise]), a + b + 0.1 * error
    assert rs.select_model(*data, criterion="bic", search="forward").names == ("x0", "x1", "x2")
    assert rs.select_model(*data, criterion="bic", search="stepwise").names == ("x0", "x1")


@pytest.mark.parametrize("search", SEARCHES)
def test_factors_stay_whole_and_interactions_keep_their_main_effects(search):
    frame = pd.DataFrame({"x": X[:, 0], "z": X[:, 2], "g": list("abcd") * 25})
    frame["y"] = Y - X[:, 1] + (frame["g"] == "c") * (4 + 4 * frame["x"])
    result = rs.select_model("y ~ x * g + z", frame, search=search, criterion="rfpe")
    assert {"x", "g", "x:g"} <= set(result.names)
    assert all({"x", "g"} <= set(m.names) for m in result.models if "x:g" in m.names)
    direct = rs.fit_mm("y ~ " + " + ".join(result.names), frame)
    assert_allclose(
        result.fit.predict(frame[[*{"x", "g", "z"} & {*result.names}]]), direct.fitted, atol=1e-5
    )
    assert rs.select_model("y ~ x * g + z", frame, keep="x:g", max_size=3).names == (
        "x",
        "g",
        "x:g",
    )


def test_more_predictors_than_rows():
    X, y = workloads.wide(seed=0)
    order = rs.sequence_predictors(X, y, size=12)
    result = rs.select_model(X, y, screen=12)
    assert scores(result) == scores(rs.select_model(X, y, screen=order))
    assert max(scores(result), key=len) == tuple(sorted(order.indices))
    nested = rs.select_model(X, y, screen=order, search="nested")
    assert set(scores(nested)) == {tuple(sorted(order.indices[:k])) for k in range(13)}
    with pytest.raises(ValueError, match="sequence_predictors"):
        rs.select_model(X, y)
    with pytest.raises(ValueError, match="screen=k"):
        rs.select_model(X, y, search="forward")


def test_cross_validation_needs_no_full_model():
    X = np.random.default_rng(0).standard_normal((30, 40))
    y = 5 * X[:, 7] + np.random.default_rng(1).standard_normal(30)
    options = {"criterion": "cv", "options": {"repeats": 5}, "search": "forward", "max_size": 1}
    assert rs.select_model(X, y, **options).names == ("x7",)


def test_own_criterion_fit_options_and_result():
    frame = pd.DataFrame(X[:, :3].copy(), columns=[MARKUP, "b", "c"])
    frame.iloc[50, 2], weights = np.nan, 1 + np.arange(100) % 2
    result = rs.select_model(
        frame,
        Y,
        criterion=lambda fit, cost: fit.scale + cost * len(fit.coef),
        options={"cost": 0.1},
        fit_options={"nan_policy": "omit", "weights": weights, "loss": "welsh"},
    )
    direct = rs.fit_mm(X[:, :2], Y, weights=weights * (np.arange(100) != 50), loss="welsh")
    assert_allclose(result.score, direct.scale + 0.3, rtol=1e-6)
    assert result.fit.n_obs == 99
    check_result(result, shows_markup=True)


@pytest.mark.parametrize("criterion", ROBUST)
def test_units_and_huge_values(criterion):
    def order(X, y):
        return list(scores(rs.select_model(X[:, :3], y, criterion=criterion, search="all")))

    expected = order(X, Y)
    assert order(X * 1e100, Y * 1e-100) == order(X * 1e-100 + 1e-95, Y * 1e100) == expected
    assert order(X, np.where(Y > 15, 1e300, Y))[0] == expected[0]


@pytest.mark.parametrize("criterion", ["prpe", "cv", ".632"])
def test_a_rare_level(criterion):
    with pytest.warns(rs.FewRowsWarning):
        result = rs.select_model(*rare_level_data(), criterion=criterion, keep=[2])
    assert_array_equal(result.indices, [0, 1, 2])


def test_iteration_limits_are_flagged():
    with pytest.warns(rs.ConvergenceWarning):
        assert not rs.select_model(X, Y, fit_options={"max_iter": 1}).converged


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (workloads.wide(d=40), {"search": "all"}, "limit of 1,048,576"),
        (exact_line(), {}, "scale is 0"),
        (exact_line(), {"criterion": "cv"}, "scale is 0"),
        ((X, np.ones(100)), {"criterion": "aic"}, "scale is 0"),
        ((X[:, [0, 1, 0]], Y), {}, "x2"),
        ((X, Y), {"criterion": "PRPE"}, "Did you mean 'prpe'"),
        ((X, Y), {"search": "both"}, "'stepwise'"),
        ((X, Y), {"keep": ["q"]}, "'q'"),
        ((X, Y), {"keep": [5]}, "from 0 to 4"),
        ((X, Y), {"keep": [0, 1], "max_size": 1}, "max_size"),
        ((X, Y), {"keep": None}, "keep must hold"),
        ((X, Y), {"screen": 0}, "screen"),
        ((X, Y), {"options": {"trim": 0.1}}, "'n_resamples'"),
        ((X, Y), {"fit_options": {"los": "lqq"}}, "'loss'"),
        ((X, Y), {"criterion": lambda fit: np.nan}, "criterion"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rs.select_model(*data, **options)


def test_a_numpy_integer_seeds_like_any_other():
    assert rs.select_model(X, Y, rng=np.int64(3)).score == rs.select_model(X, Y, rng=3).score


@pytest.mark.parametrize("clusters", [None, np.arange(200) % 40])
def test_a_split_keeps_the_search_and_the_fit_apart(clusters):
    X, y = workloads.two_of_five()
    chosen = rs.select_model(X, y, split=0.4, fit_options={"clusters": clusters})
    held = np.isin(np.arange(200), chosen.fit.rows)
    assert held.sum() == 80
    assert "80 rows that the search did not see" in repr(chosen)
    search = rs.select_model(X[~held], y[~held])
    assert (chosen.names, chosen.score) == (search.names, pytest.approx(search.score))
    if clusters is not None:
        assert not set(clusters[held]) & set(clusters[~held])
        clusters = clusters[held]
    fit = rs.fit_mm(X[held][:, chosen.indices], y[held], covariance="hc2", clusters=clusters)
    assert_allclose(chosen.fit.conf_int(), fit.conf_int(), 1e-6)


@pytest.mark.parametrize("factor", [1, 3, 0.7, 1e5])
def test_a_backward_search_drops_the_last_of_the_redundant_predictors_first(factor):
    columns = np.column_stack([X[:, :3], X[:, 0] + X[:, 1]]) * factor
    result = rs.select_model(columns, Y, fit_options={"collinear": "drop"})
    found = scores(result)
    assert found[0, 1] == found[0, 3] == found[1, 3]
    assert result.names == ("x0", "x1")
    assert (3,) not in found

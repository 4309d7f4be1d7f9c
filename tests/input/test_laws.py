"""Three laws of formulas, over generated formulas and frames."""

import ast
import pickle
import re
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import robstat as rs
from surveys import dummies, survey

DOSES = {"a": 0.0, "b": 1.0, "c": 5.0}


def cube(values):
    return values**3


def root(values):
    return np.sqrt(values.where(values >= 0))


def z_score(values):
    return (values - values.mean()) / values.std()


# Each term, and its columns built by hand. Terms in one group span the same, so one is drawn.
OF_ONE_ROW = [
    {
        "x": lambda d: [d.x],
        "center(x)": lambda d: [d.x - d.x.mean()],
        "I(x - x.median())": lambda d: [d.x - d.x.median()],
        "x.fillna(x.mean())": lambda d: [d.x.fillna(d.x.mean())],
        "x.clip(2, 9).round().values": lambda d: [d.x.clip(2, 9).round()],
        "poly(x, 2, raw=True)": lambda d: [d.x, d.x**2],
    },
    {
        "`body mass`": lambda d: [d["body mass"]],
        "np.log(`body mass`)": lambda d: [np.log(d["body mass"])],
    },
    {
        "cube(z)": lambda d: [d.z**3],
        "scale(np.sqrt(z + 1.5))": lambda d: [z_score(root(d.z + 1.5))],
        "I(z > 0)": lambda d: [(d.z > 0).astype(float).where(d.z.notna())],
    },
    {
        "g": lambda d: dummies(d.g),
        "C(g, Treatment('c'))": lambda d: dummies(d.g, 0)[:2],
        "g.map(DOSES)": lambda d: [d.g.map(DOSES)],
    },
    {"C(k)": lambda d: dummies(d.k), "I(k**40)": lambda d: [d.k.astype(float) ** 40]},
    {"h:w": lambda d: [dummy * d.w for dummy in dummies(d.h, 0)], "h": lambda d: dummies(d.h)},
]
OF_SEVERAL_ROWS = {
    "w.shift(1)": lambda d: [d.w.shift(1)],
    "lag(x, 2)": lambda d: [d.x.shift(2)],
    "z.diff()": lambda d: [d.z.diff()],
}
CONTAINERS = [
    lambda d: d,
    lambda d: d.convert_dtypes(),
    lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    lambda d: d.astype(object),
    lambda d: d.astype({"k": float}),
    lambda d: d.to_dict("list"),
    lambda d: d.to_dict("series"),
    lambda d: d.to_records(index=False),
    pl.from_pandas,
]


@st.composite
def models(draw, groups):
    """A formula, its columns by hand, and a frame with holes and an arbitrary index."""
    chosen = draw(st.lists(st.sampled_from(groups), min_size=1, unique_by=id))
    terms = dict(draw(st.sampled_from(list(group.items()))) for group in chosen)
    terms = dict(sorted(terms.items(), key=lambda term: term[0] == "h:w"))
    seed = draw(st.integers(0, 1000))
    rng = np.random.default_rng(seed)
    frame = survey(120, seed).assign(w=rng.normal(size=120), mass=np.nan, c=np.nan)
    frame["body mass"] = rng.uniform(50, 90, 120)
    for name in draw(st.sets(st.sampled_from(["x", "z", "g", "h", "w", "y", "body mass"]))):
        frame.loc[rng.choice(120, 5), name] = np.nan
    columns = np.column_stack([column for build in terms.values() for column in build(frame)])
    return "y ~ " + " + ".join(terms), columns, frame.set_axis(rng.permutation(120) + 7)


@settings(max_examples=4 * settings().max_examples)
@given(models([*OF_ONE_ROW, OF_SEVERAL_ROWS]), st.sampled_from(CONTAINERS))
def test_a_formula_fits_the_columns_that_it_describes(model, container):
    formula, columns, frame = model
    fit = rs.fit_ls(formula, container(frame), nan_policy="omit")
    by_hand = rs.fit_ls(columns, frame.y.to_numpy(), nan_policy="omit")
    assert_array_equal(fit.rows, by_hand.rows)
    assert_allclose(fit.coef, by_hand.coef, rtol=1e-7)


@settings(max_examples=4 * settings().max_examples)
@given(models(OF_ONE_ROW), st.sampled_from(CONTAINERS), st.sampled_from(CONTAINERS), st.data())
def test_training_rows_predict_their_fitted_values(model, trained_on, container, data):
    formula, _, frame = model
    fit = rs.fit_ls(formula, trained_on(frame), nan_policy="omit")
    fit = pickle.loads(pickle.dumps(fit)) if data.draw(st.booleans()) else fit
    some = data.draw(st.lists(st.integers(0, fit.n_obs - 1), min_size=1, max_size=9))
    rows = frame.iloc[fit.rows[some], ::-1].reset_index(drop=True)
    for new in (container(rows), rows.astype({"g": "category", "k": "category"})):
        assert_allclose(fit.predict(new), fit.fitted[some], rtol=1e-9)
    for one in (rows.iloc[0], rows.iloc[0].to_dict()):
        assert_allclose(fit.predict(one), fit.fitted[some[:1]], rtol=1e-9)


def tie(frame, share):
    return frame.assign(y=frame.y.mask(np.arange(len(frame)) < share * len(frame), 7.0))


# A fault, as a change to the frame and a formula that meets it.
FAULTS = [
    lambda d, _: ("y ~ x + twice", d.assign(twice=2 * d.x)),
    lambda d, _: ("y ~ x + one", d.assign(one=1)),
    lambda d, _: ("y ~ g + one", d.assign(one=1)),
    lambda d, _: ("y ~ x + one + two", d.assign(one=1, two=2)),
    lambda d, _: ("y ~ x + I(h == 'u') + I(h == 'v')", d),
    lambda d, _: ("y ~ g * C(k)", d.query("not (g == 'a' and k == 1)")),
    lambda d, _: ("y ~ g * h", d.query("not (g == 'b' and h == 'v')")),
    lambda d, _: ("y ~ x + g", d.assign(g=d.g.mask(d.index == 3))),
    lambda d, _: ("y ~ np.log(z)", d),
    lambda d, share: ("y ~ x + z", tie(d, share)),
    lambda d, share: ("y ~ x + z", d.assign(y=d.y.mask(d.index < share * len(d), d.x - d.z))),
]


def complaints(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", rs.FewRowsWarning)
        try:
            call()
        except ValueError as error:
            return [str(error)]
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize("fault", FAULTS)
@settings(max_examples=settings().max_examples // 3)
@given(
    seed=st.integers(0, 1000),
    share=st.floats(0.6, 0.98),
    estimator=st.sampled_from([rs.fit_mm, rs.fit_s, rs.fit_tau, rs.fit_lts]),
)
def test_every_cure_that_a_message_names_works(fault, seed, share, estimator):
    formula, frame = fault(survey(120, seed), share)
    (message,) = complaints(lambda: estimator(formula, frame))
    cures = re.findall(r"(\w+)=('\w+'|False|[\d.]*\d)", message)
    assert cures
    for option, value in cures:
        cured = rs.fit_mm if "fit_mm" in message else estimator
        assert not complaints(lambda: cured(formula, frame, **{option: ast.literal_eval(value)}))  # noqa: B023


@pytest.mark.parametrize("fault", [FAULTS[0], FAULTS[1], FAULTS[-1], FAULTS[-2]])
def test_the_cures_of_a_search_are_in_its_own_terms(fault):
    formula, frame = fault(survey(), 0.7)
    (message,) = complaints(lambda: rs.select_model(formula, frame))
    cures = [ast.literal_eval(cure) for cure in re.findall(r"fit_options=(\{.*?\})", message)]
    assert cures
    for cure in cures:
        assert np.isfinite(rs.select_model(formula, frame, fit_options=cure).score)


@pytest.mark.parametrize(
    ("formula", "meant"),
    [("y ~ x**2", "y ~ I(x * x)"), ("y ~ x^3", "y ~ I(x * x * x)"), ("y - x ~ z", "I(y - x) ~ z")],
)
def test_the_arithmetic_that_a_message_suggests_works(formula, meant):
    (message,) = complaints(lambda: rs.fit_ls(formula, survey()))
    suggested = re.search(r"I\(.*\)", message)[0]
    mended = f"y ~ {suggested}" if formula.startswith("y ~") else f"{suggested} ~ z"
    assert_allclose(rs.fit_ls(mended, survey()).coef, rs.fit_ls(meant, survey()).coef)


@pytest.mark.parametrize("separator", [";", "\t"])
def test_the_separator_that_a_message_suggests_works(separator, tmp_path):
    survey().to_csv(tmp_path / "file.csv", sep=separator, index=False)
    unsplit = pd.read_csv(tmp_path / "file.csv")
    for arguments in [("y ~ x", unsplit), (unsplit, survey().y)]:
        (message,) = complaints(lambda: rs.fit_ls(*arguments))  # noqa: B023
        assert ast.literal_eval(re.search("sep=('.*')", message)[1]) == separator

import datetime
import io
import pickle
import threading
import warnings
from math import log  # noqa: F401  It must not hide the transform.

import formulaic
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import robstat as rs
from surveys import survey

D = survey()


def same_fit(formula, data, columns, **options):
    fit = rs.fit_ls(formula, data, **options)
    assert_allclose(fit.coef, rs.fit_ls(np.column_stack(columns), data["y"], **options).coef)
    for model in (fit, pickle.loads(pickle.dumps(fit))):
        assert_allclose(model.predict(data.iloc[fit.rows[::-7]]), fit.fitted[::-7])
    return fit


@pytest.mark.parametrize(
    "right",
    [
        "g * h + x:g",
        "0 + g + h + x",
        "0 + x:g + g:h",
        "g:h:C(k) - g:h:C(k) + h:g",
        "g / x + 2:z",
        "(x + z + g)**2",
        "C(g, Sum) * C(k, contr.helmert) + h",
        "0 + C(k, Poly) + C(g, Diff)",
        "C(g, levels=['c', 'a', 'b']) + C(k, contr.treatment(base=3))",
        "C(g, {'first': [1, 0, -1], 'second': [0, 1, -1]})",
        "bs(x, df=5) + poly(z, 3):h",
        "bs(x, df=5, include_intercept=True) + standardize(z)",
        "cr(x, df=4, constraints='center') + {z + 1}",
        "0 + hashed(g + h, levels=2) + Q('x')",
    ],
)
def test_columns_and_names_are_formulaics(right):
    expected = formulaic.model_matrix(right, D.astype({"g": object, "h": object}))
    fit = rs.fit_ls(f"y ~ {right}", D, collinear="drop")
    assert fit.names == tuple(expected.columns)
    assert_allclose(fit.coef, np.linalg.lstsq(expected.to_numpy(float), D.y)[0], atol=1e-9)


@pytest.mark.parametrize("trained", ["category", str])
@pytest.mark.parametrize("new", [[1, 2, 3], [1.0, 2.0, 3.0], ["1", "2", "3"]])
def test_levels_are_matched_by_value(trained, new):
    data = D.assign(y=D.x + np.array([0, 10, -5, 1])[D.k - 1] + 0.01 * D.z)
    data = data.astype({"k": trained}).astype({"k": "category"})
    for formula in ("y ~ x + k", "y ~ x + C(k)"):
        fit = rs.fit_mm(formula, data)
        assert_allclose(fit.predict({"x": [0, 0, 0], "k": new}), [0, 10, -5], atol=0.03)
        for unseen in (2.5, 7, "two"):
            with pytest.raises(ValueError, match=f"unseen.*{unseen}"):
                fit.predict({"x": 0, "k": unseen})


def test_a_term_that_needs_other_rows_warns_in_prediction():
    def z_score(values):
        return (values - values.mean()) / values.std()

    for term in (
        "z_score(x)",
        "x.rank()",
        "g.astype('category').cat.codes",
        "x.groupby(g).transform('mean')",
    ):
        fit = rs.fit_ls(f"y ~ {term}", D)
        assert_allclose(fit.predict(D), fit.fitted)
        with pytest.warns(rs.InputWarning, match=r"other rows.*center\(\)"):
            fit.predict(D[:9])


def test_a_lag_predicts_where_it_has_a_value():
    fit = rs.fit_ls("y ~ x.shift(1) + g", D, nan_policy="omit")
    with pytest.warns(rs.InputWarning, match="1 of the 60 predictions"):
        assert_allclose(fit.predict(D), [np.nan, *fit.fitted])
    with pytest.raises(ValueError, match=r"term 'x.shift\(1\)'.*row 0"):
        rs.fit_ls("y ~ x.shift(1)", D)


def test_what_a_transform_makes_missing_is_missing():
    bins = pd.cut(D.x, [4, 5, 6, 7])
    fit = rs.fit_ls("y ~ pd.cut(x, [4, 5, 6, 7])", D, nan_policy="omit")
    assert_array_equal(fit.rows, np.flatnonzero(bins.notna()))
    assert_allclose(fit.fitted, D.y.groupby(bins, observed=True).transform("mean").dropna())
    with pytest.raises(ValueError, match=r"infinity.*row 0"):
        rs.fit_ls("y ~ scale(np.log(k - 1))", D, nan_policy="omit")


@pytest.mark.parametrize(
    ("term", "n_obs"),
    [
        ("np.where(x > 5, 1, 0)", 58),
        ("x.between(2, 6)", 58),
        ("g.isin(['a'])", 59),
        ("C(g.astype(str))", 59),
        ("bs(x, df=4, degree=0)", 58),
        ("np.digitize(x, [4, 6])", 58),
        ("pd.get_dummies(g, drop_first=True)", 59),
        ("I(x.shift(1) > 5)", 57),
        ("np.where(k > 2, x, z)", 60),
        ("I(z - x.mean())", 60),
        ("x.groupby(h).transform('mean')", 60),
        ("np.where(x.isna(), 0, g == 'a')", 59),
        ("I(~flag)", 58),
        ("np.where(flag, 1, 0)", 58),
        ("flag.fillna(True)", 60),
        ("x.astype(float).fillna(0)", 60),
        ("x.fillna(0) + x.isna()", 60),
        ("np.where(x.isna(), 0, x > 5)", 60),
    ],
)
def test_a_missing_value_stays_missing_unless_the_term_fills_it(term, n_obs):
    holed = D.assign(x=D.x.mask(D.index < 2), g=D.g.mask(D.index == 5))
    holed["flag"] = (D.z > 0).astype("boolean").mask(D.index > 57)
    assert rs.fit_ls(f"y ~ {term}", holed, nan_policy="omit").n_obs == n_obs


def test_columns_that_the_formula_does_not_use_have_no_effect():
    extra = pd.DataFrame(np.nan, D.index, ["df", "b", "log", "twin", "twin"])
    data = pd.concat([D, extra], axis=1)
    for formula in ["y ~ bs(z, df=4)", "y ~ C(g, Treatment('b'))", "y ~ log(x)"]:
        assert_array_equal(rs.fit_ls(formula, data).coef, rs.fit_ls(formula, D).coef)
    with pytest.raises(ValueError, match="more than one column named 'twin'"):
        rs.fit_ls("y ~ twin", data)


@pytest.mark.parametrize(
    "names",
    [
        ("Sepal.Length", "Sepal"),
        ("a b", "a b c"),
        ("a.b", "a_b"),
        ("a-b", "a+b"),
        ("a:b", "a"),
        (1, 0),
        ("Intercept", "C"),
        ("np", "I"),
        ("class", "it's (50%)"),
        ("µg", "体重"),
        ("x.mean", "x"),
    ],
)
def test_any_name_works(names):
    data = D[["x", "z", "y"]].set_axis([*names, "y"], axis=1)
    first, second = (f"`{name}`" for name in names)
    fit = same_fit("y ~ .", data, [D.x, D.z])
    assert fit.names[1:] == tuple(map(str, names))
    assert len(set(fit.names)) == 3
    same_fit(f"y ~ . - {second}", data, [D.x])
    same_fit(f"y ~ {first} * {second}", data, [D.x, D.z, D.x * D.z])
    same_fit(f"y ~ I(np.log({first}) + {second}.abs())", data, [np.log(D.x) + D.z.abs()])
    assert rs.fit_ls(f"np.log({first}) ~ .", data).names[1:] == (str(names[1]), "y")


def test_names_that_need_no_backticks():
    stackloss = rs.datasets.load("stackloss")
    fit = rs.fit_mm("stack.loss ~ np.log(Air.Flow) + Water.Temp + Acid.Conc.", stackloss)
    assert_allclose(fit.predict(stackloss), fit.fitted)
    data = D.rename(columns={"g": "C", "x": "log", "z": "µg"})
    same_fit("y ~ C(C) + log(log) + abs(µg)", data, [D.g == "b", D.g == "c", np.log(D.x), abs(D.z)])


def test_names_that_would_be_confused_are_refused_or_warned_of():
    with pytest.raises(ValueError, match=r"more than one column named 'g\[T.b\]'"):
        rs.fit_ls("y ~ g + `g[T.b]`", D.assign(**{"g[T.b]": D.x}))
    with pytest.warns(rs.InputWarning, match="`1`"):
        rs.fit_ls("y ~ 1", D.rename(columns={"x": 1}))
    with pytest.raises(ValueError, match="`2` needs backticks"):
        rs.fit_ls("y ~ 2", D.rename(columns={"x": 2}))


def test_the_fit_keeps_its_own_copy_of_what_the_formula_names():
    import math

    def square(value):
        return value * value

    doses, knots, power = {"a": 0, "b": 1, "c": 5}, np.array([0, 3, 6, 11]), [2]
    formula = (
        "y ~ z.apply(square) + g.map(doses) + np.digitize(x, knots) + I(x ** power[0])"
        " + x.apply(lambda z: math.log(z) * power[0])"
    )
    columns = [D.z**2, D.g.map(doses), np.digitize(D.x, knots), D.x**2, 2 * D.x.map(math.log)]
    fit = rs.fit_ls(formula, D)
    assert_allclose(fit.coef, rs.fit_ls(np.column_stack(columns), D.y).coef)
    doses["c"], knots[1], power[0] = 50, 1, 3
    for model in (fit, pickle.loads(pickle.dumps(fit))):
        assert_allclose(model.predict(D), fit.fitted)


def test_only_the_callers_own_function_hides_a_transform():
    scale, C, center, Sum, offset = 2.0, 10, np.poly1d([1, 0]), 0, 1  # noqa: F841

    def lag(values):
        return values**2

    formula = "y ~ scale(x * scale) + C(h, Sum) + center(z) + lag(x) + log(x) + offset(z)"
    columns = [(D.x - D.x.mean()) / D.x.std(), np.where(D.h == "u", 1, -1), D.z - D.z.mean()]
    by_hand = rs.fit_ls(np.column_stack([*columns, D.x**2, np.log(D.x)]), D.y - D.z)
    assert_allclose(rs.fit_ls(formula, D).coef, by_hand.coef)


def test_a_stray_array_is_refused():
    noise = np.arange(60.0)  # noqa: F841
    with pytest.raises(ValueError, match=r"'noise'.*Add it to the data"):
        rs.fit_ls("y ~ I(x + noise)", D)


def test_integers_neither_overflow_nor_lose_digits():
    data = D.assign(
        n=(D.x * 1e6).astype(np.int32), day=pd.date_range("1970", periods=60, freq="YS")
    )
    same_fit("y ~ np.square(n * n)", data, [data.n.astype(float) ** 4])
    same_fit("y ~ I(day.dt.year**4)", data, [np.arange(1970.0, 2030) ** 4])
    ids = [None, *(2**60 + D.k[1:]).tolist()]
    expected = rs.fit_ls("y ~ C(k)", D[1:]).coef
    for column in (ids, pd.array(ids), pl.Series(ids), pa.array(ids)):
        fit = rs.fit_ls("y ~ C(id)", {"id": column, "y": D.y.to_numpy()}, nan_policy="omit")
        assert_allclose(fit.coef, expected)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x + x**2", r"I\(x\*\*2\)"),
        ("y ~ x*x", r"I\(x\*\*2\)"),
        ("y ~ x - z", "removes 'z'"),
        ("y ~ . - X", "removes 'X'"),
        ("y ~ x + C(k > 0)", "in every row"),
    ],
)
def test_a_formula_that_says_less_than_it_seems_to(formula, message):
    with pytest.warns(rs.InputWarning, match=message):
        rs.fit_ls(formula, D)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y / x ~ z", r"I\(y / x\)"),
        ("y ~ I(x^2)", r"written \*\*"),
        ("y ~ factor(k)", r"Write C\("),
        ("y ~ sqrt(x)", r"Write np.sqrt\("),
        ("y ~ x + (1 | g)", "could not be read|without '|'"),
        ("y ~ x:offset(z)", "term of its own"),
        ("y ~ C(g, levels=['a', 'b'])", "'c'"),
        ("y ~ x.to_numpy()[:5]", "one value for each"),
        ("y ~ C(g, 'sum')", "without quotes"),
        ("y ~ C(g, Treatment('A'))", "which are 'a', 'b', 'c'"),
        ("y ~ X", "Did you mean 'x'"),
        ("y ~ np.log(Z)", "Did you mean 'z'"),
    ],
)
def test_a_formula_that_cannot_be_followed(formula, message):
    with pytest.raises(ValueError, match=message):
        rs.fit_ls(formula, D)


def test_a_name_with_spaces_or_a_byte_order_mark_is_suggested():
    for name in (" x ", "\ufeffx"):
        with pytest.raises(ValueError, match=r"Did you mean '.+x.*backticks"):
            rs.fit_ls("y ~ x", D.rename(columns={"x": name}))
    with pytest.raises(ValueError, match="sep=';'"):
        rs.fit_ls("y ~ x", pd.read_csv(io.StringIO("x;y\n1;2\n")))


def test_arrow_text_is_a_factor():
    expected = rs.fit_ls("y ~ x + g", D)
    table = pa.Table.from_pandas(D)
    encoded = table.set_column(2, "g", table["g"].dictionary_encode())
    for data in (table, encoded, encoded.to_pandas(types_mapper=pd.ArrowDtype)):
        fit = rs.fit_ls("y ~ x + g", data)
        assert fit.names == expected.names
        assert_allclose(expected.predict(data), fit.fitted)


DAYS = [datetime.date(2020, 1, k) for k in D.k]


@pytest.mark.parametrize(
    "days", [DAYS, pd.to_datetime(DAYS), pl.Series(DAYS), pa.array(DAYS), np.array(DAYS, "M8[D]")]
)
def test_dates_are_refused_as_numbers_and_matched_as_levels(days):
    data = {"y": D.y.to_numpy(), "day": days}
    with pytest.raises(ValueError, match=r"'day'.*Convert dates"):
        rs.fit_ls("y ~ day", data)
    fit = rs.fit_ls("y ~ C(day)", data)
    for new in (DAYS, pd.to_datetime(DAYS)):
        assert_allclose(fit.predict({"day": new}), rs.fit_ls("y ~ C(k)", D).fitted)


@pytest.mark.parametrize(
    ("twin", "shown"),
    [("CAFÉ", "'CAFÉ' and 'café'"), ("café ", "'café' and 'café '"), ("cafe\u0301", r"\\u0301")],
)
def test_levels_that_look_alike(twin, shown):
    with pytest.warns(rs.InputWarning, match=shown):
        rs.fit_ls("y ~ g", D.assign(g=D.g.map({"a": "café", "b": twin, "c": "tea"})))


def test_a_dict_of_series_goes_by_index():
    shuffled = {"x": D.x, "z": D.z.sort_values()}
    assert_allclose(
        rs.fit_ls("y ~ x + z", shuffled | {"y": D.y}).coef, rs.fit_ls("y ~ x + z", D).coef
    )
    for arguments in [(shuffled, D.y), ({"x": D.x}, D.y[::-1])]:
        with pytest.raises(ValueError, match="different pandas indexes"):
            rs.fit_ls(*arguments)


def test_one_row_goes_by_name():
    fit = rs.fit_ls(D[["x", "z"]], D.y)
    for row in (D.iloc[3, ::-1], D.iloc[3, ::-1].to_dict()):
        assert_allclose(fit.predict(row), fit.fitted[3:4])
    for wrong in ({"x": 1.0, "Z": 2.0}, {"a": 1.0, "b": 2.0}):
        with pytest.raises(ValueError, match="missing the column"):
            fit.predict(pd.Series(wrong))


@pytest.mark.parametrize(
    "formula", ["y ~ 0 + g + h + x", "y ~ g * h + x:g", "y ~ 0 + g + x:h + z:g"]
)
def test_a_submodel_is_coded_as_its_own_formula(formula):
    chosen = rs.select_model(
        formula, D, criterion="aic", search="all", fit_options={"collinear": "drop"}
    )
    start = "y ~ 0" if "0 +" in formula else "y ~ 1"
    for model in chosen.models:
        own = rs.fit_ls(" + ".join([start, *model.names]), D, collinear="drop")
        assert model.score == pytest.approx(rs.criteria.aic(own))
    assert_allclose(chosen.fit.predict(D), chosen.fit.fitted)


def test_an_empty_cell_is_named():
    data = D.query("not (g == 'a' and k == 1)")
    with pytest.raises(ValueError, match=r"no row has g = 'a' and C\(k\) = 1"):
        rs.fit_ls("y ~ g * C(k)", data)
    fit = rs.fit_ls("y ~ g * C(k)", data, collinear="drop")
    assert_allclose(fit.predict(data), data.groupby(["g", "k"]).y.transform("mean"))
    with pytest.warns(rs.InputWarning, match="5 of the 60 rows.*does not determine"):
        fit.predict(D)


def test_the_dot_warns_when_it_takes_in_the_weights():
    data = D[["y", "x", "k"]]
    with pytest.warns(rs.InputWarning, match=r"'\. - k'"):
        rs.fit_ls("y ~ .", data, precision_weights="k")
    assert rs.fit_ls("y ~ . - k", data, precision_weights="k").names == ("Intercept", "x")


def test_prediction_leaves_the_warning_filters_alone():
    seen = []

    def watch(values):
        seen.append(list(warnings.filters))
        return values

    fit = rs.fit_ls("y ~ watch(x) + g", D)
    thread = threading.Thread(target=fit.predict, args=(D,))
    thread.start()
    thread.join()
    assert len(seen) > 1
    assert all(filters == warnings.filters for filters in seen)


def test_a_missing_value_is_not_predicted_as_another():
    fit = rs.fit_ls("y ~ np.digitize(x, [4, 6])", D)
    with pytest.raises(ValueError, match=r"'x'.*missing.*row 0"):
        fit.predict({"x": [np.nan]})
    with pytest.warns(rs.InputWarning, match="has a value where 'x' is missing"):
        assert (
            rs.fit_ls("y ~ x.apply(lambda v: int(v > 5))", D.assign(x=D.x.mask(D.index < 2))).n_obs
            == 60
        )


def test_a_dict_of_dicts_and_its_unused_entries():
    fit, shuffled = rs.fit_ls("y ~ x + g", D.to_dict()), D.sample(frac=1, random_state=0)
    assert_allclose(fit.predict(D[3:5].to_dict()), rs.fit_ls("y ~ x + g", D).fitted[3:5])
    mixed = {"y": shuffled.y, "x": shuffled.x.to_numpy(), "z": D.z}
    assert_allclose(rs.fit_ls("y ~ x", mixed).coef, rs.fit_ls("y ~ x", D).coef)
    with pytest.raises(ValueError, match="different pandas indexes"):
        rs.fit_ls("y ~ x + z", mixed)


def test_terms_see_the_index():
    panel = D.set_index(["g", pd.date_range("2020", periods=60)])
    lagged = panel.x.groupby(level=0).shift()
    fit = rs.fit_ls("y ~ x.groupby(level=0).shift()", panel, nan_policy="omit")
    assert_allclose(fit.coef, rs.fit_ls(lagged, panel.y, nan_policy="omit").coef)


def test_integers_stay_integers_as_labels_indices_and_bits():
    formula = "y ~ I(k.astype(str) == '2') + I(k & 1) + I(np.array([0, 0, 0, 1, 0])[k])"
    same_fit(formula, D, [D.k == 2, D.k % 2, D.k == 3])
    same_fit("y ~ I(id == 2**60 + 1)", D.assign(id=2**60 + D.k), [D.k == 1])


def test_times_in_any_container_or_zone():
    data = D.assign(t=pd.date_range("2020", periods=60, freq="31h", tz="Asia/Tokyo"))
    fit = rs.fit_ls("y ~ I(t.dt.hour)", data)
    for new in (data.assign(t=data.t.dt.tz_convert("UTC")), pl.from_pandas(data)):
        assert_allclose(fit.predict(new), fit.fitted)
    for days in (pl.Series(DAYS), pa.array(DAYS)):
        fit = rs.fit_ls("y ~ I(t.dt.day)", {"y": D.y.to_numpy(), "t": days})
        assert_allclose(fit.coef, rs.fit_ls("y ~ k", D).coef)


def test_edge_cases_of_prediction():
    assert rs.fit_ls("y ~ 1", D).predict(D.iloc[3]) == pytest.approx([D.y.mean()])
    assert rs.fit_ls("y ~ bs(x, df=4) + C(C(g)) + scale(data=z)", D).predict(D[:0]).shape == (0,)
    fit = rs.fit_ls(D[["x", "z"]], D.y)
    assert_allclose(fit.predict(pa.Table.from_pandas(D[["z", "x"]])), fit.fitted)

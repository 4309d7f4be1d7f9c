import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import robstat as rs

X, Y = rs.datasets.load_xy("stackloss")
FRAME = pd.DataFrame(X, columns=["air", "water", "acid"])
DATA = FRAME.assign(y=Y, g=np.resize(["a", "b"], 21))
FIT = rs.fit_mm(X, Y)


def locked(values):
    values = values.copy()
    values.flags.writeable = False
    return values


CONTAINERS = {
    "integers": lambda v: v.astype(np.uint8),
    "float32": lambda v: v.astype(np.float32),
    "big-endian": lambda v: v.astype(">f8"),
    "fortran": np.asfortranarray,
    "strided": lambda v: v.repeat(2, axis=0)[::2],
    "read-only": locked,
    "lists": lambda v: v.tolist(),
    "columns": lambda v: v.reshape(21, -1),
    "masked": np.ma.array,
    "decimals": np.vectorize(Decimal),
    "nullable": lambda v: pd.DataFrame(v).astype("Int64"),
    "polars": lambda v: pl.DataFrame(v.reshape(21, -1), orient="row"),
}


@pytest.mark.parametrize("convert", CONTAINERS.values(), ids=CONTAINERS)
def test_containers_give_the_same_fit(convert):
    fit = rs.fit_mm(convert(X), convert(Y))
    assert_array_equal(fit.coef, FIT.coef)
    assert_allclose(fit.predict(convert(X)), FIT.fitted)


@pytest.mark.parametrize("formula", [False, True])
def test_the_fit_and_the_input_do_not_share_memory(formula):
    x, y, w, data = X.copy(), Y.copy(), np.ones(21), DATA.copy()
    fit = rs.fit_ls("y ~ air + water + acid", data) if formula else rs.fit_ls(x, y, weights=w)
    assert_array_equal(x, X)
    pd.testing.assert_frame_equal(data, DATA)
    x[:], y[:], w[:], data.iloc[:, :4] = 0, 0, 9, 0
    again = rs.cross_validate(fit, folds="loo", refit=True).estimate
    assert again == pytest.approx(rs.press(rs.fit_ls(X, Y)) / 21)


def holes():
    plain = FRAME.copy()
    plain.loc[[2, 5], "water"] = np.nan
    yield plain, "water"
    yield plain.astype("Float64"), "water"
    yield plain.astype(object).where(plain.notna(), None), "water"
    yield pl.DataFrame(plain.to_dict("list")).fill_nan(None), "water"
    yield np.ma.array(X, mask=plain.isna().to_numpy()), "x1"
    yield np.where(plain.isna(), None, X).tolist(), "x1"


@pytest.mark.parametrize(("holed", "name"), list(holes()))
def test_missing_values(holed, name):
    with pytest.raises(ValueError, match=f"'{name}'.*row 2"):
        rs.fit_mm(holed, Y)
    fit, rows = rs.fit_mm(holed, Y, nan_policy="omit"), np.delete(np.arange(21), [2, 5])
    complete = rs.fit_mm(X[rows], Y[rows])
    assert fit.n_obs == 19
    assert 20 in fit.outliers
    assert_array_equal(fit.outliers, rows[complete.outliers])


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        (np.where(X == 50, np.inf, X), Y, "'x0'.*infinity.*row 14"),
        (X, np.r_[Y[:20], -np.inf], "y holds infinity"),
        (X + 1j, Y, "complex"),
        (FRAME.assign(acid="1,5"), Y, "'acid'.*'1,5'"),
        ([[1, "2"], [3, "1,5"], [4, 5]], [1, 2, 3], "'x1'.*'1,5'"),
        (FRAME.assign(acid=pd.Timestamp(0)), Y, "'acid'.*dates"),
        (FRAME.astype({"acid": "category"}), Y, "'acid'.*formula"),
        (FRAME[["air", "air"]], Y, "more than one column named 'air'"),
        (X, Y[:20], "21 rows but y has 20"),
        (FRAME, pd.Series(Y)[::-1], "different pandas indexes"),
        (X, X, "one column"),
        (X[:, :, None], Y, "shape"),
        ([[1, 2], [3]], [1, 2], "differ in length"),
        ("y ~ nothing", DATA, "'nothing'"),
        ("air + water", DATA, "must look like"),
        ("y + air ~ water", DATA, "one response"),
        ("y ~ (air", DATA, "could not be read"),
        ("g ~ air", DATA, "'g'.*text"),
        ("y ~ np.log(air - 50)", DATA, "infinity.*row 14"),
        ("y ~ air", X, "data frame"),
    ],
)
def test_bad_input_names_its_cause(x, y, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rs.fit_mm(x, y)


def test_prediction_matches_columns_by_name():
    fit = rs.fit_mm(FRAME, Y)
    assert_allclose(fit.predict(DATA.iloc[:, ::-1]), fit.fitted)
    assert_allclose(fit.predict(FRAME.iloc[3, ::-1]), fit.fitted[3:4])
    assert_allclose(fit.predict(X[3]), fit.fitted[3:4])
    with pytest.raises(ValueError, match="missing the column 'acid'"):
        fit.predict(FRAME[["air", "water"]])
    with pytest.raises(ValueError, match="2 columns"):
        fit.predict(X[:, :2])


def halved(values):
    return values / 2


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d,
        lambda d: d.convert_dtypes(),
        lambda d: pl.DataFrame(d.to_dict("list")),
        lambda d: d.to_dict("list"),
    ],
)
def test_formulas(convert):
    fit = rs.fit_ls("np.log(y) ~ halved(air) + center(water) + g", convert(DATA))
    columns = np.column_stack([X[:, 0] / 2, X[:, 1] - X[:, 1].mean(), DATA.g == "b"])
    assert_allclose(fit.coef, rs.fit_ls(columns, np.log(Y)).coef)
    assert fit.names == ("Intercept", "halved(air)", "center(water)", "g[T.b]")
    new = DATA.drop(columns=["y", "acid"]).iloc[[3]]
    assert_allclose(fit.predict(convert(new)), fit.fitted[3:4])
    with pytest.raises(ValueError, match=r"unseen.*'z'"):
        fit.predict(convert(new.assign(g="z")))
    with pytest.raises(ValueError, match="'water'"):
        fit.predict(convert(new.drop(columns="water")))
    with pytest.raises(ValueError, match=r"'air'.*text"):
        fit.predict(convert(new.assign(air="1,5")))


def test_formula_details():
    dotted = rs.fit_mm(
        "stack.loss ~ Air.Flow + Water.Temp + Acid.Conc.", rs.datasets.load("stackloss")
    )
    assert_array_equal(dotted.coef, FIT.coef)
    assert_allclose(
        pickle.loads(pickle.dumps(dotted)).predict(rs.datasets.load("stackloss")), FIT.fitted
    )
    assert_array_equal(rs.fit_mm("y ~ .", DATA.drop(columns="g")).coef, FIT.coef)
    assert rs.fit_ls("y ~ air - 1", DATA).names == rs.fit_ls("y ~ air", DATA, intercept=False).names
    assert rs.fit_ls("y ~ 1", DATA).predict(DATA[:2]) == pytest.approx(Y.mean())
    assert rs.fit_ls("y ~ air", DATA.assign(w=2), weights="w").df_resid == 40
    big = DATA.assign(air=(X[:, 0] * 1e6).astype(int))
    assert_allclose(rs.fit_ls("y ~ I(air**3)", big).fitted, rs.fit_ls(X[:, 0] ** 3, Y).fitted)


def test_a_formula_drops_unused_levels_and_counts_the_users_rows():
    data = DATA.assign(g=pd.Categorical(["c", *DATA.g[1:]], list("abcd")), unused=np.nan)
    data.index = data.index[::-1]
    data.iloc[0, 0] = np.nan
    with pytest.raises(ValueError, match=r"'air'.*row 0"):
        rs.fit_ls("y ~ air + g", data)
    fit = rs.fit_ls("y ~ air + g", data, nan_policy="omit")
    assert fit.names == ("Intercept", "air", "g[T.b]")
    assert list(fit.rows) == list(range(1, 21))


def test_numeric_text_warns_before_it_becomes_a_factor():
    with pytest.warns(rs.InputWarning, match="'g'.*'1,5'"):
        rs.fit_ls("y ~ g", DATA.assign(g=np.resize(["1,5", "2,5"], 21)))


@pytest.mark.parametrize("name", rs.datasets.names())
def test_data_sets(name):
    frame, (predictors, y) = rs.datasets.load(name), rs.datasets.load_xy(name)
    assert len(predictors) == len(y) == (330 if name == "ozone" else len(frame))
    assert "Source: " in rs.datasets.describe(name)


@pytest.mark.parametrize("formula", [False, True])
def test_rows_of_weight_0_or_without_a_cluster_are_no_rows(formula):
    data = DATA.assign(air=[np.nan, *X[1:, 0]])
    model = ("y ~ air", data) if formula else (data.air, Y)
    assert rs.fit_ls(*model, weights=np.arange(21)).n_obs == 20
    clusters = [*range(20), None]
    assert list(rs.fit_ls(*model, clusters=clusters, nan_policy="omit").rows) == [*range(1, 20)]
    with pytest.raises(ValueError, match="missing label in row 20"):
        rs.fit_ls(*model, clusters=clusters)


def test_ordered_levels_and_dates_in_a_formula():
    levels = pl.Series(DATA.g.tolist(), dtype=pl.Enum(["b", "z", "a"]))
    assert rs.fit_ls("y ~ g", pl.DataFrame({"y": Y, "g": levels})).names[1:] == ("g[T.a]",)
    with pytest.raises(ValueError, match=r"'day'.*dates"):
        rs.fit_ls("y ~ day", DATA.assign(day=pd.date_range("2020", periods=21)))

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import robstat as rs
from surveys import survey

D = survey()
CODES = np.arange(60) // 3
TOWNS = D.set_axis([f"<b>town</b> ${k}_$" for k in range(60)])
TOWNS.iloc[[5, 27], -1] += 100
TOWNS.iloc[2, 0] = np.nan
FORMULA = "y ~ x + z + g + C(k)"


def clustered(labels, data=D, **options):
    return rs.fit_ls("y ~ x", data, clusters=labels, **options).stderr


def test_equal_numbers_are_one_label():
    mixed = [float(code) if row % 2 else int(code) for row, code in enumerate(CODES)]
    assert_allclose(clustered(np.array(mixed, object)), clustered(CODES))


@pytest.mark.parametrize(
    "container", [list, pd.array, pl.Series, lambda v: pd.Series(v, dtype="Int64")]
)
def test_long_ids_stay_distinct_beside_a_missing_one(container):
    ids = container([None, *(2**60 + CODES[1:]).tolist()])
    assert_allclose(clustered(ids, nan_policy="omit"), clustered(CODES[1:], D[1:]))


def test_a_row_that_is_dropped_anyway_needs_no_label():
    labels, weights = [None, *CODES[1:]], np.arange(60) > 0
    assert_allclose(clustered(labels, weights=weights), clustered(CODES[1:], D[1:]))
    fit = rs.fit_ls("y ~ x", D, weights=weights)
    assert rs.robust_bootstrap(fit, plan=rs.plans.Clusters(labels), n_resamples=9).n_failed == 0
    with pytest.raises(ValueError, match="missing label in row 0"):
        rs.bootstrap(D.y, np.mean, plan=rs.plans.Clusters(labels))
    with pytest.raises(ValueError, match="missing label in row 0"):
        rs.cross_validate(rs.fit_ls("y ~ x", D), folds=labels)


def test_outliers_go_by_their_labels():
    fit = rs.fit_mm(FORMULA, TOWNS, nan_policy="omit")
    assert_array_equal(fit.outlier_labels, TOWNS.index[fit.outliers])
    assert {TOWNS.index[5], TOWNS.index[27]} <= set(fit.outlier_labels)
    diagnosis = rs.diagnose(fit)
    assert TOWNS.index[5] in " ".join(fit.summary().split())
    assert TOWNS.index[5] in str(diagnosis)
    assert "<b>town" not in fit._repr_html_() + diagnosis._repr_html_()
    assert list(diagnosis.to_frame().index) == list(diagnosis.labels) == list(TOWNS.dropna().index)
    ax = rs.plot.diagnostics(fit, panel="outlier_map")
    ax.figure.draw_without_rendering()
    assert any(r"town</b> \$27_\$" in note.get_text() for note in ax.texts)
    with pytest.raises(ValueError, match=r"row 2 \(labelled '<b>town"):
        rs.fit_mm(FORMULA, TOWNS)


@pytest.mark.parametrize(
    ("index", "shown"),
    [
        (pd.date_range("2020", periods=60, name="day"), "2020-01-06,"),
        (pd.MultiIndex.from_product([list("abcdef"), range(10)]), "(a, 5),"),
        (pd.Index(np.arange(60) // 2 + 100), "102,"),
    ],
)
def test_augment_is_on_the_users_index(index, shown):
    data = TOWNS.set_axis(index)
    fit = rs.fit_mm(FORMULA, data, nan_policy="omit")
    rows, used = fit.augment(), data.dropna()
    pd.testing.assert_index_equal(rows.index, used.index)
    assert_allclose(rows.fitted + rows.residual, used.y)
    assert_allclose(rows.standardized_residual, fit.residuals / fit.scale)
    assert_array_equal(rows.robustness_weight, fit.robustness_weights)
    assert list(rows.index[rows.outlier]) == list(pd.Index(fit.outlier_labels))
    assert shown in fit.summary()


def test_without_an_index_the_labels_are_positions():
    fit = rs.fit_mm(FORMULA, pl.from_pandas(TOWNS), nan_policy="omit")
    assert_array_equal(fit.outlier_labels, fit.outliers)
    assert_array_equal(fit.augment().index, fit.rows)


SINGLE = (1000 + np.random.default_rng(0).normal(size=300)).astype(np.float32)


@pytest.mark.parametrize(
    ("data", "column"),
    [
        (pl.Series(SINGLE), lambda d: d),
        (pl.DataFrame({"a": SINGLE}), lambda d: d["a"]),
        (pd.Series(SINGLE, dtype="Float32"), lambda d: d),
        (pd.DataFrame({"a": SINGLE}, dtype="float32[pyarrow]"), lambda d: d["a"]),
        (np.rec.fromarrays([SINGLE], names="a"), lambda d: d["a"]),
        (np.fromiter(SINGLE, object), lambda d: d),
    ],
)
def test_single_precision_reaches_a_statistic_as_double(data, column):
    found = rs.jackknife(data, lambda d: np.array(list(np.asarray(column(d)))).mean())
    assert found.stderr == pytest.approx(SINGLE.astype(float).std(ddof=1) / 300**0.5, rel=1e-7)

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import robstat as rs
import textbook
import workloads
from estimators import every_estimator
from recorded import RECORDED

ROWS = np.arange(62)
PULP = rs.datasets.load("pulpfiber").assign(a=ROWS % 3, b=ROWS**2 // 7 % 2)
PULP = PULP.astype({"a": "category", "b": "category"})
MODEL = "Y1 ~ X1 + X2 + X3 + X4"
X, Y = workloads.bad_leverage(120, 3)


def test_least_squares_has_the_f_test_of_r():
    large = rs.fit_ls(MODEL, PULP)
    for test in (
        rs.compare_nested(rs.fit_ls("Y1 ~ I(X2 - X3) + X4", PULP), large),
        rs.wald_test(large, "X1 = 0, X2 = -X3"),
        rs.wald_test(large, "X1, 2 * (X2 + X3) / 3 + 1 = 1, X1 + X2 + X3 = 0"),
        rs.wald_test(large, ([[0, 1, 0, 0, 0], [0, 0, 1, 1, 0]], [0, 0])),
    ):
        assert_allclose([test.statistic, test.pvalue], RECORDED["ls f"], 1e-8)
        assert (test.df, test.df_resid, test.method) == (2, 57, "f")


@pytest.mark.parametrize("model", ["X4 + a * b", "X4 + C(a, contr.sum) * C(b, contr.sum)"])
def test_anova_is_of_type_ii(model):
    table = rs.anova(rs.fit_ls(f"Y1 ~ {model}", PULP))
    assert_allclose(table.statistic, RECORDED["ls type II"], 1e-8)
    assert_allclose(table.pvalue, stats.f.sf(table.statistic, [1, 2, 1, 2], 55))
    assert list(table.to_frame().index) == list(table.names)


def test_anova_of_a_dropped_term():
    fit = rs.fit_mm(np.column_stack([X, X[:, 0]]), Y, collinear="drop")
    assert_allclose(rs.anova(fit).pvalue, rs.anova(rs.fit_mm(X, Y)).pvalue)
    assert rs.anova(rs.fit_ls("Y1 ~ X1 + I(2 * X1) + a", PULP, collinear="drop")).names == (
        "X1",
        "a",
    )
    with pytest.raises(ValueError, match="'x3', which was dropped"):
        rs.wald_test(fit, "x3 = 0")


@pytest.mark.filterwarnings("ignore:Tests on an")
@every_estimator
def test_the_three_functions_agree(estimator):
    large = estimator(X, Y - X[:, 2])
    pvalue = rs.compare_nested(estimator(X[:, :2], Y - X[:, 2]), large).pvalue
    assert_allclose([rs.wald_test(large, "x2 = 0").pvalue, rs.anova(large).pvalue[2]], pvalue)


def test_the_f_test_ignores_the_covariance_that_an_mm_fit_holds():
    expected = rs.fit_mm(X, Y - X.sum(axis=1), covariance="hc2").pvalues[1:]
    for covariance in ("sandwich", "classical", "hc3"):
        fit = rs.fit_mm(X, Y - X.sum(axis=1), covariance=covariance)
        assert_allclose(rs.anova(fit).pvalue, expected)


def test_the_default_test_holds_its_level_where_wald_does_not():
    rng, rejections = np.random.default_rng(0), []
    for _ in range(150):
        Z, y = rng.standard_normal((50, 15)), rng.standard_normal(50)
        small, large = (rs.fit_mm(part, y, covariance="hc2", n_starts=50) for part in (Z[:, 7:], Z))
        with pytest.warns(rs.FewRowsWarning, match="method='f'"):
            wald = rs.compare_nested(small, large, method="wald")
        rejections.append([rs.compare_nested(small, large).pvalue < 0.05, wald.pvalue < 0.05])
    f, wald = np.mean(rejections, axis=0)
    assert f < 0.15 < wald  # At most 8.5%, plus three standard errors.


@pytest.mark.parametrize("estimator", [rs.fit_s, rs.fit_lts, rs.fit_lms])
def test_estimators_with_narrow_intervals_say_so(estimator):
    fit = estimator(X, Y)
    assert "refit=True" in fit.summary()
    with pytest.warns(rs.FewRowsWarning, match="use fit_mm"):
        rs.anova(fit)


def test_more_restrictions_than_clusters_have_no_test():
    rng = np.random.default_rng(0)
    Z, y = rng.standard_normal((200, 8)), rng.standard_normal(200)
    fit = rs.fit_mm(Z, y, covariance="hc2", clusters=np.arange(200) % 6)
    with pytest.warns(rs.FewRowsWarning, match="too few clusters"):
        assert np.isnan(rs.wald_test(fit, (np.eye(9)[1:], 0)).pvalue)


def test_a_hypothesis_can_name_any_coefficient():
    fit = rs.fit_ls("Y1 ~ np.log(X4) + a", PULP)
    for name, pvalue in zip(fit.names, fit.pvalues, strict=True):
        assert rs.wald_test(fit, f"{name} = 0").pvalue == pytest.approx(pvalue)


@pytest.mark.parametrize(
    ("hypothesis", "message"),
    [
        ("x9 = 0", "names 'x9', but the coefficients are"),
        ("x0 * x1 = 0", "must be linear"),
        ("x0 = 0, x0 = 1", "contradict"),
        ("1 = 1", "at least one coefficient"),
        ("x0 =", "must be equations"),
        (([1, 0], 0), "a column for each"),
    ],
)
def test_bad_hypotheses(hypothesis, message):
    with pytest.raises(ValueError, match=message):
        rs.wald_test(rs.fit_ls(X, Y), hypothesis)


def test_the_bias_test_follows_its_formula():
    y = np.where(np.arange(120) < 12, X.sum(axis=1), Y)
    fit, centered = rs.fit_mm(X, y), X - X.mean(axis=0)
    t, c, gaps = fit.residuals / fit.scale, fit.loss.c, (rs.fit_ls(X, y).coef - fit.coef)[1:]
    excess = t - textbook.psi(t, c) / textbook.dpsi(t, c).mean()
    expected = np.sum((centered @ gaps) ** 2) / (fit.scale**2 * excess @ excess / 116)
    test = rs.bias_test(fit)
    assert_allclose([test.statistic, test.pvalue], [expected, stats.chi2.sf(expected, 3)])
    assert rs.bias_test(rs.fit_mm(X, Y)).pvalue < 1e-6
    with pytest.raises(ValueError, match="robust fit"):
        rs.bias_test(rs.fit_ls(X, Y))

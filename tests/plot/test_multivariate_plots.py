import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import robstat as rs

FRAME = rs.datasets.load("hbk")[["X1", "X2", "X3"]].rename(
    index="$r_{}".format, columns={"X3": "$a_$"}
)


def drawn(ax):
    ax.figure.canvas.draw()
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def labels(ax):
    return " ".join(text.get_text() for text in ax.texts)


def test_distances():
    fit, X = rs.scatter_mcd(FRAME), FRAME.to_numpy() - FRAME.mean().to_numpy()
    ax = rs.plot.distances(fit, n_labels=1)
    classical = np.sqrt(np.sum(X @ np.linalg.inv(FRAME.cov()) * X, axis=1))
    assert_allclose(drawn(ax)["outlier"], np.c_[classical, fit.distances][:14])
    assert labels(ax) == r"\$r_13"


def test_ellipses():
    fit = rs.scatter_mm(FRAME)
    ax = rs.plot.ellipses(fit, columns=("$a_$", 0), level=0.9)
    pair, fits = [2, 0], {"MM": (fit.center, fit.cov), "classical": (FRAME.mean(), FRAME.cov())}
    for name, (center, cov) in fits.items():
        gaps = drawn(ax)[name] - np.array(center)[pair]
        squares = np.sum(gaps @ np.linalg.inv(np.array(cov)[np.ix_(pair, pair)]) * gaps, axis=1)
        assert_allclose(squares, stats.chi2.ppf(0.9, 2))
    with pytest.raises(ValueError, match="two columns"):
        rs.plot.ellipses(fit, columns=[0])


def test_an_exact_fit_shows_every_row():
    with pytest.warns(rs.ExactFitWarning):
        fit = rs.scatter_mcd(FRAME.assign(dummy=np.arange(75) % 9 == 0))
    ax = rs.plot.distances(fit)
    assert "infinite" in ax.get_ylabel()
    assert np.isfinite(np.vstack([drawn(ax)[kind] for kind in ("regular", "outlier")])).sum() == 150
    assert np.ptp(drawn(rs.plot.ellipses(fit, columns=(0, 3)))["MCD"][:, 1]) == 0


def test_outlier_map_and_scree():
    result = rs.pca(FRAME, n_components=2)
    ax = rs.plot.outlier_map(result)
    expected = np.c_[result.score_distances, result.orthogonal_distances][result.outliers]
    assert_allclose(drawn(ax)["outlier"], expected)
    assert r"\$r_13" in labels(ax)
    lines = drawn(rs.plot.scree(result))
    assert_allclose(lines["kept"][:, 1], result.explained)
    assert_allclose(lines["left out"][-1], [3, 1 - result.explained.sum()])
    with pytest.raises(TypeError, match="PrincipalComponents"):
        rs.plot.scree(rs.scatter_ogk(FRAME))

"""The main job as a package that depends on robstat would write it.

It must pass ``mypy --strict``, and run with none of the extras installed.
"""

import numpy as np
from numpy.typing import NDArray

import robstat as rs


def slope_intervals(fit: rs.RegressionFit) -> NDArray[np.float64]:
    """Return BCa intervals for the slopes."""
    result: rs.BootstrapResult = rs.robust_bootstrap(fit, rng=1, workers=2)
    return result.conf_int(level=0.9, method="bca")[1:]


def main() -> None:
    """Fit, resample, validate and select on the hbk data."""
    X, y = rs.datasets.load_xy("hbk")
    fit = rs.fit_mm(X, y, loss=rs.losses.Biweight.for_efficiency(0.95))
    error: float = rs.cross_validate(fit, repeats=100, trim=0.15, rng=1).estimate
    chosen: tuple[str, ...] = rs.select_model(X, y, min_size=1).names
    print(fit.summary(), slope_intervals(fit), error, chosen, sep="\n")

    assert fit.outliers.tolist() == list(range(10))
    assert 0.29 < error < 0.33
    assert rs.criteria.rfpe(fit) > 0
    assert rs.diagnose(rs.fit_lts(X, y)).kind[0] == "bad_leverage"
    assert rs.fit_lad(X, y).objective < np.abs(fit.residuals).sum()
    assert rs.bootstrap(y, rs.qn, n_resamples=200, rng=1).stderr > 0
    assert len(rs.sequence_predictors(X, y).names) == 3


if __name__ == "__main__":
    main()

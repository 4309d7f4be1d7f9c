"""Robust criteria that need no resampling."""

from robstat._engine.design import Design, build_design
from robstat._parallel.workers import SERIAL
from robstat._util.docstrings import shared_docs
from robstat.criteria._reference import ExactFitError, Reference, against
from robstat.descriptive.scale import solve_m_scale
from robstat.regression._solution import Estimator, Solution
from robstat.regression.fit import RegressionFit, require_fit
from robstat.regression.mm import MMEstimator, mm_estimator
from robstat.regression.s import SEstimator


def robust_final_prediction_error(solution: Solution, full: Reference) -> float:
    """See `rfpe`."""
    submodel = full.submodel(solution)
    freq, at = submodel.design.freq, submodel.terms()
    curvature = float(freq @ at.dpsi)
    if curvature <= 0:  # No row is near this model.
        return float("inf")
    return submodel.objective + submodel.design.p * float(freq @ at.psi**2) / curvature


def _s_scale(s: Solution) -> float:
    """With n in place of n - p, in the user's units."""
    design = s.design
    return design.y_unit * solve_m_scale(s.residuals, design.freq, s.score, design.data.n)


def null_scale(design: Design, estimator: SEstimator) -> float:
    """The S-scale of the intercept alone; of y itself if there is no intercept."""
    if design.data.intercept:
        scale = _s_scale(estimator(build_design(design.data.with_columns([])), SERIAL))
    else:
        y = design.columns[-1]
        scale = design.y_unit * solve_m_scale(y, design.freq, estimator.loss, design.data.n)
    if scale == 0:
        raise ExactFitError("Half the responses are equal, so their scale is 0 and there is no R².")
    return scale


def s_stage(estimator: Estimator) -> SEstimator:
    """The estimator's own S stage, or else the default one."""
    if isinstance(estimator, MMEstimator):
        return estimator.initial
    return estimator if isinstance(estimator, SEstimator) else mm_estimator().initial


def robust_r2(solution: Solution, estimator: SEstimator, baseline: float) -> float:
    """See `robust_adjusted_r2`."""
    data = solution.design.data
    scale = _s_scale(solution.scale_source or estimator(solution.design, SERIAL))
    return 1 - (data.n - data.intercept) / (data.n - data.p) * (scale / baseline) ** 2


@shared_docs
def rfpe(fit: RegressionFit, *, full: RegressionFit | None = None) -> float:
    r"""Return the robust final prediction error.

    .. math:: \sum \rho(t) + p \frac{\sum \psi^2(t)}{\sum \psi'(t)}

    Here t holds the standardised residuals of the model's M-estimate at the full model's scale.
    Like AIC, it tends to keep too many predictors.

    Parameters
    ----------
    fit : RegressionFit
        A fit with a smooth loss, usually MM.
    $full

    Returns
    -------
    float
        Smaller is better.

    References
    ----------
    Maronna, Martin, Yohai and Salibián-Barrera (2019), *Robust Statistics*, chapter 5.

    Examples
    --------
    >>> X, y = rs.datasets.load_xy("stackloss")
    >>> round(rs.criteria.rfpe(rs.fit_mm(X[:, :2], y), full=rs.fit_mm(X, y)), 1)
    18.0
    """
    return robust_final_prediction_error(*against(fit, full))


def robust_adjusted_r2(fit: RegressionFit) -> float:
    r"""Return the adjusted R² from robust scales.

    .. math:: 1 - \frac{n - 1}{n - p} \frac{s^2}{s_0^2}

    Here s and :math:`s_0` are the M-scales of the residuals of the S fits of the model and of the
    intercept alone, both solved with n in place of n - p.

    Parameters
    ----------
    fit : RegressionFit
        An S or MM fit. For any other, the default S fit of its data is made.

    Returns
    -------
    float
        Larger is better.

    References
    ----------
    Croux and Dehon (2003), *Statistical Papers* 44, 315–334.

    Examples
    --------
    >>> X, y = rs.datasets.load_xy("stackloss")
    >>> round(rs.criteria.robust_adjusted_r2(rs.fit_mm(X, y)), 2)
    0.94
    """
    solution, estimator = require_fit(fit)._solution, s_stage(fit._estimator)
    return robust_r2(solution, estimator, null_scale(solution.design, estimator))

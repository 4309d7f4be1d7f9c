"""The working design, on which every estimator runs."""

from robstat._engine.building import build_design, read_design, submodel_design
from robstat._engine.collinearity import CollinearityError
from robstat._engine.column_scales import find_scales, typical_rows
from robstat._engine.covariance import (
    Covariance,
    check_covariance,
    hc2_covariance,
    least_squares_covariance,
    model_based_covariance,
    sandwich,
    uncertainty_of,
)
from robstat._engine.descent import (
    MAX_ITER,
    NORMAL_QUARTILE,
    TOL,
    Minimum,
    Stopping,
    descend,
    m_estimate,
    standardized,
    weighted_fit,
    weights_at,
)
from robstat._engine.design import DOUBLE_PIVOT, Design
from robstat._engine.exact_fit import (
    ExactFitError,
    describe_exact_fit,
    require_scale,
    settle_exact,
    zero_residuals,
)
from robstat._engine.fast_bootstrap import (
    FastBootstrap,
    Resampler,
    prepare_bootstrap,
    resamples_per_pass,
)
from robstat._engine.fast_folds import FastFolds
from robstat._engine.gram import invert, invert_triangle, root_of, smallest_pivot
from robstat._engine.influence import influence_sums, linearize, score_moments
from robstat._engine.leverage import LEAST_SLACK, Leverage
from robstat._engine.linear_programs import QuantileSolver
from robstat._engine.objectives import (
    at_fixed_scale,
    m_scale_objective,
    tau_objective,
    trimmed_objective,
)
from robstat._engine.refits import independent_design, kernel_seconds, refit, refit_coef
from robstat._engine.search.bands import narrowest_band
from robstat._engine.search.ellipsoids import ellipsoid_of, find_ellipsoid, reweight
from robstat._engine.search.minima import find_minima
from robstat._engine.search.stages import Starts
from robstat._engine.solution import Estimator, Fitter, Solution, Uncertainty

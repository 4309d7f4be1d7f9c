"""What makes a fit doubtful, worded once for the warnings and for the summary."""

import numpy as np

from robstat._engine import Solution, describe_exact_fit
from robstat._util import Flags, listing
from robstat.exceptions import ConvergenceWarning, ExactFitWarning, FewRowsWarning, RobstatWarning

# Beside a large baseline, a level of k rows has a little over k effective rows.
_FEW_ROWS = 5
_FEW_CLUSTERS = 10


def thinly_supported(solution: Solution, covariance: str) -> Flags:
    """The coefficients of dummies and the like that too few rows decide."""
    design = solution.design
    thin = np.zeros(design.p, bool)
    exact_inference = solution.estimator.is_least_squares and covariance == "classical"
    if not exact_inference and solution.on_fit is None and design.level_support is not None:
        thin[design.data.intercept :] = design.level_support.effective_rows < _FEW_ROWS
    return thin


def count_clusters(solution: Solution) -> float:
    """The number of independent clusters; infinite without any."""
    clusters = solution.design.data.clusters
    count = np.inf if clusters is None else len(np.unique(clusters))
    if count < 2:
        raise ValueError("clusters must hold at least two different labels.")
    return count


def too_few_clusters(solution: Solution) -> bool:
    """Whether a cluster covariance is singular or too noisy to trust."""
    return count_clusters(solution) < max(_FEW_CLUSTERS, solution.design.p + 1)


def warnings_about(
    solution: Solution, undetermined: Flags, thin: Flags, few_clusters: bool
) -> list[RobstatWarning]:
    """Every warning that the fit deserves."""
    names = solution.design.data.names
    warnings: list[RobstatWarning] = []
    if solution.on_fit is not None:
        warnings.append(
            ExactFitWarning(f"Exact fit, with no tests: {describe_exact_fit(solution)}")
        )
    if not solution.converged:
        message = (
            f"The {solution.estimator.name} fit did not converge; the result is its last iterate. "
            "Raise max_iter, or tol."
        )
        warnings.append(ConvergenceWarning(message))
    if undetermined.any():
        message = (
            f"No row with weight pins down {listing(np.array(names)[undetermined].tolist(), 4)}: "
            "the rows that bear on it have weight 0, are clipped by the loss, or are tied. Its "
            "estimate is arbitrary and its standard error infinite."
        )
        warnings.append(FewRowsWarning(message))
    if thin.any():
        message = (
            f"The coefficients of {listing(np.array(names)[thin].tolist(), 4)} rest on few rows, "
            "in their own level or the baseline, so their standard errors are too small and one "
            "outlier can move them. Consider merging rare levels."
        )
        warnings.append(FewRowsWarning(message))
    if few_clusters:
        message = (
            f"The standard errors rest on only {count_clusters(solution)} clusters, and are "
            "likely to be too small."
        )
        warnings.append(FewRowsWarning(message))
    return warnings

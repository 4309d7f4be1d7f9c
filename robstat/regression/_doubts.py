"""What makes a fit doubtful, worded once for the warnings and for the summary."""

import numpy as np

from robstat._support.options import listing
from robstat._support.types import Flags
from robstat.exceptions import ConvergenceWarning, ExactFitWarning, FewRowsWarning, RobstatWarning
from robstat.regression._solution import Solution

# Beside a large baseline, a level of k rows has a little over k effective rows.
_FEW_ROWS = 5
_FEW_CLUSTERS = 10

_WAY_OUT = {
    "S": "a lower breakdown, such as breakdown=0.25",
    "MM": "a lower breakdown, such as breakdown=0.25",
    "tau": "a lower breakdown, such as breakdown=0.25",
    "LTS": "a lower breakdown point, by a larger h",
    "LMS": "a lower breakdown point, by a larger h",
    "M": "a fixed scale",
}


def _exact_fit(solution: Solution, on_fit: Flags) -> ExactFitWarning:
    way_out = _WAY_OUT.get(solution.method)
    return ExactFitWarning(
        f"Exact fit: {np.count_nonzero(on_fit)} of {len(on_fit)} rows lie exactly on it, so the "
        "scale of the residuals is 0 and there are no tests. The likely cause is ties in the "
        f"response{f'; if the other rows are not outliers, try {way_out}' if way_out else ''}."
    )


def thinly_supported(solution: Solution, covariance: str) -> Flags:
    """The coefficients of dummies and the like that too few rows decide."""
    design = solution.design
    thin = np.zeros(design.p, bool)
    exact_inference = solution.method == "LS" and covariance == "classical"
    if not exact_inference and solution.on_fit is None and design.rarity is not None:
        thin[design.data.intercept :] = design.rarity.effective_rows < _FEW_ROWS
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


def doubts_about(
    solution: Solution, undetermined: Flags, thin: Flags, few_clusters: bool
) -> list[RobstatWarning]:
    """Every warning that the fit deserves."""
    names = solution.design.data.names
    doubts: list[RobstatWarning] = []
    if solution.on_fit is not None:
        doubts.append(_exact_fit(solution, solution.on_fit))
    if not solution.converged:
        message = (
            f"The {solution.method} fit did not converge; the result is its last iterate. "
            "Raise max_iter, or tol."
        )
        doubts.append(ConvergenceWarning(message))
    if undetermined.any():
        message = (
            f"No row with weight pins down {listing(np.array(names)[undetermined].tolist())}: the "
            "rows that bear on it have weight 0, are clipped by the loss, or are tied. Its "
            "estimate is arbitrary and its standard error infinite."
        )
        doubts.append(FewRowsWarning(message))
    if thin.any():
        message = (
            f"The coefficients of {listing(np.array(names)[thin].tolist())} rest on few rows, so "
            "their standard errors are too small and one outlier can move them. Consider merging "
            "rare levels."
        )
        doubts.append(FewRowsWarning(message))
    if few_clusters:
        message = (
            f"The standard errors rest on only {count_clusters(solution)} clusters, and are "
            "likely to be too small."
        )
        doubts.append(FewRowsWarning(message))
    return doubts

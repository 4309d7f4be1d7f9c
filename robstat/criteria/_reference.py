"""The full model, whose scale makes the criteria of different submodels comparable."""

from dataclasses import dataclass

from robstat._util.types import Floats
from robstat.regression._solution import Solution
from robstat.regression._submodels import at_scale, check_same_rows, require_smooth
from robstat.regression.fit import RegressionFit, require_fit, require_scale


class ExactFitError(ValueError):
    """A model's scale is 0, so the criterion has no value."""


@dataclass(frozen=True, eq=False)
class Reference:
    """What the criteria need of the full model."""

    scale: float
    weights: Floats
    p: int

    @classmethod
    def of(cls, solution: Solution) -> "Reference":
        """Take them from its solution."""
        design = solution.design
        return cls(design.y_unit * solution.scale, solution.terms().weight.copy(), design.p)

    def submodel(self, solution: Solution) -> Solution:
        """The M-estimate of a model at this scale."""
        require_smooth(solution, "This criterion")
        return at_scale(solution, solution.score, self.scale, self.weights)


def against(fit: RegressionFit, full: RegressionFit | None) -> tuple[Solution, Reference]:
    """Check the two arguments. Without a full model, the fit is its own."""
    solution = require_fit(fit)._solution
    full = fit if full is None else require_fit(full, "full")
    check_same_rows(fit._data, full._data, "fit and full")
    require_scale(full, "This criterion")
    return solution, Reference.of(full._solution)

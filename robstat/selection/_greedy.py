"""Methods that take in one predictor at a time, from correlations alone."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy
from scipy.linalg import solve_triangular

from robstat._parallel import raise_if_cancelled
from robstat._util import Floats, check_count, check_level, check_number
from robstat.selection._problem import COLLINEAR, ActiveSet, Problem

_VANISHED = 1e-12


class PathPoint(NamedTuple):
    """A point on a path: the predictor that moves next, if any, and how things stand."""

    entering: int | None
    coef: Floats  # Changed in place by the next step.
    correlation: float  # The largest absolute correlation with the residual.


def lars_steps(problem: Problem) -> Iterator[PathPoint]:
    """The knots of least angle regression."""
    active = ActiveSet(problem)
    coef, c = np.zeros(len(problem.r)), problem.r.copy()
    j = int(np.argmax(np.where(active.available, np.abs(c), -1)))
    level, forward = abs(float(c[j])), np.empty(0)
    while active.available[j] and level > _VANISHED:
        yield PathPoint(j, coef, level)
        raise_if_cancelled()
        row = active.add(j)
        # Along `direction`, every member's correlation falls at rate 1, and the others' at `rate`.
        forward = np.append(forward, (np.sign(c[j]) - active.factor[:-1, j] @ forward) / row[j])
        rate = forward @ active.factor
        direction = solve_triangular(active.factor[:, active.members], forward, check_finite=False)
        with np.errstate(divide="ignore", invalid="ignore"):
            meets = [
                np.where(1 - s * rate > 0, np.maximum(level - s * c, 0) / (1 - s * rate), np.inf)
                for s in (1, -1)
            ]
        catches_up = np.where(active.available, np.minimum(*meets), np.inf)
        j = int(np.argmin(catches_up))
        length = min(float(catches_up[j]), level)
        coef[active.members] += length * direction
        c -= length * rate
        level -= length
    yield PathPoint(None, coef, level)


def coordinate_steps(
    problem: Problem, change: Callable[[float], float], max_steps: int
) -> Iterator[PathPoint]:
    """Again and again, move the predictor that is most correlated with the residual."""
    coef, c = np.zeros(len(problem.r)), problem.r.copy()
    for done in range(check_count("max_steps", max_steps) + 1):
        raise_if_cancelled()
        j = int(np.argmax(np.abs(c)))
        level = abs(float(c[j]))
        # A correlation past 1 shows that the matrix is indefinite here, and would diverge.
        if done == max_steps or not _VANISHED < level <= 1 + _VANISHED:
            yield PathPoint(None, coef, level)
            return
        yield PathPoint(j, coef, level)
        amount = change(float(c[j]))
        coef[j] += amount
        c -= amount * problem.column(j)


def _entries(problem: Problem, steps: Iterator[PathPoint]) -> Iterator[int]:
    """Each predictor as it first moves; then the rest, by their correlation with what is left."""
    seen: set[int] = set()
    for step in steps:
        if step.entering is not None and step.entering not in seen:
            seen.add(step.entering)
            yield step.entering
    left = problem.r - sum(step.coef[j] * problem.column(j) for j in seen)
    rest = np.argsort(-np.abs(left), kind="stable").tolist()
    yield from (j for j in rest if j not in seen and problem.varies[j])


def lars(problem: Problem, sized: bool) -> Iterator[int]:
    """The order of least angle regression. It ends where the rest add nothing."""
    return (step.entering for step in lars_steps(problem) if step.entering is not None)


def boosting(
    problem: Problem, sized: bool, *, step: float = 0.1, max_steps: int = 20_000
) -> Iterator[int]:
    """L2 boosting: each move is a share of the least squares one."""
    share = check_number("step", step, 0, 1, "(]")
    return _entries(problem, coordinate_steps(problem, lambda c: share * c, max_steps))


def stagewise(
    problem: Problem, sized: bool, *, step: float = 0.002, max_steps: int = 20_000
) -> Iterator[int]:
    """Forward stagewise: moves of one size, until those would overshoot."""
    size = check_number("step", step, 0, 1, "(]")
    steps = coordinate_steps(problem, lambda c: max(-size, min(size, c / 2)), max_steps)
    return _entries(problem, steps)


class _Partials(ActiveSet):
    """An active set that also tracks what is left of y."""

    def __init__(self, problem: Problem, members: list[int]) -> None:
        super().__init__(problem)
        self.c, self.left = problem.r.copy(), 1.0
        self.projections: list[float] = []
        for j in members:
            self.enter(j)

    def enter(self, j: int) -> None:
        raise_if_cancelled()
        row = self.add(j)
        self.projections.append(self.c[j] / row[j])
        self.c -= self.projections[-1] * row
        self.left -= self.projections[-1] ** 2

    def best(self) -> tuple[int, float] | None:
        """The predictor with the largest partial correlation, and the variance that it explains."""
        variance = np.where(self.available, self.variance_to_use(), 1)
        gains = np.where(self.available, self.c**2 / variance, -1)
        j = int(np.argmax(gains))
        return (j, float(gains[j])) if self.available[j] else None

    def weakest(self) -> tuple[int, float]:
        """The member whose loss would cost least, and that cost."""
        inverse = solve_triangular(self.factor[:, self.members], np.eye(len(self.members)))
        costs = (inverse @ self.projections) ** 2 / np.sum(inverse**2, axis=1)
        return self.members[int(np.argmin(costs))], float(costs.min())

    def significant(self, gain: float, left: float, size: int, level: float) -> bool:
        """The partial F test of one predictor, in a model of ``size`` that leaves ``left``."""
        df = self.problem.source.n - size - 1
        return df > 0 and bool(gain * df > scipy.special.fdtri(1, df, level) * max(left, 0))

    def next_entry(self, level: float) -> int | None:
        """The best predictor, if it passes the partial F test."""
        best = self.best()
        if best is None or self.left <= COLLINEAR:
            return None
        j, gain = best
        return j if self.significant(gain, self.left - gain, len(self.members) + 1, level) else None


def forward(problem: Problem, sized: bool, *, level: float = 0.95) -> Iterator[int]:
    """Forward selection. The F rule stops it unless a size was asked for."""
    partials, level = _Partials(problem, []), check_level(level)
    while (best := partials.best()) and (sized or partials.next_entry(level) is not None):
        yield best[0]
        partials.enter(best[0])


def stepwise(
    problem: Problem, sized: bool, *, level: float = 0.95, level_to_stay: float | None = None
) -> Iterator[int]:
    """Forward selection that drops a member once it is no longer significant."""
    level = check_level(level)
    stay = max(2 * level - 1, level / 2) if level_to_stay is None else level_to_stay
    stay = check_number("level_to_stay", stay, 0, level, "(]")
    partials, visited = _Partials(problem, []), set()
    while (j := partials.next_entry(level)) is not None:
        partials.enter(j)
        member, cost = partials.weakest()
        while not partials.significant(cost, partials.left, len(partials.members), stay):
            partials = _Partials(problem, [k for k in partials.members if k != member])
            if not partials.members:
                break
            member, cost = partials.weakest()
        if frozenset(partials.members) in visited:
            break
        visited.add(frozenset(partials.members))
    return iter(partials.members)


ORDERINGS: dict[str, Callable[..., Iterator[int]]] = {
    "lars": lars,
    "forward": forward,
    "stepwise": stepwise,
    "stagewise": stagewise,
    "boosting": boosting,
}

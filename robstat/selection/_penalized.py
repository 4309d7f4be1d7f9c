"""Minimisers of b'Rb / 2 - r'b + l1 |b| + l2 b'b / 2, from correlations alone."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from robstat._parallel import raise_if_cancelled
from robstat._util import Floats, check_memory
from robstat.selection._problem import Problem

# Lets a singular active set slide along its null space until a member drops out.
_NUDGE = 1e-11

# Indefinite correlations get the ridge that lifts their smallest eigenvalue to this.
_REPAIRED_EIGENVALUE = 0.05


def _repair(smallest: float) -> float:
    return _REPAIRED_EIGENVALUE - smallest if smallest < -1e-8 else 0.0


def ridge_path(problem: Problem, penalties: Floats) -> tuple[Floats, Floats]:
    """The coefficients for each penalty, and the ridge that had to be added to it."""
    d = len(problem.r)
    check_memory("the number of predictors", d, 3 * d)
    values, vectors = np.linalg.eigh(problem.source.matrix(d))
    # Only penalties too small to make the problem convex are raised.
    added = np.maximum(_repair(values[0]) - penalties, 0)
    shifted = values + (penalties + added)[:, None]
    inverse = np.divide(1, shifted, np.zeros_like(shifted), where=shifted > 1e-10)
    return (inverse * (problem.r @ vectors)) @ vectors.T, added


class _ActiveSetSolver:
    """Exact solutions by guessing the signs and mending the guess, warm from the last one."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.coef = np.zeros(len(problem.r))
        self.signs: dict[int, float] = {}
        self.added = 0.0
        self._slots: dict[int, int] = {}  # Where each predictor that ever entered is in `_rows`.
        self._rows = np.zeros((8, len(problem.r)))

    def _enter(self, j: int, sign: float) -> None:
        self.signs[j] = sign
        if j not in self._slots:
            self._slots[j] = slot = len(self._slots)
            if slot == len(self._rows):
                self._rows = np.concatenate([self._rows, np.zeros_like(self._rows[: slot // 2])])
            self._rows[slot] = self.problem.column(j)

    def _target(self, members: list[int], l1: float, l2: float) -> Floats:
        R = self._rows[np.ix_([self._slots[j] for j in members], members)]
        rhs = self.problem.r[members] - l1 * np.array([self.signs[j] for j in members])
        ridge = l2 + self.added
        try:
            factor = cho_factor(R + ridge * np.eye(len(R)), check_finite=False)
        except np.linalg.LinAlgError:
            smallest = np.linalg.eigvalsh(R)[0] + ridge
            self.added += _repair(smallest)
            ridge = l2 + self.added + _NUDGE + 2 * abs(smallest) * (_repair(smallest) == 0)
            factor = cho_factor(R + ridge * np.eye(len(R)), check_finite=False)
        target: Floats = cho_solve(factor, rhs, check_finite=False)
        return target

    def _settle(self, l1: float, l2: float) -> None:
        """Move to the best point with the present signs, dropping members that reach 0."""
        while members := list(self.signs):
            now, target = self.coef[members], self._target(members, l1, l2)
            crossing = target * [self.signs[j] for j in members] < 0
            if not crossing.any():
                self.coef[members] = target
                return
            shares = np.divide(now, now - target, np.full(len(now), np.inf), where=crossing)
            first = int(np.argmin(shares))
            self.coef[members] = now + shares[first] * (target - now)
            self.coef[members[first]] = 0
            del self.signs[members[first]]

    def solve(self, l1: float, l2: float) -> Floats:
        """The coefficients at these penalties."""
        visited = set()
        while True:
            raise_if_cancelled()
            self._settle(l1, l2)
            c = self.problem.r - self.coef[list(self._slots)] @ self._rows[: len(self._slots)]
            c[list(self.signs)] = 0
            j = int(np.argmax(np.abs(c)))
            state = frozenset(self.signs.items()), self.added  # It recurs only through rounding.
            if abs(c[j]) <= l1 + 1e-12 or state in visited:
                return self.coef.copy()
            visited.add(state)
            self._enter(j, float(np.sign(c[j])))


def elastic_net_path(problem: Problem, penalties: Floats, l1_ratio: float) -> tuple[Floats, Floats]:
    """The coefficients for each penalty, and the ridge that had to be added to it."""
    if l1_ratio == 0:
        return ridge_path(problem, penalties)
    solver = _ActiveSetSolver(problem)
    coef, added = np.empty((len(penalties), len(problem.r))), np.empty(len(penalties))
    for k in np.argsort(-penalties, kind="stable"):
        coef[k] = solver.solve(penalties[k] * l1_ratio, penalties[k] * (1 - l1_ratio))
        added[k] = solver.added
    return coef, added

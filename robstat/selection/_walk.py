"""Following a search step by step, on threads that need not wait for each other between steps."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from robstat._parallel.workers import Team, checkpoint
from robstat.selection._searches import Model, Step


class Outcome(NamedTuple):
    """A model's score, NaN if it cannot be fitted, whether its fit converged, and its size."""

    score: float = math.nan
    converged: bool = True
    n_coefficients: int = 0


_UNKNOWN = Outcome()


@dataclass(eq=False)
class Scoreboard:
    """The models scored so far."""

    score: Callable[[list[int]], Outcome]
    sign: int  # -1 if larger scores are better.
    outcomes: dict[Model, Outcome] = field(default_factory=dict)

    def rank(self, model: Model) -> tuple[float, int, list[int]]:
        """Best first, and those without a score last. Ties go to the smaller model."""
        score = self.outcomes.get(model, _UNKNOWN).score
        return math.inf if math.isnan(score) else self.sign * score, len(model), sorted(model)

    def equate_redundant(self) -> None:
        """Give a model the score of a part of it that spans the same columns, which then wins."""
        for model in sorted(self.outcomes, key=len):
            for term in model:
                part = self.outcomes.get(model - {term}, _UNKNOWN)
                if part.n_coefficients == self.outcomes[model].n_coefficients:
                    self.outcomes[model] = part

    def unscored(self, step: Step, near: Sequence[Model] = ()) -> list[Model]:
        """The nearest first; then the largest, so that the workers finish together."""
        models = (model for model in step.models if model not in self.outcomes)
        return sorted(models, key=lambda m: (sum([len(m ^ other) for other in near]), -len(m)))

    def has_any(self, models: Sequence[Model]) -> bool:
        """Whether one of these has been scored."""
        return any(model in self.outcomes for model in models)

    def after(self, step: Step) -> Step:
        """The step that follows from the best model so far."""
        if step.then is None:
            return Step([])
        best = min(step.models, key=self.rank)
        return step.then(best, self.rank(best)[0])


@dataclass(eq=False)
class _Scouts:
    """Threads that score a step's models, and go on from its leader before the last are in.

    They only fill the board. `walk` decides from complete steps, so a wrong guess costs only time.
    """

    board: Scoreboard
    claims: dict[Model, object] = field(default_factory=dict)
    recalled: bool = False

    def _score(self, models: list[Model], rivals: Sequence[Model] = ()) -> None:
        """Score those that no other thread has claimed, until one of the rivals is in."""
        board, mark = self.board, object()
        for model in models:
            if self.recalled or board.has_any(rivals):
                return
            if self.claims.setdefault(model, mark) is mark:
                checkpoint()
                board.outcomes[model] = board.score(sorted(model))

    def _advance(self, step: Step) -> Step | None:
        """Work on what follows a step whose models are all claimed.

        Returns the next step once this one is complete, this one again if there is news for a
        better guess, and None if there is only waiting left.
        """
        rivals = self.board.unscored(step)
        if 2 * len(rivals) > len(step.models) + 1:  # With most still out, a lead means little.
            return None
        following = self.board.after(step)
        # A model next to a rival is needed whether that or the leader wins.
        self._score(self.board.unscored(following, near=rivals), rivals)
        if not rivals:
            return following
        return step if self.board.has_any(rivals) else None

    def explore(self, start: Step) -> None:
        """One thread's part. When one has to stop, all do, and `walk` sends them out again."""
        step: Step | None = start
        try:
            self._score(self.board.unscored(start))
            # A model that fails here may be off the path. If not, it fails again in a later start.
            with suppress(Exception):
                while step is not None and step.models and not self.recalled:
                    step = self._advance(step)
        finally:
            self.recalled = True


def walk(step: Step, board: Scoreboard, team: Team, in_turns: bool, may_guess: bool) -> list[Model]:
    """Follow a search to its end, and return the models on its path."""
    visited: dict[Model, None] = {}
    while step.models:
        new = board.unscored(step)
        if new and step.then and may_guess and team.threads > 1:
            team.together(partial(_Scouts(board).explore, step), team.threads, in_turns)
        else:
            outcomes = team.gather(board.score, [sorted(model) for model in new], "model", in_turns)
            board.outcomes.update(zip(new, outcomes, strict=True))
        visited.update(dict.fromkeys(step.models))
        step = board.after(step)
    return list(visited)

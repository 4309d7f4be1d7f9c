"""Ways to walk through the subsets. They know nothing of the data or the criterion."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import combinations
from math import comb
from typing import NamedTuple

Model = frozenset[int]

MAX_MODELS = 2**20


class SearchStep(NamedTuple):
    """Some models, and what follows from the best and its score. No models end a search."""

    models: list[Model]
    then: Callable[[Model, float], "SearchStep"] | None = None


@dataclass(frozen=True)
class Space:
    """The models that may be chosen."""

    order: tuple[int, ...]  # The terms on offer, each after its main effects.
    keep: Model
    parents: dict[int, Model]  # The terms that an interaction needs.
    min_size: int
    max_size: int

    def is_hierarchical(self, model: Model) -> bool:
        """Whether every interaction has its main effects."""
        return all(self.parents[term] <= model for term in model)

    def fits(self, model: Model) -> bool:
        """Whether the size is allowed."""
        return self.min_size <= len(model) <= self.max_size

    def _valid(self, models: Iterable[Model]) -> list[Model]:
        return [model for model in models if self.is_hierarchical(model)]

    def larger(self, model: Model) -> list[Model]:
        """The models with one term more."""
        room = len(model) < self.max_size
        return self._valid(model | {term} for term in self.order if room and term not in model)

    def smaller(self, model: Model) -> list[Model]:
        """The models with one term fewer."""
        spare = sorted(model - self.keep) if len(model) > self.min_size else []
        return self._valid(model - {term} for term in spare)

    @property
    def _free(self) -> list[int]:
        return [term for term in self.order if term not in self.keep]

    @property
    def _extra_sizes(self) -> range:
        return range(max(self.min_size - len(self.keep), 0), self.max_size - len(self.keep) + 1)

    def check_exhaustive(self) -> None:
        """Refuse a search that would not end."""
        count = 0
        for size in self._extra_sizes:
            count += comb(len(self._free), size)
            if count > MAX_MODELS:
                raise ValueError(
                    f"All subsets of {len(self._free)} predictors are more than the limit of "
                    f"{MAX_MODELS:,} models. Use search='backward' or 'stepwise', or set max_size "
                    "or screen."
                )

    def subsets(self) -> list[Model]:
        """Every model."""
        extras = (extra for k in self._extra_sizes for extra in combinations(self._free, k))
        return self._valid(self.keep.union(extra) for extra in extras)

    def prefixes(self) -> list[Model]:
        """The first k terms, for each k."""
        return [self.keep.union(self._free[:k]) for k in self._extra_sizes]


def _climb(
    space: Space, may_drop: bool, models: list[Model], to_beat: float | None = None
) -> SearchStep:
    def then(best: Model, score: float) -> SearchStep:
        if to_beat is not None and not score < to_beat:
            return SearchStep([])
        moves = space.larger(best) + (space.smaller(best) if may_drop else [])
        return _climb(space, may_drop, moves, score if len(best) >= space.min_size else None)

    return SearchStep(models, then)


def _backward(space: Space, models: list[Model]) -> SearchStep:
    """The whole way down: a robust criterion can rise for a step and then fall further."""
    return SearchStep(models, lambda best, _: _backward(space, space.smaller(best)))


SEARCHES: dict[str, Callable[[Space], SearchStep]] = {
    "all": lambda space: SearchStep(space.subsets()),
    "forward": lambda space: _climb(space, False, [space.keep]),
    "backward": lambda space: _backward(space, [frozenset(space.order)]),
    "stepwise": lambda space: _climb(space, True, [space.keep]),
    "nested": lambda space: SearchStep(space.prefixes()),
}

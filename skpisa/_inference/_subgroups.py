"""Sets of rows that one model, or the user, marks out; and what is in them."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from .._evidence import Choice, Evidence
from .._sample import Sample
from .._types import Bools, Floats, Ints
from ._counts import Counts, Tally
from ._effects import SIGNS, Effect, Estimand, memberships
from ._scales import Scale

CELLS_PER_BLOCK = 700_000  # subgroups times rows; larger blocks are hardly faster
Result = TypeVar("Result")


def in_blocks(function: Callable[[Ints], Result], at: Ints, n_rows: int) -> Result:
    """Apply a function to a few subgroups at a time, and join its results' last axes."""
    size = max(1, CELLS_PER_BLOCK // n_rows)
    return map_arrays(
        np.concatenate, [function(at[k : k + size]) for k in range(0, len(at), size)]
    )


def map_arrays(join: Callable[..., Any], results: list[Any]) -> Any:
    """Join the arrays that stand at the same place in some nested tuples."""
    if not isinstance(first := results[0], (tuple, list)):
        return join(results, axis=-1)
    fields = [map_arrays(join, [*field]) for field in zip(*results, strict=True)]
    return type(first)(*fields) if hasattr(first, "_fields") else fields


class RowSets:
    """Numbered sets of rows, each row with the treated arm that it is to get."""

    def __init__(
        self, evidence: Evidence, sample: Sample, best: Ints, size: int, side: str
    ) -> None:
        self.evidence, self.sample, self.best = evidence, sample, best
        self.size, self.side = size, side

    def inside(self, at: Ints) -> Bools:
        raise NotImplementedError

    def memberships(self, at: Ints) -> Floats:
        return memberships(self.inside(at), self.best, self.sample.n_treated_arms)

    def map(self, function: Callable[[Ints], Result]) -> Result:
        return in_blocks(function, np.arange(self.size), len(self.best))

    def effect(self, scale: Scale) -> Effect:
        estimand = Estimand(self.sample, scale, self.side)
        return self.map(lambda at: estimand.effect(self.memberships(at)))

    @cached_property
    def counts(self) -> Counts:
        tally = Tally(self.evidence, self.sample, self.best + 1, control=0)
        are_below = [p == "below" for p in SIGNS[self.side]]
        return self.map(
            lambda at: tally.count(np.array([self.inside(at) != b for b in are_below]))
        )


class Levels(RowSets):
    """The levels of a factor, all given one arm."""

    def __init__(self, evidence: Evidence, level_of_row: Ints, n_levels: int, arm: int) -> None:
        best = np.full(len(level_of_row), arm, np.int8)
        super().__init__(evidence, evidence.sample, best, n_levels, "above")
        self.level_of_row = level_of_row

    def inside(self, at: Ints) -> Bools:
        return self.level_of_row == at[:, None]


class Subgroups(RowSets):
    """The rows whose predicted benefit reaches each of some rising thresholds."""

    def __init__(
        self, evidence: Evidence, sample: Sample, choice: Choice, thresholds: Floats, side: str
    ) -> None:
        super().__init__(evidence, sample, choice.best, len(thresholds), side)
        self.choice, self.thresholds = choice, thresholds

    def inside(self, at: Ints) -> Bools:
        return self.choice.benefit >= self.thresholds[at, None]

    def only(self, rows: Bools) -> Subgroups:
        sample = self.sample.only(rows)
        return Subgroups(self.evidence, sample, self.choice, self.thresholds, self.side)

    @cached_property
    def bins(self) -> Ints:
        """The number of thresholds that each row reaches."""
        return np.searchsorted(self.thresholds, self.choice.benefit, side="right")

    def map(self, function: Callable[[Ints], Result]) -> Result:
        """Thresholds that select the same rows are worked once."""
        if self.size == 1:
            return super().map(function)
        n_below = np.bincount(self.bins, self.sample.weights > 0, self.size).cumsum()[
            : self.size
        ]
        _, first, same_as = np.unique(n_below, return_index=True, return_inverse=True)
        found = in_blocks(function, first, len(self.best))
        return map_arrays(lambda arrays, axis: arrays[0].take(same_as, axis), [found])

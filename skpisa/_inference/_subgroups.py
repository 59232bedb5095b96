"""Sets of rows that one model, or the user, marks out, and what is in them.

`RowSets` gives any such sets their plain effects, their counts and the checks of their size.
`Subgroups` are the sets that thresholds cut from a model's predictions, and `Levels` are those
of a factor. A curve can have thousands of sets, so they are handled a block at a time, which
bounds the memory.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from .._diagnostics._doses import check_dose_spread
from .._diagnostics._information import (
    check_information,
    check_ratio,
    check_size,
    check_variation,
)
from .._diagnostics._review import Review
from .._evidence._counts import Counts, Tally
from .._evidence._dose_sample import DoseSample
from .._evidence._evidence import Choice, Evidence
from .._evidence._sample import Sample
from .._threads import in_threads
from .._types import Bools, Floats, Ints
from ._effects import SIGNS, Effect, EffectStatistic, memberships
from ._request import Cuts
from ._scales import Scale

CELLS_PER_BLOCK = 400_000  # subgroups times rows; larger blocks are hardly faster
Result = TypeVar("Result")


def in_blocks(function: Callable[[Ints], Result], at: Ints, n_rows: int) -> Result:
    """Apply a function to a few subgroups at a time, and join its results' last axes."""
    size = max(1, CELLS_PER_BLOCK // n_rows)
    blocks = [at[k : k + size] for k in range(0, len(at), size)]
    return map_arrays(np.concatenate, [*in_threads(function, blocks, len(at) * n_rows)])


def map_arrays(join: Callable[..., Any], results: list[Any]) -> Any:
    """Join the arrays that stand at the same place in some nested tuples.

    Whatever else stands there, such as None, is the same in all of them and is kept.
    """
    if isinstance(first := results[0], np.ndarray):
        return join(results, axis=-1)
    if not isinstance(first, (tuple, list)):
        return first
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
        """Tell which rows lie in each of the sets `at`, with shape (sets, rows)."""
        raise NotImplementedError

    def memberships(self, at: Ints) -> Floats:
        """Return the memberships u of the sets `at`."""
        return memberships(self.inside(at), self.best, self.sample.n_treated_arms)

    def map(self, function: Callable[[Ints], Result]) -> Result:
        """Apply a function to all the sets, a block of them at a time."""
        return in_blocks(function, np.arange(self.size), len(self.best))

    def effect(self, scale: Scale) -> Effect:
        """Return each set's plain effect, with no allowance for how it was chosen."""
        statistic = EffectStatistic(self.sample, scale, self.side)
        return self.map(lambda at: statistic.effect(self.memberships(at)))

    @cached_property
    def counts(self) -> Counts:
        """The rows, units and events in each part of each set."""
        tally = Tally(self.evidence, self.sample, self.best + 1, control=0)
        are_below = [p == "below" for p in SIGNS[self.side]]
        return self.map(
            lambda at: tally.count(np.array([self.inside(at) != b for b in are_below]))
        )

    @property
    def n_rows(self) -> int:
        """The rows of the sample that have any weight."""
        return int(np.count_nonzero(self.sample.weights))

    def review_size(
        self,
        review: Review,
        effect: Effect,
        among: str = "",
        served: Bools | bool = True,
        remedy: str = "",
    ) -> None:
        """Withhold the sets that are too small to judge. `among` names a subset of the rows."""
        for part, side in enumerate(SIGNS[self.side]):
            name = (
                f"the subgroup below it{among}" if side == "below" else f"the subgroup{among}"
            )
            faults = check_size(self.evidence, self.counts, part, name, remedy or review.remedy)
            review.add(faults, served)
            if isinstance(self.sample, DoseSample):
                review.add(
                    check_dose_spread(*self._dose_variances(self.sample, side), name), served
                )
        means = [abs(mean) for part in effect.means for mean in (part.control, part.difference)]
        error = np.fmax(np.sqrt(effect.variance), effect.arm_errors.max(axis=(0, 1)))
        review.add(
            check_variation(np.fmax.reduce(means), error, f"the subgroup{among}"), served
        )

    def _dose_variances(self, sample: DoseSample, side: str) -> tuple[Floats, Floats]:
        """Return `DoseSample.variances_in` for one side of each set."""
        return self.map(lambda at: sample.variances_in(self.inside(at) != (side == "below")))

    def review_information(self, review: Review, is_textbook: bool = False) -> None:
        """Warn of the data's faults, and of sets with too few known outcomes or events."""
        review.add(check_information(self.evidence, self.counts, review.remedy, is_textbook))


def review_ratio(
    review: Review, effect: Effect, scale: Scale, served: Bools | bool = True
) -> None:
    """Withhold a ratio where an arm's mean cannot be told from the end of its range."""
    if scale.is_ratio:
        means = np.array(
            [mean for part in effect.means for mean in (part.control, part.treated)]
        )
        errors = np.concatenate(effect.arm_errors)
        review.add(check_ratio(means, errors, scale.highest_mean, scale.name), served)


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
        """Return the same subgroups with no weight outside `rows`."""
        sample = self.sample.only(rows)
        return Subgroups(self.evidence, sample, self.choice, self.thresholds, self.side)

    @cached_property
    def bins(self) -> Ints:
        """The number of thresholds that each row reaches."""
        return np.searchsorted(self.thresholds, self.choice.benefit, side="right")

    def map(self, function: Callable[[Ints], Result]) -> Result:
        """Apply a function to all the subgroups, and only once to those with the same rows."""
        if self.size == 1:
            return super().map(function)
        n_below = np.bincount(self.bins, self.sample.weights > 0, self.size).cumsum()[
            : self.size
        ]
        _, first, same_as = np.unique(n_below, return_index=True, return_inverse=True)
        results = in_blocks(function, first, len(self.best))
        return map_arrays(lambda arrays, axis: arrays[0].take(same_as, axis), [results])


def select(
    evidence: Evidence, cuts: Cuts, side: str, on_one_half: bool = False
) -> tuple[Subgroups, Ints]:
    """Return the subgroups at the distinct thresholds, and where each of the cuts fell.

    They are the fitted model's, or those of the half-sample model among the other rows.
    """
    sample, choice, cut_on = evidence.sample, evidence.fitted, evidence.cut_basis
    if on_one_half:
        assert evidence.half_split is not None
        choice, evaluated = evidence.half_split.choice, evidence.half_split.evaluated
        sample, cut_on = sample.only(evaluated), (choice.benefit, sample.weights * ~evaluated)
    distinct, at = np.unique(cuts.thresholds(*cut_on), return_inverse=True)
    return Subgroups(evidence, sample, choice, distinct, side), at

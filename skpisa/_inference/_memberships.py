"""Whom each refit selects among its held-out rows, and the refits' pooled verdict."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._evidence import Chains
from .._types import Bools, Floats, Ints
from ._running_sums import FEW_STEPS, Gains

SIZE_TILT = 0.7  # a stage counts for its block of the chain, times this plus its size


@dataclass(frozen=True)
class Selected:
    """One refit's members: rows above a step's cut, and a fraction of those tied with it."""

    predictions: Floats
    cuts: Floats  # falling
    fractions: Floats

    def at(self, step: int) -> Floats | Bools:
        cut, fraction = self.cuts[step], self.fractions[step]
        if fraction == 1:
            return self.predictions >= cut
        members = (self.predictions > cut).astype(float)
        np.copyto(members, fraction, where=self.predictions == cut)
        return members

    def gains(self, rows: Ints | slice) -> Gains:
        predictions, n_steps = self.predictions[rows], len(self.cuts)
        row = np.flatnonzero(predictions >= self.cuts[-1])
        step = np.searchsorted(-self.cuts, -predictions[row])
        tied = np.flatnonzero(self.cuts[step] == predictions[row])
        size = np.ones(len(row))
        size[tied] = self.fractions[step[tied]]
        # The rest of a tied row enters bit by bit, until the cut has passed it.
        tied = tied[size[tied] < 1]
        passed = np.searchsorted(-self.cuts, -predictions[row[tied]], side="right")
        n_later = passed.clip(max=n_steps - 1) - step[tied]
        owner = np.repeat(np.arange(len(tied)), n_later)
        later = np.arange(len(owner)) + (step[tied] + 1 - n_later.cumsum() + n_later)[owner]
        reached = np.where(later < passed[owner], self.fractions[later], 1)
        return Gains(
            np.concatenate([row, row[tied[owner]]]),
            np.concatenate([step, later]),
            np.concatenate([size, reached - self.fractions[later - 1]]),
        )


class Overlaps:
    """Sum two terms over a refit's members, and over those whom the fit selects too."""

    def __init__(self, terms: Floats, fitted_entry: Ints, n_steps: int) -> None:
        self.terms, self.entry, self.n_steps = terms, fitted_entry, n_steps
        if n_steps <= FEW_STEPS:
            within = [terms * (fitted_entry <= step) for step in range(n_steps)]
            self.stacked = np.vstack([terms, *within])

    def of_rows(self, rows: Bools) -> Floats:
        """Return both terms' sums, then both within the fitted subgroup, by step."""
        if self.n_steps > FEW_STEPS:
            row = np.flatnonzero(rows)
            return self._of_gains(Gains(row, 0 * row, np.ones(len(row))))
        sums = (self.stacked @ rows.astype(float)).reshape(-1, 2).T
        return np.vstack([sums[:, [0] * self.n_steps], sums[:, 1:]])

    def of_refit(self, refit: Selected) -> Floats:
        if self.n_steps > FEW_STEPS:
            return self._of_gains(refit.gains(slice(None)))
        sums = np.empty((4, self.n_steps))
        for step in range(self.n_steps):
            found = self.stacked @ refit.at(step).astype(float, copy=False)
            sums[:2, step], sums[2:, step] = found[:2], found[2 * step + 2 : 2 * step + 4]
        return sums

    def _of_gains(self, gains: Gains) -> Floats:
        steps = gains.step, np.maximum(gains.step, self.entry[gains.row])
        added = [gains.size * term[gains.row] for term in self.terms]
        sums = [np.bincount(step, a, self.n_steps + 1)[:-1] for step in steps for a in added]
        return np.cumsum(sums, axis=1)


def by_share(predictions: Floats, weights: Floats | None, amounts: Floats) -> Selected:
    """Select these rising amounts of weight, from the highest prediction down."""
    if weights is None:
        ordered = -predictions.compress(predictions == predictions)
        ordered.sort()
        n_held_out = total = len(ordered)
    else:
        held_out = np.flatnonzero(predictions == predictions)
        order = held_out[np.argsort(-predictions[held_out])]
        ordered, reached = -predictions[order], np.append(0, weights[order].cumsum())
        n_held_out, total = len(order), reached[-1]
    if not n_held_out:
        return by_cut(predictions, np.full(len(amounts), np.inf))
    needed = amounts - 1e-11 * total
    last = needed.astype(int) if weights is None else reached[1:].searchsorted(needed)
    cuts = ordered[np.minimum(last, n_held_out - 1)]
    start, end = ordered.searchsorted(cuts), ordered.searchsorted(cuts, side="right")
    if weights is not None:
        start, end = reached[start], reached[end]
    fractions = (amounts - start) / (end - start)
    fractions[amounts >= end - 1e-11 * total] = 1
    return Selected(predictions, -cuts, fractions)


def by_cut(predictions: Floats, cuts: Floats) -> Selected:
    with np.errstate(over="ignore"):
        return Selected(predictions, cuts.astype(np.float32), np.ones(len(cuts)))


@dataclass(frozen=True)
class Pooled:
    """The weighted mean of several refits' memberships."""

    refits: list[Selected]
    stage: Ints
    row_weights: dict[int, Floats]  # by stage

    @property
    def n_steps(self) -> int:
        return len(self.refits[0].cuts)

    def at(self, step: int) -> Floats:
        pooled = np.zeros(len(self.refits[0].predictions))
        for stage, weights in self.row_weights.items():
            # Counting whole votes in small integers is several times faster.
            votes: Any = np.zeros(len(pooled), np.min_scalar_type(len(self.refits)))
            for k in np.flatnonzero(self.stage == stage):
                votes = votes + self.refits[k].at(step)
            pooled += votes * weights
        return pooled

    def gains(self, rows: Ints) -> Gains:
        found = []
        for stage, weights in self.row_weights.items():
            for k in np.flatnonzero(self.stage == stage):
                row, step, size = self.refits[k].gains(rows)
                found.append(Gains(row, step, size * weights[rows[row]]))
        return Gains(*map(np.concatenate, zip(*found, strict=True)))


class Stages:
    """How much each training size counts, overall and for each row."""

    def __init__(self, chains: Chains) -> None:
        blocks = np.diff(chains.sizes, append=1)
        tilted = blocks * (SIZE_TILT + chains.sizes)
        self.weights = tilted / tilted.sum()
        # One chain's variance, over that of a subgroup named in advance.
        self.chain_inflation = float(np.sum(self.weights**2 / blocks))
        shape = len(blocks), chains.predictions.shape[1]
        counts = np.zeros(shape, np.min_scalar_type(len(chains.stage)))
        for predictions, stage in zip(chains.predictions, chains.stage, strict=True):
            counts[stage] += predictions == predictions
        self._counts = counts

    def for_chain(self) -> dict[int, Floats]:
        """Return weights under which each row's refits add up to 1."""
        weights = self.weights[:, None] / np.maximum(self._counts, 1)
        if not self._counts.all():
            weights /= np.maximum(self.weights @ (self._counts > 0), 1e-300)
            weights[self._counts == 0] = 0
        return dict(enumerate(weights))

    def for_largest(self) -> dict[int, Floats]:
        """Likewise, but with only the largest stage that holds the row out."""
        weights, is_open = {}, np.ones(self._counts.shape[1], bool)
        for stage, counts in reversed(list(enumerate(self._counts))):
            if (takes := is_open & (counts > 0)).any():
                weights[stage] = takes / np.maximum(counts, 1)
                is_open &= ~takes
        return weights

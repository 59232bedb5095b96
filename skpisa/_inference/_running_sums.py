"""Sums over nested subgroups, for all thresholds at once.

Subgroups grow step by step as the threshold relaxes. A row is described by its
*entry*: the first step that includes it, or `n_steps` if none does.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple, Protocol

import numpy as np

from .._types import Bools, Floats, Ints

FEW_STEPS = 4  # up to here, a pass a step is faster than sorting
ROWS_PER_CHUNK = 5000


def entries(values: Floats, thresholds: Floats, side: str) -> Ints:
    """Return entries for sorted thresholds: descending steps "above", ascending "below"."""
    if len(thresholds) <= FEW_STEPS:
        n_reached = np.zeros(values.shape, np.int8)
        for threshold in thresholds:
            n_reached += values >= threshold
    else:
        n_reached = np.searchsorted(thresholds, values, side="right").astype(np.int32)
    return len(thresholds) - n_reached if side == "above" else n_reached


def by_threshold(by_step: Floats, side: str) -> Floats:
    return by_step[::-1] if side == "above" else by_step


def running_total(entry: Ints, values: Floats | Bools, n_steps: int) -> Floats:
    """Return the sum of `values` over each step's members."""
    if n_steps == 1:
        return np.array([np.einsum("i,i->", values, entry == 0, dtype=float)])
    return np.bincount(entry, values, n_steps + 1)[:n_steps].cumsum()


class Gains(NamedTuple):
    """Each says that a row's membership grows by `size` at a step."""

    row: Ints  # a position among the rows asked for
    step: Ints
    size: Floats


class Membership(Protocol):
    """How far, from 0 to 1, each row belongs to the subgroup of each step."""

    @property
    def n_steps(self) -> int: ...

    def at(self, step: int) -> Floats: ...

    def gains(self, rows: Ints) -> Gains: ...


@dataclass(frozen=True)
class InOrOut:
    entry: Ints
    n_steps: int

    def at(self, step: int) -> Floats:
        return (self.entry <= step).astype(float)

    def gains(self, rows: Ints) -> Gains:
        entry = self.entry[rows]
        enters = np.flatnonzero(entry < self.n_steps)
        return Gains(enters, entry[enters], np.ones(len(enters)))


class Sums(NamedTuple):
    """By step. With u the membership, z is a cluster's (or a row's) total of u * values."""

    linear: Floats  # of u * each of the linear terms
    products: Floats  # of z z'
    squares: Floats  # of (u * the last of the values)², row by row


def running_sums(
    membership: Membership, linear: Floats, values: Floats, clusters: Ints | None
) -> Sums:
    """`linear` and `values` have shape (terms, rows)."""
    n_steps, size = membership.n_steps, len(values)
    sums = Sums(
        np.zeros((n_steps, len(linear))), np.zeros((n_steps, size, size)), np.zeros(n_steps)
    )
    if n_steps > FEW_STEPS:
        for rows, units in _chunks(values.shape[1], clusters):
            _add_gains(membership.gains(rows), linear[:, rows], values[:, rows], units, sums)
        return Sums(*(changes.cumsum(axis=0) for changes in sums))
    for step in range(n_steps):
        share = membership.at(step)
        z = share * values
        sums.linear[step], sums.squares[step] = linear @ share, z[-1] @ z[-1]
        if clusters is not None:
            z = np.array([np.bincount(clusters, component) for component in z])
        sums.products[step] = [[a @ b for b in z] for a in z]
    return sums


def _chunks(n_rows: int, clusters: Ints | None) -> Iterator[tuple[Ints, Ints | None]]:
    """Yield runs of whole clusters, with each row's cluster counted from 0."""
    if clusters is None:
        for start in range(0, n_rows, ROWS_PER_CHUNK):
            yield np.arange(start, min(start + ROWS_PER_CHUNK, n_rows)), None
        return
    order = np.argsort(clusters)
    ordered = clusters[order]
    starts = np.unique(np.searchsorted(ordered, ordered[::ROWS_PER_CHUNK]))
    for start, stop in zip(starts, [*starts[1:], n_rows], strict=True):
        yield order[start:stop], ordered[start:stop] - ordered[start]


def _add_gains(
    gains: Gains, linear: Floats, values: Floats, units: Ints | None, sums: Sums
) -> None:
    """Add what each step changes. A total moves only where a member gains."""
    n_steps = len(sums.squares)
    if not len(gains.row):
        return
    row, step, (gain,), (before,) = _running(gains.row, gains.step, gains.size[None], n_steps)
    for i, terms in enumerate(linear):
        sums.linear[:, i] += np.bincount(step, gain * terms[row], n_steps)
    gain_of_square = gain * (gain + 2 * before)
    sums.squares[:] += np.bincount(step, gain_of_square * (values[-1] ** 2)[row], n_steps)
    if units is not None:
        _, step, change, earlier = _running(units[row], step, gain * values[:, row], n_steps)
    for i, j in combinations_with_replacement(range(len(values)), 2):
        if units is None:
            added = gain_of_square * (values[i] * values[j])[row]
        else:
            added = change[i] * (change[j] + earlier[j]) + earlier[i] * change[j]
        sums.products[:, i, j] += np.bincount(step, added, n_steps)
        sums.products[:, j, i] = sums.products[:, i, j]


def _running(
    owner: Ints, step: Ints, changes: Floats, n_steps: int
) -> tuple[Ints, Ints, Floats, Floats]:
    """Merge changes by owner and step, and add each owner's total before that step."""
    keys = owner * np.int64(n_steps) + step
    if (n_cells := int(keys.max()) + 1) < 8 * len(keys):  # counting beats sorting
        cells = np.flatnonzero(np.bincount(keys))
        merged: Floats = np.array(
            [np.bincount(keys, change, n_cells)[cells] for change in changes]
        )
    else:
        cells, at = np.unique(keys, return_inverse=True)
        merged = np.array([np.bincount(at, change) for change in changes])
    owner = cells // n_steps
    before = merged.cumsum(axis=1) - merged
    first = np.flatnonzero(np.r_[True, owner[1:] != owner[:-1]])
    before -= np.repeat(before[:, first], np.diff(first, append=len(cells)), axis=1)
    return owner, cells - owner * n_steps, merged, before

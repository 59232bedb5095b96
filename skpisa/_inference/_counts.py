"""How much each subgroup rests on: rows, clusters, events and large outcomes.

An arm whose mean rests on a few large outcomes, such as rare events or rare spending, usually
shows too low a mean and too low a variance together. As in Wilson's interval, a limit must use
the variance that the arm would have there, which grows by one typical *jump* for each unit of
mean. The jump's size comes from both arms.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._evidence import Evidence, Sample
from .._types import Bools, Floats, Ints
from ._limits import Bound, Estimate

Z = 1.96
SKEW_RANGE = (0.15, 0.3)  # over which the widening sets in; one over the root of the events


class Counts(NamedTuple):
    """Of shape (parts, subgroups), after a first axis for control and treated where noted."""

    rows: Floats
    clipped: Floats
    units: Floats  # clusters, or else rows
    effective_units: Floats  # equal units that would estimate the variance as well
    arm_rows: Floats  # by arm
    arm_units: Floats  # by arm
    events: Floats  # by arm
    variances: Floats  # by arm: of its mean
    jumps: Floats  # by arm: what one more typical large outcome adds to the benefit

    @property
    def n_jumps(self) -> Floats:
        """The number of events that would give an arm's mean its skew."""
        return np.where(self.jumps == 0, np.inf, self.variances / self.jumps**2)

    def widen(self, estimate: Estimate, signs: Floats) -> Estimate:
        part = np.interp(self.n_jumps.min(axis=(0, 1)) ** -0.5, SKEW_RANGE, (0, 1))

        def widened(bounds: list[Bound], jumps: Floats) -> list[Bound]:
            margins = Z**2 * jumps / 2 + Z * np.sqrt(self.variances + (Z * jumps / 2) ** 2)
            extra = part * (jumps * margins).sum(axis=(0, 1)).clip(min=0)
            return [(centre, np.sqrt(error**2 + extra)) for centre, error in bounds]

        up = self.jumps * signs[:, None]
        return replace(
            estimate, lower=widened(estimate.lower, -up), upper=widened(estimate.upper, up)
        )


class Tally:
    """A row counts as treated if it got the arm that the model gives it."""

    def __init__(self, evidence: Evidence, sample: Sample, best: Ints) -> None:
        self.sample, self.counted = sample, sample.weights > 0
        self.arms = np.array([sample.arm == 0, sample.arm == best + 1]) & self.counted
        events = evidence.outcome.events
        self.events = self.arms & (False if events is None else events)
        self.clipped = evidence.clipped & self.counted
        self.pulls = sample.weights * sample.pulls * self.arms.any(axis=0)
        self.terms = terms = np.empty((3, 2, len(best)))
        np.multiply(self.pulls**2, self.arms, out=terms[0])
        np.multiply(terms[0], sample.residuals**2, out=terms[1])
        np.multiply(terms[0], self.pulls, out=terms[2])
        self.typical_noise = terms[1].sum(axis=1) / terms[0].sum(axis=1)

    def count(self, inside: Bools) -> Counts:
        """`inside` has shape (parts, subgroups, rows)."""
        sample, members = self.sample, inside.astype(float)
        reach, noise, third = np.moveaxis(members @ self.terms.reshape(6, -1).T, -1, 0).reshape(
            3, 2, *inside.shape[:2]
        )
        weight = members @ sample.weights
        # A subgroup may be chosen for its lack of events, so the whole arm counts too.
        variances = np.maximum(noise, reach * self.typical_noise[:, None, None]) / weight**2
        jumps = (
            sample.sign
            * sample.jump
            * np.array([-1, 1])[:, None, None]
            * third
            / reach
            / weight
        )
        members *= self.pulls
        squares = np.square(
            sample.by_unit(members), out=None if sample.clusters is not None else members
        )
        return Counts(
            _count(inside & self.counted),
            _count(inside & self.clipped),
            self._count_units(inside & self.counted),
            squares.sum(axis=-1) ** 2 / np.einsum("...i,...i->...", squares, squares),
            _count(inside & self.arms[:, None, None]),
            self._count_units(inside & self.arms[:, None, None]),
            _count(inside & self.events[:, None, None]),
            variances,
            np.nan_to_num(jumps),
        )

    def _count_units(self, rows: Bools) -> Floats:
        return _count(self.sample.by_unit(rows))


def _count(flags: Bools | Floats) -> Floats:
    """NumPy counts a whole array several times faster than along an axis."""
    counts = [np.count_nonzero(row) for row in flags.reshape(-1, flags.shape[-1])]
    return np.reshape(counts, flags.shape[:-1]).astype(float)

"""How much information each subgroup rests on: known outcomes, clusters and events."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._evidence import Evidence
from .._sample import Sample
from .._types import Bools, Floats, Ints


class Counts(NamedTuple):
    """Of shape (parts, subgroups), after a first axis for control and treated where noted."""

    rows: Floats
    clipped: Floats
    units: Floats  # clusters, or else rows
    effective_units: Floats  # equal units that would estimate the variance as well
    arm_rows: Floats  # by arm
    known: Floats  # by arm: the rows whose outcome is neither missing nor censored
    known_units: Floats  # by arm: the units that hold such a row
    events: Floats  # by arm
    observed_share: Floats  # by arm: known outcomes, over what the censoring model expects
    observed_error: Floats  # by arm: the standard error of that share
    variances: Floats  # by arm: of its mean
    jumps: Floats  # by arm: what one more typical large outcome adds to the benefit

    @property
    def n_jumps(self) -> Floats:
        """The number of events that would give an arm's mean its skew."""
        return np.where(self.jumps == 0, np.inf, self.variances / self.jumps**2)


class Tally:
    """Counts subgroups. A row is treated if it got the arm that it is `given`."""

    def __init__(self, evidence: Evidence, sample: Sample, given: Ints, control: int) -> None:
        self.sample, counted = sample, sample.weights > 0
        arms = np.array([sample.arm == control, sample.arm == given]) & counted
        events, known = evidence.outcome.events, ~evidence.outcome.unknown
        observed = 1.0 if sample.observation_weights is None else sample.observation_weights
        self.counted, self.known = counted, arms & known

        by_arm = sample.weights * sample.ip_weights * arms
        squares = by_arm**2
        self.information = by_arm.max(axis=0) * known
        self.terms: dict[str, Any] = {
            "all": [counted, evidence.clipped & counted],
            "weight": [sample.score.denominator, self.information**2],
            "rows": arms,
            "known": self.known,
            "events": arms & (False if events is None else events),
            "reach": by_arm,
            "observed": by_arm * observed,
            "squares": squares,
            "noise": squares * sample.residuals**2,
            "cubes": squares * by_arm,
        }
        self.typical_noise = np.sum(self.terms["noise"], axis=1) / squares.sum(axis=1)
        self.typical_loss = (squares * (observed - 1) ** 2).sum(axis=1) / squares.sum(axis=1)

    def count(self, inside: Bools) -> Counts:
        """`inside` has shape (parts, subgroups, rows)."""
        sample, members = self.sample, inside.astype(float)
        sums = {
            name: np.array([_total(inside, members, terms) for terms in pair])
            for name, pair in self.terms.items()
        }
        (rows, clipped), (weight, information) = sums["all"], sums["weight"]
        squares, units, known_units = sums["squares"], rows, sums["known"]
        if sample.clusters is None:
            effective_units = information**2 / (members @ self.information**4)
        else:
            of_units = sample.by_unit(members * self.information) ** 2
            effective_units = of_units.sum(axis=-1) ** 2 / (of_units**2).sum(axis=-1)
            units = _count(sample.by_unit(inside & self.counted))
            known_units = _count(sample.by_unit(inside & self.known[:, None, None]))
        # A subgroup may be chosen for its lack of events, so the whole arm's noise counts too.
        noise = np.maximum(sums["noise"], squares * self.typical_noise[:, None, None])
        jumps = sample.sign * sample.jump * np.array([-1, 1])[:, None, None]
        return Counts(
            rows=rows,
            clipped=clipped,
            units=units,
            effective_units=effective_units,
            arm_rows=sums["rows"],
            known=sums["known"],
            known_units=known_units,
            events=sums["events"],
            observed_share=sums["observed"] / sums["reach"],
            observed_error=np.sqrt(squares * self.typical_loss[:, None, None]) / sums["reach"],
            variances=noise / weight**2,
            jumps=np.nan_to_num(jumps * sums["cubes"] / squares / weight),
        )


def _total(inside: Bools, members: Floats, terms: Bools | Floats) -> Floats:
    return _count(inside & terms) if terms.dtype == bool else members @ terms


def _count(flags: Bools | Floats) -> Floats:
    """NumPy counts a whole array several times faster than along an axis."""
    counts = [np.count_nonzero(row) for row in flags.reshape(-1, flags.shape[-1])]
    return np.reshape(counts, flags.shape[:-1]).astype(float)

"""Measure how much information each subgroup rests on: known outcomes, clusters and events.

The number of rows says little where weights are unequal, clusters are few or events are rare.
These counts tell the checks when to withhold an interval, and tell `_inference/_limits.py` how
far to widen one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._threads import row_sums
from .._types import Bools, Floats, Ints
from ._evidence import Evidence
from ._sample import Sample


class Counts(NamedTuple):
    """Of shape (parts, subgroups), after a first axis for control and treated where noted."""

    rows: Floats
    clipped: Floats
    units: Floats  # clusters, or else rows
    effective_units: Floats  # equal units that would estimate the variance as well
    usual_variance: Floats  # of the effect, if every unit's residuals were of the usual size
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

    def __init__(
        self, evidence: Evidence, sample: Sample, given: Ints, control: Ints | int
    ) -> None:
        self.sample, counted = sample, sample.weights > 0
        arms = sample.compared(given, control) & counted
        events, known = evidence.outcome.events, ~evidence.outcome.unknown
        self.flags = {
            "all": np.array([counted, evidence.clipped & counted]),
            "rows": arms,
            "known": arms & known,
            "events": arms & (False if events is None else events),
        }
        weights, observed = sample.weights * sample.ip_weights, sample.observation_weights
        self.information = weights * (known & arms.any(axis=0))
        squares, information = weights * weights, self.information * self.information
        by_arm = {
            "squares": squares,
            "noise": squares * sample.residuals**2,
            "cubes": squares * weights,
        }
        if observed is not None:
            by_arm |= {
                "reach": weights,
                "observed": weights * observed,
                "loss": squares * (observed - 1) ** 2,
            }
        # One product with the memberships gives every weighted sum.
        self.names, self.table = [*by_arm], np.empty((3 + 2 * len(by_arm), len(weights)))
        self.table[0], self.table[1], self.table[2] = (
            sample.score.denominator,
            information,
            information**2,
        )
        for k, values in enumerate(by_arm.values()):
            np.multiply(values, arms, out=self.table[3 + 2 * k : 5 + 2 * k])
        overall = self._by_name(self.table.sum(axis=1)[:, None, None])
        self.usual_noise = overall["noise"].sum() / information.sum()
        self.typical = {name: total / overall["squares"] for name, total in overall.items()}

    def _by_name(self, totals: Floats) -> dict[str, Floats]:
        return dict(zip(self.names, np.split(totals[3:], len(self.names)), strict=True))

    def count(self, inside: Bools) -> Counts:
        """Count the rows that `inside` marks, which has shape (parts, subgroups, rows)."""
        sample, members = self.sample, inside.astype(float)
        totals = np.moveaxis(row_sums(members, self.table.T), 2, 0)
        sums = self._by_name(totals)
        sums |= {
            name: _count(inside & pair[:, None, None]) for name, pair in self.flags.items()
        }
        (rows, clipped), (weight, information, fourth_powers) = sums["all"], totals[:3]
        squares, units, known_units = sums["squares"], rows, sums["known"]
        if sample.clusters is None:
            effective_units = information**2 / fourth_powers
        else:
            of_units = sample.unit_variances(members * self.information)
            effective_units, information = _as_equal_units(of_units), of_units.sum(axis=-1)
            units = _count(sample.by_unit(inside & self.flags["all"][0]))
            known_units = _count(sample.by_unit(inside & self.flags["known"][:, None, None]))
        # A subgroup may be chosen for its lack of events, so the whole arm's noise counts too.
        noise = np.maximum(sums["noise"], squares * self.typical["noise"])
        jumps = sample.sign * sample.jump * np.array([-1, 1])[:, None, None]
        observed_share, observed_error = np.ones(squares.shape), np.zeros(squares.shape)
        if "observed" in sums:
            observed_share = sums["observed"] / sums["reach"]
            observed_error = np.sqrt(squares * self.typical["loss"]) / sums["reach"]
        return Counts(
            rows=rows,
            clipped=clipped,
            units=units,
            effective_units=effective_units,
            usual_variance=self.usual_noise * information / weight**2,
            arm_rows=sums["rows"],
            known=sums["known"],
            known_units=known_units,
            events=sums["events"],
            observed_share=observed_share,
            observed_error=observed_error,
            variances=noise / weight**2,
            jumps=np.nan_to_num(jumps * sums["cubes"] / squares / weight, posinf=0, neginf=0),
        )


def _count(flags: Bools | Floats) -> Floats:
    """Count along the last axis, one row at a time, which NumPy does several times faster."""
    counts = [np.count_nonzero(row) for row in flags.reshape(-1, flags.shape[-1])]
    return np.reshape(counts, flags.shape[:-1]).astype(float)


def effective_units(evidence: Evidence, sample: Sample, members: Floats) -> Floats:
    """Return the number of equal units that would estimate a variance as well as these rows.

    That is (sum v)² / sum(v²), over the units' variances v. `members` has shape (sets, rows).
    """
    information = members * sample.weights * sample.ip_weights * ~evidence.outcome.unknown
    return _as_equal_units(sample.unit_variances(information))


def _as_equal_units(variances: Floats) -> Floats:
    """Return Satterthwaite's count of the units whose variances lie along the last axis."""
    return variances.sum(axis=-1) ** 2 / (variances**2).sum(axis=-1)

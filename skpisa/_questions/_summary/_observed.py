"""What was observed in each arm, with no model behind it."""

from __future__ import annotations

import numpy as np

from ..._evidence._evidence import Evidence
from ..._inference._scales import Means, Scale
from ..._inputs._event_labels import COMPETING
from ..._types import Bools, Floats, Ints
from ...results._findings import Row, RowsByLabel
from ...results._measure import Measure
from ...results._report import ArmCurve, EventCurves

N_TIMES = 60  # a curve is read off at so many times, so that it shows nobody's own
MAX_MARKS = 5


def arm_members(evidence: Evidence, members: Bools, best: Ints) -> dict[str, Bools]:
    """Return the members who got their best treated arm, and those who got control."""
    arm = evidence.arm_sample.arm
    return {"treated": members & (arm == best + 1), "control": members & (arm == 0)}


def study_rows(evidence: Evidence, measure: Measure) -> RowsByLabel:
    """Give each arm's counts and unadjusted mean. A dose has one row."""
    sample, outcome = evidence.sample, evidence.outcome
    flags = {"missing": np.isnan(outcome.values), "events": outcome.events}
    if outcome.is_timed:
        flags |= {"competing": outcome.ended_by(COMPETING), "censored": outcome.unknown}
    rows: RowsByLabel = {}
    for arm, label in enumerate(measure.labels or ["everyone"]):
        own = (measure.is_dose | (sample.treatment == arm)) & (sample.weights > 0)
        counts = {
            name: int(np.sum(own & flag)) for name, flag in flags.items() if flag is not None
        }
        mean = outcome.unadjusted(sample.weights * own)[0]
        rows[label] = {"n": int(own.sum()), **counts, "mean": mean, **_clusters(evidence, own)}
    return rows


def observed_row(evidence: Evidence, members: Bools, best: Ints, scale: Scale) -> Row:
    """Return a group's counts in each arm, its unadjusted means, and their contrast."""
    outcome, arms = evidence.outcome, arm_members(evidence, members, best)
    row: Row = {}
    if (events := outcome.events) is not None:
        row |= {f"events_{arm}": int(np.sum(own & events)) for arm, own in arms.items()}
    row |= _clusters(evidence, members)
    if (is_missing := np.isnan(outcome.values)).any():
        row |= {f"observed_{arm}": int(np.sum(own & ~is_missing)) for arm, own in arms.items()}
    treated, control = (
        outcome.unadjusted(evidence.sample.weights * own)[0] for own in arms.values()
    )
    means = Means(*np.array([1, control, treated - control, 0, 0]))
    contrast = float(scale.report(scale.effect(means)))
    return row | {"seen_treated": treated, "seen_control": control, "seen_estimate": contrast}


def _clusters(evidence: Evidence, members: Bools) -> Row:
    clusters = evidence.design.groups
    return {} if clusters is None else {"n_clusters": len(np.unique(clusters[members]))}


def event_curves(evidence: Evidence, groups: dict[str, Bools]) -> EventCurves | None:
    """Return each group's cumulative incidence and numbers at risk, by arm."""
    sample, outcome = evidence.arm_sample, evidence.outcome
    if not outcome.is_timed or np.isnan(outcome.unadjusted(sample.weights)[0]):
        return None
    times, marks = np.linspace(0, outcome.horizon, N_TIMES + 1), _round_times(outcome.horizon)

    def curve_of(arm: int, rows: Bools) -> ArmCurve:
        curve = outcome.take(rows).curve(sample.weights[rows])
        risks = np.append(0, curve.risks.cumsum())[curve.times.searchsorted(times, "right")]
        return ArmCurve(arm, risks, np.sum(outcome.values[rows] >= marks[:, None], axis=1))

    groups = {name: own & (sample.weights > 0) for name, own in groups.items()}
    curves = {
        name: [
            curve_of(arm, own & (sample.arm == arm))
            for arm in np.unique(sample.arm[own]).tolist()
        ]
        for name, own in groups.items()
    }
    return EventCurves(
        times, marks, {name: int(own.sum()) for name, own in groups.items()}, curves
    )


def _round_times(horizon: float) -> Floats:
    """Return a few round times from 0 up to the horizon."""
    steps = np.array([1, 2, 2.5, 5, 10]) * 10 ** np.floor(np.log10(horizon / MAX_MARKS))
    step = steps[horizon / steps < MAX_MARKS][0]
    return step * np.arange(int(horizon / step + 1e-9) + 1)

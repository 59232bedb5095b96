"""All that a report or a curve shows, as data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from .._types import Floats, Ints
from .._warnings import Diagnostic
from ._budget import FurtherGain
from ._conclusions import Replication
from ._criteria import Trait
from ._factor_table import LevelTable
from ._findings import Findings, Row
from ._follow_up import TrialSizes
from ._interval import IntervalInContext
from ._modifiers import Ranking


@dataclass(frozen=True)
class ThresholdCurve:
    """An effect, or a gain, along the threshold. `SubgroupCurveDisplay` explains each field."""

    main: IntervalInContext
    n_samples: int
    overall_effect: float | None = None
    overlays: Sequence[IntervalInContext] = ()
    side: str = "above"
    simultaneous: bool = False
    kind: str = "effect"
    steps: bool = False
    arm_effects: Mapping[str, float] | None = None


@dataclass(frozen=True)
class BaselineLine:
    """One trait in each arm. A share has no standard deviations."""

    trait: Trait
    n_known: Ints
    means: Floats
    deviations: Floats | None
    is_date: bool


@dataclass(frozen=True)
class Baseline:
    """The people of each arm before treatment."""

    sizes: Ints
    lines: list[BaselineLine]
    has_more: bool  # further traits were left out for lack of room


@dataclass(frozen=True)
class ArmCurve:
    """The cumulative incidence of the event in one arm of one group."""

    arm: int
    risks: Floats  # at `EventCurves.times`
    at_risk: Ints  # at `EventCurves.marks`


@dataclass(frozen=True)
class EventCurves:
    """The unadjusted course of a time to an event, by group and by arm."""

    times: Floats
    marks: Floats
    sizes: dict[str, int]
    groups: dict[str, list[ArmCurve]]


@dataclass(frozen=True)
class OtherEffect:
    """Another outcome's effect in people whom the decision treats, or might."""

    outcome: str  # its name in `ReportFindings.others`
    group: str
    arm: int | None  # None where each person gets their best of several arms
    effect: Row
    sign: int  # as in a `Claim`
    number_to_harm: Row | None
    is_possible_harm: bool  # it is a harm, or a change of which nobody said if it is good


@dataclass(frozen=True)
class ReportFindings:
    """The summary's findings, and the further parts of a report."""

    main: Findings
    baseline: Baseline | None
    searched: list[str]  # the covariates that the effect model saw
    covariates: list[str]  # those that were adjusted for
    factors: LevelTable | None
    modifiers: Ranking | None
    others: dict[str, Findings]
    confirmation: Findings | None
    next_trial: TrialSizes | None
    event_curves: EventCurves | None
    effect_curve: ThresholdCurve | None
    settings: dict[str, str]
    versions: dict[str, str]
    other_effects: list[OtherEffect] = field(default_factory=list)  # for the first page
    replication: Replication | None = None  # what the confirmation says of the decision
    # For a budget, in place of `others` and `confirmation`.
    other_gains: dict[str, FurtherGain] = field(default_factory=dict)
    confirmed_gain: FurtherGain | None = None

    @property
    def diagnostics(self) -> dict[str, list[Diagnostic]]:
        """Those of each part of the analysis, without the repeats. The main part is ""."""
        parts = {name: findings.diagnostics for name, findings in self.others.items()}
        parts |= {name: gain.diagnostics for name, gain in self.other_gains.items()}
        if self.factors:
            parts["Named subgroups"] = self.factors.diagnostics
        if new_rows := self.confirmation or self.confirmed_gain:
            parts["Confirmation"] = new_rows.diagnostics
        main = self.main.diagnostics
        parts = {"": main} | {k: [d for d in own if d not in main] for k, own in parts.items()}
        if self.main.has_empty_side:  # the verdict has already said so
            return {
                name: [d for d in own if d.code != "too_small" or name == "Named subgroups"]
                for name, own in parts.items()
            }
        return parts

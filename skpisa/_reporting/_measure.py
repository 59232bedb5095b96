"""Name what an effect measures: its scale, its horizon, the arms and which way is better."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._evidence import Evidence
from .._inputs._arms import Arms
from .._inputs._event_labels import COMPETING, EVENT
from .._inputs._outcomes import Outcome
from ._formatting import format_value

NAMES = {
    "numeric": {"difference": "difference in means", "ratio": "ratio of means"},
    "binary": {
        "difference": "risk difference",
        "ratio": "risk ratio",
        "odds_ratio": "odds ratio",
    },
    "restricted_mean": {
        "difference": "difference in restricted mean survival up to {time}",
        "ratio": "ratio of restricted mean survival up to {time}",
    },
    "probability": {
        "difference": "difference in the chance of survival at {time}",
        "ratio": "ratio of the chances of survival at {time}",
        "odds_ratio": "odds ratio of survival at {time}",
        "hazard_ratio": "hazard ratio up to {time}",
    },
    "risk": {
        "difference": "difference in the risk of {event} by {time}",
        "ratio": "risk ratio of {event} by {time}",
        "odds_ratio": "odds ratio of {event} by {time}",
        "hazard_ratio": "hazard ratio up to {time}",
    },
    "time_lost": {
        "difference": "difference in mean time lost to {event} up to {time}",
        "ratio": "ratio of mean time lost to {event} up to {time}",
    },
}
POPULATIONS = {
    "all": "",
    "treated": " among the treated",
    "untreated": " among the untreated",
    "overlap": " in the overlap population",
}


def _event_of(outcome: Outcome) -> str:
    """Return the cause that is studied, unless the event is a plain flag."""
    readings = outcome.readings or {}
    label = next((label for label, reading in readings.items() if reading == EVENT), "")
    if label[:1].isdigit() or label[:1] == "-":
        return f"cause {label}" if COMPETING in readings.values() else ""
    return label


@dataclass(frozen=True)
class Measure:
    scale: str
    outcome: str
    horizon: float | None
    labels: tuple[Any, ...]  # control first
    direction: bool | None  # whether greater is better; None if nobody said
    unit: str = ""
    has_cost: bool = False
    has_competing_events: bool = False
    ranked_by: str = "predicted effect"
    population: str = "all"
    event: str = ""  # the cause that is studied
    has_new_rows: bool = False

    @classmethod
    def of(cls, evidence: Evidence, arms: Arms, scale: str) -> Measure:
        outcome, chooser = evidence.outcome, evidence.chosen_on or evidence.sample
        is_plain = chooser.sign > 0 and chooser.n_treated_arms == 1 and not chooser.costs.any()
        return cls(
            scale,
            outcome.kind,
            outcome.horizon if outcome.is_timed else None,
            arms.labels,
            evidence.direction,
            outcome.unit,
            bool(evidence.sample.costs.any()),
            outcome.is_timed and bool(outcome.ended_by(COMPETING).any()),
            "predicted effect" if is_plain else "predicted benefit",
            evidence.sample.population,
            _event_of(outcome),
            evidence.has_new_rows,
        )

    @property
    def name(self) -> str:
        name = self._contrast
        if self.scale == "hazard_ratio" and self.has_competing_events:
            name = f"subdistribution {name}"
        if self.event and self.event not in name:
            name += f" for {self.event}"
        cost = (" (ignoring cost)" if self.is_ratio else " (net of cost)") * self.has_cost
        return name + self.whom + cost

    @property
    def _contrast(self) -> str:
        name = NAMES[self.outcome][self.scale].format(
            time=self.time, event=self.event or "the event"
        )
        is_in_time = not self.is_ratio and self.outcome in ("restricted_mean", "time_lost")
        return name + f" (in {self.unit})" * bool(self.unit and is_in_time)

    @property
    def time(self) -> str:
        time = format_value(self.horizon or 0, 6)
        return f"{time} {self.unit}" if self.unit else f"time {time}"

    @property
    def whom(self) -> str:
        return POPULATIONS[self.population]

    @property
    def title(self) -> str:
        return self.name[0].upper() + self.name[1:]

    @property
    def has_several_arms(self) -> bool:
        return len(self.labels) > 2

    def arm_name(self, arm: int) -> str:
        if self.labels[1] is True:
            return ("control", "treatment")[arm]
        return f"arm {self.labels[arm]!r}"

    @property
    def arms(self) -> tuple[str, str]:
        """The control arm, then the treated one."""
        return self.arm_name(
            0
        ), "each person's best arm" if self.has_several_arms else self.arm_name(1)

    @property
    def is_ratio(self) -> bool:
        return self.scale != "difference"

    @property
    def no_effect(self) -> float:
        return float(self.is_ratio)

    @property
    def is_survival(self) -> bool:
        return self.horizon is not None

    @property
    def falls(self) -> bool:
        """Whether a higher outcome under treatment is reported as a lower value."""
        return (self.scale, self.outcome) == ("hazard_ratio", "probability")

    def lower_is_better(self, side: str = "above") -> bool:
        """Where nobody said, asking for the rows with low effects says so."""
        return side == "below" if self.direction is None else not self.direction

    def better(self, side: str = "above") -> str:
        is_lower = self.lower_is_better(side)
        words = f"a {'lower' if is_lower else 'higher'} outcome"
        if self.outcome in ("restricted_mean", "probability"):
            return f"{words} ({'sooner events' if is_lower else 'longer survival'})"
        return words

    @property
    def highest_mean(self) -> float:
        if self.outcome in ("restricted_mean", "time_lost"):
            return float(self.horizon or np.inf)
        return np.inf if self.outcome == "numeric" else 1.0

    def possible(self, effects: Any) -> Any:
        """Keep a difference within what the outcome allows. A naive one may not be."""
        most = np.inf if self.is_ratio or self.has_cost else self.highest_mean
        return np.where(np.isfinite(effects), np.clip(effects, -most, most), effects)

    def __str__(self) -> str:
        control, treated = self.arms
        return f"{self.title}, {treated} against {control}"

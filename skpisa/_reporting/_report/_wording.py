"""The names by which a report calls the outcome, the arms and the columns."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..._inputs._arms import Arms
from ..._inputs._outcomes import Outcome
from .._formatting import format_value
from .._measure import Measure

UNNAMED_COLUMN = re.compile(r"X\[:, (\d+)\]")
CONTRASTS = {
    "numeric": {
        "difference": "difference in mean {name}{unit}",
        "ratio": "ratio of mean {name}",
    },
    "binary": {
        "difference": "difference in the proportion with {name}",
        "ratio": "risk ratio for {name}",
        "odds_ratio": "odds ratio for {name}",
    },
    "restricted_mean": {
        "difference": "difference in mean time{unit} without {name} up to {time}",
        "ratio": "ratio of mean time without {name} up to {time}",
    },
    "probability": {
        "difference": "difference in the proportion without {name} at {time}",
        "ratio": "ratio of the proportions without {name} at {time}",
        "odds_ratio": "odds ratio of being without {name} at {time}",
        "hazard_ratio": "hazard ratio for {name} up to {time}",
    },
    "risk": {
        "difference": "difference in the risk of {name} by {time}",
        "ratio": "risk ratio for {name} by {time}",
        "odds_ratio": "odds ratio for {name} by {time}",
        "hazard_ratio": "hazard ratio for {name} up to {time}",
    },
    "time_lost": {
        "difference": "difference in mean time{unit} lost to {name} up to {time}",
        "ratio": "ratio of mean time lost to {name} up to {time}",
    },
}


@dataclass(frozen=True)
class ReaderMeasure(Measure):
    """A measure in the reader's own names. It is never stored."""

    subject: str = ""  # the outcome, or the event
    time_name: str = ""  # of the column of times, which stands in for their unit
    arm_names: tuple[str, ...] = ()

    @property
    def _contrast(self) -> str:
        unit = f" ({self.unit})" * bool(self.unit)
        template = CONTRASTS[self.outcome][self.scale]
        return template.format(name=self.subject, time=self.time, unit=unit)

    @property
    def effect_unit(self) -> str:
        return "" if self.is_ratio or self.is_proportion else self.unit

    @property
    def is_proportion(self) -> bool:
        return self.outcome in ("binary", "probability", "risk")

    @property
    def time(self) -> str:
        if self.unit or not self.time_name:
            return super().time
        return f"{self.time_name} = {format_value(self.horizon or 0, 6)}"

    def arm_name(self, arm: int) -> str:
        return self.arm_names[arm]

    def better(self, side: str = "above") -> str:
        """Speak of the figure that the reader sees."""
        return f"a {'lower' if self.lower_is_better(side) != self.falls else 'higher'} value"

    def favoured(self, side: str) -> tuple[str, str]:
        """Return the arm that a low figure favours, and that which a high one does."""
        control, treated = self.arms[0], "treatment" if self.has_several_arms else self.arms[1]
        return (
            (treated, control)
            if self.lower_is_better(side) != self.falls
            else (control, treated)
        )


@dataclass(frozen=True)
class Wording:
    title: str | None
    outcome: str | None
    unit: str | None
    labels: Mapping[Any, str]

    @classmethod
    def checked(cls, title: Any, outcome: Any, unit: Any, labels: Any) -> Wording:
        for name, text in {"title": title, "outcome": outcome, "unit": unit}.items():
            if text is not None and not isinstance(text, str):
                raise TypeError(
                    f"{name} must be text; got {text!r:.60}. Pass a string, or None."
                )
        if labels is not None and not isinstance(labels, Mapping):
            raise TypeError(
                f"labels must be a dict from a column or an arm to its name, such as "
                f'{{"age": "Age (years)"}}; got {labels!r:.60}.'
            )
        return cls(
            title, outcome, unit, {key: str(name) for key, name in (labels or {}).items()}
        )

    def column(self, name: str) -> str:
        unnamed = UNNAMED_COLUMN.fullmatch(name)
        return self.labels.get(name, f"Covariate {int(unnamed[1]) + 1}" if unnamed else name)

    def measure(self, measure: Measure, outcome: Outcome, arms: Arms) -> ReaderMeasure:
        subject = self.column(outcome.name) or "outcome"
        if outcome.kind == "binary" and not outcome.name:
            subject = "the outcome"
        if outcome.is_timed:
            flag = (
                f"the event ({self.column(outcome.event_name)})"
                if outcome.event_name
                else "the event"
            )
            subject = self.labels.get(outcome.event_name, flag)
            subject = self.column(measure.event) or subject
        names: dict[str, Any] = {
            "event": "",
            "unit": measure.unit or self.unit or "",
            "subject": self.outcome or subject,
            "time_name": self.column(outcome.name),
            "arm_names": tuple(self._arm(arms, a) for a in range(len(arms.labels))),
        }
        return ReaderMeasure(**vars(measure) | names)

    def _arm(self, arms: Arms, position: int) -> str:
        label, names = arms.labels[position], [*map(self.column, arms.names)]
        if label in self.labels:
            return self.labels[label]
        if isinstance(label, tuple):
            if len(names) != len(label):
                return " + ".join(map(str, label))
            return " and ".join(
                f"{name} = {part}" for name, part in zip(names, label, strict=True)
            )
        if isinstance(label, str):
            return label
        if isinstance(label, bool) or arms.labels == (0, 1):
            return ("control", "treatment")[position]
        return f"{names[0]} = {label}" if names else f"arm {label}"

"""Name what an effect measures: its scale, its horizon and the two arms."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .._evidence import Evidence
from .._inputs._vectors import Arms
from ._formatting import format_value

NAMES = {
    "numeric": {"difference": "difference in means", "ratio": "ratio of means"},
    "binary": {
        "difference": "risk difference",
        "ratio": "risk ratio",
        "odds_ratio": "odds ratio",
    },
    "restricted_mean": {
        "difference": "difference in restricted mean survival up to time {}",
        "ratio": "ratio of restricted mean survival up to time {}",
    },
    "probability": {
        "difference": "difference in the chance of survival at time {}",
        "ratio": "ratio of the chances of survival at time {}",
        "odds_ratio": "odds ratio of survival at time {}",
        "hazard_ratio": "hazard ratio up to time {}",
    },
}


@dataclass(frozen=True)
class Measure:
    scale: str
    outcome: str
    horizon: float | None
    treated: Any
    control: Any

    @classmethod
    def of(cls, evidence: Evidence, arms: Arms, scale: str) -> Measure:
        outcome = evidence.survival_target or (
            "binary" if evidence.is_probability else "numeric"
        )
        return cls(scale, outcome, evidence.horizon, arms.treated, arms.control)

    @property
    def name(self) -> str:
        horizon = "" if self.horizon is None else format_value(self.horizon, 6)
        return NAMES[self.outcome][self.scale].format(horizon)

    @property
    def title(self) -> str:
        return self.name[0].upper() + self.name[1:]

    @property
    def arms(self) -> tuple[str, str]:
        """The control arm, then the treated arm."""
        if self.treated is True:
            return "control", "treatment"
        return f"arm {self.control!r}", f"arm {self.treated!r}"

    @property
    def is_ratio(self) -> bool:
        return self.scale != "difference"

    @property
    def no_effect(self) -> float:
        return float(self.is_ratio)

    @property
    def is_survival(self) -> bool:
        return self.horizon is not None

    def __str__(self) -> str:
        control, treated = self.arms
        return f"{self.title}, {treated} against {control}"

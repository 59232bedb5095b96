"""What an effect measures: its scale, outcome, arms and population, and which way is better."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Measure:
    """The estimand, apart from the subgroup. `_rendering._names` puts it into words."""

    scale: str
    outcome: str  # "numeric", "binary", or for a time to an event the survival target
    horizon: float | None
    labels: tuple[Hashable, ...]  # of the arms, control first; none for a dose
    direction: bool | None  # whether greater is better; None if nobody said
    unit: str = ""  # of times that came as durations
    has_cost: bool = False
    has_competing_events: bool = False
    ranked_by: str = "predicted effect"
    population: str = "all"  # "dose" where people count by the variance of their dose
    event: str = ""  # the cause that is studied
    # The names that the data carried.
    outcome_name: str = ""
    event_name: str = ""
    treatment_names: tuple[str, ...] = ()
    margin: float | None = None  # what the effect must beat, in place of no effect
    rows_are_people: bool = True  # False with clusters, whose rows may be one person's visits
    has_weights: bool = False  # the user gave unequal sample weights

    @property
    def has_several_arms(self) -> bool:
        return len(self.labels) > 2

    @property
    def is_dose(self) -> bool:
        """Whether the effect is a slope: that of one more unit of a dose."""
        return self.population == "dose"

    @property
    def is_ratio(self) -> bool:
        return self.scale != "difference"

    @property
    def no_effect(self) -> float:
        return float(self.is_ratio)

    @property
    def null(self) -> float:
        """The effect that is tested: the margin, or else no effect."""
        return self.no_effect if self.margin is None else self.margin

    @property
    def is_survival(self) -> bool:
        return self.horizon is not None

    @property
    def is_chance(self) -> bool:
        """Whether an arm's mean is a probability."""
        return self.outcome in ("binary", "probability", "risk") and not self.is_dose

    @property
    def falls(self) -> bool:
        """Whether a higher outcome under treatment is reported as a lower value."""
        return (self.scale, self.outcome) == ("hazard_ratio", "probability")

    def lower_is_better(self, side: str = "above") -> bool:
        """Tell if a lower outcome is better. Where nobody said, `side="below"` says so."""
        return side == "below" if self.direction is None else not self.direction

    def lower_value_is_better(self, side: str = "above") -> bool:
        """Tell if a lower reported effect favours treatment."""
        return self.lower_is_better(side) != self.falls

    def tests_non_inferiority(self, side: str = "above") -> bool:
        """Tell if there is a margin, and it lies on the harmful side of no effect."""
        return self.margin is not None and (
            (self.margin > self.no_effect) == self.lower_value_is_better(side)
        )

    def as_difference(self) -> Measure:
        """Return the same outcome's measure on the difference scale, with no margin."""
        return replace(self, scale="difference", margin=None)

    def arm_name(self, arm: int) -> str:
        """Return an arm's name for the analyst, by its position among the labels."""
        if self.labels[1] is True:
            return ("control", "treatment")[arm]
        return f"arm {self.labels[arm]!r}"

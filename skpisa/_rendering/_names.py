"""Name what an effect measures: its scale, its population, the arms and the columns.

`Names` speaks to the analyst, in the data's own labels. `ReaderNames` speaks to a report's
reader, in the names that were given for the report.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

from ..results._criteria import Criterion, Trait
from ..results._findings import Section
from ..results._measure import Measure
from ._formatting import capitalised, format_value, listed

CONTRASTS = {
    "numeric": {"difference": "difference in means", "ratio": "ratio of means"},
    "binary": {
        "difference": "risk difference",
        "ratio": "risk ratio",
        "odds_ratio": "odds ratio",
    },
    "restricted_mean": {
        "difference": "difference in restricted mean survival up to {time}{unit}",
        "ratio": "ratio of restricted mean survival up to {time}",
    },
    "probability": {
        "difference": "difference in the chance of survival at {time}",
        "ratio": "ratio of the chances of survival at {time}",
        "odds_ratio": "odds ratio of survival at {time}",
        "hazard_ratio": "hazard ratio up to {time}",
    },
    "risk": {
        "difference": "difference in the risk of {name} by {time}",
        "ratio": "risk ratio of {name} by {time}",
        "odds_ratio": "odds ratio of {name} by {time}",
        "hazard_ratio": "hazard ratio up to {time}",
    },
    "time_lost": {
        "difference": "difference in mean time lost to {name} up to {time}{unit}",
        "ratio": "ratio of mean time lost to {name} up to {time}",
    },
}
READER_CONTRASTS = {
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
CHANCES = {
    "binary": "the proportion with {name}",
    "probability": "the proportion without {name} at {time}",
    "risk": "the risk of {name} by {time}",
}
MEANS = CHANCES | {
    "restricted_mean": "the mean time{unit} without {name} up to {time}",
    "time_lost": "the mean time{unit} lost to {name} up to {time}",
}
# Each population as the end of a measure's name, and as people.
AMONG = {
    "all": "",
    "treated": " among the treated",
    "untreated": " among the untreated",
    "overlap": " in the overlap population",
    "dose": " for one more unit of the dose",
}
PEOPLE = {
    "all": "the whole population",
    "treated": "people like those who were treated",
    "untreated": "people like those who were not treated",
    "overlap": "people who could well have had either arm",
}
SLOPES = {
    "numeric": "change in the mean outcome",
    "binary": "change in the chance of the outcome",
}
SAMPLE_WEIGHTING = (
    "Means and effects use sample weights, so they describe the population that those weights "
    "stand for. Counts, and percentages of counts, are unweighted."
)
DOSE_WEIGHTING = (
    "People count in proportion to the variance of their dose, given their covariates."
)
RELATIONS = {
    "=": "is",
    "!=": "is not",
    ">": "is over",
    "<=": "is at most",
    "in": "is",
    "not in": "is not",
}
UNNAMED_COLUMN = re.compile(r"X\[:, (\d+)\]")

Self = TypeVar("Self", bound="Names")


@dataclass(frozen=True)
class Names:
    """The words for a measure. `side` says which way is better where nobody did."""

    measure: Measure
    side: str = "above"

    def as_difference(self: Self) -> Self:
        """Return the names for the same outcome on the difference scale."""
        return replace(self, measure=self.measure.as_difference())

    @property
    def name(self) -> str:
        """The effect's name, with its population and what it makes of a cost."""
        measure, name = self.measure, self._contrast
        if measure.scale == "hazard_ratio" and measure.has_competing_events:
            name = f"subdistribution {name}"
        name += self.among
        if measure.has_cost:
            name += " (ignoring cost)" if measure.is_ratio else " (net of cost)"
        return name

    @property
    def _contrast(self) -> str:
        measure = self.measure
        if measure.is_dose:
            return SLOPES[measure.outcome]
        unit = f" (in {measure.unit})" if measure.unit else ""
        name = CONTRASTS[measure.outcome][measure.scale].format(
            name=self.subject, time=self.time, unit=unit
        )
        return (
            f"{name} for {measure.event}"
            if measure.event and measure.event not in name
            else name
        )

    @property
    def subject(self) -> str:
        """The outcome, or the event."""
        return self.measure.event or "the event"

    @property
    def chance(self) -> str:
        """What an arm's mean is, where it is a probability."""
        return CHANCES[self.measure.outcome].format(name=self.subject, time=self.time)

    @property
    def mean(self) -> str:
        """What an arm's mean is."""
        if self.measure.outcome == "numeric":
            return "the mean outcome"
        unit = f" ({self.unit})" if self.unit else ""
        return MEANS[self.measure.outcome].format(name=self.subject, time=self.time, unit=unit)

    @property
    def time(self) -> str:
        time = format_value(self.measure.horizon or 0, 6)
        return f"{time} {self.unit}" if self.unit else f"time {time}"

    @property
    def unit(self) -> str:
        return self.measure.unit

    @property
    def among(self) -> str:
        """The end of an effect's name: its population, or for a dose the unit."""
        return AMONG[self.measure.population]

    @property
    def is_for_some(self) -> bool:
        """Whether the effects describe only a part of the study's population."""
        return self.measure.population != "all" and not self.measure.is_dose

    @property
    def people(self) -> str:
        return PEOPLE[self.measure.population]

    @property
    def row(self) -> str:
        """What one row is called. In clusters, it may be one of a person's visits."""
        return "person" if self.measure.rows_are_people else "record"

    @property
    def rows(self) -> str:
        return "people" if self.measure.rows_are_people else "records"

    def counted(self, n_rows: float) -> str:
        """Return a number of rows, such as "1,200 people"."""
        return f"{int(n_rows):,} {self.row if n_rows == 1 else self.rows}"

    def study_size(self, section: Section) -> str:
        """Return the number of rows in the study, and of any clusters."""
        size = self.counted(section.effects["everyone"]["n"])
        n_clusters = section.arms.get("everyone", {}).get("n_clusters")
        return f"{size} in {n_clusters:,} clusters" if n_clusters else size

    @property
    def title(self) -> str:
        return capitalised(self.name)

    def arm(self, position: int) -> str:
        """Return an arm's name, by its position among the labels."""
        return self.measure.arm_name(position)

    @property
    def control(self) -> str:
        return "a lower dose" if self.measure.is_dose else self.arm(0)

    @property
    def treated(self) -> str:
        if self.measure.is_dose:
            return "a higher dose"
        return "each person's best arm" if self.measure.has_several_arms else self.arm(1)

    @property
    def treatment(self) -> str:
        """The treated arm, as the subject of a claim."""
        return self.any_treatment

    @property
    def any_treatment(self) -> str:
        """What people get, with no arm named."""
        return "one more unit" if self.measure.is_dose else "treatment"

    def treat(self, whom: str = "") -> str:
        """Return what a decision does to some people, such as "treat the rest"."""
        if self.measure.is_dose:
            return f"raise the dose for {whom}" if whom else "raise the dose"
        return f"treat {whom}".strip()

    def treating(self, whom: str = "") -> str:
        """Return the same as a noun, such as "treating the rest"."""
        return self.treat(whom).replace("treat", "treating", 1).replace("raise", "raising", 1)

    @property
    def better(self) -> str:
        is_lower = self.measure.lower_is_better(self.side)
        words = f"a {'lower' if is_lower else 'higher'} outcome"
        if self.measure.outcome in ("restricted_mean", "probability"):
            return f"{words} ({'sooner events' if is_lower else 'longer survival'})"
        return words

    def column(self, name: str) -> str:
        """Return a column's name."""
        return name

    def level(self, column: str, level: str) -> str:
        """Return the name of one of a column's levels."""
        return level

    def trait(self, trait: Trait) -> str:
        """Return the name of a quantity, of a level, or of being missing."""
        return str(trait)

    def criterion(self, criterion: Criterion) -> str:
        """Return a criterion, as a formula."""
        return str(criterion)

    def __str__(self) -> str:
        if self.measure.is_dose:
            return self.title
        return f"{self.title}, {self.treated} against {self.control}"


@dataclass(frozen=True)
class Wording:
    """The names that a report was given for its reader."""

    title: str | None = None
    outcome: str | None = None
    unit: str | None = None
    labels: Mapping[Hashable, str] = field(default_factory=dict)

    @classmethod
    def checked(
        cls,
        title: str | None,
        outcome: str | None,
        unit: str | None,
        labels: Mapping[Hashable, str] | None,
    ) -> Wording:
        """Return the wording, or refuse names that are not text."""
        for name, text in {"title": title, "outcome": outcome, "unit": unit}.items():
            if text is not None and not isinstance(text, str):
                raise TypeError(
                    f"{name} must be text; got {text!r:.60}. Pass a string, or None."
                )
        if labels is not None and not isinstance(labels, Mapping):
            raise TypeError(
                "labels must be a dict from a column, an arm or a level to its name, such as "
                f'{{"age": "Age (years)"}}; got {labels!r:.60}.'
            )
        return cls(
            title, outcome, unit, {key: str(name) for key, name in (labels or {}).items()}
        )


@dataclass(frozen=True)
class ReaderNames(Names):
    """The words for a measure in the reader's own names."""

    wording: Wording = field(default_factory=Wording)

    @property
    def _contrast(self) -> str:
        template = READER_CONTRASTS[self.measure.outcome][self.measure.scale]
        unit = f" ({self.unit})" if self.unit else ""
        return template.format(name=self.subject, time=self.time, unit=unit)

    @property
    def subject(self) -> str:
        measure = self.measure
        if self.wording.outcome:
            return self.wording.outcome
        if not measure.is_survival:
            return self.column(measure.outcome_name) or (
                "the outcome" if measure.is_chance else "outcome"
            )
        flag = f"the event ({measure.event_name})" if measure.event_name else "the event"
        return self.column(measure.event) or self._label(measure.event_name, flag)

    @property
    def mean(self) -> str:
        if self.measure.outcome != "numeric":
            return super().mean
        return f"the mean {self.subject}" + (f" ({self.unit})" if self.unit else "")

    @property
    def unit(self) -> str:
        return self.measure.unit or self.wording.unit or ""

    @property
    def time(self) -> str:
        if self.unit or not self.measure.outcome_name:
            return super().time
        return (
            f"{self.column(self.measure.outcome_name)} = "
            f"{format_value(self.measure.horizon or 0, 6)}"
        )

    @property
    def treatment(self) -> str:
        return "treatment" if self.measure.has_several_arms else self.treated

    @property
    def better(self) -> str:
        """Speak of the figure that the reader sees."""
        return (
            f"a {'lower' if self.measure.lower_value_is_better(self.side) else 'higher'} value"
        )

    @property
    def favoured(self) -> tuple[str, str]:
        """The arm that a low figure favours, and that which a high one does."""
        if self.measure.lower_value_is_better(self.side):
            return self.treatment, self.control
        return self.control, self.treatment

    def arm(self, position: int) -> str:
        labels, columns = self.measure.labels, self.measure.treatment_names
        label = labels[position]
        if label in self.wording.labels:
            return self.wording.labels[label]
        if isinstance(label, tuple):
            if len(columns) != len(label):
                return " + ".join(map(str, label))
            return " and ".join(
                self.trait(Trait(c, str(part))) for c, part in zip(columns, label, strict=True)
            )
        if columns and (columns[0], label) in self.wording.labels:
            return self.wording.labels[columns[0], label]
        if isinstance(label, str):
            return label
        if isinstance(label, bool) or labels == (0, 1):
            return ("control", "treatment")[position]
        return f"{self.column(columns[0])} = {label}" if columns else f"arm {label}"

    def check_arms(self) -> None:
        """Refuse labels that give two arms one name."""
        names = [*map(self.arm, range(len(self.measure.labels)))]
        if self.wording.labels and len(set(names)) < len(names):
            raise ValueError(
                f"labels names the arms {names}, which a reader could not tell apart. Give "
                "each arm its own name."
            )

    def _label(self, key: str, default: str) -> str:
        """Return the name that was given for a column or a level. An arm's is for it alone."""
        return default if key in self.measure.labels else self.wording.labels.get(key, default)

    def column(self, name: str) -> str:
        unnamed = UNNAMED_COLUMN.fullmatch(name)
        return self._label(name, f"Covariate {int(unnamed[1]) + 1}" if unnamed else name)

    def level(self, column: str, level: str) -> str:
        """Return a level's name. A key that is a number never names a level by itself."""
        for key, name in self.wording.labels.items():
            if isinstance(key, tuple) and len(key) == 2 and key[0] == column:
                written = {str(key[1])}
                if isinstance(key[1], (int, float)):
                    written |= {f"{key[1]:g}"}
                if level in written:
                    return name
        return self._label(level, level)

    def trait(self, trait: Trait) -> str:
        column = self.column(trait.column)
        if trait.is_missing:
            return f"{column}: not recorded"
        return (
            column
            if trait.level is None
            else f"{column}: {self.level(trait.column, trait.level)}"
        )

    def criterion(self, criterion: Criterion) -> str:
        """Return a criterion in plain words, such as "Age is over 50"."""
        column, relation, values = (
            self.column(criterion.column),
            criterion.relation,
            criterion.values,
        )
        if relation in ("missing", "known"):
            return f"{column} is {'recorded' if relation == 'known' else 'not recorded'}"
        if relation not in (">", "<=", "between", "not between"):
            values = tuple(self.level(criterion.column, value) for value in values)
        if criterion.means_known:
            return (
                f"{column} is {'recorded' if relation == 'in' else 'not recorded'} (as "
                f"{listed(values, 'or')})"
            )
        if relation == "between":
            text = f"{column} is over {values[0]} and at most {values[1]}"
        elif relation == "not between":
            text = f"{column} is at most {values[0]} or over {values[1]}"
        else:
            text = f"{column} {RELATIONS[relation]} {listed(values, 'or')}"
        return f"{text}, or is not recorded" if criterion.or_missing else text

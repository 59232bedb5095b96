"""The summary that users get back, and the order of its parts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._evidence import Evidence
from ..._inference._request import Request
from ..._inputs._vectors import Arms
from .._document import Block, Caution, Document, Heading
from .._formatting import data_frame, format_value
from .._interval import SEED_NOTE
from .._measure import Measure
from .._results import HeterogeneityTest
from . import _tables as parts
from ._profile import Profile
from ._verdict import (
    Rows,
    lower_is_better,
    on_benefit,
    on_heterogeneity,
    on_the_rest,
    standard_errors,
)

METHOD_NOTES = {
    "debiased": "corrected for choosing the subgroup on the same data",
    "perturbation": "from a random subset of the rows, which dilutes the selection bias",
    "naive": "not corrected for choosing the subgroup on the same data",
    "split": "for the subgroup of a model fitted on one half, judged on the other half",
}


@dataclass(frozen=True)
class Overlap:
    lowest: float
    highest: float
    known: bool
    n_clipped: int

    @classmethod
    def of(cls, evidence: Evidence, known: bool) -> Overlap:
        chances = evidence.sample.propensities
        assert chances is not None
        return cls(
            float(chances.min()), float(chances.max()), known, int(evidence.clipped.sum())
        )

    def __str__(self) -> str:
        source = "known" if self.known else "estimated"
        lowest, highest = f"{self.lowest:.1%}", f"{self.highest:.1%}"
        extent = (
            f"is {lowest} for everyone" if lowest == highest else f"is {lowest} to {highest}"
        )
        clipped = "" if self.known else f"; {self.n_clipped} values were clipped"
        return f"Overlap: the {source} chance of treatment {extent}{clipped}."


@dataclass(frozen=True)
class Section:
    """One threshold's results. Format 1 stored no field with a default."""

    threshold: float
    rows: Rows
    profile: Profile | None
    arms: Rows | None = None
    gains: Rows | None = None
    difference_errors: list[float] | None = None  # set the decimals of means and gains
    own_rule: str | None = None
    hangs_on_seed: bool = False


class Summary(Document):
    """The result of `summary`, which prints as text and shows as HTML in a notebook.

    Attributes
    ----------
    verdict : str
        The opening sentences; a list for an array of thresholds.
    effects : DataFrame
        Sizes, estimates, limits and p-values of the subgroup, the rest, their difference
        (their ratio on a ratio scale) and everyone.
    arms : DataFrame
        Each arm's mean outcome in those groups, with counts of events and of clusters.
    gains : DataFrame
        The change in the population's mean outcome from treating only the subgroup, against
        treating "nobody" and "everybody". It is always on the difference scale.
    heterogeneity : HeterogeneityTest or None
        None without refits.
    covariates : DataFrame or None
        Means (or shares) inside and outside the subgroup, by falling standardised
        difference. None without X.
    rule : str or None
        A short rule for the subgroup, if one agrees with it well beyond chance; a list for
        an array of thresholds.
    agreement : float or None
        The share of rows that the rule puts on the right side; likewise a list.
    warnings : list of str
        The reasons to doubt the intervals.
    """

    # For a summary stored without them.
    heterogeneity: HeterogeneityTest | None = None
    _outcome = "numeric"
    _horizon: float | None = None

    def __init__(
        self,
        request: Request,
        measure: Measure,
        overlap: Overlap,
        sections: list[Section],
        heterogeneity: HeterogeneityTest | None,
        warnings: list[str],
        described: bool,
    ) -> None:
        self._request, self._overlap = request, overlap
        self._arms = Arms(measure.control, measure.treated)
        self._outcome, self._horizon = measure.outcome, measure.horizon
        self._sections, self._described = sections, described
        self.heterogeneity, self.warnings = heterogeneity, warnings

    @property
    def verdict(self) -> Any:
        return self._by_threshold([self._verdict(section) for section in self._sections])

    @property
    def effects(self) -> Any:
        return self._frame([section.rows for section in self._sections])

    @property
    def arms(self) -> Any:
        return self._frame([section.arms or {} for section in self._sections])

    @property
    def gains(self) -> Any:
        return self._frame([section.gains or {} for section in self._sections])

    @property
    def covariates(self) -> Any:
        names = ("inside", "outside", "standardised_difference")
        return self._frame(
            [
                {c.name: {name: getattr(c, name) for name in names} for c in contrasts}
                for contrasts in (
                    s.profile.contrasts if s.profile else [] for s in self._sections
                )
            ]
        )

    @property
    def rule(self) -> Any:
        return self._by_threshold(
            [s.own_rule or (s.profile.rule if s.profile else None) for s in self._sections]
        )

    @property
    def agreement(self) -> Any:
        found = [
            s.profile.agreement if s.profile and s.profile.rule else None
            for s in self._sections
        ]
        return self._by_threshold(
            [
                1.0 if s.own_rule else share
                for s, share in zip(self._sections, found, strict=True)
            ]
        )

    def _by_threshold(self, values: list[Any]) -> Any:
        return values[0] if self._request.cuts.is_scalar else values

    def _frame(self, tables: list[Rows]) -> Any:
        rows = [
            (label, values | {"threshold": section.threshold})
            for section, table in zip(self._sections, tables, strict=True)
            for label, values in table.items()
        ]
        if not rows:
            return None
        columns = {name: [values[name] for _, values in rows] for name in rows[0][1]}
        return data_frame(columns, index=[label for label, _ in rows])

    @property
    def _measure(self) -> Measure:
        arms = self._arms
        return Measure(
            self._request.scale, self._outcome, self._horizon, arms.treated, arms.control
        )

    def _verdict(self, section: Section) -> str:
        found = section.rows, self._request, self._measure
        pvalue = self.heterogeneity.pvalue if self.heterogeneity else None
        on_learner = on_heterogeneity(pvalue, self._request.level)
        return f"{on_benefit(*found)} {on_the_rest(*found)} {on_learner}"

    def _blocks(self) -> Iterator[Block]:
        for section in self._sections:
            place = f"Threshold {format_value(section.threshold)}. " * (len(self._sections) > 1)
            yield place + self._verdict(section)
        yield from map(Caution, self.warnings) if self.warnings else ["No warnings."]
        for section in self._sections:
            yield from self._on_effects(section)
            yield from self._on_gains(section)
            yield from self._on_people(section)
        yield Heading("Checks")
        yield str(self._overlap)

    def _on_effects(self, section: Section) -> Iterator[Block]:
        request, measure = self._request, self._measure
        relation = "below" if request.side == "below" else "at least"
        yield Heading(
            f"Subgroup: predicted effect {relation} {format_value(section.threshold)}"
        )
        yield (
            f"{measure}. Intervals are {request.method}: {METHOD_NOTES[request.method]}."
            + " They hold for all these thresholds at once." * request.simultaneous
            + " Limits and p-values are one-sided." * (request.alternative != "two-sided")
        )
        yield parts.effects_table(section.rows, request.level, measure)
        if section.arms and not np.isnan(section.arms["everyone"]["mean_control"]):
            yield parts.arms_table(section.arms, self._difference_errors(section))
        yield from parts.on_selection(section.rows, request.method, measure)
        if section.hangs_on_seed:
            yield SEED_NOTE

    def _difference_errors(self, section: Section) -> list[float]:
        return section.difference_errors or standard_errors(section.rows)

    def _on_gains(self, section: Section) -> Iterator[Block]:
        if section.gains:
            is_lower = lower_is_better(self._request, self._measure)
            yield Heading("Whom to treat")
            yield (
                "The gain per person in the whole population, as a change in its mean outcome"
                + ", where a negative change is a gain" * is_lower
                + ". It allows for no cost of treating."
            )
            yield parts.gains_table(
                section.gains, self._request.level, self._difference_errors(section)
            )

    def _on_people(self, section: Section) -> Iterator[Block]:
        if self._described or section.own_rule:
            yield Heading("Who is in the subgroup")
            if self._request.method == "split":
                yield "This is the whole-data model's subgroup, not the half-sample model's."
        if section.own_rule:
            yield f"Exactly: {section.own_rule}"
        if self._described:
            yield from parts.on_people(section.profile, bool(section.own_rule))

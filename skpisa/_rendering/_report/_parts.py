"""The findings of a report in its reader's names, and the kinds of part that its pages hold."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

from ...results._findings import Findings
from ...results._measure import Measure
from ...results._report import ReportFindings
from .. import _factor_table, _shared_sections
from .._document import Block
from .._names import ReaderNames, Wording
from .._privacy import Blurring
from .._verdict import Verdict
from ._html_forest import Forest


class Lead(str):
    """The paragraph that a reader sees first."""


class Harm(str):
    """A paragraph about a harm, which stands next to the decision."""


class Bullets(list[str]):
    """Items to set as a list."""


Part = Block | Bullets | Forest


@dataclass(frozen=True)
class Report:
    """What a report shows, and the names in which to say it."""

    findings: ReportFindings
    wording: Wording

    @property
    def main(self) -> Findings:
        return self.findings.main

    @property
    def names(self) -> ReaderNames:
        return ReaderNames(self.main.measure, self.main.side, self.wording)

    @property
    def verdict(self) -> Verdict:
        """That of the first threshold, which the first page is about."""
        return Verdict(self.main, self.main.sections[0], self.names)

    @cached_property
    def blurring(self) -> Blurring:
        """How the counts of events are written, in every table alike."""
        partitions = [] if self.main.has_budgets else [*_shared_sections.partitions(self.main)]
        if self.findings.factors:
            partitions += _factor_table.partitions(self.findings.factors)
        return Blurring(partitions)

    def names_of(self, other: Findings, outcome: str) -> ReaderNames:
        """Return the names for further findings."""
        names = replace(self.names_for(other.measure, outcome), side=other.side)
        if other is self.findings.confirmation:
            return replace(names, wording=replace(names.wording, unit=self.wording.unit))
        return names

    def names_for(self, measure: Measure, outcome: str) -> ReaderNames:
        """Return the names for another outcome. Times at one horizon share their unit."""
        is_alike = measure.is_survival and measure.horizon == self.main.measure.horizon
        unit = self.wording.unit if is_alike else None
        return ReaderNames(measure, wording=replace(self.wording, outcome=outcome, unit=unit))

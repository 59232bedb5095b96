"""The findings of a report in its reader's names, and the kinds of part that its pages hold."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ...results._findings import Findings
from ...results._report import ReportFindings
from .._document import Block
from .._names import ReaderNames, Wording
from .._verdict import Verdict
from ._forest import Forest


class Lead(str):
    """The paragraph that a reader sees first."""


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

    def names_of(self, other: Findings, outcome: str) -> ReaderNames:
        """Return the names for further findings. Times at one horizon share their unit."""
        is_alike = (
            other.measure.is_survival and other.measure.horizon == self.main.measure.horizon
        )
        unit = self.wording.unit if is_alike or other is self.findings.confirmation else None
        return ReaderNames(
            other.measure, other.side, replace(self.wording, outcome=outcome, unit=unit)
        )

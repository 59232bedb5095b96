"""Collect the faults of several subgroups into one diagnostic for each reason."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from .._types import Bools, Floats
from .._warnings import Diagnostic

WIDER = "Choose a threshold that selects more rows"


@dataclass(frozen=True)
class Fault:
    """A reason to distrust the subgroups `where` it holds, or to withhold their intervals."""

    code: str
    where: Bools
    describe: Callable[[int], str]  # gives the message for one of them
    withholds: bool = False


class Review:
    """The diagnostics of some subgroups so far, and which of them can still be judged."""

    def __init__(self, size: int, name: Callable[[int], str], plural: str, remedy: str) -> None:
        self.name, self.plural, self.remedy = name, plural, remedy
        self.usable = np.ones(size, bool)
        self.diagnostics: list[Diagnostic] = []

    @classmethod
    def at_thresholds(cls, cuts: Floats) -> Review:
        """Start a review of the subgroups that these thresholds select."""
        return cls(len(cuts), lambda t: f"threshold {cuts[t]:.4g}", "thresholds", WIDER)

    def add(self, faults: Iterable[Fault | Diagnostic], among: Bools | bool = True) -> None:
        """Record what a check yields. A withheld subgroup gets no further diagnostic."""
        for fault in faults:
            if isinstance(fault, Diagnostic):  # it concerns them all
                self.diagnostics.append(fault)
            elif (affected := fault.where & among & self.usable).any():
                diagnostic = self._describe(fault, affected)
                if diagnostic not in self.diagnostics:
                    self.diagnostics.append(diagnostic)
                if fault.withholds:
                    self.usable &= ~affected

    def _describe(self, fault: Fault, affected: Bools) -> Diagnostic:
        first = int(affected.argmax())
        place, message = self.name(first), fault.describe(first)
        if affected.sum() > 1:
            place = f"{affected.sum()} of {len(affected)} {self.plural}, such as {place}"
        if fault.withholds:
            message = f"no interval, because {message}"
        return Diagnostic(fault.code, message, place)

"""Conditions on one column, as they are applied and as they are printed.

A rule holds where all of its conditions do. One object both selects the rows and writes the
condition's text, so that the printed rule is the one that was judged.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._inputs._column_kinds import Kind
from ..._inputs._tables import raw_column, shown_column
from ..._inputs._values import MISSING_LABEL, as_labels
from ..._types import Bools, Floats, Table
from ...results._criteria import SECONDS_PER_DAY, Criteria, Criterion, as_date

LARGEST = 1e300  # stands in for an infinite value


@dataclass(frozen=True)
class Condition:
    """A set of labels, or else `low < value <= high`, perhaps with the missing values."""

    position: int
    name: str
    kind: Kind
    labels: tuple[str, ...] | None = None
    other_labels: tuple[str, ...] = ()
    low: float = -np.inf
    high: float = np.inf
    with_missing: bool = False
    has_missing: bool = False
    is_flag: bool = False  # the column holds only 0 and 1
    reads_as_shown: bool = False  # and not as stored, which differs for float32 and time zones
    reads_plain_cells: bool = False  # if not, its labels are written as the raw cells were

    def holds(self, X: Table) -> Bools:
        """Tell which rows of X meet the condition."""
        values = raw_column(X, self.position)
        if self.reads_as_shown:
            values = shown_column(X, self.position, is_raw=not self.reads_plain_cells)
        if self.labels is None:
            return self.holds_for(self.kind.numbers(values, self.name).clip(-LARGEST, LARGEST))
        labels, codes = as_labels(values)
        return np.array([label in self.labels for label in labels])[codes]

    @property
    def is_empty(self) -> bool:
        """Whether it says nothing: all numbers meet it, and so do missing values."""
        return (
            self.labels is None
            and self.with_missing
            and (self.low, self.high) == (-np.inf, np.inf)
        )

    def holds_for(self, numbers: Floats) -> Bools:
        """Tell which numbers meet the condition."""
        inside = (self.low < numbers) & (numbers <= self.high)
        if self.is_flag and np.isfinite(self.low) != np.isfinite(self.high):
            inside = numbers == np.isfinite(self.low)
        return inside | np.isnan(numbers) if self.with_missing else inside

    def criterion(self, negated: bool = False) -> Criterion:
        """Return the condition, or its opposite, in the form in which it is printed."""
        if self.labels is not None:
            return self._of_labels(self.labels, negated)
        takes_missing = self.with_missing != negated
        if np.isinf(self.low) and np.isinf(self.high):  # all numbers, or none
            return Criterion(self.name, "missing" if takes_missing else "known")
        return replace(self._of_numbers(negated), or_missing=self.has_missing and takes_missing)

    def _of_numbers(self, negated: bool) -> Criterion:
        has_low = bool(np.isfinite(self.low))
        if order := self.kind.order:
            held = self.holds_for(np.arange(len(order), dtype=float))
            return self._of_labels(tuple(np.array(order, object)[held]), negated)
        if has_low and np.isfinite(self.high):
            ends = self._text(self.low), self._text(self.high)
            return Criterion(self.name, "not between" if negated else "between", ends)
        if self.is_flag and negated and self.other_labels:
            return Criterion(self.name, "=", (f"{not has_low:d}",))
        if self.is_flag:
            return Criterion(self.name, "!=" if negated else "=", (f"{has_low:d}",))
        cut = self._text(self.low if has_low else self.high)
        return Criterion(self.name, ">" if has_low != negated else "<=", (cut,))

    def _of_labels(self, labels: tuple[str, ...], negated: bool) -> Criterion:
        is_all_known = self.other_labels == (MISSING_LABEL,)
        if negated and len(self.other_labels) == 1 and not (self.kind.order or is_all_known):
            labels, negated = self.other_labels, False
        if labels == (MISSING_LABEL,):
            return Criterion(self.name, "known" if negated else "missing")
        if len(labels) == 1:
            return Criterion(self.name, "!=" if negated else "=", labels)
        return Criterion(
            self.name, "not in" if negated else "in", labels, means_known=is_all_known
        )

    def _text(self, cut: float) -> str:
        if self.kind.is_date:
            return as_date(cut, with_time=True)
        short = f"{cut:.15g}"
        text = short if float(short) == cut else repr(cut)
        return f"{text} days" if self.kind.is_duration else text


def criteria_of(conditions: Sequence[Condition], negated: bool = False) -> Criteria:
    """Return the conditions as they are printed, with two bounds on one column as one range."""
    merged: dict[int, Condition] = {}
    for condition in conditions:
        first = merged.setdefault(condition.position, condition)
        merged[condition.position] = replace(
            first,
            low=max(first.low, condition.low),
            high=min(first.high, condition.high),
            with_missing=first.with_missing and condition.with_missing,
        )
    return Criteria(
        tuple(condition.criterion(negated) for condition in merged.values()), negated
    )


def meets(conditions: Sequence[Condition], X: Table) -> Bools:
    """Tell which rows of X meet all the conditions."""
    return np.all([np.ones(X.shape[0], bool), *(c.holds(X) for c in conditions)], axis=0)


def roundings(values: Floats, is_date: bool) -> Iterator[Floats]:
    """Yield the values rounded up, ever more finely, as they would be printed."""
    if is_date:
        moments = np.ceil(values * SECONDS_PER_DAY).astype("datetime64[s]")
        for unit in "YMDs":
            rounded = moments.astype(f"datetime64[{unit}]")
            rounded += (rounded < moments).astype(f"timedelta64[{unit}]")
            yield rounded.astype("datetime64[s]").astype(float) / SECONDS_PER_DAY
        return
    coarsest = int(np.log10(max(abs(values).max(), 1e-280))) + 2
    for power in range(coarsest, coarsest - 16, -1):
        for digit in (10, 5):
            steps = np.ceil(values / (digit * 10.0**power) - 1e-9) * digit + 0.0
            # Dividing by a whole number gives the float that the printed decimal reads as.
            yield steps * 10.0**power if power >= 0 else steps / 10.0**-power

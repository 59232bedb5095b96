"""Conditions on one column, as they are applied and as they are printed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._inputs._column_kinds import Kind
from ..._inputs._tables import column, shown_column
from ..._inputs._values import MISSING_LABEL, as_labels
from ..._types import Bools, Floats, Table

LARGEST = 1e300  # stands in for an infinite value
SECONDS_PER_DAY = 86_400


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

    def holds(self, X: Table) -> Bools:
        values = (shown_column if self.reads_as_shown else column)(X, self.position)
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
        inside = (self.low < numbers) & (numbers <= self.high)
        if self.is_flag and np.isfinite(self.low) != np.isfinite(self.high):
            inside = numbers == np.isfinite(self.low)
        return inside | np.isnan(numbers) if self.with_missing else inside

    def words(self, negated: bool = False) -> str:
        if self.labels is not None:
            return self._label_words(self.labels, negated)
        missing = f"{self.name} is missing"
        if np.isinf(self.low) and np.isinf(self.high):  # all numbers, or none
            return missing if self.with_missing != negated else f"{self.name} is known"
        if order := self.kind.order:
            held = self.holds_for(np.arange(len(order), dtype=float))
            words = self._label_words(tuple(np.array(order, object)[held]), negated)
        elif np.isfinite(self.low) and np.isfinite(self.high):
            words = f"{self._text(self.low)} < {self.name} <= {self._text(self.high)}"
            words = f"not {words}" if negated else words
        elif self.is_flag:
            is_one = np.isfinite(self.low)
            words = f"{self.name} {'!=' if negated else '='} {is_one:d}"
            words = f"{self.name} = {not is_one:d}" if negated and self.other_labels else words
        else:
            is_above = np.isfinite(self.low) != negated
            cut = self._text(self.low if np.isfinite(self.low) else self.high)
            words = f"{self.name} {'>' if is_above else '<='} {cut}"
        return (
            f"({words} or missing)"
            if self.has_missing and self.with_missing != negated
            else words
        )

    def _label_words(self, labels: tuple[str, ...], negated: bool) -> str:
        if negated and len(self.other_labels) == 1 and not self.kind.order:
            labels, negated = self.other_labels, False
        if labels == (MISSING_LABEL,):
            return f"{self.name} is {'known' if negated else 'missing'}"
        if len(labels) == 1:
            return f"{self.name} {'!=' if negated else '='} {labels[0]}"
        return f"{self.name} {'not in' if negated else 'in'} {{{', '.join(labels)}}}"

    def _text(self, cut: float) -> str:
        if self.kind.is_date:
            return as_date(cut, with_time=True)
        short = f"{cut:.15g}"
        return (short if float(short) == cut else repr(cut)) + " days" * self.kind.is_duration


def as_date(days: float, with_time: bool = False) -> str:
    if not np.isfinite(days):
        return "nan"
    moment = np.datetime64(round(days * SECONDS_PER_DAY), "s")
    return str(moment if with_time and days % 1 else moment.astype("datetime64[D]"))


def rule_in_words(conditions: Sequence[Condition], negated: bool = False) -> str:
    return (" or " if negated else " and ").join(conditions_in_words(conditions, negated))


def conditions_in_words(conditions: Sequence[Condition], negated: bool = False) -> list[str]:
    """Write out the conditions, with two bounds on one column as one range."""
    merged: dict[int, Condition] = {}
    for condition in conditions:
        first = merged.setdefault(condition.position, condition)
        merged[condition.position] = replace(
            first,
            low=max(first.low, condition.low),
            high=min(first.high, condition.high),
            with_missing=first.with_missing and condition.with_missing,
        )
    return [condition.words(negated) for condition in merged.values()]


def meets(conditions: Sequence[Condition], X: Table) -> Bools:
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

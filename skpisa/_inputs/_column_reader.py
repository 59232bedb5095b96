"""Read a column of new rows as `fit` read it, and notice a feed that has broken.

A cell's reading depends on that cell alone. Only the warnings look at the whole batch.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc

from .._types import Bools, Floats, Ints
from .._warnings import Diagnostic
from ._cells import plain
from ._column_kinds import Kind, find_kind
from ._labels import IDENTIFIER_SHARE, Labels, text_of
from ._values import MISSING_LABEL, is_missing

ROWS_CHECKED = 1000  # bounds what the checks add to a prediction
# A column has broken if so much of what was usual at fit has become unusual: for missing or far
# values, and for labels. A part of the population may well have more of the first two.
MOST_ROWS, MANY_ROWS = 2 / 3, 1 / 4
# A sound feed, in which ODD_ROW of the rows are unusual, may draw a warning in FALSE_ALARM of
# its batches. So no batch of under 4 rows draws one.
ODD_ROW, FALSE_ALARM = 0.05, 1e-4
LEAST_BATCH = 4
FAR = 0.1  # beyond the range at fit, as a share of it
# Where the share at fit is unknown, only a long batch with next to no values draws a warning.
UNKNOWN_MISSING_SHARE = 0.97
ROWS_FOR_VARIETY = 200


class Reading(NamedTuple):
    """One column of new rows. A column may be read as numbers, as labels, or as both."""

    raw: NDArray[Any]
    numbers: Floats | None
    codes: Ints | None  # positions among the reader's labels, and -1 for any other


@dataclass(frozen=True)
class ColumnReader:
    """A column's kind, format, common labels and rounded range at `fit`.

    The defaults describe a column of which only the name is known.
    """

    name: str
    kind: Kind = field(default_factory=lambda: Kind(is_quantity=False, is_label=False))
    labels: Labels = field(default_factory=Labels)
    low: float = -np.inf
    high: float = np.inf
    missing_share: float = UNKNOWN_MISSING_SHARE
    rare_share: float = 0.0  # of the rows whose label is not among `labels`
    had_odd_values: bool = False  # `fit` has dealt with them, so they draw no further warning
    is_varied: bool = False  # its values tell most rows apart
    is_flag: bool = False  # its numbers are 0 and 1, so any other is as odd as a new label
    least_size: float = 0.0  # hardly any number but 0 was nearer to 0

    @classmethod
    def learn(
        cls, name: str, raw: NDArray[Any], is_categorical: bool, clusters: Ints | None
    ) -> ColumnReader:
        """Return the reader of a column, from the rows of `fit` that have any weight."""
        values = plain(raw)
        kind = find_kind(values, is_categorical)
        # A doubt quotes one of the cells.
        reader = cls(name, replace(kind, doubt=None) if kind.doubt else kind)
        if kind.is_label:
            labels = Labels.learn(raw, clusters)
            rare_share = np.mean(labels.positions(raw) < 0) if labels.cells else 1.0
            reader = replace(reader, labels=labels, rare_share=float(rare_share))
        if not kind.is_quantity:
            is_varied = reader.rare_share > IDENTIFIER_SHARE
            return replace(reader, missing_share=is_missing(values).mean(), is_varied=is_varied)
        numbers, odd_value = kind.read(values)
        first, known = numbers[:ROWS_FOR_VARIETY], numbers[~np.isnan(numbers)]
        first_values = set(first[~np.isnan(first)].tolist())
        return replace(
            reader,
            **_rounded_range(known[np.isfinite(known)]),
            missing_share=1 - len(known) / len(numbers),
            had_odd_values=bool(odd_value),
            is_flag=first_values <= {0, 1} and bool(np.all((known == 0) | (known == 1))),
            is_varied=2 * len(first_values) > len(first),
        )

    def read(self, raw: NDArray[Any]) -> tuple[Reading, list[Diagnostic]]:
        """Return the column as numbers or labels, and any reasons to doubt it."""
        numbers, codes, diagnostics = None, None, []
        if self.kind.is_quantity:
            numbers, odd_value = self.kind.read(raw)
            if odd_value and not self.had_odd_values:
                diagnostics.append(self.kind.misread(self.name, odd_value))
        if self.kind.is_label:
            codes = self.labels.positions(raw)
        reading = Reading(raw, numbers, codes)
        if len(raw) >= LEAST_BATCH and not diagnostics:
            rows = slice(None, None, len(raw) // ROWS_CHECKED + 1)
            checked = Reading(raw[rows], _part(numbers, rows), _part(codes, rows))
            diagnostics = [
                Diagnostic("new_rows_differ", text) for text in self._faults(checked)
            ]
        return reading, diagnostics[:1]

    def _faults(self, reading: Reading) -> Iterator[str]:
        raw, numbers, codes = reading
        lacking = is_missing(plain(raw)) if numbers is None else np.isnan(numbers)
        if _are_too_many(lacking, self.missing_share, MOST_ROWS):
            yield (
                f"Column {self.name!r} is missing in {lacking.mean():.0%} of these rows, so "
                "their predictions are not to be trusted. Check where its values come from."
            )
        if numbers is not None:
            margin = FAR * (self.high - self.low)
            is_far = (numbers < self.low - margin) | (numbers > self.high + margin)
            # In a larger unit, such as fractions for percentages, they would lie within it.
            is_far |= (numbers != 0) & (abs(numbers) < self.least_size)
            if _are_too_many(is_far[~lacking], 0, MANY_ROWS if self.is_flag else MOST_ROWS):
                low, high = self.kind.shown(self.low), self.kind.shown(self.high)
                middle = self.kind.shown(float(np.median(numbers[is_far])))
                yield (
                    f"Column {self.name!r} ran from about {low} to {high} at fit, but "
                    f"{'many' if self.is_flag else 'most'} of these rows lie far from its "
                    f"values, round {middle}, so their predictions are not to be trusted. "
                    "Check its unit. If the model is the last step of a Pipeline, pass the "
                    "rows through the earlier steps first."
                )
        if codes is not None and _are_too_many(
            is_new := (codes < 0) & ~lacking, self.rare_share, MANY_ROWS
        ):
            new = [*dict.fromkeys(map(text_of, raw[is_new]))]
            known = [text for text in self.labels.texts if text != MISSING_LABEL]
            yield (
                f"In {is_new.mean():.0%} of the new rows, column {self.name!r} has a label "
                f"that fit did not see, or hardly saw, such as {new[:3]} for {known[:3]}. The "
                "model cannot use that column for them. Spell the labels as at fit; if they "
                "are truly new, fit again with effect_features that leave the column out."
            )


def _part(values: NDArray[Any] | None, rows: slice) -> NDArray[Any] | None:
    return None if values is None else values[rows]


def _are_too_many(is_odd: Bools, usual_share: float, least_excess: float) -> bool:
    """Tell if far more rows are odd than were at `fit`, and not by chance."""
    n_odd, n_rows = np.count_nonzero(is_odd), len(is_odd)
    if n_odd <= n_rows * (usual_share + least_excess * (1 - usual_share)):
        return False
    return bool(bdtrc(n_odd - 1, n_rows, max(usual_share, ODD_ROW)) < FALSE_ALARM)


def _rounded_range(numbers: Floats) -> dict[str, Any]:
    """Return the ends, rounded outward to two digits of the range, and the least size."""
    if not len(numbers) or (low := numbers.min()) == (high := numbers.max()):
        return {}
    step = 10 ** (np.floor(np.log10(high / 2 - low / 2)) - 1)
    sizes = abs(numbers[:: len(numbers) // ROWS_CHECKED + 1])
    sizes = np.sort(sizes[sizes > 0])
    small = sizes[int(ODD_ROW * len(sizes))] if len(sizes) else 0
    return {
        "least_size": float(f"{small / 5:.1g}"),
        "low": float(np.floor(low / step) * step),
        "high": float(np.ceil(high / step) * step),
    }

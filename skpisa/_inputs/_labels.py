"""The labels of a column that many people share, and the other ways to write each of them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._types import Bools, Ints
from ._cells import plain, plain_cell
from ._values import as_labels, distinct, is_missing_value, label_of, quantity

MIN_ROWS_PER_LABEL = 10  # a label of fewer could identify them
IDENTIFIER_SHARE = 0.5  # of the rows: where more have rare labels, a column may name people
COMMON_SHARE = 0.1  # of the rows: such a label identifies nobody, even in that kind of column
NUMERAL = re.compile(r"[-+]?\d{1,30}(\.\d*)?")
TRUTH_VALUES = {"true": 1, "false": 0}


def are_shared(codes: Ints, n_labels: int, clusters: Ints | None) -> Bools:
    """Tell which labels mark so many people that a shipped model may hold them.

    `codes` holds each row's label, or -1 for one that is known to be rare. A label of a single
    cluster may be one person's, and says nothing of other clusters. In a column whose labels
    are mostly rare, such as e-mail addresses, a label of many rows may be one frequent
    customer's.
    """
    counts = np.bincount(codes + 1, minlength=n_labels + 1)[1:]
    is_shared = counts >= MIN_ROWS_PER_LABEL
    if clusters is not None:
        one_cluster = np.zeros(n_labels + 1, clusters.dtype)
        one_cluster[codes] = clusters
        is_shared &= (
            np.bincount(codes + 1, clusters != one_cluster[codes], n_labels + 1)[1:] > 0
        )
    if counts[is_shared].sum() < (1 - IDENTIFIER_SHARE) * len(codes):
        is_shared &= counts >= COMMON_SHARE * len(codes)
    return is_shared


@dataclass(frozen=True)
class Labels:
    """Some labels of one column, as the cells that `fit` was given."""

    cells: tuple[Any, ...] = ()
    # Those that `fit` saw beside a like spelling, such as "a" beside "A".
    matched_exactly: tuple[str, ...] = ()

    @classmethod
    def learn(cls, raw: NDArray[Any], clusters: Ints | None) -> Labels:
        """Return a column's shared labels."""
        texts, codes = as_labels(plain(raw))
        cells, is_shared = (
            raw[np.unique(codes, return_index=True)[1]],
            are_shared(codes, len(texts), clusters),
        )
        if not is_shared.any():
            return cls()
        meanings = [_meanings(cell) for cell in cells]
        n_with: Counter[Hashable] = Counter(
            meaning for pair in meanings for meaning in pair if meaning is not None
        )
        exact = [
            texts[k]
            for k in np.flatnonzero(is_shared)
            if any(n_with[meaning] > 1 for meaning in meanings[k])
        ]
        return cls(tuple(cells[is_shared]), tuple(exact))

    @cached_property
    def texts(self) -> dict[str, int]:
        """The position of each label, by its text."""
        return {text_of(cell): k for k, cell in enumerate(self.cells)}

    @cached_property
    def _by_meaning(self) -> dict[Hashable, int]:
        exact = set(self.matched_exactly)
        return {
            meaning: k
            for text, k in self.texts.items()
            for meaning in _meanings(self.cells[k])
            if meaning is not None and text not in exact
        }

    def position(self, cell: Any) -> int:
        """Return the position of the label that a cell stands for, or -1.

        Capitals and padding do not count, and 3, 3.0, Decimal("3") and "03" are one label. But
        two texts are not compared as numbers, since codes such as "250.0" and "250.00" differ.
        """
        if (found := self.texts.get(text_of(cell))) is not None:
            return found
        words, number = _meanings(cell)
        if (found := self._by_meaning.get(words)) is not None:
            return found
        found = self._by_meaning.get(number, -1)
        return -1 if found < 0 or (words and _meanings(self.cells[found])[0]) else found

    def positions(self, raw: NDArray[Any]) -> Ints:
        """Return the position of each cell's label, or -1."""
        if len(raw) == 1:
            return np.array([self.position(raw[0])])
        levels, codes = distinct(raw)
        return np.array([*map(self.position, levels)], int)[codes]


def text_of(cell: Any) -> str:
    """Return a raw cell's label, as the built-in learners write it."""
    return label_of(None if is_missing_value(cell) else plain_cell(cell))


def _meanings(cell: Any) -> tuple[str | None, int | float | None]:
    """Return a cell's words, if it is text, and the number that it is or spells."""
    cell, words = plain_cell(cell), None
    if isinstance(cell, str):
        words = " ".join(cell.split()).casefold()
        if not (numeral := NUMERAL.fullmatch(words)):
            return words, TRUTH_VALUES.get(words)
        cell = float(words) if numeral[1] else int(words)
    if isinstance(cell, Integral):
        return words, int(cell)
    number = np.nan if is_missing_value(cell) else quantity(cell)
    if not abs(number) < 1e38:
        return words, None
    # A fraction is the same in single and in double precision.
    return words, int(number) if number.is_integer() else float(np.float32(number))

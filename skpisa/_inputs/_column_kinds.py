"""Decide whether a column holds quantities, labels or both, and read it accordingly."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._types import Floats
from .._warnings import Diagnostic, warn
from ._cells import plain
from ._text import DATE_FORMATS, FORMATS, MULTIPLES, NUMBER_FORMATS, means_missing, unit_of
from ._values import as_labels, as_numbers, distinct, is_date, is_duration, quantity

FEW_LABELS = 10  # so few are adjusted for one by one, whatever they mean
ROWS_PER_COMMON_LABEL = 20
TEXTS_SAMPLED = 300
IDENTIFIER = re.compile(r"[\w-]+")
LETTERED = re.compile(r"\d+([A-Za-z])")
PLAIN_DECIMAL = re.compile(r"\s*[-+]?\d*\.\d+\s*")  # as programs write numbers
PLAIN_NUMBERS = {float, int, bool, type(None)}
LOOKS_LIKE_A_QUANTITY = re.compile(r"\W*\d.*|.*\b(19|20)\d\d")


class OddValue(NamedTuple):
    """A value that may have been misread, and what became of it."""

    text: str
    fate: str
    is_text: bool = True


@dataclass(frozen=True)
class Kind:
    """How to read a column. Whole numbers written as text may be codes, so they are both."""

    is_quantity: bool
    is_label: bool
    is_date: bool = False
    text_format: str | None = None
    doubt: str | None = None
    is_duration: bool = False
    order: tuple[str, ...] = ()  # of labels that are read as their positions
    unit: str = ""  # that its text had, if there was just one

    def __str__(self) -> str:
        if not self.is_quantity:
            return "labels"
        if self.is_label:
            return f"labels, and also as {'dates' if self.is_date else 'numbers'}"
        name = "dates" if self.is_date else "days" if self.is_duration else "numbers"
        return f"{name} ({self.text_format})" if self.text_format else name

    def numbers(self, values: NDArray[Any], name: str = "") -> Floats:
        """Read a quantity. With a `name`, warn of doubtful text where `fit` saw no text."""
        if self.order:
            labels, codes = as_labels(values)
            position = {label: k for k, label in enumerate(self.order)}
            return np.array([position.get(label, np.nan) for label in labels], float)[codes]
        if values.dtype.kind not in "OUS":
            return as_numbers(values)
        numbers, odd_value = self.read(values)
        if name and self.text_format is None and odd_value and odd_value.is_text:
            warn([self.misread(name, odd_value)])
        return numbers

    def read(self, values: NDArray[Any]) -> tuple[Floats, OddValue | None]:
        """Read a quantity, each cell by itself, and return one that may be misread."""
        if values.dtype.kind not in "OUS" or set(map(type, values)) <= PLAIN_NUMBERS:
            numbers = np.array(values, float) if values.dtype == object else as_numbers(values)
            if (values.dtype.kind == "M") == self.is_date or np.isnan(numbers).all():
                return numbers, None
            return numbers, self._odd_type(values[~np.isnan(numbers)][0])
        levels, codes = distinct(plain(values))
        found = [*map(self.read_cell, levels)]
        numbers = np.array([number for number, _ in found], float)
        return numbers[codes], next((odd for _, odd in found if odd), None)

    def read_cell(self, cell: Any) -> tuple[float, OddValue | None]:
        """Read text in the format of `fit`. If that saw no text, try every format."""
        if cell is None or (isinstance(cell, str) and means_missing(cell)):
            return np.nan, None
        if not isinstance(cell, str):
            number = quantity(cell)
            if np.isnan(number):
                return number, OddValue(str(cell), "which count as missing")
            return number, None if is_date(cell) == self.is_date else self._odd_type(cell)
        if self.unit and unit_of(cell) not in ("", self.unit):
            number = FORMATS[self.text_format or "decimal point"](cell)
            return number, OddValue(cell, f"which were read as if in {self.unit!r}")
        names = [[self.text_format]] if self.text_format else [NUMBER_FORMATS, DATE_FORMATS]
        for formats in names[::-1] if self.is_date else names:
            readings = {name: FORMATS[name](cell) for name in formats}
            readings = {
                name: number for name, number in readings.items() if not np.isnan(number)
            }
            for name, number in readings.items():
                is_sure = len(set(readings.values())) == 1 or PLAIN_DECIMAL.fullmatch(cell)
                doubt = f"which can be read in several ways, and were read as {name}"
                return number, None if is_sure else OddValue(cell, doubt)
        return np.nan, OddValue(cell, "which count as missing")

    def _odd_type(self, cell: Any) -> OddValue:
        return OddValue(str(cell), "which were read as days since 1970", is_text=False)

    def misread(self, name: str, odd_value: OddValue) -> Diagnostic:
        """Return the warning for a value of column `name` that may be misread."""
        return Diagnostic(
            "unreadable_column",
            f"Column {name!r} held {self} at fit, but now has values such as "
            f"{odd_value.text!r}, {odd_value.fate}. Convert them.",
        )

    def shown(self, number: float) -> str:
        """Write one of the column's numbers for a message."""
        is_a_day = self.is_date and abs(number) < 1e6
        return str(np.datetime64(round(number), "D")) if is_a_day else f"{number:.4g}"


def find_kind(values: NDArray[Any], is_categorical: bool = False) -> Kind:
    if values.dtype.kind not in "OUS" and not is_categorical:
        return Kind(True, False, values.dtype.kind == "M", is_duration=values.dtype.kind == "m")
    levels, _ = distinct(values)
    texts = _texts(levels)
    text_format, rival = _choose_format(texts, levels)
    if texts and len(texts) == len(levels) and not _share_read(texts, text_format):
        numbers = np.full(len(levels), np.nan)  # spares reading a million identifiers
    else:
        numbers = _read(levels, text_format)
    n_read, unread = int(np.sum(~np.isnan(numbers))), _unread(levels, numbers)
    dated = any(map(is_date, levels[:100])) or (bool(texts) and text_format in DATE_FORMATS)
    has_text = any(isinstance(level, (str, bytes)) for level in levels)
    mixture = _mixed_encodings(levels, numbers, text_format) if n_read else None
    if n_read and not (unread or texts or is_categorical):
        text = text_format if has_text else None
        return Kind(True, False, dated, text, mixture, is_duration(levels[0]))

    are_common = len(levels) <= max(FEW_LABELS, len(values) / ROWS_PER_COMMON_LABEL)
    if len(levels) <= FEW_LABELS or n_read <= len(unread):
        return Kind(False, True, doubt=None if are_common else _unreadable(unread, n_read))
    if _are_lettered_codes(texts, are_common):
        return Kind(False, True)
    if is_categorical and 0 < len(texts) < n_read / 2 and not dated:
        return Kind(True, False, text_format=text_format)  # numbers, a few with value labels
    are_whole = not dated and bool(np.all(np.nan_to_num(numbers) % 1 == 0))
    if is_categorical and are_common and are_whole:
        return Kind(False, True)
    is_label = are_whole or is_categorical or len(unread) > 1 or bool(rival)
    units = [] if dated else _units(texts)
    kind = Kind(True, is_label, dated, text_format, unit=units[0] if len(units) == 1 else "")
    if mixture:
        return replace(kind, doubt=mixture)
    if are_common and len(units) > 1:
        return Kind(False, True)
    if are_common and (unread or rival):
        return replace(kind, is_label=True)
    if len(units) > 1:
        return replace(kind, doubt=f"mixes the units {units[:4]}, which are not converted")
    if rival:
        doubt = f"has dates such as {texts[0]!r}, read as {text_format}; they may be {rival}"
        return replace(kind, doubt=doubt)
    if unread:
        doubt = f"holds quantities, but also text such as {unread[0]!r}, read as missing"
        return replace(kind, doubt=doubt)
    return kind


def amount_kind(values: NDArray[Any]) -> Kind:
    """Return how to read a vector that must hold amounts, such as an outcome or a price.

    The rules are those for a column of X, but it holds numbers however few its values. The
    `doubt` is a reason to refuse it.
    """
    levels = distinct(values)[0] if values.dtype.kind in "OUS" else []
    if not (texts := _texts(levels)):
        return Kind(True, False)
    text_format = _choose_format(texts, levels)[0]
    text_format = text_format if text_format in NUMBER_FORMATS else "decimal point"
    doubt = _mixed_encodings(levels, _read(levels, text_format), text_format)
    if len(units := _units(texts)) > 1:
        doubt = f"mixes the units {units[:4]}"
    return Kind(True, False, text_format=text_format, doubt=doubt, unit="".join(units[:1]))


def _units(texts: list[str]) -> list[str]:
    return sorted({unit_of(text) for text in texts} - {""})


def _mixed_encodings(levels: list[Any], numbers: Floats, text_format: str) -> str | None:
    """Say how a column seems to write one quantity in two ways, as a spreadsheet leaves it."""
    is_read = ~np.isnan(numbers)
    is_text, is_dated = (
        np.fromiter(map(test, levels), bool, len(levels)) & is_read
        for test in (lambda level: isinstance(level, str), is_date)
    )
    is_plain = is_read & ~is_text & ~is_dated
    if is_plain.any() and (is_dated.any() or (is_text.any() and text_format in DATE_FORMATS)):
        return (
            f"mixes dates with numbers such as {levels[is_plain.argmax()]}, which may be a "
            "spreadsheet's serial numbers, and were read as days since 1970"
        )
    if min(is_dated.sum(), is_text.sum()) > FEW_LABELS and text_format in DATE_FORMATS:
        dates = np.floor(numbers.clip(-1e6, 1e6)[is_read]).astype("datetime64[D]")
        could_be_month = (dates - dates.astype("datetime64[M]")).astype(int) < 12
        if np.array_equal(could_be_month, is_dated[is_read]):
            return (
                "has date cells only where the day could be a month, and text elsewhere, so a "
                "spreadsheet may have swapped their days and months"
            )
    has_unit = np.zeros(len(levels), bool)
    if text_format in NUMBER_FORMATS:
        has_unit[is_text] = [bool(unit_of(levels[k])) for k in np.flatnonzero(is_text)]
    marked, bare = (
        abs(numbers[is_read & (numbers != 0) & own]) for own in (has_unit, ~has_unit)
    )
    if len(marked) and len(bare) and abs(np.log10(np.median(marked) / np.median(bare))) > 1:
        example = levels[has_unit.argmax()]
        kinds = "fractions" if "%" in example else "bare numbers of quite another size"
        return f"mixes values such as {example!r} with {kinds}"
    return None


def _are_lettered_codes(texts: list[str], are_common: bool) -> bool:
    """Read 3B as three billion only among many different amounts, and no 3A."""
    letters = {found[1] for found in map(LETTERED.fullmatch, _sample(texts)) if found}
    is_plain = all(text.isalnum() for text in _sample(texts))
    has_rivals = are_common or bool(letters - MULTIPLES.keys())
    return is_plain and has_rivals and bool(letters & MULTIPLES.keys())


def _as_text(level: Any) -> Any:
    return level.decode(errors="replace") if isinstance(level, bytes) else level


def _texts(levels: list[Any]) -> list[str]:
    texts = (str(text) for text in map(_as_text, levels) if isinstance(text, str))
    return [text for text in texts if not means_missing(text)]


def _read(levels: list[Any], text_format: str) -> Floats:
    parse = FORMATS[text_format]
    return np.array(
        [parse(v) if isinstance(v, str) else quantity(v) for v in map(_as_text, levels)], float
    )


def _unread(levels: list[Any], numbers: Floats) -> list[str]:
    failed = (levels[k] for k in np.flatnonzero(np.isnan(numbers)))
    return _texts([str(_as_text(level)) for level in failed if level is not None])


def _sample(texts: list[Any]) -> list[Any]:
    return texts[:: len(texts) // TEXTS_SAMPLED + 1]


def _share_read(texts: list[str], text_format: str) -> float:
    return float(np.mean(~np.isnan(_read(_sample(texts), text_format))))


def _choose_format(texts: list[str], levels: list[Any]) -> tuple[str, str | None]:
    """Return the format that reads most texts, and a rival that dates might be in."""
    if not texts:
        return "decimal point", None
    shares = {name: _share_read(texts, name) for name in FORMATS}
    best = [name for name, share in shares.items() if share == max(shares.values())]
    read = {name: _read(_sample(texts), name) for name in best}
    if len(best) == 1 or not shares[best[0]]:
        return best[0], None
    spans = {name: np.nanmax(values) - np.nanmin(values) for name, values in read.items()}
    if best[0] not in DATE_FORMATS:
        is_grouped = "decimal comma" in best and _has_points_between_thousands(texts, levels)
        return ("decimal comma" if is_grouped else best[0]), None
    chosen = min(best, key=lambda name: spans[name])
    rivals = [
        name
        for name in best
        if spans[name] < 3 * spans[chosen]
        and not np.array_equal(read[name], read[chosen], equal_nan=True)
    ]
    return chosen, rivals[0] if rivals else None


def _has_points_between_thousands(texts: list[str], levels: list[Any]) -> bool:
    """Tell if "1.234" is a thousand, as beside "950", or a fraction, as beside "3"."""
    with_point = abs(_read(_sample([text for text in texts if "." in text]), "decimal point"))
    others: list[Any] = [text for text in texts if "." not in text]
    others += [level for level in levels if isinstance(level, (int, float))]
    sizes = abs(_read(_sample(others), "decimal comma"))
    with_point, sizes = with_point[with_point > 0], sizes[sizes > 0]
    if not (len(with_point) and len(sizes)):
        return False
    return bool(np.median(sizes) > np.sqrt(1000) * np.median(with_point))  # halfway, in logs


def _unreadable(unread: list[str], n_read: int) -> str | None:
    """Tell quantities in an unknown notation from identifiers, which are harmless."""
    suspects = [
        text
        for text in _sample(unread)
        if LOOKS_LIKE_A_QUANTITY.fullmatch(text) and not IDENTIFIER.fullmatch(text)
    ]
    if 2 * len(suspects) <= len(_sample(unread)) and 4 * n_read < len(unread):
        return None
    if not unread:
        return None
    example = (suspects or unread)[0]
    return (
        f"seems to hold numbers or dates, but values such as {example!r} cannot be read as "
        "such, and most do not repeat"
    )

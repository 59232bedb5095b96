"""Read columns of numbers from a text table, as R or a spreadsheet saves it."""

from __future__ import annotations

import codecs
import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._inputs._text import NUMBER_FORMATS
from .._types import Floats

DELIMITERS = "\t;, "


def read_columns(file: Path, names: Sequence[str]) -> Floats:
    """Return the named columns, or raise a ValueError that says what is wrong."""
    lines = _decode(file.read_bytes()).splitlines()
    start, delimiter = _find_header(lines, names)
    header = _cells(lines[start], delimiter)
    rows = {k: _cells(line, delimiter) for k, line in enumerate(lines[start + 1 :], start + 2)}
    rows = {number: cells for number, cells in rows.items() if any(cells)}
    widths = {len(cells) for cells in rows.values()}
    if len(widths) != 1 or min(widths) < len(header):
        raise ValueError("its rows differ in length" if rows else "it has no rows")
    # Counted from the right, because R may write row names with no heading.
    at = [header.index(name) - len(header) for name in names]
    texts = [[cells[j] for j in at] for cells in rows.values()]
    tables = [
        np.array([[parse(text) for text in row] for row in texts])
        for parse in NUMBER_FORMATS.values()
    ]
    table = min(tables, key=lambda numbers: np.isnan(numbers).sum())
    for row, j in np.argwhere(np.isnan(table))[:1]:
        raise ValueError(f"line {list(rows)[row]} has {texts[row][j]!r} for {names[j]}")
    return table


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    if b"\0" in content[:2]:
        return content.decode("utf-16-be" if content[0] == 0 else "utf-16-le")
    return content.decode("utf-8-sig", errors="replace")  # names and numbers are ASCII


def _cells(line: str, delimiter: str) -> list[str]:
    line = " ".join(line.split()) if delimiter == " " else line
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip().lower() for cell in cells]


def _find_header(lines: list[str], names: Sequence[str]) -> tuple[int, str]:
    for start, line in enumerate(lines[:20]):
        for delimiter in DELIMITERS:
            if set(names) <= set(_cells(line, delimiter)):
                return start, delimiter
    raise ValueError(f"no line at its start names the columns {list(names)}")

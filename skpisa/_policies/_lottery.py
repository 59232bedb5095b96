"""Draw among the rows that tie at a budget's cut, so that a row keeps its draw."""

from __future__ import annotations

import re
from collections.abc import Iterable
from hashlib import blake2b
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._inputs._cells import plain
from .._inputs._row_identity import checksums_of
from .._inputs._values import as_numbers, distinct, label_of, quantity
from .._types import Floats, Ints

WHOLE_NUMBER = re.compile(r"(-?[1-9]\d*|0)(\.0*)?")


def draws_by_key(keys: NDArray[Any], seed: int) -> Floats:
    """Return a uniform draw for each identifier. 7, 7.0, "7" and "7.0" are the same one."""
    if keys.dtype.kind in "iu":
        checksums = keys.astype(np.uint64)
    else:
        levels, codes = distinct(keys)
        texts = [
            label_of(level.item() if isinstance(level, np.floating) else level)
            for level in levels
        ]
        numbers = [
            int(whole[1]) % 2**64 if (whole := WHOLE_NUMBER.fullmatch(text)) else _digest(text)
            for text in map(str.strip, texts)
        ]
        checksums = np.array(numbers, np.uint64)[codes]
    return _uniform(checksums, seed, np.uint64(0))


def draws_by_values(columns: Iterable[NDArray[Any]], n_rows: int, seed: int) -> Floats:
    """Return a uniform draw for each row, from its own values alone."""
    numbers = [*map(_as_numbers, columns)]
    gaps = checksums_of((np.isnan(own).astype(float) for own in numbers), n_rows)
    return draws_by_checksums(checksums_of(numbers, n_rows), seed, gaps)


def draws_by_checksums(checksums: Ints, seed: int, gaps: Ints | None = None) -> Floats:
    """Return a uniform draw for each row. Equal rows get different ones, by their order.

    A checksum does not tell a missing value from 0, so rows must also have equal `gaps`.
    """
    identities = checksums if gaps is None else checksums + gaps * np.uint64(1_000_033)
    order = np.argsort(identities, kind="stable")
    n_before = np.empty(len(order), np.uint64)
    n_before[order] = np.arange(len(order)) - identities[order].searchsorted(identities[order])
    return _uniform(checksums.astype(np.uint64), seed, n_before)


def _uniform(mixed: Ints, seed: int, n_before: Ints | np.uint64) -> Floats:
    # The rounds of a multiplicative hash. Stored policies rely on them, so they must not
    # change.
    for salt in (np.uint64(seed), n_before, np.uint64(0)):
        mixed = (mixed ^ (mixed >> np.uint64(32)) ^ salt) * np.uint64(0x9E3779B97F4A7C15)
    return (mixed >> np.uint64(11)) / 2.0**53


def _digest(text: str) -> int:
    """Return a hash of 64 bits, which unlike Python's own is the same in every process."""
    return int.from_bytes(blake2b(text.encode(errors="replace"), digest_size=8).digest(), "big")


def _as_numbers(raw: NDArray[Any]) -> Floats:
    """Return a number that stands for each cell: its own quantity, or else its text's hash."""
    values = plain(raw)
    if values.dtype.kind not in "OUS":
        return as_numbers(values)
    levels, codes = distinct(values)
    numbers = [*map(quantity, levels)]
    for k, level in enumerate(levels):
        if level is not None and np.isnan(numbers[k]):
            numbers[k] = _digest(str(level)) / 2.0**64
    return np.array(numbers)[codes]

"""Keep the outcomes of a few rows out of every table, and hide as little else as may be."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from ._names import Names

FEW_PEOPLE = 10  # no cell shows the outcomes of fewer rows, who could be recognised


class Cell(NamedTuple):
    """The events among some rows of one arm."""

    events: int
    size: int

    @property
    def is_small(self) -> bool:
        return 0 < self.size < FEW_PEOPLE


Partition = list[Cell]  # cells whose total is shown too


class Blurring:
    """How each count of events is written, so that it is the same in every table.

    A small cell shows only its size. Where that, or any other hidden count, would follow from a
    total, the next smallest cell gives a range that is just wide enough to keep it hidden. A
    cell is known by its two counts, so a group that stands in two tables is blurred in both.
    """

    def __init__(self, partitions: Iterable[Partition]) -> None:
        partitions = [*partitions]
        self._ranges = {
            cell: (0, cell.size) for cells in partitions for cell in cells if cell.is_small
        }
        while any([self._cover(cells) for cells in partitions]):  # a range may need another
            pass

    def _cover(self, cells: Partition) -> bool:
        """Keep the total from giving a hidden count away, and tell if that blurred more."""
        small = [cell for cell in cells if cell.is_small]
        large = sorted((c for c in cells if c.size >= FEW_PEOPLE), key=lambda cell: cell.size)
        blurred = [cell for cell in large if cell in self._ranges]
        secrets = [[cell] for cell in blurred]
        if small:  # enough small cells hide each other, and any blurred one too
            secrets = [small] if sum(cell.size for cell in small) < FEW_PEOPLE else []
        is_changed = False
        for secret in secrets:
            if others := [cell for cell in [*blurred, *large] if cell not in secret]:
                is_changed |= self._widen(others[0], secret)
        return is_changed

    def _widen(self, cover: Cell, secret: list[Cell]) -> bool:
        """Let a cell's range make up for any count that the secret cells might have."""
        together = cover.events + sum(cell.events for cell in secret)
        least, most = map(sum, zip(*(self._ranges[cell] for cell in secret), strict=True))
        low, high = before = self._ranges.get(cover, (cover.events, cover.events))
        wider = max(min(low, together - most), 0), min(max(high, together - least), cover.size)
        if wider != before:
            self._ranges[cover] = wider
        return wider != before

    def is_exact(self, cell: Cell) -> bool:
        """Tell if the cell's count is shown. If not, nothing else may reveal it."""
        return cell not in self._ranges

    def text(self, cell: Cell, names: Names) -> str:
        """Return "events/size", or as much of it as may be shown."""
        if cell.is_small:
            return names.counted(cell.size)
        if cell in self._ranges:
            return "{} to {} of {}".format(*self._ranges[cell], cell.size)
        return f"{cell.events}/{cell.size}"

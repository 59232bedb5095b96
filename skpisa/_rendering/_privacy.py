"""Keep the outcomes of a few rows out of every table, without hiding anyone else's."""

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
        """Blur one more cell if the total would give the hidden ones away, and tell if so."""
        hidden = [cell for cell in cells if cell in self._ranges]
        exact = [cell for cell in cells if cell.size and cell not in self._ranges]
        are_all_small = all(cell.is_small for cell in hidden)
        is_exposed = (
            sum(c.size for c in hidden) < FEW_PEOPLE if are_all_small else len(hidden) == 1
        )
        if not (hidden and exact and is_exposed):
            return False
        cover = min(exact, key=lambda cell: cell.size)
        together = cover.events + sum(cell.events for cell in hidden)
        least, most = map(sum, zip(*(self._ranges[cell] for cell in hidden), strict=True))
        self._ranges[cover] = max(together - most, 0), min(together - least, cover.size)
        return True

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

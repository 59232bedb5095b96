"""Keep the outcomes of a few people out of every table, without hiding anyone else's."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

FEW_PEOPLE = 10  # no cell shows the outcomes of fewer, who could be recognised


class Count(NamedTuple):
    """A cell of events among people. Unless it `is_exact`, nothing else may reveal it."""

    text: str
    is_exact: bool


def event_counts(events: Sequence[int], sizes: Sequence[int]) -> list[Count]:
    """Write "events/people" for groups whose total is shown too.

    A small group shows only its size. If the small groups together are still few, their events
    would follow from the total, so the next smallest group gives a range that is just wide
    enough for them to be anything.
    """
    small = [k for k, size in enumerate(sizes) if 0 < size < FEW_PEOPLE]
    large = [k for k, size in enumerate(sizes) if size >= FEW_PEOPLE]
    cells = [Count(f"{count}/{size}", True) for count, size in zip(events, sizes, strict=True)]
    for k in small:
        cells[k] = Count(f"{sizes[k]} {'person' if sizes[k] == 1 else 'people'}", False)
    n_hidden = sum(sizes[k] for k in small)
    if 0 < n_hidden < FEW_PEOPLE and large:
        k = min(large, key=lambda k: sizes[k])
        together = events[k] + sum(events[j] for j in small)
        least, most = max(together - n_hidden, 0), min(together, sizes[k])
        cells[k] = Count(f"{least} to {most} of {sizes[k]}", False)
    return cells

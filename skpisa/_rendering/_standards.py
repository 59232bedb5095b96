"""Word the standard that treatment must meet: any benefit, its cost, or a margin."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from ._formatting import format_value
from ._names import Names


class Standard(NamedTuple):
    """The phrases for a standard. Each pair is for meeting it, and for missing it."""

    in_group: tuple[str, str]  # between "Treatment is shown" and a group
    of_group: tuple[str, str]  # after a group; "{}" stands for the treatment
    in_doubt: str  # after "neither show nor rule out that" and a group
    none_overall: str

    def shown(self, sign: int) -> str:
        """Return the phrase before a group, where `sign` says which was shown."""
        return self.in_group[sign < 0]


ANY_BENEFIT = Standard(
    ("to help", "to harm"),
    ("benefits from {}", "is harmed by {}"),
    "benefits",
    "No overall effect is shown",
)
COST = Standard(
    ("to repay its cost in", "not to repay its cost in"),
    ("benefits from {}", "does not gain enough to repay the cost of {}"),
    ANY_BENEFIT.in_doubt,
    ANY_BENEFIT.none_overall,
)
WORTHWHILE = Standard(
    ("to beat the margin in", "to fall short of the margin in"),
    ("benefits from {} by more than the margin", "gains less than the margin from {}"),
    "gains more than the margin",
    "The overall effect is shown neither to beat the margin nor to fall short of it",
)
NON_INFERIOR = Standard(
    ("to be non-inferior in", "to be worse than the margin allows in"),
    (
        "does no worse with {} than the margin allows",
        "does worse with {} than the margin allows",
    ),
    "stays within the margin",
    "Overall, non-inferiority is neither shown nor ruled out",
)


def standard_of(names: Names, counts_cost: bool = True) -> Standard:
    """Return a measure's standard. `counts_cost` is False for a claim about a ratio."""
    measure = names.measure
    if measure.margin is not None:
        return NON_INFERIOR if measure.tests_non_inferiority(names.side) else WORTHWHILE
    return COST if measure.has_cost and counts_cost else ANY_BENEFIT


def on_margin(names: Names) -> Iterator[str]:
    """Yield what the margin is and which kind, if there is one."""
    measure = names.measure
    if measure.margin is None:
        return
    margin = format_value(measure.margin, 6)
    side = "below" if measure.lower_value_is_better(names.side) else "above"
    must = f"the {names.name} must lie {side} it"
    if measure.tests_non_inferiority(names.side):
        yield (
            f"The margin of {margin} is a limit of non-inferiority: {names.treatment} may be "
            f"somewhat worse than {names.control}, but {must}."
        )
    else:
        yield f"The margin of {margin} is the smallest worthwhile effect: {must}."

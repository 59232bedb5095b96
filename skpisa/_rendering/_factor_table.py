"""Set the table of effects in subgroups that were named in advance."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..results._factor_table import LevelTable, TableColumns
from ._document import Block, Caution, prints
from ._formatting import format_numbers, format_pvalue, format_ranges
from ._names import DOSE_WEIGHTING, Names
from ._privacy import Blurring, Cell, Partition

INDENT = "  "
ARMS = ("treated", "control")


class Line(NamedTuple):
    """A printed line: the name of a factor, one of its levels, or everyone."""

    label: str
    row: int | None  # in the levels followed by everyone; None for a factor's name
    interaction: float | None = None  # the factor's p-value


@prints(LevelTable)
def factor_table(table: LevelTable) -> Iterator[Block]:
    """Yield the caption, the warnings and the table."""
    names = Names(table.measure)
    each_arm = f"{names.title}, each arm against {names.control}"
    shrunk = "A shrunk estimate allows for picking the level that looks best."
    yield f"{each_arm if table.measure.has_several_arms else names}. {note(table)} {shrunk}"
    yield from map(Caution, table.warnings)
    yield cells(table, names)


def lines(table: LevelTable, names: Names) -> Iterator[Line]:
    """Give each treated arm its levels and everyone, and then what the model found."""
    levels, arms = table.levels, np.array(table.levels["arm"])
    for arm in [*range(1, len(table.everyone["n"]) + 1), 0]:
        of_arm = f", {names.arm(arm)}" if table.measure.has_several_arms and arm else ""
        previous = None
        for row in np.flatnonzero(arms == arm).tolist():
            if (factor := levels["factor"][row]) != previous:
                yield Line(
                    names.column(factor) + of_arm, None, levels["interaction_pvalue"][row]
                )
            yield Line(INDENT + names.level(factor, levels["level"][row]), row)
            previous = factor
        if arm:
            yield Line(f"Everyone{of_arm}", len(arms) + arm - 1)


def cells(
    table: LevelTable, names: Names, blurring: Blurring | None = None
) -> dict[str, list[str]]:
    """Return the printed columns, with one cell for each line.

    A report passes its `blurring`, which allows for its other tables too.
    """
    column, shown = table.column, [*lines(table, names)]
    if "events_treated" in table.levels:
        blurring = blurring or Blurring(partitions(table))
        columns = {
            arm.capitalize(): [
                blurring.text(cell, names)
                for cell in _cells_of(table.levels, arm) + _cells_of(table.everyone, arm)
            ]
            for arm in ARMS
        }
    elif table.measure.is_dose:
        columns = {names.rows.capitalize(): [*map(str, column("n"))]}
    else:
        columns = {arm.capitalize(): [*map(str, column(f"n_{arm}"))] for arm in ARMS}
    if "n_clusters" in table.levels:
        columns["Clusters"] = [*map(str, column("n_clusters"))]
    precision = column("standard_error"), table.measure.is_ratio
    columns["Estimate"] = format_numbers(column("estimate"), *precision)
    columns[f"{100 * table.confidence_level:g}% interval"] = format_ranges(
        column("low"), column("high"), *precision
    )
    if not np.isnan(column("shrunk")).all():
        columns["Shrunk"] = format_numbers(column("shrunk"), *precision)
    return {
        "": [line.label for line in shown],
        **{
            name: ["" if line.row is None else texts[line.row] for line in shown]
            for name, texts in columns.items()
        },
        "Interaction p": [
            "" if line.interaction is None else format_pvalue(line.interaction)
            for line in shown
        ],
    }


def _cells_of(columns: TableColumns, arm: str) -> list[Cell]:
    """Return each row's events among the outcomes that were seen in one arm."""
    sizes = columns.get(f"observed_{arm}", columns[f"n_{arm}"])
    return [Cell(int(k), int(n)) for k, n in zip(columns[f"events_{arm}"], sizes, strict=True)]


def partitions(table: LevelTable) -> Iterator[Partition]:
    """Yield the counts of events of each factor's levels, which add up to everyone's."""
    for arm in ARMS if "events_treated" in table.levels else ():
        yield from ([cell] for cell in _cells_of(table.everyone, arm))
        by_factor: dict[tuple[int, str], Partition] = {}
        keys = zip(table.levels["arm"], table.levels["factor"], strict=True)
        for key, cell in zip(keys, _cells_of(table.levels, arm), strict=True):
            by_factor.setdefault(key, []).append(cell)
        for (of_arm, _), cells in by_factor.items():
            if not of_arm and table.counts_by_the_model:
                (everyone,), (subgroup,) = _cells_of(table.counts_by_the_model, arm), cells
                cells.append(
                    Cell(everyone.events - subgroup.events, everyone.size - subgroup.size)
                )
            yield cells


def note(table: LevelTable) -> str:
    """Say what the columns count, and for what the intervals hold."""
    rows = Names(table.measure).rows
    counts = f"events/{rows}" if "events_treated" in table.levels else rows
    sentences = [
        f"The arms' columns count {counts} as observed, and the estimates are adjusted."
    ]
    if table.measure.is_dose:
        sentences = ["The estimates are adjusted.", DOSE_WEIGHTING]
    if table.simultaneous:
        sentences.append("The levels' intervals are simultaneous.")
    else:
        sentences.append(
            "The intervals are pointwise, so they do not hold for the best level in the table."
        )
    if 0 in table.levels["arm"]:
        sentences.append("The found rows' intervals are pointwise.")
    return " ".join(sentences)

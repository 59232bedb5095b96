"""The table of effects in subgroups named in advance."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._warnings import Diagnostic
from ._document import Block, Caution, Document
from ._formatting import FEW_PEOPLE, data_frame, format_numbers, format_pvalue, format_ranges
from ._measure import Measure

INDENT = "  "


@dataclass(frozen=True)
class Line:
    """A printed line: the name of a factor, one of its levels, or everyone."""

    label: str
    row: int | None  # in the levels followed by everyone
    interaction: str = ""


class FactorTable(Document):
    """The result of `effects_by`, which prints as text and shows as HTML in a notebook.

    Attributes
    ----------
    confidence_level : float
        The level asked for.
    scale : str
        The scale of the estimates and limits.
    simultaneous : bool
        Whether the levels' intervals are simultaneous.
    warnings : list of str
        The reasons to doubt the intervals.
    """

    def __init__(
        self,
        levels: dict[str, Any],
        everyone: dict[str, Any],
        measure: Measure,
        confidence_level: float,
        simultaneous: bool,
        diagnostics: list[Diagnostic],
    ) -> None:
        self._levels, self._everyone, self._measure = levels, everyone, measure
        self.confidence_level, self.scale = confidence_level, measure.scale
        self.simultaneous, self.warnings = simultaneous, [*map(str, diagnostics)]
        self._diagnostics = diagnostics

    def to_frame(self) -> Any:
        """Return a pandas DataFrame with one row for each level.

        Returns
        -------
        frame : DataFrame
            `factor` and `level` name the row. `n`, `n_treated` and `n_control` count it, with
            `n_clusters`, `events_treated`, `events_control`, `observed_treated` and
            `observed_control` (the outcomes that are not missing) where they apply. Then come
            `mean_treated`, `mean_control`, `estimate`, `low`, `high`, `standard_error` and
            `pvalue`, as in `SubgroupInterval`, and the factor's `interaction_pvalue`. With
            several arms, `arm` names the one that is compared with control; it is "best arm"
            for the subgroup that the model found.
        """
        columns = {name: values for name, values in self._levels.items() if name != "arm"}
        frame = data_frame(columns)
        if self._measure.has_several_arms:
            labels = ["best arm", *self._measure.labels[1:]]
            frame.insert(0, "arm", [labels[arm] for arm in self._levels["arm"]])
        return frame

    def _column(self, name: str) -> Any:
        return np.concatenate([self._levels[name], self._everyone[name]])

    def _lines(self) -> Iterator[Line]:
        """Give each treated arm its levels and everyone, and then what the model found."""
        levels, measure = self._levels, self._measure
        arms = np.array(levels.get("arm", [1] * len(levels["factor"])))
        for arm in [*range(1, len(measure.labels)), 0]:
            name = f", {measure.arm_name(arm)}" * (measure.has_several_arms and arm > 0)
            previous = None
            for row in np.flatnonzero(arms == arm).tolist():
                if (factor := levels["factor"][row]) != previous:
                    yield Line(
                        factor + name, None, format_pvalue(levels["interaction_pvalue"][row])
                    )
                yield Line(INDENT + levels["level"][row], row)
                previous = factor
            if arm:
                yield Line(f"Everyone{name}", len(arms) + arm - 1)

    def _cells(self) -> dict[str, list[str]]:
        """Return the printed columns, with one cell for each line."""
        column, lines, columns = self._column, list(self._lines()), {}
        for arm in ("treated", "control"):
            columns[arm.capitalize()] = [str(n) for n in column(f"n_{arm}")]
            if f"events_{arm}" in self._levels:
                columns[arm.capitalize()] = self._events(arm)
        if "n_clusters" in self._levels:
            columns["Clusters"] = [str(n) for n in column("n_clusters")]
        precision = column("standard_error"), self._measure.is_ratio
        columns["Estimate"] = format_numbers(column("estimate"), *precision)
        interval = f"{100 * self.confidence_level:g}% interval"
        columns[interval] = format_ranges(column("low"), column("high"), *precision)
        return {
            "": [line.label for line in lines],
            **{
                name: ["" if line.row is None else cells[line.row] for line in lines]
                for name, cells in columns.items()
            },
            "Interaction p": [line.interaction for line in lines],
        }

    def _events(self, arm: str) -> list[str]:
        """Hide a small level's events, and its factor's others, which would reveal them."""
        sizes = self._column(
            f"{'observed' if f'observed_{arm}' in self._levels else 'n'}_{arm}"
        )
        factors, is_few = self._column("factor"), (sizes > 0) & (sizes < FEW_PEOPLE)
        hidden = np.isin(factors, factors[is_few])
        cells = zip(self._column(f"events_{arm}"), sizes, hidden, strict=True)
        return [
            f"{n} {'person' if n == 1 else 'people'}" if is_hidden else f"{events}/{n}"
            for events, n, is_hidden in cells
        ]

    def _note(self) -> str:
        counts = "events/people" if "events_treated" in self._levels else "people"
        found = " The found rows' intervals are pointwise." * (0 in self._levels.get("arm", []))
        return (
            f"The arms' columns count {counts} as observed, and the estimates are adjusted. "
            + (
                "The levels' intervals are simultaneous."
                if self.simultaneous
                else (
                    "The intervals are pointwise, so they do not hold for the best level in "
                    "the table."
                )
            )
            + found
        )

    def _caption(self) -> str:
        measure = self._measure
        each_arm = f"{measure.title}, each arm against {measure.arms[0]}"
        return f"{each_arm if measure.has_several_arms else measure}. {self._note()}"

    def _blocks(self) -> Iterator[Block]:
        yield self._caption()
        yield from map(Caution, self.warnings)
        yield self._cells()

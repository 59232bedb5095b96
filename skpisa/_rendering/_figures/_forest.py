"""Draw the forest plot of a trial report."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._types import Floats, Ints
from ...results._factor_table import LevelTable
from .._factor_table import INDENT, cells, lines, note
from .._names import Names
from ._axes import BLUE, ORANGE, ink, label_ratios

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import LineCollection, PathCollection

FONT_SIZE, GAP, LINE_HEIGHT, PLOT_WIDTH = 9, 12, 15, 230  # in points
WIDE = 2.5  # an interval so many times the median length does not set the axis


class ForestDrawing:
    """Draws a table of levels as a forest plot, and keeps its points and its intervals."""

    ax: Axes
    points: PathCollection
    intervals: LineCollection

    def __init__(self, table: LevelTable) -> None:
        self.table, self.names = table, Names(table.measure)
        self.lines, self.cells = [*lines(table, self.names)], cells(table, self.names)
        self.cells.pop("Shrunk", None)
        columns = ([header or "Subgroup", *texts] for header, texts in self.cells.items())
        self.widths = [max(map(_width, texts)) + GAP for texts in columns]

    @property
    def size(self) -> tuple[float, float]:
        """The figure's width and height that suit the table, in inches."""
        return (sum(self.widths) + PLOT_WIDTH) / 72, LINE_HEIGHT * (len(self.lines) + 8) / 72

    def draw(self, ax: Axes) -> None:
        """Draw the effects on the axes, and write the columns of text beside them."""
        self.ax = ax
        ax.set(ylim=(len(self.lines) - 0.3, -0.6), yticks=[])
        ax.spines[["left", "right", "top"]].set_visible(False)
        places = sorted(
            (line.row, y) for y, line in enumerate(self.lines) if line.row is not None
        )
        self._draw_effects(np.array([y for _, y in places]))
        self._write_columns()
        self._label()

    def _draw_effects(self, y: Ints) -> None:
        ax, measure = self.ax, self.table.measure
        estimate, low, high, error = map(
            self.table.column, ("estimate", "low", "high", "standard_error")
        )
        ax.set_xscale("log" if measure.is_ratio else "linear")
        left, right = axis_limits(np.array([estimate, low, high]), measure.is_ratio)
        ax.set_xlim(left, right)
        ax.axvline(measure.no_effect, color=ink(), linewidth=0.8)
        n_levels = len(self.table.levels["factor"])
        shown = np.flatnonzero(np.isfinite(estimate[:n_levels]))
        arms = np.array(self.table.levels["arm"])
        colours = [BLUE if arm else ORANGE for arm in arms[shown]]
        self.intervals = ax.hlines(
            y[shown], low[shown], high[shown], colours or None, linewidth=1.2
        )
        areas = 12 + 60 * (error[shown].min(initial=np.inf) / error[shown]) ** 2
        self.points = ax.scatter(
            estimate[shown], y[shown], areas, colours or None, marker="s", zorder=3
        )
        for edge, is_cut, arrow in [(left, low < left, "<"), (right, high > right, ">")]:
            if is_cut.any():
                x = np.full(is_cut.sum(), edge)
                ax.plot(x, y[is_cut], arrow, color=BLUE, markersize=4, clip_on=False)
        for k in n_levels + np.flatnonzero(np.isfinite(estimate[n_levels:])):
            first = y[:n_levels][arms == k - n_levels + 1].min() - 1
            ax.plot(
                [estimate[k]] * 2, [first, y[k]], ":", color=ink(), linewidth=0.8, alpha=0.6
            )
            corners = [low[k], estimate[k], high[k], estimate[k]]
            ax.fill(corners, y[k] + np.array([0, -0.35, 0, 0.35]), color=ink())

    def _write_columns(self) -> None:
        cells, widths = self.cells, self.widths
        is_heading = [not line.label.startswith(INDENT) for line in self.lines]
        n_left = list(cells).index("Estimate")
        ends = np.cumsum(widths) - sum(widths[:n_left])
        for j, (header, texts) in enumerate(cells.items()):
            offset = ends[j] - widths[j] if j == 0 else ends[j] - GAP * (j < n_left)
            for y, text in enumerate([header or "Subgroup", *texts], -1):
                is_bold = y == -1 or (j == 0 and is_heading[y])
                self.ax.annotate(
                    text,
                    (int(j >= n_left), y - 0.2 * (y < 0)),
                    (offset, 0),
                    self.ax.get_yaxis_transform(),
                    "offset points",
                    annotation_clip=False,
                    ha="right" if j else "left",
                    va="center",
                    fontsize=FONT_SIZE,
                    fontweight="bold" if is_bold else "normal",
                    parse_math=False,
                )

    def _label(self) -> None:
        ax, measure = self.ax, self.table.measure
        if measure.is_ratio:
            label_ratios(ax.xaxis)
        else:  # the axis is narrow, and small effects have long labels
            ax.locator_params(axis="x", nbins=4)
        ax.tick_params(labelsize=FONT_SIZE)
        left = self.names.control
        right = "the other arm" if measure.has_several_arms else self.names.treated
        if measure.lower_value_is_better():
            left, right = right, left
        for text, side, offset in [
            (f"← favours {left}", "right", -4),
            (f"favours {right} →", "left", 4),
        ]:
            ax.annotate(
                text,
                (measure.no_effect, 0),
                (offset, -2 * LINE_HEIGHT),
                ax.get_xaxis_transform(),
                "offset points",
                ha=side,
                fontsize=FONT_SIZE,
                parse_math=False,
            )
        notes = note(self.table).replace(". ", ".\n")
        if self.table.warnings:
            notes += "\nSee the table's warnings."
        label = f"{self.names.title}, taking {self.names.better} as better\n{notes}"
        ax.set_xlabel(label, labelpad=LINE_HEIGHT + 5, fontsize=FONT_SIZE, linespacing=1.5)


def _width(text: str) -> float:
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(size=FONT_SIZE, weight="bold")
    return text_to_path.get_text_width_height_descent(text or " ", font, False)[0]


def axis_limits(effects: Floats, is_ratio: bool) -> Floats:
    """Take in no effect, and every interval of ordinary length with its estimate.

    `effects` holds the estimates and both limits. A sparse level does not stretch the axis.
    """
    effects = effects[:, np.isfinite(effects[0])]
    with np.errstate(divide="ignore"):
        estimate, low, high = np.log(effects) if is_ratio else effects
    limits = np.array([-1.0, 1.0])
    if len(estimate):
        lengths = high - low
        is_ordinary = lengths <= WIDE * np.median(lengths[lengths > 0] if lengths.any() else 0)
        values = np.r_[0, np.ravel([estimate, low, high]).compress(np.tile(is_ordinary, 3))]
        limits = np.array([values.min(), values.max()]) + 0.05 * (np.ptp(values) or 1) * limits
    return np.exp(limits) if is_ratio else limits

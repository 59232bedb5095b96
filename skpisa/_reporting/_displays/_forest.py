"""Draw the forest plot of a trial report."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._types import Floats
from .._factor_table import INDENT, FactorTable
from ._axes import BLUE, ORANGE, fitted_model, ink, label_ratios, pyplot

FONT_SIZE, GAP, LINE_HEIGHT, PLOT_WIDTH = 9, 12, 15, 230  # in points
WIDE = 2.5  # an interval so many times the median length does not set the axis


class SubgroupForestDisplay:
    """The forest plot of an `effects_by` table.

    A square marks each level's estimate, with an area that grows with its precision. A
    diamond marks everyone's, and an arrow marks an interval that leaves the axis. The
    subgroup that the model found is drawn in orange. It needs matplotlib, the `plot` extra.

    Parameters
    ----------
    table : FactorTable
        The result of `PostHocSubgroupInference.effects_by`.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on. The columns of text lie to their left and right.
    figure_ : matplotlib Figure
        Their figure.
    points_ : matplotlib PathCollection
        The levels' estimates.
    intervals_ : matplotlib LineCollection
        The levels' intervals.

    Examples
    --------
    >>> from skpisa import PostHocSubgroupInference, SubgroupForestDisplay
    >>> from skpisa.datasets import make_trial
    >>> trial = make_trial("weak", random_state=0)
    >>> model = PostHocSubgroupInference(random_state=0)
    >>> model = model.fit(trial.data, trial.target, trial.treatment)
    >>> display = SubgroupForestDisplay.from_estimator(model, {"x1 > 0": trial.data[:, 0] > 0})
    >>> display.table.simultaneous
    True
    """

    def __init__(self, table: FactorTable) -> None:
        self.table = table

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        factors: Any,
        confidence_level: float = 0.95,
        *,
        scale: str = "difference",
        simultaneous: bool = True,
        subgroup: bool | Mapping[str, Any] = False,
        ax: Any = None,
    ) -> SubgroupForestDisplay:
        """Compute the table of a fitted estimator, and plot it.

        Parameters
        ----------
        estimator : PostHocSubgroupInference
            Fitted; or a Pipeline that ends in one.
        factors, confidence_level, scale, simultaneous, subgroup
            As in `PostHocSubgroupInference.effects_by`.
        ax : matplotlib Axes, default=None
            As in `plot`.

        Returns
        -------
        display : SubgroupForestDisplay
            The numbers and the artists.
        """
        pyplot(cls.__name__)
        table = fitted_model(estimator).effects_by(
            factors, confidence_level, scale=scale, simultaneous=simultaneous, subgroup=subgroup
        )
        return cls(table).plot(ax=ax)

    def plot(self, ax: Any = None) -> SubgroupForestDisplay:
        """Draw the plot, on a logarithmic axis for a ratio.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw; None makes a figure of the right size. Give your own figure
            `layout="constrained"`, which leaves room for the text.

        Returns
        -------
        display : SubgroupForestDisplay
            This display, with its artists set.
        """
        if not isinstance(self.table, FactorTable):
            raise TypeError(
                f"table must be the result of effects_by; got {type(self.table).__name__}. "
                "Pass it as it is, without to_frame()."
            )
        lines, cells, widths = list(self.table._lines()), self.table._cells(), self._widths()
        if ax is None:
            _, ax = pyplot(type(self).__name__).subplots(
                figsize=self._size(), layout="constrained"
            )
        self.ax_, self.figure_ = ax, ax.figure
        ax.set(ylim=(len(lines) - 0.3, -0.6), yticks=[])
        ax.spines[["left", "right", "top"]].set_visible(False)
        places = sorted((line.row, y) for y, line in enumerate(lines) if line.row is not None)
        self._draw_effects(np.array([y for _, y in places]))
        self._write_columns(
            cells, widths, [not line.label.startswith(INDENT) for line in lines]
        )
        self._label()
        return self

    def _widths(self) -> list[float]:
        columns = (
            [header or "Subgroup", *texts] for header, texts in self.table._cells().items()
        )
        return [max(map(_width, texts)) + GAP for texts in columns]

    def _size(self) -> tuple[float, float]:
        n_lines = len(list(self.table._lines()))
        return (sum(self._widths()) + PLOT_WIDTH) / 72, LINE_HEIGHT * (n_lines + 8) / 72

    def _draw_effects(self, y: Any) -> None:
        ax, measure = self.ax_, self.table._measure
        estimate, low, high, error = map(
            self.table._column, ("estimate", "low", "high", "standard_error")
        )
        ax.set_xscale("log" if measure.is_ratio else "linear")
        left, right = axis_limits(np.array([estimate, low, high]), measure.is_ratio)
        ax.set_xlim(left, right)
        ax.axvline(measure.no_effect, color=ink(), linewidth=0.8)
        n_levels = len(self.table._levels["factor"])
        shown = np.flatnonzero(np.isfinite(estimate[:n_levels]))
        arms = np.array(self.table._levels.get("arm", [1] * n_levels))
        colours = [BLUE if arm else ORANGE for arm in arms[shown]]
        self.intervals_ = ax.hlines(
            y[shown], low[shown], high[shown], colours or None, linewidth=1.2
        )
        areas = 12 + 60 * (error[shown].min(initial=np.inf) / error[shown]) ** 2
        self.points_ = ax.scatter(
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

    def _write_columns(
        self, cells: dict[str, list[str]], widths: list[float], is_heading: list[bool]
    ) -> None:
        n_left = list(cells).index("Estimate")
        ends = np.cumsum(widths) - sum(widths[:n_left])
        for j, (header, texts) in enumerate(cells.items()):
            offset = ends[j] - widths[j] if j == 0 else ends[j] - GAP * (j < n_left)
            for y, text in enumerate([header or "Subgroup", *texts], -1):
                is_bold = y == -1 or (j == 0 and is_heading[y])
                self.ax_.annotate(
                    text,
                    (int(j >= n_left), y - 0.2 * (y < 0)),
                    (offset, 0),
                    self.ax_.get_yaxis_transform(),
                    "offset points",
                    annotation_clip=False,
                    ha="right" if j else "left",
                    va="center",
                    fontsize=FONT_SIZE,
                    fontweight="bold" if is_bold else "normal",
                    parse_math=False,
                )

    def _label(self) -> None:
        ax, measure = self.ax_, self.table._measure
        if measure.is_ratio:
            label_ratios(ax.xaxis)
        else:  # the axis is narrow, and small effects have long labels
            ax.locator_params(axis="x", nbins=4)
        ax.tick_params(labelsize=FONT_SIZE)
        left = measure.arms[0]
        right = "the other arm" if measure.has_several_arms else measure.arms[1]
        if measure.falls != measure.lower_is_better():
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
        note = self.table._note() + " See the table's warnings." * bool(self.table.warnings)
        label = f"{measure.title}, taking {measure.better()} as better\n" + note.replace(
            ". ", ".\n"
        )
        ax.set_xlabel(label, labelpad=LINE_HEIGHT + 5, fontsize=FONT_SIZE, linespacing=1.5)


def _width(text: str) -> float:
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(size=FONT_SIZE, weight="bold")
    return text_to_path.get_text_width_height_descent(text or " ", font, False)[0]


def axis_limits(effects: Floats, is_ratio: bool, wide: float = WIDE) -> Floats:
    """Take in no effect, every estimate and every interval of ordinary length."""
    effects = effects[:, np.isfinite(effects[0])]
    with np.errstate(divide="ignore"):
        estimate, low, high = np.log(effects) if is_ratio else effects
    limits = np.array([-1.0, 1.0])
    if len(estimate):
        lengths = high - low
        is_ordinary = lengths <= wide * np.median(lengths[lengths > 0] if lengths.any() else 0)
        values = np.r_[0, estimate, low[is_ordinary], high[is_ordinary]]
        limits = np.array([values.min(), values.max()]) + 0.05 * np.ptp(values) * limits
    return np.exp(limits) if is_ratio else limits

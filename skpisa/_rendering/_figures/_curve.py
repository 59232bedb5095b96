"""Draw the subgroup effect along the threshold."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..._types import Bools, Floats, Numbers
from ...results._interval import IntervalInContext
from ...results._report import ThresholdCurve
from .._interval import RIVALS, caption_of, method_name
from ._axes import BLUE, ORANGE, ink, label_ratios

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import PolyCollection
    from matplotlib.lines import Line2D

FEW_POINTS = 12  # so few are marked, lest the lines between them pass for results
WIDE = 2.0  # an interval so many times the median length does not set the axis
N_BARS = 4  # intervals shown for each overlaid method
# Okabe and Ito's colour-blind-safe palette; the dashes tell methods apart in grey too.
STYLES = {
    "debiased": (BLUE, "-"),
    "naive": (ORANGE, "--"),
    "split": ("#009E73", "-."),
    "perturbation": ("#CC79A7", (0, (5, 1, 1, 1, 1, 1))),
}
LATER_COLOURS = ("#E69F00", "#56B4E9", "#CC79A7", "#009E73")  # for further models on one axis
Y_LABELS = {
    "above": "at or above the threshold",
    "below": "below the threshold",
    "difference": "above against below",
}


class CurveDrawing:
    """Draws a curve on some axes, and keeps its line and its band."""

    line: Line2D
    band: PolyCollection

    def __init__(self, curve: ThresholdCurve, ax: Axes, x_axis: str) -> None:
        self.curve, self.ax, self.x_axis = curve, ax, x_axis
        self.interval = curve.main.interval
        self._n_earlier = sum(line.get_gid() == "estimate" for line in ax.lines)

    def draw(self) -> CurveDrawing:
        """Draw the references, the curve with its band, and the other methods over it."""
        ax = self.ax
        earlier, is_ratio = ax.dataLim.frozen(), self.interval.scale != "difference"
        if is_ratio:
            ax.set_yscale("log")
        ax.axhline(float(is_ratio), color=ink(), linewidth=0.8)
        for name, effect, colour in self._references():
            style: dict[str, Any] = {"color": colour, "linestyle": ":"}
            if self.curve.kind == "effect":
                ax.axhline(effect, label=self._numbered(f"everyone{name}"), **style)
            elif self.x_axis == "share" and self.curve.main.context.against == "nobody":
                ax.plot(
                    [0, 100],
                    [0, effect],
                    label=self._numbered(f"treating at random{name}"),
                    **style,
                )
        self._draw_main()
        for position, overlay in enumerate(self.curve.overlays):
            self._draw_overlay(overlay, (position + 1) / (len(self.curve.overlays) + 1))
        ax.dataLim.set(earlier)
        self._set_view()
        if is_ratio:
            label_ratios(ax.yaxis)
        self._label()
        return self

    def _references(self) -> list[tuple[str, float, str]]:
        """Return the name, the effect and the colour of each line for everyone."""
        if self.curve.arm_effects:
            pairs = enumerate(self.curve.arm_effects.items())
            return [(f", {name}", effect, f"C{1 + k % 9}") for k, (name, effect) in pairs]
        return (
            []
            if self.curve.overall_effect is None
            else [("", self.curve.overall_effect, ink())]
        )

    def _numbered(self, label: str) -> str:
        """Tell a further model's curves from those that the axes already hold."""
        return f"{label} ({self._n_earlier + 1})" if self._n_earlier else label

    def _points(self, result: IntervalInContext) -> Floats:
        """Return x, estimate, low, high and size, in order of x."""
        interval, context = result.interval, result.context
        x: Numbers = context.spends if self.x_axis == "spend" else interval.threshold
        if self.x_axis == "share":
            n_rows = (
                interval.perturbation_size
                if interval.method == "split"
                else self.curve.n_samples
            )
            shares = context.shares
            x = 100 * (interval.n_subgroup / n_rows if shares is None else shares)
        points = np.vstack([x, interval.estimate, *interval, interval.n_subgroup])
        if (
            self.x_axis != "threshold"
            and self.curve.kind == "gain"
            and context.against in ("nobody", "random")
        ):
            points = np.column_stack([np.zeros(5), points])  # treating nobody gains nothing
        points = points[:, np.isfinite(points[0])]
        return points[:, np.unique(points[0], return_index=True)[1]]

    def _step(self) -> Literal["pre"] | None:
        """Return matplotlib's step style. A point's people are those of cuts just under it."""
        return (
            "pre"
            if self.curve.steps and (self.curve.kind == "effect" or self.x_axis == "threshold")
            else None
        )

    def _draw_line(self, x: Floats, y: Floats, **style: Any) -> Line2D:
        drawstyle = "steps-pre" if self._step() else "default"
        return self.ax.plot(x, y, drawstyle=drawstyle, **style)[0]

    def _draw_main(self) -> None:
        """Draw the estimate, and shade its band."""
        x, estimate, low, high, _ = self._points(self.curve.main)
        colour, method = STYLES[self.interval.method][0], method_name(self.curve.main)
        if self._n_earlier:
            colour = LATER_COLOURS[(self._n_earlier - 1) % len(LATER_COLOURS)]
        alone = _alone(low)
        marked = list(range(len(x))) if len(x) <= FEW_POINTS else alone
        self.line = self._draw_line(x, estimate, color=colour, linewidth=2, zorder=3)
        self.line.set(gid="estimate", label=self._numbered(method))
        self.line.set(marker="o" if marked else "", markevery=marked)
        has_no_floor, has_no_ceiling = self._open_ends(low), np.isinf(high)
        shape = "band"
        if has_no_floor.any() or has_no_ceiling.any():  # shade from a bound to the estimate
            shape = "upper bound" if has_no_floor.any() else "lower bound"
            low, high = np.where([has_no_floor, has_no_ceiling], estimate, [low, high])
        kind = "simultaneous" if self.curve.simultaneous else "pointwise"
        label = f"{100 * self.interval.confidence_level:g}% {kind} {shape}"
        self.band = self.ax.fill_between(
            x,
            low,
            high,
            step=self._step(),
            color=colour,
            alpha=0.2,
            linewidth=0,
            label=self._numbered(label),
        )
        # A step's band ends at its point, so the first subgroup's would have no width.
        barred = np.flatnonzero(~np.isnan(low)) if self._step() else alone
        self.ax.vlines(x[barred], low[barred], high[barred], color=colour, linewidth=1)

    def _open_ends(self, low: Floats) -> Bools:
        return np.isinf(low) if self.interval.scale == "difference" else low == 0

    def _draw_overlay(self, overlay: IntervalInContext, stagger: float) -> None:
        """Draw another method's estimate, with a few of its intervals at a `stagger`."""
        x, estimate, low, high, _ = self._points(overlay)
        colour, dashes = STYLES[overlay.interval.method]
        style = {"color": colour, "linestyle": dashes, "marker": ".", "markevery": _alone(low)}
        self._draw_line(
            x,
            estimate,
            linewidth=1.5,
            label=self._numbered(method_name(overlay)),
            **style,
        )
        drawn = np.flatnonzero(~np.isnan(low))
        if len(drawn):
            at = drawn[
                np.unique(((np.arange(N_BARS) + stagger) / N_BARS * len(drawn)).astype(int))
            ]
            low, high = np.where([self._open_ends(low), np.isinf(high)], estimate, [low, high])
            self.ax.vlines(x[at], low[at], high[at], color=colour, linewidth=1, alpha=0.8)

    def _set_view(self) -> None:
        """Take in every x, so that gaps show, but not the noisiest intervals."""
        x, *effects, _ = self._points(self.curve.main)
        if not len(x):
            return
        is_ratio = self.interval.scale != "difference"
        with np.errstate(divide="ignore"):
            estimate, low, high = np.log(effects) if is_ratio else effects
        low, high = np.where(np.isinf([low, high]), estimate, [low, high])
        lengths, shown = high - low, ~np.isnan(low)
        if shown.any() and self.curve.kind == "effect" and not self.curve.steps:
            # Where there are few points, each is much of the curve.
            shown &= lengths <= WIDE * (1 + (len(x) <= FEW_POINTS)) * np.nanmedian(lengths)
        y = np.r_[0, low[shown], high[shown]]
        y = np.r_[np.exp(y) if is_ratio else y, [effect for _, effect, _ in self._references()]]
        for overlay in self.curve.overlays:
            other_x, other, *_ = self._points(overlay)
            y = np.r_[y, other[np.interp(other_x, x, shown.astype(float)) == 1]]
        self.ax.update_datalim([(x[0], np.nanmin(y)), (x[-1], np.nanmax(y))])
        self.ax.autoscale_view()

    def _label(self) -> None:
        """Name the axes, and count the subgroups' rows along the top."""
        ax = self.ax
        above = self.curve.side == "difference"
        share = f"Share of rows {'above the threshold' if above else 'in the subgroup'} (%)"
        share = "Share of people treated (%)" if self.curve.kind == "gain" else share
        caption = caption_of(self.curve.main)
        labels = {"share": share, "spend": "Spend for each person in the population"}
        ax.set_xlabel(labels.get(self.x_axis, f"Threshold on the {caption.ranked_by}"))
        measure = textwrap.wrap(caption.measure, 50)
        is_dose = (of := self.curve.main.context.measure) and of.is_dose
        subject = f"{'Effect' if is_dose else 'Treatment effect'} {Y_LABELS[self.curve.side]}"
        if self.curve.kind == "gain":
            subject = f"Gain per person, against {RIVALS[self.curve.main.context.against]}"
        ax.set_ylabel("\n".join([subject, *measure]), parse_math=False)
        for text in ax.legend(fontsize="small").get_texts():
            text.set_parse_math(False)
        x, *_, sizes = self._points(self.curve.main)
        if len(x) and not self._n_earlier:
            at = np.unique(np.searchsorted(x, np.linspace(x[0], x[-1], 6)).clip(max=len(x) - 1))
            at = at[np.r_[True, np.diff(x[at]) > np.ptp(x) / 12]]  # no overlapping labels
            # A lambda cannot be stored.
            top = ax.secondary_xaxis("top", functions=(np.positive, np.positive))
            top.set_xticks(x[at], [f"{size:.0f}" for size in sizes[at]])
            top.set_xlabel("Rows above the threshold" if above else "Rows in the subgroup")


def _alone(values: Floats) -> list[int]:
    """Return the points between gaps, which a line alone would not show."""
    drawn = np.r_[False, ~np.isnan(values), False]
    return np.flatnonzero(drawn[1:-1] & ~drawn[:-2] & ~drawn[2:]).tolist()

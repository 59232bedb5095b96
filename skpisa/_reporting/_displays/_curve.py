"""Draw the subgroup effect along the threshold."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._inference._effects import SIGNS
from ..._inputs._arguments import check_choice
from ..._types import Floats
from ..._warnings import warn
from .._interval import SubgroupInterval
from .._tabulate import each_arm
from ._axes import BLUE, ORANGE, fitted_model, ink, label_ratios, pyplot

KINDS = ("effect", "gain")
X_AXES = ("threshold", "share")
DEFAULT_QUANTILES = np.linspace(0.02, 0.98, 49)
FEW_POINTS = 12  # so few are marked, lest the lines between them pass for results
FEW_PREDICTIONS = 50  # a model with no more distinct values has a curve of steps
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
    "above": "Treatment effect at or above the threshold",
    "below": "Treatment effect below the threshold",
    "difference": "Treatment effect above against below",
    "gain": "Gain per person, against treating nobody",
}


class SubgroupCurveDisplay:
    """The subgroup's effect, or the gain from treating it, along the threshold.

    Create it with `from_estimator`. It needs matplotlib, the `plot` extra.

    Parameters
    ----------
    interval : SubgroupInterval
        The curve, drawn with a shaded band.
    n_samples : int
        The number of rows from which `interval` selects.
    overall_effect : float, default=None
        Everyone's effect, drawn as a line.
    overlays : sequence of SubgroupInterval, default=()
        Other methods' curves, each drawn as one line with a few of its intervals.
    side : {"above", "below", "difference"}, default="above"
        The side that the curves are for.
    simultaneous : bool, default=False
        Whether the bands are simultaneous.
    kind : {"effect", "gain"}, default="effect"
        What the curves hold.
    steps : bool, default=False
        Draw an effect as a step function, as suits a model with few distinct predictions.
    arm_effects : dict, default=None
        With several arms, each one's effect in everyone, by name. Each is drawn as a line.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.
    line_ : matplotlib Line2D
        The estimate.
    band_ : matplotlib PolyCollection
        The shaded band.

    Examples
    --------
    >>> from skpisa import PostHocSubgroupInference, SubgroupCurveDisplay
    >>> from skpisa.datasets import make_trial
    >>> trial = make_trial("weak", random_state=0)
    >>> model = PostHocSubgroupInference(random_state=0)
    >>> model = model.fit(trial.data, trial.target, trial.treatment)
    >>> display = SubgroupCurveDisplay.from_estimator(model, compare=["naive"])
    >>> display.interval.method
    'debiased'
    """

    kind, steps = "effect", False  # for a display stored without them
    arm_effects: Mapping[str, float] | None = None

    def __init__(
        self,
        interval: SubgroupInterval,
        *,
        n_samples: int,
        overall_effect: float | None = None,
        overlays: Sequence[SubgroupInterval] = (),
        side: str = "above",
        simultaneous: bool = False,
        kind: str = "effect",
        steps: bool = False,
        arm_effects: Mapping[str, float] | None = None,
    ) -> None:
        self.interval = interval
        self.n_samples = n_samples
        self.overall_effect = overall_effect
        self.overlays = overlays
        self.side = side
        self.simultaneous = simultaneous
        self.kind = kind
        self.steps = steps
        self.arm_effects = arm_effects

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        confidence_level: float = 0.95,
        threshold: ArrayLike | None = None,
        quantile: ArrayLike | None = None,
        method: str = "auto",
        perturbation_size: float | str = "auto",
        alternative: str = "two-sided",
        side: str = "above",
        simultaneous: bool = False,
        scale: str = "difference",
        kind: str = "effect",
        compare: str | Sequence[str] = (),
        x_axis: str | None = None,
        ax: Any = None,
    ) -> SubgroupCurveDisplay:
        """Compute the curve of a fitted estimator, and plot it.

        Parameters
        ----------
        estimator : PostHocSubgroupInference
            Fitted; or a Pipeline that ends in one.
        threshold, quantile : array-like, default=None
            Where to cut. By default, at 49 quantiles of the predicted effects.
        confidence_level, method, perturbation_size, alternative, side, simultaneous, scale
            As in `PostHocSubgroupInference.confidence_interval`.
        kind : {"effect", "gain"}, default="effect"
            "gain" is the Qini curve: the change in the whole population's mean outcome from
            treating only the subgroup, against treating nobody. Where lower is better, it is
            the fall.
        compare : str or sequence of str, default=()
            Other methods to overlay, such as `["naive", "split"]`.
        x_axis, ax
            As in `plot`.

        Returns
        -------
        display : SubgroupCurveDisplay
            The numbers and the artists.
        """
        pyplot(cls.__name__)
        check_choice("kind", kind, KINDS)
        _x_axis(x_axis, kind)
        model = fitted_model(estimator)
        if kind == "gain" and (side == "difference" or scale != "difference"):
            raise ValueError(
                f'kind="gain" has no meaning for side={side!r} with scale={scale!r}. Use side '
                '"above" or "below", and scale="difference".'
            )
        if threshold is None and quantile is None:
            # A gain's curve runs on to everyone.
            end = [] if kind == "effect" else [0.0 if side == "above" else 1.0]
            quantile = np.sort([*DEFAULT_QUANTILES, *end])
        options = {"threshold": threshold, "quantile": quantile, "alternative": alternative}
        options |= {"side": side, "simultaneous": simultaneous, "scale": scale}
        first: dict[str, Any] = {"method": method, "perturbation_size": perturbation_size}
        others = [
            {"method": name} for name in ([compare] if isinstance(compare, str) else compare)
        ]
        found = [
            model._interval(confidence_level, kind, **options, **how)
            for how in [first, *others]
        ]
        warn(diagnostic for _, diagnostics in found for diagnostic in diagnostics)
        return cls._of(
            model, [interval for interval, _ in found], kind, side, simultaneous
        ).plot(ax=ax, x_axis=x_axis)

    @classmethod
    def _of(
        cls,
        model: Any,
        curves: list[SubgroupInterval],
        kind: str,
        side: str,
        simultaneous: bool,
    ) -> SubgroupCurveDisplay:
        evidence, level = model._evidence_, curves[0].confidence_level
        measure = model._measure(curves[0].scale)
        overall = each_arm(evidence, level, measure)
        effects = overall["estimate"] * (evidence.sample.sign if kind == "gain" else 1)
        by_name = {measure.arm_name(arm): effect for arm, effect in enumerate(effects, 1)}
        return cls(
            curves[0],
            n_samples=int(overall["n"][0]),
            overall_effect=None
            if side == "difference" or measure.has_several_arms
            else float(effects[0]),
            overlays=curves[1:],
            side=side,
            simultaneous=simultaneous,
            kind=kind,
            steps=len(np.unique(evidence.fitted.benefit)) <= FEW_PREDICTIONS,
            arm_effects=by_name if measure.has_several_arms else None,
        )

    def plot(self, ax: Any = None, *, x_axis: str | None = None) -> SubgroupCurveDisplay:
        """Draw the curve, with gaps where a subgroup cannot be judged.

        The widest intervals may run off the axis. A ratio gets a logarithmic axis.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw; None makes a new figure.
        x_axis : {"threshold", "share"}, default=None
            The cut on the predicted effect, or the percentage of rows selected. None is
            "threshold" for an effect and "share" for a gain.

        Returns
        -------
        display : SubgroupCurveDisplay
            This display, with its artists set.
        """
        check_choice("kind", self.kind, KINDS)
        check_choice("side", self.side, SIGNS)
        x_axis = _x_axis(x_axis, self.kind)
        if ax is None:
            _, ax = pyplot(type(self).__name__).subplots(figsize=(7, 4.5), layout="constrained")
        self.ax_, self.figure_ = ax, ax.figure
        earlier, is_ratio = ax.dataLim.frozen(), self.interval.scale != "difference"
        if is_ratio:
            ax.set_yscale("log")
        self._n_earlier = sum(line.get_gid() == "estimate" for line in ax.lines)
        ax.axhline(float(is_ratio), color=ink(), linewidth=0.8)
        for name, effect, colour in self._references():
            style = {"color": colour, "linestyle": ":"}
            if self.kind == "effect":
                ax.axhline(effect, label=self._numbered(f"everyone{name}"), **style)
            elif x_axis == "share":
                ax.plot(
                    [0, 100],
                    [0, effect],
                    label=self._numbered(f"treating at random{name}"),
                    **style,
                )
        self._draw_main(x_axis)
        for position, overlay in enumerate(self.overlays):
            self._draw_overlay(overlay, x_axis, (position + 1) / (len(self.overlays) + 1))
        ax.dataLim.set(earlier)
        self._set_view(x_axis)
        if is_ratio:
            label_ratios(ax.yaxis)
        self._label(x_axis)
        return self

    def _references(self) -> list[tuple[str, float, str]]:
        if self.arm_effects:
            pairs = enumerate(self.arm_effects.items())
            return [(f", {name}", effect, f"C{1 + k % 9}") for k, (name, effect) in pairs]
        return [] if self.overall_effect is None else [("", self.overall_effect, ink())]

    def _numbered(self, label: str) -> str:
        """Tell a further model's curves from those that the axes already hold."""
        return label + f" ({self._n_earlier + 1})" * bool(self._n_earlier)

    def _points(self, interval: SubgroupInterval, x_axis: str) -> Floats:
        """Return x, estimate, low, high and size, in order of x."""
        x = interval.threshold
        if x_axis == "share":
            n_rows = (
                interval.perturbation_size if interval.method == "split" else self.n_samples
            )
            shares = getattr(interval, "_shares", None)
            x = 100 * (interval.n_subgroup / n_rows if shares is None else shares)
        points = np.vstack([x, interval.estimate, *interval, interval.n_subgroup])
        if x_axis == "share" and self.kind == "gain":
            points = np.column_stack([np.zeros(5), points])  # treating nobody gains nothing
        points = points[:, np.isfinite(points[0])]
        return points[:, np.unique(points[0], return_index=True)[1]]

    def _step(self, x_axis: str) -> str | None:
        """A point's people are also those of the cuts down to the previous point."""
        return (
            "pre" if self.steps and (self.kind == "effect" or x_axis == "threshold") else None
        )

    def _draw_line(self, x: Floats, y: Floats, x_axis: str, **style: Any) -> Any:
        drawstyle = "steps-pre" if self._step(x_axis) else "default"
        return self.ax_.plot(x, y, drawstyle=drawstyle, **style)[0]

    def _draw_main(self, x_axis: str) -> None:
        x, estimate, low, high, _ = self._points(self.interval, x_axis)
        colour, method = STYLES[self.interval.method][0], self.interval._method_name
        if self._n_earlier:
            colour = LATER_COLOURS[(self._n_earlier - 1) % len(LATER_COLOURS)]
        alone = _alone(low)
        marked = list(range(len(x))) if len(x) <= FEW_POINTS else alone
        self.line_ = self._draw_line(x, estimate, x_axis, color=colour, linewidth=2, zorder=3)
        self.line_.set(gid="estimate", label=self._numbered(method))
        self.line_.set(marker="o" if marked else "", markevery=marked)
        has_no_floor, has_no_ceiling = self._open_ends(low), np.isinf(high)
        shape = "band"
        if has_no_floor.any() or has_no_ceiling.any():  # shade from a bound to the estimate
            shape = "upper bound" if has_no_floor.any() else "lower bound"
            low, high = np.where([has_no_floor, has_no_ceiling], estimate, [low, high])
        kind = "simultaneous" if self.simultaneous else "pointwise"
        label = f"{100 * self.interval.confidence_level:g}% {kind} {shape}"
        self.band_ = self.ax_.fill_between(
            x,
            low,
            high,
            step=self._step(x_axis),
            color=colour,
            alpha=0.2,
            linewidth=0,
            label=self._numbered(label),
        )
        # A step's band ends at its point, so the first subgroup's would have no width.
        barred = np.flatnonzero(~np.isnan(low)) if self._step(x_axis) else alone
        self.ax_.vlines(x[barred], low[barred], high[barred], color=colour, linewidth=1)

    def _open_ends(self, low: Floats) -> Any:
        return np.isinf(low) if self.interval.scale == "difference" else low == 0

    def _draw_overlay(self, overlay: SubgroupInterval, x_axis: str, stagger: float) -> None:
        x, estimate, low, high, _ = self._points(overlay, x_axis)
        colour, dashes = STYLES[overlay.method]
        style = {"color": colour, "linestyle": dashes, "marker": ".", "markevery": _alone(low)}
        self._draw_line(
            x,
            estimate,
            x_axis,
            linewidth=1.5,
            label=self._numbered(overlay._method_name),
            **style,
        )
        drawn = np.flatnonzero(~np.isnan(low))
        if len(drawn):
            at = drawn[
                np.unique(((np.arange(N_BARS) + stagger) / N_BARS * len(drawn)).astype(int))
            ]
            low, high = np.where([self._open_ends(low), np.isinf(high)], estimate, [low, high])
            self.ax_.vlines(x[at], low[at], high[at], color=colour, linewidth=1, alpha=0.8)

    def _set_view(self, x_axis: str) -> None:
        """Take in every x, so that gaps show, but not the noisiest intervals."""
        x, *effects, _ = self._points(self.interval, x_axis)
        if not len(x):
            return
        is_ratio = self.interval.scale != "difference"
        with np.errstate(divide="ignore"):
            estimate, low, high = np.log(effects) if is_ratio else effects
        low, high = np.where(np.isinf([low, high]), estimate, [low, high])
        lengths, shown = high - low, ~np.isnan(low)
        if shown.any() and self.kind == "effect" and not self.steps:
            # Where there are few points, each is much of the curve.
            shown &= lengths <= WIDE * (1 + (len(x) <= FEW_POINTS)) * np.nanmedian(lengths)
        y = np.r_[0, low[shown], high[shown]]
        y = np.r_[np.exp(y) if is_ratio else y, [effect for _, effect, _ in self._references()]]
        for overlay in self.overlays:
            other_x, other, *_ = self._points(overlay, x_axis)
            y = np.r_[y, other[np.interp(other_x, x, shown * 1.0) == 1]]
        self.ax_.update_datalim([(x[0], np.nanmin(y)), (x[-1], np.nanmax(y))])
        self.ax_.autoscale_view()

    def _label(self, x_axis: str) -> None:
        ax = self.ax_
        above = self.side == "difference"
        share = f"Share of rows {'above the threshold' if above else 'in the subgroup'} (%)"
        share = "Share of people treated (%)" if self.kind == "gain" else share
        ranked_by = getattr(self.interval, "_ranked_by", "predicted effect")
        ax.set_xlabel(share if x_axis == "share" else f"Threshold on the {ranked_by}")
        measure = textwrap.wrap(getattr(self.interval, "_measure", ""), 50)
        subject = Y_LABELS["gain" if self.kind == "gain" else self.side]
        ax.set_ylabel("\n".join([subject, *measure]), parse_math=False)
        for text in ax.legend(fontsize="small").get_texts():
            text.set_parse_math(False)
        x, *_, sizes = self._points(self.interval, x_axis)
        if len(x) and not self._n_earlier:
            at = np.unique(np.searchsorted(x, np.linspace(x[0], x[-1], 6)).clip(max=len(x) - 1))
            at = at[np.r_[True, np.diff(x[at]) > np.ptp(x) / 12]]  # no overlapping labels
            top = ax.secondary_xaxis(
                "top", functions=(np.positive, np.positive)
            )  # a lambda cannot be stored
            top.set_xticks(x[at], [f"{size:.0f}" for size in sizes[at]])
            top.set_xlabel("Rows above the threshold" if above else "Rows in the subgroup")


def _x_axis(given: str | None, kind: str) -> str:
    if given is None:
        return "share" if kind == "gain" else "threshold"
    check_choice("x_axis", given, X_AXES)
    return given


def _alone(values: Floats) -> list[int]:
    """Return the points between gaps, which a line alone would not show."""
    drawn = np.r_[False, ~np.isnan(values), False]
    return np.flatnonzero(drawn[1:-1] & ~drawn[:-2] & ~drawn[2:]).tolist()

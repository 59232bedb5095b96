"""Draw the subgroup effect along the threshold."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._inference._subgroups import SIGNS
from .._inputs._arguments import check_choice
from .._types import Floats, SubgroupWarning
from ._interval import SubgroupInterval

X_AXES = ("threshold", "share")
DEFAULT_QUANTILES = np.linspace(0.02, 0.98, 49)
FEW_POINTS = 12  # so few are marked, lest the lines between them pass for results
# Okabe and Ito's colour-blind-safe palette; the dashes tell methods apart in grey too.
STYLES = {
    "debiased": ("#0072B2", "-"),
    "naive": ("#D55E00", "--"),
    "split": ("#009E73", "-."),
    "perturbation": ("#CC79A7", (0, (5, 1, 1, 1, 1, 1))),
}
Y_LABELS = {
    "above": "Treatment effect at or above the threshold",
    "below": "Treatment effect below the threshold",
    "difference": "Treatment effect above minus below",
}


class SubgroupCurveDisplay:
    """The subgroup's effect against the threshold, or against the share selected.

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
        Other methods' curves, drawn with lines for limits.
    side : {"above", "below", "difference"}, default="above"
        The side that the curves are for.
    simultaneous : bool, default=False
        Whether the bands are simultaneous.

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

    def __init__(
        self,
        interval: SubgroupInterval,
        *,
        n_samples: int,
        overall_effect: float | None = None,
        overlays: Sequence[SubgroupInterval] = (),
        side: str = "above",
        simultaneous: bool = False,
    ) -> None:
        self.interval = interval
        self.n_samples = n_samples
        self.overall_effect = overall_effect
        self.overlays = overlays
        self.side = side
        self.simultaneous = simultaneous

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
        compare: str | Sequence[str] = (),
        x_axis: str = "threshold",
        ax: Any = None,
    ) -> SubgroupCurveDisplay:
        """Compute the curve of a fitted estimator, and plot it.

        Parameters
        ----------
        estimator : PostHocSubgroupInference
            Fitted; or a Pipeline that ends in one.
        threshold, quantile : array-like, default=None
            Where to cut. By default, at 49 quantiles of the predicted effects.
        confidence_level, method, perturbation_size, alternative, side, simultaneous
            As in `PostHocSubgroupInference.confidence_interval`.
        compare : str or sequence of str, default=()
            Other methods to overlay, such as `["naive", "split"]`.
        x_axis, ax
            As in `plot`.

        Returns
        -------
        display : SubgroupCurveDisplay
            The numbers and the artists.
        """
        _pyplot()
        check_choice("x_axis", x_axis, X_AXES)
        model = estimator[-1] if isinstance(estimator, Pipeline) else estimator
        if not hasattr(model, "predict_subgroup"):
            raise TypeError(
                "estimator must be a fitted PostHocSubgroupInference, or a Pipeline ending in "
                f"one; got {type(model).__name__}. From a search, pass best_estimator_."
            )
        check_is_fitted(model)
        if threshold is None and quantile is None:
            quantile = DEFAULT_QUANTILES
        methods = [method, *([compare] if isinstance(compare, str) else compare)]
        interval, *overlays = (
            model.confidence_interval(
                confidence_level,
                threshold=threshold,
                quantile=quantile,
                method=name,
                perturbation_size=perturbation_size if k == 0 else "auto",
                alternative=alternative,
                side=side,
                simultaneous=simultaneous,
            )
            for k, name in enumerate(methods)
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SubgroupWarning)  # the curve has raised them
            overall = model.confidence_interval(threshold=-np.inf, method="naive")
        return cls(
            interval,
            n_samples=overall.n_subgroup,
            overall_effect=None if side == "difference" else overall.estimate,
            overlays=overlays,
            side=side,
            simultaneous=simultaneous,
        ).plot(ax=ax, x_axis=x_axis)

    def plot(self, ax: Any = None, *, x_axis: str = "threshold") -> SubgroupCurveDisplay:
        """Draw the curve, with gaps where a subgroup cannot be judged.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw; None makes a new figure.
        x_axis : {"threshold", "share"}, default="threshold"
            The cut on the predicted effect, or the percentage of rows selected.

        Returns
        -------
        display : SubgroupCurveDisplay
            This display, with its artists set.
        """
        check_choice("x_axis", x_axis, X_AXES)
        check_choice("side", self.side, SIGNS)
        if ax is None:
            _, ax = _pyplot().subplots(figsize=(7, 4.5), layout="constrained")
        self.ax_, self.figure_ = ax, ax.figure
        ax.axhline(0, color="black", linewidth=0.8)
        if self.overall_effect is not None:
            ax.axhline(self.overall_effect, color="0.35", linestyle=":", label="everyone")
        self._draw_main(x_axis)
        for overlay in self.overlays:
            x, estimate, low, high, _ = self._points(overlay, x_axis)
            colour, dashes = STYLES[overlay.method]
            style = {
                "color": colour,
                "linestyle": dashes,
                "marker": ".",
                "markevery": _alone(low),
            }
            ax.plot(
                x, estimate, linewidth=1.6, label=f"{overlay.method} (thin: limits)", **style
            )
            ax.plot(x, np.column_stack([low, high]), linewidth=0.8, **style)
        self._label(x_axis)
        return self

    def _points(self, interval: SubgroupInterval, x_axis: str) -> Floats:
        """Return x, estimate, low, high and size, in order of x."""
        x = interval.threshold
        if x_axis == "share":
            n_rows = (
                interval.perturbation_size if interval.method == "split" else self.n_samples
            )
            x = 100 * interval.n_subgroup / n_rows
        points = np.vstack([x, interval.estimate, *interval, interval.n_subgroup])
        points = points[:, np.isfinite(points[0])]
        return points[:, np.unique(points[0], return_index=True)[1]]

    def _draw_main(self, x_axis: str) -> None:
        x, estimate, low, high, _ = self._points(self.interval, x_axis)
        colour, method = STYLES[self.interval.method][0], self.interval.method
        alone = _alone(low)
        marked = list(range(len(x))) if len(x) <= FEW_POINTS else alone
        (self.line_,) = self.ax_.plot(x, estimate, color=colour, linewidth=2, zorder=3)
        self.line_.set(label=method, marker="o" if marked else "", markevery=marked)
        shape = "band"
        if np.isinf([low, high]).any():  # shade from a one-sided bound to the estimate
            shape = "upper bound" if np.isinf(low).any() else "lower bound"
            low, high = (np.where(np.isinf(limit), estimate, limit) for limit in (low, high))
        kind = "simultaneous" if self.simultaneous else "pointwise"
        label = f"{100 * self.interval.confidence_level:g}% {kind} {shape}"
        self.band_ = self.ax_.fill_between(
            x, low, high, color=colour, alpha=0.2, linewidth=0, label=label
        )
        self.ax_.vlines(x[alone], low[alone], high[alone], color=colour)
        self.ax_.update_datalim(np.column_stack([x, 0 * x]))  # keep end gaps in view
        self.ax_.autoscale_view()

    def _label(self, x_axis: str) -> None:
        ax = self.ax_
        above = self.side == "difference"
        share = f"Share of rows {'above the threshold' if above else 'in the subgroup'} (%)"
        ax.set_xlabel(share if x_axis == "share" else "Threshold on the predicted effect")
        ax.set_ylabel(Y_LABELS[self.side])
        ax.legend(fontsize="small")
        x, *_, sizes = self._points(self.interval, x_axis)
        if len(x):
            at = np.unique(np.searchsorted(x, np.linspace(x[0], x[-1], 6)).clip(max=len(x) - 1))
            at = at[np.r_[True, np.diff(x[at]) > np.ptp(x) / 12]]  # no overlapping labels
            top = ax.secondary_xaxis("top")
            top.set_xticks(x[at], [f"{size:,.0f}" for size in sizes[at]])
            top.set_xlabel("Rows above the threshold" if above else "Rows in the subgroup")


def _alone(values: Floats) -> list[int]:
    """Return the points between gaps, which a line alone would not show."""
    drawn = np.r_[False, ~np.isnan(values), False]
    return np.flatnonzero(drawn[1:-1] & ~drawn[:-2] & ~drawn[2:]).tolist()


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "SubgroupCurveDisplay needs matplotlib: pip install matplotlib"
        ) from error
    return pyplot

"""The public displays. `from_estimator` asks the analysis, and `plot` calls a renderer."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from ._analysis._analysis import Analysis
from ._analysis._fitted_state import analysis_of
from ._fitting._learning._copies import last_step
from ._inference._effects import SIGNS
from ._inputs._arguments import check_choice
from ._questions._confidence_interval import interval_and_doubts
from ._questions._curve import curve_of
from ._questions._effects_by import effects_by
from ._questions._gain import gain, gain_over_nobody
from ._rendering._figures._axes import pyplot
from ._rendering._figures._curve import CurveDrawing
from ._rendering._figures._forest import ForestDrawing
from ._types import Prices, Table
from ._warnings import warn
from .results import FactorTable, SubgroupInterval
from .results._factor_table import levels_of
from .results._interval import with_context
from .results._report import ThresholdCurve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

KINDS = ("effect", "gain")
X_AXES = ("threshold", "share", "spend")
DEFAULT_QUANTILES = np.linspace(0.02, 0.98, 49)


def _last_analysis(estimator: BaseEstimator) -> Analysis:
    """Return the analysis of an estimator, or of the one in which a pipeline ends."""
    return analysis_of(last_step(estimator), allows_a_dose=True)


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

    See Also
    --------
    SubgroupForestDisplay : The effects in subgroups that were named in advance.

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
        estimator: BaseEstimator,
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
        budget: ArrayLike | None = None,
        price: Prices = None,
        against: ArrayLike | str = "nobody",
        compare: str | Sequence[str] = (),
        x_axis: str | None = None,
        ax: Axes | None = None,
    ) -> SubgroupCurveDisplay:
        """Compute the curve of a fitted estimator, and plot it.

        Parameters
        ----------
        estimator : PostHocSubgroupInference or PostHocDoseInference
            Fitted; or a Pipeline that ends in one.
        threshold, quantile : array-like, default=None
            Where to cut. By default, at 49 quantiles of the predicted effects.
        confidence_level, method, perturbation_size, alternative, side, simultaneous, scale
            As in `PostHocSubgroupInference.confidence_interval`.
        kind : {"effect", "gain"}, default="effect"
            "gain" is the Qini curve: the change in the whole population's mean outcome from
            treating only the subgroup, against treating nobody. Where lower is better, it is
            the fall.
        budget, price, against
            As in `PostHocSubgroupInference.gain`, for `kind="gain"`. Several budgets give the
            gain against the spend.
        compare : str or sequence of str, default=()
            Other methods to overlay, such as `["naive", "split"]`.
        x_axis, ax
            As in `plot`.

        Returns
        -------
        display : SubgroupCurveDisplay
            The numbers and the artists.

        See Also
        --------
        PostHocSubgroupInference.confidence_interval : The numbers of an effect's curve.
        PostHocSubgroupInference.gain : Those of a gain's curve.

        Examples
        --------
        >>> from skpisa import PostHocSubgroupInference, SubgroupCurveDisplay
        >>> from skpisa.datasets import make_trial
        >>> trial = make_trial("strong", 1000, random_state=0)
        >>> model = PostHocSubgroupInference(random_state=0)
        >>> model = model.fit(trial.data, trial.target, trial.treatment)
        >>> display = SubgroupCurveDisplay.from_estimator(model, kind="gain")
        >>> display.interval.method
        'debiased'
        """
        pyplot(cls.__name__)
        check_choice("kind", kind, KINDS)
        _x_axis(x_axis, kind, budget is not None)
        analysis = _last_analysis(estimator)
        if kind == "gain" and analysis.evidence.is_dose:
            raise ValueError(
                'kind="gain" is not supported for a dose, since a slope does not say which '
                'dose to give. Use kind="effect".'
            )
        if kind == "gain" and (side == "difference" or scale != "difference"):
            raise ValueError(
                f'kind="gain" has no meaning for side={side!r} with scale={scale!r}. Use side '
                '"above" or "below", and scale="difference".'
            )
        is_policy = (
            budget is not None
            or price is not None
            or not (isinstance(against, str) and against == "nobody")
        )
        if is_policy and (kind, side, perturbation_size) != ("gain", "above", "auto"):
            raise ValueError(
                'budget, price and against need kind="gain", with no side or '
                f"perturbation_size; got kind={kind!r} and side={side!r}."
            )
        if threshold is None and quantile is None and budget is None:
            # A gain's curve runs on to everyone.
            end = [] if kind == "effect" else [0.0 if side == "above" else 1.0]
            quantile = np.sort([*DEFAULT_QUANTILES, *end])
        options: dict[str, Any] = {"threshold": threshold, "quantile": quantile}
        options |= {"alternative": alternative, "simultaneous": simultaneous}

        def curve_by(method: str, size: float | str = "auto") -> SubgroupInterval:
            if is_policy:
                return gain(
                    analysis, confidence_level, budget, price, against, method=method, **options
                )
            request = analysis.request(
                confidence_level,
                method=method,
                perturbation_size=size,
                side=side,
                scale=scale,
                **options,
            )
            ask = interval_and_doubts if kind == "effect" else gain_over_nobody
            interval, diagnostics = ask(analysis, request)
            warn(diagnostics)
            return interval

        others = [compare] if isinstance(compare, str) else compare
        intervals = [curve_by(method, perturbation_size), *map(curve_by, others)]
        curve = curve_of(analysis, intervals, kind, side, simultaneous)
        display = cls(
            intervals[0],
            n_samples=curve.n_samples,
            overall_effect=curve.overall_effect,
            overlays=intervals[1:],
            side=side,
            simultaneous=simultaneous,
            kind=kind,
            steps=curve.steps,
            arm_effects=curve.arm_effects,
        )
        return display.plot(ax=ax, x_axis=x_axis)

    def plot(
        self, ax: Axes | None = None, *, x_axis: str | None = None
    ) -> SubgroupCurveDisplay:
        """Draw the curve, with gaps where a subgroup cannot be judged.

        The widest intervals may run off the axis. A ratio gets a logarithmic axis.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw; None makes a new figure.
        x_axis : {"threshold", "share", "spend"}, default=None
            The cut on the predicted effect, the percentage of rows selected, or the mean spend.
            None is "threshold" for an effect, "share" for a gain and "spend" for budgets.

        Returns
        -------
        display : SubgroupCurveDisplay
            This display, with its artists set.

        See Also
        --------
        from_estimator : Computes the curve and draws it.

        Examples
        --------
        >>> from matplotlib.figure import Figure
        >>> from skpisa import PostHocSubgroupInference, SubgroupCurveDisplay
        >>> from skpisa.datasets import make_trial
        >>> trial = make_trial("strong", 1000, random_state=0)
        >>> model = PostHocSubgroupInference(random_state=0)
        >>> model = model.fit(trial.data, trial.target, trial.treatment)
        >>> display, ax = SubgroupCurveDisplay.from_estimator(model), Figure().subplots()
        >>> display.plot(ax=ax).ax_ is ax
        True
        """
        check_choice("kind", self.kind, KINDS)
        check_choice("side", self.side, SIGNS)
        x_axis = _x_axis(
            x_axis, self.kind, with_context(self.interval).context.spends is not None
        )
        if ax is None:
            _, ax = pyplot(type(self).__name__).subplots(figsize=(7, 4.5), layout="constrained")
        curve = ThresholdCurve(
            with_context(self.interval),
            self.n_samples,
            self.overall_effect,
            [*map(with_context, self.overlays)],
            self.side,
            self.simultaneous,
            self.kind,
            self.steps,
            self.arm_effects,
        )
        drawing = CurveDrawing(curve, ax, x_axis).draw()
        self.ax_, self.figure_, self.line_, self.band_ = (
            ax,
            ax.figure,
            drawing.line,
            drawing.band,
        )
        return self


def _x_axis(given: str | None, kind: str, has_budgets: bool) -> str:
    """Return the horizontal axis that was asked for, or the one that suits the curve."""
    if given is None:
        return "spend" if has_budgets else "share" if kind == "gain" else "threshold"
    check_choice("x_axis", given, X_AXES)
    if given == "spend" and not has_budgets:
        raise ValueError(
            'x_axis="spend" needs a curve of budgets. Pass kind="gain" and budget=[...].'
        )
    return given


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

    See Also
    --------
    SubgroupCurveDisplay : The effect along the model's threshold.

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
        estimator: BaseEstimator,
        factors: Table,
        confidence_level: float = 0.95,
        *,
        scale: str = "difference",
        simultaneous: bool = True,
        subgroup: bool | Mapping[str, Any] = False,
        ax: Axes | None = None,
    ) -> SubgroupForestDisplay:
        """Compute the table of a fitted estimator, and plot it.

        Parameters
        ----------
        estimator : PostHocSubgroupInference or PostHocDoseInference
            Fitted; or a Pipeline that ends in one.
        factors, confidence_level, scale, simultaneous, subgroup
            As in `PostHocSubgroupInference.effects_by`.
        ax : matplotlib Axes, default=None
            As in `plot`.

        Returns
        -------
        display : SubgroupForestDisplay
            The numbers and the artists.

        See Also
        --------
        PostHocSubgroupInference.effects_by : The same numbers as a table.

        Examples
        --------
        >>> from skpisa import PostHocSubgroupInference, SubgroupForestDisplay
        >>> from skpisa.datasets import make_trial
        >>> trial = make_trial("strong", 1000, random_state=0)
        >>> model = PostHocSubgroupInference(random_state=0)
        >>> model = model.fit(trial.data, trial.target, trial.treatment)
        >>> factors = {"x1 > 0": trial.data[:, 0] > 0}
        >>> display = SubgroupForestDisplay.from_estimator(model, factors, subgroup=True)
        >>> len(display.table.to_frame())
        4
        """
        pyplot(cls.__name__)
        analysis = _last_analysis(estimator)
        table = effects_by(analysis, factors, confidence_level, scale, simultaneous, subgroup)
        return cls(table).plot(ax=ax)

    def plot(self, ax: Axes | None = None) -> SubgroupForestDisplay:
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

        See Also
        --------
        from_estimator : Computes the table and draws it.

        Examples
        --------
        >>> from matplotlib.figure import Figure
        >>> from skpisa import PostHocSubgroupInference, SubgroupForestDisplay
        >>> from skpisa.datasets import make_trial
        >>> trial = make_trial("strong", 1000, random_state=0)
        >>> model = PostHocSubgroupInference(random_state=0)
        >>> model = model.fit(trial.data, trial.target, trial.treatment)
        >>> table = model.effects_by({"x1 > 0": trial.data[:, 0] > 0})
        >>> ax = Figure().subplots()
        >>> SubgroupForestDisplay(table).plot(ax=ax).ax_ is ax
        True
        """
        if not isinstance(self.table, FactorTable):
            raise TypeError(
                f"table must be the result of effects_by; got {type(self.table).__name__}. "
                "Pass it as it is, without to_frame()."
            )
        drawing = ForestDrawing(levels_of(self.table))
        if ax is None:
            _, ax = pyplot(type(self).__name__).subplots(
                figsize=drawing.size, layout="constrained"
            )
        drawing.draw(ax)
        self.ax_, self.figure_ = ax, ax.figure
        self.points_, self.intervals_ = drawing.points, drawing.intervals
        return self

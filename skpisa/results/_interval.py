"""The confidence interval, and what must be known to print it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .._types import Floats, Numbers
from ._export import as_json, data_frame
from ._measure import Measure
from ._printing import as_text
from ._provenance import CorrectionKind

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class Uptake:
    """The mean treatment received in each arm, and the limits of their difference."""

    treated: Floats
    control: Floats
    low: Floats
    high: Floats
    is_amount: bool  # and not a yes or no


@dataclass(frozen=True)
class Caption:
    """The words round an interval's table."""

    subject: str = "interval"
    measure: str = ""
    ranked_by: str = "predicted effect"
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Context:
    """What an interval is for. It has either a `measure` or a ready-made `caption`."""

    question: Literal["effect", "gain", "qini", "compliers"] = "effect"
    measure: Measure | None = None
    caption: Caption | None = None
    correction: CorrectionKind | None = None
    side: str = "above"
    alternative: str | None = None  # None where an earlier release stored it
    simultaneous: bool = False
    hangs_on_seed: bool = False  # other refits could move a limit across what is tested
    uptake: Uptake | None = None
    # Of a gain: the rival policy, the share who are treated, and the money.
    against: str = "nobody"
    against_arm: int | None = None  # if the rival gives everybody one of several arms
    has_given_arms: bool = False  # the policy came as an arm for each row
    shares: Floats | None = None
    budgets: Floats | None = None
    spends: Floats | None = None


@dataclass(frozen=True)
class IntervalInContext:
    """An interval as the renderers take it."""

    interval: SubgroupInterval
    context: Context


@dataclass(frozen=True)
class Deferred:
    """A field of an interval that is worked out when it is first read, or stored."""

    compute: Callable[[], Floats]
    is_scalar: bool = False

    def value(self) -> Numbers:
        with np.errstate(divide="ignore", invalid="ignore"):  # an empty subgroup gives NaN
            return _as_users_get_it(self.compute(), self.is_scalar)


@dataclass(frozen=True, repr=False, eq=False)
class SubgroupInterval:
    """A confidence interval for a subgroup's average treatment effect, or for a gain.

    It unpacks as `low, high`. For an array of thresholds or quantiles, every field but
    `confidence_level`, `method` and `scale` is an array in the same order.

    Attributes
    ----------
    estimate : float or ndarray
        The method's estimate; by default it lies between everyone's and the naive one. NaN,
        like the limits, where the subgroup cannot be judged.
    low, high : float or ndarray
        The limits; one is infinite for a one-sided bound.
    standard_error : float or ndarray
        The standard error of `estimate`; of its logarithm for a ratio. The debiased
        limits are not symmetric about the estimate, so do not rebuild them from this.
    pvalue : float or ndarray
        For no effect, or for the `margin` if one was given, against the `alternative`. In a
        simultaneous band it is adjusted for the whole curve. Where it comes from M draws (in a
        band, and for "perturbation"), it is at least 1 / (M + 1) in each tail.
    confidence_level : float
        The level asked for.
    method : str
        The method used, never "auto". After `evaluate` it is "naive", which is right for new
        rows, and the interval prints as "confirmatory".
    threshold : float or ndarray
        The cut on the predicted effect, also where a quantile was asked for.
    n_subgroup : int or ndarray
        Rows of positive weight in the subgroup: those above the threshold for a
        difference, those of the evaluation half for "split".
    naive_estimate : float or ndarray
        The uncorrected in-sample estimate for the whole-data subgroup.
    optimism : float or ndarray
        `naive_estimate` minus the debiased estimate. NaN without refits.
    instability : float or ndarray
        Rows that change sides (or arms) when held out, over the size of the subgroup (of the
        smaller side for a difference). It can exceed 1. NaN without refits. The other methods
        work out this field and `optimism` only when one is read, and until then the interval
        keeps the fit's scores in memory.
    perturbation_size : int, float or ndarray
        The effective number of rows: so many would give a naive estimate this standard error.
        For Algorithm 1, that is its m.
    scale : str
        The scale of the estimates and limits.
    mean_treated, mean_control : float or ndarray
        The subgroup's mean outcome under each arm, corrected as `estimate` is, and free of
        cost. For a difference, they belong to the rows above the threshold. NaN for a gain, for
        compliers, for a dose, and for a model stored by release 0.1.0.
    """

    estimate: Numbers
    low: Numbers
    high: Numbers
    standard_error: Numbers
    pvalue: Numbers
    confidence_level: float
    method: str
    threshold: Numbers
    n_subgroup: Numbers
    naive_estimate: Numbers
    optimism: Numbers
    instability: Numbers
    perturbation_size: Numbers
    scale: str = "difference"
    mean_treated: Numbers = np.nan
    mean_control: Numbers = np.nan

    _context = Context()  # it serves only for printing and drawing, so it is no field

    if not TYPE_CHECKING:  # to a type checker, this would make every name a valid attribute

        def __getattribute__(self, name: str) -> Any:
            value = object.__getattribute__(self, name)
            if isinstance(value, Deferred):
                value = vars(self)[name] = value.value()
            return value

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in [*vars(self)]}  # with nothing deferred

    def __iter__(self) -> Iterator[Numbers]:
        return iter((self.low, self.high))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, SubgroupInterval):
            return NotImplemented
        return (self.method, self.scale) == (other.method, other.scale) and all(
            np.array_equal(getattr(self, f.name), getattr(other, f.name), equal_nan=True)
            for f in fields(self)
            if f.name not in ("method", "scale")
        )

    @property
    def number_needed_to_treat(self) -> tuple[Numbers, Numbers, Numbers] | None:
        """The people to treat for one more good outcome, as (estimate, low, high).

        Each is one over a benefit, and is infinite where there is no benefit. So `high` is
        infinite unless a benefit is shown. It is None unless the interval is for one
        subgroup's difference in chances, with no cost.
        """
        return self._number_needed(1)

    @property
    def number_needed_to_harm(self) -> tuple[Numbers, Numbers, Numbers] | None:
        """The people to treat for one more bad outcome, as (estimate, low, high).

        It mirrors `number_needed_to_treat`. Each is one over a harm, and is infinite where
        there is no harm. So `high` is infinite unless a harm is shown.
        """
        return self._number_needed(-1)

    def _number_needed(self, sign: int) -> tuple[Numbers, Numbers, Numbers] | None:
        context, measure = self._context, self._context.measure
        is_per_person = context.question == "effect" or (
            context.uptake is not None and not context.uptake.is_amount
        )
        if measure is None or not is_per_person or context.side == "difference":
            return None
        return number_needed(measure, sign, self.estimate, self.low, self.high)

    def to_frame(self) -> DataFrame:
        """Return a pandas DataFrame with one row for each threshold, or for each budget.

        See Also
        --------
        to_dict : The same as JSON, which needs no pandas.

        Examples
        --------
        >>> from skpisa import PostHocSubgroupInference
        >>> from skpisa.datasets import make_trial
        >>> trial = make_trial("strong", 1000, random_state=0)
        >>> model = PostHocSubgroupInference(random_state=0)
        >>> model = model.fit(trial.data, trial.target, trial.treatment)
        >>> curve = model.confidence_interval(quantile=[0.5, 0.8])
        >>> curve.to_frame().n_subgroup.tolist()
        [500, 200]
        """
        n_rows = np.size(self.estimate)
        return data_frame({k: np.broadcast_to(v, n_rows) for k, v in self._columns().items()})

    def to_dict(self) -> dict[str, Any]:
        """Return the fields, the question that they answer and their measure, as strict JSON.

        The `question` is "effect", "gain", "qini" or "compliers". A gain's `policy` is
        "threshold", "budget" or "given", and `against` names its rival: "nobody", "everybody",
        "random", "best arm", "policy", or "arm" with its label in `against_arm`. Entries that
        do not apply are None. NaN becomes None too, and infinity the text "inf" or "-inf".

        See Also
        --------
        to_frame : The same as a table.

        Examples
        --------
        >>> from skpisa import PostHocSubgroupInference
        >>> from skpisa.datasets import make_trial
        >>> trial = make_trial("strong", 1000, random_state=0)
        >>> model = PostHocSubgroupInference(random_state=0)
        >>> model = model.fit(trial.data, trial.target, trial.treatment)
        >>> model.confidence_interval().to_dict()["method"]
        'debiased'
        """
        context, measure, columns = self._context, self._context.measure, self._columns()
        policy = "given" if context.has_given_arms else "threshold"
        policy = policy if context.budgets is None else "budget"
        has_rival, arm = context.question in ("gain", "qini"), context.against_arm
        about = {
            "question": context.question,
            "side": None if context.question == "qini" else context.side,
            "policy": policy if context.question == "gain" else None,
            "against": context.against if has_rival else None,
            "against_arm": measure.labels[arm] if measure and arm else None,
            "alternative": context.alternative,
            "simultaneous": context.simultaneous,
            "number_needed_to_treat": self.number_needed_to_treat,
            "number_needed_to_harm": self.number_needed_to_harm,
            "margin": measure.margin if measure else None,
            "correction": self._context.correction,
            "measure": self._context.measure,
        }
        if measure is None:  # a release stored it without its question
            about |= {"question": None, "side": None, "simultaneous": None}
        return dict(
            as_json(
                columns | {k: None for k in ("budget", "spend") if k not in columns} | about
            )
        )

    def _columns(self) -> dict[str, Numbers]:
        columns = {field.name: getattr(self, field.name) for field in fields(self)}
        money = {"budget": self._context.budgets, "spend": self._context.spends}
        return columns | {
            name: np.reshape(np.array(values), np.shape(self.low))
            for name, values in money.items()
            if values is not None
        }

    def __repr__(self) -> str:
        return as_text(with_context(self))


def with_context(interval: SubgroupInterval) -> IntervalInContext:
    """Return an interval together with what it is for."""
    return IntervalInContext(interval, interval._context)


def with_fields(interval: SubgroupInterval, **changes: Numbers) -> SubgroupInterval:
    """Return a changed copy. Unlike `dataclasses.replace`, it reads no deferred field."""
    own = {field.name: vars(interval)[field.name] for field in fields(interval)}
    return SubgroupInterval(**own | changes)


def finished(interval: SubgroupInterval, context: Context, is_scalar: bool) -> SubgroupInterval:
    """Return an interval of arrays as users get it: read-only, or as single numbers."""
    changes: dict[str, Numbers] = {}
    for name, value in vars(interval).items():
        if isinstance(value, Deferred):
            changes[name] = Deferred(value.compute, is_scalar)
        elif isinstance(value, np.ndarray):
            changes[name] = _as_users_get_it(value, is_scalar)
    result = with_fields(interval, **changes)
    vars(result)["_context"] = context
    return result


def _as_users_get_it(values: Floats, is_scalar: bool) -> Numbers:
    values.flags.writeable = False
    return values.item() if is_scalar else values


def number_needed(
    measure: Measure,
    sign: int,
    estimate: Numbers,
    low: Numbers,
    high: Numbers,
    side: str = "above",
) -> tuple[Numbers, Numbers, Numbers] | None:
    """Return one over a difference in chances and over its limits; None for other measures.

    That is the number needed to treat where `sign` is 1, and to harm where it is -1.
    """
    if not measure.is_chance or measure.is_ratio or measure.has_cost:
        return None
    benefits = np.array([estimate, high, low], float)
    if measure.lower_is_better(side) == (sign > 0):
        benefits = -benefits[[0, 2, 1]]
    with np.errstate(divide="ignore"):
        numbers = np.where(benefits <= 0, np.inf, 1 / np.minimum(benefits, 1))
    middle, least, most = numbers if np.ndim(estimate) else numbers.tolist()
    return middle, least, most

"""The interval that users get back."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from .._inference._intervals import Computed
from .._inference._questions._compliers import Compliers
from .._inference._request import Request
from ._formatting import (
    TEXT_WIDTH,
    data_frame,
    format_numbers,
    format_pvalue,
    format_value,
    text_table,
)
from ._measure import Measure

SUBJECTS = {
    "above": "the effect where predicted effect >= threshold",
    "below": "the effect where predicted effect < threshold",
    "difference": "the effect above the threshold minus that below",
}
RATIO_SUBJECTS = {
    "above": "the {} where predicted effect >= threshold",
    "below": "the {} where predicted effect < threshold",
    "difference": "the {} above the threshold over that below",
}
SEED_NOTE = (
    "A limit is so near no effect that another random_state could change the conclusion. "
    "Do not pick among seeds: make more refits, as with refit_cv=48."
)
COMPLIER_ASSUMPTIONS = (
    "This assumes that assignment acts only through the treatment taken (the exclusion "
    "restriction), and that nobody does the opposite of what they are assigned (monotonicity)."
)
MAX_PRINTED_ROWS = 20


@dataclass(frozen=True, repr=False, eq=False)
class SubgroupInterval:
    """A confidence interval for a subgroup's average treatment effect.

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
        For no effect, against the `alternative`; adjusted for the whole curve in a
        simultaneous band. Where it comes from M draws (in a band, and for
        "perturbation"), it is at least 1 / (M + 1) in each tail.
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
        smaller side for a difference). It can exceed 1. NaN without refits.
    perturbation_size : int, float or ndarray
        The number of rows, m, that Algorithm 1 used. For "debiased", the number of rows
        that would give a naive estimate the same standard error. Otherwise the rows used.
    scale : str
        The scale of the estimates and limits.
    mean_treated, mean_control : float or ndarray
        The subgroup's mean outcome under each arm, corrected as `estimate` is, and free of
        cost. For a difference, they belong to the rows above the threshold. NaN for a model
        stored by release 0.1.0.
    """

    estimate: Any
    low: Any
    high: Any
    standard_error: Any
    pvalue: Any
    confidence_level: float
    method: str
    threshold: Any
    n_subgroup: Any
    naive_estimate: Any
    optimism: Any
    instability: Any
    perturbation_size: Any
    scale: str = "difference"
    mean_treated: Any = np.nan
    mean_control: Any = np.nan

    def __iter__(self) -> Iterator[Any]:
        return iter((self.low, self.high))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, SubgroupInterval):
            return NotImplemented
        return (self.method, self.scale) == (other.method, other.scale) and all(
            np.array_equal(getattr(self, f.name), getattr(other, f.name), equal_nan=True)
            for f in fields(self)
            if f.name not in ("method", "scale")
        )

    def to_frame(self) -> Any:
        """Return a pandas DataFrame with one row for each threshold."""
        return data_frame(self._columns())

    def _columns(self) -> dict[str, Any]:
        n_rows = np.size(self.estimate)
        return {f.name: np.broadcast_to(getattr(self, f.name), n_rows) for f in fields(self)}

    @property
    def _method_name(self) -> str:
        has_new_rows = getattr(self, "_has_new_rows", False)
        return "confirmatory" if has_new_rows and self.method == "naive" else self.method

    def __repr__(self) -> str:
        columns = self._columns()
        n_rows = np.size(self.estimate)
        shown = np.unique(np.linspace(0, n_rows - 1, MAX_PRINTED_ROWS).astype(int))
        cells: dict[str, Sequence[str]] = {
            "threshold": [format_value(value) for value in columns["threshold"][shown]],
            "n_subgroup": [str(value) for value in columns["n_subgroup"][shown]],
        }
        is_confirmatory = self._method_name == "confirmatory"
        for name in ["estimate", "low", "high"] + ["naive_estimate"] * (not is_confirmatory):
            cells[name] = format_numbers(
                columns[name][shown], columns["standard_error"], self.scale != "difference"
            )
        cells["pvalue"] = [format_pvalue(value) for value in columns["pvalue"][shown]]
        subject = getattr(self, "_subject", "interval")
        lines = [
            f"{100 * self.confidence_level:g}% {self._method_name} {subject}",
            text_table(cells),
        ]
        if measure := getattr(self, "_measure", None):
            lines.insert(1, measure)
        if len(shown) < n_rows:
            lines.append(f"({len(shown)} of {n_rows} thresholds; to_frame() has all)")
        notes = [
            *getattr(self, "_notes", ()),
            *[SEED_NOTE] * getattr(self, "_hangs_on_seed", False),
        ]
        return "\n".join([*lines, *(textwrap.fill(note, TEXT_WIDTH) for note in notes)])


def _interval(values: dict[str, Any], request: Request, measure: Measure) -> SubgroupInterval:
    for array in values.values():
        array.flags.writeable = False
    if request.cuts.is_scalar:
        values = {name: array.item() for name, array in values.items()}
    interval = SubgroupInterval(
        confidence_level=request.level, method=request.method, scale=request.scale, **values
    )
    # Names with an underscore serve only for printing and drawing, so they are no fields.
    vars(interval).update(
        _measure=str(measure), _ranked_by=measure.ranked_by, _has_new_rows=measure.has_new_rows
    )
    return interval


def make_interval(computed: Computed, request: Request, measure: Measure) -> SubgroupInterval:
    interval = _interval(computed.fields, request, measure)
    kind = "simultaneous band" if request.simultaneous else "interval"
    subjects = SUBJECTS if request.scale == "difference" else RATIO_SUBJECTS
    subject = subjects[request.side].format(request.scale.replace("_", " "))
    subject = subject.replace("predicted effect", measure.ranked_by)
    if computed.shares is not None:
        subject = subject.replace("the effect", "the gain per person from treating only")
    vars(interval).update(
        _subject=f"{kind} for {subject}",
        _hangs_on_seed=bool(computed.hangs_on_seed.any()),
        _shares=computed.shares,
    )
    return interval


def make_complier_interval(
    found: Compliers, request: Request, measure: Measure
) -> SubgroupInterval:
    unknown = dict.fromkeys(["mean_treated", "mean_control"], found.fields["low"] * np.nan)
    interval = _interval(found.fields | unknown, request, replace(measure, has_cost=False))
    places = [f" at threshold {format_value(cut)}" for cut in found.fields["threshold"]]
    uptake = [
        f"Uptake{place * (len(places) > 1)}: {np.clip(treated, 0, 1):.1%} take the treatment "
        f"if assigned it, and {np.clip(control, 0, 1):.1%} if not. So {treated - control:.1%} "
        f"are compliers ({low:.1%} to {high:.1%})."
        + " That may be nobody, so the interval is unbounded."
        * bool(low <= 0 <= high)
        for place, treated, control, low, high in zip(
            places, *found.uptake.values(), strict=True
        )
        if not np.isnan(low)
    ]
    vars(interval).update(
        _subject=f"interval for the complier effect where {measure.ranked_by} >= threshold",
        _notes=[
            *uptake[:MAX_PRINTED_ROWS],
            COMPLIER_ASSUMPTIONS + " It ignores cost." * measure.has_cost,
        ],
    )
    return interval

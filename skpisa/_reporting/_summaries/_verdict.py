"""Say in plain sentences what a summary's numbers show."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._inference._request import Request
from .._formatting import format_numbers, format_pvalue, format_ranges
from .._measure import Measure

Rows = dict[str, dict[str, Any]]


def lower_is_better(request: Request, measure: Measure) -> bool:
    """Asking for the rows with low effects says so, unless the outcome is survival."""
    return request.side == "below" and not measure.is_survival


def standard_errors(rows: Rows) -> list[float]:
    return [row["standard_error"] for row in rows.values()]


def _finding(row: dict[str, Any], request: Request, measure: Measure) -> int:
    """Return 1 if the interval shows benefit, -1 if it shows harm, and otherwise 0."""
    sign = int(row["low"] > measure.no_effect) - int(row["high"] < measure.no_effect)
    is_reversed = lower_is_better(request, measure) or measure.scale == "hazard_ratio"
    return -sign if is_reversed else sign


def on_benefit(rows: Rows, request: Request, measure: Measure) -> str:
    row, precision = rows["subgroup"], (standard_errors(rows), measure.is_ratio)
    subgroup = f"the subgroup ({row['n']} of {rows['difference']['n']} people)"
    if np.isnan(row["estimate"]):
        return f"The effect in {subgroup} cannot be judged; the warnings say why."
    claim = {
        1: f"{subgroup} benefits from treatment",
        0: f"the data neither show nor rule out that {subgroup} benefits",
        -1: f"{subgroup} is harmed by treatment",
    }[_finding(row, request, measure)]
    provisos = ["before any correction for choosing it"] * (request.method == "naive")
    if not measure.is_survival:
        better = "lower" if lower_is_better(request, measure) else "higher"
        provisos.append(f"taking a {better} outcome as better")
    (estimate,) = format_numbers([row["estimate"]], *precision)
    (limits,) = format_ranges([row["low"]], [row["high"]], *precision)
    sentence = (
        f"{', '.join([*provisos, claim])}: the {measure.name} is {estimate} "
        f"({100 * request.level:g}% interval {limits})."
    )
    return sentence[0].upper() + sentence[1:]


def on_the_rest(rows: Rows, request: Request, measure: Measure) -> str:
    row = rows["difference"]
    if np.isnan(row["estimate"]):
        return "It cannot be compared with the rest."
    benefits = _finding(rows["subgroup"], request, measure) == 1
    more = "benefits more" if benefits else "responds better to treatment"
    return {
        1: f"It {more} than the rest ({_p(row['pvalue'])}).",
        0: f"Whether it benefits more than the rest is not settled ({_p(row['pvalue'])}).",
        -1: f"It responds less well to treatment than the rest ({_p(row['pvalue'])}).",
    }[_finding(row, request, measure)]


def on_heterogeneity(pvalue: float | None, level: float) -> str:
    if pvalue is None:
        return "Heterogeneity was not tested, because this fit lacks the refits for it."
    if pvalue < 1 - level:
        return (
            f"The learner found heterogeneity: the effect varies between people ({_p(pvalue)})."
        )
    return (
        f"The learner found no clear evidence of heterogeneity ({_p(pvalue)}), though the "
        "effect may still vary between people."
    )


def _p(pvalue: float) -> str:
    text = format_pvalue(pvalue)
    return f"p < {text[1:]}" if text.startswith("<") else f"p = {text}"

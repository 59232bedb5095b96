"""Say in plain sentences what a summary's numbers show."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._inference._request import Request
from .._formatting import format_numbers, format_p, format_ranges
from .._measure import Measure

Rows = dict[str, dict[str, Any]]


def standard_errors(rows: Rows) -> list[float]:
    return [row["standard_error"] for row in rows.values()]


def finding(row: dict[str, Any], request: Request, measure: Measure) -> int:
    """Return 1 if the interval shows benefit, -1 if it shows harm, and otherwise 0."""
    sign = int(row["low"] > measure.no_effect) - int(row["high"] < measure.no_effect)
    is_reversed = measure.lower_is_better(request.side) != measure.falls
    return -sign if is_reversed else sign


def on_benefit(rows: Rows, request: Request, measure: Measure, source: str) -> str:
    row, precision = rows["subgroup"], (standard_errors(rows), measure.is_ratio)
    subgroup = (
        f"the subgroup ({row['n']} of {rows.get('difference', rows['everyone'])['n']} people)"
    )
    direction = f"taking {measure.better(request.side)} as better"
    if np.isnan(row["estimate"]):
        return f"The effect in {subgroup}, {direction}, cannot be judged; the warnings say why."
    treatment = "its best arms" if measure.has_several_arms else "treatment"
    harm = (
        "does not gain enough to repay the cost of"
        if measure.has_cost and not measure.is_ratio
        else "is harmed by"
    )
    claim = {
        1: f"{subgroup} benefits from {treatment}",
        0: f"the data neither show nor rule out that {subgroup} benefits",
        -1: f"{subgroup} {harm} {treatment}",
    }[finding(row, request, measure)]
    provisos = {
        "new rows": ["in these new rows"],
        "another outcome": ["on this other outcome"],
    }.get(source, [])
    provisos += ["before any correction for choosing it"] * (
        request.method == "naive" and source != "new rows"
    )
    estimate, low, high = measure.possible([row[name] for name in ("estimate", "low", "high")])
    sentence = (
        f"{', '.join([*provisos, direction, claim])}: the {measure.name} is "
        f"{format_numbers([estimate], *precision)[0]} ({100 * request.level:g}% interval "
        f"{format_ranges([low], [high], *precision)[0]})."
    )
    return sentence[0].upper() + sentence[1:]


def on_targeting(gains: Rows) -> str:
    row = gains.get("best arm")
    if row is None or np.isnan(row["estimate"]):
        return "It cannot be compared with the best single arm."
    if row["high"] < 0:
        return "Targeting does worse than giving everyone the best single arm."
    if row["low"] > 0:
        return (
            f"Targeting beats giving everyone the best single arm ({format_p(row['pvalue'])})."
        )
    return "Targeting is not shown to beat giving everyone the best single arm."


def on_the_rest(rows: Rows, request: Request, measure: Measure) -> str:
    row = rows["difference"]
    if np.isnan(row["estimate"]):
        return "It cannot be compared with the rest."
    benefits = finding(rows["subgroup"], request, measure) == 1
    more = "benefits more" if benefits else "responds better to treatment"
    return {
        1: f"It {more} than the rest ({format_p(row['pvalue'])}).",
        0: (
            "Whether it benefits more than the rest is not settled "
            f"({format_p(row['pvalue'])})."
        ),
        -1: f"It responds less well to treatment than the rest ({format_p(row['pvalue'])}).",
    }[finding(row, request, measure)]


def on_heterogeneity(pvalue: float | None, level: float) -> str:
    if pvalue is None:
        return "Heterogeneity was not tested, because this fit lacks the refits for it."
    if pvalue < 1 - level:
        return (
            "The learner found heterogeneity: the effect varies between people "
            f"({format_p(pvalue)})."
        )
    return (
        f"The learner found no clear evidence of heterogeneity ({format_p(pvalue)}), though "
        "the effect may still vary between people."
    )

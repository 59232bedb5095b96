"""The tables and paragraphs of a summary, below its verdict."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._fitting._rules._conditions import as_date
from .._document import Block
from .._formatting import NONE, format_numbers, format_pvalue, format_ranges
from .._measure import Measure
from ._profile import Contrast, Profile
from ._verdict import Rows, standard_errors

MAX_SHOWN_COVARIATES = 12


def _column(rows: Rows, name: str) -> list[Any]:
    return [row[name] for row in rows.values()]


def _estimates(rows: Rows, level: float, *precision: Any) -> dict[str, list[str]]:
    limits = format_ranges(_column(rows, "low"), _column(rows, "high"), *precision)
    return {
        "Estimate": format_numbers(_column(rows, "estimate"), *precision),
        f"{100 * level:g}% interval": limits,
    }


def effects_table(rows: Rows, level: float, measure: Measure) -> Block:
    def counts(name: str) -> list[str]:
        return ["" if group == "difference" else str(row[name]) for group, row in rows.items()]

    precision = standard_errors(rows), measure.is_ratio
    names = {"difference": "Their ratio"} if measure.is_ratio else {}
    return {
        "": [names.get(group, group.capitalize()) for group in rows],
        "People": counts("n"),
        "Treated": counts("n_treated"),
        "Control": counts("n_control"),
        **_estimates(rows, level, *precision),
        "p-value": [format_pvalue(pvalue) for pvalue in _column(rows, "pvalue")],
        "Naive": format_numbers(_column(rows, "naive_estimate"), *precision),
    }


def arms_table(rows: Rows, errors: list[float]) -> Block:
    """`errors` are on the difference scale, which is that of the means."""
    table = {"": [group.capitalize() for group in rows]}
    for name, header in [
        ("n_clusters", "Clusters"),
        ("events_treated", "Events, treated"),
        ("events_control", "Events, control"),
    ]:
        if name in rows["everyone"]:
            table[header] = [str(count) for count in _column(rows, name)]
    for arm in ("treated", "control"):
        table[f"Mean, {arm}"] = format_numbers(_column(rows, f"mean_{arm}"), errors)
    return table


def gains_table(rows: Rows, level: float, errors: list[float]) -> Block:
    return {
        "Treating only the subgroup": [f"against treating {whom}" for whom in rows],
        **_estimates(rows, level, errors),
    }


def on_selection(rows: Rows, method: str, measure: Measure) -> Iterator[Block]:
    row = rows["subgroup"]
    if np.isnan(row["estimate"]):
        return
    if np.isnan(row["optimism"]):
        yield "No refits could measure the naive estimate's optimism, or the instability."
        return
    naive, optimism, estimate = format_numbers(
        [row["naive_estimate"], row["optimism"], row["estimate"]],
        standard_errors(rows),
        measure.is_ratio,
    )
    yield (
        f"The corrected estimate is {estimate}. "
        * (method == "debiased")
        + f"The naive estimate is {naive}, and refits put the luck of choosing the subgroup "
        f"on the same data (the optimism) at {optimism}. For every 100 people in the "
        f"subgroup, {100 * row['instability']:.0f} would enter or leave it if the model had "
        "not seen them (the instability)."
    )


def on_people(profile: Profile | None, has_own_rule: bool) -> Iterator[Block]:
    if profile is None:
        yield "All rows of X lie on one side of the threshold, so there is none to compare."
        return
    if not has_own_rule:
        yield from _on_rule(profile)
    shown = profile.contrasts[:MAX_SHOWN_COVARIATES]
    inside, outside = zip(*map(_means, shown), strict=True) if shown else ((), ())
    differences = [contrast.standardised_difference for contrast in shown]
    yield {
        "Mean or share": [contrast.name for contrast in shown],
        "Inside": inside,
        "Outside": outside,
        "Standardised difference": [
            NONE if np.isnan(d) else f"{round(d, 2) + 0.0:+.2f}" for d in differences
        ],
    }
    if n_hidden := len(profile.contrasts) - len(shown):
        yield f"{n_hidden} more, which differ less, are in the summary's covariates table."


def _on_rule(profile: Profile) -> Iterator[Block]:
    if profile.rule is None:
        yield "No short rule describes the subgroup."
        return
    if profile.agreement == 1:
        yield f"Among these people, exactly: {profile.rule}"
        return
    side = "rest" if profile.rest_rule else "subgroup"
    yield f"Roughly, the {side}: {profile.rest_rule or profile.rule}"
    kappa = (
        "" if np.isnan(profile.kappa) else f" (kappa {profile.kappa:.2f}, where chance is 0)"
    )
    yield (
        f"This rule takes in {_percent(profile.captured)} of the {side}, and agrees with the "
        f"model for {_percent(profile.agreement)} of people{kappa}. The interval belongs to "
        "the model's subgroup, not to this rule."
    )


def _percent(share: float) -> str:
    return "over 99%" if 0.99 < share < 1 else f"{share:.0%}"


def _means(contrast: Contrast) -> list[str]:
    means = contrast.inside, contrast.outside
    if contrast.is_date or contrast.is_share:
        write = as_date if contrast.is_date else "{:.0%}".format
        return [NONE if np.isnan(mean) else write(mean) for mean in means]
    return format_numbers(means, np.fmax(*np.abs(means)) / 10)

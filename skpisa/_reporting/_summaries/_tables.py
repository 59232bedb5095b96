"""The tables and paragraphs of a summary, below its verdict."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..._fitting._rules._conditions import as_date
from ..._types import Floats
from .._document import Block
from .._formatting import (
    FEW_PEOPLE,
    NONE,
    format_numbers,
    format_percent,
    format_pvalue,
    format_ranges,
)
from .._measure import Measure
from ._checks import unadjusted_name
from ._profile import Contrast, Profile
from ._verdict import Rows, standard_errors

MAX_SHOWN_COVARIATES = 12


def _column(rows: Rows, name: str) -> list[Any]:
    return [row[name] for row in rows.values()]


def estimates(
    rows: Rows, level: float, measure: Measure, errors: list[float]
) -> dict[str, list[str]]:
    estimate, low, high = (
        possible(rows, name, measure) for name in ("estimate", "low", "high")
    )
    return {
        "Estimate": format_numbers(estimate, errors, measure.is_ratio),
        f"{100 * level:g}% interval": format_ranges(low, high, errors, measure.is_ratio),
    }


def possible(rows: Rows, name: str, measure: Measure) -> list[float]:
    """A difference of two effects has twice their range."""
    reach = np.array([2 if group in ("difference", "best arm") else 1 for group in rows])
    return [*measure.possible(_column(rows, name) / reach) * reach]


def kind_of(group: str, method: str, measure: Measure) -> str:
    is_chosen = group != "everyone" or measure.has_several_arms
    return "corrected" if is_chosen and method != "naive" else "adjusted"


def effects_table(rows: Rows, level: float, measure: Measure) -> dict[str, list[str]]:
    def counts(name: str) -> list[str]:
        return ["" if group == "difference" else str(row[name]) for group, row in rows.items()]

    errors = standard_errors(rows)
    names = {"difference": "Their ratio"} if measure.is_ratio else {}
    table = {
        "": [names.get(group, group.capitalize()) for group in rows],
        "People": counts("n"),
        "Treated": counts("n_treated"),
        "Control": counts("n_control"),
        **estimates(rows, level, measure, errors),
        "p-value": [format_pvalue(pvalue) for pvalue in _column(rows, "pvalue")],
    }
    naive = format_numbers(naive_estimates(rows, measure), errors, measure.is_ratio)
    return table if measure.has_new_rows else table | {"Naive": naive}


def naive_estimates(rows: Rows, measure: Measure) -> Floats:
    """Leave them out if a group is tiny, since its result would follow from the others'."""
    is_tiny = any(0 < row["n"] < FEW_PEOPLE for row in rows.values())
    is_hidden = [is_tiny and group != "everyone" for group in rows]
    return np.where(is_hidden, np.nan, possible(rows, "naive_estimate", measure))


def observed_table(section: Any, measure: Measure, errors: list[float]) -> dict[str, list[str]]:
    """Return each arm's unadjusted result. `errors` are on the difference scale."""
    rows, table = section.arms, {"Observed": [group.capitalize() for group in section.arms]}
    if "n_clusters" in rows["everyone"]:
        table["Clusters"] = [str(count) for count in _column(rows, "n_clusters")]
    is_any_hidden = np.zeros(len(rows), bool)
    for arm in ("treated", "control"):
        sizes = np.array(
            [rows[g].get(f"observed_{arm}", section.rows[g][f"n_{arm}"]) for g in rows]
        )
        # A few people's outcomes would also follow from everyone's less the others'.
        is_few, outside = (sizes > 0) & (sizes < FEW_PEOPLE), sizes[-1] - sizes
        is_hidden = is_few | ((outside > 0) & (outside < FEW_PEOPLE))
        is_any_hidden |= is_hidden
        texts = [""] * len(rows)
        if f"seen_{arm}" in rows["everyone"]:
            texts = format_numbers(
                np.where(is_hidden, np.nan, _column(rows, f"seen_{arm}")), errors
            )
        if f"events_{arm}" in rows["everyone"]:
            cells = zip(texts, _column(rows, f"events_{arm}"), sizes, is_hidden, strict=True)
            texts = [
                NONE if hidden else f"{text} ({k}/{n})".strip() for text, k, n, hidden in cells
            ]
        table |= {arm.capitalize(): texts} if any(texts) else {}
    if "seen_estimate" in rows["everyone"]:
        values = np.array(_column(rows, "seen_estimate"))
        values[is_any_hidden | ~np.isfinite(values)] = np.nan
        name = measure.scale.replace("_", " ").capitalize()
        table[name] = format_numbers(values, standard_errors(section.rows), measure.is_ratio)
    return table


def observed_note(section: Any, measure: Measure) -> str:
    return (
        f"As observed, with no adjustment, correction or cost: each arm's "
        f"{unadjusted_name(measure).replace('Mean', 'mean')}{' estimate' * measure.is_survival}"
        f"{', with its events/people' * ('events_treated' in section.arms['everyone'])}. "
        + "Everyone's row is the study's plain result. " * (not measure.has_several_arms)
        + "Whatever was chosen on these people includes the selection bias."
        * (not measure.has_new_rows)
    ).strip()


def on_arms(
    section: Any, method: str, measure: Measure, errors: list[float]
) -> Iterator[Block]:
    """`errors` are on the difference scale, which is that of the means."""
    rows, labels = section.arms, [group.capitalize() for group in section.arms]
    if "seen_estimate" in rows["everyone"]:
        yield observed_note(section, measure)
    if len(observed := observed_table(section, measure, errors)) > 1:
        yield observed
    if not np.isnan(rows["everyone"]["mean_control"]):
        yield "The means behind the estimates, which are what to expect of new people:"
        yield {
            "": labels,
            **{
                f"Mean, {arm}": format_numbers(_column(rows, f"mean_{arm}"), errors)
                for arm in ("treated", "control")
            },
            "Kind": [kind_of(group, method, measure) for group in rows],
        }


def by_arm_table(rows: Rows, level: float, measure: Measure) -> Block:
    return {
        "For everyone": [measure.arm_name(arm + 1) for arm in range(len(rows))],
        **estimates(rows, level, measure, standard_errors(rows)),
        "Given it by the model": [format_percent(share) for share in _column(rows, "share")],
    }


def gains_table(rows: Rows, level: float, measure: Measure, errors: list[float]) -> Block:
    rivals = [
        f"against treating {whom}".replace("treating best", "the best single") for whom in rows
    ]
    gains = estimates(rows, level, replace(measure, scale="difference"), errors)
    return {"Treating only the subgroup": rivals, **gains}


def share_changing_sides(rows: Rows) -> float:
    return min(
        rows["subgroup"]["instability"] * rows["subgroup"]["n"] / rows["everyone"]["n"], 1
    )


def on_selection(rows: Rows, measure: Measure) -> Iterator[Block]:
    row = rows["subgroup"]
    if np.isnan(row["estimate"]):
        return
    if np.isnan(row["optimism"]):
        yield "No refits could measure the naive estimate's optimism, or the instability."
        return
    naive, corrected = measure.possible(
        [row["naive_estimate"], row["naive_estimate"] - row["optimism"]]
    )
    texts = format_numbers([naive, corrected], standard_errors(rows), measure.is_ratio)
    changed = share_changing_sides(rows)
    yield (
        f"The naive estimate is {texts[0]}. Without the bias from choosing the subgroup on the "
        f"same data (the optimism), refits put it at {texts[1]}. About {changed:.0%} of all "
        f"people would change sides{' or arms' * measure.has_several_arms} if the model had "
        "not seen them (the instability). The seed assigns the cross-fitting folds, so another "
        "random_state can give a somewhat different subgroup, or another rule."
    )


def on_people(profile: Profile | None, has_own_rule: bool) -> Iterator[Block]:
    if profile is None:
        yield "All rows of X lie on one side of the threshold, so there is none to compare."
        return
    if not has_own_rule:
        yield from _on_rule(profile)
    if profile.n_smaller < FEW_PEOPLE:
        return
    yield contrasts_table(profile)
    if (n_hidden := len(profile.contrasts) - MAX_SHOWN_COVARIATES) > 0:
        yield f"{n_hidden} more, which differ less, are in the summary's covariates table."


def contrasts_table(profile: Profile) -> Block:
    shown = profile.contrasts[:MAX_SHOWN_COVARIATES]
    inside, outside = zip(*map(contrast_means, shown), strict=True) if shown else ((), ())
    differences = [contrast.standardised_difference for contrast in shown]
    return {
        "Mean or share": [contrast.name for contrast in shown],
        "Inside": inside,
        "Outside": outside,
        "Standardised difference": [
            NONE if np.isnan(d) else f"{round(d, 2) + 0.0:+.2f}" for d in differences
        ],
    }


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
        f"This rule takes in {format_percent(profile.captured)} of the {side}, and agrees with "
        f"the model for {format_percent(profile.agreement)} of people{kappa}. The interval "
        "belongs to the model's subgroup, not to this rule."
    )


def contrast_means(contrast: Contrast) -> list[str]:
    means = contrast.inside, contrast.outside
    if contrast.is_date or contrast.is_share:
        write = as_date if contrast.is_date else "{:.0%}".format
        return [NONE if np.isnan(mean) else write(mean) for mean in means]
    return format_numbers(means, np.fmax(*np.abs(means)) / 10)

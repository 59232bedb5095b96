"""The tables and paragraphs of a summary, below its verdict."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..._fitting._rules._conditions import as_date
from .._document import Block
from .._formatting import NONE, format_numbers, format_pvalue, format_ranges
from .._measure import Measure
from ._checks import raw_name
from ._profile import Contrast, Profile
from ._verdict import Rows, standard_errors

MAX_SHOWN_COVARIATES = 12
FEW_PEOPLE = 5  # the means of fewer would show who they are


def _column(rows: Rows, name: str) -> list[Any]:
    return [row[name] for row in rows.values()]


def _estimates(
    rows: Rows, level: float, measure: Measure, errors: list[float]
) -> dict[str, list[str]]:
    estimate, low, high = (
        _possible(rows, name, measure) for name in ("estimate", "low", "high")
    )
    return {
        "Estimate": format_numbers(estimate, errors, measure.is_ratio),
        f"{100 * level:g}% interval": format_ranges(low, high, errors, measure.is_ratio),
    }


def _possible(rows: Rows, name: str, measure: Measure) -> list[float]:
    """A difference of two effects has twice their range."""
    reach = np.array([2 if group in ("difference", "best arm") else 1 for group in rows])
    return [*measure.possible(_column(rows, name) / reach) * reach]


def kind_of(group: str, method: str, measure: Measure) -> str:
    is_chosen = group != "everyone" or measure.has_several_arms
    return "corrected" if is_chosen and method != "naive" else "adjusted"


def effects_table(rows: Rows, level: float, measure: Measure) -> Block:
    def counts(name: str) -> list[str]:
        return ["" if group == "difference" else str(row[name]) for group, row in rows.items()]

    errors = standard_errors(rows)
    names = {"difference": "Their ratio"} if measure.is_ratio else {}
    return {
        "": [names.get(group, group.capitalize()) for group in rows],
        "People": counts("n"),
        "Treated": counts("n_treated"),
        "Control": counts("n_control"),
        **_estimates(rows, level, measure, errors),
        "p-value": [format_pvalue(pvalue) for pvalue in _column(rows, "pvalue")],
        "Naive": format_numbers(
            _possible(rows, "naive_estimate", measure), errors, measure.is_ratio
        ),
    }


def on_arms(
    section: Any, method: str, measure: Measure, errors: list[float]
) -> Iterator[Block]:
    """`errors` are on the difference scale, which is that of the means."""
    rows, labels = section.arms, [group.capitalize() for group in section.arms]
    seen = {"As seen": labels}
    if "n_clusters" in rows["everyone"]:
        seen["Clusters"] = [str(count) for count in _column(rows, "n_clusters")]
    for arm in ("treated", "control"):
        texts = [""] * len(rows)
        if f"seen_{arm}" in rows["everyone"]:
            are_few = [section.rows[group][f"n_{arm}"] < FEW_PEOPLE for group in rows]
            texts = format_numbers(
                np.where(are_few, np.nan, _column(rows, f"seen_{arm}")), errors
            )
        if f"events_{arm}" in rows["everyone"]:
            counts = (f"{rows[g][f'events_{arm}']}/{section.rows[g][f'n_{arm}']}" for g in rows)
            texts = [
                f"{text} ({count})".strip() for text, count in zip(texts, counts, strict=True)
            ]
        seen |= {arm.capitalize(): texts} if any(texts) else {}
    if "seen_estimate" in rows["everyone"]:
        values = np.array(_column(rows, "seen_estimate"))
        values[
            [
                min(section.rows[g]["n_treated"], section.rows[g]["n_control"]) < FEW_PEOPLE
                for g in rows
            ]
        ] = np.nan
        name = measure.scale.replace("_", " ").capitalize()
        seen[name] = format_numbers(
            np.where(np.isfinite(values), values, np.nan),
            standard_errors(section.rows),
            measure.is_ratio,
        )
        yield (
            f"As seen, with no adjustment, correction or cost: each arm's "
            f"{raw_name(measure).replace('Mean', 'mean')}{' estimate' * measure.is_survival}"
            f"{', with its events/people' * ('events_treated' in rows['everyone'])}. "
            + "Everyone's row is the study's plain result. " * (not measure.has_several_arms)
            + "Whatever was chosen on these people includes the luck for which it was chosen."
        )
    if len(seen) > 1:
        yield seen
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
        **_estimates(rows, level, measure, standard_errors(rows)),
        "Given it by the model": [_percent(share) for share in _column(rows, "share")],
    }


def gains_table(rows: Rows, level: float, measure: Measure, errors: list[float]) -> Block:
    rivals = [
        f"against treating {whom}".replace("treating best", "the best single") for whom in rows
    ]
    gains = _estimates(rows, level, replace(measure, scale="difference"), errors)
    return {"Treating only the subgroup": rivals, **gains}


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
    changed = min(row["instability"] * row["n"] / rows["everyone"]["n"], 1)
    yield (
        f"The naive estimate is {texts[0]}. Without the luck of choosing the subgroup on the "
        f"same data (the optimism), refits put it at {texts[1]}. About {changed:.0%} of all "
        f"people would change sides{' or arms' * measure.has_several_arms} if the model had "
        "not seen them (the instability)."
    )


def on_people(profile: Profile | None, has_own_rule: bool) -> Iterator[Block]:
    if profile is None:
        yield "All rows of X lie on one side of the threshold, so there is none to compare."
        return
    if not has_own_rule:
        yield from _on_rule(profile)
    if profile.n_smaller < FEW_PEOPLE:
        return
    shown = profile.contrasts[:MAX_SHOWN_COVARIATES]
    inside, outside = zip(*map(_means, shown), strict=True) if shown else ((), ())
    differences = [contrast.standardised_difference for contrast in shown]
    yield {
        "Mean or share, as seen": [contrast.name for contrast in shown],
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

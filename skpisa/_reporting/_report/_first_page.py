"""The report's first page, which stands alone."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._fitting._rules._conditions import conditions_in_words
from ..._warnings import MEANINGS
from .._document import Heading
from .._formatting import FEW_PEOPLE, format_numbers, format_percent, format_ranges
from .._summaries._short_rule import Criteria
from .._summaries._summary import Section
from .._summaries._tables import contrast_means, naive_estimates, possible
from .._summaries._verdict import finding, standard_errors
from ._contents import Contents, Result
from ._forest import Forest, Line

N_DIFFERENCES = 3
SIGNS = {
    " <= ": " ≤ ",
    " != ": " is not ",
    " not in {": " is none of {",
    " in {": " is one of {",
}


class Lead(str):
    """The paragraph that a reader sees first."""


class Bullets(list[str]):
    """Items to set as a list."""


def title_of(contents: Contents) -> str:
    measure = contents.main.measure
    names = ", ".join(contents.treatment_names)
    question = f"Who benefits from {measure.arms[1]}"
    if measure.has_several_arms:
        question = "Who should get which treatment"
    if names and measure.arms[1] in ("treatment", "control"):
        question += f" ({names})"
    default = f"{question}? The effect on {measure.subject}, against {measure.arms[0]}"
    return contents.wording.title or default


def first_page(contents: Contents) -> Iterator[Any]:
    main = contents.main
    summary, section = main.summary, main.section
    decision = summary._decision(section, main.measure)
    yield Lead(f"Decision{summary._proviso}: {decision.headline}.")
    yield " ".join([decision.reason, *on_confirmation(contents)])
    if len(summary._sections) > 1:
        yield (
            f"This page is about the first of {len(summary._sections)} subgroups that were "
            "asked for."
        )
    yield Heading("Who is in the subgroup")
    yield from who(contents, section)
    yield Heading("The effect")
    yield on_effect(main, "In the subgroup")
    yield key_figure(main, section)
    yield Heading("What limits the claim")
    yield Bullets(limits(contents))


def who(contents: Contents, section: Section) -> Iterator[Any]:
    measure, rows, profile = contents.main.measure, section.rows, section.profile
    n, n_all = rows["subgroup"]["n"], rows.get("difference", rows["everyone"])["n"]
    size = f"The subgroup holds {n:,} of the {n_all:,} people ({format_percent(n / n_all)})."
    if contents.main.request.method == "split":
        size += " They are counted in the half of the data that judged it."
    if n in (0, n_all):
        yield f"{size} The model puts them all on one side of its threshold."
    elif section.conditions:
        yield f"{size} Its inclusion criteria are {_joining(section.conditions)}:"
        yield _listed(section.conditions)
    elif section.own_rule:
        yield f"{size} Each person gets the first of these that applies:"
        yield Bullets(section.own_rule.split("; otherwise "))
    else:
        rank = "lowest" if contents.main.request.side == "below" else "highest"
        start = (
            f"{size} They are those with the {rank} {measure.ranked_by} by a statistical model."
        )
        if profile and profile.criteria:
            yield (
                f"{start} For {format_percent(profile.agreement)} of people, that is the same "
                f"as meeting {_joining(profile.criteria)}; the results are for the model's own "
                "subgroup."
            )
            yield _listed(profile.criteria)
        elif profile and profile.n_smaller >= FEW_PEOPLE:
            yield f"{start} No short rule describes them. On average, they differ most in:"
            yield Bullets(
                "{}: {} in the subgroup, and {} in the rest".format(c.name, *contrast_means(c))
                for c in profile.contrasts[:N_DIFFERENCES]
            )
        else:
            yield start


def _joining(criteria: Criteria) -> str:
    if len(conditions_in_words(criteria.conditions)) == 1:
        return "this one"
    return "at least one of these" if criteria.negated else "all of these"


def _listed(criteria: Criteria) -> Bullets:
    items = conditions_in_words(criteria.conditions, criteria.negated)
    for sign, words in SIGNS.items():
        items = [item.replace(sign, words) for item in items]
    return Bullets(items)


def on_effect(result: Result, start: str) -> str:
    """State the subgroup's effect and interval, named and in its unit."""
    measure, rows, request = result.measure, result.section.rows, result.request
    if np.isnan(rows["subgroup"]["estimate"]):
        return f"{start}, the {measure.name} cannot be judged."
    precision = standard_errors(rows), measure.is_ratio
    estimate, low, high = (
        possible(rows, name, measure)[:1] for name in ("estimate", "low", "high")
    )
    control, treated = measure.arms
    per_hundred = ""
    if measure.is_proportion and not measure.is_ratio and not measure.has_cost:
        count = format_numbers([100 * abs(estimate[0])], 100 * np.array(precision[0]))[0]
        per_hundred = (
            f" That is {count} {'more' if estimate[0] > 0 else 'fewer'} in every 100 people."
        )
    unit = f" {measure.effect_unit}".rstrip()  # in a sentence, it follows the number
    name = measure.name.replace(f" ({measure.effect_unit})", "")
    meaning = {
        1: f"That shows a benefit from {treated}",
        0: "That neither shows nor rules out a benefit",
        -1: f"That favours {control}",
    }[finding(rows["subgroup"], request, measure)]
    return (
        f"{start}, comparing {treated} with {control}, the {name} is "
        f"{format_numbers(estimate, *precision)[0]}{unit} ({100 * request.level:g}% "
        f"confidence interval {format_ranges(low, high, *precision)[0]}).{per_hundred} "
        f"{meaning}, taking {measure.better(request.side)} as better."
    )


def key_figure(result: Result, section: Section) -> Forest:
    measure, request, rows = result.measure, result.request, section.rows
    effects = zip(
        *(possible(rows, name, measure) for name in ("estimate", "low", "high")), strict=True
    )
    is_corrected, lines = request.method != "naive", []
    for (group, row), effect, naive in zip(
        rows.items(), effects, naive_estimates(rows, measure), strict=True
    ):
        is_repeat = (
            group == "everyone"
            and measure.has_several_arms
            and row["n"] == rows["subgroup"]["n"]
        )
        if group == "difference" or not row["n"] or is_repeat:
            continue
        is_chosen = group != "everyone" or measure.has_several_arms
        kind = ", corrected" if is_corrected else ", uncorrected" * (not measure.has_new_rows)
        style = "overall" if group == "everyone" else "found"
        lines.append(
            Line(group.capitalize() + kind * is_chosen, f"{row['n']:,} people", effect, style)
        )
        if is_chosen and is_corrected and np.isfinite(naive + effect[0]):
            lines.append(
                Line(f"{group.capitalize()}, naive", "", (naive, naive, naive), "naive")
            )
    caption = f"{measure.title}, with {100 * request.level:g}% confidence intervals."
    if is_corrected:
        caption += (
            " A naive estimate ignores that the subgroup was chosen on the same data, and so "
            "tends to exaggerate."
        )
    return Forest(lines, measure, request.side, standard_errors(rows), caption)


def on_confirmation(contents: Contents) -> list[str]:
    if (result := contents.confirmation) is None:
        return []
    row = result.section.rows["subgroup"]
    if any(d.code == "reused_rows" for d in result.summary._diagnostics):
        return [
            "The data that were offered as confirmation are not new, so they confirm nothing."
        ]
    if np.isnan(row["estimate"]):
        return ["New data were too few to judge the subgroup."]
    return [
        {
            1: "New data confirmed a benefit in the subgroup.",
            0: "New data did not confirm a benefit in the subgroup, nor rule one out.",
            -1: "New data spoke against a benefit in the subgroup.",
        }[finding(row, result.request, result.measure)]
    ]


def limits(contents: Contents) -> Iterator[str]:
    summary, measure, section = *contents.main, contents.main.section
    if not measure.has_new_rows:
        yield (
            "The subgroup was found after the fact. "
            + (
                "The results do not allow for that. "
                if contents.main.request.method == "naive"
                else (
                    "The results allow for that search, but not for other analyses that were "
                    "tried. "
                )
            )
            + "It should be confirmed in new data." * (contents.confirmation is None)
        ).strip()
    subgroup, everyone = section.rows["subgroup"], section.rows["everyone"]
    holds_everyone = subgroup["n"] == everyone["n"] and not np.isnan(subgroup["estimate"])
    for part, diagnostics in contents.diagnostics.items():
        meanings = dict.fromkeys(MEANINGS[found.code] for found in diagnostics)
        if holds_everyone and not part:  # the page has already said that there is no rest
            meanings.pop(MEANINGS["too_small"], None)
        yield from [f"{part}: {' '.join(meanings)}"] if part and meanings else meanings
    if summary._background.checks.is_over_a_limit:
        yield "The arms differ in a way that may bias the results somewhat; see the checks."
    if section.hangs_on_seed:
        yield "The result is borderline: the random draws of the analysis could reverse it."
    if not summary._overlap.known:
        yield "Unless the arms were randomised, differences that were not measured may bias it."
    if section.tipping_point is not None:
        yield "Some outcomes are missing. They are assumed to be like those of similar people."
    if measure.is_survival:
        yield (
            "People whose follow-up ended early are assumed to be like similar people who "
            "stayed."
        )
    for name, other in contents.others.items():
        if (
            other.measure.direction is not None
            and finding(other.section.rows["subgroup"], other.request, other.measure) < 0
        ):
            yield f"On {name}, the subgroup does worse with {other.measure.arms[1]}."
    if not contents.others:
        yield "It concerns this one outcome. Harms and other outcomes are not shown."
    else:
        yield f"The decision rests on this one outcome. See also: {', '.join(contents.others)}."

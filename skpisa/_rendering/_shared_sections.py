"""The tables and paragraphs that a summary and a report share, below the verdict."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from math import isfinite, isnan, nan

from ..results._criteria import Contrast, Profile, as_date
from ..results._findings import Findings, RowsByLabel, Section
from ..results._provenance import CORRECTION_LABELS
from ._checks import mean_name
from ._document import Block
from ._formatting import (
    NONE,
    capitalised,
    format_numbers,
    format_percent,
    format_pvalue,
    format_ranges,
)
from ._names import Names
from ._privacy import FEW_PEOPLE, Blurring, Cell, Partition
from ._verdict import Verdict, number_needed_in_words, standard_errors

MAX_SHOWN_COVARIATES = 12
ARMS = ("treated", "control")
Cells = dict[str, list[str]]


def _column(rows: RowsByLabel, name: str) -> list[float]:
    return [row[name] for row in rows.values()]


def group_name(group: object, findings: Findings) -> str:
    """Return a group's label in a table."""
    if group == "everyone" and findings.measure.has_several_arms:
        return "Everyone, by the model"
    return "Interaction" if group == "difference" else str(group).capitalize()


def kind_of(group: object, findings: Findings) -> str:
    """Return how far a group's figures are corrected. Everyone's need not be, with two arms."""
    is_chosen = group != "everyone" or findings.measure.has_several_arms
    return CORRECTION_LABELS[findings.correction] if is_chosen else "adjusted"


def estimates(rows: RowsByLabel, level: float, errors: list[float], are_ratios: bool) -> Cells:
    """Return the columns of the estimates and of their intervals."""
    estimate, low, high = (_column(rows, name) for name in ("estimate", "low", "high"))
    return {
        "Estimate": format_numbers(estimate, errors, are_ratios),
        f"{100 * level:g}% interval": format_ranges(low, high, errors, are_ratios),
    }


def _of_groups_shown(section: Section, rows: RowsByLabel) -> RowsByLabel:
    return {group: row for group, row in rows.items() if group in section.groups}


def effects_table(findings: Findings, section: Section, names: Names) -> Cells:
    """Return each group's size and effect."""
    rows = _of_groups_shown(section, section.effects)
    errors, is_ratio = standard_errors(section), findings.measure.is_ratio

    def counts(name: str) -> list[str]:
        return ["" if group == "difference" else str(row[name]) for group, row in rows.items()]

    arms = () if findings.measure.is_dose else ARMS
    table = {
        "": [group_name(group, findings) for group in rows],
        capitalised(names.rows): counts("n"),
        **{arm.capitalize(): counts(f"n_{arm}") for arm in arms},
        **estimates(rows, findings.level, errors, is_ratio),
        "p-value": [*map(format_pvalue, _column(rows, "pvalue"))],
    }
    if all(kind_of(group, findings) == "adjusted" for group in rows):
        return table
    naive = naive_estimates(section)
    return table | {"Naive": format_numbers([naive[group] for group in rows], errors, is_ratio)}


def naive_estimates(section: Section) -> dict[Hashable, float]:
    """Return the naive estimates, unless a tiny group's would follow from the others'."""
    has_tiny = any(0 < row["n"] < FEW_PEOPLE for row in section.effects.values())
    return {
        group: nan if has_tiny and group != "everyone" else row["naive_estimate"]
        for group, row in section.effects.items()
    }


def on_pvalues(findings: Findings, section: Section) -> Iterator[str]:
    """Yield what the p-values of the table of effects test, where that is not the usual."""
    if findings.alternative != "two-sided":
        yield "Limits and p-values are one-sided."
    if findings.measure.margin is not None:
        but = ", except that of the interaction" if "difference" in section.groups else ""
        yield f"The p-values are against the margin{but}."


def _cells_of(section: Section, arm: str) -> dict[Hashable, Cell]:
    """Return each group's events among the outcomes that were seen in one arm."""
    return {
        group: Cell(
            int(row.get(f"events_{arm}", 0)),
            int(row.get(f"observed_{arm}", section.effects[group][f"n_{arm}"])),
        )
        for group, row in section.arms.items()
    }


def partitions(findings: Findings) -> Iterator[Partition]:
    """Yield the counts of events in the sections' tables, with those that follow from them."""
    for section in (section.shown for section in findings.sections if section.arms):
        for cells in (_cells_of(section, arm) for arm in ARMS):
            everyone, subgroup = cells["everyone"], cells["subgroup"]
            yield [everyone]
            if section.is_lopsided:
                continue
            # With several arms the rest has no row, but its outcomes would follow all the same.
            left = Cell(*(max(a - b, 0) for a, b in zip(everyone, subgroup, strict=True)))
            yield [subgroup, cells.get("rest", left)]


def on_observed(
    findings: Findings, section: Section, names: Names, blurring: Blurring
) -> Iterator[Block]:
    """Yield each arm's unadjusted result, with events and means in separate tables."""
    rows, measure = _of_groups_shown(section, section.arms), findings.measure
    if "seen_estimate" not in (everyone := section.arms.get("everyone", {})):
        return
    events: Cells = {}
    means: Cells = {}
    contrasts = {group: row["seen_estimate"] for group, row in rows.items()}
    for arm in ARMS:
        cells = _cells_of(section, arm)
        hidden = {group: nan for group in rows if not blurring.is_exact(cells[group])}
        values = {group: row[f"seen_{arm}"] for group, row in rows.items()} | hidden
        contrasts |= hidden
        events[arm.capitalize()] = [blurring.text(cells[group], names) for group in rows]
        means[arm.capitalize()] = format_numbers(values.values(), section.difference_errors)
    scale = measure.scale.replace("_", " ").capitalize()
    means[scale] = format_numbers(
        [value if isfinite(value) else nan for value in contrasts.values()],
        standard_errors(section),
        measure.is_ratio,
    )
    if "n_clusters" in everyone:
        means["Clusters"] = [*map(str, _column(rows, "n_clusters"))]
    if section.is_lopsided:  # the table of the study has given each arm's own figures
        if (contrast := means[scale][0]) != NONE:
            yield f"With no adjustment, correction or cost, the {scale.lower()} is {contrast}."
        return
    labels = [group_name(group, findings) for group in rows]
    yield _observed_note(findings)
    if "events_treated" in everyone:
        yield {f"Events/{names.rows}": labels, **events}
    yield {mean_name(measure): labels, **means}


def _observed_note(findings: Findings) -> str:
    measure, start = findings.measure, "As observed, with no adjustment, correction or cost"
    if measure.is_survival:
        start += (
            f", by the {'Aalen-Johansen' if measure.has_competing_events else 'Kaplan-Meier'} "
            "method"
        )
    sentences = [f"{start}."]
    if measure.has_weights:
        sentences.append(
            "The counts are unweighted, and the other figures use the sample weights."
        )
    elif not measure.has_several_arms:
        sentences.append("Everyone's row is the study's plain result.")
    is_searched = findings.provenance.chooser == "search"
    if is_searched and findings.correction not in ("unneeded", "held out"):
        sentences.append(
            "The subgroup was chosen on these people, so its row includes the selection bias."
        )
    return " ".join(sentences)


def on_means(findings: Findings, section: Section, names: Names) -> Iterator[Block]:
    """Yield the arms' means behind the estimates, and the numbers needed to treat or harm."""
    rows = _of_groups_shown(section, section.arms)
    if not rows or isnan(section.arms["everyone"]["mean_control"]):
        return
    yield f"The absolute figures behind the estimates{names.among}:"
    table = {mean_name(findings.measure): [group_name(group, findings) for group in rows]}
    for arm in ARMS:
        table[arm.capitalize()] = format_numbers(
            _column(rows, f"mean_{arm}"), section.difference_errors
        )
    if section.numbers_needed:
        table["Needed to treat"] = [
            number_needed_in_words(section.numbers_needed[g]) for g in rows
        ]
    to_harm = section.numbers_to_harm or {}
    if any(isfinite(to_harm[group]["high"]) for group in rows if group in to_harm):
        table["Needed to harm"] = [number_needed_in_words(to_harm[g], "no harm") for g in rows]
    yield table | {"Kind": [kind_of(group, findings) for group in rows]}


def by_arm_table(findings: Findings, section: Section, names: Names) -> Cells:
    """Return each treated arm's effect in everyone."""
    rows = section.by_arm
    return {
        "For everyone": [names.arm(arm + 1) for arm in range(len(rows))],
        **estimates(
            rows, findings.level, _column(rows, "standard_error"), findings.measure.is_ratio
        ),
        "Given it by the model": [*map(format_percent, _column(rows, "share"))],
    }


def gains_table(findings: Findings, section: Section, gains: RowsByLabel) -> Cells:
    """Return the subgroup's gain against each rival."""
    rivals = [
        "against the best single arm" if whom == "best arm" else f"against treating {whom}"
        for whom in gains
    ]
    return {
        "Treating only the subgroup": rivals,
        **estimates(gains, findings.level, section.difference_errors, False),
    }


def on_selection(verdict: Verdict) -> Iterator[Block]:
    """Say how much the choice of the subgroup flattered it, and how stable it is."""
    row = verdict.section.effects["subgroup"]
    if verdict.section.is_lopsided or isnan(row["estimate"]):
        return
    if isnan(row["optimism"]):
        yield "No refits could measure the naive estimate's optimism, or the instability."
        return
    per_unit = verdict.names.among if verdict.findings.measure.is_dose else ""
    values = [row["naive_estimate"], row["naive_estimate"] - row["optimism"]]
    naive, corrected = format_numbers(
        values, standard_errors(verdict.section), verdict.findings.measure.is_ratio
    )
    yield (
        f"The naive estimate{per_unit} is {naive}. Without the bias from choosing the subgroup "
        f"on the same data (the optimism), refits put it at {corrected}. "
        f"{verdict.on_stability()} Beside that instability, the seed assigns the cross-fitting "
        "folds, so another random_state can give a somewhat different subgroup, or another "
        "rule."
    )


def on_people(section: Section, names: Names) -> Iterator[Block]:
    """Yield a short rule for the subgroup, and the covariates in which it differs most."""
    profile = section.profile
    if profile is None:
        yield "All rows of X lie on one side of the threshold, so there is none to compare."
        return
    if not section.own_rule:
        yield from _on_rule(profile)
    if profile.n_smaller < FEW_PEOPLE:
        return
    yield contrasts_table(profile, names)
    if (n_hidden := len(profile.contrasts) - MAX_SHOWN_COVARIATES) > 0:
        yield f"{n_hidden} more, which differ less, are in the summary's covariates table."


def contrasts_table(profile: Profile, names: Names, members: str = "Subgroup") -> Cells:
    """Return the covariates in which the subgroup differs most from the rest."""
    shown = profile.contrasts[:MAX_SHOWN_COVARIATES]
    means = [contrast_means(contrast) for contrast in shown]
    differences = [contrast.standardised_difference for contrast in shown]
    return {
        "Mean or share": [names.trait(c.trait) if c.trait else c.name for c in shown],
        members: [inside for inside, _ in means],
        "Rest": [outside for _, outside in means],
        "Standardised difference": [
            f"{round(d, 2) + 0.0:+.2f}" if isfinite(d) else NONE for d in differences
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
    kappa = "" if isnan(profile.kappa) else f" (kappa {profile.kappa:.2f}, where chance is 0)"
    yield (
        f"This rule takes in {format_percent(profile.captured)} of the {side}, and agrees with "
        f"the model for {format_percent(profile.agreement)} of people{kappa}. The interval "
        "belongs to the model's subgroup, not to this rule."
    )


def contrast_means(contrast: Contrast) -> list[str]:
    """Return a trait's mean, or share, inside and outside the subgroup."""
    means = contrast.inside, contrast.outside
    if contrast.is_date or contrast.is_share:
        write = as_date if contrast.is_date else "{:.0%}".format
        return [NONE if isnan(mean) else write(mean) for mean in means]
    return format_numbers(means, [abs(mean) / 10 for mean in sorted(means, key=abs)[-1:]])

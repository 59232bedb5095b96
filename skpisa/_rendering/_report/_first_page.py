"""The report's first page, which stands alone. It leads with the overall result."""

from __future__ import annotations

from collections.abc import Iterator
from math import isfinite

from ...results._criteria import Criteria
from ...results._findings import Findings, Row, Section
from ...results._provenance import CorrectionKind
from .._document import Heading
from .._formatting import capitalised, format_percent, listed
from .._names import SAMPLE_WEIGHTING, ReaderNames
from .._privacy import FEW_PEOPLE
from .._shared_sections import contrast_means, group_name, kind_of, naive_estimates
from .._verdict import on_cox_ratios, standard_errors
from ._further_evidence import (
    CONTRADICTED,
    harms,
    is_withdrawn,
    on_confirmation,
    other_outcomes,
)
from ._html_forest import Forest, ForestLine
from ._parts import Bullets, Harm, Lead, Part, Report

N_DIFFERENCES = 3
ALLOWANCES: dict[CorrectionKind, str] = {
    "corrected": (
        "The results allow for that search, but not for other analyses that were tried."
    ),
    "held out": (
        "The results are for a like subgroup that was found in one half and judged in the "
        "other."
    ),
    "diluted": "The results allow for that search only in part.",
    "unmeasured": (
        "The results may be too optimistic, since the search's bias could not be measured."
    ),
    "ignored": "The results do not allow for that.",
}


def title_of(report: Report) -> str:
    """Return the title that was given, or else one made of the arms and the outcome."""
    names, measure = report.names, report.main.measure
    question = f"Who benefits from {names.treated}"
    if measure.has_several_arms:
        question = "Who should get which treatment"
    if report.main.has_budgets:
        question = "How to spend the budget"
    elif measure.treatment_names and names.treated in ("treatment", "control"):
        columns = ", ".join(map(names.column, measure.treatment_names))
        question += "" if columns.lower() == "treatment" else f" ({columns})"
    return (
        names.wording.title
        or f"{question}? The effect on {names.subject}, against {names.control}"
    )


def first_page(report: Report) -> Iterator[Part]:
    """Yield the decision with any harm, the overall result, the subgroup, and the limits."""
    findings, names, verdict = report.main, report.names, report.verdict
    reasons = [*verdict.reasons()]
    if is_withdrawn(report):
        reasons.insert(0, f"Taken alone, this study would say to {verdict.action()}.")
    yield Lead(CONTRADICTED if is_withdrawn(report) else verdict.decision())
    yield from map(Harm, harms(report))
    yield " ".join(reasons)
    if report.findings.replication:
        yield " ".join(on_confirmation(report))
    if len(findings.sections) > 1:
        yield (
            f"This page is about the first of {len(findings.sections)} subgroups that were "
            "asked for."
        )

    yield Heading("The overall result")
    overall = [*verdict.on_everyone()]
    if not findings.measure.has_several_arms:
        overall += verdict.in_absolute_terms("everyone")
    yield " ".join([*overall, *on_cox_ratios(findings, names)])

    yield Heading("Does the effect differ between people?")
    yield from _on_the_subgroup(report)
    yield key_figure(findings, verdict.section, names)

    if others := [*other_outcomes(report)]:
        yield Heading("What else was measured")
        yield Bullets(others)
    yield Heading("What limits the claim")
    yield Bullets(_limits(report))


def _on_the_subgroup(report: Report) -> Iterator[Part]:
    verdict, names = report.verdict, report.names
    modifiers = report.findings.modifiers.shown if report.findings.modifiers else []
    sentences = [*verdict.on_subgroup()]
    if verdict.conclusions.singles_out_subgroup:
        yield from who(verdict.findings, verdict.section, names)
        sentences += verdict.in_absolute_terms("subgroup")
    elif not verdict.conclusions.differs:
        answer = "The model does not show that." if modifiers else "That is not shown."
        if verdict.section.is_lopsided:
            sentences = [answer]
        else:
            yield f"{answer} {_is_no_finding(report.main)}"
    sentences += verdict.on_variation()
    if verdict.findings.correction != "unneeded" and not verdict.section.is_lopsided:
        sentences.append(verdict.on_stability())
    if modifiers and not verdict.conclusions.differs:
        sentences.append(
            "A separate test of each covariate, on which the decision does not rest, points to "
            f"{listed([*map(names.column, modifiers[:N_DIFFERENCES])])}; see a later page."
        )
    yield " ".join(sentences)


def _is_no_finding(findings: Findings) -> str:
    if findings.measure.has_several_arms:
        return (
            "A statistical model picked the arm that seemed best for each person. Its choices, "
            "which a later page describes, are no basis for treating people differently."
        )
    seeks_harm = findings.side == "below" and findings.measure.direction is not None
    return (
        "A statistical model picked out the people who seemed to respond "
        f"{'worst' if seeks_harm else 'best'}, but they are not shown to differ from the rest. "
        "So this subgroup, which a later page describes, is no basis for choosing whom to "
        "treat."
    )


def who(findings: Findings, section: Section, names: ReaderNames) -> Iterator[Part]:
    """Say how many people are in the subgroup, and by what they can be known."""
    n, n_all, profile = section.effects["subgroup"]["n"], section.n_judged, section.profile
    size = (
        f"The subgroup holds {n:,} of the {names.counted(n_all)} ({format_percent(n / n_all)})."
    )
    if findings.correction == "held out":
        size += " They are counted in the half of the data that judged it."
    if section.offers:
        yield f"{size} The model gives each person the first of these that applies:"
        yield Bullets(
            f"{capitalised(names.arm(offer.arm))}, if {_in_a_sentence(offer.criteria, names)}"
            if offer.criteria
            else f"Otherwise {names.arm(offer.arm)}"
            for offer in section.offers
        )
    elif n == n_all:
        yield (
            f"The subgroup holds all {names.counted(n)}, each with the arm that a statistical "
            "model predicts to be best for them."
        )
    elif section.criteria:
        yield f"{size} A person belongs to it if{_joining(section.criteria)}:"
        yield Bullets(map(names.criterion, section.criteria.each))
    else:
        rank = "lowest" if findings.side == "below" else "highest"
        start = (
            f"{size} They are those with the {rank} {findings.measure.ranked_by} by a "
            "statistical model."
        )
        if profile and profile.criteria:
            yield (
                f"{start} A simple rule agrees with the model for "
                f"{format_percent(profile.agreement)} of people, though the results are for "
                "the model's own subgroup. By that rule, a person belongs to it "
                f"if{_joining(profile.criteria)}:"
            )
            yield Bullets(map(names.criterion, profile.criteria.each))
        elif profile and profile.n_smaller >= FEW_PEOPLE:
            yield f"{start} No short rule describes them. On average, they differ most in:"
            yield Bullets(
                "{}: {} in the subgroup, and {} in the rest".format(
                    names.trait(c.trait), *contrast_means(c)
                )
                for c in profile.contrasts[:N_DIFFERENCES]
                if c.trait
            )
        else:
            yield start


def _joining(criteria: Criteria) -> str:
    if len(criteria.each) == 1:
        return ""
    return " at least one of these holds" if criteria.any_suffices else " all of these hold"


def _in_a_sentence(criteria: Criteria, names: ReaderNames) -> str:
    return (", or " if criteria.any_suffices else ", and ").join(
        map(names.criterion, criteria.each)
    )


def key_figure(findings: Findings, section: Section, names: ReaderNames) -> Forest:
    """Return the forest plot of everyone, or each arm, and of the subgroup and the rest."""

    def effect(row: Row) -> tuple[float, float, float]:
        return row["estimate"], row["low"], row["high"]

    rows, has_naive = (
        section.effects,
        findings.correction in ("corrected", "diluted", "held out"),
    )
    naive = naive_estimates(section)
    if findings.measure.has_several_arms:
        by_arm = enumerate(section.by_arm.values(), 1)
        lines = [
            ForestLine(f"Everyone, {names.arm(arm)}", "", effect(row), "overall")
            for arm, row in by_arm
        ]
    else:
        lines = [
            ForestLine(
                "Everyone", names.study_size(section), effect(rows["everyone"]), "overall"
            )
        ]
    for group in (side for side in ("subgroup", "rest") if side in section.groups):
        name, row = group_name(group, findings), rows[group]
        label = (
            name if findings.correction == "unneeded" else f"{name}, {kind_of(group, findings)}"
        )
        best_arms = ", each with their best arm" if findings.measure.has_several_arms else ""
        lines.append(
            ForestLine(label, names.counted(row["n"]) + best_arms, effect(row), "found")
        )
        if has_naive and isfinite(naive[group] + row["estimate"]):
            lines.append(ForestLine(f"{name}, naive", "", (naive[group],) * 3, "naive"))
    caption = f"{names.title}, with {100 * findings.level:g}% confidence intervals."
    if any(line.style == "naive" for line in lines):
        caption += (
            " A naive estimate ignores that the subgroup was chosen on the same data, and so "
            "tends to exaggerate."
        )
    return Forest(lines, names, standard_errors(section), caption)


def _on_provenance(report: Report) -> Iterator[str]:
    findings, chooser = report.main, report.main.provenance.chooser
    if findings.correction == "unneeded" or report.verdict.section.is_lopsided:
        return
    if chooser != "search":
        source = (
            "a model that was fitted beforehand"
            if chooser == "frozen"
            else "predictions that were supplied"
        )
        yield (
            f"The subgroup comes from {source}. If that used these people's outcomes, the "
            "results are too optimistic."
        )
        return
    sentences = ["The subgroup was found after the fact.", ALLOWANCES[findings.correction]]
    conclusions = report.verdict.conclusions
    is_acted_on = conclusions.decision in ("subgroup", "undecided")
    if conclusions.singles_out_subgroup and is_acted_on and not report.findings.confirmation:
        sentences.append("It should be confirmed in new data.")
    yield " ".join(sentences)


def on_assumptions(report: Report) -> Iterator[str]:
    """Yield what the warnings mean, and what is assumed of the design."""
    findings, section = report.main, report.verdict.section
    for part, diagnostics in report.findings.diagnostics.items():
        if part:  # the report assumes no direction for them, and says so where that matters
            diagnostics = [one for one in diagnostics if one.code != "unstated_direction"]
        elif (
            findings.sections[0].is_lopsided and not findings.has_budgets
        ):  # the page has said so
            diagnostics = [
                d for d in diagnostics if d.code not in ("too_small", "other_subgroup")
            ]
        meanings = dict.fromkeys(one.meaning for one in diagnostics)
        if part and meanings:
            yield f"{capitalised(part)}: {' '.join(meanings)}"
        else:
            yield from meanings
    if findings.checks.is_over_a_limit:
        yield "The arms differ in a way that may bias the results somewhat; see the checks."
    if section.hangs_on_seed:
        yield "The result is borderline: the random draws of the analysis could reverse it."
    if findings.propensities.is_by_stratum or not findings.propensities.known:
        where = (
            " within each stratum or matched set" if findings.propensities.is_by_stratum else ""
        )
        yield (
            f"Unless the arms were randomised{where}, differences that were not measured may "
            "bias the results."
        )
    if findings.measure.has_weights:
        yield f"{SAMPLE_WEIGHTING} The weights are taken as known."
    if findings.has_missing_outcomes:
        yield "Some outcomes are missing. They are assumed to be like those of similar people."
    if any(row.get("censored") for row in findings.study.values()):
        yield (
            "People whose follow-up ended early are assumed to be like similar people who "
            "stayed."
        )


def _limits(report: Report) -> Iterator[str]:
    yield from _on_provenance(report)
    yield from on_assumptions(report)
    if report.findings.others:
        yield (
            "The decision rests on this one outcome. The intervals for the others are not "
            "adjusted for their number, and one that shows no harm does not rule a harm out."
        )
    else:
        yield "The decision rests on this one outcome. Harms and other outcomes are not shown."

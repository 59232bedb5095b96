"""The report's first page, which stands alone. It leads with the overall result."""

from __future__ import annotations

from collections.abc import Iterator
from math import isfinite, isnan

from ...results._criteria import Criteria
from ...results._findings import Findings, Row, Section
from ...results._provenance import Correction
from .._document import Heading
from .._formatting import capitalised, format_percent, listed
from .._names import ReaderNames
from .._privacy import FEW_PEOPLE
from .._tables import contrast_means, group_name, kind_of, naive_estimates
from .._verdict import Verdict, standard_errors
from ._forest import Forest, Line
from ._parts import Bullets, Lead, Part, Report

N_DIFFERENCES = 3
ALLOWANCES: dict[Correction, str] = {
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
        question += f" ({', '.join(map(names.column, measure.treatment_names))})"
    return (
        names.wording.title
        or f"{question}? The effect on {names.subject}, against {names.control}"
    )


def first_page(report: Report) -> Iterator[Part]:
    """Yield the decision, the overall result, whether the subgroup differs, and the limits."""
    findings, names, verdict = report.main, report.names, report.verdict
    section = verdict.section
    yield Lead(verdict.decision())
    yield " ".join([*verdict.reasons(), *on_confirmation(report)])
    if len(findings.sections) > 1:
        yield (
            f"This page is about the first of {len(findings.sections)} subgroups that were "
            "asked for."
        )
    yield Heading("The overall result")
    overall = [*verdict.on_everyone()]
    if not findings.measure.has_several_arms:
        overall += verdict.in_absolute_terms("everyone")
    yield " ".join(overall)
    yield Heading("Does the effect differ between people?")
    yield from _on_the_subgroup(verdict, names)
    yield key_figure(findings, section, names)
    yield Heading("What limits the claim")
    yield Bullets(_limits(report))


def _on_the_subgroup(verdict: Verdict, names: ReaderNames) -> Iterator[Part]:
    section, conclusions = verdict.section, verdict.section.conclusions
    if conclusions.basis == "one group":
        yield " ".join(verdict.on_variation())
        return
    sentences = [*verdict.on_subgroup()]
    if conclusions.singles_out_subgroup:
        yield from who(verdict.findings, section, names)
        sentences += verdict.in_absolute_terms("subgroup")
    elif verdict.findings.measure.has_several_arms:
        yield (
            "That is not shown. A statistical model picked the arm that seemed best for each "
            "person. Its choices, which a later page describes, are no basis for treating "
            "people differently."
        )
    else:
        yield (
            "That is not shown. A statistical model picked out the people who seemed to "
            "respond best, but they are not shown to differ from the rest. So this subgroup, "
            "which a later page describes, is no basis for choosing whom to treat."
        )
    sentences += verdict.on_variation()
    if verdict.findings.correction != "unneeded":
        sentences.append(verdict.on_stability())
    yield " ".join(sentences)


def who(findings: Findings, section: Section, names: ReaderNames) -> Iterator[Part]:
    """Say how many people are in the subgroup, and by what they can be known."""
    n, n_all, profile = section.effects["subgroup"]["n"], section.n_judged, section.profile
    size = f"The subgroup holds {n:,} of the {n_all:,} people ({format_percent(n / n_all)})."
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
    elif n in (0, n_all):
        yield f"{size} The model puts them all on one side of its threshold."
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
    naive = dict(zip(rows, naive_estimates(section), strict=True))
    if findings.measure.has_several_arms:
        by_arm = enumerate(section.by_arm.values(), 1)
        lines = [
            Line(f"Everyone, {names.arm(arm)}", "", effect(row), "overall")
            for arm, row in by_arm
        ]
    else:
        lines = [
            Line(
                "Everyone",
                f"{rows['everyone']['n']:,} people",
                effect(rows["everyone"]),
                "overall",
            )
        ]
    for group in ("subgroup", "rest") if section.conclusions.basis != "one group" else ():
        if group not in rows or not rows[group]["n"]:
            continue
        name, row = group_name(group, findings), rows[group]
        label = (
            name if findings.correction == "unneeded" else f"{name}, {kind_of(group, findings)}"
        )
        best_arms = ", each with their best arm" if findings.measure.has_several_arms else ""
        lines.append(Line(label, f"{row['n']:,} people{best_arms}", effect(row), "found"))
        if has_naive and isfinite(naive[group] + row["estimate"]):
            lines.append(Line(f"{name}, naive", "", (naive[group],) * 3, "naive"))
    caption = f"{names.title}, with {100 * findings.level:g}% confidence intervals."
    if any(line.style == "naive" for line in lines):
        caption += (
            " A naive estimate ignores that the subgroup was chosen on the same data, and so "
            "tends to exaggerate."
        )
    return Forest(lines, names, standard_errors(section), caption)


def on_confirmation(report: Report) -> Iterator[str]:
    """Say what new data showed of the subgroup, if there were any."""
    if (findings := report.findings.confirmation) is None:
        return
    claim = findings.sections[0].conclusions.effects["subgroup"]
    if any(one.code == "reused_rows" for one in findings.diagnostics):
        yield "The data that were offered as confirmation are not new, so they confirm nothing."
    elif not claim.is_judged:
        yield "New data were too few to judge the subgroup."
    else:
        yield {
            1: "New data confirmed a benefit in the subgroup.",
            0: "New data did not confirm a benefit in the subgroup, nor rule one out.",
            -1: "New data spoke against a benefit in the subgroup.",
        }[claim.sign]


def _on_provenance(report: Report) -> Iterator[str]:
    findings, chooser = report.main, report.main.provenance.chooser
    if (
        findings.correction == "unneeded"
        or report.verdict.section.conclusions.basis == "one group"
    ):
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
    if (
        report.findings.confirmation is None
        and report.verdict.section.conclusions.singles_out_subgroup
    ):
        sentences.append("It should be confirmed in new data.")
    yield " ".join(sentences)


def on_assumptions(report: Report) -> Iterator[str]:
    """Yield what the warnings mean, and what is assumed of the design."""
    findings, section = report.main, report.verdict.section
    is_one_group = section.effects["subgroup"]["n"] in (0, section.n_judged)
    is_judged = not isnan(section.effects["everyone"]["estimate"])
    for part, diagnostics in report.findings.diagnostics.items():
        if is_one_group and is_judged:  # the page has already said that there is no other side
            diagnostics = [one for one in diagnostics if one.code != "too_small"]
        meanings = dict.fromkeys(one.meaning for one in diagnostics)
        if part and meanings:
            yield f"{part}. {' '.join(meanings)}"
        else:
            yield from meanings
    if findings.checks.is_over_a_limit:
        yield "The arms differ in a way that may bias the results somewhat; see the checks."
    if section.hangs_on_seed:
        yield "The result is borderline: the random draws of the analysis could reverse it."
    if not findings.overlap.known:
        yield (
            "Unless the arms were randomised, differences that were not measured may bias the "
            "results."
        )
    if findings.has_missing_outcomes:
        yield "Some outcomes are missing. They are assumed to be like those of similar people."
    if findings.measure.is_survival:
        yield (
            "People whose follow-up ended early are assumed to be like similar people who "
            "stayed."
        )


def _limits(report: Report) -> Iterator[str]:
    others = report.findings.others
    yield from _on_provenance(report)
    yield from on_assumptions(report)
    for name, other in others.items():
        if (
            other.measure.direction is not None
            and other.sections[0].conclusions.effects["subgroup"].sign < 0
        ):
            yield f"On {name}, the subgroup does worse with {report.names.treated}."
    if others:
        yield (
            "The decision rests on this one outcome. Later pages also show "
            f"{listed([*others])}."
        )
    else:
        yield "The decision rests on this one outcome. Harms and other outcomes are not shown."

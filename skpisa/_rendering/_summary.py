"""Set the findings as a summary, for a terminal or a notebook."""

from __future__ import annotations

from collections.abc import Iterator

from ..results._findings import Findings, Section
from ..results._printing import in_brief
from ..results._provenance import CorrectionKind
from . import _checks, _shared_sections
from ._budget import BudgetVerdict
from ._document import Block, Caution, Heading, prints
from ._formatting import format_value
from ._names import Names
from ._privacy import FEW_PEOPLE, Blurring
from ._verdict import Verdict, on_cox_ratios, seed_note

MEANINGS: dict[CorrectionKind, str] = {
    "corrected": "corrected for choosing the subgroup on the same data",
    "diluted": "from a random subset of the rows, which dilutes the selection bias",
    "unmeasured": (
        "from a random subset of the rows, with no refits to measure the selection bias"
    ),
    "ignored": "not corrected for choosing the subgroup on the same data",
    "unknown": "not corrected, which is right only if the model comes from other data",
    "held out": "for the subgroup of a model fitted on one half, judged on the other half",
}
NEAR_A_LIMIT = (
    "Caution: a check of the allocation is over its limit, though not clearly enough for a "
    "warning. See the checks at the end."
)


@in_brief.register
def verdicts(findings: Findings) -> list[str]:
    """Return the opening paragraph for each threshold."""
    names = Names(findings.measure, findings.side)
    verdict = BudgetVerdict if findings.has_budgets else Verdict
    return [verdict(findings, section, names).in_full() for section in findings.sections]


@prints(Findings)
def summary(findings: Findings) -> Iterator[Block]:
    """Yield the verdicts, the warnings, the tables of each threshold and the checks."""
    names = Names(findings.measure, findings.side)
    for section, verdict in zip(findings.sections, verdicts(findings), strict=True):
        yield _checks.place(findings, section) + verdict
    yield from map(Caution, _checks.warnings_to_print(findings))
    if findings.checks.is_over_a_limit:
        yield NEAR_A_LIMIT
    elif not findings.warnings:
        yield "No warnings."
    if findings.study:
        yield Heading("What was read")
        yield from _checks.on_study(findings, names)
    if findings.has_budgets:
        for section in findings.sections:
            yield from _on_a_budget(BudgetVerdict(findings, section, names))
    else:
        blurring = Blurring(_shared_sections.partitions(findings))
        for section in findings.sections_shown:
            if not (section.is_lopsided and findings.measure.has_several_arms):
                yield from _on_effects(findings, section, names, blurring)
            yield from _on_gains(findings, section, names)
            yield from _on_people(findings, section, names)
    if findings.cox_ratios:
        yield Heading("Cox's hazard ratio")
        yield " ".join(on_cox_ratios(findings, names))
    yield Heading("Checks")
    yield from _checks.on_checks(findings)


def _on_a_budget(verdict: BudgetVerdict) -> Iterator[Block]:
    findings, names, profile = verdict.findings, verdict.names, verdict.section.profile
    yield Heading(f"The policy for a budget of {format_value(verdict.use.budget)}")
    yield (
        f"The share whom it gives each arm, and that arm's {names.name} against "
        f"{names.control} if everyone were given it:"
    )
    yield verdict.arms_table()
    sentences = [
        f"Each gain is for a {names.row} in {names.people}.",
        *verdict.on_the_treated(),
    ]
    if findings.simultaneous:
        sentences.append("Each gain's intervals are simultaneous over these budgets.")
    if findings.alternative != "two-sided":
        sentences.append("Limits and p-values are one-sided.")
    yield verdict.gains_table()
    yield " ".join(sentences)
    if profile and profile.n_smaller >= FEW_PEOPLE:
        yield Heading("Whom the policy treats")
        yield f"Those whom it treats {verdict.on_people(profile)}"
        yield from verdict.on_each_arm()
        yield _shared_sections.contrasts_table(profile, names, "Treated")


def _on_effects(
    findings: Findings, section: Section, names: Names, blurring: Blurring
) -> Iterator[Block]:
    relation = "below" if findings.side == "below" else "at least"
    subgroup = f"{findings.measure.ranked_by} {relation} {format_value(section.threshold)}"
    if any(section is asked.at_mean for asked in findings.sections):
        subgroup += ', which is threshold="mean"'
    yield Heading("Everyone" if section.is_lopsided else f"Subgroup: {subgroup}")
    yield " ".join(
        [
            f"{names}.",
            *_on_method(findings, section),
            *_shared_sections.on_pvalues(findings, section),
        ]
    )
    yield _shared_sections.effects_table(findings, section, names)
    if findings.correction != "unneeded":
        yield from _shared_sections.on_selection(Verdict(findings, section, names))
    if section.hangs_on_seed:
        yield seed_note(findings.measure.margin)
    yield from _shared_sections.on_observed(findings, section, names, blurring)
    yield from _shared_sections.on_means(findings, section, names)


def _on_method(findings: Findings, section: Section) -> Iterator[str]:
    if findings.correction == "unneeded":
        yield "All figures here are adjusted for the covariates."
        yield "The model has not seen these rows, so they need no correction."
    elif section.is_lopsided:
        yield "The figures are adjusted for the covariates, and need no correction."
    else:
        yield "All figures here, the naive ones too, are adjusted for the covariates."
        yield f"Estimates and intervals are {findings.method}: {MEANINGS[findings.correction]}."
        if findings.method != "naive" and not findings.measure.has_several_arms:
            yield "Everyone's needs no correction."
    if findings.simultaneous and any(section is asked for asked in findings.sections):
        yield "They are simultaneous over these thresholds."


def _on_gains(findings: Findings, section: Section, names: Names) -> Iterator[Block]:
    measure = findings.measure
    has_arms = measure.has_several_arms and section.by_arm
    has_gains = section.gains and not section.is_lopsided
    if has_arms or has_gains:
        yield Heading("Whom to treat")
    if has_arms:
        yield f"Each arm against {names.control}, adjusted; the intervals are pointwise."
        yield _shared_sections.by_arm_table(findings, section, names)
    if not has_gains:
        return
    whom = names.people if measure.population == "all" else f"a population of {names.people}"
    change = f"a {'fall' if measure.direction is False else 'change'} in its mean outcome"
    if measure.direction is None and findings.side == "below":
        change += ", where a negative change is a gain"
    cost = "It is net of cost." if measure.has_cost else "It allows for no cost of treating."
    yield (
        f"The {_shared_sections.kind_of('gain', findings)} gain per {names.row} in {whom}, as "
        f"{change}. "
        f"{cost}{'' if measure.margin is None else ' It takes no account of the margin.'}"
    )
    yield _shared_sections.gains_table(findings, section, section.gains)


def _on_people(findings: Findings, section: Section, names: Names) -> Iterator[Block]:
    if findings.is_described or section.own_rule:
        yield Heading("Who is in the subgroup")
        if findings.correction == "held out":
            yield "This is the whole-data model's subgroup, not the half-sample model's."
    if section.own_rule:
        yield f"Exactly: {section.own_rule}"
    if findings.is_described:
        yield from _shared_sections.on_people(section, names)

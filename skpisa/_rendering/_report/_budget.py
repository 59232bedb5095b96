"""The first page and the results of a report on a policy that spends a budget."""

from __future__ import annotations

from collections.abc import Iterator
from math import isnan

from ...results._budget import FurtherGain
from .._budget import BudgetVerdict, figure
from .._document import Heading
from .._formatting import capitalised
from .._privacy import FEW_PEOPLE
from .._shared_sections import contrasts_table
from ._body import on_covariates, on_everyones_results, on_people
from ._first_page import on_assumptions
from ._further_evidence import CONTRADICTED, NO_DIRECTION, NOT_WEIGHED, is_withdrawn, on_status
from ._parts import Bullets, Harm, Lead, Part, Report


def first_page(report: Report) -> Iterator[Part]:
    """Yield the decision, whom the policy treats, what it spends and gains, and the limits."""
    verdict = BudgetVerdict(report.main, report.main.sections[0], report.names)
    yield Lead(CONTRADICTED if is_withdrawn(report) else verdict.decision())
    others = report.findings.other_gains
    harms = {name: other for name, other in others.items() if _is_possible_harm(other)}
    for name, other in harms.items():
        sentences = [_on_another_outcome(report, name, other)]
        sentences.append("That is a harm." if other.has_own_direction else NO_DIRECTION)
        if verdict.section.conclusions.decision in ("subgroup", "everybody"):
            sentences.append(NOT_WEIGHED)
        yield Harm(" ".join(sentences))
    yield " ".join([*verdict.reasons(), *_on_confirmation(report)])

    yield Heading("Whom the policy treats, and what it spends")
    yield " ".join(
        ["A statistical model chooses whom the policy treats.", *verdict.on_spending()]
    )
    profile, each_arm = verdict.section.profile, [*verdict.on_each_arm()]
    if each_arm:
        yield Bullets(each_arm)
    elif profile and (words := verdict.on_people(profile)):
        yield f"Those whom it treats {words}"
    yield Heading("What it gains")
    yield " ".join([*verdict.on_gain(), *verdict.on_the_treated()]) or "It gains nothing."
    yield verdict.gains_table()
    if harmless := [name for name in others if name not in harms]:
        yield Bullets(_on_another_outcome(report, name, others[name]) for name in harmless)

    yield Heading("What limits the claim")
    yield Bullets(_limits(report))


def results(report: Report) -> Iterator[Part]:
    """Yield the people, each arm's share and effect, and the results for everyone."""
    verdict = BudgetVerdict(report.main, report.main.sections[0], report.names)
    yield from on_people(report)
    yield Heading("The arms")
    yield (
        f"The share whom the policy gives each arm. Beside it stands the {report.names.name} "
        f"against {report.names.control} if everyone were given that arm, adjusted for the "
        "covariates."
    )
    yield verdict.arms_table()
    if (profile := verdict.section.profile) and profile.n_smaller >= FEW_PEOPLE:
        yield "The covariates in which those whom the policy treats differ most from the rest:"
        yield contrasts_table(profile, report.names, "Treated")
    yield from on_everyones_results(report)
    yield Heading("Credibility")
    yield Bullets(on_covariates(report))


def _is_possible_harm(other: FurtherGain) -> bool:
    return other.gain["high"] < 0 or (other.gain["low"] > 0 and not other.has_own_direction)


def _what_is_decided(report: Report) -> str:
    is_for_all = report.main.sections[0].conclusions.basis == "overall"
    return "treating everybody" if is_for_all else "the policy"


def _on_confirmation(report: Report) -> Iterator[str]:
    new, replication = report.findings.confirmed_gain, report.findings.replication
    if new is None or replication is None:
        return
    yield on_status(report)
    if replication.status == "reused":
        return
    policy = _what_is_decided(report)
    if (sign := replication.signs["nobody"]) is None:
        yield f"They are too few to judge {policy}."
    else:
        shown = {1: "show a gain", 0: "neither show nor rule out a gain", -1: "show a loss"}[
            sign
        ]
        yield (
            f"New data {shown} from {policy}, against treating nobody: "
            f"{figure(new.gain, report.main.level)} for each {report.names.row}."
        )
    if "affordable" in replication.signs:
        shown = {1: "show it to beat", -1: "show it to do worse than"}.get(
            replication.signs["affordable"] or 0, "do not show it to beat"
        )
        yield f"They {shown} the best single arm for all that the budget would pay for."


def _on_another_outcome(report: Report, name: str, other: FurtherGain) -> str:
    names = report.names_for(other.measure, name)
    if isnan(other.gain["estimate"]):
        return f"On {name}, {_what_is_decided(report)} cannot be judged."
    # Nobody may have said which way this outcome is better, so the change keeps its own sign.
    gain, sign = other.gain, -1 if other.measure.direction is False else 1
    low, high = (sign * gain[limit] for limit in ("low", "high")[::sign])
    change = gain | {"estimate": sign * gain["estimate"], "low": low, "high": high}
    return (
        f"{capitalised(_what_is_decided(report))} changes {names.mean} by "
        f"{figure(change, report.main.level)}, over {names.people} and against treating nobody."
    )


def _limits(report: Report) -> Iterator[str]:
    findings = report.main
    if findings.provenance.chooser != "search" and not findings.provenance.has_new_rows:
        yield (
            "The policy rests on a model from elsewhere. If that used these people's outcomes, "
            "the results are too optimistic."
        )
    elif findings.correction == "corrected":
        yield (
            "The results allow for choosing the policy on these people, but not for other "
            "analyses or budgets that were tried."
        )
    yield "The spend and the gain hold for people like those in this study."
    yield from on_assumptions(report)
    yield "The decision rests on this one outcome."

"""The first page and the results of a report on a policy that spends a budget."""

from __future__ import annotations

from collections.abc import Iterator
from math import isnan

from ...results._budget import FurtherGain
from .._budget import BudgetVerdict, figure
from .._document import Heading
from .._privacy import FEW_PEOPLE
from .._tables import contrasts_table
from ._first_page import on_assumptions
from ._parts import Bullets, Lead, Part, Report
from ._results import on_covariates, on_everyones_results, on_people


def first_page(report: Report) -> Iterator[Part]:
    """Yield the decision, whom the policy treats, what it spends and gains, and the limits."""
    verdict = BudgetVerdict(report.main, report.main.sections[0], report.names)
    new = report.findings.confirmed_gain
    recommends = verdict.section.conclusions.decision in ("subgroup", "everybody")
    if recommends and new and new.gain["high"] < 0 and not _is_reused(new):
        yield Lead("Decision: undecided, because new data contradict this study.")
    else:
        yield Lead(verdict.decision())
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
    if others := report.findings.other_gains:
        yield Bullets(
            _on_another_outcome(report, name, other) for name, other in others.items()
        )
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


def _is_reused(new: FurtherGain) -> bool:
    return any(one.code == "reused_rows" for one in new.diagnostics)


def _on_confirmation(report: Report) -> Iterator[str]:
    if (new := report.findings.confirmed_gain) is None:
        return
    if _is_reused(new):
        yield "The data that were offered as confirmation are not new, so they confirm nothing."
    elif isnan(new.gain["estimate"]):
        yield "New data were too few to judge the policy."
    else:
        shown = "show a loss" if new.gain["high"] < 0 else "neither show nor rule out a gain"
        shown = "show a gain" if new.gain["low"] > 0 else shown
        yield (
            f"New data {shown} against treating nobody: {figure(new.gain, report.main.level)} "
            "for each person."
        )


def _on_another_outcome(report: Report, name: str, other: FurtherGain) -> str:
    names = report.names_for(other.measure, name)
    if isnan(other.gain["estimate"]):
        return f"On {name}, the policy cannot be judged."
    # Nobody may have said which way this outcome is better, so the change keeps its own sign.
    gain, sign = other.gain, -1 if other.measure.direction is False else 1
    low, high = (sign * gain[limit] for limit in ("low", "high")[::sign])
    change = gain | {"estimate": sign * gain["estimate"], "low": low, "high": high}
    return (
        f"The policy changes {names.mean} by {figure(change, report.main.level)}, over "
        f"{names.people} and against treating nobody."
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

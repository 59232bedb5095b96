"""What other outcomes and new data add to a decision, for the first page."""

from __future__ import annotations

from collections.abc import Iterator
from math import isnan

from ...results._report import OtherEffect
from .._formatting import capitalised, format_value, listed
from .._reasons import SIDES
from .._standards import standard_of
from .._verdict import Verdict, on_number_to_harm
from ._parts import Report

REUSED = "The data that were offered as confirmation are not new, so they confirm nothing."
CONTRADICTED = "Decision: undecided, because new data contradict this study."
NOT_WEIGHED = "The decision does not weigh that against the main outcome."
NO_DIRECTION = "Nobody said which way is better, so this may be a harm."


def harms(report: Report) -> Iterator[str]:
    """Yield a paragraph for each harm, or possible harm, that is shown on another outcome."""
    for effect in report.findings.other_effects:
        if not effect.is_possible_harm:
            continue
        findings, names = report.findings.others[effect.outcome], report.names
        start = f"On {effect.outcome}, {_whom(report, effect)}"
        arms = f"with {_arm(report, effect)} than with {names.control}"
        if findings.has_own_direction:
            verb = "do" if effect.group == "everyone" else "does"
            sentences = [f"{start} {verb} worse {arms}.", _figure(report, effect)]
            sentences += on_number_to_harm(effect.number_to_harm)
        else:
            sentences = [_in_full(report, effect), NO_DIRECTION]
        if report.verdict.conclusions.decision in ("subgroup", "everybody"):
            sentences.append(NOT_WEIGHED)
        yield " ".join(sentences)


def other_outcomes(report: Report) -> Iterator[str]:
    """Yield each further result of another outcome, where that shows no harm."""
    for effect in report.findings.other_effects:
        if effect.is_possible_harm:
            continue
        if isnan(effect.effect["estimate"]):
            yield (
                f"On {effect.outcome}, the effect in {_whom(report, effect)} cannot be judged."
            )
        else:
            shown = (
                "That is a benefit."
                if effect.sign
                else "That shows neither a harm nor a benefit."
            )
            yield f"{_in_full(report, effect)} {shown}"


def _everyone(report: Report) -> str:
    return "people overall" if report.main.measure.population == "all" else report.names.people


def _whom(report: Report, effect: OtherEffect) -> str:
    return _everyone(report) if effect.group == "everyone" else SIDES[effect.group]


def _arm(report: Report, effect: OtherEffect) -> str:
    return report.names.arm(effect.arm) if effect.arm else report.names.treated


def _verdict_of(report: Report, effect: OtherEffect) -> Verdict:
    findings = report.findings.others[effect.outcome]
    return Verdict(findings, findings.sections[0], report.names_of(findings, effect.outcome))


def _figure(report: Report, effect: OtherEffect) -> str:
    verdict = _verdict_of(report, effect)
    return f"The {verdict.names.name} is {verdict.figure(effect.effect)}."


def _in_full(report: Report, effect: OtherEffect) -> str:
    """Return an effect with the people and the arms that it is for."""
    verdict = _verdict_of(report, effect)
    return (
        f"In {_whom(report, effect)}, the {verdict.names.name} is "
        f"{verdict.figure(effect.effect)}, for {_arm(report, effect)} against "
        f"{report.names.control}."
    )


def is_withdrawn(report: Report) -> bool:
    """Tell if new data contradict a decision, which the first page then does not give."""
    replication, decision = (
        report.findings.replication,
        report.main.sections[0].conclusions.decision,
    )
    return (
        replication is not None
        and replication.status == "contradicted"
        and decision != "undecided"
    )


def on_status(report: Report) -> str:
    """Return whether new data confirmed the decision, contradicted it or left it open."""
    replication, decision = (
        report.findings.replication,
        report.main.sections[0].conclusions.decision,
    )
    assert replication is not None
    what = "what this study showed" if decision == "undecided" else "this study's decision"
    return {
        "confirmed": f"New data confirmed {what}.",
        "contradicted": f"New data contradicted {what}.",
        "open": f"New data left {what} open.",
        "untested": "There are new data, but this study showed nothing for them to confirm.",
        "reused": REUSED,
    }[replication.status]


def on_confirmation(report: Report) -> Iterator[str]:
    """Say what new data showed of the decision, and of each group that bears on it."""
    new, replication = report.findings.confirmation, report.findings.replication
    if new is None or replication is None:
        return
    yield on_status(report)
    if replication.status == "reused":
        return
    yield from _on_each_group(report, replication.signs)
    yield from _on_comparisons(report, replication.signs)
    verdict = Verdict(new, new.sections[0], report.names)
    is_decided = verdict.conclusions.decision != "undecided" and not verdict.asked.at_mean
    if is_decided and report.verdict.conclusions.decision == "undecided":
        yield f"Taken alone, the new data say to {verdict.action()}."
    if new.measure.horizon != report.main.measure.horizon:
        yield (
            "They compare the arms at another horizon, "
            f"{format_value(new.measure.horizon or 0, 6)}."
        )


def _on_each_group(report: Report, signs: dict[str, int | None]) -> Iterator[str]:
    """Say for whom new data show treatment to be worth giving or not, and for whom neither."""
    standard = standard_of(report.names)
    by_result: dict[tuple[int | None, str], list[str]] = {}
    for group, whom in _groups_to_name(report, signs).items():
        by_result.setdefault((signs[group], _treatment_of(report, group)), []).append(whom)
    for (sign, treatment), groups in by_result.items():
        if sign:
            yield f"They show {treatment} {standard.shown(sign)} {listed(groups)}."
        elif sign is None:
            yield f"They are too few to judge {listed(groups, 'or')}."
        else:
            yield f"They do not settle whether to give {treatment} to {listed(groups, 'or')}."


def _groups_to_name(report: Report, signs: dict[str, int | None]) -> dict[str, str]:
    """Return the groups that the decision is about, and any side that tells against them."""
    conclusions, sides = report.verdict.conclusions, dict(SIDES)
    if report.verdict.section.is_lopsided:  # the page has named no subgroup
        order = ("below", "above") if report.main.side == "below" else ("above", "below")
        sides = {s: f"those {r} the mean prediction" for s, r in zip(sides, order, strict=True)}
    for_all = {"everybody": 1, "nobody": -1}.get(conclusions.decision) or signs["everyone"]
    named = {
        side: whom
        for side, whom in sides.items()
        if side in signs
        and (conclusions.has_finding_in_subgroup or signs[side] not in (0, None, for_all))
    }
    if conclusions.decision == "subgroup":
        return named
    return {"everyone": _everyone(report)} | named


def _treatment_of(report: Report, group: str) -> str:
    conclusions, names = report.verdict.conclusions, report.names
    if not report.main.measure.has_several_arms or group == "subgroup":
        return names.treated
    is_named = conclusions.arm and conclusions.decision != "subgroup"
    return names.arm(conclusions.arm or 1) if is_named else "even the best arm"


def _on_comparisons(report: Report, signs: dict[str, int | None]) -> Iterator[str]:
    """Say what new data show of the subgroup against the rest, and of the choice of arm."""
    found, conclusions = [], report.verdict.conclusions
    if signs.get("difference") == -1 and conclusions.has_finding_in_subgroup:
        found.append("the subgroup responds less well than the rest")
    if signs.get("targeting") == 1:
        found.append("targeting does better than the best single arm")
    elif "targeting" in signs and conclusions.decision == "subgroup":
        shown = "does worse than" if signs["targeting"] else "is not shown to beat"
        found.append(f"targeting {shown} the best single arm")
    if signs.get("another arm") and conclusions.decision == "everybody":
        found.append("another arm beats all the others")
    if found:
        yield capitalised(f"in the new data, {listed(found)}.")

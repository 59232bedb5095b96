"""What other outcomes and new data add to a decision, for the first page."""

from __future__ import annotations

from collections.abc import Iterator
from math import isnan

from ...results._conclusions import Replication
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
            verb = "does" if _whom(report, effect) in SIDES.values() else "do"
            sentences = [f"{start} {verb} worse {arms}.", _figure(report, effect)]
            sentences += on_number_to_harm(effect.number_to_harm)
        else:
            sentences = [_in_full(report, effect), NO_DIRECTION]
        treats = report.verdict.conclusions.decision in ("subgroup", "everybody")
        if treats and not is_withdrawn(report):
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
    if effect.group == "everyone":
        return _everyone(report)
    if effect.arm and report.main.measure.has_several_arms:
        return f"those to whom the model gives {_arm(report, effect)}"
    return SIDES[effect.group]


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
    yield from _on_each_group(report, replication)
    yield from _on_comparisons(report, replication.signs)
    verdict = Verdict(new, new.sections[0], report.names)
    is_for_all = report.verdict.conclusions.decision in ("everybody", "nobody")
    if replication.status == "open" and is_for_all and verdict.conclusions.differs:
        yield "They show that the effect varies, so one decision may not suit everybody."
    # A decision at another cut than this study's would be about another subgroup.
    is_decided = verdict.conclusions.decision != "undecided" and not verdict.asked.at_mean
    if is_decided and report.verdict.conclusions.decision == "undecided":
        yield f"Taken alone, the new data say to {verdict.action()}."
    if new.measure.horizon != report.main.measure.horizon:
        yield (
            "They compare the arms at another horizon, "
            f"{format_value(new.measure.horizon or 0, 6)}."
        )


def _on_each_group(report: Report, replication: Replication) -> Iterator[str]:
    """Say for whom new data show treatment to be worth giving or not, and for whom neither."""
    standard, signs = standard_of(report.names), replication.signs
    by_result: dict[tuple[int | None, str], list[str]] = {}
    for group, whom in _groups_to_name(report, replication).items():
        by_result.setdefault(
            (signs[group], _treatment_of(report, group, signs[group])), []
        ).append(whom)
    for (sign, treatment), groups in by_result.items():
        if sign:
            yield f"They show {treatment} {standard.shown(sign)} {listed(groups)}."
        elif sign is None:
            yield f"They are too few to judge {listed(groups, 'or')}."
        else:
            yield f"They do not settle whether to give {treatment} to {listed(groups, 'or')}."


def _groups_to_name(report: Report, replication: Replication) -> dict[str, str]:
    """Return the groups that the decision is about, and any side that tells against them."""
    conclusions, sides, signs = report.verdict.conclusions, dict(SIDES), replication.signs
    if report.verdict.section.is_lopsided:  # the page has named no subgroup
        order = ("below", "above") if report.main.side == "below" else ("above", "below")
        sides = {s: f"those {r} the mean prediction" for s, r in zip(sides, order, strict=True)}
    # The sign that a side would have if it agreed with the decision, or else with everyone.
    for_all = {"everybody": 1, "nobody": -1}.get(conclusions.decision, signs["everyone"])
    named = {
        side: whom
        for side, whom in sides.items()
        if side in signs
        and (
            conclusions.has_finding_in_subgroup
            or signs[side] not in (0, None, for_all)
            or side == replication.missing_side
        )
    }
    is_beside_the_point = conclusions.decision == "undecided" and len(named) == len(sides)
    if conclusions.decision == "subgroup" or (is_beside_the_point and not signs["everyone"]):
        return named
    return {"everyone": _everyone(report)} | named


def _treatment_of(report: Report, group: str, sign: int | None) -> str:
    conclusions, names = report.verdict.conclusions, report.names
    if not report.main.measure.has_several_arms or group == "subgroup":
        return names.treated
    if conclusions.arm and conclusions.decision != "subgroup":
        return names.arm(conclusions.arm)
    return {1: "at least one arm", -1: "every arm"}.get(sign or 0, "any one arm")


def _on_comparisons(report: Report, signs: dict[str, int | None]) -> Iterator[str]:
    """Say what new data show of the subgroup against the rest, and of the choice of arm."""
    found, conclusions, new = [], report.verdict.conclusions, report.findings.confirmation
    if signs.get("difference") == -1 and conclusions.has_finding_in_subgroup:
        found.append("the subgroup responds less well than the rest")
    if signs.get("targeting") == 1:
        found.append("targeting does better than the best single arm")
    elif "targeting" in signs and conclusions.decision == "subgroup":
        shown = "does worse than" if signs["targeting"] else "is not shown to beat"
        found.append(f"targeting {shown} the best single arm")
    if new and signs.get("another arm") and conclusions.decision == "everybody":
        best = new.sections[0].conclusions.arm or 1
        found.append(f"{report.names.arm(best)} beats all the other arms")
    if found:
        yield capitalised(f"in the new data, {listed(found)}.")

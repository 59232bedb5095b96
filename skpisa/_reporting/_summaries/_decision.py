"""Decide whom to treat, from the gains of treating the subgroup alone."""

from __future__ import annotations

from typing import Any, NamedTuple

from .._measure import Measure
from ._verdict import Rows


class Decision(NamedTuple):
    name: str  # "subgroup", "everybody", "nobody" or "undecided"
    headline: str
    reason: str


def _finding(row: dict[str, Any] | None) -> int:
    """Return 1 for a gain that is shown, -1 for a loss, and otherwise 0."""
    return 0 if row is None else int(row["low"] > 0) - int(row["high"] < 0)


def decide(section: Any, measure: Measure, side: str) -> Decision:
    """Every gain is a difference, net of cost, whatever the scale of the effects."""
    gains: Rows = section.gains or {}
    # Where only the side says that lower is better, the gains keep the outcome's own sign.
    sign = -1 if measure.direction is None and side == "below" else 1
    subgroup = sign * _finding(gains.get("nobody"))
    n_subgroup = section.rows["subgroup"]["n"]
    if measure.has_several_arms:
        return _of_several_arms(section, measure, subgroup, _finding(gains.get("best arm")))
    rest = -sign * _finding(gains.get("everybody"))
    if not n_subgroup or not section.rows["rest"]["n"]:
        return _of_one_group(subgroup or rest, "subgroup" if n_subgroup else "rest", measure)
    worth = _worth(measure)
    if (subgroup, rest) == (1, -1):
        reason = "That is shown to beat both treating nobody and treating everybody."
        return Decision("subgroup", "treat the subgroup only", reason)
    if subgroup == rest == 1:
        reason = (
            f"Treatment is shown {worth[1]} both the subgroup and the rest, so targeting would "
            "lose."
        )
        return Decision("everybody", "treat everybody", reason)
    if subgroup == rest == -1:
        reason = f"Treatment is shown {worth[-1]} both the subgroup and the rest."
        return Decision("nobody", "treat nobody", reason)
    findings = {"the subgroup": subgroup, "the rest": rest}
    shown = [f"{worth[found]} {group}" for group, found in findings.items() if found]
    unsettled = [group for group, found in findings.items() if not found]
    start = "As a difference, treatment" if measure.is_ratio else "Treatment"
    reason = f"{start} is shown {' and '.join(shown)}. " * bool(shown)
    if unsettled:
        start = "As a difference, it" if measure.is_ratio and not shown else "It"
        reason += f"{start} is not settled whether to treat {' or '.join(unsettled)}."
    if rest == 1:
        reason += " Treating only the subgroup does worse than treating everybody."
    return Decision("undecided", "undecided", " ".join(reason.split()))


def _worth(measure: Measure) -> dict[int, str]:
    if measure.has_cost:
        return {1: "to repay its cost in", -1: "not to repay its cost in"}
    return {1: "to help", -1: "to harm"}


def _of_one_group(found: int, group: str, measure: Measure) -> Decision:
    reason = f"The {group} holds all the people, and "
    if not found:
        return Decision(
            "undecided", "undecided", f"{reason}it is not settled whether to treat them."
        )
    name = "everybody" if found > 0 else "nobody"
    return Decision(
        name, f"treat {name}", f"{reason}treatment is shown {_worth(measure)[found]} them."
    )


def _of_several_arms(
    section: Any, measure: Measure, over_nobody: int, over_best: int
) -> Decision:
    worth, is_empty = _worth(measure), not section.rows["subgroup"]["n"]
    if over_nobody == over_best == 1:
        reason = "That is shown to beat both treating nobody and any one arm for all."
        return Decision("subgroup", "treat the subgroup only, each with their best arm", reason)
    if section.arm_for_all and over_nobody == 1:
        arm = measure.arm_name(section.arm_for_all)
        reason = f"That arm is shown {worth[1]} people both inside and outside the subgroup."
        if section.rows["subgroup"]["n"] == section.rows["everyone"]["n"]:
            reason = (
                f"That arm is shown {worth[1]} people overall, and has the largest estimate."
            )
        return Decision("everybody", f"give everybody {arm}", reason)
    if section.arm_for_all == 0 and (over_nobody == -1 or is_empty):
        return Decision(
            "nobody", "treat nobody", f"Every arm is shown {worth[-1]} people overall."
        )
    shown = {
        1: "Treating the subgroup is shown to beat treating nobody",
        0: "It is not settled whether treating the subgroup beats treating nobody",
        -1: "Treating the subgroup is shown to do worse than treating nobody",
    }[over_nobody]
    return Decision("undecided", "undecided", f"{shown}, and no one arm is shown to suit all.")

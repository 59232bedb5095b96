"""Pick out what other outcomes show of the people whom a decision treats."""

from __future__ import annotations

from collections.abc import Hashable, Iterator

from ...results._conclusions import Decision
from ...results._findings import Findings
from ...results._report import OtherEffect
from .._summary._conclusions import claim_of

GroupAndArm = tuple[str, int | None]  # the arm is None where it is each person's best one


def other_effects(
    main: Findings, name: str, other: Findings, is_withdrawn: bool = False
) -> list[OtherEffect]:
    """Return another outcome's effects for a report's first page.

    They are for the people whom the decision treats, with the arm that it gives them. Where it
    treats nobody, is undecided or `is_withdrawn`, they are for those whom a reader might think
    of treating. A harm in only a part of such people is added, since an average can hide it.
    """
    decision = "undecided" if is_withdrawn else main.sections[0].decisive.conclusions.decision
    treated, effects = [*_groups_to_show(main, decision)], []
    for group, arm in treated:
        effects.append(whole := _effect(name, other, group, arm))
        parts = [part for part in _parts_of(main, group, arm) if part not in treated]
        # A harm in the whole makes its parts redundant, unless they get different arms.
        if not (whole.is_possible_harm and arm):
            of_parts = (_effect(name, other, *part) for part in parts)
            effects += [effect for effect in of_parts if effect.is_possible_harm]
    return effects


def _groups_to_show(main: Findings, decision: Decision) -> Iterator[GroupAndArm]:
    conclusions, n_arms = main.sections[0].decisive.conclusions, len(main.measure.labels)
    if decision == "everybody":
        yield "everyone", conclusions.arm or 1
        return
    if conclusions.has_finding_in_subgroup and decision != "nobody":
        yield "subgroup", None if n_arms > 2 else 1
    if decision != "subgroup":
        yield from (("everyone", arm) for arm in range(1, n_arms))


def _parts_of(main: Findings, group: str, arm: int | None) -> list[GroupAndArm]:
    """Split everyone into the two sides of two arms, or a subgroup by the arm it gets."""
    if arm is None:
        return [(group, given) for given in range(1, len(main.measure.labels))]
    if group != "everyone" or main.measure.has_several_arms:
        return []
    return [
        (side, arm) for side in ("subgroup", "rest") if side in main.sections[0].shown.groups
    ]


def _effect(name: str, other: Findings, group: str, arm: int | None) -> OtherEffect:
    section, measure = other.sections[0], other.measure
    key: Hashable = group  # in `numbers_to_harm`
    row = section.effects[group]
    if arm and measure.has_several_arms:
        by_arm = section.by_arm if group == "everyone" else section.by_arm_given or {}
        key, row = (group, arm), [*by_arm.values()][arm - 1]
    sign = claim_of(row, measure, other.side).sign
    return OtherEffect(
        outcome=name,
        group=group,
        arm=arm,
        effect=row,
        sign=sign,
        number_to_harm=(section.numbers_to_harm or {}).get(key),
        is_possible_harm=sign < 0 if other.has_own_direction else sign != 0,
    )

"""Pick out what other outcomes show of the people whom a decision treats."""

from __future__ import annotations

from collections.abc import Hashable, Iterator

from ..results._findings import Findings
from ..results._report import OtherEffect
from ._conclusions import claim_of


def other_effects(main: Findings, name: str, other: Findings) -> list[OtherEffect]:
    """Return another outcome's effects for a report's first page.

    They are for the people whom the decision treats, with the arm that it gives them. Where it
    treats nobody or is undecided, they are for those whom a reader might think of treating.
    """
    effects = [_effect(name, other, group, arm) for group, arm in _treated(main)]
    if main.sections[0].conclusions.decision != "everybody" or effects[0].is_possible_harm:
        return effects
    # A harm that is shown on one side only is still a harm to people who are treated.
    sides = [g for g in main.sections[0].shown.groups if g in ("subgroup", "rest")]
    of_sides = [] if main.measure.has_several_arms else sides
    harms = (_effect(name, other, str(side), 1) for side in of_sides)
    return effects + [effect for effect in harms if effect.is_possible_harm]


def _treated(main: Findings) -> Iterator[tuple[str, int | None]]:
    """Yield each group with its arm, which is None where that is each person's best one."""
    conclusions, n_arms = main.sections[0].decisive.conclusions, len(main.measure.labels)
    if conclusions.decision == "everybody":
        yield "everyone", conclusions.arm or 1
        return
    if conclusions.has_finding_in_subgroup and conclusions.decision != "nobody":
        yield "subgroup", None if n_arms > 2 else 1
    if conclusions.decision != "subgroup":
        yield from (("everyone", arm) for arm in range(1, n_arms))


def _effect(name: str, other: Findings, group: str, arm: int | None) -> OtherEffect:
    section, measure = other.sections[0], other.measure
    key: Hashable = group
    row = section.effects[group]
    if arm and measure.has_several_arms:
        key, row = arm, [*section.by_arm.values()][arm - 1]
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

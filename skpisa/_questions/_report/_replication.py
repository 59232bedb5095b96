"""Judge whether new data confirm a study's decision, contradict it or leave it open."""

from __future__ import annotations

from ...results._conclusions import Claim, Conclusions, Replication
from ...results._findings import Findings, Section

# New rows cannot confirm a decision for all if a side has under this part of its earlier share.
LEAST_SHARE = 0.25


def replicate(first: Findings, new: Findings) -> Replication:
    """Compare the decision at a study's first threshold with new rows at the same cut.

    New data contradict it if they show the opposite of anything that it implies, for the rest
    as for the subgroup. They confirm it if they show again all that it rested on.
    """
    if any(one.code == "reused_rows" for one in new.diagnostics):
        return Replication("reused", {})
    before, after = first.sections[0].decisive.conclusions, new.sections[0].conclusions
    signs = _signs_in_new_rows(before, after)
    rests_on, implied = _claims_behind(before)
    is_for_all = before.decision in ("everybody", "nobody")
    if not rests_on:
        return Replication("untested", signs)
    if any(signs.get(name) == -sign for name, sign in (implied | rests_on).items()):
        return Replication("contradicted", signs)
    side = _missing_side(first.sections[0].decisive, new.sections[0])
    if is_for_all and side and not signs.get(side):
        return Replication("open", signs | {side: signs.get(side)}, side)
    is_shown_again = all(signs.get(name) == sign for name, sign in rests_on.items())
    # An average may be shown again by data that also show that it does not hold for all.
    if is_shown_again and (after.decision == before.decision or not is_for_all):
        return Replication("confirmed", signs)
    return Replication("open", signs)


def _missing_side(before: Section, after: Section) -> str | None:
    """Return a side that new rows all but lack, as a trial in the subgroup lacks the rest."""
    old, new = (
        section.effects["subgroup"]["n"] / section.n_judged for section in (before, after)
    )
    if new < LEAST_SHARE * old:
        return "subgroup"
    return "rest" if 1 - new < LEAST_SHARE * (1 - old) else None


def _claims_behind(before: Conclusions) -> tuple[dict[str, int], dict[str, int]]:
    """Return the signs of the claims that a decision rests on, and of those that it implies."""
    has_several_arms = before.targeting is not None
    if before.decision == "subgroup":
        is_by_gain = before.targeting is not None and before.targeting.sign > 0
        second = {"targeting": 1} if is_by_gain else {"rest": -1}
        return {"subgroup": 1} | second, {"rest": -1, "difference": 1}
    if before.decision == "everybody" and has_several_arms:
        # Neither targeting nor another arm may be shown to do better.
        return {"everyone": 1}, {"rest": 1, "targeting": -1, "another arm": -1}
    if before.decision != "undecided":
        sign = 1 if before.decision == "everybody" else -1
        return {"everyone": sign}, {"subgroup": sign, "rest": sign}

    # With no decision, it is whatever the study showed. A side counts only if it was a finding.
    shown = {name: claim.sign for name, claim in before.worth.items() if claim.sign}
    of_sides = {name: sign for name, sign in shown.items() if name != "everyone"}
    if before.has_finding_in_subgroup and of_sides:
        shown = of_sides
    else:
        shown = {name: sign for name, sign in shown.items() if name == "everyone"}
    if has_several_arms and before.arm:
        shown["everyone"] = 1
    claim = before.effects.get("difference")
    difference = {"difference": claim.sign} if claim and claim.sign else {}
    return shown or difference, difference


def _signs_in_new_rows(before: Conclusions, after: Conclusions) -> dict[str, int | None]:
    """Return what new rows show of each group, and with several arms of the choice of arm."""

    def sign_of(claim: Claim) -> int | None:
        return claim.sign if claim.is_judged else None

    signs = {group: sign_of(claim) for group, claim in after.worth.items()}
    if after.targeting is None:
        return signs | {"difference": sign_of(after.effects["difference"])}
    named = before.arm if before.decision != "subgroup" else None
    for group, by_arm in [("everyone", after.arm_signs), ("rest", after.arm_signs_in_rest)]:
        if by_arm:  # where no arm was named, one that helps is enough
            signs[group] = by_arm[named - 1] if named else max(by_arm)
    is_overtaken = after.beats_other_arms and after.arm != before.arm
    return signs | {"targeting": sign_of(after.targeting), "another arm": int(is_overtaken)}

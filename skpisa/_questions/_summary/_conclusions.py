"""Decide whom to treat, from the intervals and the tests.

Most searches find nothing real, and then the overall result stands. To test the subgroup and
the rest separately, and report whichever is significant, would single out one side by chance.
But once the effect is shown to vary, an average over people who gain and people who do not is
no reason to treat them all.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import isnan, nan

from ...results import HeterogeneityTest
from ...results._budget import BudgetUse
from ...results._conclusions import Claim, Conclusions, Decision, Grounds
from ...results._findings import Row, RowsByLabel
from ...results._measure import Measure


@dataclass(frozen=True)
class ArmContest:
    """How the treated arms fare in everyone, where there are several."""

    signs: list[int]  # what is shown of each against control, allowing for their number
    best: int | None  # of those that are shown to beat control, counted from 1
    beats_others: bool
    is_beaten_by_targeting: bool
    signs_in_rest: tuple[int, ...] = ()  # with a margin: what is shown of each arm in the rest


def claim_of(row: Row, measure: Measure, side: str) -> Claim:
    """Return what an effect's interval shows: a benefit beyond any margin, less, or neither."""
    sign = _sign(row, measure.null)
    if measure.lower_value_is_better(side):
        sign = -sign
    return Claim(sign, row["pvalue"], measure.scale, measure.population)


def _sign(row: Row, null: float = 0.0) -> int:
    return int(row["low"] > null) - int(row["high"] < null)


def conclude(
    effects: RowsByLabel,
    overall_difference: Row,
    gains: RowsByLabel,
    heterogeneity: HeterogeneityTest | None,
    contest: ArmContest | None,
    measure: Measure,
    side: str,
    level: float,
) -> Conclusions:
    """Return what is shown of each group, and the decision by this one threshold.

    That decision is final unless the basis is "one group", or `needs_mean_check` says so.
    """
    has_margin, of_difference = measure.margin is not None, replace(measure, margin=None)
    claims = {
        str(group): claim_of(row, of_difference if group == "difference" else measure, side)
        for group, row in effects.items()
    }
    varies = None
    if heterogeneity:
        is_shown = heterogeneity.pvalue < 1 - level
        varies = Claim(
            int(is_shown),
            heterogeneity.pvalue,
            "difference",
            measure.population,
            "heterogeneity",
        )
    differs = any(claim and claim.sign for claim in (claims.get("difference"), varies))

    # Where only the side says that lower is better, the gains keep the outcome's own sign.
    turn = -1 if measure.direction is None and side == "below" else 1

    def worth_of(rival: str, sign: int = 1) -> Claim:
        row = gains.get(rival, {"low": nan, "high": nan, "pvalue": nan})
        return Claim(sign * turn * _sign(row), row["pvalue"], "difference", measure.population)

    # A gain knows no margin, and a dose has none, so there the effects themselves decide.
    by_effects = has_margin or measure.is_dose
    worth = {"subgroup": claims["subgroup"] if by_effects else worth_of("nobody")}
    if contest:
        targeting = worth_of("best arm")
        decision, basis = _of_several_arms(worth["subgroup"], targeting, contest)
        return Conclusions(
            decision,
            basis,
            claims,
            worth,
            varies,
            differs or basis == "targeting",
            most_added=nan if has_margin else gains.get("best arm", {}).get("high", nan),
            targeting=targeting,
            arm=contest.best,
            beats_other_arms=contest.beats_others,
            arm_signs=tuple(contest.signs),
            arm_signs_in_rest=contest.signs_in_rest,
        )

    # The gain over treating everybody is that from leaving the rest untreated.
    worth["rest"] = claims["rest"] if by_effects else worth_of("everybody", -1)
    differs = differs or worth["subgroup"].sign * worth["rest"].sign < 0
    # A ratio ignores cost. Otherwise the overall result is the one that the reader is shown.
    worth["everyone"] = claims["everyone"]
    if not has_margin and (measure.has_cost or not claims["everyone"].is_judged):
        worth["everyone"] = claim_of(overall_difference, measure.as_difference(), side)
    n_subgroup, n_rest = effects["subgroup"]["n"], effects["rest"]["n"]
    if n_subgroup and n_rest:
        decision, basis = _of_two_sides(worth, differs)
    else:
        sign = worth["subgroup" if n_subgroup else "rest"].sign
        decision, basis = _for_all(sign), "one group"
    conclusions = Conclusions(decision, basis, claims, worth, varies, differs)
    if basis != "overall" or has_margin or not gains:
        return conclusions
    # Targeting could add at most the upper limit of its gain over what was decided.
    row = gains["everybody" if decision == "everybody" else "nobody"]
    most_added = row["high"] if turn > 0 else -row["low"]
    return conclusions if isnan(most_added) else replace(conclusions, most_added=most_added)


def has_unjudged_side(conclusions: Conclusions) -> bool:
    """Tell if the threshold leaves a side about which nothing can be said."""
    has_several_arms = conclusions.targeting is not None
    sides = ("subgroup",) if has_several_arms else ("subgroup", "rest")
    return not all(conclusions.worth[side].is_judged for side in sides)


def as_one_group(conclusions: Conclusions, at_mean: Conclusions | None) -> Conclusions:
    """Return the decision where a side cannot be judged: that at the mean, if there is one.

    Otherwise the model hardly tells people apart. The overall result then stands, unless the
    effect is shown to vary.
    """
    decision = conclusions.decision
    if at_mean:
        decision = at_mean.decision
    elif conclusions.differs:
        decision = "undecided"
    elif "everyone" in conclusions.worth:  # several arms have already been compared in everyone
        decision = _for_all(conclusions.worth["everyone"].sign)
    differs = (at_mean or conclusions).differs
    return replace(
        conclusions, decision=decision, basis="one group", differs=differs, most_added=nan
    )


def needs_mean_check(conclusions: Conclusions) -> bool:
    """Tell if one decision for all must also hold for those who are least likely to fit it.

    For "everybody" they are those below the mean prediction, and for "nobody" those above it.
    A rest that takes in some who gain much can show a benefit that most of it does not have.
    """
    return conclusions.differs and conclusions.decision in ("everybody", "nobody")


def conclude_on_a_budget(
    gains: RowsByLabel, overall: Conclusions, use: BudgetUse, one_arm: int | None
) -> Conclusions:
    """Return the decision about a budget. `one_arm` is the arm that it gives all, if it does.

    The policy must beat treating nobody, and any one arm for all that the budget would pay for.
    To treat everybody where the effect varies, the `overall` decision must say so too.
    """
    population = overall.effects["everyone"].population
    rows = {"nobody": gains["nobody"], "random": gains["random"]}
    if use.affordable:
        names = "best affordable arm", "best arm", "everybody"
        rows["affordable"] = next(gains[name] for name in names if name in gains)
    worth = {
        rival: Claim(_sign(row), row["pvalue"], "difference", population)
        for rival, row in rows.items()
    }
    over_nobody = worth["nobody"].sign
    decision: Decision = "nobody" if over_nobody < 0 else "undecided"
    basis: Grounds = "one group" if one_arm else "each side"
    beats_affordable = "affordable" not in worth or worth["affordable"].sign > 0
    holds_for_all = not overall.differs or overall.decision == "everybody"
    if over_nobody > 0 and one_arm:
        decision = "everybody" if holds_for_all else "undecided"
    elif over_nobody > 0 and beats_affordable:
        decision, basis = "subgroup", "targeting"
    elif (
        use.affordable
        and "everybody" in gains
        and not use.has_barred_rows
        and overall.worth["everyone"].sign > 0
        and holds_for_all
    ):
        decision, basis = "everybody", "overall"
    effects = {"subgroup": worth["nobody"], "everyone": overall.effects["everyone"]}
    return Conclusions(
        decision, basis, effects, worth, overall.heterogeneity, overall.differs, arm=one_arm
    )


def _for_all(sign: int) -> Decision:
    if not sign:
        return "undecided"
    return "everybody" if sign > 0 else "nobody"


def _of_two_sides(worth: dict[str, Claim], differs: bool) -> tuple[Decision, Grounds]:
    subgroup, rest, everyone = (worth[g].sign for g in ("subgroup", "rest", "everyone"))
    if (subgroup, rest) == (1, -1):
        return "subgroup", "targeting"
    is_opposed = everyone * subgroup < 0 or everyone * rest < 0
    if everyone and not differs and not is_opposed:
        return _for_all(everyone), "overall"
    if subgroup and subgroup == rest:
        return _for_all(subgroup), "both sides"
    return "undecided", "each side" if everyone or differs else "nothing overall"


def _of_several_arms(
    in_subgroup: Claim, over_best: Claim, contest: ArmContest
) -> tuple[Decision, Grounds]:
    in_rest = contest.signs_in_rest
    short_in_rest = [arm for arm, sign in enumerate(in_rest, 1) if sign < 0]
    is_better = over_best.sign > 0 and 1 not in in_rest
    if in_subgroup.sign > 0 and (is_better or len(short_in_rest) == len(contest.signs)):
        return "subgroup", "targeting"
    if contest.best and not (contest.is_beaten_by_targeting or contest.best in short_in_rest):
        return "everybody", "overall"
    if set(contest.signs) == {-1} and in_subgroup.sign < 1:
        return "nobody", "overall"
    return "undecided", "each side" if any(contest.signs) else "nothing overall"

"""Decide whom to treat, from the intervals and the tests.

Most searches find nothing real, and then the overall result stands. To test the subgroup and
the rest separately, and report whichever is significant, would single out one side by chance.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import isnan, nan

from ..results import HeterogeneityTest
from ..results._budget import BudgetUse
from ..results._conclusions import Basis, Claim, Conclusions, Decision
from ..results._findings import Row, Rows
from ..results._measure import Measure


@dataclass(frozen=True)
class ArmContest:
    """How the treated arms fare in everyone, where there are several."""

    signs: list[int]  # what is shown of each against control, allowing for their number
    best: int | None  # of those that are shown to beat control, counted from 1
    beats_others: bool
    is_beaten_by_targeting: bool


def claim_of(row: Row, measure: Measure, side: str) -> Claim:
    """Return what an effect's interval shows: a benefit, a harm, or neither."""
    sign = _sign(row, measure.no_effect)
    if measure.lower_value_is_better(side):
        sign = -sign
    return Claim(sign, row["pvalue"], measure.scale, measure.population)


def _sign(row: Row, no_effect: float = 0.0) -> int:
    return int(row["low"] > no_effect) - int(row["high"] < no_effect)


def conclude(
    effects: Rows,
    overall_difference: Row,
    gains: Rows,
    heterogeneity: HeterogeneityTest | None,
    contest: ArmContest | None,
    measure: Measure,
    side: str,
    level: float,
) -> Conclusions:
    """Return the decision about one subgroup, and what is shown of each group."""
    claims = {str(group): claim_of(row, measure, side) for group, row in effects.items()}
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

    worth = {"subgroup": worth_of("nobody")}
    if contest:
        targeting = worth_of("best arm")
        decision, basis = _of_several_arms(worth["subgroup"], targeting, contest)
        return Conclusions(
            decision,
            basis,
            claims,
            worth,
            varies,
            differs,
            most_added=gains.get("best arm", {}).get("high", nan),
            targeting=targeting,
            arm=contest.best,
            beats_other_arms=contest.beats_others,
        )

    worth["rest"] = worth_of("everybody", -1)
    # A ratio ignores cost. Otherwise the overall result is the one that the reader is shown.
    worth["everyone"] = claims["everyone"]
    if measure.has_cost or not claims["everyone"].is_judged:
        worth["everyone"] = claim_of(
            overall_difference, replace(measure, scale="difference"), side
        )
    n_subgroup, n_rest = effects["subgroup"]["n"], effects["rest"]["n"]
    if n_subgroup and n_rest:
        decision, basis = _of_two_sides(worth, differs)
    else:
        sign = worth["subgroup" if n_subgroup else "rest"].sign
        decision, basis = _for_all(sign), "one group"
    conclusions = Conclusions(decision, basis, claims, worth, varies, differs)
    if basis != "overall" or not gains:
        return conclusions
    # What targeting adds is what the decision loses on the side that it treats against the
    # model.
    row = gains["everybody" if decision == "everybody" else "nobody"]
    most_added = row["high"] if turn > 0 else -row["low"]
    return conclusions if isnan(most_added) else replace(conclusions, most_added=most_added)


def conclude_on_a_budget(
    gains: Rows, overall: Conclusions, use: BudgetUse, one_arm: int | None
) -> Conclusions:
    """Return the decision about a budget. `one_arm` is the arm that it gives all, if it does.

    The policy must beat treating nobody, and any one arm for all that the budget would pay for.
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
    basis: Basis = "one group" if one_arm else "each side"
    if over_nobody > 0 and one_arm:
        decision = "everybody"
    elif over_nobody > 0 and worth.get("affordable", worth["nobody"]).sign > 0:
        decision, basis = "subgroup", "targeting"
    elif (
        use.affordable
        and "everybody" in gains
        and not use.has_barred_rows
        and overall.worth["everyone"].sign > 0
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


def _of_two_sides(worth: dict[str, Claim], differs: bool) -> tuple[Decision, Basis]:
    subgroup, rest, everyone = (worth[g].sign for g in ("subgroup", "rest", "everyone"))
    if (subgroup, rest) == (1, -1):
        return "subgroup", "targeting"
    if everyone and not differs and -everyone not in (subgroup, rest):
        return _for_all(everyone), "overall"
    if subgroup and subgroup == rest:
        return _for_all(subgroup), "both sides"
    return "undecided", "each side" if everyone or differs else "nothing overall"


def _of_several_arms(
    over_nobody: Claim, over_best: Claim, contest: ArmContest
) -> tuple[Decision, Basis]:
    if over_nobody.sign == over_best.sign == 1:
        return "subgroup", "targeting"
    if contest.best and not contest.is_beaten_by_targeting:
        return "everybody", "overall"
    if set(contest.signs) == {-1} and over_nobody.sign < 1:
        return "nobody", "overall"
    return "undecided", "each side" if any(contest.signs) else "nothing overall"

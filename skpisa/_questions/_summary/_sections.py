"""Work out a summary's section for each threshold: its intervals, gains and decision."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from ..._evidence._counts import effective_units
from ..._evidence._evidence import Evidence
from ..._inference._intervals import IntervalWithDiagnostics, effect_interval
from ..._inference._limits import n_tails, normal_score
from ..._inference._methods import EstimatedEffects, judge
from ..._inference._request import AT_THE_MEAN, EVERYONE, OPPOSITE, Request, read_cuts
from ..._inference._scales import Means, read_scale
from ..._types import Bools
from ...results import HeterogeneityTest
from ...results._conclusions import Claim, Conclusions
from ...results._findings import Row, RowsByLabel, Section
from ...results._interval import number_needed
from ...results._measure import Measure
from .._effects_by import each_arm
from .._gain import gain_of_a_side, gain_over_best_arm, gains_over_each_arm
from .._heterogeneity_test import heterogeneity
from ._conclusions import (
    ArmContest,
    as_one_group,
    claim_of,
    conclude,
    has_unjudged_side,
    needs_mean_check,
)
from ._observed import arm_members, observed_row
from ._sensitivity import ClaimAtRisk, robustness, tipping_point

OF_AN_ARM = ("estimate", "low", "high", "standard_error", "pvalue")
ESTIMATES = (*OF_AN_ARM, "naive_estimate")


class Sections:
    """The intervals of the groups, and the gains, at every threshold.

    The groups are the subgroup and everyone, and with two arms the rest and the difference.

    An `alternative` refers to the figure that is reported, so it is turned round wherever that
    figure falls as the one that was asked about rises: for a hazard ratio beside a difference
    in survival, for a gain where lower is better, and for a difference whose sides are swapped.
    """

    def __init__(self, evidence: Evidence, request: Request, measure: Measure) -> None:
        self.evidence, self.request, self.measure = evidence, request, measure
        self.is_below = request.side == "below"
        requests = self._requests()
        judged = {group: judge(evidence, asked) for group, asked in requests.items()}
        self.subgroups = judged["subgroup"].subgroups
        self.effects = {g: effect_interval(judged[g], requests[g].alternative) for g in judged}

        # Gains rest on differences whatever the scale, and so do the sides without a margin.
        self.differences = self.effects
        alternative = OPPOSITE[request.alternative] if measure.falls else request.alternative
        self._alternative_of_differences = alternative
        if measure.is_ratio:
            judged = {
                group: judge(evidence, replace(asked, scale="difference", margin=None))
                for group, asked in requests.items()
                if group != "difference"
            }
            self.differences = {g: effect_interval(judged[g], alternative) for g in judged}
        self.over_each_arm: list[IntervalWithDiagnostics] = []
        self.gains = self._gains(
            judged, OPPOSITE[alternative] if evidence.sample.sign < 0 else alternative
        )

    def _requests(self) -> dict[str, Request]:
        request = self.request
        inside, outside = ("below", "above") if self.is_below else ("above", "below")
        everyone = replace(request, side="above", cuts=EVERYONE, simultaneous=False)
        if self.measure.has_several_arms:
            return {"subgroup": replace(request, side=inside), "everyone": everyone}
        # Everyone is no selection, so all rows judge it. "debiased" then only allows for small
        # samples.
        if request.method != "naive":
            method = "debiased" if self.evidence.refits else "naive"
            everyone = replace(everyone, method=method, perturbation_size="auto")
        alternative = OPPOSITE[request.alternative] if self.is_below else request.alternative
        return {
            "subgroup": replace(request, side=inside),
            "rest": replace(request, side=outside),
            "difference": replace(
                request, side="difference", alternative=alternative, margin=None
            ),
            "everyone": everyone,
        }

    def _gains(
        self, judged: dict[str, EstimatedEffects], alternative: str
    ) -> dict[str, IntervalWithDiagnostics]:
        """Return the subgroup's gain against each rival, just as `gain` does."""
        if self.measure.is_dose:  # a gain would need a dose to give, and a whole response
            return {}
        if "rest" in judged:
            return {
                "nobody": gain_of_a_side(judged["subgroup"], alternative),
                "everybody": gain_of_a_side(judged["rest"], alternative, sign=-1),
            }
        if self.evidence.chosen_on:  # another outcome did not choose the arms
            return {"nobody": gain_of_a_side(judged["subgroup"], alternative)}
        self.over_each_arm = gains_over_each_arm(judged["subgroup"], alternative)
        best = gain_over_best_arm(self.over_each_arm, alternative)
        return {"nobody": self.over_each_arm[0], "best arm": best}

    @cached_property
    def heterogeneity(self) -> HeterogeneityTest | None:
        can_test = self.evidence.refits or self.evidence.provenance.has_new_rows
        return heterogeneity(self.evidence) if can_test else None

    @cached_property
    def split_at_mean(self) -> Sections:
        """The results for the split at the mean prediction."""
        request = replace(self.request, cuts=AT_THE_MEAN, simultaneous=False)
        return Sections(self.evidence, request, self.measure)

    @cached_property
    def _section_at_mean(self) -> Section | None:
        """The section for the split at the mean prediction, if both its sides can be judged."""
        section = None if self.request.cuts.is_mean else self.split_at_mean.section(0)
        return None if section is None or section.is_lopsided else section

    def section(self, t: int) -> Section:
        """Return the results at one threshold, apart from who is in the subgroup."""
        members = self._members(t)
        effects = self._effect_rows(t, members)
        gains: RowsByLabel = {
            rival: row_of(answer, t, *ESTIMATES) for rival, answer in self.gains.items()
        }
        differences: RowsByLabel = {
            g: self._row(self.differences, g, t, *ESTIMATES) for g in self.differences
        }
        conclusions = conclude(
            effects,
            differences["everyone"],
            gains,
            self.heterogeneity,
            self._contest(t),
            self.measure,
            self.request.side,
            self.request.level,
        )
        threshold = self.effects["subgroup"].interval.threshold[t]
        by_arm_given = self._in_those_given(threshold, self.measure.scale)
        section = Section(
            threshold=threshold,
            effects=effects,
            conclusions=conclusions,
            arms={} if self.measure.is_dose else self._arm_rows(t, members),
            gains=gains,
            by_arm={} if self.measure.is_dose else self._rows_by_arm(members["subgroup"]),
            difference_errors=[row["standard_error"] for row in differences.values()],
            numbers_needed=self._numbers_needed(differences, 1),
            numbers_to_harm=self._numbers_needed(
                differences | self._differences_by_arm(threshold, by_arm_given), -1
            ),
            by_arm_given=by_arm_given,
        )
        return self._with_doubts(self._decided(section), t, members)

    def _decided(self, section: Section) -> Section:
        """Let the split at the mean prediction settle what the threshold alone cannot."""
        conclusions = section.conclusions
        if has_unjudged_side(conclusions):
            at_mean = self._section_at_mean
            conclusions = as_one_group(conclusions, at_mean.conclusions if at_mean else None)
            return replace(section, conclusions=conclusions, at_mean=at_mean)
        if not needs_mean_check(conclusions):
            return section
        sign = 1 if conclusions.decision == "everybody" else -1
        row, claim = self._beyond_the_mean(conclusions, sign)
        if claim.sign == sign:
            return section
        undecided = replace(
            conclusions,
            decision="undecided",
            basis="not for all",
            most_added=np.nan,
            sign_beyond_mean=claim.sign,
        )
        return replace(section, conclusions=undecided, beyond_mean=row)

    def _beyond_the_mean(self, conclusions: Conclusions, sign: int) -> tuple[Row, Claim]:
        """Judge those below the mean predicted benefit, or with `sign=-1` those above it.

        The row is on the scale that was asked for, and the claim on that of the decision.
        """
        evidence, request, measure = self.evidence, self.request, self.measure
        is_turned = measure.direction is None and self.is_below  # low predictions are benefits
        side = "below" if (sign > 0) != is_turned else "above"
        if sign > 0:
            evidence = evidence.of_one_arm(conclusions.arm or 1)
        request = replace(request, cuts=AT_THE_MEAN, side=side, simultaneous=False)
        row = decisive = _effect(evidence, request)
        if measure.is_ratio and measure.margin is None:
            alternative = self._alternative_of_differences
            request = replace(request, scale="difference", alternative=alternative)
            decisive, measure = _effect(evidence, request), measure.as_difference()
        return row, claim_of(decisive, measure, self.request.side)

    def _with_doubts(self, section: Section, t: int, members: dict[str, Bools]) -> Section:
        """Add how far the verdict's claim hangs on the seed, and on what cannot be tested."""
        sides = [self.effects["subgroup"]]
        if self.measure.margin is None:
            sides += [self.differences[g] for g in members.keys() & {"subgroup", "rest"}]
        elif "rest" in members:
            sides.append(self.effects["rest"])
        # The overall result stands whatever the seed does to a subgroup that does not differ.
        rests_on_sides = section.conclusions.basis not in ("overall", "one group")
        is_named_arm = self.measure.has_several_arms and not section.is_lopsided
        group = "subgroup" if rests_on_sides or is_named_arm else "everyone"
        robust_to, tips_at = self._sensitivities(group, t, members[group])
        claim_in_rest = section.conclusions.effects.get("rest")
        if rests_on_sides and claim_in_rest and claim_in_rest.sign:
            in_rest = self._sensitivities("rest", t, members["rest"])
            section = replace(section, doubts_in_rest=in_rest)
        hangs_on_seed = rests_on_sides and any(answer.hangs_on_seed[t] for answer in sides)
        return replace(
            section,
            hangs_on_seed=hangs_on_seed or section.shown.hangs_on_seed,
            claim_at_risk=group,
            robustness=robust_to,
            tipping_point=tips_at,
        )

    def _members(self, t: int) -> dict[str, Bools]:
        """Return the rows with any weight in each group."""
        threshold = self.effects["subgroup"].interval.threshold[t]
        inside = (self.subgroups.choice.benefit >= threshold) != self.is_below
        counted = self.subgroups.sample.weights > 0
        members = {
            "subgroup": counted & inside,
            "rest": counted & ~inside,
            "difference": counted,
            "everyone": self.evidence.sample.weights > 0,
        }
        return {group: members[group] for group in self.effects}

    def _row(
        self, answers: dict[str, IntervalWithDiagnostics], group: str, t: int, *names: str
    ) -> Row:
        return row_of(answers[group], 0 if group == "everyone" else t, *names)

    def _effect_rows(self, t: int, members: dict[str, Bools]) -> RowsByLabel:
        rows: RowsByLabel = {}
        for group, own in members.items():
            sizes: Row = {"n": int(own.sum())}
            if self.measure.is_dose:  # as the slope weights them
                weights = self.evidence.sample.score.denominator * own
                sizes["mean_dose"] = weights @ self.evidence.sample.treatment / weights.sum()
            else:
                arms = arm_members(self.evidence, own, self.subgroups.best)
                sizes |= {f"n_{arm}": int(of.sum()) for arm, of in arms.items()}
            rows[group] = sizes | self._row(
                self.effects, group, t, *ESTIMATES, "optimism", "instability"
            )
        if self.is_below:
            rows["difference"] = _reversed(rows["difference"], self.measure.is_ratio)
        return rows

    def _arm_rows(self, t: int, members: dict[str, Bools]) -> RowsByLabel:
        """Return each group's corrected means, beside what was observed in it."""
        scale, highest = (
            read_scale(self.measure.scale, self.evidence),
            self.evidence.outcome.highest_mean,
        )
        rows: RowsByLabel = {}
        for group in (group for group in members if group != "difference"):
            means = self._row(self.effects, group, t, "mean_treated", "mean_control")
            if np.isfinite(highest):
                means = {name: float(np.clip(mean, 0, highest)) for name, mean in means.items()}
            rows[group] = means | observed_row(
                self.evidence, members[group], self.subgroups.best, scale
            )
        return rows

    def _numbers_needed(self, differences: RowsByLabel, sign: int) -> RowsByLabel:
        """Return each group's number needed to treat, or with `sign=-1` to harm."""
        measure, rows = self.measure.as_difference(), RowsByLabel()
        for group, row in differences.items():
            limits = row["estimate"], row["low"], row["high"]
            if group != "difference" and (
                numbers := number_needed(measure, sign, *limits, self.request.side)
            ):
                rows[group] = dict(zip(("estimate", "low", "high"), numbers, strict=True))
        return rows

    def _in_everyone(self, measure: Measure, simultaneous: bool = False) -> list[Row]:
        """Return each treated arm's effect if everyone were given it."""
        scale = read_scale(measure.scale, self.evidence).against(measure.margin)
        columns = each_arm(self.evidence, self.request.level, scale, simultaneous)
        return [
            {k: columns[k][a] for k in OF_AN_ARM} for a in range(self.evidence.n_treated_arms)
        ]

    @cached_property
    def _each_arm(self) -> list[Row]:
        return self._in_everyone(self.measure)

    def _in_those_given(self, threshold: float, scale: str) -> RowsByLabel:
        """Return another outcome's effect of each of several arms, in the members who get it.

        One arm's harm could otherwise hide behind another's benefit.
        """
        if not (self.measure.has_several_arms and self.evidence.chosen_on):
            return {}
        marked = read_cuts(0.5, None, 0.0)
        request = replace(
            self.request,
            cuts=marked,
            side="above",
            scale=scale,
            margin=None,
            simultaneous=False,
        )
        return {
            arm: _effect(
                self.evidence.of_those_given(arm, threshold, self.request.side), request
            )
            for arm in range(1, self.evidence.n_treated_arms + 1)
        }

    def _differences_by_arm(self, threshold: float, by_arm_given: RowsByLabel) -> RowsByLabel:
        """Return each of several arms' differences in chances, by group and position."""
        if not (self.measure.has_several_arms and self.measure.is_chance):
            return {}
        in_everyone = self._each_arm
        if self.measure.is_ratio:
            in_everyone = self._in_everyone(self.measure.as_difference())
            by_arm_given = self._in_those_given(threshold, "difference")
        by_group = {"everyone": enumerate(in_everyone, 1), "subgroup": by_arm_given.items()}
        return {(group, arm): row for group, rows in by_group.items() for arm, row in rows}

    def _rows_by_arm(self, subgroup: Bools) -> RowsByLabel:
        weights = self.subgroups.sample.score.denominator
        given = np.bincount(self.subgroups.best, weights * subgroup, len(self._each_arm))
        rows = zip(self.measure.labels[1:], self._each_arm, given / weights.sum(), strict=True)
        return {label: row | {"share": share} for label, row, share in rows}

    def _contest(self, t: int) -> ArmContest | None:
        """Compare the arms in everyone, and the best of them with targeting."""
        evidence, measure = self.evidence, self.measure
        if not measure.has_several_arms:
            return None
        in_the_rest: tuple[int, ...] = ()
        if measure.margin is None:
            measure = measure.as_difference()
        else:  # a gain takes no account of the margin, so it cannot tell whom to leave out
            in_the_rest = tuple(
                claim_of(row_of(answer, t, *ESTIMATES), measure, "above").sign
                for answer in self._each_arm_in_the_rest
            )
        rows = self._in_everyone(measure, simultaneous=True)
        signs = [claim_of(row, measure, "above").sign for row in rows]
        if 1 not in signs:
            return ArmContest(signs, None, False, False, in_the_rest)
        turn = -1 if measure.lower_value_is_better() else 1
        shown = (arm for arm, sign in enumerate(signs, 1) if sign > 0)
        best = max(shown, key=lambda arm: turn * rows[arm - 1]["estimate"])
        # The gains start with that over control, so an arm's position is its index.
        is_beaten = bool(self.over_each_arm and self.over_each_arm[best].interval.low[t] > 0)
        beats_others = beats_other_arms(evidence, best, self.request.level)
        return ArmContest(signs, best, beats_others, is_beaten, in_the_rest)

    @cached_property
    def _each_arm_in_the_rest(self) -> list[IntervalWithDiagnostics]:
        request = replace(self.request, side="below")
        return [
            effect_interval(judge(self.evidence.of_one_arm(arm), request), request.alternative)
            for arm in range(1, self.evidence.n_treated_arms + 1)
        ]

    def _sensitivities(
        self, group: str, t: int, members: Bools
    ) -> tuple[float | None, float | None]:
        """Return the robustness and the tipping point of a group's claim, if they apply."""
        evidence, request = self.evidence, self.request
        low, high, treated, control = self._row(
            self.effects, group, t, "low", "high", "mean_treated", "mean_control"
        ).values()
        one, zero = np.ones(1), np.zeros(1)
        means = Means(
            denominator=one,
            control=one * control,
            difference=one * (treated - control),
            cost=zero,
            prognosis=zero,
        )
        scale = read_scale(request.scale, evidence).against(request.margin)
        claim = ClaimAtRisk.of(low, high, means, scale)
        z = -ndtri((1 - request.level) / n_tails(request.alternative))
        about = evidence, members, self.subgroups.best, claim, z
        is_observational = not evidence.knows_propensities and evidence.sample.residuals.any()
        return (
            robustness(*about) if is_observational else None,
            tipping_point(*about) if np.isnan(evidence.outcome.values).any() else None,
        )


def _effect(evidence: Evidence, request: Request) -> Row:
    """Return the effect in one subgroup."""
    answer = effect_interval(judge(evidence, request), request.alternative)
    return row_of(answer, 0, *ESTIMATES)


def row_of(answer: IntervalWithDiagnostics, t: int, *names: str) -> Row:
    return {name: getattr(answer.interval, name)[t] for name in names}


def _reversed(row: Row, is_ratio: bool) -> Row:
    """Return a comparison of two groups the other way round."""
    corrected = row["naive_estimate"] - row["optimism"]
    before = np.array(
        [row["estimate"], row["high"], row["low"], row["naive_estimate"], corrected]
    )
    estimate, low, high, naive, corrected = 1 / before if is_ratio else 0 - before
    return row | {
        "estimate": estimate,
        "low": low,
        "high": high,
        "naive_estimate": naive,
        "optimism": naive - corrected,
    }


def beats_other_arms(evidence: Evidence, arm: int, level: float) -> bool:
    """Tell if the treated arm with the largest estimate is shown to beat each of the others.

    Each pair gets a two-sided test, which allows for having picked the winner.
    """
    sample = evidence.arm_sample
    contrasts = np.delete(sample.benefits[arm - 1] - sample.benefits, arm - 1, axis=0)
    scores = contrasts.sum(axis=1) / np.sqrt(sample.sum_of_squares(sample.centred(contrasts)))
    others = np.delete(np.arange(1, sample.n_treated_arms + 1), arm - 1)
    pairs = (sample.arm == arm) | (sample.arm == others[:, None])
    n_units = effective_units(evidence, sample, pairs.astype(float))
    return bool(np.all(normal_score(scores, n_units) > -ndtri((1 - level) / 2)))

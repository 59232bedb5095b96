"""Work out the findings: every number and conclusion that a summary or a report shows."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._diagnostics._selection import LOWER_TAKEN_AS_BETTER
from .._evidence import Evidence
from .._inference._intervals import Answer, effect_interval
from .._inference._limits import normal_margins
from .._inference._methods import Judgement, judge
from .._inference._questions._factors import beats_other_arms, each_arm
from .._inference._questions._gain import (
    gain_of_a_side,
    gain_over_best_arm,
    gains_over_each_arm,
)
from .._inference._questions._ranks import heterogeneity
from .._inference._questions._sensitivity import ClaimAtRisk, robustness, tipping_point
from .._inference._request import OPPOSITE, Cuts, Request
from .._inference._scales import read_scale
from .._inputs._event_labels import READINGS
from .._types import Bools
from .._warnings import Diagnostic, warn
from ..results import HeterogeneityTest
from ..results._findings import Findings, PropensityRange, Row, Rows, Section
from ..results._interval import number_needed
from ..results._measure import Measure
from ._conclusions import ArmContest, conclude
from ._observed import arm_members, observed_row, study_rows
from ._profile import People, describe
from ._short_rule import OwnRules

MAX_SECTIONS = 100
ESTIMATES = ("estimate", "low", "high", "standard_error", "pvalue", "naive_estimate")
EVERYONE = Cuts(np.array([-np.inf]), are_quantiles=False, is_scalar=False)


def check_sections(request: Request) -> None:
    """Refuse more thresholds than anyone would read."""
    if len(request.cuts.values) > MAX_SECTIONS:
        raise ValueError(
            f"summary got {len(request.cuts.values)} thresholds, over the limit of "
            f"{MAX_SECTIONS}. Use confidence_interval(...).to_frame() for a whole curve."
        )


def summarise(
    evidence: Evidence,
    request: Request,
    measure: Measure,
    own_rules: OwnRules | None,
    people: People | None,
    notes: list[Diagnostic],
) -> Findings:
    """Return the findings at each of the request's thresholds. `notes` are further warnings."""
    if request.side == "below" and measure.direction is None:
        warn([LOWER_TAKEN_AS_BETTER])
        notes = [LOWER_TAKEN_AS_BETTER, *notes]
    results = _Results(evidence, request, measure)
    sections = []
    for t, threshold in enumerate(request.cuts.thresholds(*evidence.cut_basis)):
        section = results.section(t)
        if people:
            members = people.above[:, t] != results.is_below
            section = replace(
                section, profile=describe(people.X, people.names, members, people.weights)
            )
        if own_rules:
            section = own_rules.describe(section, threshold, results.is_below, measure)
        sections.append(section)
    reasons = results.diagnostics(notes)
    propensities = evidence.sample.propensities[1:]
    return Findings(
        measure=measure,
        provenance=evidence.provenance,
        level=request.level,
        method=request.method,
        alternative=request.alternative,
        side=request.side.replace("difference", "above"),
        simultaneous=request.simultaneous,
        is_scalar=request.cuts.is_scalar,
        sections=sections,
        heterogeneity=results.heterogeneity,
        study=study_rows(evidence, measure),
        readings={
            label: READINGS[cause] for label, cause in (evidence.outcome.readings or {}).items()
        },
        overlap=PropensityRange(
            float(propensities.min()),
            float(propensities.max()),
            evidence.knows_propensities,
            int(evidence.clipped.sum()),
            0 if evidence.design.strata is None else int(evidence.design.strata.max()) + 1,
            evidence.design.has_stratum_propensities,
        ),
        checks=evidence.checks,
        warnings=[
            f"({', '.join(groups)}) {one}" if groups else str(one) for one, groups in reasons
        ],
        diagnostics=[one for one, _ in reasons],
        is_described=people is not None,
    )


class _Results:
    """The intervals of the groups, and the gains, at every threshold.

    The groups are the subgroup and everyone, and with two arms the rest and the difference.
    """

    def __init__(self, evidence: Evidence, request: Request, measure: Measure) -> None:
        self.evidence, self.request, self.measure = evidence, request, measure
        self.is_below = request.side == "below"
        requests = self._requests()
        judged = {group: judge(evidence, asked) for group, asked in requests.items()}
        self.subgroups = judged["subgroup"].subgroups
        self.effects = {g: effect_interval(judged[g], requests[g].alternative) for g in judged}

        # Gains, and so the decision, rest on differences whatever the scale of the effects.
        self.differences = self.effects
        alternative = OPPOSITE[request.alternative] if measure.falls else request.alternative
        if measure.is_ratio:
            judged = {
                group: judge(evidence, replace(asked, scale="difference"))
                for group, asked in requests.items()
                if group != "difference"
            }
            self.differences = {g: effect_interval(judged[g], alternative) for g in judged}
        self.over_each_arm: list[Answer] = []
        self.gains = self._gains(
            judged, OPPOSITE[alternative] if evidence.sample.sign < 0 else alternative
        )

    def _requests(self) -> dict[str, Request]:
        request = self.request
        inside, outside = ("below", "above") if self.is_below else ("above", "below")
        everyone = replace(request, side="above", cuts=EVERYONE, simultaneous=False)
        if self.measure.has_several_arms:
            return {"subgroup": replace(request, side=inside), "everyone": everyone}
        if request.method != "naive":  # nothing is chosen for everyone, or split off
            method = "debiased" if self.evidence.refits else "naive"
            everyone = replace(everyone, method=method, perturbation_size="auto")
        alternative = OPPOSITE[request.alternative] if self.is_below else request.alternative
        return {
            "subgroup": replace(request, side=inside),
            "rest": replace(request, side=outside),
            "difference": replace(request, side="difference", alternative=alternative),
            "everyone": everyone,
        }

    def _gains(self, judged: dict[str, Judgement], alternative: str) -> dict[str, Answer]:
        """Return the subgroup's gain against each rival, just as `gain` does."""
        if "rest" in judged:
            return {
                "nobody": gain_of_a_side(judged["subgroup"], alternative),
                "everybody": gain_of_a_side(judged["rest"], alternative, sign=-1),
            }
        if self.evidence.chosen_on:
            return {"nobody": gain_of_a_side(judged["subgroup"], alternative)}
        self.over_each_arm = gains_over_each_arm(judged["subgroup"], alternative)
        best = gain_over_best_arm(self.over_each_arm, alternative)
        return {"nobody": self.over_each_arm[0], "best arm": best}

    @cached_property
    def heterogeneity(self) -> HeterogeneityTest | None:
        can_test = self.evidence.refits or self.evidence.provenance.has_new_rows
        return heterogeneity(self.evidence) if can_test else None

    def section(self, t: int) -> Section:
        """Return the results at one threshold, apart from who is in the subgroup."""
        measure, members = self.measure, self._members(t)
        effects = self._effect_rows(t, members)
        gains: Rows = {
            rival: row_of(answer, t, *ESTIMATES) for rival, answer in self.gains.items()
        }
        differences = {
            g: self._row(self.differences, g, t, *ESTIMATES) for g in self.differences
        }
        conclusions = conclude(
            effects,
            differences["everyone"],
            gains,
            self.heterogeneity,
            self._contest(t),
            measure,
            self.request.side,
            self.request.level,
        )
        subgroup = effects["subgroup"]
        sides = [
            self.effects["subgroup"],
            *(self.differences[g] for g in members.keys() & {"subgroup", "rest"}),
        ]
        robust_to, tips_at = self._sensitivities(t, members["subgroup"])
        return Section(
            threshold=self.effects["subgroup"].interval.threshold[t],
            effects=effects,
            conclusions=conclusions,
            arms=self._arm_rows(t, members),
            gains=gains,
            by_arm=self._rows_by_arm(members["subgroup"]),
            difference_errors=[row["standard_error"] for row in differences.values()],
            numbers_needed=self._numbers_needed(differences),
            share_changing_sides=min(
                subgroup["instability"] * subgroup["n"] / effects["everyone"]["n"], 1
            ),
            # The overall result stands whatever the seed does to a subgroup that does not
            # differ.
            hangs_on_seed=conclusions.basis != "overall"
            and any(a.hangs_on_seed[t] for a in sides),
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

    def _row(self, answers: dict[str, Answer], group: str, t: int, *names: str) -> Row:
        return row_of(answers[group], 0 if group == "everyone" else t, *names)

    def _effect_rows(self, t: int, members: dict[str, Bools]) -> Rows:
        rows: Rows = {}
        for group, own in members.items():
            arms = arm_members(self.evidence, own, self.subgroups.best)
            sizes: Row = {"n": int(own.sum())} | {
                f"n_{arm}": int(of.sum()) for arm, of in arms.items()
            }
            rows[group] = sizes | self._row(
                self.effects, group, t, *ESTIMATES, "optimism", "instability"
            )
        if self.is_below:
            rows["difference"] = _reversed(rows["difference"], self.measure.is_ratio)
        return rows

    def _arm_rows(self, t: int, members: dict[str, Bools]) -> Rows:
        """Return each group's corrected means, beside what was observed in it."""
        scale, highest = (
            read_scale(self.measure.scale, self.evidence),
            self.evidence.outcome.highest_mean,
        )
        rows: Rows = {}
        for group in (group for group in members if group != "difference"):
            means = self._row(self.effects, group, t, "mean_treated", "mean_control")
            if np.isfinite(highest):
                means = {name: float(np.clip(mean, 0, highest)) for name, mean in means.items()}
            rows[group] = means | observed_row(
                self.evidence, members[group], self.subgroups.best, scale
            )
        return rows

    def _numbers_needed(self, differences: dict[str, Row]) -> Rows:
        measure = replace(self.measure, scale="difference")
        rows: Rows = {}
        for group, row in differences.items():
            limits = row["estimate"], row["low"], row["high"]
            if group != "difference" and (
                numbers := number_needed(measure, *limits, self.request.side)
            ):
                rows[group] = dict(zip(("estimate", "low", "high"), numbers, strict=True))
        return rows

    @cached_property
    def _each_arm(self) -> list[Row]:
        scale = read_scale(self.measure.scale, self.evidence)
        columns = each_arm(self.evidence, self.request.level, scale)
        return [
            {k: columns[k][a] for k in ESTIMATES[:-1]}
            for a in range(self.evidence.n_treated_arms)
        ]

    def _rows_by_arm(self, subgroup: Bools) -> Rows:
        weights = self.subgroups.sample.score.denominator
        given = np.bincount(self.subgroups.best, weights * subgroup, len(self._each_arm))
        rows = zip(self.measure.labels[1:], self._each_arm, given / weights.sum(), strict=True)
        return {label: row | {"share": share} for label, row, share in rows}

    def _contest(self, t: int) -> ArmContest | None:
        """Compare the arms in everyone, net of cost, and the best one with targeting."""
        if not self.measure.has_several_arms:
            return None
        evidence, level = self.evidence, self.request.level
        columns = each_arm(
            evidence, level, read_scale("difference", evidence), simultaneous=True
        )
        estimate, *limits = evidence.sample.sign * np.array(
            [columns[k] for k in ("estimate", "low", "high")]
        )
        low, high = np.sort(limits, axis=0)
        signs = (1 * (low > 0) - (high < 0)).tolist()
        if 1 not in signs:
            return ArmContest(signs, None, False, False)
        best = 1 + int(np.where(low > 0, estimate, -np.inf).argmax())
        is_beaten = bool(self.over_each_arm and self.over_each_arm[best].interval.low[t] > 0)
        return ArmContest(signs, best, beats_other_arms(evidence, best, level), is_beaten)

    def _sensitivities(self, t: int, members: Bools) -> tuple[float | None, float | None]:
        """Return the robustness and the tipping point of the claim, where each applies."""
        evidence, request = self.evidence, self.request
        low, high, control = self._row(
            self.effects, "subgroup", t, "low", "high", "mean_control"
        ).values()
        claim = ClaimAtRisk.of(low, high, control, read_scale(request.scale, evidence))
        subgroup = evidence, members, self.subgroups.best, claim
        z = np.min(normal_margins(np.zeros(1), request.level, request.alternative)[:2])
        is_observational = not evidence.knows_propensities and evidence.sample.residuals.any()
        return (
            robustness(*subgroup, z) if is_observational else None,
            tipping_point(*subgroup) if np.isnan(evidence.outcome.values).any() else None,
        )

    def diagnostics(self, notes: list[Diagnostic]) -> list[tuple[Diagnostic, list[str]]]:
        """Give the notes, and then each kind of reason once, with its groups."""
        reasons: dict[str | Diagnostic, tuple[Diagnostic, list[str]]] = {
            n: (n, []) for n in notes
        }
        for group, answer in [*self.effects.items(), *self.differences.items()]:
            for one in answer.diagnostics:
                _, groups = reasons.setdefault(one.code if one.place else one, (one, []))
                if one.place and group not in groups:
                    groups.append(group)
        return [*reasons.values()]


def row_of(answer: Answer, t: int, *names: str) -> Row:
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

"""Compute what `PostHocSubgroupInference.summary` says."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._evidence import Evidence
from ..._inference._draws import Draws
from ..._inference._intervals import Computed, compute_interval, judged_subgroups
from ..._inference._limits import normal_margins
from ..._inference._questions._as_seen import raw_mean
from ..._inference._questions._gain import gain_from, gain_over_best_arm
from ..._inference._questions._heterogeneity import heterogeneity
from ..._inference._questions._sensitivity import robustness, tipping_point
from ..._inference._request import OPPOSITE, Cuts, Request
from ..._inference._scales import read_scale
from ..._inputs._outcomes import COMPETING
from ..._types import Bools, Floats, Table
from .._measure import Measure
from .._results import HeterogeneityTest
from .._tabulate import each_arm
from ._profile import describe
from ._short_rule import OwnRules
from ._summary import Background, Overlap, Section, Summary
from ._verdict import Rows

MAX_SECTIONS = 100
ESTIMATES = ("estimate", "low", "high", "standard_error", "pvalue", "naive_estimate")
NUMBERS = re.compile(r"-?(\d[\d.]*(e[+-]\d+)?|inf)")


@dataclass(frozen=True)
class People:
    """Rows to describe."""

    X: Table
    names: list[str]
    weights: Floats
    above: Bools  # (rows, thresholds)


def check_sections(request: Request) -> None:
    if len(request.cuts.values) > MAX_SECTIONS:
        raise ValueError(
            f"summary got {len(request.cuts.values)} thresholds, over the limit of "
            f"{MAX_SECTIONS}. Use confidence_interval(...).to_frame() for a whole curve."
        )


def summarise(
    evidence: Evidence,
    request: Request,
    draws: Draws,
    measure: Measure,
    own_rules: OwnRules | None,
    people: People | None,
) -> Summary:
    results = _Results(evidence, request, draws)
    is_below = request.side == "below"
    sections = []
    overall = each_arm(evidence, request.level, measure)
    for t, threshold in enumerate(request.cuts.thresholds(*evidence.cut_basis)):
        profile = None
        if people:
            profile = describe(
                people.X, people.names, people.above[:, t] != is_below, people.weights
            )
        sections.append(
            Section(
                results.effects["subgroup"].fields["threshold"][t],
                results.effect_rows(t),
                profile,
                results.arm_rows(t, measure),
                results.gain_rows(t),
                results.difference_errors(t),
                own_rules.words(threshold, is_below, measure) if own_rules else None,
                bool(results.effects["subgroup"].hangs_on_seed[t]),
                results.rows_by_arm(t, overall, measure),
                *results.sensitivities(t),
            )
        )
    test = None
    if evidence.refits or evidence.cut_on:
        test = HeterogeneityTest(*heterogeneity(evidence))
    background = Background(
        None if evidence.stored_method else _study(evidence, measure),
        evidence.checks,
        "new rows" if evidence.cut_on else "another outcome" if evidence.chosen_on else "fit",
    )
    overlap, warnings = Overlap.of(evidence), results.warnings()
    return Summary(
        request, measure, overlap, sections, test, warnings, bool(people), background
    )


def _study(evidence: Evidence, measure: Measure) -> Rows:
    sample, outcome, rows = evidence.sample, evidence.outcome, {}
    flags = {"missing": np.isnan(outcome.values), "events": outcome.events}
    if outcome.is_timed:
        flags |= {"competing": outcome.ended_by(COMPETING), "censored": outcome.unknown}
    for arm, label in enumerate(measure.labels):
        own = (sample.arm == arm) & (sample.weights > 0)
        counts = {
            name: int(np.sum(own & flag)) for name, flag in flags.items() if flag is not None
        }
        rows[label] = {
            "n": int(own.sum()),
            **counts,
            "mean": raw_mean(outcome, sample.weights, own),
        }
        if sample.clusters is not None:
            rows[label]["n_clusters"] = len(np.unique(sample.clusters[own]))
    return rows


class _Results:
    """The intervals of the groups, and the gains, at every threshold."""

    def __init__(self, evidence: Evidence, request: Request, draws: Draws) -> None:
        self.evidence, self.request, self.is_below = evidence, request, request.side == "below"
        inside, outside = ("below", "above") if self.is_below else ("above", "below")
        opposite, has_two_arms = OPPOSITE[request.alternative], evidence.n_treated_arms == 1
        requests = {"subgroup": replace(request, side=inside)}
        if has_two_arms:
            requests["rest"] = replace(request, side=outside)
            alternative = opposite if self.is_below else request.alternative
            requests["difference"] = replace(
                request, side="difference", alternative=alternative
            )
        requests["everyone"] = replace(
            request,
            side="above",
            cuts=Cuts(np.array([-np.inf]), False, False),
            simultaneous=False,
        )
        if has_two_arms and request.method != "debiased":  # nothing is chosen, or split off
            requests["everyone"] = replace(
                requests["everyone"], method="naive", perturbation_size="auto"
            )
        self.effects = {
            g: compute_interval(evidence, asked, draws) for g, asked in requests.items()
        }
        self.subgroups = judged_subgroups(evidence, request)[0]

        self.differences, self.gains = {}, {}
        alternatives = [request.alternative, opposite]
        alternatives = alternatives[:: -1 if read_scale(request.scale, evidence).falls else 1]
        for group, alternative in zip(
            ["subgroup", "rest"][: 1 + has_two_arms], alternatives, strict=False
        ):
            asked = replace(requests[group], scale="difference", alternative=alternative)
            found = self.effects[group]
            if (request.scale, request.alternative) != ("difference", alternative):
                found = compute_interval(evidence, asked, draws)
            self.differences[group] = found
            gain = gain_from(found, evidence, asked)
            self.gains["nobody" if group == "subgroup" else "everybody"] = gain.fields
            if not has_two_arms and not evidence.chosen_on:
                self.gains["best arm"] = gain_over_best_arm(evidence, asked, gain)

    def _members(self, t: int) -> dict[str, Bools]:
        subgroups, threshold = self.subgroups, self.effects["subgroup"].fields["threshold"][t]
        inside = (subgroups.choice.benefit >= threshold) != self.is_below
        counted = subgroups.sample.weights > 0
        members = {
            "subgroup": counted & inside,
            "rest": counted & ~inside,
            "difference": counted,
        }
        members["everyone"] = self.evidence.sample.weights > 0
        return {group: members[group] for group in self.effects}

    def _arms(self, members: Bools) -> dict[str, Bools]:
        arm = self.evidence.sample.arm
        return {
            "treated": members & (arm == self.subgroups.best + 1),
            "control": members & (arm == 0),
        }

    def _values(self, group: str, t: int, *names: str) -> dict[str, Any]:
        fields = self.effects[group].fields
        return {name: fields[name][0 if group == "everyone" else t] for name in names}

    def effect_rows(self, t: int) -> Rows:
        rows = {
            group: {
                "n": np.count_nonzero(members),
                **{
                    f"n_{arm}": np.count_nonzero(own)
                    for arm, own in self._arms(members).items()
                },
                **self._values(group, t, *ESTIMATES, "optimism", "instability"),
            }
            for group, members in self._members(t).items()
        }
        if self.is_below:
            _reverse(rows["difference"], self.request.scale != "difference")
        return rows

    def arm_rows(self, t: int, measure: Measure) -> Rows:
        evidence, rows = self.evidence, {}
        sample = evidence.sample
        events = evidence.outcome.events
        scale = read_scale(measure.scale, evidence)
        for group, members in self._members(t).items():
            if group == "difference":
                continue
            rows[group] = row = self._values(group, t, "mean_treated", "mean_control")
            if np.isfinite(measure.highest_mean) and not evidence.stored_method:
                row |= {
                    name: np.clip(mean, 0, measure.highest_mean) for name, mean in row.items()
                }
            arms = self._arms(members)
            if events is not None:
                row |= {
                    f"events_{arm}": np.count_nonzero(own & events) for arm, own in arms.items()
                }
            if sample.clusters is not None:
                row["n_clusters"] = len(np.unique(sample.clusters[members]))
            if not evidence.stored_method:
                treated, control = (
                    raw_mean(evidence.outcome, sample.weights, own) for own in arms.values()
                )
                with np.errstate(divide="ignore", invalid="ignore"):
                    seen = scale.report(scale.effect(np.array([control, treated - control, 0])))
                row |= {
                    "seen_treated": treated,
                    "seen_control": control,
                    "seen_estimate": float(seen),
                }
        return rows

    def gain_rows(self, t: int) -> Rows:
        rows = {
            whom: {name: fields[name][t] for name in ESTIMATES}
            for whom, fields in self.gains.items()
        }
        if "everybody" in rows:  # what is gained is the rest's effect, undone
            _reverse(rows["everybody"], is_ratio=False)
        return rows

    def rows_by_arm(self, t: int, overall: dict[str, Any], measure: Measure) -> Rows:
        weights = self.subgroups.sample.weights
        given = np.bincount(
            self.subgroups.best, weights * self._members(t)["subgroup"], len(overall["arm"])
        )
        return {
            label: {name: overall[name][a] for name in ESTIMATES[:-1]}
            | {"share": given[a] / weights.sum()}
            for a, label in enumerate(measure.labels[1:])
        }

    def sensitivities(self, t: int) -> tuple[float | None, tuple[float, float] | None]:
        """Return the robustness to confounding and the tipping point, where each applies."""
        evidence, request, rosy = self.evidence, self.request, -1 if self.is_below else 1
        sign, fields = rosy * evidence.sample.sign, self.differences["subgroup"].fields
        claim = sign * fields["low" if sign > 0 else "high"][t]
        subgroup = evidence, self._members(t)["subgroup"], self.subgroups.best, claim
        margin = rosy * np.min(
            normal_margins(np.zeros(1), request.level, request.alternative)[:2]
        )
        is_observational = not evidence.knows_chances and not evidence.stored_method
        return (
            robustness(*subgroup, margin) if is_observational else None,
            tipping_point(*subgroup) if np.isnan(evidence.outcome.values).any() else None,
        )

    def difference_errors(self, t: int) -> list[float]:
        found = self.differences if self.request.scale != "difference" else self.effects
        return [
            c.fields["standard_error"][0 if g == "everyone" else t] for g, c in found.items()
        ]

    def warnings(self) -> list[str]:
        """Give each reason once, with the groups that it concerns."""
        reasons: dict[str, tuple[str, list[str]]] = {}
        computed: Computed
        for group, computed in [*self.effects.items(), *self.differences.items()]:
            for message in computed.doubts:
                is_placed = message.startswith("At ")
                reason = NUMBERS.sub("", message.partition(": ")[2]) if is_placed else message
                groups = reasons.setdefault(reason, (message, []))[1]
                groups += [group] * (is_placed and group not in groups)
        return [
            f"({', '.join(groups)}) " * bool(groups) + text for text, groups in reasons.values()
        ]


def _reverse(row: dict[str, Any], is_ratio: bool) -> None:
    """Compare the other way round."""
    before = np.array([row[name] for name in ("estimate", "high", "low", "naive_estimate")])
    corrected = np.array(row["naive_estimate"] - row.get("optimism", 0))
    with np.errstate(divide="ignore"):
        after, corrected = (1 / before, 1 / corrected) if is_ratio else (0 - before, -corrected)
    row["estimate"], row["low"], row["high"], row["naive_estimate"] = after
    if "optimism" in row:
        row["optimism"] = row["naive_estimate"] - corrected

"""Compute what `PostHocSubgroupInference.summary` says."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._evidence import Evidence
from ..._inference._diagnostics import allowing_empty_subgroups
from ..._inference._draws import Draws
from ..._inference._intervals import Computed, compute_interval
from ..._inference._limits import normal_margins
from ..._inference._questions._factors import factor_effects
from ..._inference._questions._gain import gain_from, gain_over_best_arm
from ..._inference._questions._sensitivity import Claim, robustness, tipping_point
from ..._inference._request import OPPOSITE, Cuts, Request
from ..._inference._scales import Means, read_scale
from ..._inputs._event_labels import COMPETING
from ..._inputs._factors import Factor
from ..._types import Bools, Floats, Ints, Table
from ..._warnings import Diagnostic
from .._measure import Measure
from .._results import HeterogeneityTest
from .._tabulate import each_arm
from ._profile import describe
from ._short_rule import OwnRules
from ._summary import Background, PropensityRange, Section, Summary
from ._verdict import Rows

MAX_SECTIONS = 100
ESTIMATES = ("estimate", "low", "high", "standard_error", "pvalue", "naive_estimate")


@dataclass(frozen=True)
class People:
    """Rows to describe."""

    X: Table
    names: list[str]
    weights: Floats
    above: Bools  # (rows, thresholds)
    positions: Ints | None  # among the rows of `fit`; None if these are others


def check_sections(request: Request) -> None:
    if len(request.cuts.values) > MAX_SECTIONS:
        raise ValueError(
            f"summary got {len(request.cuts.values)} thresholds, over the limit of "
            f"{MAX_SECTIONS}. Use confidence_interval(...).to_frame() for a whole curve."
        )


@allowing_empty_subgroups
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
                any(found.hangs_on_seed[t] for found in results.of_both_sides),
                results.rows_by_arm(t, overall, measure),
                *results.sensitivities(t, measure),
                results.arm_for_all(t) if measure.has_several_arms else None,
                own_rules.criteria(threshold, is_below) if own_rules else None,
            )
        )
    test = None
    if evidence.refits or evidence.has_new_rows:
        test = HeterogeneityTest.of(evidence)
    source = "another outcome" if evidence.chosen_on else "fit"
    background = Background(
        _study(evidence, measure),
        evidence.checks,
        "new rows" if evidence.has_new_rows else source,
        evidence.outcome.readings,
    )
    diagnostics = results.diagnostics()
    warnings = [
        f"({', '.join(groups)}) " * bool(groups) + str(found) for found, groups in diagnostics
    ]
    return Summary(
        request,
        measure,
        PropensityRange.of(evidence),
        sections,
        test,
        warnings,
        bool(people),
        background,
        [found for found, _ in diagnostics],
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
            "mean": outcome.unadjusted(sample.weights * own)[0],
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
        if has_two_arms and request.method != "naive":  # nothing is chosen, or split off
            method = "debiased" if evidence.refits else "naive"
            requests["everyone"] = replace(
                requests["everyone"], method=method, perturbation_size="auto"
            )
        self.effects = {
            g: compute_interval(evidence, asked, draws) for g, asked in requests.items()
        }
        self.subgroups = self.effects["subgroup"].subgroups

        self.differences: dict[str, Computed] = {}
        self.gains = {}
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
            gain = gain_from(found)
            self.gains["nobody" if group == "subgroup" else "everybody"] = gain.fields
            if not has_two_arms and not evidence.chosen_on:
                self.gains["best arm"] = gain_over_best_arm(gain, asked)

    @property
    def of_both_sides(self) -> list[Computed]:
        """The intervals on which the verdict's claim and the decision rest."""
        return [self.effects["subgroup"], *self.differences.values()]

    def arm_for_all(self, t: int) -> int | None:
        """Return the arm with the largest estimate, if it is shown to help on both sides.

        The rest was chosen for its low predictions, so its plain limits err against a benefit.
        """
        evidence, inside = self.evidence, self._members(t)["subgroup"]
        scale = read_scale("difference", evidence)
        factors = [
            Factor("all", ["all"], 0 * inside),
            Factor("side", ["rest", "subgroup"], 1 * inside),
        ]
        found = factor_effects(evidence, factors, self.request.level, scale, True)[0]
        estimate, *limits, n = (
            np.reshape(found[name], (-1, 3)) for name in ("estimate", "low", "high", "n")
        )
        low, high = np.sort(scale.sign * np.array(limits), axis=0)
        best = int(np.argmax(scale.sign * estimate[:, 0]))
        if np.all((low[best] > 0) | (n[best] == 0)):
            return best + 1
        return 0 if np.all(high[:, 0] < 0) else None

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
            if np.isfinite(measure.highest_mean):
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
            if (is_missing := np.isnan(evidence.outcome.values)).any():
                row |= {
                    f"observed_{arm}": np.count_nonzero(own & ~is_missing)
                    for arm, own in arms.items()
                }
            treated, control = np.array(
                [evidence.outcome.unadjusted(sample.weights * own)[0] for own in arms.values()]
            )
            means = Means(*np.array([1, control, treated - control, 0, 0]))
            row["seen_treated"], row["seen_control"] = treated, control
            row["seen_estimate"] = float(scale.report(scale.effect(means)))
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
        weights = self.subgroups.sample.score.denominator
        given = np.bincount(
            self.subgroups.best, weights * self._members(t)["subgroup"], len(overall["arm"])
        )
        return {
            label: {name: overall[name][a] for name in ESTIMATES[:-1]}
            | {"share": given[a] / weights.sum()}
            for a, label in enumerate(measure.labels[1:])
        }

    def sensitivities(self, t: int, measure: Measure) -> tuple[float | None, float | None, int]:
        """Return the robustness and the tipping point, where each applies, and their claim."""
        evidence, request = self.evidence, self.request
        low, high, control = self._values("subgroup", t, "low", "high", "mean_control").values()
        claim = Claim.of(low, high, control, read_scale(request.scale, evidence))
        subgroup = evidence, self._members(t)["subgroup"], self.subgroups.best, claim
        margin = np.min(normal_margins(np.zeros(1), request.level, request.alternative)[:2])
        is_observational = not evidence.knows_propensities and evidence.sample.residuals.any()
        has_missing = np.isnan(evidence.outcome.values).any()
        return (
            robustness(*subgroup, margin) if is_observational else None,
            tipping_point(*subgroup, measure.highest_mean) if has_missing else None,
            claim.sign,
        )

    def difference_errors(self, t: int) -> list[float]:
        found = self.differences if self.request.scale != "difference" else self.effects
        return [
            c.fields["standard_error"][0 if g == "everyone" else t] for g, c in found.items()
        ]

    def diagnostics(self) -> list[tuple[Diagnostic, list[str]]]:
        """Give each kind of reason once, with the groups that it concerns."""
        reasons: dict[Any, tuple[Diagnostic, list[str]]] = {}
        for group, computed in [*self.effects.items(), *self.differences.items()]:
            for found in computed.diagnostics:
                groups = reasons.setdefault(found.code if found.place else found, (found, []))[
                    1
                ]
                groups += [group] * (bool(found.place) and group not in groups)
        return [*reasons.values()]


def _reverse(row: dict[str, Any], is_ratio: bool) -> None:
    """Compare the other way round."""
    before = np.array([row[name] for name in ("estimate", "high", "low", "naive_estimate")])
    corrected = np.array(row["naive_estimate"] - row.get("optimism", 0))
    with np.errstate(divide="ignore"):
        after, corrected = (1 / before, 1 / corrected) if is_ratio else (0 - before, -corrected)
    row["estimate"], row["low"], row["high"], row["naive_estimate"] = after
    if "optimism" in row:
        row["optimism"] = row["naive_estimate"] - corrected

"""Compute the report behind `PostHocSubgroupInference.summary`."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._evidence import Chains, Evidence
from ..._inference._intervals import Computed, compute_interval
from ..._inference._perturbation import Draws
from ..._inference._questions._gain import gain_from
from ..._inference._questions._heterogeneity import heterogeneity
from ..._inference._request import OPPOSITE, Cuts, Request
from ..._types import Bools, Floats, Table
from .._measure import Measure
from .._results import HeterogeneityTest
from ._profile import Profile, describe
from ._short_rule import OwnRule
from ._summary import Overlap, Section, Summary
from ._verdict import Rows

MAX_SECTIONS = 100
ESTIMATES = ("estimate", "low", "high", "standard_error", "pvalue", "naive_estimate")
NUMBERS = re.compile(r"-?(\d[\d.]*(e[+-]\d+)?|inf)")


@dataclass(frozen=True)
class Background:
    """What a summary says besides the effects."""

    measure: Measure
    overlap: Overlap
    own_rule: OwnRule | None
    people: tuple[Table, Floats] | None  # covariates to describe, and their predicted effects


def summarise(
    evidence: Evidence, request: Request, draws: Draws, background: Background
) -> Summary:
    people, sample = background.people, evidence.sample
    if len(request.cuts.values) > MAX_SECTIONS:
        raise ValueError(
            f"summary got {len(request.cuts.values)} thresholds, over the limit of "
            f"{MAX_SECTIONS}. Use confidence_interval(...).to_frame() for a whole curve."
        )
    if people and people[0].shape[0] != len(people[1]):
        raise ValueError(
            f"X has {people[0].shape[0]} rows, but predicted_effects had {len(people[1])}. "
            "With no model to predict from, pass the X that fit was given."
        )
    results, below, sections = _Results(evidence, request, draws), request.side == "below", []
    for t, threshold in enumerate(request.cuts.thresholds(sample.effects, sample.weights)):
        sections.append(
            Section(
                results.effects["subgroup"].fields["threshold"][t],
                results.effect_rows(t),
                _profile(people, threshold, below, evidence) if people else None,
                results.arm_rows(t),
                results.gain_rows(t),
                results.difference_errors(t),
                background.own_rule.words(threshold, below) if background.own_rule else None,
                bool(results.effects["subgroup"].hangs_on_seed[t]),
            )
        )
    test = None
    if isinstance(evidence.refits, Chains):
        test = HeterogeneityTest(*heterogeneity(evidence))
    measure, overlap = background.measure, background.overlap
    return Summary(request, measure, overlap, sections, test, results.warnings(), bool(people))


class _Results:
    """The intervals of the four groups, and the two gains, at every threshold."""

    def __init__(self, evidence: Evidence, request: Request, draws: Draws) -> None:
        self.evidence, self.request, self.is_below = evidence, request, request.side == "below"
        inside, outside = ("below", "above") if self.is_below else ("above", "below")
        opposite = OPPOSITE[request.alternative]
        requests = {
            "subgroup": replace(request, side=inside),
            "rest": replace(request, side=outside),
            "difference": replace(
                request,
                side="difference",
                alternative=opposite if self.is_below else request.alternative,
            ),
            # Nothing is selected here, so there is nothing to split off or to shrink.
            "everyone": replace(
                request,
                side="above",
                cuts=Cuts(np.array([-np.inf]), are_quantiles=False, is_scalar=False),
                method="debiased" if request.method == "debiased" else "naive",
                perturbation_size="auto",
            ),
        }
        self.effects = {
            g: compute_interval(evidence, asked, draws) for g, asked in requests.items()
        }
        self.differences, self.gains = {}, {}
        alternatives = [request.alternative, opposite][
            :: -1 if request.scale == "hazard_ratio" else 1
        ]
        for group, alternative in zip(("subgroup", "rest"), alternatives, strict=True):
            asked = replace(requests[group], scale="difference", alternative=alternative)
            is_known = (request.scale, request.alternative) == ("difference", alternative)
            found = (
                self.effects[group] if is_known else compute_interval(evidence, asked, draws)
            )
            self.differences[group], self.gains[group] = (
                found,
                gain_from(found, evidence, asked),
            )

    def _members(self, t: int) -> dict[str, Bools]:
        sample, half = self.evidence.sample, self.evidence.half_split
        effects, counted = sample.effects, sample.weights > 0
        if self.request.method == "split" and half:
            effects, counted = half.effects, counted & half.evaluated
        inside = (effects >= self.effects["subgroup"].fields["threshold"][t]) != self.is_below
        return {
            "subgroup": counted & inside,
            "rest": counted & ~inside,
            "difference": counted,
            "everyone": sample.weights > 0,
        }

    def _values(self, group: str, t: int, *names: str) -> dict[str, Any]:
        return _values(self.effects[group], 0 if group == "everyone" else t, *names)

    def effect_rows(self, t: int) -> Rows:
        treated = self.evidence.sample.treated
        rows = {
            group: {
                "n": np.count_nonzero(members),
                "n_treated": np.count_nonzero(members & treated),
                "n_control": np.count_nonzero(members & ~treated),
                **self._values(group, t, *ESTIMATES, "optimism", "instability"),
            }
            for group, members in self._members(t).items()
        }
        if self.is_below:
            _reverse(rows["difference"], self.request.scale != "difference")
        return rows

    def arm_rows(self, t: int) -> Rows:
        sample, events, rows = self.evidence.sample, self.evidence.events, {}
        for group, members in self._members(t).items():
            if group == "difference":
                continue
            rows[group] = row = self._values(group, t, "mean_treated", "mean_control")
            if events is not None:
                row["events_treated"] = np.count_nonzero(members & events & sample.treated)
                row["events_control"] = np.count_nonzero(members & events & ~sample.treated)
            if sample.clusters is not None:
                row["n_clusters"] = len(np.unique(sample.clusters[members]))
        return rows

    def gain_rows(self, t: int) -> Rows:
        nobody, everybody = (_values(gain, t, *ESTIMATES) for gain in self.gains.values())
        _reverse(everybody, is_ratio=False)  # what is gained is the rest's effect, undone
        return {"nobody": nobody, "everybody": everybody}

    def difference_errors(self, t: int) -> list[float]:
        found = self.differences if self.request.scale != "difference" else self.effects
        return [
            c.fields["standard_error"][0 if g == "everyone" else t] for g, c in found.items()
        ]

    def warnings(self) -> list[str]:
        """Give each reason once, with the groups that it concerns."""
        reasons: dict[str, tuple[str, list[str]]] = {}
        for group, computed in [*self.effects.items(), *self.differences.items()]:
            for message in computed.doubts:
                is_placed = message.startswith("At ")
                reason = NUMBERS.sub("", message.partition(": ")[2]) if is_placed else message
                groups = reasons.setdefault(reason, (message, []))[1]
                groups += [group] * (is_placed and group not in groups)
        return [
            f"({', '.join(groups)}) " * bool(groups) + text for text, groups in reasons.values()
        ]


def _values(computed: Computed, t: int, *names: str) -> dict[str, Any]:
    return {name: computed.fields[name][t] for name in names}


def _reverse(row: dict[str, Any], is_ratio: bool) -> None:
    """Compare the other way round."""
    before = np.array([row[name] for name in ("estimate", "high", "low", "naive_estimate")])
    corrected = np.array(row["naive_estimate"] - row.get("optimism", 0))
    with np.errstate(divide="ignore"):
        after, corrected = (1 / before, 1 / corrected) if is_ratio else (0 - before, -corrected)
    row["estimate"], row["low"], row["high"], row["naive_estimate"] = after
    if "optimism" in row:
        row["optimism"] = row["naive_estimate"] - corrected


def _profile(
    people: tuple[Table, Floats], threshold: float, below: bool, evidence: Evidence
) -> Profile | None:
    X, effects = people
    are_fitted_rows = np.array_equal(effects, evidence.sample.effects)
    weights = evidence.sample.weights if are_fitted_rows else np.ones(len(effects))
    members = (effects >= threshold) != below
    return describe(X, members, weights) if weights @ members and weights @ ~members else None

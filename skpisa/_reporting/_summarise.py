"""Compute the report behind `PostHocSubgroupInference.summary`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._evidence import Evidence
from .._inference._intervals import compute_interval
from .._inference._perturbation import Draws
from .._inference._request import Cuts, Request
from .._inputs._vectors import Arms
from .._types import Bools, Floats, Table
from ._interval import SubgroupInterval, make_interval
from ._profile import Profile, describe
from ._summary import Overlap, Section, Summary

MAX_SECTIONS = 100
OPPOSITE = {"two-sided": "two-sided", "greater": "less", "less": "greater"}


def summarise(
    evidence: Evidence,
    request: Request,
    draws: Draws,
    arms: Arms,
    overlap: Overlap,
    people: tuple[Table, Floats] | None,
) -> Summary:
    """`people` is a table of covariates to describe, and its predicted effects."""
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
    below = request.side == "below"
    intervals, warnings = _intervals(evidence, request, draws)
    sample, sections = evidence.sample, []
    for t, threshold in enumerate(request.cuts.thresholds(sample.effects, sample.weights)):
        effects, counted = sample.effects, sample.weights > 0
        if request.method == "split" and evidence.half_split:
            effects = evidence.half_split.effects
            counted = counted & evidence.half_split.evaluated
        members = (effects >= intervals["subgroup"].threshold[t]) != below
        rows = {
            "subgroup": _row(intervals["subgroup"], t, counted & members, sample.treated),
            "rest": _row(intervals["rest"], t, counted & ~members, sample.treated),
            "difference": _row(intervals["difference"], t, counted, sample.treated),
            "everyone": _row(intervals["everyone"], 0, sample.weights > 0, sample.treated),
        }
        if below:
            _negate(rows["difference"])
        profile = _profile(people, threshold, below, evidence) if people else None
        sections.append(Section(intervals["subgroup"].threshold[t], rows, profile))
    return Summary(request, arms, overlap, sections, warnings, people is not None)


def _intervals(
    evidence: Evidence, request: Request, draws: Draws
) -> tuple[dict[str, SubgroupInterval], list[str]]:
    request = replace(request, cuts=replace(request.cuts, is_scalar=False))
    below = request.side == "below"
    alternative = OPPOSITE[request.alternative] if below else request.alternative
    requests = {
        "subgroup": replace(request, side="below" if below else "above"),
        "rest": replace(request, side="above" if below else "below"),
        "difference": replace(request, side="difference", alternative=alternative),
        # Nothing is selected here, so there is nothing to split off or to shrink.
        "everyone": replace(
            request,
            side="above",
            cuts=Cuts(np.array([-np.inf]), are_quantiles=False, is_scalar=False),
            method="debiased" if request.method == "debiased" else "naive",
            perturbation_size="auto",
        ),
    }
    intervals, warnings = {}, dict[str, str]()
    for group, asked in requests.items():
        computed = compute_interval(evidence, asked, draws)
        intervals[group] = make_interval(computed, asked)
        for message in computed.doubts:
            warnings.setdefault(message, f"({group}) {message}")
    return intervals, list(warnings.values())


def _row(interval: SubgroupInterval, t: int, rows: Bools, treated: Bools) -> dict[str, Any]:
    names = "estimate low high standard_error pvalue naive_estimate optimism instability"
    return {
        "n": np.count_nonzero(rows),
        "n_treated": np.count_nonzero(rows & treated),
        "n_control": np.count_nonzero(rows & ~treated),
        **{name: getattr(interval, name)[t] for name in names.split()},
    }


def _negate(row: dict[str, Any]) -> None:
    row["low"], row["high"] = -row["high"], -row["low"]
    for name in ("estimate", "naive_estimate", "optimism"):
        row[name] = -row[name]


def _profile(
    people: tuple[Table, Floats], threshold: float, below: bool, evidence: Evidence
) -> Profile | None:
    X, effects = people
    are_fitted_rows = np.array_equal(effects, evidence.sample.effects)
    weights = evidence.sample.weights if are_fitted_rows else np.ones(len(effects))
    members = (effects >= threshold) != below
    return describe(X, members, weights) if weights @ members and weights @ ~members else None

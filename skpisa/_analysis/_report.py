"""Ask an analysis for all that its report, or a curve, shows. Nothing is fitted."""

from __future__ import annotations

import platform
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import metadata
from typing import Any

import numpy as np

from .._diagnostics._selection import EVENT_TAKEN_AS_GOOD
from .._fitting._further_studies import check_names
from .._inference._questions._factors import each_arm
from .._inference._request import Request
from .._inference._scales import read_scale
from .._inputs._policy_arguments import (
    check_one_policy,
    check_price_needs_budget,
    per_row_parts,
)
from .._types import Table
from .._version import __version__
from .._warnings import warn
from ..results import SubgroupInterval
from ..results._findings import Findings
from ..results._follow_up import NextTrial
from ..results._interval import with_context
from ..results._report import Curve, ReportFindings
from ._analysis import Analysis, question
from ._budget_findings import budget_findings, further_gain
from ._factor_table import SUBGROUP_OPTIONS
from ._observed import event_curves
from ._profile import baseline

POWER, SIGNIFICANCE, ALLOCATION = 0.8, 0.05, 0.5  # of the next trial
QUANTILES = np.linspace(0, 0.95, 20)
FEW_PREDICTIONS = 50  # a model with no more distinct values has a curve of steps
MIN_BAND_DRAWS = 10  # in the tail; with fewer, the curve's band is pointwise
MAX_SETTING_LENGTH = 400
OPTIONS = (
    "confidence_level",
    "threshold",
    "quantile",
    "budget",
    "price",
    "method",
    "perturbation_size",
    "alternative",
    "side",
    "simultaneous",
    "scale",
)


@question
def report_findings(
    analysis: Analysis,
    X: Table | None,
    factors: Table | None,
    others: Mapping[str, Analysis],
    confirmation: Analysis | None,
    options: Mapping[str, Any],
) -> ReportFindings:
    """Return the findings of a summary with these `options`, and the further parts."""
    options, evidence, predictor = dict(options), analysis.evidence, analysis.predictor
    budget, price = options.pop("budget", None), options.pop("price", None)
    check_names("report", options, OPTIONS, "which is no option of summary")
    request = analysis.request(**options)
    if budget is not None:
        _check_budget(budget, price, confirmation)
    side, table = request.side.replace("difference", "above"), None
    subgroup = {name: options[name] for name in SUBGROUP_OPTIONS if name in options} | {
        "side": side
    }
    if factors is not None:
        adds_subgroup = request.cuts.is_scalar and budget is None
        table = analysis.effects_by(
            factors, request.level, request.scale, True, adds_subgroup and subgroup
        )
    main = summary_findings(analysis, X, budget, price, **options)
    if main.measure.outcome == "binary" and main.measure.direction is None and side == "above":
        warn([EVENT_TAKEN_AS_GOOD])
        main = replace(
            main,
            warnings=[str(EVENT_TAKEN_AS_GOOD), *main.warnings],
            diagnostics=[EVENT_TAKEN_AS_GOOD, *main.diagnostics],
        )
    people = None if X is None else analysis.people(X, request.cuts)
    has_fitted_rows = people is not None and people.positions is not None
    section = main.sections[0]
    inside = (evidence.fitted.benefit >= section.threshold) != (side == "below")
    groups = {"Everyone": np.ones(len(inside), bool)}
    if budget is None and 0 < section.effects["subgroup"]["n"] < section.n_judged:
        groups |= {"Subgroup": inside, "Rest": ~inside}
    shared = ReportFindings(
        main=main,
        baseline=baseline(people, evidence.sample) if people and has_fitted_rows else None,
        searched=predictor.effect_names if predictor.model else [],
        covariates=predictor.names,
        factors=table,
        modifiers=analysis.effect_modifiers(X)[0] if has_fitted_rows else None,
        others={},
        confirmation=None,
        next_trial=None,
        event_curves=event_curves(evidence, groups),
        effect_curve=None,
        settings=_settings(analysis),
        versions=_versions(),
    )
    if budget is not None:
        gain_in = partial(further_gain, request=request, budget=budget, price=price)
        return replace(
            shared,
            other_gains={str(name): gain_in(other) for name, other in others.items()},
            confirmed_gain=gain_in(confirmation) if confirmation else None,
        )
    return replace(
        shared,
        others={str(name): _ask_again(other, request) for name, other in others.items()},
        confirmation=_ask_again(confirmation, request) if confirmation else None,
        next_trial=_next_trial(analysis, main, subgroup),
        effect_curve=_effect_curve(analysis, request, side),
    )


def summary_findings(
    analysis: Analysis, X: Table | None, budget: Any, price: Any, **options: Any
) -> Findings:
    """Return the findings about a subgroup, or about the policy that spends a budget."""
    cuts = {name: options.get(name) for name in ("threshold", "quantile")}
    check_one_policy(**cuts, budget=budget)
    request = analysis.request(**options)
    if budget is not None:
        return budget_findings(analysis, request, budget, price, X)
    check_price_needs_budget(price)
    return analysis.findings(request, X)


def _check_budget(budget: Any, price: Any, confirmation: Analysis | None) -> None:
    if np.ndim(budget):
        raise ValueError(
            f"A report describes one budget; got {budget!r:.60}. Compare several with summary, "
            'or with SubgroupCurveDisplay and kind="gain".'
        )
    if confirmation:
        parts = per_row_parts(price, "price", confirmation.predictor.arms)
        if any(map(np.ndim, parts.values())):
            raise ValueError(
                "price gives each row of fit its own, so the confirmation's rows have none. "
                "Leave confirmation out, and call its gain(policy=..., price=...)."
            )


def check_other_outcome(analysis: Analysis, name: str, other: Analysis | None) -> Analysis:
    """Return the analysis of another outcome, if it is about this analysis's own subgroup."""
    if (
        other is None
        or not _has_the_same_subgroup(analysis, other)
        or not other.evidence.chosen_on
    ):
        raise ValueError(
            f"other_outcomes[{name!r}] is not a result of this model's other_outcome. Pass "
            "model.other_outcome(X, y) as it is."
        )
    return other


def check_confirmation(analysis: Analysis, other: Analysis | None) -> Analysis:
    """Return the analysis of new rows, if it has the same subgroup and outcome."""
    if (
        other is None
        or not _has_the_same_subgroup(analysis, other)
        or not other.provenance.has_new_rows
    ):
        raise ValueError(
            "confirmation is not a result of this model's evaluate. Pass "
            "model.evaluate(new_X, new_y, new_treatment) as it is."
        )
    if other.provenance.is_other_outcome != analysis.provenance.is_other_outcome:
        raise ValueError(
            "confirmation is about another outcome than this report, so it cannot confirm it. "
            "Call evaluate on the very model whose report this is, with that outcome."
        )
    return other


def _has_the_same_subgroup(analysis: Analysis, other: Analysis) -> bool:
    return np.array_equal(other.evidence.cut_basis[0], analysis.evidence.cut_basis[0])


def _ask_again(analysis: Analysis, request: Request) -> Findings:
    """Ask the report's question of another outcome, or of new rows."""
    scale = "difference"
    with suppress(ValueError):  # this outcome may not have the main one's scale
        scale = read_scale(request.scale, analysis.evidence).name
    request = replace(request, scale=scale, alternative="two-sided")
    if analysis.provenance.has_new_rows:
        request = replace(request, method="naive", perturbation_size="auto")
    return analysis.findings(request)


def _next_trial(
    analysis: Analysis, main: Findings, subgroup: dict[str, Any]
) -> NextTrial | None:
    """Size a trial in the subgroup, unless the findings give no reason to single it out."""
    conclusions = main.sections[0].conclusions
    is_hypothesis = (
        conclusions.basis == "nothing overall" and conclusions.worth["subgroup"].sign > 0
    )
    if not (conclusions.singles_out_subgroup or is_hypothesis):
        return None
    try:
        analysis.evidence.require("follow_up_size")
    except ValueError:  # this evidence holds too little
        return None
    scale = "difference" if main.measure.has_cost else main.measure.scale
    return analysis.next_trial(POWER, SIGNIFICANCE, ALLOCATION, scale=scale, **subgroup)[0]


def _effect_curve(analysis: Analysis, request: Request, side: str) -> Curve:
    is_band = request.n_draws * (1 - request.level) >= MIN_BAND_DRAWS
    along = analysis.request(
        request.level,
        quantile=QUANTILES if side == "above" else 1 - QUANTILES,
        method=request.method,
        side=side,
        scale=request.scale,
        simultaneous=is_band,
    )
    return curve_of(analysis, [analysis.effect(along)[0]], "effect", side, is_band)


@question
def curve_of(
    analysis: Analysis,
    intervals: list[SubgroupInterval],
    kind: str,
    side: str,
    simultaneous: bool,
) -> Curve:
    """Return a curve of the first interval, with the others over it and everyone's effect."""
    evidence, main = analysis.evidence, intervals[0]
    measure = analysis.measure(main.scale)
    overall = each_arm(evidence, main.confidence_level, read_scale(main.scale, evidence))
    effects = np.multiply(overall["estimate"], evidence.sample.sign if kind == "gain" else 1)
    by_name = {measure.arm_name(arm): effect for arm, effect in enumerate(effects, 1)}
    has_one_line = side != "difference" and not measure.has_several_arms
    return Curve(
        with_context(main),
        n_samples=int(overall["n"][0]),
        overall_effect=float(effects[0]) if has_one_line else None,
        overlays=[*map(with_context, intervals[1:])],
        side=side,
        simultaneous=simultaneous,
        kind=kind,
        steps=len(np.unique(evidence.fitted.benefit)) <= FEW_PREDICTIONS,
        arm_effects=by_name if measure.has_several_arms else None,
    )


def _settings(analysis: Analysis) -> dict[str, str]:
    """Describe the settings as they were used. Folds that list the rows are only counted."""
    described = {}
    for name, value in sorted(vars(analysis.settings).items()):
        is_list = isinstance(value, (list, tuple)) and value
        is_folds = is_list and name.endswith("cv")
        text = f"{len(value)} given folds" if is_folds else " ".join(repr(value).split())
        if len(text) > MAX_SETTING_LENGTH:
            text = text[:MAX_SETTING_LENGTH] + "…"
        if value is not None:
            described[name] = text
    return described


def _versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in ("scikit-learn", "numpy", "scipy")}
    return {"Python": platform.python_version(), "skpisa": __version__, **packages}

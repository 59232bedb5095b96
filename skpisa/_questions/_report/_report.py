"""Ask an analysis for all that its report, or a curve, shows. Nothing is fitted."""

from __future__ import annotations

import platform
from collections.abc import Mapping
from dataclasses import replace
from importlib import metadata
from math import isnan
from typing import Any

import numpy as np

from ..._analysis._analysis import Analysis, question
from ..._diagnostics._selection import EVENT_TAKEN_AS_GOOD
from ..._fitting._further_studies import check_names
from ..._inference._request import AT_THE_MEAN, Request
from ..._inference._scales import read_scale
from ..._inputs._factors import read_factors
from ..._inputs._policy_arguments import per_row_parts
from ..._inputs._settings import FIXED_FOR_ARMS
from ..._types import Prices, Table
from ..._version import __version__
from ..._warnings import warn
from ...results._findings import Findings
from ...results._follow_up import TrialSizes
from ...results._report import ReportFindings, ThresholdCurve
from .._confidence_interval import interval_and_doubts
from .._curve import curve_of
from .._effect_modifiers import ranking_of
from .._effects_by import SUBGROUP_OPTIONS, level_table
from .._follow_up_size import trial_sizes
from .._summary._budget_findings import further_gain, replicate_a_budget
from .._summary._findings import people_in, subgroup_findings
from .._summary._observed import event_curves
from .._summary._profile import baseline
from .._summary._summary import summary_findings
from ._other_effects import other_effects
from ._replication import replicate

POWER, SIGNIFICANCE, ALLOCATION = 0.8, 0.05, 0.5  # of the next trial
QUANTILES = np.linspace(0, 0.95, 20)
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
    "margin",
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
    if factors is not None:  # so that bad factors are refused before the long work
        read_factors(factors, len(evidence.rows_before), analysis.rows.order)
    main = _with_direction_checked(summary_findings(analysis, X, budget, price, **options))
    section, subgroup = main.sections[0].shown, _subgroup_shown(main, request, options)
    has_sides = budget is None and not section.is_lopsided

    table = None
    if factors is not None:
        adds_subgroup = has_sides and request.cuts.is_scalar
        table = level_table(
            analysis,
            factors,
            request.level,
            request.scale,
            simultaneous=True,
            subgroup=subgroup if adds_subgroup else False,
        )
    people = None if X is None else people_in(analysis, X)
    has_fitted_rows = people is not None and people.positions is not None
    inside = (evidence.fitted.benefit >= section.threshold) != (main.side == "below")
    groups = {"Everyone": np.ones(len(inside), bool)}
    if has_sides and section.effects["subgroup"]["n"] < section.n_judged:
        groups |= {"Subgroup": inside, "Rest": ~inside}
    shared = ReportFindings(
        main=main,
        baseline=baseline(people, evidence.sample) if people and has_fitted_rows else None,
        searched=predictor.effect_names if predictor.model else [],
        covariates=predictor.names,
        factors=table,
        modifiers=ranking_of(analysis, X)[0] if has_fitted_rows else None,
        others={},
        confirmation=None,
        next_trial=None,
        event_curves=event_curves(evidence, groups),
        effect_curve=None,
        settings=_settings(analysis),
        versions=_versions(),
    )
    if budget is not None:
        policy = request, budget, price, section
        gain, replication = (
            replicate_a_budget(confirmation, *policy) if confirmation else (None, None)
        )
        return replace(
            shared,
            other_gains={str(name): further_gain(o, *policy) for name, o in others.items()},
            confirmed_gain=gain,
            replication=replication,
        )

    # Other outcomes and new rows are asked about the one cut on which the decision rests.
    cut = replace(request.cuts, values=request.cuts.values[:1], is_scalar=True)
    again = replace(
        request,
        cuts=AT_THE_MEAN if main.sections[0].at_mean else cut,
        alternative="two-sided",
        simultaneous=False,
    )
    of_new_rows = _of_new_rows(confirmation, again) if confirmation else None
    replication = replicate(main, of_new_rows) if of_new_rows else None
    is_contradicted = replication is not None and replication.status == "contradicted"
    of_others = {
        str(name): _of_other_outcome(other, again, main, is_contradicted)
        for name, other in others.items()
    }
    return replace(
        shared,
        others=of_others,
        other_effects=[
            effect
            for name, other in of_others.items()
            for effect in other_effects(main, name, other, is_contradicted)
        ],
        confirmation=of_new_rows,
        replication=replication,
        next_trial=None if is_contradicted else _next_trial(analysis, main, subgroup),
        effect_curve=_effect_curve(analysis, request, main.side),
    )


def _with_direction_checked(main: Findings) -> Findings:
    """Add a warning where nobody said if a yes is good, which a report's reader cannot tell."""
    is_warned = any(one.code == "unstated_direction" for one in main.diagnostics)
    if main.measure.outcome != "binary" or main.measure.direction is not None or is_warned:
        return main
    warn([EVENT_TAKEN_AS_GOOD])
    return replace(
        main,
        warnings=[str(EVENT_TAKEN_AS_GOOD), *main.warnings],
        diagnostics=[EVENT_TAKEN_AS_GOOD, *main.diagnostics],
    )


def _subgroup_shown(
    main: Findings, request: Request, options: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the options that name the report's subgroup, also where a margin set its cut."""
    subgroup = {name: options[name] for name in SUBGROUP_OPTIONS if name in options}
    if main.sections[0].shown is not main.sections[0] or request.cuts.is_mean:
        subgroup |= {"threshold": "mean", "quantile": None}
    elif not request.cuts.are_quantiles and request.cuts.is_scalar:
        subgroup["threshold"] = request.cuts.values[0]
    return subgroup | {"side": main.side}


def _check_budget(budget: Any, price: Prices, confirmation: Analysis | None) -> None:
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


def _of_other_outcome(
    analysis: Analysis, request: Request, main: Findings, is_withdrawn: bool
) -> Findings:
    """Ask the report's question of another outcome, to which its margin does not apply.

    The report's scale is kept if this outcome has it, and if it hides no harm. A ratio can,
    since it is undefined where a side effect occurs in only one arm.
    """
    request = replace(request, margin=None)
    as_difference = subgroup_findings(analysis, replace(request, scale="difference"))
    if request.scale == "difference" or not _has_scale(analysis, request.scale):
        return as_difference
    as_ratio = subgroup_findings(analysis, request)
    of_ratio, of_difference = (
        other_effects(main, "", findings, is_withdrawn)
        for findings in (as_ratio, as_difference)
    )
    harms = [
        {(e.group, e.arm) for e in effects if e.is_possible_harm}
        for effects in (of_ratio, of_difference)
    ]
    is_judged = not any(isnan(effect.effect["estimate"]) for effect in of_ratio)
    return as_ratio if is_judged and harms[0].issuperset(harms[1]) else as_difference


def _of_new_rows(analysis: Analysis, request: Request) -> Findings:
    """Ask the report's question of new rows, which need no correction."""
    return subgroup_findings(
        analysis, replace(request, method="naive", perturbation_size="auto")
    )


def _has_scale(analysis: Analysis, scale: str) -> bool:
    try:
        read_scale(scale, analysis.evidence)
    except ValueError:
        return False
    return True


def _next_trial(
    analysis: Analysis, main: Findings, subgroup: dict[str, Any]
) -> TrialSizes | None:
    """Size a trial in the subgroup, unless the findings give no reason to single it out."""
    if not main.sections[0].decisive.conclusions.has_finding_in_subgroup:
        return None
    try:
        analysis.evidence.require("follow_up_size")
    except ValueError:  # this evidence holds too little
        return None
    measure = main.measure
    scale = "difference" if measure.has_cost else measure.scale
    return trial_sizes(
        analysis,
        POWER,
        SIGNIFICANCE,
        ALLOCATION,
        scale=scale,
        margin=measure.margin,
        **subgroup,
    )[0]


def _effect_curve(analysis: Analysis, request: Request, side: str) -> ThresholdCurve:
    is_band = request.n_draws * (1 - request.level) >= MIN_BAND_DRAWS
    along = analysis.request(
        request.level,
        quantile=QUANTILES if side == "above" else 1 - QUANTILES,
        method=request.method,
        side=side,
        scale=request.scale,
        simultaneous=is_band,
    )
    return curve_of(
        analysis, [interval_and_doubts(analysis, along)[0]], "effect", side, is_band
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
        if value is not None and name not in FIXED_FOR_ARMS:
            described[name] = text
    return described


def _versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in ("scikit-learn", "numpy", "scipy")}
    return {"Python": platform.python_version(), "skpisa": __version__, **packages}

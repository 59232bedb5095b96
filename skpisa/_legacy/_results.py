"""Turn the results that formats 1 to 4 stored into today's. They keep their numbers.

A stored summary also keeps its decision, which those releases made from each side alone.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._fitting._rules._conditions import criteria_of
from .._inputs._event_labels import READINGS
from .._questions._summary._conclusions import ArmContest, conclude
from .._warnings import Diagnostic
from ..results import (
    EffectModifiers,
    FactorTable,
    FollowUpSize,
    HeterogeneityTest,
    SubgroupInterval,
    Summary,
)
from ..results._conclusions import Conclusions
from ..results._factor_table import LevelTable
from ..results._findings import Checks, Findings, Section
from ..results._follow_up import TrialSizes, chances_of
from ..results._interval import Caption, Context
from ..results._measure import Measure
from ..results._modifiers import Ranking
from ..results._provenance import Provenance

Fields = dict[str, Any]
EARLIER_RULE = Diagnostic(
    "stored_model",
    "An earlier release made this decision, by a rule that could single out one side by "
    "chance. Today's rule decides otherwise, so call summary on the model again.",
)


def open_interval(interval: SubgroupInterval, state: Fields) -> None:
    """Fill an interval from its stored state, in which its words were stored ready-made."""
    old = {name: value for name, value in state.items() if name.startswith("_")}
    vars(interval).update({name: value for name, value in state.items() if name not in old})
    caption = Caption(
        old.get("_subject", Caption.subject),
        old.get("_measure", ""),
        old.get("_ranked_by", Caption.ranked_by),
        tuple(old.get("_notes", ())),
    )
    vars(interval)["_context"] = old.get("_context") or Context(
        caption=caption,
        correction="unneeded" if old.get("_has_new_rows") else None,
        hangs_on_seed=old.get("_hangs_on_seed", False),
        shares=old.get("_shares"),
    )


def measure(old: Fields) -> Measure:
    return Measure(**{name: value for name, value in old.items() if name != "has_new_rows"})


def summary(old: Fields) -> Summary:
    """Make findings of a summary's fields. A summary from before format 3 has no background."""
    request, about = old["_request"], vars(old.get("_background", SimpleNamespace()))
    side, test, source = (
        request.side.replace("difference", "above"),
        old.get("heterogeneity"),
        about.get("source"),
    )
    optimism = old["_sections"][0].rows["subgroup"]["optimism"]
    provenance = Provenance(
        has_refits=request.method == "debiased" or not np.isnan(optimism),
        has_new_rows=source == "new rows",
        is_other_outcome=source == "another outcome",
    )
    sections, warnings = [], list(old["warnings"])
    for stored in old["_sections"]:
        today, earlier = _conclusions(vars(stored), test, old["_measure"], side, request.level)
        sections.append(_section(vars(stored), earlier))
        if (
            today.decision != earlier.decision
            and getattr(stored, "gains", None)
            and str(EARLIER_RULE) not in warnings
        ):
            warnings.append(str(EARLIER_RULE))
    findings = Findings(
        measure=old["_measure"],
        provenance=provenance,
        level=request.level,
        method=request.method,
        alternative=request.alternative,
        side=side,
        simultaneous=request.simultaneous,
        is_scalar=request.cuts.is_scalar,
        sections=sections,
        heterogeneity=test,
        study=about.get("study") or {},
        readings={
            label: READINGS[cause] for label, cause in (about.get("readings") or {}).items()
        },
        overlap=old["_overlap"],
        checks=about.get("checks") or Checks(),
        warnings=warnings,
        diagnostics=old.get("_diagnostics", []),
        is_described=old["_described"],
    )
    return Summary(findings)


def _conclusions(
    old: Fields, test: HeterogeneityTest | None, measure: Measure, side: str, level: float
) -> tuple[Conclusions, Conclusions]:
    """Return what today's rule concludes from the stored numbers, and what that release did."""
    rows, gains, arm, contest = (
        old["rows"],
        old.get("gains") or {},
        old.get("arm_for_all"),
        None,
    )
    if measure.has_several_arms:
        sign = 0 if arm is None else 1 if arm else -1
        contest = ArmContest([sign], arm or None, False, False)
    today = conclude(rows, rows["everyone"], gains, test, contest, measure, side, level)
    inside = today.worth["subgroup"].sign
    if today.basis != "overall":
        return today, today
    if contest:
        is_shown = inside == 1 if arm else inside == -1 or not rows["subgroup"]["n"]
    else:
        is_shown = inside == today.worth["rest"].sign != 0
    if is_shown:
        return today, replace(today, basis="both sides")
    return today, replace(today, decision="undecided", basis="each side", arm=None)


def _section(old: Fields, conclusions: Conclusions) -> Section:
    rows, tipping = old["rows"], old.get("tipping")
    return Section(
        threshold=old["threshold"],
        effects=rows,
        conclusions=conclusions,
        arms=old.get("arms") or {},
        gains=old.get("gains") or {},
        by_arm=old.get("by_arm") or {},
        difference_errors=old.get("difference_errors")
        or [row["standard_error"] for row in rows.values()],
        profile=old["profile"],
        own_rule=old.get("own_rule"),
        criteria=old.get("conditions"),
        hangs_on_seed=old.get("hangs_on_seed", False),
        robustness=old.get("robustness"),
        tipping_point=tipping[0] if tipping else old.get("tipping_point"),
    )


def _factor_table(old: Fields) -> FactorTable:
    levels, everyone = (
        {"arm": [1] * len(columns["factor"])}
        | columns
        | {"shrunk": np.full(len(columns["factor"]), np.nan)}
        for columns in (old["_levels"], old["_everyone"])
    )
    about = old["_measure"], old["confidence_level"], old["simultaneous"], old["warnings"]
    return FactorTable(LevelTable(levels, everyone, *about, old.get("_diagnostics", [])))


def _modifiers(old: Fields) -> EffectModifiers:
    words = old["_whom"].split()
    population = next(
        (word for word in ("treated", "untreated", "overlap") if word in words), "all"
    )
    return EffectModifiers(Ranking(**old["_columns"], population=population))


def _follow_up_size(old: Fields) -> FollowUpSize:
    numbers = {
        name: old.get(name, np.nan) for name in ("naive", "corrected", "cautious", "assured")
    }
    sizes, plan = (
        {name: np.ravel(size).astype(float) for name, size in numbers.items()},
        old.get("_plan"),
    )
    with np.errstate(invalid="ignore"):
        chances = chances_of(plan, sizes) if plan else {}
    about = (
        old.get("_power", np.nan),
        old.get("_has_new_rows", False),
        not np.ndim(old["naive"]),
    )
    return FollowUpSize(
        **numbers,
        events=None,
        _content=TrialSizes(sizes, chances, old["analysis"], *about, plan),
    )


def as_it_is(old: Fields) -> SimpleNamespace:
    """Hold the fields of an object that is converted together with the one that holds it."""
    return SimpleNamespace(**old)


OLD_KINDS: dict[str, Callable[[Fields], Any]] = {
    "measure by arm": measure,
    "summary by arm": summary,
    "factor table": _factor_table,
    "effect modifiers": _modifiers,
    "follow-up size": _follow_up_size,
    "heterogeneity test": lambda old: HeterogeneityTest(
        old["statistic"], old["pvalue"], old.get("_population", "all")
    ),
    "criteria": lambda old: criteria_of(old["conditions"], old["negated"]),
    **dict.fromkeys(["request", "cuts", "background", "summary section", "section"], as_it_is),
}

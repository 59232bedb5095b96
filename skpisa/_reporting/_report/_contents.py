"""Ask a fitted estimator for all that its report shows. Nothing is fitted."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._inference._request import Request
from ..._inference._scales import read_scale
from ..._warnings import Diagnostic
from .._factor_table import FactorTable
from .._modifiers import EffectModifiers
from .._results import FollowUpSize, describe_trial
from .._summaries._compute import People
from .._summaries._summary import Section, Summary
from .._tabulate import SUBGROUP_OPTIONS
from ._figures import Drawing, effect_curves, event_curves
from ._wording import ReaderMeasure, Wording

POWER = 0.8


class Result(NamedTuple):
    """A summary, and its measure in the reader's names."""

    summary: Summary
    measure: ReaderMeasure

    @property
    def request(self) -> Request:
        return self.summary._request

    @property
    def section(self) -> Section:
        """That of the first threshold, which the first page is about."""
        return self.summary._sections[0]


@dataclass(frozen=True)
class Contents:
    wording: Wording
    main: Result
    people: People | None
    arm: Any  # of each of `people`, if they are the rows of `fit`
    searched: list[str]  # the covariates that the effect model saw
    covariates: list[str]
    treatment_names: list[str]
    factors: FactorTable | None
    modifiers: EffectModifiers | None
    others: dict[str, Result]
    confirmation: Result | None
    next_trial: FollowUpSize | None
    event_curves: list[Drawing]
    effect_curves: list[Drawing]
    settings: dict[str, Any]

    @property
    def diagnostics(self) -> dict[str, list[Diagnostic]]:
        """Those of each part of the analysis, without the repeats."""
        found = {"": self.main.summary._diagnostics}
        found["Named subgroups"] = self.factors._diagnostics if self.factors else []
        further = self.others | (
            {"Confirmation": self.confirmation} if self.confirmation else {}
        )
        found |= {name: result.summary._diagnostics for name, result in further.items()}
        return {
            name: [d for d in of if not name or d not in found[""]]
            for name, of in found.items()
        }


def gather(
    model: Any,
    X: Any,
    wording: Wording,
    factors: Any,
    others: Any,
    confirmation: Any,
    options: Mapping[str, Any],
) -> Contents:
    request, evidence = model._request(**options), model._evidence_
    _check_further(model, others, confirmation)
    side, table = request.side.replace("difference", "above"), None
    if factors is not None:
        asked = {name: options[name] for name in SUBGROUP_OPTIONS if name in options}
        subgroup = asked | {"side": side} if request.cuts.is_scalar else False
        table = model._factor_table(factors, request.level, request.scale, True, subgroup)
    summary, people = model._summary(request, X, wording.column)
    main = _named(model, summary, wording)
    positions = people.positions if people else None
    names = [*map(wording.column, model._names())]
    settings = model.get_params(deep=False) | {"random_state": model._seed_}
    settings["predicted_effects"] = "given to fit" if model._model_ is None else None
    return Contents(
        wording=wording,
        main=main,
        people=people,
        arm=None if positions is None else evidence.sample.arm[positions],
        searched=[names[j] for j in model._columns_.effect_features] if model._model_ else [],
        covariates=names,
        treatment_names=[*map(wording.column, model._arms_.names)],
        factors=table,
        modifiers=None if positions is None else model._modifiers(people),
        others={
            str(name): _further(
                other,
                request,
                replace(wording, outcome=str(name), unit=_unit_for(other, model, wording)),
            )
            for name, other in (others or {}).items()
        },
        confirmation=None
        if confirmation is None
        else _further(confirmation, request, wording, main),
        next_trial=_next_trial(model, replace(request, side=side), main.measure),
        event_curves=event_curves(evidence, main.section.threshold, side, main.measure),
        effect_curves=effect_curves(model, request, side, main.measure),
        settings=settings,
    )


def _named(model: Any, summary: Summary, wording: Wording) -> Result:
    return Result(
        summary, wording.measure(summary._measure, model._evidence_.outcome, model._arms_)
    )


def _unit_for(other: Any, model: Any, wording: Wording) -> str | None:
    """Two times to an event that are compared at one horizon share their unit."""
    outcome, first = other._evidence_.outcome, model._evidence_.outcome
    return wording.unit if outcome.is_timed and outcome.horizon == first.horizon else None


def _check_further(model: Any, others: Any, confirmation: Any) -> None:
    """They must be about this model's own subgroup."""

    def evidence_of(further: Any) -> Any:
        evidence = getattr(further, "_evidence_", None)
        is_own = evidence and np.array_equal(
            evidence.cut_basis[0], model._evidence_.cut_basis[0]
        )
        return evidence if is_own else None

    if others is not None and not isinstance(others, Mapping):
        raise TypeError(
            "other_outcomes must be a dict from a name to a result of other_outcome; got "
            f"{type(others).__name__}."
        )
    for name, other in (others or {}).items():
        if not ((evidence := evidence_of(other)) and evidence.chosen_on):
            raise ValueError(
                f"other_outcomes[{name!r}] is not a result of this model's other_outcome. Pass "
                "model.other_outcome(X, y) as it is."
            )
    if confirmation is not None and not (
        (found := evidence_of(confirmation)) and found.has_new_rows
    ):
        raise ValueError(
            "confirmation is not a result of this model's evaluate. Pass "
            "model.evaluate(new_X, new_y, new_treatment) as it is."
        )


def _further(
    model: Any, request: Request, wording: Wording, main: Result | None = None
) -> Result:
    """Ask the same question of another outcome, or of new rows with the `main` outcome."""
    evidence, scale = model._evidence_, "difference"
    with suppress(ValueError):  # this outcome may not have the main one's scale
        scale = read_scale(request.scale, evidence).name
    asked = replace(request, scale=scale, alternative="two-sided")
    if main:
        wording = replace(wording, outcome=main.measure.subject)
    if evidence.has_new_rows:
        asked = replace(asked, method="naive", perturbation_size="auto")
    return _named(model, model._summary(asked, None)[0], wording)


def _next_trial(model: Any, request: Request, measure: ReaderMeasure) -> FollowUpSize | None:
    try:
        model._evidence_.require("follow_up_size")
    except ValueError:  # a model stored by the first release
        return None
    plain = {
        "level": 0.95,
        "alternative": "two-sided",
        "scale": "difference",
        "simultaneous": False,
    }
    request = replace(request, **plain)  # type: ignore[arg-type]
    analysis = describe_trial(
        POWER, 0.5, request, replace(measure, scale="difference"), model._evidence_
    )
    return replace(model._follow_up(request, POWER, 0.5)[0], analysis=analysis)

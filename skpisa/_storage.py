"""Store fitted state as plain data, so that a pickle does not depend on where code lives.

A private object is stored as a dict of its fields and its kind. The kinds, the fields
and the name `restore` are the stored format; classes and modules may move freely.
"""

from __future__ import annotations

import copyreg
from collections.abc import Callable
from functools import cached_property
from typing import Any

from . import _warnings, results
from ._analysis import _analysis, _predictor
from ._evidence import _arm_sample, _dose_sample, _evidence
from ._fitting import _dose_scores, _effect_model, _scores
from ._fitting._defaults import (
    _averaged_effect,
    _averaging,
    _confounder_terms,
    _encoding,
    _models,
    _propensity,
    _scorecard,
)
from ._fitting._learning import _calls
from ._fitting._outcomes import _censored, _survival_models
from ._fitting._rules import _conditions
from ._inputs import (
    _amount_reader,
    _arms,
    _column_kinds,
    _column_reader,
    _column_roles,
    _labels,
    _outcomes,
    _row_identity,
    _settings,
    _strata,
    _table_reader,
    _tables,
)
from ._policies import _policy, _shipping
from ._version import FORMAT_VERSION
from .results import (
    _budget,
    _conclusions,
    _criteria,
    _factor_table,
    _findings,
    _follow_up,
    _interval,
    _measure,
    _modifiers,
    _provenance,
    _study_plan,
)

KIND = "skpisa kind"
State = dict[str, Any]

CLASSES: dict[str, type] = {}
KINDS: dict[type, str] = {}
OLD_KINDS: dict[str, Callable[[State], Any]] = {}  # each makes today's object of old fields
UPGRADES: list[Callable[[State], State]] = []  # of the main estimator's whole state


def register(
    classes: dict[str, type],
    old_kinds: dict[str, Callable[[State], Any]] | None = None,
    upgrade: Callable[[State], State] | None = None,
) -> None:
    """Add classes by their kinds, converters of earlier kinds, and a step for old states."""
    CLASSES.update(classes)
    OLD_KINDS.update(old_kinds or {})
    UPGRADES.extend([upgrade] if upgrade else [])
    for kind, cls in classes.items():
        KINDS[cls] = kind
        copyreg.pickle(cls, _reduce)


def register_public(cls: type) -> None:
    """Have pickles name a public class by its kind too, and not by the module that holds it."""

    def reduce(value: Any) -> tuple[Any, ...]:
        state = value.__getstate__() if hasattr(value, "__getstate__") else vars(value)
        return restore, (FORMAT_VERSION, {KIND: cls.__name__}), state

    CLASSES[cls.__name__] = cls
    copyreg.pickle(cls, reduce)


def flatten(value: Any, seen: dict[int, Any]) -> Any:
    """Replace our objects by dicts. `seen` keeps what is shared from being copied."""
    if type(value) in (list, tuple):
        return type(value)(flatten(item, seen) for item in value)
    if type(value) is dict:
        return {key: flatten(item, seen) for key, item in value.items()}
    if type(value) not in KINDS:
        return value
    if id(value) not in seen:
        cached = {
            n for n in vars(value) if isinstance(getattr(type(value), n, None), cached_property)
        }
        fields = {name: item for name, item in vars(value).items() if name not in cached}
        seen[id(value)] = {KIND: KINDS[type(value)], **flatten(fields, seen)}
    return seen[id(value)]


def rebuild(value: Any, seen: dict[int, Any]) -> Any:
    """Undo `flatten`."""
    if type(value) in (list, tuple):
        return type(value)(rebuild(item, seen) for item in value)
    if type(value) is not dict:
        return value
    if id(value) not in seen:
        fields = {key: rebuild(item, seen) for key, item in value.items() if key != KIND}
        seen[id(value)] = fields
        if value.get(KIND) in OLD_KINDS:
            seen[id(value)] = OLD_KINDS[value[KIND]](fields)
        elif KIND in value:
            seen[id(value)] = object.__new__(CLASSES[value[KIND]])
            vars(seen[id(value)]).update(fields)
    return seen[id(value)]


def _check_version(version: int) -> None:
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This was stored in format {version}, and this skpisa reads up to format "
            f"{FORMAT_VERSION}. Upgrade skpisa."
        )


def restore(version: int, plain: Any) -> Any:
    """Open an object that was pickled by itself, such as a summary or an effect model."""
    _check_version(version)
    return rebuild(plain, {})


def stored_state(state: State) -> State:
    """Return an estimator's state with the fitted part as plain data."""
    return state | flatten(_fitted_part(state), {})


def opened_state(state: State) -> State:
    """Undo `stored_state`, unless the format is newer than this release knows."""
    _check_version(state.get("_format_version_", FORMAT_VERSION))
    return state | rebuild(_fitted_part(state), {})


def upgraded_state(state: State) -> State:
    """Bring the main estimator's state from an earlier format to today's."""
    for upgrade in UPGRADES:
        state = upgrade(state)
    return state


def _fitted_part(state: State) -> State:
    return {name: value for name, value in state.items() if name.endswith("_")}


def _reduce(value: Any) -> tuple[Any, ...]:
    return restore, (FORMAT_VERSION, flatten(value, {}))


register(
    {
        "column roles": _column_roles.ColumnRoles,
        "arm labels": _arms.Arms,
        "outcome": _outcomes.Outcome,
        "encoder": _encoding.Encoder,
        "column kind": _column_kinds.Kind,
        "quantity": _encoding.Quantity,
        "linear effect": _models.LinearEffect,
        "spline outcome": _models.SplineOutcome,
        "averaged effect": _averaged_effect.AveragedEffect,
        "baseline risk": _averaged_effect.BaselineRisk,
        "averaged terms": _averaging.Terms,
        "logistic propensity": _propensity.LogisticPropensity,
        "rule condition": _conditions.Condition,
        "constant": _calls.Constant,
        "complement": _calls.Complement,
        "effect model": _effect_model.EffectModel,
        "two-model effect": _effect_model.TwoModelEffect,
        "one-model effect": _effect_model.OneModelEffect,
        "event models": _censored.ArmModel,
        "no exits": _survival_models.NoExits,
        "cox model": _survival_models.CoxModel,
        "period hazards": _survival_models.PeriodHazards,
        "step functions": _survival_models.StepFunctions,
        "nuisance models": _scores.Nuisances,
        "nuisance models of a dose": _dose_scores.DoseNuisances,
        "regression of a dose study": _dose_scores.Regression,
        "confounder terms": _confounder_terms.ConfounderTerms,
        "terms of a column": _confounder_terms.ColumnTerms,
        "terms of a score": _confounder_terms.ScoreTerms,
        "terms of a pair": _confounder_terms.PairTerms,
        "terms of many lines": _confounder_terms.LineTerms,
        "evidence with provenance": _evidence.Evidence,
        "scored rows": _arm_sample.ArmSample,
        "scored doses": _dose_sample.DoseSample,
        "diagnostic": _warnings.Diagnostic,
        "choice": _evidence.Choice,
        "chains of choices": _evidence.Chains,
        "half's choice": _evidence.HalfSplit,
        "study design": _strata.StudyDesign,
        "study plan": results.StudyPlan,
        "simulations": _study_plan.Simulations,
        "analysis": _analysis.Analysis,
        "predictor with a reader": _predictor.Predictor,
        "table reader": _table_reader.TableReader,
        "column reader": _column_reader.ColumnReader,
        "reader of amounts": _amount_reader.AmountReader,
        "shared labels": _labels.Labels,
        "column storage": _table_reader.Storage,
        "column type": _tables.ColumnType,
        "largest refits": _evidence.LargestRefits,
        "scorecard": _scorecard.Scorecard,
        "scorecard's points": _scorecard.Points,
        "bare rule": _shipping.BareRule,
        "model and cut": _policy.Policy,
        "spending": _policy.Spending,
        "settings": _settings.Settings,
        "fitted rows": _row_identity.FittedRows,
        "provenance": _provenance.Provenance,
        "estimand": _measure.Measure,
        "interval's context": _interval.Context,
        "caption": _interval.Caption,
        "uptake": _interval.Uptake,
        "test of heterogeneity": results.HeterogeneityTest,
        "sizes of a next trial": results.FollowUpSize,
        "next trial": _follow_up.TrialSizes,
        "trial design": _follow_up.TrialAssumptions,
        "trial plan": _follow_up.PowerCalculation,
        "ranked modifiers": results.EffectModifiers,
        "ranking": _modifiers.Ranking,
        "table of factors": results.FactorTable,
        "level table": _factor_table.LevelTable,
        "summary of findings": results.Summary,
        "findings": _findings.Findings,
        "section of findings": _findings.Section,
        "use of a budget": _budget.BudgetUse,
        "checks": _findings.Checks,
        "overlap": _findings.PropensityRange,
        "doses given": _findings.DoseRange,
        "Cox's ratios": _findings.CoxRatios,
        "conclusions": _conclusions.Conclusions,
        "claim": _conclusions.Claim,
        "profile": _criteria.Profile,
        "contrast": _criteria.Contrast,
        "trait": _criteria.Trait,
        "offer": _criteria.Offer,
        "printed criteria": _criteria.Criteria,
        "criterion": _criteria.Criterion,
    }
)

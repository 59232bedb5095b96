"""Store fitted state as plain data, so that a pickle does not depend on where code lives.

A private object is stored as a dict of its fields and its kind. The kinds, the fields
and the name `restore` are the stored format; classes and modules may move freely.
"""

from __future__ import annotations

import copyreg
from typing import Any

from . import _evidence, _migration
from ._fitting import _effect_model, _scores
from ._fitting._defaults import _encoding, _models
from ._fitting._learning import _calls
from ._fitting._outcomes import _censored, _survival_models
from ._fitting._rules import _conditions
from ._inference import _request
from ._inputs import _column_kinds, _column_roles, _vectors
from ._reporting import _factor_table, _measure, _results
from ._reporting._summaries import _profile, _summary

FORMAT_VERSION = 2
KIND = "skpisa kind"
CLASSES: dict[str, type] = {
    "column roles": _column_roles.Columns,
    "arms": _vectors.Arms,
    "encoder": _encoding.Encoder,
    "column kind": _column_kinds.Kind,
    "column scale": _encoding.Scale,
    "format 1 encoder": _migration.OldEncoder,
    "format 1 line": _migration.OldLine,
    "format 1 outcome": _migration.OldOutcome,
    "format 1 propensity": _migration.OldPropensity,
    "linear effect": _models.LinearEffect,
    "spline outcome": _models.SplineOutcome,
    "logistic propensity": _models.LogisticPropensity,
    "condition": _conditions.Condition,
    "constant": _calls.Constant,
    "two-model effect": _effect_model.TwoModelEffect,
    "one-model effect": _effect_model.OneModelEffect,
    "arm model": _censored.ArmModel,
    "no exits": _survival_models.NoExits,
    "cox model": _survival_models.CoxModel,
    "period hazards": _survival_models.PeriodHazards,
    "step functions": _survival_models.StepFunctions,
    "nuisances": _scores.Nuisances,
    "evidence": _evidence.Evidence,
    "sample": _evidence.Sample,
    "chains": _evidence.Chains,
    "format 1 refits": _evidence.AlignedRefits,
    "half split": _evidence.HalfSplit,
    "request": _request.Request,
    "cuts": _request.Cuts,
    "heterogeneity test": _results.HeterogeneityTest,
    "follow-up size": _results.FollowUpSize,
    "factor table": _factor_table.FactorTable,
    "measure": _measure.Measure,
    "summary": _summary.Summary,
    "section": _summary.Section,
    "overlap": _summary.Overlap,
    "profile": _profile.Profile,
    "contrast": _profile.Contrast,
}
KINDS = {cls: kind for kind, cls in CLASSES.items()}


def flatten(value: Any, seen: dict[int, Any]) -> Any:
    """Replace our objects by dicts. `seen` keeps what is shared from being copied."""
    if type(value) in (list, tuple):
        return type(value)(flatten(item, seen) for item in value)
    if type(value) is dict:
        return {key: flatten(item, seen) for key, item in value.items()}
    if type(value) not in KINDS:
        return value
    if id(value) not in seen:
        seen[id(value)] = {KIND: KINDS[type(value)], **flatten(vars(value), seen)}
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
        if KIND in value:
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


def stored_state(state: dict[str, Any]) -> dict[str, Any]:
    """Return an estimator's state with the fitted part as plain data."""
    return state | flatten(_fitted_part(state), {})


def opened_state(state: dict[str, Any]) -> dict[str, Any]:
    _check_version(state.get("_format_version_", FORMAT_VERSION))
    return state | rebuild(_fitted_part(state), {})


def _fitted_part(state: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in state.items() if name.endswith("_")}


def _reduce(value: Any) -> tuple[Any, ...]:
    return restore, (FORMAT_VERSION, flatten(value, {}))


for _class in KINDS:
    copyreg.pickle(_class, _reduce)

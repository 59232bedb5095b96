"""Turn the objects of formats 1 to 5 into today's.

Formats 2 to 5 store each private object as its fields and its kind. Format 1 names private
modules. Formats 1 and 2 are first brought to the fields of format 3.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from .._displays import SubgroupCurveDisplay
from .._evidence._evidence import Chains, Choice, Evidence, HalfSplit
from .._fitting._effect_model import EffectModel, OneModelEffect, TwoModelEffect
from .._fitting._learning._calls import Constant
from .._fitting._scores import Nuisances
from .._inputs._arms import Arms
from .._inputs._column_roles import ColumnRoles
from .._inputs._outcomes import Outcome
from .._inputs._settings import ESTIMAND_DEFAULTS
from .._version import FORMAT_VERSION
from .._warnings import SubgroupWarning
from ..results import SubgroupInterval, Summary
from ..results._criteria import Contrast, Profile
from ..results._findings import PropensityRange
from ..results._measure import Measure
from . import _format_3, _format_4, _format_5, _results
from ._format_1 import Evidence1, SampleWithoutArms
from ._format_1_learners import OldEncoder, OldLine, OldOutcome, OldPropensity
from ._format_2 import OldArmModel, OutcomeWithoutTimes

Fields = dict[str, Any]

STORED_CLASSES: dict[str, type] = {
    "format 1 encoder": OldEncoder,
    "format 1 line": OldLine,
    "format 1 outcome": OldOutcome,
    "format 1 propensity": OldPropensity,
    "format 1 evidence with provenance": Evidence1,
    "format 1 scored rows": SampleWithoutArms,
    "format 2 outcome": OutcomeWithoutTimes,
    "arm model": OldArmModel,
}


def _arms(old: Fields) -> Arms:
    return Arms((old["control"], old["treated"]))


def _measure(old: Fields) -> Measure:
    direction = None if old["horizon"] is None else True
    return Measure(old["scale"], old["outcome"], old["horizon"], _arms(old).labels, direction)


def _summary(old: Fields) -> Summary:
    control, treated = old["_arms"].labels
    outcome = {"outcome": old.get("_outcome", "numeric"), "horizon": old.get("_horizon")}
    measure = _measure(
        {
            "scale": getattr(old["_request"], "scale", "difference"),
            "control": control,
            "treated": treated,
        }
        | outcome
    )
    return _results.summary(old | {"_measure": measure})


def _nuisances(old: Fields) -> Nuisances:
    low, high = old["propensity_bounds"]
    propensities = [old["propensity"]] if old["propensity"] else []
    censoring = old.get("censoring") or []
    return Nuisances(
        [old["control"], old["treated"]], censoring, propensities, np.array([1 - high, low])
    )


OLD_KINDS: dict[str, Callable[[Fields], Any]] = {
    "arms": _arms,
    "measure": _measure,
    "summary": _summary,
    "nuisances": _nuisances,
    # These are converted together, with the estimator that holds them.
    **dict.fromkeys(
        ["evidence", "sample", "chains", "half split", "format 1 refits"], _results.as_it_is
    ),
    "evidence of a fit": lambda old: _format_4.evidence(old, Evidence),
    "format 1 evidence": lambda old: _format_4.evidence(old, Evidence1),
    **_format_3.OLD_KINDS,
    **_format_5.OLD_KINDS,
    **_results.OLD_KINDS,
}


def upgrade_state(state: Fields) -> Fields:
    """Bring an estimator's state, fitted or not, to the current format."""
    state = ESTIMAND_DEFAULTS | {"censoring_estimator": None} | state
    version = state.get("_format_version_", FORMAT_VERSION)
    if version >= FORMAT_VERSION:
        return state
    state = _in_format_3(state) if version < 3 else state
    if version < 4:
        state |= {
            "_definition_": ESTIMAND_DEFAULTS | state["_definition_"],
            "_fitted_keys_": None,
        }
    state = _format_4.with_analysis(state) if version < 5 else state
    analysis = _format_5.with_labels(state["_analysis_"])
    return state | {"_analysis_": analysis, "_format_version_": FORMAT_VERSION}


def _in_format_3(state: Fields) -> Fields:
    old = dict(vars(state["_evidence_"]))
    # In format 1 these shared their memory with the evidence.
    copies = {name: state[name].copy() for name in ("predicted_effects_", "pseudo_outcomes_")}
    evidence = _evidence(old, state["propensities_"], not state["_nuisances_"].propensities)
    defined = {"horizon": old.get("horizon"), "survival_target": old.get("survival_target")}
    model = state["estimator_"]
    return (
        {"_row_order_": None}
        | state
        | copies
        | {
            "_evidence_": _format_3.evidence(evidence),
            "_model_": None if model is None else EffectModel([model], 1, np.zeros(1)),
            "_definition_": {name: value for name, value in defined.items() if value},
            "_fingerprints_": None,
            "_seed_": state["random_state"],
            "arms_": state["_arms_"].as_array(),
        }
    )


def _evidence(old: Fields, propensity: Any, is_known: bool) -> Fields:
    sample, refits, half, events = (
        vars(old["sample"]),
        old["refits"],
        old["half_split"],
        old["events"],
    )
    zeros = np.zeros(len(propensity))
    best, has_means = zeros.astype(np.int8), sample.get("control_outcomes") is not None
    control = sample["control_outcomes"] if has_means else zeros
    scored = {
        "arm": sample["treated"].astype(np.int8),
        "scores": np.array([control, control + sample["pseudo_outcomes"]]),
        "chances": np.array([1 - propensity, propensity]),
        "residuals": sample["residuals"] if has_means else zeros,
        "weights": sample["weights"],
        "clusters": sample["clusters"],
        "sign": 1,
        "costs": np.zeros(1),
    }
    chains, method = None, {} if has_means else {"refits": refits and dict(vars(refits))}
    if refits and has_means:
        chains = Chains(best=np.zeros(refits.predictions.shape, np.int8), **vars(refits))
    # Only the events were stored of what was observed.
    outcome = (
        Outcome("numeric", zeros) if events is None else Outcome("binary", events.astype(float))
    )
    if target := old.get("survival_target"):
        outcome = Outcome(
            target, zeros + old["horizon"], events.astype(np.int8), old["horizon"]
        )
    return {
        "sample": _format_3.sample(scored),
        "fitted": Choice(sample["effects"], best),
        "refits": chains,
        "half_split": half and HalfSplit(Choice(vars(half)["effects"], best), half.evaluated),
        "knows_chances": is_known,
        "outcome": outcome,
        "direction": True if target else None,
        "doubts": old.get("doubts", ()),
        "stored_method": method,
        **{name: old[name] for name in ("why_no_refits", "rows_before", "seed", "clipped")},
    }


def _converting(convert: Callable[[Fields], Any]) -> type:
    """Return a class that pickle can fill, and whose objects then become today's."""

    class StandIn:
        def __setstate__(self, old: Fields) -> None:
            converted = convert(old)
            vars(self).update(vars(converted))
            self.__class__ = type(converted)

    return StandIn


# Fields that a class has gained since then take their defaults.
FORMAT_1_NAMES: dict[str, type] = {
    "_columns.Columns": ColumnRoles,
    "_default_learners.LinearEffect": OldLine,
    "_default_learners.LogisticPropensity": OldPropensity,
    "_default_learners.SplineOutcome": OldOutcome,
    "_doubts.SubgroupWarning": SubgroupWarning,
    "_effect_model.OneModelEffect": OneModelEffect,
    "_effect_model.TwoModelEffect": TwoModelEffect,
    "_encoding.Encoder": OldEncoder,
    "_evidence.Evidence": SimpleNamespace,
    "_evidence.HalfSplit": SimpleNamespace,
    "_evidence.Refits": SimpleNamespace,
    "_evidence.Sample": SimpleNamespace,
    "_learners.Constant": Constant,
    "_plot.SubgroupCurveDisplay": SubgroupCurveDisplay,
    "_profile.Contrast": Contrast,
    "_profile.Profile": Profile,
    "_pseudo_outcomes.Nuisances": _converting(_nuisances),
    "_report.Overlap": PropensityRange,
    "_report.Section": SimpleNamespace,
    "_report.Summary": _converting(_summary),
    "_request.Cuts": SimpleNamespace,
    "_request.Request": SimpleNamespace,
    "_result.SubgroupInterval": SubgroupInterval,
    "_types.SubgroupWarning": SubgroupWarning,  # its home in formats 2 and 3
    "_vectors.Arms": _converting(_arms),
}

# Unpickling imports the package first, and then finds these in sys.modules.
for _path, _class in FORMAT_1_NAMES.items():
    _module, _, _name = f"skpisa.{_path}".rpartition(".")
    setattr(sys.modules.setdefault(_module, ModuleType(_module)), _name, _class)
# Format 2 names the class itself, so it is the class that must know the earlier states.
setattr(SubgroupInterval, "__setstate__", _results.open_interval)  # noqa: B010

"""Turn the objects of formats 1 and 2 into today's.

Format 2 stores each private object as its fields and its kind. Format 1 names private modules.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from .._evidence import Chains, Choice, Evidence, HalfSplit
from .._fitting._effect_model import EffectModel, OneModelEffect, TwoModelEffect
from .._fitting._learning._calls import Constant
from .._fitting._scores import Nuisances
from .._inference._request import Cuts, Request
from .._inputs._arms import Arms
from .._inputs._column_roles import Columns
from .._inputs._outcomes import Outcome
from .._inputs._settings import OUTCOME_DEFAULTS
from .._reporting._displays._curve import SubgroupCurveDisplay
from .._reporting._interval import SubgroupInterval
from .._reporting._measure import Measure
from .._reporting._summaries._profile import Contrast, Profile
from .._reporting._summaries._summary import Overlap, Section, Summary
from .._types import SubgroupWarning
from ._format_1 import Method1
from ._format_1_learners import OldEncoder, OldLine, OldOutcome, OldPropensity
from ._format_2 import Method2, OldArmModel, OldSample

Fields = dict[str, Any]

STORED_CLASSES: dict[str, type] = {
    "format 1 encoder": OldEncoder,
    "format 1 line": OldLine,
    "format 1 outcome": OldOutcome,
    "format 1 propensity": OldPropensity,
    "format 1 method": Method1,
    "format 2 method": Method2,
    "format 2 sample": OldSample,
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
        {"scale": old["_request"].scale, "control": control, "treated": treated} | outcome
    )
    parts = old["_overlap"], old["_sections"], old.get("heterogeneity"), old["warnings"]
    return Summary(old["_request"], measure, *parts, old["_described"])


def _nuisances(old: Fields) -> Nuisances:
    low, high = old["propensity_bounds"]
    chances = [old["propensity"]] if old["propensity"] else []
    gaps = old.get("censoring") or []
    return Nuisances([old["control"], old["treated"]], gaps, chances, np.array([1 - high, low]))


def _as_it_is(old: Fields) -> SimpleNamespace:
    return SimpleNamespace(**old)


OLD_KINDS: dict[str, Callable[[Fields], Any]] = {
    "arms": _arms,
    "measure": _measure,
    "summary": _summary,
    "nuisances": _nuisances,
    # These are converted together, with the estimator that holds them.
    **dict.fromkeys(
        ["evidence", "sample", "chains", "half split", "format 1 refits"], _as_it_is
    ),
}


def upgrade_state(state: Fields) -> Fields:
    """Bring an estimator's state, fitted or not, to the current format."""
    state = OUTCOME_DEFAULTS | {"censoring_estimator": None} | state
    if state.get("_format_version_", 3) >= 3:
        return state
    old = dict(vars(state["_evidence_"]))
    # In format 1 these shared their memory with the evidence.
    copies = {name: state[name].copy() for name in ("predicted_effects_", "pseudo_outcomes_")}
    evidence = _evidence(old, state["propensities_"], not state["_nuisances_"].chances)
    defined = {"horizon": old.get("horizon"), "survival_target": old.get("survival_target")}
    model = state["estimator_"]
    return (
        {"_row_order_": None}
        | state
        | copies
        | {
            "_evidence_": evidence,
            "_model_": None if model is None else EffectModel([model], 1, np.zeros(1)),
            "_definition_": OUTCOME_DEFAULTS | {k: v for k, v in defined.items() if v},
            "_fingerprints_": None,
            "_seed_": state["random_state"],
            "arms_": state["_arms_"].as_array(),
            "_format_version_": 3,
        }
    )


def _evidence(old: Fields, treated_chance: Any, knows_chances: bool) -> Evidence:
    sample = vars(old["sample"])
    refits = old["refits"]
    half = old["half_split"]
    events = old["events"]
    zeros = np.zeros(len(treated_chance))
    best, has_means = zeros.astype(np.int8), sample.get("control_outcomes") is not None
    control = sample["control_outcomes"] if has_means else zeros
    scored = OldSample(
        sample["treated"].astype(np.int8),
        np.array([control, control + sample["pseudo_outcomes"]]),
        np.array([1 - treated_chance, treated_chance]),
        sample["residuals"] if has_means else zeros,
        sample["weights"],
        sample["clusters"],
        1,
        np.zeros(1),
        sample["centre"],
    )
    chains, method = None, Method2() if has_means else Method1(refits and dict(vars(refits)))
    if refits and has_means:
        chains = Chains(best=np.zeros(refits.predictions.shape, np.int8), **vars(refits))
    # Only the events were stored of what was seen.
    outcome = Outcome("numeric", zeros) if events is None else Outcome("binary", 1.0 * events)
    if target := old.get("survival_target"):
        outcome = Outcome(
            target, zeros + old["horizon"], events.astype(np.int8), old["horizon"]
        )
    return Evidence(
        sample=scored,
        fitted=Choice(sample["effects"], best),
        refits=chains,
        half_split=half and HalfSplit(Choice(vars(half)["effects"], best), half.evaluated),
        knows_chances=knows_chances,
        outcome=outcome,
        direction=True if target else None,
        doubts=old.get("doubts", ()),
        stored_method=method,
        **{name: old[name] for name in ("why_no_refits", "rows_before", "seed", "clipped")},
    )


def _converting(convert: Callable[[Fields], Any]) -> type:
    """Return a class that pickle can fill, and whose objects then become today's."""

    class StandIn:
        def __setstate__(self, old: Fields) -> None:
            found = convert(old)
            vars(self).update(vars(found))
            self.__class__ = type(found)

    return StandIn


# Fields that a class has gained since then take their defaults.
FORMAT_1_NAMES: dict[str, type] = {
    "_columns.Columns": Columns,
    "_default_learners.LinearEffect": OldLine,
    "_default_learners.LogisticPropensity": OldPropensity,
    "_default_learners.SplineOutcome": OldOutcome,
    "_doubts.SubgroupWarning": SubgroupWarning,
    "_effect_model.OneModelEffect": OneModelEffect,
    "_effect_model.TwoModelEffect": TwoModelEffect,
    "_encoding.Encoder": OldEncoder,
    "_evidence.Refits": SimpleNamespace,
    "_learners.Constant": Constant,
    "_plot.SubgroupCurveDisplay": SubgroupCurveDisplay,
    "_profile.Contrast": Contrast,
    "_profile.Profile": Profile,
    "_pseudo_outcomes.Nuisances": _converting(_nuisances),
    "_report.Overlap": Overlap,
    "_report.Section": Section,
    "_report.Summary": _converting(_summary),
    "_request.Cuts": Cuts,
    "_request.Request": Request,
    "_result.SubgroupInterval": SubgroupInterval,
    "_vectors.Arms": _converting(_arms),
}

# Unpickling imports the package first, and then finds these in sys.modules.
for _path, _class in FORMAT_1_NAMES.items():
    _module, _, _name = f"skpisa.{_path}".rpartition(".")
    setattr(sys.modules.setdefault(_module, ModuleType(_module)), _name, _class)

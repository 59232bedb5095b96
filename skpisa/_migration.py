"""Open what release 0.1.0 stored (format 1), whose pickles name private modules."""

from __future__ import annotations

import sys
from types import ModuleType
from typing import Any

from ._fitting._default_learners import LinearEffect, LogisticPropensity, SplineOutcome
from ._fitting._effect_model import OneModelEffect, TwoModelEffect
from ._fitting._encoding import Encoder
from ._fitting._learners import Constant
from ._fitting._pseudo_outcomes import Nuisances
from ._inference._doubts import SubgroupWarning
from ._inference._request import Cuts, Request
from ._inputs._column_roles import Columns
from ._inputs._vectors import Arms
from ._reporting._curve_display import SubgroupCurveDisplay
from ._reporting._interval import SubgroupInterval
from ._reporting._profile import Contrast, Profile
from ._reporting._summary import Overlap, Section, Summary

# Fields that a class has gained since then take their defaults.
FORMAT_1_NAMES: dict[str, type] = {
    "_columns.Columns": Columns,
    "_default_learners.LinearEffect": LinearEffect,
    "_default_learners.LogisticPropensity": LogisticPropensity,
    "_default_learners.SplineOutcome": SplineOutcome,
    "_doubts.SubgroupWarning": SubgroupWarning,
    "_effect_model.OneModelEffect": OneModelEffect,
    "_effect_model.TwoModelEffect": TwoModelEffect,
    "_encoding.Encoder": Encoder,
    "_learners.Constant": Constant,
    "_plot.SubgroupCurveDisplay": SubgroupCurveDisplay,
    "_profile.Contrast": Contrast,
    "_profile.Profile": Profile,
    "_pseudo_outcomes.Nuisances": Nuisances,
    "_report.Overlap": Overlap,
    "_report.Section": Section,
    "_report.Summary": Summary,
    "_request.Cuts": Cuts,
    "_request.Request": Request,
    "_result.SubgroupInterval": SubgroupInterval,
    "_vectors.Arms": Arms,
}


def upgrade(state: dict[str, Any]) -> dict[str, Any]:
    """Bring an estimator's state, fitted or not, to the current format."""
    if state.get("_format_version_") == 1:
        # These shared their memory with the evidence.
        for name in ("predicted_effects_", "pseudo_outcomes_"):
            state[name] = state[name].copy()
        state["_format_version_"] = 2
    return state


# Unpickling imports the package first, and then finds these in sys.modules.
for _path, _class in FORMAT_1_NAMES.items():
    _module, _, _name = f"skpisa.{_path}".rpartition(".")
    setattr(sys.modules.setdefault(_module, ModuleType(_module)), _name, _class)

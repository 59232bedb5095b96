"""Turn the objects of format 3 into today's.

Release 0.3.0 also stored models that it had opened from formats 1 and 2. Their evidence has a
`stored_method`, which holds the refits of format 1, and nothing for format 2.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._evidence._arm_sample import ArmSample
from .._evidence._evidence import Evidence
from .._fitting._defaults._encoding import Quantity
from .._fitting._rules._conditions import Condition
from .._fitting._scores import Nuisances
from .._inputs._outcomes import Outcome
from .._warnings import Diagnostic
from . import _format_4
from ._format_1 import NOTICE, Evidence1, SampleWithoutArms
from ._format_2 import OutcomeWithoutTimes

Fields = dict[str, Any]
RENAMED = {
    "chances": "propensities",
    "gaps": "censoring",
    "has_gaps": "has_missing",
    "knows_chances": "knows_propensities",
    "least_chances": "least_propensities",
    "with_gaps": "with_missing",
}


def _renamed(old: Fields) -> Fields:
    return {RENAMED.get(name, name): value for name, value in old.items()}


def sample(old: Fields) -> ArmSample:
    """It held the scores, from which the outcome models' predictions follow."""
    fields = _renamed(old)
    fields.pop("stored_centre", None)
    own, predictions = (old["arm"], np.arange(len(old["arm"]))), np.array(fields.pop("scores"))
    predictions[own] -= old["residuals"] / old["chances"][own]
    return ArmSample(predictions=predictions, **fields | {"costs": old["costs"][:, None]})


def evidence(old: Fields) -> Evidence:
    fields = _renamed(old)
    method, scored, outcome = fields.pop("stored_method", None), old["sample"], old["outcome"]
    # Those messages had no codes.
    fields["diagnostics"] = tuple(
        Diagnostic("stored_model", text) for text in fields.pop("doubts")
    )
    if outcome.unknown.any():  # the chances of being observed were not stored
        known = ~outcome.unknown
        of_arm = np.bincount(scored.arm, known) / np.bincount(scored.arm)
        fields["sample"] = replace(scored, observation_weights=known / of_arm[scored.arm])
    if method is None:
        return _format_4.evidence(fields, Evidence)
    if "refits" not in method:
        fields["outcome"] = _of_format_2(outcome, scored)
        return _format_4.evidence(fields, Evidence)
    fields["sample"] = SampleWithoutArms(**vars(scored))
    fields["diagnostics"] += (NOTICE,) * bool(method["refits"])
    if outcome.kind == "numeric":
        fields["outcome"] = OutcomeWithoutTimes(**vars(outcome), uncensored=outcome.values)
    return _format_4.evidence(fields | {"stored_refits": method["refits"]}, Evidence1)


def _of_format_2(outcome: Outcome, scored: ArmSample) -> Outcome:
    if outcome.is_timed:
        return OutcomeWithoutTimes(**vars(outcome), uncensored=scored.outcomes)
    return replace(outcome, values=scored.outcomes) if outcome.kind == "numeric" else outcome


OLD_KINDS: dict[str, Callable[[Fields], Any]] = {
    "scores": sample,
    "format 2 sample": sample,
    "format 1 method": dict,
    "format 2 method": dict,
    "evidence by arm": evidence,
    "column scale": lambda old: Quantity(**_renamed(old)),
    "condition": lambda old: Condition(**_renamed(old)),
    "fold models": lambda old: Nuisances(**_renamed(old)),
}

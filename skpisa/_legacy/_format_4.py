"""Turn an estimator of format 4, whose parts were attributes, into one with an analysis."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from .._analysis._analysis import Analysis
from .._evidence._evidence import Evidence
from .._fitting._learning._copies import is_frozen
from .._fitting._learning._roles import learner_name
from .._inputs._row_identity import FittedRows
from .._inputs._settings import FIXED_FOR_ARMS, Settings, draw_seed
from .._inputs._strata import StudyDesign
from ..results._provenance import Provenance
from . import _format_5

Fields = dict[str, Any]
Kind = TypeVar("Kind", bound=Evidence)
PARTS = (
    "_evidence_",
    "_nuisances_",
    "_definition_",
    "_row_order_",
    "_fingerprints_",
    "_columns_",
    "_arms_",
    "_seed_",
    "_model_",
    "_fitted_keys_",
)


def evidence(old: Fields, kind: type[Kind]) -> Kind:
    """Make the provenance, as far as the evidence shows it. The estimator knows who chose."""
    kept = {name: value for name, value in old.items() if name != "why_no_refits"}
    provenance = Provenance(
        has_refits=old["why_no_refits"] is None,
        has_new_rows=old.get("cut_on") is not None,
        is_other_outcome=old.get("chosen_on") is not None,
    )
    sample = old["sample"]
    design = StudyDesign(sample.weights if np.ptp(sample.weights) else None, sample.clusters)
    return kind(**kept, provenance=provenance, design=design)


def with_analysis(state: Fields) -> Fields:
    """Gather a fitted estimator's parts into its analysis."""
    known = FIXED_FOR_ARMS | state
    parameters = {field.name: known[field.name] for field in fields(Settings)}
    settings = Settings(
        **parameters | state["_definition_"] | {"random_state": deepcopy(state["_seed_"])}
    )
    model, stored = state["_model_"], state["_evidence_"]
    provenance = replace(stored.provenance, learner=learner_name(settings.estimator))
    if model is None:
        provenance = replace(provenance, chooser="supplied")
    elif is_frozen(settings.estimator):
        provenance = replace(provenance, chooser="frozen")
    names = tuple(state["feature_names_in_"]) if "feature_names_in_" in state else None
    analysis = Analysis(
        evidence=replace(stored, provenance=provenance),
        settings=replace(settings, random_state=draw_seed(settings.random_state)),
        predictor=_format_5.predictor(
            {
                "model": model,
                "columns": state["_columns_"],
                "arms": state["_arms_"],
                "n_features": state["n_features_in_"],
                "feature_names": names,
                "ranges": {},
            }
        ),
        nuisances=state["_nuisances_"],
        rows=FittedRows(state["_row_order_"], state["_fingerprints_"]),
        chosen_keys=state["_fitted_keys_"],
    )
    return {name: value for name, value in state.items() if name not in PARTS} | {
        "_analysis_": analysis
    }

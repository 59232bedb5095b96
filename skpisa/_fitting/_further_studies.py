"""Score further data for a subgroup that is already chosen: new rows, or another outcome."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._evidence import Evidence
from .._inputs._arguments import is_count
from .._inputs._arms import Arms
from .._inputs._column_roles import Columns
from .._inputs._settings import CAUSE_TARGETS, OUTCOME_DEFAULTS, Settings
from .._inputs._study import Given, Study, read_study
from .._types import Floats, Ints, Table, warn
from ._all_fits import fit_all
from ._learning._calls import classifies
from ._outcomes._survival_models import is_survival_model
from ._scores import Nuisances

MAY_DIFFER = (
    *OUTCOME_DEFAULTS,
    "outcome_estimator",
    "censoring_estimator",
    "cv",
    "n_jobs",
    "verbose",
)
SEEN_BEFORE = (
    "evaluate was given rows of fit, on which the subgroup was chosen, so its intervals "
    "are too rosy. Give it new rows; for these, use the model's own confidence_interval."
)


def fit_new_rows(
    study: Study,
    benefits: Floats,
    settings: Settings,
    seed: Any,
    first: Evidence,
) -> tuple[Evidence, Nuisances]:
    # Folds that were given row by row belong to the first rows.
    cv = settings.cv if is_count(settings.cv) or hasattr(settings.cv, "split") else 5
    warn(doubts := [SEEN_BEFORE] * _holds_fitted_rows(study, benefits.max(axis=0), first))
    fits = fit_all(
        replace(study, given_effects=benefits),
        [],
        replace(settings, estimator=None, cv=cv),
        seed,
    )
    doubts += fits.evidence.doubts
    evidence = replace(fits.evidence, doubts=tuple(doubts), cut_on=first.cut_basis)
    return replace(evidence, why_no_refits="these rows are new to it"), fits.nuisances


def _holds_fitted_rows(study: Study, benefit: Floats, first: Evidence) -> bool:
    """Whether too many rows match one of `fit` in prediction, outcome and arm."""

    def keys(benefit: Floats, outcome: Floats, arm: Ints) -> Any:
        return benefit.astype(np.float32) + 1j * (np.nan_to_num(outcome) + np.pi * arm)

    old = keys(first.fitted.benefit, first.outcome.values, first.sample.arm)
    new = keys(benefit, study.outcome.values, study.arm)
    distinct, counts = np.unique(old, return_counts=True)
    # A new row matches a single old one about as often as an old row matches just one other.
    by_chance = 2 * np.sum(counts == 2) / len(old) * len(new)
    are_many = np.isin(new, distinct[counts == 1]).sum() > 2 * by_chance + 10 + len(new) / 20
    return bool(are_many or np.array_equal(np.sort(new), np.sort(old)))


def settings_for_other_outcome(
    first: Settings, given: Mapping[str, Any], y: Any, event: Any
) -> Settings:
    """Carry over what can apply to the other outcome, unless it is `given`."""
    if unknown := sorted(given.keys() - set(MAY_DIFFER)):
        raise TypeError(
            f"other_outcome got {unknown[0]!r}, which cannot differ from the fit. It takes "
            f"{', '.join(MAY_DIFFER)}."
        )
    is_timed = event is not None or bool(getattr(getattr(y, "dtype", None), "names", None))
    dropped = ["cost", "estimator", "propensity"]
    if is_timed != (first.horizon is not None):
        dropped += ["horizon", "survival_target", "event_of_interest", "censoring_estimator"]
        learner = first.outcome_estimator
        dropped += ["outcome_estimator"] * (is_survival_model(learner) or classifies(learner))
    if (target := given.get("survival_target")) and (target in CAUSE_TARGETS) != (
        first.survival_target in CAUSE_TARGETS
    ):
        dropped += ["event_of_interest", "greater_is_better"]
    defaults: dict[str, Any] = {name: OUTCOME_DEFAULTS.get(name) for name in dropped}
    found = replace(first, **defaults | dict(given))
    found.check()
    return found


def fit_other_outcome(
    X: Table, y: Any, event: Any, settings: Settings, seed: Any, first: Evidence, arms: Arms
) -> tuple[Study, Evidence, Nuisances]:
    sample, n_columns = first.sample, X.shape[1]
    given = Given(
        y,
        arms.as_array()[sample.arm],
        None if np.all(sample.weights == 1) else sample.weights,
        event,
        sample.clusters,
        sample.chances.T if first.knows_chances else None,
        np.zeros(sample.benefits.T.shape),
    )
    study = read_study(X, given, Columns(n_columns, {}, {}, []), settings, arms)
    fits = fit_all(study, [], settings, seed)
    kept = ("fitted", "refits", "half_split", "why_no_refits", "rows_before", "cut_on")
    evidence = replace(
        fits.evidence,
        doubts=tuple(dict.fromkeys([*first.doubts, *fits.evidence.doubts])),
        chosen_on=first.chosen_on or sample,
        **{name: getattr(first, name) for name in kept},
    )
    return study, evidence, fits.nuisances

"""Score further data for a subgroup that is already chosen: new rows, or another outcome.

Both go through `fit_all` with the effect model's predictions given, so they get the same
nuisance models and checks as the first fit. What belongs to the choice of the subgroup, such as
the cuts and the refits, is then copied from the first fit's evidence.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._evidence._arm_sample import ArmSample
from .._evidence._evidence import Choice, Evidence
from .._inputs._arguments import is_count
from .._inputs._settings import CAUSE_TARGETS, ESTIMAND_DEFAULTS, LEARNERS, Settings
from .._inputs._study import Study
from .._types import Floats
from .._warnings import Diagnostic
from ._all_fits import Fits, count_repeats, fit_all
from ._dose_scores import DoseNuisances
from ._folds import FoldAssigner, cross_fitting_folds
from ._learning._calls import classifies
from ._learning._roles import choose_learners
from ._outcomes._survival_models import is_survival_model
from ._parallel import run_tasks
from ._scores import Nuisances, cross_fit

HOW_ROWS_ARE_READ = ("missing_outcomes", "horizon", "censored", "event_of_interest", "cv")
MAY_DIFFER = (
    *(name for name in ESTIMAND_DEFAULTS if name != "population"),
    "outcome_estimator",
    "censoring_estimator",
    "cv",
    "n_jobs",
    "verbose",
)
SURVIVAL_ONLY = [
    "horizon",
    "survival_target",
    "event_of_interest",
    "censored",
    "censoring_estimator",
]


def check_names(
    method: str,
    given: Mapping[str, Any],
    allowed: Collection[str],
    fault: str = "which cannot differ from the fit",
) -> None:
    """Refuse a keyword that a method does not take."""
    if unknown := sorted(given.keys() - set(allowed)):
        raise TypeError(f"{method} got {unknown[0]!r}, {fault}. It takes {', '.join(allowed)}.")


def _fit_nuisances(study: Study, settings: Settings, diagnostics: list[Diagnostic]) -> Fits:
    """Score a study whose effects are given, just as `fit` would with the same folds."""
    n_repeats, settings = count_repeats(settings, study), replace(settings, estimator=None)
    n_folds = settings.cv if is_count(settings.cv) else 1
    is_scarce = np.array(study.units_by_arm) < n_folds
    if not (study.is_log and is_scarce.any()) or is_scarce[0] or is_scarce[1:].all():
        return fit_all(study, [], settings, n_repeats, diagnostics)

    # A live policy may give an arm to next to nobody. With known propensities any outcome model
    # is valid, so that arm shares the control arm's.
    assert study.known_propensities is not None
    assert study.given_effects is not None
    kept = np.flatnonzero(~is_scarce)
    merged_into = np.where(is_scarce, 0, (~is_scarce).cumsum() - 1).astype(np.int8)
    merged = replace(
        study,
        arms=replace(study.arms, labels=tuple(study.arms.labels[arm] for arm in kept)),
        arm=merged_into[study.arm],
        known_propensities=(merged_into == np.c_[: len(kept)]) @ study.known_propensities,
        given_effects=study.given_effects[kept[1:] - 1],
        costs=study.costs[kept[1:] - 1],
    )
    fits = fit_all(merged, [], settings, n_repeats, diagnostics)
    sample = replace(
        fits.evidence.arm_sample,
        arm=study.arm,
        predictions=fits.evidence.arm_sample.predictions[merged_into],
        propensities=study.known_propensities,
        costs=study.costs,
    )
    assert isinstance(fits.nuisances, Nuisances)
    means, censoring = (
        [models[arm] for arm in merged_into] if models else []
        for models in (fits.nuisances.means, fits.nuisances.censoring)
    )
    fitted = Choice.with_all_arms(study.given_effects)
    return replace(
        fits,
        evidence=replace(fits.evidence, sample=sample, fitted=fitted),
        nuisances=replace(fits.nuisances, means=means, censoring=censoring),
    )


def fit_new_rows(
    study: Study,
    benefits: Floats,
    settings: Settings,
    first: Evidence,
    diagnostics: list[Diagnostic],
) -> tuple[Evidence, Nuisances | DoseNuisances]:
    """Score new rows, whose `benefits` the first fit's model has predicted."""
    fits = _fit_nuisances(replace(study, given_effects=benefits), settings, diagnostics)
    evidence = replace(
        fits.evidence,
        provenance=replace(
            first.provenance, has_refits=False, has_new_rows=True, ranked_by=first.ranked_by
        ),
        cut_on=first.cut_basis,
        spent_on=first.spent_on or (first.fitted, first.sample.population_weights),
        first_refits=first.largest_refits,
    )
    return evidence, fits.nuisances


def settings_for_other_outcome(
    first: Settings, given: Mapping[str, Any], y: Any, event: Any
) -> Settings:
    """Carry over what can apply to the other outcome, unless it is `given`."""
    is_structured = bool(getattr(getattr(y, "dtype", None), "names", None))
    was_timed = first.horizon is not None
    dropped = ["cost", "propensity", "censored"] if is_structured else ["cost", "propensity"]
    if (event is not None or is_structured) != was_timed:
        learner = first.outcome_estimator
        dropped += SURVIVAL_ONLY
        if is_survival_model(learner) or classifies(learner):
            dropped.append("outcome_estimator")
    changes: dict[str, Any] = {name: ESTIMAND_DEFAULTS.get(name) for name in dropped}
    if (target := given.get("survival_target")) and (target in CAUSE_TARGETS) != (
        first.survival_target in CAUSE_TARGETS
    ):
        # Survival falls as the risk rises, so an event that was good has to stay good.
        was_said = was_timed and first.greater_is_better is not None
        direction = not first.greater_is_better if was_said else None
        changes |= {"event_of_interest": None, "greater_is_better": direction}
    settings = replace(first, **changes | dict(given))
    settings.check()
    return settings


def borrows_direction(study: Study, settings: Settings, first: Evidence) -> bool:
    """Tell if an outcome whose own direction was not given would just take the first one's.

    That is no guess for the same outcome again, or for an event that counts as bad.
    """
    outcome = study.outcome
    is_same = np.array_equal(outcome.values, first.outcome.values, equal_nan=True)
    if outcome.is_timed:
        if settings.direction == (outcome.kind not in CAUSE_TARGETS):
            return False
        is_same &= outcome.cause_studied == first.outcome.cause_studied
    return first.provenance.has_borrowed_direction or not is_same


def fit_other_outcome(
    study: Study,
    settings: Settings,
    first: Evidence,
    diagnostics: list[Diagnostic],
    has_borrowed_direction: bool,
) -> tuple[Evidence, Nuisances | DoseNuisances]:
    """Score another outcome of the same rows, which keep the first fit's choices."""
    study = replace(study, given_effects=np.zeros((first.n_treated_arms, study.n_rows)))
    fits = _fit_nuisances(study, settings, diagnostics)
    kept = (
        "fitted",
        "refits",
        "half_split",
        "rows_before",
        "cut_on",
        "spent_on",
        "first_refits",
    )
    evidence = replace(
        fits.evidence,
        provenance=replace(
            first.provenance,
            is_other_outcome=True,
            has_borrowed_direction=has_borrowed_direction,
        ),
        diagnostics=tuple(dict.fromkeys([*first.diagnostics, *fits.evidence.diagnostics])),
        chosen_on=first.chosen_on or first.arm_sample,
        **{name: getattr(first, name) for name in kept},
    )
    return evidence, fits.nuisances


def settings_for_uptake(first: Settings) -> Settings:
    """Return the settings for the treatment received, which the default outcome model fits.

    The user's outcome model may be frozen, or suit only the outcome's own range.
    """
    unused: dict[str, Any] = dict.fromkeys([*LEARNERS, "cost", "propensity"])
    return replace(first, **unused, missing_outcomes="raise")


def fit_uptake(study: Study, first: ArmSample, settings: Settings) -> ArmSample:
    """Score the treatment that was received. Only its outcome models are fitted."""
    unranked = np.zeros((1, study.n_rows))
    study = replace(study, known_propensities=first.propensities, given_effects=unranked)
    rng = np.random.default_rng(settings.random_state)
    learners = choose_learners(settings, study, [], rng)
    folds = cross_fitting_folds(settings.cv, FoldAssigner(study, rng))
    run = partial(run_tasks, n_jobs=settings.n_jobs)
    return cross_fit(study, learners, folds, settings.min_propensity, run).sample

"""Run every fit that the inference needs, and keep what it needs of them.

The learners, the folds and the refits are all planned first, from one random generator, so that
bad input fails early and the results do not depend on `n_jobs`. The nuisance models then give
the scores, and the effect model learns from those. The result is the `Evidence`, which holds
arrays and no learner.
"""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._diagnostics._allocation import check_allocation
from .._diagnostics._design import check_design, check_undeclared_strata
from .._diagnostics._doses import TOO_MANY_CONFOUNDERS, check_doses
from .._diagnostics._incomplete_strata import (
    check_censoring_in_small_strata,
    check_unseen_strata,
    note_incomplete_strata,
)
from .._diagnostics._inspection import Inspection
from .._diagnostics._leakage import diagnose_columns, diagnose_residuals
from .._diagnostics._straightness import check_straightness
from .._evidence._evidence import CLIPPED_SHARE, Choice, Evidence
from .._evidence._sample import Sample
from .._inputs._arguments import is_count
from .._inputs._settings import Settings
from .._inputs._study import Study
from .._types import Bools
from .._warnings import Diagnostic, warn
from ..results._findings import Checks
from ._defaults._models import SplineOutcome
from ._dose_scores import DoseNuisances, cross_fit_doses, predict_spreads
from ._effect_model import EffectModel
from ._folds import Fold, FoldAssigner, cross_fitting_folds
from ._learning._copies import parts
from ._learning._roles import Learners, choose_learners
from ._parallel import Runner, run_tasks
from ._refit_plan import plan_refits
from ._refits import EffectFit, fit_effect, fits_in_batches
from ._rows import Role
from ._scores import Nuisances, averaged, cross_fit

# The fold assignment moves the scores, and so the subgroup, most in a small table. There the
# default nuisance models are cheap, and their predictions are averaged over several
# assignments.
MAX_REPEATED_ROWS, MAX_REPEATED_CELLS = 2000, 500_000
# Under 1,000 rows, the default effect model gets this number over its rows as assignments. At
# 500 rows, 5 assignments still let over 2% of the people change sides with the seed.
ROWS_FOR_REPEATS, MOST_DEFAULT_REPEATS = 3500, 7
PARTS_OF_A_FOLD = 6  # for the outcome model's prognosis, wherever the assignments are repeated
RULE_REPEATS = 8  # a rule jumps to a rival at the least change of its scores


@dataclass(frozen=True)
class Fits:
    model: EffectModel | None
    nuisances: Nuisances | DoseNuisances
    evidence: Evidence


@dataclass(frozen=True)
class Scored:
    """The rows' scores, with the models behind them and the checks of those models."""

    sample: Sample
    nuisances: Nuisances | DoseNuisances
    clipped: Bools  # rows whose estimated propensity was clipped
    diagnostics: list[Diagnostic]
    checks: Checks


def fit_all(
    study: Study,
    effect_features: list[int],
    settings: Settings,
    n_repeats: int,
    diagnostics: list[Diagnostic],
) -> Fits:
    """Run every fit. All is checked and planned first, so that no error waits for a fit.

    `diagnostics` are those that reading the study gave.
    """
    rng = np.random.default_rng(settings.random_state)
    learners = choose_learners(settings, study, effect_features, rng)
    assigner = FoldAssigner(study, rng)
    rows_before, seed_of_draws = assigner.rows_before(), int(rng.integers(2**62))
    folds = cross_fitting_folds(settings.cv, assigner)
    repeats = [folds] + [assigner.folds(len(folds)) for _ in range(n_repeats - 1)]
    plan = plan_refits(settings.refit_cv, assigner) if learners.provenance.has_refits else None
    inspection = Inspection(study)
    diagnostics = [
        *diagnostics,
        *learners.diagnostics,
        *check_design(study),
        *check_unseen_strata(study),
        *diagnose_columns(inspection),
    ]
    warn([*diagnostics, *learners.notes])

    def runner(label: str) -> Runner:
        progress = label if settings.verbose else None
        return partial(run_tasks, n_jobs=settings.n_jobs, progress=progress)

    if n_repeats > 1:
        learners = replace(
            learners, outcome=_in_parts(learners.outcome), dose=_in_parts(learners.dose)
        )
    run = runner("Cross-fitting")
    if study.dose is None:
        scored = _score_arms(
            inspection, learners, repeats, settings.min_propensity, run, diagnostics
        )
    else:
        scored = _score_doses(inspection, learners, repeats, run)
    sample = scored.sample
    later = [*scored.diagnostics, *diagnose_residuals(study, sample, diagnostics)]
    warn(later)

    if learners.effect is None:
        assert study.given_effects is not None
        fit = EffectFit(None, Choice.with_all_arms(study.given_effects))
    else:
        fit = fit_effect(
            learners,
            sample,
            study.outcome.kind != "numeric",
            plan,
            runner("Effect model"),
            bool(settings.verbose),
        )
        fit = replace(fit, diagnostics=[*fit.diagnostics, *_ignores_the_arm(fit, learners)])
        warn(fit.diagnostics)
        if study.costs.shape[1] > 1 and fit.model:
            fit = replace(fit, model=replace(fit.model, cost_columns=copy(settings.cost)))
    evidence = Evidence(
        sample=replace(sample),  # without what it has cached
        fitted=fit.choice,
        refits=fit.chains,
        half_split=fit.half_split,
        provenance=learners.provenance,
        rows_before=rows_before,
        seed=seed_of_draws,
        clipped=scored.clipped,
        knows_propensities=study.known_propensities is not None,
        outcome=study.outcome,
        direction=settings.direction,
        design=study.design,
        diagnostics=(*diagnostics, *later, *fit.diagnostics),
        checks=replace(
            scored.checks,
            converted=inspection.converted,
            notes=(
                *(note.message for note in learners.notes),
                *scored.checks.notes,
                *fit.notes,
            ),
            n_sampled=inspection.n_random if inspection.n_random < study.counted.sum() else 0,
        ),
    )
    return Fits(fit.model, scored.nuisances, evidence)


def _in_parts(role: Role | None) -> Role | None:
    """Have the default regressor cross-fit its prognosis on parts of each fold."""
    if role and isinstance(role.learner, SplineOutcome):
        return replace(role, learner=copy(role.learner).set_params(n_parts=PARTS_OF_A_FOLD))
    return role


def _score_arms(
    inspection: Inspection,
    learners: Learners,
    repeats: list[list[Fold]],
    min_propensity: float,
    run: Runner,
    earlier: list[Diagnostic],
) -> Scored:
    """Cross-fit the scores of a study with arms, and check how the arms were allocated."""
    study = inspection.study
    crossed = averaged([cross_fit(study, learners, f, min_propensity, run) for f in repeats])
    sample = crossed.sample
    # Each of these already says that some kinds of people lack an arm, and why.
    is_explained = any(one.code in ("leakage", "hidden_clusters") for one in earlier)
    is_explained |= crossed.clipped.mean() >= CLIPPED_SHARE
    with np.errstate(divide="ignore", invalid="ignore"):
        allocation = check_allocation(inspection, sample, is_explained)
        diagnostics = [
            *crossed.diagnostics,
            *check_undeclared_strata(inspection, sample),
            *check_censoring_in_small_strata(study, sample),
            *allocation.diagnostics,
        ]
    checks = Checks(
        balance=allocation.balance,
        notes=(*allocation.notes, *note_incomplete_strata(study)),
        lacks_an_arm=allocation.lacks_an_arm,
        is_over_a_limit=allocation.is_over_a_limit,
    )
    return Scored(sample, crossed.nuisances, crossed.clipped, diagnostics, checks)


def _score_doses(
    inspection: Inspection, learners: Learners, repeats: list[list[Fold]], run: Runner
) -> Scored:
    """Cross-fit the scores of a dose, and check what a slope assumes."""
    study = inspection.study
    sample, nuisances = cross_fit_doses(study, learners, repeats, run)
    spreads = predict_spreads(study, learners, sample, inspection.rows[: inspection.n_random])
    with np.errstate(divide="ignore", invalid="ignore"):
        diagnostics = [
            *check_doses(inspection, sample),
            *check_straightness(sample, spreads, study.design.strata),
        ]
    if (terms := nuisances.dose_model.terms) and terms.lacks_room:
        diagnostics.append(TOO_MANY_CONFOUNDERS)
    return Scored(sample, nuisances, np.zeros(study.n_rows, bool), diagnostics, Checks())


def count_repeats(settings: Settings, study: Study) -> int:
    """Return over how many fold assignments the nuisance predictions are averaged.

    Repeats make the subgroup depend less on the seed. They are made only where they are cheap:
    in a small table, with the default nuisance models.
    """
    nuisances = (
        settings.outcome_estimator,
        settings.propensity_estimator,
        settings.censoring_estimator,
        settings.dose_estimator,
    )
    is_cheap = study.n_rows < MAX_REPEATED_ROWS and all(given is None for given in nuisances)
    is_cheap &= study.n_rows * len(study.names) <= MAX_REPEATED_CELLS
    if not (is_cheap and is_count(settings.cv)):
        return 1
    if settings.estimator is None or fits_in_batches(settings.estimator):
        n_repeats = min(ROWS_FOR_REPEATS // study.n_rows, MOST_DEFAULT_REPEATS)
        return n_repeats if study.n_rows < MAX_REPEATED_ROWS / 2 else 1
    has_rule = any(hasattr(part, "max_conditions") for part in parts(settings.estimator))
    return RULE_REPEATS if has_rule else 1


def _ignores_the_arm(fit: EffectFit, learners: Learners) -> list[Diagnostic]:
    """Warn if an S-learner makes no use of the arm, and so predicts no effect for anyone."""
    assert fit.model is not None
    assert learners.effect is not None
    effects = (model.predict(learners.effect.rows.X) for model in fit.model.models)
    if learners.strategy != "s" or any(map(np.any, effects)):
        return []
    message = (
        'With strategy="s", the estimator predicts an effect of exactly 0 for everyone: it '
        'makes no use of the last column, "treatment". In a ColumnTransformer, set '
        'remainder="passthrough". If the learner just finds no use for it, use strategy="dr".'
    )
    return [Diagnostic("learner_input", message)]

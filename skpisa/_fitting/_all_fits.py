"""Run every fit that the inference needs, and keep what it needs of them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._evidence import CLIPPED_SHARE, Checks, Choice, Evidence
from .._inputs._settings import Settings
from .._inputs._study import Study
from .._types import warn
from ._checks._allocation import check_allocation
from ._checks._columns import Inspection
from ._checks._giveaways import doubts_about_columns, doubts_about_residuals
from ._effect_model import EffectModel
from ._folds import Dealer, cross_fitting_folds
from ._learning._roles import choose_learners
from ._parallel import Runner, run_tasks
from ._refit_plan import plan_refits
from ._refits import EffectFit, fit_effect
from ._scores import Nuisances, cross_fit


@dataclass(frozen=True)
class Fits:
    model: EffectModel | None
    nuisances: Nuisances
    evidence: Evidence


def fit_all(study: Study, effect_features: list[int], settings: Settings, seed: Any) -> Fits:
    """Check and plan everything first, so that no error or warning waits for a fit."""
    rng = np.random.default_rng(seed)
    learners = choose_learners(settings, study, effect_features, rng)
    dealer = Dealer(study, rng)
    rows_before, seed_of_draws = dealer.rows_before(), int(rng.integers(2**62))
    folds = cross_fitting_folds(settings.cv, dealer)
    plan = None if learners.why_no_refits else plan_refits(settings.refit_cv, dealer)
    inspection = Inspection(study)
    doubts = [*study.doubts, *learners.doubts, *doubts_about_columns(inspection)]
    warn([*doubts, *learners.notes])

    def runner(label: str) -> Runner:
        progress = label if settings.verbose else None
        return partial(run_tasks, n_jobs=settings.n_jobs, progress=progress)

    crossed = cross_fit(
        study, learners, folds, settings.min_propensity, runner("Cross-fitting")
    )
    sample = crossed.sample
    allocation = check_allocation(inspection, sample, crossed.clipped.mean() >= CLIPPED_SHARE)
    later = [
        *crossed.doubts,
        *allocation.doubts,
        *doubts_about_residuals(study, sample, doubts),
    ]
    warn(later)

    if learners.effect is None:
        assert study.given_effects is not None
        fit = EffectFit(None, Choice.of(study.given_effects))
    else:
        fit = fit_effect(learners, sample, plan, runner("Effect model"))
        warn(fit.doubts)
    evidence = Evidence(
        sample=replace(sample),  # without what it has cached
        fitted=fit.choice,
        refits=fit.chains,
        half_split=fit.half_split,
        why_no_refits=learners.why_no_refits,
        rows_before=rows_before,
        seed=seed_of_draws,
        clipped=crossed.clipped,
        knows_chances=study.known_chances is not None,
        outcome=study.outcome,
        direction=settings.direction,
        doubts=(*doubts, *later, *fit.doubts),
        checks=Checks(
            allocation.balance,
            inspection.converted,
            (*learners.notes, *allocation.notes, *fit.notes),
            allocation.lacks_an_arm,
            inspection.n_random * (inspection.n_random < study.counted.sum()),
        ),
    )
    return Fits(fit.model, crossed.nuisances, evidence)

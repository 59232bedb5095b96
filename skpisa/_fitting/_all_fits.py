"""Run every fit that the inference needs, and keep what it needs of them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._evidence import Evidence, Sample
from .._inputs._settings import Settings
from .._inputs._study import Study
from .._types import Learner
from ._checks._giveaways import Giveaways
from ._folds import Dealer, cross_fitting_folds
from ._learning._roles import choose_learners
from ._parallel import Runner, run_tasks
from ._refit_plan import plan_refits
from ._refits import EffectFit, fit_effect
from ._rows import RowSource
from ._scores import Nuisances, cross_fit

# Beyond it the propensities cannot balance the arms, and poor overlap is the message.
MAX_CLIPPED_SHARE = 0.05


@dataclass(frozen=True)
class Fits:
    model: Learner | None
    nuisances: Nuisances
    evidence: Evidence


def fit_all(
    study: Study,
    effect_features: list[int],
    settings: Settings,
    warn: Callable[[list[str]], None],
) -> Fits:
    """Check and plan everything first, so that no error or warning waits for a fit."""
    rng = settings.make_generator()
    learners = choose_learners(settings, study, rng)
    dealer = Dealer(study, rng)
    rows_before, seed = dealer.rows_before(), int(rng.integers(2**62))
    folds = cross_fitting_folds(settings.cv, dealer)
    plan = None if learners.why_no_refits else plan_refits(settings.refit_cv, dealer)
    source = RowSource(study)
    source.table(learners.effect, effect_features)
    for learner in learners.nuisances:
        source.table(learner)
    giveaways = Giveaways(study)
    doubts = [*study.doubts, *learners.doubts, *source.doubts, *giveaways.before_fitting()]
    warn([*doubts, *learners.notes])

    def runner(label: str) -> Runner:
        progress = label if settings.verbose else None
        return partial(run_tasks, n_jobs=settings.n_jobs, progress=progress)

    crossed = cross_fit(
        source, folds, learners, settings.min_propensity, runner("Cross-fitting")
    )
    scores, pseudo_outcomes = crossed.scores, crossed.scores.pseudo_outcomes
    later_doubts = list(crossed.doubts)
    if crossed.clipped.mean() < MAX_CLIPPED_SHARE:
        later_doubts += giveaways.of_propensities(scores.propensities)
    warn(later_doubts)

    if study.given_effects is None:
        target = pseudo_outcomes if learners.strategy == "dr" else scores.outcome
        rows = source.rows(learners.effect, target, effect_features)
        fit = fit_effect(learners.effect, learners.strategy, rows, plan, runner("Effect model"))
    else:
        fit = EffectFit(None, study.given_effects)
    sample = Sample(
        effects=fit.effects,
        pseudo_outcomes=pseudo_outcomes,
        centre=float(np.median(pseudo_outcomes[study.counted][:1000])),
        weights=np.ones(study.n_rows) if study.weights is None else study.weights,
        treated=study.treated,
        clusters=study.clusters,
        control_outcomes=scores.control_outcomes,
        residuals=scores.residuals,
        propensities=scores.propensities,
    )
    evidence = Evidence(
        sample=sample,
        refits=fit.chains,
        half_split=fit.half_split,
        why_no_refits=learners.why_no_refits,
        rows_before=rows_before,
        clipped=crossed.clipped,
        events=study.events,
        seed=seed,
        doubts=(*doubts, *later_doubts),
        survival_target=study.follow_up.target if study.follow_up else None,
        horizon=study.follow_up.horizon if study.follow_up else None,
    )
    return Fits(fit.model, crossed.nuisances, evidence)

"""Run every fit that the inference needs, and keep what it needs of them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._evidence import Evidence, HalfSplit, Sample
from .._inputs._giveaways import Giveaways
from .._inputs._settings import Settings
from .._inputs._study import Study
from .._types import Bools, Floats, Learner
from ._effect_model import fit_effect_model, hint_for
from ._folds import Dealer, Fold, cross_fitting_folds, refit_folds
from ._learner_choice import Learners
from ._learners import blame, predict_mean
from ._parallel import Task, run_tasks
from ._pseudo_outcomes import CrossFit, cross_fit
from ._refits import align_refits
from ._rows import Rows, RowSource


@dataclass(frozen=True)
class Plan:
    """All the splits, drawn and checked before any learner runs."""

    cross_fitting: list[Fold]
    refits: list[Fold]
    half: Fold | None


def make_plan(dealer: Dealer, cv: Any, refit_cv: Any) -> Plan:
    cross_fitting = cross_fitting_folds(cv, dealer)
    if refit_cv is None:
        return Plan(cross_fitting, [], None)
    half = dealer.deal(2)[0]
    return Plan(cross_fitting, refit_folds(refit_cv, dealer), half)


def fit_all(
    study: Study,
    learners: Learners,
    effect_features: list[int],
    settings: Settings,
    rng: np.random.Generator,
    warn: Callable[[list[str]], None],
) -> tuple[Learner | None, CrossFit, Evidence]:
    """Return the whole-data effect model, the cross-fit, and the evidence."""

    def runner(label: str) -> Callable[[list[Task]], Iterable[Any]]:
        progress = label if settings.verbose else None
        return lambda tasks: run_tasks(tasks, settings.n_jobs, progress=progress)

    dealer = Dealer(study, rng)
    rows_before, seed = dealer.rows_before(), int(rng.integers(2**62))
    refit_cv = None if learners.why_no_refits else settings.refit_cv
    plan = make_plan(dealer, settings.cv, refit_cv)
    source = RowSource(study)
    source.table(learners.effect, effect_features)
    source.table(learners.outcome)
    if study.known_propensities is None:
        source.table(learners.propensity)
    giveaways = Giveaways(study)
    doubts = [*learners.doubts, *source.doubts, *giveaways.before_fitting()]
    warn([*doubts, *learners.notes])
    fitted = cross_fit(
        source, plan.cross_fitting, learners, settings.min_propensity, runner("Cross-fitting")
    )
    # Clipped propensities cannot balance the arms, and have a warning of their own.
    has_overlap = fitted.clipped.mean() < 0.05
    warn(
        contradictions := giveaways.of_propensities(fitted.propensities) if has_overlap else []
    )

    model, effects = None, study.given_effects
    others = np.empty((len(plan.refits) + 1 if plan.half else 0, study.n_rows))
    if effects is None:
        tasks = _effect_tasks(source, learners, effect_features, fitted.pseudo_outcomes, plan)
        results = iter(runner("Effect model")(tasks))
        model, effects = next(results)
        for k, result in enumerate(results):
            others[k] = result[1]
    sample = Sample(
        effects=effects,
        pseudo_outcomes=fitted.pseudo_outcomes,
        centre=float(np.median(fitted.pseudo_outcomes[study.counted][:1000])),
        weights=np.ones(study.n_rows) if study.weights is None else study.weights,
        treated=study.treated,
        clusters=study.clusters,
    )
    refits = half_split = None
    if plan.half:
        held_out = np.array([~train for train, _ in plan.refits])
        shuffled = (
            rows_before if study.clusters is None else np.argsort(rows_before, kind="stable")
        )
        refits = align_refits(others[:-1], held_out, sample, tie_order=shuffled)
        half_split = HalfSplit(others[-1], plan.half.test)
    evidence = Evidence(
        sample=sample,
        refits=refits,
        half_split=half_split,
        why_no_refits=learners.why_no_refits,
        rows_before=rows_before,
        clipped=fitted.clipped,
        events=study.outcome == 1 if study.binary_outcome else None,
        seed=seed,
        doubts=(*doubts, *contradictions),
    )
    return model, fitted, evidence


def fit_and_predict(
    learner: Learner, strategy: str, rows: Rows, train: Bools | None, where: str
) -> tuple[Learner | None, Floats]:
    """Fit on the `train` rows and predict all; only the whole-data model is returned."""
    with blame("estimator", learner, where, hint_for(strategy)):
        model = fit_effect_model(learner, strategy, rows if train is None else rows.take(train))
        return model if train is None else None, predict_mean(model, rows.X)


def _effect_tasks(
    source: RowSource,
    learners: Learners,
    features: list[int],
    pseudo_outcomes: Floats,
    plan: Plan,
) -> list[Task]:
    """List the fits of the effect model: whole data, each refit, then the half."""
    target = pseudo_outcomes if learners.strategy == "dr" else source.study.outcome
    data = source.rows(learners.effect, target, features)
    rows: dict[str, Any] = {"the whole data": None}
    for k, (train, _) in enumerate(plan.refits, 1):
        rows[f"refit fold {k} of {len(plan.refits)}"] = train
    if plan.half:
        rows['the half sample for method="split"'] = plan.half.train
    return [
        (fit_and_predict, [learners.effect, learners.strategy, data, train, where])
        for where, train in rows.items()
    ]

"""Choose the learners that will be fitted, and check that they suit their roles.

The roles are the effect model and the nuisance models: of the outcome, the propensity, the dose
and the censoring. A study needs only some of them. Each gets the user's learner or the default
one, and a learner that cannot do its job is refused before anything is fitted.
"""

from __future__ import annotations

import inspect
from dataclasses import dataclass, replace

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from ..._inputs._settings import LEARNERS, Settings, may_offer
from ..._inputs._study import Study
from ..._types import Floats, Learner
from ..._warnings import Diagnostic
from ...results._provenance import Provenance
from .._defaults._averaged_effect import AveragedEffect
from .._defaults._encoding import takes_design
from .._defaults._models import LinearEffect, SplineOutcome
from .._defaults._propensity import LogisticPropensity
from .._outcomes._survival_models import DefaultHazard, is_survival_model
from .._parallel import threads_per_worker
from .._rows import CONTROLS, Role, RowSource
from ._calls import NO_PROBABILITIES, causal_arguments, classifies, is_causal
from ._copies import has_frozen_part, is_frozen, parts, private_copy
from ._metadata import fit_keyword

# What the third argument of an ordinary learner's fit may be called.
NOT_TREATMENTS = {"sample_weight", "groups", "cat_features", "coef_init", "check_input", "Xy"}
UNUSED_PROPENSITY_MODEL = Diagnostic(
    "unused_propensity_estimator",
    "propensity_estimator is not used, because beside strata each arm's share of its stratum "
    "is the propensity. If the arm depends on the covariates within a stratum, the effect "
    "may be biased: then leave strata out, and keep the stratum in X as a covariate. "
    "Otherwise leave propensity_estimator out.",
)
FROZEN_SLOPES = Diagnostic(
    "frozen_direction",
    "A frozen estimator's predictions are read as benefits for one more unit: higher is "
    "better, and neither greater_is_better nor a cost that is the same for all is applied to "
    "them. If it predicts the plain slope, wrap it in a regressor that applies both.",
)


@dataclass(frozen=True)
class Learners:
    """Seeded copies, ready to fit. A role is None where it has no work."""

    effect: Role | None
    outcome: Role | None
    propensity: Role | None
    censoring: Role | None  # of censoring, or of being seen
    events: Role | None  # the hazard of a time to an event
    dose: Role | None  # of the expected dose
    strategy: str
    provenance: Provenance
    adjusted_costs: list[str]  # the columns of costs that the nuisance models see
    diagnostics: list[Diagnostic]  # which touch every interval
    notes: list[Diagnostic]  # which need saying only once


def choose_learners(
    settings: Settings, study: Study, effect_features: list[int], rng: np.random.Generator
) -> Learners:
    """Return a seeded copy of each learner that has work, with the rows that it is to get."""
    source, is_timed = (
        RowSource(study, _costs_to_adjust_for(settings, study)),
        study.outcome.is_timed,
    )
    seeds = [int(rng.integers(2**30)) for _ in range(3 + is_timed)]

    def cast(
        argument: str, default: Learner, seed: int, features: list[int] | None = None
    ) -> Role:
        given = getattr(settings, argument)
        learner = default
        if given is not None and not isinstance(given, str):
            learner = private_copy(given, seed, threads_per_worker(settings.n_jobs))
        is_effect_model = argument == "estimator"
        if has_frozen_part(learner) and not (is_effect_model and is_frozen(learner)):
            source.diagnostics.append(_frozen(argument))
        if is_effect_model:
            _name_the_defaults(learner)
        is_weighted = is_effect_model and (study.population != "all" or strategy == "r")
        # The outcome model gets the strata's means afterwards, whatever its learner.
        sees_strata = argument == "censoring_estimator" or isinstance(learner, DefaultHazard)
        # The strata may change how a covariate bears on a dose.
        sees_strata |= study.dose is not None and not is_effect_model
        return source.cast(
            argument, learner, features, is_weighted and not is_frozen(learner), sees_strata
        )

    effect, propensity, censoring, events, dose = None, None, None, None, None
    default_effect = LinearEffect() if isinstance(settings.estimator, str) else AveragedEffect()
    is_built_in = settings.estimator is None or isinstance(settings.estimator, str)
    strategy = _strategy_for(
        default_effect if is_built_in else settings.estimator, settings.strategy
    )
    provenance = Provenance(
        "search", learner_name(settings.estimator), settings.refit_cv is not None
    )
    if study.given_effects is None:
        effect = cast("estimator", default_effect, seeds[0], effect_features)
        if study.dose is not None:
            _check_slope_learner(effect)
        _check_effect_learner(effect.learner, strategy, study)
        names = causal_arguments(effect.learner) if strategy == "direct" else None
        if names and CONTROLS in inspect.signature(effect.learner.fit).parameters:
            rows = replace(effect.rows, controls=source.controls(effect_features))
            effect = replace(effect, rows=rows)
        if strategy == "r" and "sample_weight" not in effect.rows.delivery.keywords:
            raise ValueError(
                'strategy="r" weights each row by how unexpected its arm was, but estimator '
                f"({type(effect.learner).__name__}) takes no sample_weight. Use a learner that "
                'does, or strategy="dr".'
            )
        if is_frozen(effect.learner):
            provenance = Provenance("frozen", has_refits=False)
            source.notes += _frozen_direction(study) if strategy == "dr" else []
    elif settings.estimator is None:
        provenance = Provenance("supplied", has_refits=False)
    else:
        raise ValueError(
            "Both estimator and predicted_effects were given, and only one can define "
            "the subgroup. Leave one out."
        )

    outcome: Role | None
    outcome = cast(
        "outcome_estimator", DefaultHazard() if is_timed else SplineOutcome(), seeds[1]
    )
    _check_outcome_learner(outcome.learner, study)
    if is_timed:
        censoring = cast("censoring_estimator", DefaultHazard(), seeds[3])
        _check_censoring_learner(censoring.learner)
        # A regressor can only predict the outcome's mean, so the default stays beside it.
        events = source.cast("outcome_estimator", DefaultHazard(), sees_strata=True)
        if _gives_hazards(outcome.learner):
            events, outcome = outcome, None
    elif settings.missing_outcomes == "at_random":
        censoring = cast("censoring_estimator", LogisticPropensity(), seeds[1] + 1000)
        _check_classifier("censoring_estimator", censoring.learner, True)
    if study.dose is not None:
        dose = cast("dose_estimator", SplineOutcome(has_splines=False), seeds[2])
        _check_dose_learner(dose.learner, study.dose)
    elif study.known_propensities is None:
        propensity = cast("propensity_estimator", LogisticPropensity(), seeds[2])
        _check_classifier("propensity_estimator", propensity.learner, True)
    elif study.design.has_stratum_propensities and settings.propensity_estimator is not None:
        source.diagnostics.append(UNUSED_PROPENSITY_MODEL)
    diagnostics = list(dict.fromkeys(source.diagnostics))
    return Learners(
        effect,
        outcome,
        propensity,
        censoring,
        events,
        dose,
        strategy,
        provenance,
        source.adjusted_costs,
        diagnostics,
        source.notes,
    )


def _strategy_for(learner: Learner, asked: str) -> str:
    """Settle "auto": a learner's class may name its strategy, which is otherwise "dr"."""
    if asked == "auto":
        return getattr(type(learner), "_strategy", "dr")
    if asked == "r" and is_frozen(learner):  # nothing is fitted, so there is nothing to weight
        return "dr"
    # A built-in model with every arm interaction is one model for each arm.
    return "t" if asked == "s" and takes_design(learner) else asked


def _name_the_defaults(learner: Learner) -> None:
    """Let None and "linear" name the default learners in a search over a last step."""
    for search in parts(learner):
        pipeline = getattr(search, "estimator", None)
        grids = getattr(search, "param_grid", None) or getattr(
            search, "param_distributions", []
        )
        if not isinstance(pipeline, Pipeline) or isinstance(search, FrozenEstimator):
            continue
        step = pipeline.steps[-1][0]
        for grid in [grids] if isinstance(grids, dict) else grids:
            if isinstance(grid.get(step), (list, tuple)):
                named = {None: AveragedEffect(), "linear": LinearEffect()}
                grid[step] = [
                    named.get(one, one) if isinstance(one, str | None) else one
                    for one in grid[step]
                ]


def _costs_to_adjust_for(settings: Settings, study: Study) -> list[str]:
    """Return the columns of costs that may confound, unless a frozen model cannot take them."""
    is_randomised = study.known_propensities is not None
    if is_randomised or any(has_frozen_part(getattr(settings, name)) for name in LEARNERS[1:]):
        return []
    return [name for name in study.cost_columns if name not in study.costs_by_arm]


def learner_name(learner: Learner | None) -> str:
    """Return what `Provenance` calls an effect model."""
    if learner is None or isinstance(learner, str):
        return learner or "default"
    return {"AveragedEffect": "default", "SubgroupRule": "rule"}.get(
        name := type(learner).__name__, name
    )


def _check_outcome_learner(learner: Learner, study: Study) -> None:
    if not is_survival_model(learner):
        _check_classifier("outcome_estimator", learner, study.outcome.kind != "numeric")
    elif study.dose is not None:
        raise ValueError(
            f"outcome_estimator ({type(learner).__name__}) is a survival model, and times to "
            "an event are not supported for a dose. Use a regressor."
        )
    elif not study.outcome.is_timed:
        raise ValueError(
            f"outcome_estimator ({type(learner).__name__}) is a survival model, but no event "
            "flag was given. Set horizon and pass event=..., or use a regressor."
        )


def _check_slope_learner(effect: Role) -> None:
    """Refuse an effect model that cannot learn slopes as an R-learner does."""
    learner = effect.learner
    is_regressor = not (
        classifies(learner) or is_survival_model(learner) or _needs_the_arm(learner)
    )
    takes_weights = is_frozen(learner) or "sample_weight" in effect.rows.delivery.keywords
    if not (is_regressor and takes_weights):
        raise ValueError(
            f"estimator ({type(learner).__name__}) must be a regressor whose fit takes X, y "
            "and sample_weight: it learns from noisy slopes, each weighted by how unexpected "
            "the row's dose was. Use such a regressor, or leave estimator out."
        )


def _check_dose_learner(learner: Learner, dose: Floats) -> None:
    if is_survival_model(learner) or (classifies(learner) and not np.isin(dose, (0, 1)).all()):
        raise ValueError(
            f"dose_estimator ({type(learner).__name__}) must be a regressor, or a classifier "
            "if every dose is 0 or 1. Use a regressor, or leave it out."
        )
    _check_classifier("dose_estimator", learner, True)


def _check_censoring_learner(learner: Learner) -> None:
    if not _gives_hazards(learner):
        raise ValueError(
            f"censoring_estimator ({type(learner).__name__}) must be a classifier with "
            "predict_proba, or a survival model with predict_survival_function. Leave it "
            "out for the default, a Cox model."
        )


def _gives_hazards(learner: Learner) -> bool:
    if isinstance(learner, DefaultHazard):
        return True
    has_chances = hasattr(learner, "predict_proba") or classifies(learner)
    return is_survival_model(learner) or (has_chances and may_offer(learner, "predict_proba"))


def _frozen(argument: str) -> Diagnostic:
    unseen = "The refits" if argument == "estimator" else "Cross-fitting"
    return Diagnostic(
        "frozen_learner",
        f"{argument} holds a FrozenEstimator. {unseen} cannot undo what it has learnt, so if "
        "it saw these rows' outcomes or what they got, the interval is too optimistic or too "
        "short. Pass it unfitted, unless it was fitted on other data or on X alone.",
    )


def _frozen_direction(study: Study) -> list[Diagnostic]:
    """Warn where a benefit and an effect differ: if lower is better, or under a common cost."""
    if study.sign > 0 and not (study.costs.shape[1] == 1 and study.costs.any()):
        return []
    if study.dose is not None:
        return [FROZEN_SLOPES]
    message = (
        'With strategy="dr", a frozen estimator\'s predictions are read as benefits: higher is '
        "better, and neither greater_is_better nor a cost that is the same for all is applied "
        "to them. If it predicts the treated outcome minus the control one, set "
        'strategy="direct", '
        "which applies both. If it predicts benefits, pass them to fit as predicted_effects, "
        "or ignore this."
    )
    return [Diagnostic("frozen_direction", message)]


def _check_effect_learner(learner: Learner, strategy: str, study: Study) -> None:
    """Refuse an effect model that does not suit the strategy or the outcome."""
    name = f"estimator ({type(learner).__name__})"
    if is_survival_model(learner):
        raise ValueError(
            f"{name} is a survival model, which predicts risks and not effects. Use a "
            "regressor here, and pass the survival model as outcome_estimator."
        )
    if study.outcome.is_timed and classifies(learner):
        raise ValueError(
            f"{name} is a classifier, but a censored outcome reaches it as real numbers. Use "
            "a regressor."
        )
    if strategy in ("t", "s"):
        _check_classifier("estimator", learner, study.outcome.kind == "binary")
    elif classifies(learner):
        raise ValueError(
            f"{name} is a classifier, but with strategy={strategy!r} it must predict an "
            'effect. Use a regressor, or strategy="t" or "s" for a binary outcome.'
        )
    if len(study.arms.treated) > 1 and is_frozen(learner):
        raise ValueError(
            f"{name} is frozen, so it would give all {len(study.costs)} treated arms one "
            "effect. Pass it unfitted, or pass predicted_effects with a column for each "
            "treated arm."
        )
    if strategy == "t" and is_frozen(learner):
        raise ValueError(
            f'{name} is frozen, so strategy="t" would subtract it from itself. Use '
            'strategy="dr" for a fitted model that predicts effects.'
        )
    if _needs_the_arm(learner) and strategy != "direct":
        raise ValueError(
            f'{name} is a causal learner, whose fit needs the arm. Set strategy="direct".'
        )
    if strategy == "direct" and not (
        is_frozen(learner) or is_causal(learner) or _takes_treatment(learner)
    ):
        raise ValueError(
            f'strategy="direct" calls fit(X, y, treatment), which {name} does not offer. '
            'Wrap a causal learner in a class with that method, or use strategy="dr".'
        )


def _needs_the_arm(learner: Learner) -> bool:
    if not (names := causal_arguments(learner)):
        return is_causal(learner)
    return (
        inspect.signature(learner.fit).parameters[names[2]].default is inspect.Parameter.empty
    )


def _takes_treatment(learner: Learner) -> bool:
    if causal_arguments(learner):
        return True
    third = list(inspect.signature(learner.fit).parameters.values())[2:3]
    by_position = any(
        p.kind is p.POSITIONAL_OR_KEYWORD and p.name not in NOT_TREATMENTS for p in third
    )
    return by_position or fit_keyword(learner, "treatment") is not None


def _check_classifier(argument: str, learner: Learner, binary_target: bool) -> None:
    if not classifies(learner):
        return
    name = f"{argument} ({type(learner).__name__})"
    if not binary_target:
        raise ValueError(
            f"{name} is a classifier, but the outcome has values other than 0 and 1. Use a "
            "regressor, or code a binary outcome as 0/1."
        )
    if not may_offer(learner, "predict_proba"):
        raise ValueError(f"{name} {NO_PROBABILITIES}")

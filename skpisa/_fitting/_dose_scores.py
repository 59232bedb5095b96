"""Cross-fit the expected dose w = E[W | X] and the expected outcome m = E[Y | X].

The slope is biased only by the product of these two models' errors. Three steps keep that
product small, and each needs a first, rough slope:

- The default outcome model learns Y - slope W, and slope w is added back. The dose's own effect
  is then no noise to it, and the estimate stays near the truth if either model is right.
- With strata, the dose is compared only within each stratum, whatever the dose model.
- With strata, the outcome model is given the effect of each stratum's mean dose.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._evidence._dose_sample import DoseSample
from .._inputs._outcomes import Outcome
from .._inputs._study import Study
from .._inputs._tables import take_rows
from .._types import Floats, Ints
from ._cross_fitting import FoldModels, cross_predict, predict_new
from ._defaults._encoding import takes_design
from ._defaults._models import SplineOutcome
from ._folds import Fold
from ._learning._roles import Learners
from ._outcomes._stratum_means import with_stratum_means, without_stratum_means
from ._parallel import Runner
from ._rows import Role

NO_VARIANCE = 1e-12  # as a share of the dose's own; what is left is then only rounding


@dataclass(frozen=True)
class DoseNuisances:
    """Every fold's models, kept so that new rows can be scored."""

    doses: FoldModels
    outcomes: FoldModels
    rough_slope: float
    # If the outcome models learnt Y - rough_slope (W - origin), that origin; otherwise None.
    origin: float | None
    adjusted_costs: Sequence[str]  # the columns of costs that the models see


def cross_fit_doses(
    study: Study, learners: Learners, repeats: list[list[Fold]], run: Runner
) -> tuple[DoseSample, DoseNuisances]:
    """Score each row with models of the other folds, averaged over the fold assignments."""
    dose, outcome, weights = study.dose, study.outcome.values, _weights(study)
    assert dose is not None
    assert learners.dose is not None
    assert learners.outcome is not None

    def cross_fit(role: Role, target: Floats) -> tuple[FoldModels, Floats]:
        rows = replace(role.rows, target=target, arm=np.zeros_like(study.arm))
        every_row = {"every dose": study.counted}
        fits = [cross_predict(replace(role, rows=rows), every_row, f, run) for f in repeats]
        return fits[0][0], np.mean([predictions[0] for _, predictions in fits], axis=0)

    # A user's learner may take only the dose's, or the outcome's, own values.
    target = dose - _stratum_levels(study) if takes_design(learners.dose.learner) else dose
    dose_models, predicted = cross_fit(learners.dose, target)
    dose_residuals = _dose_residuals(study, predicted)
    centre = float(np.average(dose, weights=weights))
    if weights @ dose_residuals**2 <= NO_VARIANCE * (weights @ (dose - centre) ** 2):
        raise ValueError(
            "The covariates predict the dose exactly, so no two comparable people got "
            "different doses. Drop any column of X that is the dose or follows from it. If a "
            "rule set the dose, these data cannot show its effect."
        )

    slope = _rough_slope(dose - centre, outcome, dose_residuals, weights)
    origin, target = None, outcome
    ungrouped = replace(
        study, arm=np.zeros_like(study.arm), outcome=Outcome("numeric", outcome)
    )
    if takes_design(learners.outcome.learner):
        origin, target = (
            centre,
            without_stratum_means(ungrouped, outcome - slope * (dose - centre)),
        )
    outcome_models, predicted = cross_fit(learners.outcome, target)
    nuisances = DoseNuisances(
        dose_models, outcome_models, slope, origin, learners.adjusted_costs
    )
    expected = _expected_outcomes(study, predicted, dose_residuals, nuisances)
    at_expected_dose = outcome - slope * dose_residuals
    (expected,) = with_stratum_means(ungrouped, at_expected_dose, expected[None], repeats[0])
    return _scored(study, dose_residuals, expected), nuisances


def score_new_doses(study: Study, nuisances: DoseNuisances) -> DoseSample:
    """Score rows outside the fit with the fold models' mean."""
    X = study.adjusted_for(nuisances.adjusted_costs)
    dose_residuals = _dose_residuals(
        study, predict_new("dose_estimator", nuisances.doses, X)[0]
    )
    predicted = predict_new("outcome_estimator", nuisances.outcomes, X)[0]
    expected = _expected_outcomes(study, predicted, dose_residuals, nuisances)
    return _scored(study, dose_residuals, expected)


def predict_spreads(study: Study, learners: Learners, sample: DoseSample, rows: Ints) -> Floats:
    """Predict every row's |W - w| from its covariates, by a model of some `rows`."""
    roles = (role for role in (learners.dose, learners.outcome) if role)
    X = next((role.rows.X for role in roles if takes_design(role.learner)), study.X)
    model = SplineOutcome().fit(take_rows(X, rows), abs(sample.dose_residuals[rows]))
    return model.predict(X)


def _weights(study: Study) -> Floats:
    return np.ones(study.n_rows) if study.weights is None else study.weights


def _stratum_means(study: Study, values: Floats) -> Floats:
    """Return the mean of some values in each row's stratum."""
    strata, draws = study.design.strata, study.draws
    assert strata is not None
    assert draws is not None
    sizes = np.bincount(strata, draws).clip(min=1e-300)
    return (np.bincount(strata, draws * values) / sizes)[strata]


def _stratum_levels(study: Study) -> Floats | float:
    """Return how far each row's stratum's mean dose lies over everyone's; 0 without strata."""
    assert study.dose is not None
    if study.design.strata is None:
        return 0.0
    return _stratum_means(study, study.dose - np.average(study.dose, weights=study.weights))


def _dose_residuals(study: Study, predicted: Floats) -> Floats:
    """Return W - w. With strata, that is the dose's residual within its stratum.

    The dose model knows no strata, so its predictions may be too weak within them, or may only
    echo their differences. They are therefore taken as one covariate of a regression with an
    intercept for each stratum.
    """
    assert study.dose is not None
    if study.design.strata is None:
        return study.dose - predicted
    dose, predicted = (v - _stratum_means(study, v) for v in (study.dose, predicted))
    weights = _weights(study)
    if (variance := weights @ predicted**2) <= NO_VARIANCE * (weights @ dose**2):
        return dose
    return dose - max(float(weights @ (dose * predicted)), 0) / variance * predicted


def _rough_slope(
    centred_dose: Floats, outcome: Floats, dose_residuals: Floats, weights: Floats
) -> float:
    """Return everyone's slope with no outcome model, by W - w as the dose's instrument."""
    instrument = weights * dose_residuals
    strength = max(instrument @ centred_dose, instrument @ dose_residuals / 2)
    return float(instrument @ (outcome - np.average(outcome, weights=weights)) / strength)


def _expected_outcomes(
    study: Study, predicted: Floats, dose_residuals: Floats, nuisances: DoseNuisances
) -> Floats:
    """Return m: the outcome model's prediction, plus the dose's effect that it left out."""
    assert study.dose is not None
    if nuisances.origin is None:
        return predicted + nuisances.rough_slope * _stratum_levels(study)
    return predicted + nuisances.rough_slope * (study.dose - nuisances.origin - dose_residuals)


def _scored(study: Study, dose_residuals: Floats, expected_outcomes: Floats) -> DoseSample:
    assert study.dose is not None
    weights, outcome_residuals = _weights(study), study.outcome.values - expected_outcomes
    slope = float(
        weights @ (dose_residuals * outcome_residuals) / (weights @ dose_residuals**2)
    )
    return DoseSample(
        doses=study.dose,
        dose_residuals=dose_residuals,
        expected_outcomes=expected_outcomes,
        slope=slope,
        residuals=outcome_residuals - slope * dose_residuals,
        weights=weights,
        clusters=study.clusters,
        sign=study.sign,
        costs=study.costs,
        population=study.population,
    )

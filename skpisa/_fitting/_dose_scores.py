"""Cross-fit the expected dose w = E[W | X] and the expected outcome m = E[Y | X].

Write a for the dose model's error and b for the outcome model's. The slope's bias is then
E[a (b - slope a)] / E[(W - w)²]. That is of second order, but it needs a good dose model: a
right outcome model does not make up for a wrong one. Three devices keep it small.

- The default outcome model learns Y - s W for a first, rough slope s, and s w is added back.
  The dose's own effect is then no noise to it, and most of the term in a² cancels.
- Both default models start with flexible terms in the columns that predict the dose.
- With strata, the dose is compared only within each stratum, whatever the dose model.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._evidence._dose_sample import DoseSample
from .._inputs._outcomes import Outcome
from .._inputs._study import Study
from .._inputs._tables import take_rows
from .._types import Floats, Ints, Table
from ._cross_fitting import FoldModels, cross_predict, predict_new
from ._defaults._confounder_search import choose_terms
from ._defaults._confounder_terms import Centring, ConfounderTerms, TermRidge
from ._defaults._encoding import takes_design
from ._defaults._models import SplineOutcome
from ._folds import Fold
from ._learning._roles import Learners
from ._outcomes._stratum_means import with_stratum_means, without_stratum_means
from ._parallel import Runner
from ._rows import Role

NO_VARIANCE = 1e-12  # as a share of the dose's own; what is left is then only rounding


@dataclass(frozen=True)
class Regression:
    """The models of the dose, or of the outcome, in the first assignment's folds."""

    argument: str
    models: FoldModels
    terms: ConfounderTerms | None = None  # which a default model's target was rid of
    coefficients: Floats | None = None  # of the terms

    def predict(self, X: Table) -> Floats:
        """Predict rows outside the fit by the mean of the folds' models."""
        (predictions,) = predict_new(self.argument, self.models, X)
        if self.terms is None or self.coefficients is None:
            return predictions
        return predictions + self.terms.predict(X, self.coefficients)


@dataclass(frozen=True)
class DoseNuisances:
    """The two regressions, kept so that new rows can be scored."""

    dose_model: Regression
    outcome_model: Regression
    rough_slope: float
    # If the outcome models learnt Y - rough_slope (W - origin), that origin; otherwise None.
    origin: float | None
    adjusted_costs: Sequence[str]  # the columns of costs that the models see


def cross_fit_doses(
    study: Study, learners: Learners, repeats: list[list[Fold]], run: Runner
) -> tuple[DoseSample, DoseNuisances]:
    """Score each row with models of the other folds, averaged over the fold assignments."""
    dose, outcome, weights = study.dose, study.outcome.values, study.weights_or_ones
    assert dose is not None
    assert learners.dose is not None
    assert learners.outcome is not None
    terms, ridge = None, None
    if default := _default_role(learners):
        rows, centred = default.aimed_at(dose).rows, _centring(study)
        terms = choose_terms(rows, centred)
        ridge = terms and TermRidge(terms, rows, centred, repeats)

    def cross_fit(
        role: Role, target: Floats, without_strata: Callable[[Floats], Floats]
    ) -> tuple[Regression, Floats]:
        """Return one regression, and its predictions for the rows.

        A default learner gets what the terms and the strata leave of the target. A user's gets
        the target itself, since it may take only those values.
        """
        rows = replace(role.rows, target=target, arm=np.zeros_like(study.arm))
        coefficients = None
        by_terms: Floats = np.zeros(study.n_rows)
        if takes_design(role.learner):
            if ridge:
                coefficients, by_terms = ridge.cross_fit(target)
            rows = replace(rows, target=without_strata(target - by_terms))
        every_row = {"every dose": study.counted}
        fits = [cross_predict(replace(role, rows=rows), every_row, f, run) for f in repeats]
        predictions = np.mean([predictions[0] for _, predictions in fits], axis=0)
        regression = Regression(role.argument, fits[0][0], terms, coefficients)
        return regression, by_terms + predictions

    dose_model, predicted = cross_fit(
        learners.dose, dose, lambda v: v - _stratum_levels(study, v)
    )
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
    as_one_arm = replace(
        study, arm=np.zeros_like(study.arm), outcome=Outcome("numeric", outcome)
    )
    if takes_design(learners.outcome.learner):
        origin, target = centre, outcome - slope * (dose - centre)
    outcome_model, predicted = cross_fit(
        learners.outcome, target, partial(without_stratum_means, as_one_arm)
    )
    nuisances = DoseNuisances(dose_model, outcome_model, slope, origin, learners.adjusted_costs)
    expected = _expected_outcomes(study, predicted, dose_residuals, nuisances)
    at_expected_dose = outcome - slope * dose_residuals
    (expected,) = with_stratum_means(as_one_arm, at_expected_dose, expected[None], repeats[0])
    return _scored(study, dose_residuals, expected), nuisances


def score_new_doses(study: Study, nuisances: DoseNuisances) -> DoseSample:
    """Score rows outside the fit with the fold models' mean."""
    X = study.adjusted_for(nuisances.adjusted_costs)
    dose_residuals = _dose_residuals(study, nuisances.dose_model.predict(X))
    predicted = nuisances.outcome_model.predict(X)
    expected = _expected_outcomes(study, predicted, dose_residuals, nuisances)
    return _scored(study, dose_residuals, expected)


def predict_spreads(study: Study, learners: Learners, sample: DoseSample, rows: Ints) -> Floats:
    """Predict every row's |W - w| from its covariates, by a model of some `rows`."""
    X = default.rows.X if (default := _default_role(learners)) else study.X
    model = SplineOutcome().fit(take_rows(X, rows), abs(sample.dose_residuals[rows]))
    return model.predict(X)


def _default_role(learners: Learners) -> Role | None:
    """Return a nuisance learner that is a default one, and so has the encoded table."""
    roles = learners.dose, learners.outcome
    return next((role for role in roles if role and takes_design(role.learner)), None)


def _centring(study: Study) -> Centring:
    return Centring(
        study.design.strata, study.weights_or_ones if study.draws is None else study.draws
    )


def _stratum_levels(study: Study, values: Floats) -> Floats:
    """Return how far the mean of each row's stratum lies over everyone's; 0 without strata."""
    return values - np.average(values, weights=study.weights) - _centring(study)(values)


def _dose_residuals(study: Study, predicted: Floats) -> Floats:
    """Return W - w. With strata, that is the dose's residual within its stratum.

    The dose model knows no strata, so its predictions may be too weak within them, or may only
    echo their differences. They are therefore taken as one covariate of a regression with an
    intercept for each stratum.
    """
    assert study.dose is not None
    if study.design.strata is None:
        return study.dose - predicted
    dose, predicted = map(_centring(study), (study.dose, predicted))
    weights = study.weights_or_ones
    if (variance := weights @ predicted**2) <= NO_VARIANCE * (weights @ dose**2):
        return dose
    return dose - max(float(weights @ (dose * predicted)), 0) / variance * predicted


def _rough_slope(
    centred_dose: Floats, outcome: Floats, dose_residuals: Floats, weights: Floats
) -> float:
    """Return everyone's slope with no outcome model, by W - w as the dose's instrument.

    That is Cov(W - w, Y) / Cov(W - w, W). The denominator should be Var(W - w), and is kept
    over half of that, since noise could bring it near 0 where X nearly fixes the dose.
    """
    instrument = weights * dose_residuals
    strength = max(instrument @ centred_dose, instrument @ dose_residuals / 2)
    return float(instrument @ (outcome - np.average(outcome, weights=weights)) / strength)


def _expected_outcomes(
    study: Study, predicted: Floats, dose_residuals: Floats, nuisances: DoseNuisances
) -> Floats:
    """Return m: the outcome model's prediction, plus the dose's effect that it left out.

    With the rough slope s, a default model left out s (w - origin), where w is the dose less
    its residual. A user's model saw no strata, so it left out s times the stratum's mean dose.
    """
    assert study.dose is not None
    if nuisances.origin is None:
        return predicted + nuisances.rough_slope * _stratum_levels(study, study.dose)
    return predicted + nuisances.rough_slope * (study.dose - nuisances.origin - dose_residuals)


def _scored(study: Study, dose_residuals: Floats, expected_outcomes: Floats) -> DoseSample:
    """Return the sample of these residuals, with everyone's slope sum(W' Y') / sum(W'²).

    W' is the dose's residual, and Y' the outcome's.
    """
    assert study.dose is not None
    weights, outcome_residuals = study.weights_or_ones, study.outcome.values - expected_outcomes
    slope = float(
        weights @ (dose_residuals * outcome_residuals) / (weights @ dose_residuals**2)
    )
    return DoseSample(
        doses=study.dose,
        dose_residuals=dose_residuals,
        expected_outcomes=expected_outcomes,
        slope=slope,
        variance_in_strata=float(weights @ _centring(study)(study.dose) ** 2 / weights.sum()),
        residuals=outcome_residuals - slope * dose_residuals,
        weights=weights,
        clusters=study.clusters,
        sign=study.sign,
        costs=study.costs,
        population=study.population,
    )

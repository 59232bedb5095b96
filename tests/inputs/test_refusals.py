"""Bad input is refused before any learner runs, and a failed fit leaves nothing behind."""

from json import JSONDecodeError

import numpy as np
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, Ridge, RidgeClassifier
from sklearn.model_selection import KFold, ShuffleSplit
from sklearn.pipeline import make_pipeline

from ..helpers import FirstColumn, MustNotRun, model, simulate

X, Y, ARM = simulate(n=100)
ROWS = np.arange(100)


def spoil(values, bad, count=3):
    return np.where(count > ROWS, bad, values)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": spoil(Y, np.nan)}, "y .* 3 missing"),
        ({"y": spoil(Y, None)}, "y .* 3 missing"),
        ({"y": np.ma.masked_array(Y, ROWS < 3)}, "y .* 3 missing"),
        ({"y": spoil(Y, -np.inf)}, "y .* 3 infinite"),
        ({"y": ["yes", "no"] * 50}, "y .* real numbers"),
        ({"y": Y[:-1]}, "99 rows but X has 100"),
        ({"y": X[:, :3]}, r"one value a row; got shape \(100, 3\)"),
        ({"X": Y}, "Reshape"),
        ({"treatment": spoil(ARM, np.nan)}, "treatment has 3 missing"),
        ({"treatment": [None] + ["a", "b", "a"] * 33}, "treatment has 1 blank or missing"),
        ({"treatment": spoil(ARM, np.inf)}, "treatment has 3 infinite"),
        ({"treatment": 0 * ARM}, "only one arm: all 100"),
        ({"treatment": spoil(ARM, 2)}, "3 arms.*2: 3"),
        ({"treatment": ARM + 1}, "control="),
        ({"treatment": np.where(ARM, "active", "placebo")}, "flip the effect's sign"),
        ({"treatment": ROWS < 4}, "cv=5 needs at least 5 rows.* has 4"),
        ({"treatment": ROWS < 40, "groups": ROWS // 10}, "5 clusters.* has 4"),
        ({"treatment": None}, "keyword.*two-column y.*treatment_column.*none of them"),
        ({"y": np.c_[Y, ARM]}, "Got the keyword and a two-column y"),
        ({"propensity": spoil(0.5, 1)}, "3 of 100 values"),
        ({"sample_weight": spoil(1, -1)}, "3 negative"),
        ({"sample_weight": 0 * ARM}, "zero for every row"),
        ({"sample_weight": ARM}, "smaller arm has 0"),
        ({"groups": spoil(ROWS, np.nan)}, "groups has 3 missing"),
        ({"predicted_effects": spoil(Y, np.nan)}, "predicted_effects has 3 missing"),
    ],
)
def test_bad_data(arguments, message):
    with pytest.raises(ValueError, match=message):
        model(outcome_estimator=MustNotRun()).fit(
            **{"X": X, "y": Y, "treatment": ARM} | arguments
        )


@pytest.mark.parametrize(
    ("parameters", "arguments", "message"),
    [
        ({"strategy": "x"}, {}, "strategy must be one of"),
        ({"strategy": "direct", "estimator": Ridge()}, {}, r"fit\(X, y, treatment\)"),
        ({"strategy": "t", "estimator": FrozenEstimator(Ridge().fit(X, Y))}, {}, "frozen"),
        ({"estimator": Ridge}, {}, "estimator must be None or an instance"),
        ({"estimator": LogisticRegression()}, {}, "must predict an effect"),
        ({"estimator": Ridge()}, {"predicted_effects": Y}, "Both estimator and"),
        ({"outcome_estimator": LogisticRegression()}, {}, "other than 0 and 1"),
        ({"propensity_estimator": RidgeClassifier()}, {}, "no predict_proba"),
        ({"threshold": np.nan}, {}, "threshold must be one number"),
        ({"control": "placebo"}, {}, "is no arm"),
        ({"propensity": 1}, {}, "strictly between 0 and 1"),
        ({"propensity": 0.5}, {"propensity": spoil(0.5, 0.4)}, "Keep one"),
        ({"propensity": "chance"}, {}, "no column 'chance'"),
        ({"min_propensity": 0.5}, {}, "min_propensity"),
        ({"effect_features": [10]}, {}, "no column 10"),
        ({"effect_features": []}, {}, "one or more"),
        ({"effect_features": [0], "treatment_column": 0}, {}, "not the treatment"),
        ({"cv": 1}, {}, "cv must be"),
        ({"cv": ShuffleSplit(3)}, {}, "exactly once"),
        ({"cv": [(ROWS, ROWS)]}, {}, "also trains on"),
        ({"cv": KFold(2)}, {"treatment": ROWS < 50}, "needs both sides"),
        ({"refit_cv": list(KFold().split(X))}, {"groups": ROWS % 50}, "cuts through 20"),
        ({"refit_cv": "many"}, {}, "refit_cv must be"),
        ({"refit_cv": []}, {}, "no folds"),
        ({"n_perturbations": 10**10}, {}, "limit of 1,000,000"),
        ({"n_jobs": 0}, {}, "n_jobs"),
        ({"random_state": "seed"}, {}, "random_state"),
    ],
)
def test_bad_parameters(parameters, arguments, message):
    estimator = model(**{"outcome_estimator": MustNotRun()} | parameters)
    with pytest.raises(ValueError, match=message):
        estimator.fit(**{"X": X, "y": Y, "treatment": ARM} | arguments)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"confidence_level": 95}, "such as 0.95"),
        (
            {"confidence_level": 0.9999, "method": "perturbation"},
            "cannot resolve.*at least 40000",
        ),
        ({"threshold": 0, "quantile": 0.5}, "only one"),
        ({"threshold": np.nan}, "NaN"),
        ({"threshold": []}, "flat list"),
        ({"threshold": "0"}, "a number"),
        ({"quantile": 80}, "top fifth"),
        ({"threshold": np.broadcast_to(0.0, 10**7), "simultaneous": True}, "limit of 10,000 "),
        ({"scale": "log"}, "scale must be"),
        ({"scale": "odds_ratio"}, "needs a 0/1 outcome.*is numeric"),
        ({"scale": "hazard_ratio"}, "needs a time to an event"),
        ({"method": "bootstrap"}, "method must be"),
        ({"side": "both"}, "side must be"),
        ({"alternative": "larger"}, "alternative must be"),
        ({"simultaneous": "no"}, "True or False"),
        ({"perturbation_size": 101}, "from 1 to 100"),
        ({"perturbation_size": 1.5}, "fraction"),
        ({"perturbation_size": 50, "method": "debiased"}, "no meaning"),
    ],
)
def test_bad_options(options, message):
    fitted = model(refit_cv=2).fit(X, Y, ARM)
    with pytest.raises(ValueError, match=message):
        fitted.confidence_interval(**options)


def test_infinite_covariates_are_named():
    with pytest.raises(ValueError, match="infinite values, the first in column 1"):
        model().fit(np.c_[Y, spoil(Y, np.inf)], Y, ARM)


def test_a_wrapped_classifier_without_probabilities():
    with pytest.raises(ValueError, match=r"propensity_estimator .* no predict_proba"):
        model(propensity_estimator=make_pipeline(RidgeClassifier())).fit(X, Y, ARM)


class PredictsNaN(FirstColumn):
    def predict(self, X):
        return np.full(len(X), np.nan)


@pytest.mark.parametrize("argument", ["estimator", "outcome_estimator", "propensity_estimator"])
def test_a_learner_that_predicts_nan(argument):
    with pytest.raises(ValueError, match=rf"^{argument} \(PredictsNaN\).*NaN.* of \d+ rows"):
        model(**{argument: PredictsNaN()}).fit(X, Y, ARM)


class FailsOnPartOfTheRows(FirstColumn):
    def __init__(self, error=None):
        self.error = error

    def fit(self, X, y):
        if len(X) < 100:
            raise self.error
        return self


@pytest.mark.parametrize(
    ("error", "raised"),
    [
        (ZeroDivisionError("boom"), ZeroDivisionError),
        (JSONDecodeError("boom", "", 0), RuntimeError),
    ],
)
def test_an_error_names_the_learner_and_the_fold(error, raised):
    with pytest.raises(raised, match=r"(?s)^estimator \(Fails.*fold 1 of 12: .*boom"):
        model(FailsOnPartOfTheRows(error)).fit(X, Y, ARM)
    with pytest.raises(raised, match=r"^outcome_estimator .*fold 1 of 5, control arm: .*boom"):
        model(outcome_estimator=FailsOnPartOfTheRows(error)).fit(X, Y, ARM)


@pytest.mark.parametrize("error", [KeyboardInterrupt, ValueError])
def test_a_failed_fit_leaves_the_estimator_unfitted(error):
    estimator = model().fit(X, Y, ARM).set_params(estimator=FailsOnPartOfTheRows(error()))
    with pytest.raises(error):
        estimator.fit(X, Y, ARM)
    assert vars(estimator).keys() == estimator.get_params(deep=False).keys()
    with pytest.raises(NotFittedError):
        estimator.confidence_interval()

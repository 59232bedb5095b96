"""Small things that many tests need."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import Ridge

from skpisa import PostHocSubgroupInference, SubgroupWarning
from skpisa.datasets import make_trial

ROOT = Path(__file__).parents[1]
METHODS = ["naive", "split", "perturbation", "debiased"]
SIDES = ["above", "below", "difference"]
FAST = {"outcome_estimator": Ridge(), "propensity": 0.5, "cv": 2, "refit_cv": 2}

no_warnings = pytest.mark.filterwarnings("error::skpisa.SubgroupWarning")
ignore_warnings = pytest.mark.filterwarnings("ignore::skpisa.SubgroupWarning")


def expecting(codes):
    """Mark a test whose data rightly draw the warnings with these codes, joined by |."""
    return pytest.mark.filterwarnings(rf"ignore:.*\[({codes})\]")


def shared_file(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"{name} is outside data, expected in ../shared/data")
    return path


def simulate(setting="weak", n=600, seed=0):
    trial = make_trial(setting, n, random_state=seed)
    return trial.data, trial.target, trial.treatment


def model(estimator=None, **options):
    return PostHocSubgroupInference(estimator, **{"random_state": 0, **options})


def people(n, seed=0):
    """Return a generator, a table of the columns a, b and c, and a randomised arm."""
    pd, rng = pytest.importorskip("pandas"), np.random.default_rng(seed)
    return rng, pd.DataFrame(rng.normal(size=(n, 3)), columns=[*"abc"]), rng.integers(2, size=n)


def codes(call):
    """Return the codes of the warnings that a call raises."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return {w.message.code for w in caught if w.category is SubgroupWarning}


def overall(fitted, **options):
    return fitted.confidence_interval(threshold=-np.inf, **options)


def assert_same_interval(first, second, rtol=1e-6):
    for name in ["estimate", "low", "high", "standard_error", "n_subgroup", "optimism"]:
        np.testing.assert_allclose(
            getattr(first, name), getattr(second, name), rtol=rtol, atol=1e-9, err_msg=name
        )


class FirstColumn(RegressorMixin, BaseEstimator):
    """A rule fixed in advance: fitting teaches it nothing."""

    def fit(self, X, y, sample_weight=None):
        self.fitted_ = True
        return self

    def predict(self, X):
        return np.asarray(X)[:, 0]


class MustNotRun(RegressorMixin, BaseEstimator):
    def fit(self, X, y, sample_weight=None):
        pytest.fail("a learner ran")

    def predict(self, X):
        pytest.fail("a learner ran")


def spy(calls):
    """Return a learner that predicts the mean, and appends its arguments to `calls`."""

    class Spy(RegressorMixin, BaseEstimator):
        def fit(self, X, y, sample_weight=None):
            calls.append((X, y, sample_weight))
            self.mean_ = np.mean(y)
            return self

        def predict(self, X):
            return np.full(X.shape[0], self.mean_)

    return Spy()

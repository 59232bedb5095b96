"""Ratios of the arms' means."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logit
from sklearn.dummy import DummyRegressor
from sklearn.tree import DecisionTreeRegressor

from skpisa import SubgroupWarning
from skpisa.datasets import make_trial

from ..helpers import METHODS, FirstColumn, ignore_warnings, model, simulate

LINKS = {"ratio": np.log, "odds_ratio": logit, "hazard_ratio": lambda s: np.log(-np.log(s))}


@pytest.fixture(scope="module")
def fitted():
    trial = make_trial("survival", 1500, random_state=0)
    estimator = model(horizon=4, survival_target="probability")
    return estimator.fit(trial.data, trial.target, trial.treatment, event=trial.event)


@ignore_warnings
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", LINKS)
def test_a_ratio_compares_the_same_corrected_means(fitted, method, scale):
    options = {"method": method, "quantile": [0.3, 0.6], "simultaneous": True}
    plain, found = (
        fitted.confidence_interval(scale=s, **options) for s in ("difference", scale)
    )
    assert_allclose(plain.estimate, plain.mean_treated - plain.mean_control)
    link = LINKS[scale]
    assert_allclose(np.log(found.estimate), link(plain.mean_treated) - link(plain.mean_control))
    assert np.all(
        (found.low > 0) & (found.low <= found.estimate) & (found.estimate <= found.high)
    )
    assert np.all((found.pvalue < 0.05) == ((found.low > 1) | (found.high < 1)))


def test_the_hazard_ratio_is_optimistic_when_low(fitted):
    found = fitted.confidence_interval(scale="hazard_ratio")
    assert found.naive_estimate < found.estimate < 1
    bound = fitted.confidence_interval(0.975, scale="hazard_ratio", alternative="less")
    assert_allclose(tuple(bound), (0, found.high))
    assert "Hazard ratio up to time 4, arm 1 against arm 0" in repr(found)


def test_a_difference_is_a_ratio_of_ratios(fitted):
    above, below, both = (
        fitted.confidence_interval(scale="ratio", side=side).estimate
        for side in ("above", "below", "difference")
    )
    assert both == pytest.approx(above / below)


@pytest.mark.parametrize("scale", ["ratio", "odds_ratio"])
def test_the_variance_is_the_delta_methods(scale):
    X, y, _ = simulate("binary", 900)
    arm, members = np.arange(900) % 2, X[:, 0] >= 0
    zero = DummyRegressor(strategy="constant", constant=0)
    fitted = model(FirstColumn(), outcome_estimator=zero, propensity=0.5).fit(X, y, arm)
    terms = 0
    for a in (0, 1):
        psi = (2 * y * (arm == a))[members]
        slope = 1 / psi.mean() / (1 if scale == "ratio" else 1 - psi.mean())
        terms += (2 * a - 1) * slope * psi
    found = fitted.confidence_interval(scale=scale)
    assert found.standard_error == pytest.approx(terms.std() / np.sqrt(members.sum()))


def test_a_mean_near_zero_gives_no_ratio():
    X, y, arm = simulate()
    fitted = model().fit(X, y - y[arm == 0].mean() - 0.2 + 3 * arm, arm)
    with pytest.warns(SubgroupWarning, match="control arm's mean.*near zero"):
        assert np.isnan(fitted.confidence_interval(threshold=-np.inf, scale="ratio").low)


def test_the_means_are_the_subgroups_own_when_refits_select_other_people():
    errors = []
    for seed in range(8):
        X, y, arm = simulate("null", 1000, seed)
        baseline = make_trial("null", 1000, random_state=seed).control_mean + 3 * X.sum(axis=1)
        stump = DecisionTreeRegressor(max_depth=1, min_samples_leaf=200)
        fitted = model(stump, threshold="mean").fit(X, y + 3 * X.sum(axis=1), arm)
        truth = baseline[fitted.predict_subgroup(X)].mean()
        errors.append(fitted.confidence_interval().mean_control - truth)
    assert np.abs(errors).max() < 0.25

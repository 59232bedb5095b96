"""Each reason to withhold or distrust an interval is given, and none in a plain analysis."""

import numpy as np
import pytest
from sklearn.ensemble import RandomForestRegressor
from sklearn.neighbors import KNeighborsRegressor

from skpisa import SubgroupWarning
from skpisa.datasets import make_trial

from ..helpers import METHODS, SIDES, FirstColumn, model, no_warnings, simulate

pytestmark = no_warnings


class Memoriser(FirstColumn):
    """Predict a training row's target, and for any other row its second column, shifted."""

    def __init__(self, shift=-5):
        self.shift = shift

    def fit(self, X, y):
        self.seen_ = dict(zip(X[:, 0], y, strict=True))
        return self

    def predict(self, X):
        return np.array([self.seen_.get(a, b + self.shift) for a, b in X[:, :2]])


def warned(fitted, match, **options):
    with pytest.warns(SubgroupWarning) as caught:
        found = fitted.confidence_interval(**options)
    assert any(match in str(w.message) for w in caught), [str(w.message) for w in caught]
    assert caught[0].filename == __file__
    return found


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("setting", ["A", "null", "weak", "discrete", "binary"])
@pytest.mark.parametrize("learner", [None, RandomForestRegressor(5, min_samples_leaf=10)])
def test_an_ordinary_analysis_is_silent(setting, learner):
    fitted = model(learner).fit(*simulate(setting))
    for side in SIDES:
        assert np.isfinite(fitted.confidence_interval(quantile=0.5, side=side).low)


@pytest.mark.parametrize("method", METHODS)
def test_too_few_rows_leave_a_gap_in_the_curve(method):
    fitted = model(FirstColumn()).fit(*simulate())
    options = {"threshold": [0, 0.2, 0.99, np.inf], "method": method, "simultaneous": True}
    found = warned(fitted, "At 2 of 4 thresholds", **options)
    for values in (found.estimate, found.low, found.high, found.pvalue):
        assert np.isnan(values).tolist() == [False, False, True, True]


def test_a_difference_needs_both_sides():
    fitted = model().fit(*simulate())
    assert np.isnan(warned(fitted, "too small", threshold=-np.inf, side="difference").low)


def test_a_subset_with_too_few_rows():
    fitted = model(FirstColumn()).fit(*simulate())
    assert np.isnan(warned(fitted, "larger perturbation_size", perturbation_size=9).low)


def test_a_missing_or_thin_arm():
    X, y, arm = simulate()
    known = np.where(X[:, 0] > 0.8, 0.99, make_trial("weak", 600, random_state=0).propensity)
    fitted = model(FirstColumn()).fit(X, y, np.where(X[:, 0] > 0.8, 1, arm), propensity=known)
    assert np.isnan(warned(fitted, "lacks an arm", threshold=0.8).low)
    third_control = np.sort(X[(arm == 0) & (X[:, 0] <= 0.8), 0])[-3]
    assert np.isfinite(warned(fitted, "only 3 rows in one arm", threshold=third_control).low)


def test_an_outcome_that_does_not_vary():
    X, _, arm = simulate()
    fitted = model(FirstColumn()).fit(X, np.zeros(600), arm)
    assert np.isnan(warned(fitted, "do not vary").low)


def test_rare_events():
    X, _, arm = simulate()
    fitted = model(FirstColumn()).fit(X, np.arange(600) < 4, arm)
    warned(fitted, "only 4 events", threshold=-np.inf)


@pytest.mark.parametrize("method", ["debiased", "perturbation"])
def test_a_subgroup_that_the_refits_never_find(method):
    fitted = model(Memoriser()).fit(*simulate())
    assert np.isnan(warned(fitted, "almost never find", method=method).low)


def test_a_subgroup_that_the_refits_replace_with_other_rows():
    fitted = model(Memoriser(shift=0)).fit(*simulate(n=2000))
    assert np.isfinite(warned(fitted, "is unstable", threshold=0.9).low)


@pytest.mark.parametrize("size", ["auto", 1.0])
def test_an_m_that_cannot_absorb_the_bias(size):
    fitted = model(KNeighborsRegressor(2)).fit(*simulate())
    warned(fitted, 'Use method="debiased"', method="perturbation", perturbation_size=size)


def test_no_refits():
    fitted = model(refit_cv=None).fit(*simulate())
    assert warned(fitted, "refit_cv=None").method == "perturbation"
    assert np.isfinite(fitted.confidence_interval(method="naive").low)


def test_few_clusters():
    with pytest.warns(SubgroupWarning, match="only 12 clusters"):
        fitted = model(FirstColumn()).fit(*simulate(), groups=np.arange(600) % 12)
    assert np.isfinite(warned(fitted, "only 12 clusters").low)


def test_too_few_clusters():
    X, y, arm = simulate()
    fitted = model(FirstColumn()).fit(X, y, arm, groups=np.floor(20 * X[:, 0]))
    assert np.isnan(warned(fitted, "too few clusters: 4", threshold=0.8).low)


def test_clipping_counts_rows_overall_and_in_the_subgroup():
    X, y, _ = simulate()
    arm = X[:, 1] + 0.2 * X[:, 2] > 0
    with pytest.warns(SubgroupWarning, match="clipped") as caught:
        fitted = model(FirstColumn(), min_propensity=0.05).fit(X, y, arm)
    clipped = np.isin(fitted.propensities_, [0.05, 0.95])
    for threshold in (0, 0.5):
        inside = np.sum(clipped & (X[:, 0] >= threshold))
        counts = f"{clipped.sum()} of 600 rows, {inside} of them"
        warned(fitted, counts, threshold=threshold)
        assert threshold or counts in str(caught[0].message)


@pytest.mark.parametrize("known", [0.02, None])
def test_a_rare_arm_is_no_overlap_fault(known):
    X, y, _ = simulate(n=5000)
    fitted = model(propensity=known).fit(X, y, np.arange(5000) < 100)
    assert np.isfinite(fitted.confidence_interval().low)
    assert fitted.propensities_.mean() == pytest.approx(0.02, rel=0.05)


def test_known_propensities_are_never_clipped():
    known = np.linspace(1e-4, 1 - 1e-4, 600)
    np.testing.assert_array_equal(
        model().fit(*simulate(), propensity=known).propensities_, known
    )


def test_a_learner_that_takes_no_weights():
    with pytest.warns(SubgroupWarning, match="^estimator takes no sample_weight"):
        model(KNeighborsRegressor()).fit(*simulate(), sample_weight=np.linspace(1, 2, 600))

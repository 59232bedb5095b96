"""Seeded property tests: changes to the data whose effect on the result is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from ..helpers import (
    METHODS,
    FirstColumn,
    assert_same_interval,
    ignore_warnings,
    model,
    simulate,
)

pytestmark = ignore_warnings
seeds = pytest.mark.parametrize("seed", range(3))
BAND = {"quantile": [0.2, 0.4, 0.5, 0.7], "simultaneous": True}


def assert_same_analysis(first, second):
    for method in METHODS:
        assert_same_interval(
            *(m.confidence_interval(method=method, **BAND) for m in (first, second))
        )
    assert_same_interval(first.confidence_interval(), second.confidence_interval())


@seeds
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_outcomes_unit_and_origin(seed, scale):
    X, y, arm = simulate(seed=seed)
    plain = model().fit(X, y, arm).confidence_interval(**BAND)
    scaled = model().fit(X, scale * (y + 50), arm).confidence_interval(**BAND)
    assert_allclose(np.array(tuple(scaled)) / scale, tuple(plain), atol=1e-6)


@seeds
def test_a_constant_added_to_the_effect(seed):
    X, y, arm = simulate(seed=seed)
    plain = model().fit(X, y, arm).confidence_interval(threshold=0.1)
    shifted = model().fit(X, y + 1e5 * arm, arm).confidence_interval(threshold=1e5 + 0.1)
    assert_allclose(np.array(tuple(shifted)) - 1e5, tuple(plain), atol=1e-6)


@seeds
def test_the_covariates_units(seed):
    X, y, arm = simulate(seed=seed)
    raw = (X + 3) * np.logspace(-4, 5, 10)
    assert_same_analysis(model().fit(X, y, arm), model().fit(raw, y, arm))


@seeds
def test_swapping_the_arms_mirrors_the_result(seed):
    data = simulate("skewed", seed=seed)
    above = model(propensity=1 / 3).fit(*data).confidence_interval()
    below = model(propensity=2 / 3, control=1).fit(*data).confidence_interval(side="below")
    assert_allclose(
        [below.estimate, *below], [-above.estimate, -above.high, -above.low], atol=1e-5
    )


@seeds
def test_the_scale_of_the_weights(seed):
    data, weights = simulate(seed=seed), np.random.default_rng(seed).uniform(0.1, 2, 600)
    assert_same_analysis(*(model().fit(*data, sample_weight=k * weights) for k in (1, 1e4)))
    assert_same_analysis(model().fit(*data), model().fit(*data, sample_weight=np.full(600, 7)))


@seeds
@pytest.mark.parametrize("learner", [None, Ridge()])
def test_rows_of_zero_weight_have_no_say(seed, learner):
    X, y, arm = simulate(seed=seed)
    weights = np.arange(600) % 3
    spoiled = np.where(weights == 0, 1000.0, y)
    tables = X, np.where(weights[:, None] == 0, 50 * X, X)
    fits = [
        model(learner, outcome_estimator=learner).fit(table, v, arm, sample_weight=weights)
        for table, v in zip(tables, (y, spoiled), strict=True)
    ]
    assert_same_analysis(*fits)
    assert fits[0].confidence_interval(threshold=-np.inf).n_subgroup == 400


@seeds
def test_the_clusters_labels(seed):
    data, clusters = simulate(seed=seed), np.random.default_rng(seed).integers(100, size=600)
    names = [f"site {7 * g % 100}" for g in clusters]
    assert_same_analysis(model().fit(*data, groups=clusters), model().fit(*data, groups=names))


@seeds
def test_copies_within_a_cluster_add_no_information(seed):
    X, y, arm = simulate(seed=seed)
    options = {"outcome_estimator": LinearRegression(), "propensity": 0.5}
    once = model(FirstColumn(), **options).fit(X, y, arm)
    rows = np.repeat(np.arange(600), 4)
    copied = model(FirstColumn(), **options).fit(X[rows], y[rows], arm[rows], groups=rows)
    assert_allclose(*(tuple(m.confidence_interval()) for m in (once, copied)))


def test_seeds_reach_every_learner_and_nothing_of_the_users_changes():
    X, y, arm = simulate(n=200)
    search = GridSearchCV(
        Pipeline([("scale", StandardScaler(copy=False)), ("model", Ridge())]),
        {"model": [RandomForestRegressor(2)]},
        cv=KFold(2, shuffle=True),
    )
    outcome = make_pipeline(StandardScaler(copy=False), Ridge(copy_X=False))
    options = {"outcome_estimator": outcome, "cv": KFold(2, shuffle=True), "refit_cv": 2}
    X_before, state_before = X.copy(), np.random.get_state()  # noqa: NPY002
    first, again, other, _ = (
        model(search, random_state=seed, **options).fit(X, y, arm) for seed in (0, 0, 1, None)
    )
    assert_array_equal(first.predicted_effects_, again.predicted_effects_)
    assert not np.array_equal(first.predicted_effects_, other.predicted_effects_)
    assert_array_equal(X, X_before)
    np.testing.assert_equal(np.random.get_state(), state_before)  # noqa: NPY002
    assert search.cv.random_state is search.param_grid["model"][0].random_state is None
    assert not hasattr(search, "best_estimator_")


def test_a_learners_own_seed_is_kept():
    fitted = model(RandomForestRegressor(2, random_state=42), refit_cv=None).fit(*simulate())
    assert fitted.estimator_.random_state == 42


def test_later_changes_to_the_inputs_do_not_reach_the_fit():
    X, y, arm = simulate()
    inputs = {"propensity": np.full(600, 0.5), "sample_weight": np.linspace(1, 2, 600)}
    fitted = model(FirstColumn()).fit(X, y, arm, **inputs)
    before = fitted.confidence_interval()
    for array in (X, y, arm, *inputs.values()):
        array[:] = 0
    assert fitted.confidence_interval() == before

"""The R-learner, the public default learner, and EconML's estimators as they are."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.ensemble import StackingRegressor
from sklearn.inspection import partial_dependence
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from benchmarks.quality import attained
from benchmarks.studies import shapes
from skpisa import AveragedEffect

from ..helpers import assert_same_interval, ignore_warnings, model, people, spy

N = 1000
RNG, X, _ = people(N)
CHANCE = expit(X.b.to_numpy())
ARM = 1 * (RNG.random(N) < CHANCE)
Y = (X.b + ARM * X.a + RNG.normal(size=N)).to_numpy()


def test_the_target_and_the_weights_are_nie_and_wagers():
    calls, rows = [], np.arange(N)
    folds = [(rows[rows % 2 != k], rows[rows % 2 == k]) for k in (0, 1)]
    fitted = model(spy(calls), strategy="r", outcome_estimator=Ridge(), cv=folds, refit_cv=None)
    fitted.fit(X, Y, ARM, propensity=CHANCE)
    mean = np.zeros(N)
    for train, test in folds:
        for a, chance in enumerate([1 - CHANCE, CHANCE]):
            own = train[ARM[train] == a]
            mean[test] += chance[test] * Ridge().fit(X.iloc[own], Y[own]).predict(X.iloc[test])
    ((_, target, weights),) = calls
    assert_allclose(target, (Y - mean) / (ARM - CHANCE))
    assert_allclose(weights / weights.sum(), (ARM - CHANCE) ** 2 / np.sum((ARM - CHANCE) ** 2))


@ignore_warnings
@pytest.mark.parametrize(
    "case", ["three arms", "the treated", "clusters", "missing", "censored"]
)
def test_it_aims_at_the_same_effect_as_the_dr_learner(case):
    rng, X, _ = people(12_000)
    arm = rng.integers(3 if case == "three arms" else 2, size=12_000)
    y, arguments = 5 + X.b + arm * (0.5 + X.a / 2) + rng.normal(size=12_000), {}
    settings = {"the treated": {"population": "treated"}, "censored": {"horizon": 6}}.get(
        case, {}
    )
    if case == "clusters":
        arguments["groups"] = np.arange(12_000) // 10
    if case == "missing":
        y, settings = (
            y.mask(rng.random(12_000) < expit(X.b - 1)),
            {"missing_outcomes": "at_random"},
        )
    if case == "censored":
        leaving = rng.exponential(20, 12_000)
        y, arguments["event"] = np.minimum(y.abs(), leaving), y < leaving
    r, dr = (
        model(LinearRegression(), strategy=name, refit_cv=None, **settings)
        .fit(X, y, arm, **arguments)
        .predict_benefits(X)
        for name in ("r", "dr")
    )
    assert np.sqrt(np.mean((r - dr) ** 2)) < 0.1 * dr.std()


def test_a_learner_without_weights_is_refused():
    with pytest.raises((TypeError, ValueError), match="sample_weight"):
        model(KNeighborsRegressor(), strategy="r").fit(X, Y, ARM)


def test_auto_is_r_for_the_default_learner_alone():
    for learner, strategy in [
        (None, "r"),
        (AveragedEffect(), "r"),
        ("linear", "dr"),
        (Ridge(), "dr"),
    ]:
        auto = model(learner, refit_cv=2).fit(X, Y, ARM)
        named = model(None if strategy == "r" else learner, strategy=strategy, refit_cv=2)
        assert_same_interval(
            auto.confidence_interval(), named.fit(X, Y, ARM).confidence_interval()
        )


@ignore_warnings
def test_the_default_survives_strong_confounding():
    shape, leads = shapes.REPORTED["A step"], {"auto": [], "dr": []}
    for seed in range(8):
        trial = shapes.draw_trial(shape, "20 independent", 2000, 7, seed, confounding=3)
        for strategy, found in leads.items():
            fitted = model(strategy=strategy, refit_cv=None)
            fitted.fit(trial.data, trial.target, trial.treatment)
            found.append(attained(fitted.predict(trial.new), trial.effect))
    assert np.mean(leads["auto"]) > max(0.7, np.mean(leads["dr"]))


def test_the_default_finds_an_effect_that_follows_the_baseline_risk():
    leads = []
    for seed in range(6):
        trial = shapes.draw_risk_trial("20 independent", 2000, seed)
        fitted = model(propensity=0.5, refit_cv=None).fit(
            trial.data, trial.target, trial.treatment
        )
        leads.append(attained(fitted.predict(trial.new), trial.effect))
    assert np.mean(leads) > 0.7  # it is about 0.5 without the risk


@parametrize_with_checks([AveragedEffect()])
def test_averaged_effect_passes_the_estimator_checks(estimator, check):
    check(estimator)


def test_averaged_effect_works_alone_in_a_stack_and_in_partial_dependence():
    step = 1.0 * (X.a > 0)
    y = step + np.random.default_rng(1).normal(size=N)
    alone = AveragedEffect().fit(X, y)
    stack = StackingRegressor([("averaged", AveragedEffect()), ("line", Ridge())]).fit(X, y)
    assert min(alone.score(X, step), stack.score(X, step)) > 0.85
    curve = partial_dependence(alone, X, ["a"], grid_resolution=4)["average"][0]
    assert_allclose(curve, [0, 0, 1, 1], atol=0.2)


def test_none_in_an_inner_search_is_the_default_learner():
    search = GridSearchCV(Pipeline([("model", Ridge())]), {"model": [None, Ridge(1e9)]}, cv=2)
    fitted = model(search, refit_cv=None).fit(X, Y, ARM)
    assert isinstance(fitted.estimator_.best_estimator_[-1], AveragedEffect)


def test_an_econml_estimator_needs_no_adapter():
    dml = pytest.importorskip("econml.dml")
    learner = dml.LinearDML(
        model_y=Ridge(), model_t=LogisticRegression(), discrete_treatment=True, random_state=0
    )
    fitted = model(learner, strategy="direct", refit_cv=2).fit(X, Y, ARM)
    assert_allclose(fitted.predict(X), learner.fit(Y, ARM, X=X).effect(X))
    assert fitted.confidence_interval().low > 0

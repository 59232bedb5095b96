"""A seeded slice of the crossed simulation, and single cases in which features meet."""

from itertools import combinations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeRegressor

from skpisa import SubgroupWarning

from ..helpers import codes, expecting, ignore_warnings, model, overall, people

pytest.importorskip("pandas")
from benchmarks import crossed
from benchmarks.studies.crossed import FEATURES, draw_design, is_possible

SEEDS = range(50_000, 50_200)  # which the full benchmark does not use
TREE = DecisionTreeRegressor(max_depth=3, min_samples_leaf=40)


def pairs_in(designs):
    return {pair for design in designs for pair in combinations(design.items(), 2)}


def test_a_few_crossed_designs_answer_every_question_without_a_contradiction():
    results = crossed.run_block(SEEDS[-1] + 1, 12)
    assert not [(design, found) for design, _, found in results if found]
    assert all(len(misses) > 10 for _, misses, _ in results)


def test_every_pair_of_features_meets_in_the_benchmark():
    everything = (
        dict(zip(FEATURES, levels, strict=True))
        for levels in product(*map(set, FEATURES.values()))
    )
    seeds = crossed.FIRST_SEED + np.arange(crossed.N_DESIGNS)
    drawn = pairs_in(draw_design(np.random.default_rng(seed)) for seed in seeds)
    assert drawn == pairs_in(filter(is_possible, everything))


@pytest.mark.slow
def test_no_pool_is_over_its_level_and_no_summary_contradicts_itself():
    results = crossed.run_block(SEEDS[0], len(SEEDS))
    assert not [(design, found) for design, _, found in results if found]
    pools = crossed.pools(results)
    assert {"evaluate", "other_outcome", "complier_effect", "gain over best arm"} < pools.keys()
    # A design's intervals miss together, so the features' pools are judged at a stricter level.
    for name, tails in pools.items():
        assert crossed.least_pvalue(tails) > (1e-4 if ":" in name else 0.005), name


@pytest.mark.parametrize("is_weighted", [False, True])
@expecting("learner_input")
def test_an_outcome_with_the_same_cluster_means_has_the_same_optimism(is_weighted):
    rng, groups = np.random.default_rng(4), np.arange(2400) // 20
    X, arm, shared = rng.normal(size=(120, 8))[groups], groups % 2, rng.normal(size=120)[groups]
    within = 2 * rng.normal(size=(2, 120, 20))
    first, second = shared + (within - within.mean(axis=2, keepdims=True)).reshape(2, -1)
    weights = rng.uniform(1, 3, 120)[groups] if is_weighted else None
    fitted = model(KNeighborsRegressor(60), propensity=0.5).fit(
        X, first, arm, groups=groups, sample_weight=weights
    )
    own, other = (
        m.confidence_interval(quantile=0.5) for m in (fitted, fitted.other_outcome(X, second))
    )
    assert own.optimism > own.standard_error
    assert_allclose(
        [other.estimate, *other], [own.estimate, *own], atol=0.25 * own.standard_error
    )


@ignore_warnings
@pytest.mark.parametrize("design", ["few treated clusters", "rare events"])
def test_every_question_has_the_same_small_sample_corrections(design):
    (rng, X, _), (_, new_X, _), rows = people(800), people(800, 1), np.arange(800)
    arm, groups, y = 1 * (rows < 120), None, 1.0 * (rng.random(800) < 0.03)
    if design == "few treated clusters":
        groups, y = rows // 20, rng.normal(size=40)[rows // 20] + rng.normal(size=800)
    fitted = model(propensity=0.15).fit(X, y, arm, groups=groups)
    earlier = model(propensity=0.15).fit(new_X, y[::-1], arm, groups=groups)
    level = fitted.effects_by(0 * rows).to_frame()
    gain = fitted.summary(threshold=-np.inf).gains.loc["nobody"]
    expected = [*overall(fitted)]
    assert np.ptp(expected) > 1.08 * np.ptp([*overall(fitted, method="naive")])
    for found in (
        overall(earlier.evaluate(X, y, arm, groups=groups)),
        overall(fitted.other_outcome(X, y)),
        (level.low[0], level.high[0]),
        (gain.low, gain.high),
    ):
        assert_allclose([*found], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("kind", "share_lost", "code"),
    [
        ("missing", 1, "too_small"),
        ("missing", 0.8, "rarely_observed"),
        ("censored", 1, "too_small"),
        ("censored", 0.8, "rarely_observed"),
    ],
)
def test_a_level_is_judged_by_its_known_outcomes(kind, share_lost, code):
    rng, X, arm = people(2000)
    is_site = np.arange(2000) < 150
    is_lost, y = is_site & (rng.random(2000) < share_lost), rng.exponential(1, 2000)
    if kind == "missing":
        fitted = model(missing_outcomes="at_random", refit_cv=2).fit(
            X, np.where(is_lost, np.nan, y), arm
        )
    else:
        fitted = model(horizon=1, refit_cv=2).fit(
            X, np.where(is_lost, 0.01, y), arm, event=~is_lost
        )
    assert codes(lambda: fitted.effects_by(is_site)) == {code}


def test_a_frozen_model_predicts_benefits_or_with_direct_effects():
    rng, X, arm = people(800)
    y, options = arm * X.a + rng.normal(size=800), {"greater_is_better": False, "cost": 0.2}
    first = model(Ridge(), strategy="t", refit_cv=None, **options).fit(X, y, arm)
    frozen = model(FrozenEstimator(first.estimator_), **options)
    assert codes(lambda: frozen.fit(X, y, arm)) == {"frozen_direction"}
    assert not codes(lambda: frozen.set_params(strategy="direct").fit(X, y, arm))
    assert_allclose(frozen.predict(X), first.predict(X))


@ignore_warnings
@pytest.mark.parametrize("control", ["placebo", "drug"])
def test_a_frozen_propensity_model_is_read_by_its_classes(control):
    rng, X, _ = people(600)
    arm = np.where(X.a + rng.logistic(size=600) > 0, "drug", "placebo")
    classifier = LogisticRegression().fit(X, arm)
    fitted = model(
        control=control, propensity_estimator=FrozenEstimator(classifier), refit_cv=None
    )
    fitted.fit(X, rng.normal(size=600), arm)
    assert_allclose(
        fitted.propensities_, classifier.predict_proba(X)[:, int(control == "drug")]
    )


def test_an_s_learner_that_never_sees_the_arm():
    rng, X, arm = people(400)
    y = arm * X.a + rng.normal(size=400)
    for remainder, expected in [("drop", {"learner_input"}), ("passthrough", set())]:
        columns = ColumnTransformer([("kept", "passthrough", [*"abc"])], remainder=remainder)
        fitted = model(make_pipeline(columns, TREE), strategy="s", refit_cv=None)
        assert codes(lambda fitted=fitted: fitted.fit(X, y, arm)) == expected


def test_a_good_event_stays_good_under_another_target():
    rng, X, arm = people(800)
    time, event = rng.exponential(3 / 2.0**arm), rng.random(800) < 0.9
    fitted = model(horizon=3, greater_is_better=False, refit_cv=2).fit(
        X, time, arm, event=event
    )
    other = fitted.other_outcome(X, time, event=event, survival_target="risk")
    assert other.greater_is_better is True
    assert other.summary(threshold=-np.inf).decision == "everybody"


@pytest.mark.parametrize("direction", [True, False])
def test_algorithm_1_warns_of_another_outcomes_bias_either_way(direction):
    rng, X, arm = people(800)
    y = rng.normal(size=800)
    fitted = model(KNeighborsRegressor(5), refit_cv=4).fit(X, y, arm)
    other = fitted.other_outcome(X, y, greater_is_better=direction)
    with pytest.warns(SubgroupWarning, match="cannot absorb"):
        other.confidence_interval(quantile=0.5, perturbation_size=0.6)

"""The size of a follow-up trial, against the textbook formula and simulated trials."""

import numpy as np
import pytest
from scipy.stats import binomtest, norm, ttest_ind
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import RandomForestRegressor
from sklearn.neighbors import KNeighborsRegressor

from skpisa import SubgroupWarning
from skpisa.datasets import make_trial

from ..helpers import FAST, FirstColumn, model, no_warnings, people, simulate
from ..inference.reference import kaplan_meier

pytestmark = no_warnings


@pytest.mark.parametrize("side", ["above", "below"])
def test_the_textbook_formula(side):
    X, y, arm = simulate("skewed", 3000)
    y = y if side == "above" else y - arm
    fitted = model(FirstColumn(), propensity=1 / 3).fit(X, y, arm)
    members = fitted.predict_subgroup(X, side=side)
    variance = sum(y[members & (arm == a)].var(ddof=1) for a in (0, 1))
    found = fitted.confidence_interval(0.99, side=side)
    effects = found.naive_estimate, found.estimate, min(found, key=abs)
    expected = 2 * variance * ((norm.isf(0.005) + norm.ppf(0.9)) / np.array(effects)) ** 2
    sizes = fitted.follow_up_size(0.9, significance=0.01, side=side)
    assert all(
        0 <= size - n < 6 and size % 2 == 0 for size, n in zip(sizes, expected, strict=True)
    )
    assert "two-sided test at 1%, with no covariates" in sizes.analysis


def is_significant(trial, rows):
    arms = [rows[trial.treatment[rows] == arm] for arm in (1, 0)]
    if trial.groups is not None:
        means = [trial.target[arm].reshape(-1, 10).mean(axis=1) for arm in arms]
        return ttest_ind(*means, alternative="greater").pvalue < 0.025
    return ttest_ind(*(trial.target[arm] for arm in arms), alternative="greater").pvalue < 0.025


@pytest.mark.parametrize("setting", ["skewed", "binary", "clustered"])
def test_trials_of_the_corrected_size_have_the_power_asked_for(setting):
    pool = make_trial(setting, 50_000, random_state=0)  # so its estimate is its truth
    threshold = -np.inf if setting == "clustered" else 0
    pool.target += 0.4 * pool.treatment * (setting == "clustered")
    fitted = model(FirstColumn(), threshold=threshold, outcome_estimator=DummyRegressor())
    fitted.fit(
        pool.data, pool.target, pool.treatment, groups=pool.groups, propensity=pool.propensity
    )
    size, rng = fitted.follow_up_size().corrected, np.random.default_rng(0)
    unit = 1 if pool.groups is None else 10
    weights = 1 / np.where(pool.treatment, pool.propensity, 1 - pool.propensity)
    eligible = [
        np.flatnonzero((pool.data[:, 0] >= threshold) & (pool.treatment == a))[::unit]
        for a in (0, 1)
    ]
    n_significant = 0
    for _ in range(300):
        first = [
            rng.choice(e, -(-size // 2 // unit), p=weights[e] / weights[e].sum())
            for e in eligible
        ]
        n_significant += is_significant(
            pool, (np.concatenate(first)[:, None] + np.arange(unit)).ravel()
        )
    assert binomtest(int(n_significant), 300, 0.8).pvalue > 0.005


def test_a_survival_trial_allows_for_censoring():
    study, pool = (make_trial("survival_heavy", 60_000, random_state=seed) for seed in (0, 1))
    fitted = model(FirstColumn(), horizon=4, survival_target="probability", propensity=0.5)
    fitted.fit(study.data, study.target, study.treatment, event=study.event)
    effect, size = fitted.confidence_interval().estimate, fitted.follow_up_size().corrected
    rng, variance = np.random.default_rng(0), 0
    for arm in (0, 1):
        eligible = np.flatnonzero((pool.data[:, 0] >= 0) & (pool.treatment == arm))
        trials = rng.choice(eligible, (200, size // 2))
        variance += np.var([kaplan_meier(pool.target[r], pool.event[r], 4)[1] for r in trials])
    assert effect / np.sqrt(variance) == pytest.approx(1.96 + 0.84, rel=0.1)


def test_luck_makes_the_naive_size_small_and_no_benefit_makes_it_infinite():
    fitted = model(KNeighborsRegressor(3)).fit(*simulate("null"))
    naive, corrected, cautious = fitted.follow_up_size()
    assert naive < 100 < 400 < corrected <= cautious == np.inf
    assert "infinite" in repr(fitted.follow_up_size())
    assert fitted.follow_up_size(threshold=[0.5, 0]).naive[1] == naive
    with pytest.warns(SubgroupWarning, match="too small"):
        assert np.isnan(tuple(fitted.follow_up_size(threshold=99))).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"power": 80}, "power must lie"),
        ({"significance": 5}, "significance must lie"),
        ({"significance": 0.95}, "must exceed"),
        ({"side": "difference"}, "side must be"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        model(refit_cv=None).fit(*simulate()).follow_up_size(**options)


def test_assurance_is_the_power_averaged_over_the_true_effect():
    rng, X, arm = people(3000)
    fitted = model(propensity=0.5, threshold=-np.inf).fit(
        X, 0.2 * arm + rng.normal(size=3000), arm
    )
    sizes, (low, high) = fitted.follow_up_size(), fitted.confidence_interval()
    spread = (high - low) / 3.92
    effects = rng.normal((low + high) / 2 - 0.28 * spread, spread, 100_000)
    for n in (200, sizes.assured, 5000):
        power = norm.cdf(effects / np.sqrt(4 / n) - 1.96).mean()
        assert sizes.chance_of_success(n) == pytest.approx(power, abs=0.02)
    assert (
        sizes.chance_of_success(sizes.assured - 2)
        < 0.8
        <= sizes.chance_of_success(sizes.assured)
    )
    assert sizes.corrected < sizes.assured < sizes.cautious
    assert str(sizes).startswith(f"Enrol {sizes.assured} people")
    assert fitted.follow_up_size(allocation=0.8).assured == pytest.approx(
        sizes.assured / 0.64, rel=0.04
    )
    curve = fitted.follow_up_size(0.3, threshold=[-np.inf, -5])
    assert curve.chance_of_success(curve.assured) == pytest.approx(0.3, abs=0.01)


def test_no_size_will_do_for_an_effect_that_may_be_none():
    rng, X, arm = people(400)
    y = rng.normal(size=200).repeat(2)
    sizes = model(threshold=-np.inf).fit(X, y, np.arange(400) % 2).follow_up_size()
    assert sizes.assured == np.inf
    assert sizes.chance_of_success(np.inf) < 0.8
    assert str(sizes).startswith("No size will do")
    with pytest.raises(ValueError, match="allocation"):
        model().fit(X, y, arm).follow_up_size(allocation=1)


@pytest.mark.parametrize("kind", ["missing", "censored"])
def test_a_trial_without_covariates_pays_for_the_outcomes_that_it_loses(kind):
    rng, X, arm = people(6000)
    y, is_lost = np.exp(X.a + 0.4 * arm + 0.3 * rng.normal(size=6000)), rng.random(6000) < 0.5

    def variance(is_lost):
        options, event = {"missing_outcomes": "at_random"}, None
        target = np.where(is_lost, np.nan, np.minimum(y, 3))
        if kind == "censored":
            options, event, target = {"horizon": 3}, ~is_lost, np.where(is_lost, 1e-6, y)
        fitted = model(threshold=-np.inf, refit_cv=2, **options).fit(
            X, target, arm, event=event
        )
        return fitted.follow_up_size().corrected * fitted.confidence_interval().estimate ** 2

    assert variance(is_lost) / variance(is_lost & False) == pytest.approx(2, rel=0.08)


def test_a_cluster_trial_needs_the_clusters_that_their_means_do():
    rng, groups = np.random.default_rng(5), np.arange(4000) // 50
    X, arm = rng.normal(size=(80, 2)), np.arange(80) % 2
    y = (0.5 * arm + 0.4 * rng.normal(size=80))[groups] + rng.normal(size=4000)
    options = {"propensity": 0.5, "threshold": -np.inf}
    rows = model(**options).fit(X[groups], y, arm[groups], groups=groups).follow_up_size()
    means = model(**options).fit(X, y.reshape(80, 50).mean(axis=1), arm).follow_up_size()
    assert rows.corrected / 50 == pytest.approx(means.corrected, abs=2.5)
    assert f"in about {np.ceil(rows.assured / 50):.0f} clusters" in str(rows)


def test_an_unstable_subgroup_is_planned_for_more_cautiously():
    rng, X, arm = people(1500)
    y = 0.5 * arm * X.a + rng.normal(size=1500)
    forest = RandomForestRegressor(10, min_samples_leaf=10)
    fitted = model(forest, propensity=0.5, refit_cv=4).fit(X, y, arm)
    found, everyone = fitted.confidence_interval(), fitted.pseudo_outcomes_.mean()
    midpoint, spread = (found.low + found.high) / 2, (found.high - found.low) / 3.92
    doubt = min(1 - everyone / midpoint, 1) * found.instability
    assert doubt > 0.3
    # With endless people, a trial succeeds just where the true effect is positive.
    expected = midpoint / spread - 0.28 - 0.85 * doubt
    chance = fitted.follow_up_size().chance_of_success(10**12)
    assert norm.ppf(chance) == pytest.approx(expected, abs=0.01)


def test_sizes_for_several_subgroups_can_be_compared():
    fitted = model(**FAST).fit(*simulate("strong"))
    first, same, other = (fitted.follow_up_size(quantile=[0.3, q]) for q in (0.5, 0.5, 0.6))
    assert first == same != other
    assert hash(first) == hash(same)

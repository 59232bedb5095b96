"""Strata that differ in who is lost, and in how long people are followed."""

import warnings
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import binomtest
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.linear_model import LogisticRegression

from skpisa import SubgroupWarning

from ..helpers import codes, ignore_warnings, model, overall, people

pytestmark = ignore_warnings
QUICK = {"refit_cv": None, "cv": 3}
SURVIVAL = {"horizon": 2, "survival_target": "probability"} | QUICK


def blocks(seed, size, lost_by, n=960):
    """Return a study with missing outcomes, and its true effect."""
    rng, block, arm = np.random.default_rng(seed), np.arange(n) // size, np.arange(n) % 2
    level, X = 1.5 * rng.normal(size=n)[block], rng.normal(size=(n, 2))
    y = level + X[:, 0] + arm * abs(X[:, 0]) + rng.normal(size=n)
    chance = {
        "level": np.where(arm * level > 0, 0.5, 0.05),
        "covariate": expit(-1 + X[:, 0] * (2 * arm - 1)),
        "block": rng.random(n)[block] < 0.2,
        "chance": 0.15,
    }[lost_by]
    y[rng.random(n) < chance] = np.nan
    fitted = model("linear", missing_outcomes="at_random", **QUICK)
    return fitted.fit(X, y, arm, strata=block), np.sqrt(2 / np.pi)


def pooled(seed, n_trials, leaving, n=1500, **settings):
    """Return trials in half of which treatment works, and the others have short follow-up."""
    rng, trial = np.random.default_rng(seed), np.arange(n) % n_trials
    works, arm, X = trial % 2 == 0, rng.random(n) < 0.5, rng.normal(size=(n, 2))
    X[:, 0] += 1.5 * works
    time = rng.exponential(1 / np.where(arm & works, 0.15, 0.6))
    end = {
        "dropout": rng.exponential(1 / np.where(works, 0.05, 0.8)),
        "late entry": np.where(works, 9, rng.uniform(0, 2.8, n)),
        "closed early": np.where(trial == 1, 1, 9),
        "chance": rng.uniform(0, 5, n),
    }[leaving]
    fitted = model("linear", **SURVIVAL | settings)
    fitted.fit(X, np.minimum(time, end), arm, event=time <= end, strata=trial)
    return fitted, (np.exp(-0.3) - np.exp(-1.2)) / 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "arguments"),
    [
        (blocks, (2, "level")),
        (blocks, (2, "covariate")),
        (blocks, (2, "block")),
        (blocks, (6, "level")),
        (blocks, (40, "level")),
        (pooled, (2, "dropout")),
        (pooled, (2, "late entry")),
        (pooled, (20, "dropout")),
    ],
)
def test_both_tails_hold(study, arguments):
    misses = np.zeros(2, int)
    for seed in range(1000, 1150):
        fitted, truth = study(seed, *arguments)
        low, high = overall(fitted, method="naive")
        misses += truth < low, truth > high
    assert binomtest(misses.max(), 150, 0.025, "greater").pvalue > 0.002


def test_pairs_give_the_mean_difference_of_the_complete_pairs():
    rng, X, _ = people(600)
    pair, arm = np.arange(600) // 2, np.arange(600) % 2
    level = rng.normal(size=300)[pair]
    y = np.where(
        rng.random(600) < 0.4 * arm * (level > 0), np.nan, level + rng.normal(size=600)
    )
    blind = {"outcome_estimator": DummyRegressor(strategy="constant", constant=0)}
    blind["censoring_estimator"] = DummyClassifier(strategy="uniform")
    fitted = model("linear", missing_outcomes="at_random", **QUICK | blind)
    found = overall(fitted.fit(X, y, arm, strata=pair), method="naive")
    assert found.estimate == pytest.approx(np.nanmean(y[1::2] - y[::2]))
    assert f"In {np.isnan(y).sum()} of the 300 strata" in " ".join(
        str(fitted.summary()).split()
    )


@pytest.mark.parametrize("leaving", ["dropout", "late entry"])
def test_any_model_of_censoring_gives_the_stratified_kaplan_meier_estimate(leaving):
    fitted, _ = pooled(0, 2, leaving, n=4000, censoring_estimator=DummyClassifier())
    evidence = fitted._analysis_.evidence
    by_cell = [
        [
            evidence.outcome.unadjusted(
                1.0 * ((evidence.design.strata == trial) & (evidence.sample.arm == arm))
            )[0]
            for arm in (0, 1)
        ]
        for trial in (0, 1)
    ]
    found = overall(fitted, method="naive")
    assert found.estimate == pytest.approx(
        np.diff(by_cell).mean(), abs=found.standard_error / 4
    )


def test_a_stratum_that_was_never_followed_or_measured_is_named():
    with pytest.warns(SubgroupWarning, match="stratum '1', nobody .* followed to horizon=2"):
        pooled(0, 4, "closed early")
    rng, X, arm = people(600)
    site = np.array(["Oslo", "Rome", "Bonn"])[np.arange(600) % 3]
    y = np.where(site == "Rome", np.nan, rng.normal(size=600))
    with pytest.warns(SubgroupWarning, match="stratum 'Rome', nobody .* has a known outcome"):
        model("linear", missing_outcomes="at_random", **QUICK).fit(X, y, arm, strata=site)


def test_strata_of_which_none_is_complete_draw_a_warning():
    (rng, X, _), rows = people(401), np.arange(401)
    y = np.where(np.isin(rows % 4, (1, 2)), np.nan, rng.normal(size=401))
    with pytest.warns(SubgroupWarning, match="No stratum has a known outcome in every arm"):
        model("linear", missing_outcomes="at_random", **QUICK).fit(
            X, y, rows % 2, strata=rows // 2
        )


@pytest.mark.parametrize("is_informative", [True, False])
def test_pairs_whose_censoring_follows_their_prognosis_draw_a_warning(is_informative):
    (rng, X, _), pair, arm = people(1200), np.arange(1200) // 2, np.arange(1200) % 2
    is_frail = pair % 2 == 1
    time = rng.exponential(1 / np.where(is_frail, 1.2, 0.15))
    end = rng.exponential(1 / np.where(is_frail & (arm == 1) & is_informative, 1.2, 0.2))
    data = X, np.minimum(time, end), arm
    warned = codes(lambda: model(**SURVIVAL).fit(*data, event=time <= end, strata=pair))
    assert warned == ({"informative_censoring"} if is_informative else set())


def unequal_blocks(seed, size):
    rng, block = np.random.default_rng(seed), np.arange(1200) // size
    arm = np.arange(1200) % size < size * np.where(block % 2, 0.75, 0.25)
    X, y = rng.normal(size=(1200, 4)), 2.0 * (block % 2) + rng.normal(size=1200)
    return model("linear", **QUICK).fit(X, y, arm, strata=block), 0


@pytest.mark.slow
def test_at_most_one_in_a_hundred_sound_stratified_studies_draws_a_warning():
    studies = [
        *((unequal_blocks, size) for size in (4, 8, 40)),
        *((blocks, size, "chance") for size in (2, 6, 40)),
        *((pooled, n_trials, "chance") for n_trials in (2, 50)),
        # A coin leaves some strata of 10 without an arm, and only the known chance keeps them.
        (partial(pooled, propensity=0.5), 150, "chance"),
    ]
    warned = [
        (arguments, found)
        for study, *arguments in studies
        for seed in range(2000, 2060)
        if (found := codes(lambda s=study, k=seed, a=arguments: s(k, *a)))
    ]
    assert len(warned) <= 0.01 * 60 * len(studies), warned


def test_score_takes_strata_or_says_that_it_lacks_them():
    def study(seed):
        rng, X, _ = people(2000, seed)
        return X, 2.0 * trial + rng.normal(size=2000), rng.random(2000) < 0.25 + 0.5 * trial

    trial = np.arange(2000) % 2
    right, wrong = (
        model(DummyRegressor(strategy="constant", constant=effect), **QUICK).fit(
            *study(0), strata=trial
        )
        for effect in (0, 1)
    )
    assert codes(lambda: right.score(*study(1))) == {"new_rows_differ"}
    assert right.score(*study(1), strata=trial) > wrong.score(*study(1), strata=trial)


@pytest.mark.parametrize("argument", ["strata", "groups"])
def test_several_columns_are_crossed(argument):
    rng, X, arm = people(900)
    design = {"site": rng.integers(20, size=900), "sex": rng.choice(["f", "m"], 900)}
    table, y, fitted = X.assign(**design), rng.normal(size=900), model("linear", **QUICK)
    crossed = table.site.astype(str) + table.sex
    expected = [*overall(fitted.fit(X, y, arm, **{argument: crossed}))]
    for rows, given in [
        (X, table[[*design]]),
        (X, [table.site, table.sex]),
        (table, table.columns[3:]),
        (table, [*design]),
    ]:
        assert_allclose([*overall(fitted.fit(rows, y, arm, **{argument: given}))], expected)
    assert "new_rows_differ" not in codes(lambda: fitted.evaluate(table, y, arm))
    assert len(fitted.predict(X)) == 900
    with pytest.raises(ValueError, match="lacks the column 'sex'"):
        fitted.evaluate(table.drop(columns="sex"), y, arm)


def messages(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return " ".join(str(one.message) for one in caught)


def test_messages_beside_strata_name_the_true_cause():
    rng, X, _ = people(1200)
    sets = np.arange(1200) // 4
    share = np.where(sets % 2, 0.75, 0.25)
    arm, y = np.arange(1200) % 4 < 4 * share, 3 * share + rng.normal(size=1200)
    weights, fitted = np.where(arm, 1, share / (1 - share)), model("linear", **QUICK)
    said = messages(lambda: fitted.fit(X, y, arm, strata=sets, sample_weight=weights))
    assert "Matching weights" in said
    arm = rng.random(1200) < np.where(abs(X.a) > 0.7, 0.8, 0.2)
    said += messages(lambda: fitted.fit(X, y + 2 * (abs(X.a) > 0.7), arm, strata=sets % 3))
    assert "Give strata every factor" in said
    assert "known propensity" not in said
    fitted.set_params(propensity_estimator=LogisticRegression())
    assert "unused_propensity_estimator" in codes(
        lambda: fitted.fit(X, y, arm, strata=sets % 3)
    )

"""The treated, the untreated, overlap weights, and each person's cost."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import binomtest
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold

from skpisa import SubgroupWarning

from ..helpers import MustNotRun, codes, model, no_warnings, overall, people, shared_file, spy

pd = pytest.importorskip("pandas")
RNG, X, ARM = people(1500)
PROPENSITY = expit(X.a.to_numpy())
GIVEN = 1 * (RNG.random(1500) < PROPENSITY)
Y = 5 + X.a + X.b + GIVEN * (0.5 + X.a) + RNG.normal(size=1500)
TILTS = {
    "treated": PROPENSITY,
    "untreated": 1 - PROPENSITY,
    "overlap": PROPENSITY * (1 - PROPENSITY),
}


def test_the_treated_match_doubleml():
    doubleml = pytest.importorskip("doubleml")
    folds, learners = list(KFold(4).split(X)), (LinearRegression(), LogisticRegression())
    data = doubleml.DoubleMLData.from_arrays(X.to_numpy(), Y.to_numpy(), GIVEN)
    rival = doubleml.DoubleMLIRM(data, *learners, score="ATTE", draw_sample_splitting=False)
    rival.set_sample_splitting(folds).fit()
    options = {
        "outcome_estimator": learners[0],
        "propensity_estimator": learners[1],
        "cv": folds,
    }
    found = overall(model(population="treated", **options).fit(X, Y, GIVEN), method="naive")
    assert_allclose([found.estimate, found.standard_error], [*rival.coef, *rival.se], rtol=1e-6)


@no_warnings
@pytest.mark.parametrize("population", TILTS)
def test_a_subgroups_ratio_matches_a_plain_sum(population):
    weights, folds = RNG.uniform(1, 2, 1500), list(KFold(3).split(X))
    fitted = model(population=population, outcome_estimator=Ridge(), cv=folds, refit_cv=2)
    fitted.fit(X, Y, GIVEN, propensity=PROPENSITY, sample_weight=weights)
    weights, g = weights / weights.mean(), TILTS[population]
    slope = {"treated": 1, "untreated": -1, "overlap": 1 - 2 * PROPENSITY}[population]
    d, means, inside = g + slope * (GIVEN - PROPENSITY), [], fitted.predict(X) >= 0
    for arm, pi in enumerate([1 - PROPENSITY, PROPENSITY]):
        h = np.empty(1500)
        for train, test in folds:
            own = train[GIVEN[train] == arm]
            h[test] = Ridge().fit(X.iloc[own], Y[own], weights[own]).predict(X.iloc[test])
        scores = g * (arm == GIVEN) * (Y - h) / pi + d * h
        means.append(np.sum(weights * inside * scores) / np.sum(weights * inside * d))
    found = fitted.confidence_interval(method="naive", scale="ratio")
    assert_allclose(
        [found.mean_control, found.mean_treated, found.estimate], [*means, means[1] / means[0]]
    )
    assert (
        overall(fitted).low < np.average(0.5 + X.a, weights=weights * g) < overall(fitted).high
    )
    results = found, fitted.summary(), fitted.effects_by(X.b > 0), fitted.follow_up_size()
    for result in (*results, fitted.heterogeneity_test(), fitted.effect_modifiers(X)):
        assert f"the {population}" in " ".join(str(result).split())


def test_the_effect_model_is_weighted_toward_the_population():
    calls = []
    model(spy(calls), population="overlap", refit_cv=None).fit(
        X, Y, GIVEN, propensity=PROPENSITY
    )
    assert_allclose(calls[0][2], TILTS["overlap"] / TILTS["overlap"].mean())


@pytest.mark.parametrize(
    ("population", "expected"),
    [
        ("all", {"poor_overlap"}),
        ("untreated", {"poor_overlap", "influential_rows"}),
        ("treated", set()),
        ("overlap", set()),
    ],
)
def test_people_whom_nobody_treats_matter_only_to_some_populations(population, expected):
    fitted = model(population=population, refit_cv=2)
    assert codes(lambda: overall(fitted.fit(X, Y, ARM * (X.c > -0.5)))) == expected


def test_a_known_propensity_of_zero_does_no_harm_to_the_treated():
    is_eligible = X.c > -0.5
    data, known = (X, Y, ARM * is_eligible), 0.5 * is_eligible
    assert np.isfinite(overall(model(population="treated").fit(*data, propensity=known)).low)
    with pytest.raises(ValueError, match="strictly between"):
        model(population="untreated").fit(*data, propensity=known)


def test_several_arms_are_refused_before_any_fit():
    with pytest.raises(ValueError, match="population='treated' needs two arms"):
        model(MustNotRun(), outcome_estimator=MustNotRun(), population="treated").fit(
            X, Y, np.arange(1500) % 3
        )


@no_warnings
@pytest.mark.parametrize(
    ("population", "expected", "error"),
    [("treated", 12_231, 2524), ("untreated", 5469, 945), ("overlap", 8655, 1387)],
)
def test_pension(population, expected, error):
    data = pd.read_csv(shared_file("pension401k.csv"))
    table = data[["age", "inc", "fsize", "educ", "db", "marr", "twoearn", "pira", "hown"]]
    found = overall(
        model(population=population, refit_cv=2).fit(table, data.net_tfa, data.e401)
    )
    assert found.estimate == pytest.approx(expected, abs=error)


PRICED = X.assign(price=RNG.uniform(0, 1, 1500))


@no_warnings
@pytest.mark.parametrize(
    "options", [{}, {"estimator": Ridge()}, {"estimator": Ridge(), "strategy": "t"}]
)
def test_each_persons_cost_is_taken_off_their_own_benefit(options):
    # The nuisance models adjust for a cost, as for any column that is no effect feature.
    free = model(refit_cv=2, effect_features=[*"abc"], **options).fit(PRICED, Y, GIVEN)
    priced = pickle.loads(
        pickle.dumps(model(cost="price", refit_cv=2, **options).fit(PRICED, Y, GIVEN))
    )
    assert list(priced.feature_names_in_) == [*"abc"]
    assert_allclose(priced.predict(PRICED), free.predict(PRICED) - PRICED.price, atol=1e-9)
    assert_allclose(priced.predicted_effects_, priced.predict(PRICED))
    assert_allclose(overall(priced).estimate, overall(free).estimate - PRICED.price.mean())
    assert_allclose(priced.score(PRICED, Y, GIVEN), free.score(PRICED, Y, GIVEN))
    assert not priced.predict_arm(PRICED.assign(price=9)).any()
    with pytest.raises(ValueError, match="column 'price', which this X lacks"):
        priced.predict(X)


@no_warnings
def test_a_cost_by_arm_reaches_searches_and_further_studies():
    arm, (rng, new, _) = np.arange(1500) % 3, people(1500, 1)
    fitted = model(cost={1: "price", 2: 0.3}, treatment_column="arm", refit_cv=2)
    search = GridSearchCV(fitted, {"estimator": [None, "linear"]}, cv=2).fit(
        PRICED.assign(arm=arm), Y
    )
    best, y = search.best_estimator_, rng.normal(size=1500)
    cheap, dear = (
        best.evaluate(new.assign(price=p, arm=arm), y).summary().by_arm.estimate for p in (1, 3)
    )
    assert_allclose(cheap - dear, [2, 0], atol=1e-9)
    assert "cost" not in str(best.other_outcome(PRICED, y).confidence_interval(quantile=0.5))


def test_a_subgroup_with_nobody_treated_has_no_effect_on_the_treated():
    first = np.flatnonzero(GIVEN == 0)[:60]
    fitted = model(population="treated").fit(
        X, Y, GIVEN, predicted_effects=np.isin(np.arange(1500), first) - 0.5
    )
    with pytest.warns(SubgroupWarning):
        assert np.isnan([*fitted.confidence_interval()]).all()


@pytest.mark.slow
def test_the_recipe_carries_the_result_to_another_population():
    """The guide's recipe holds the target's truth, which an unweighted fit misses."""
    n, n_runs, misses = 1500, 400, np.zeros((2, 2), int)
    for seed in range(n_runs):
        rng = np.random.default_rng(seed)
        trial, target = rng.normal(size=(n, 3)), rng.normal([0.6, 0, 0], size=(20_000, 3))
        treated = rng.random(n) < 0.5
        y = treated * (0.2 + 0.5 * trial[:, 0]) + rng.normal(size=n)
        is_target = np.arange(n + len(target)) >= n
        classifier = LogisticRegression().fit(np.vstack([trial, target]), is_target)
        chance = classifier.predict_proba(trial)[:, 1]
        for k, weights in enumerate([chance / (1 - chance), None]):
            fitted = model("linear", propensity=0.5, refit_cv=4, random_state=seed)
            low, high = fitted.fit(
                trial, y, treated, sample_weight=weights
            ).confidence_interval()
            truth = 0.2 + 0.5 * target[fitted.predict_subgroup(target), 0].mean()
            misses[k] += truth < low, truth > high
    weighted, unweighted = misses.tolist()
    assert all(binomtest(k, n_runs, 0.025, "greater").pvalue > 0.005 for k in weighted), (
        weighted
    )
    assert unweighted[1] > n_runs / 3

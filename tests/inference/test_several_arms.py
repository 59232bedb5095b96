"""Several treated arms against one control."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeRegressor

from benchmarks.learners import InteractionLine
from skpisa import SubgroupCurveDisplay, SubgroupForestDisplay, SubgroupRule

from ..helpers import METHODS, MustNotRun, assert_same_interval, model, no_warnings

pytestmark = no_warnings
N = 1500
RNG = np.random.default_rng(0)
X, ARM = RNG.uniform(-1, 1, (N, 3)), RNG.integers(3, size=N)
MEANS = X[:, 2] + np.array([0 * X[:, 0], 1.5 * X[:, 0], 1.5 * X[:, 1]])
Y = MEANS[ARM, np.arange(N)] + RNG.normal(size=N)
LABELS = np.array(["none", "pill", "patch"])
THIRDS = dict.fromkeys(range(3), 1 / 3)


def assert_holds_the_truth(fitted, means=MEANS, scale="difference"):
    given, inside = fitted.predict_arm(X), fitted.predict_subgroup(X)
    treated, control = means[given, np.arange(N)][inside].mean(), means[0, inside].mean()
    low, high = fitted.confidence_interval(0.99, scale=scale)
    assert low < (treated - control if scale == "difference" else treated / control) < high
    null = float(scale != "difference")
    assert high < null if fitted.greater_is_better is False else low > null


def test_the_scores_and_the_naive_interval_are_the_plain_formulas():
    folds, means = list(KFold(3).split(X)), np.empty((3, N))
    for (train, test), a in [(fold, a) for fold in folds for a in range(3)]:
        own = train[ARM[train] == a]
        means[a, test] = Ridge().fit(X[own], Y[own]).predict(X[test])
    scores = means + 3 * (np.c_[:3] == ARM) * (Y - means)
    benefits = (scores[1:] - scores[0]).T - [0.1, 0.3]
    options = {"outcome_estimator": Ridge(), "cv": folds, "cost": {1: 0.1, 2: 0.3}}
    fitted = model(Ridge(), propensity=THIRDS, **options).fit(X, Y, ARM)
    assert_allclose(fitted.pseudo_outcomes_, benefits)

    predicted = Ridge().fit(X, benefits).predict(X)
    assert_allclose(fitted.predict(X), predicted.max(axis=1))
    best, inside = predicted.argmax(axis=1), predicted.max(axis=1) >= 0
    assert_array_equal(fitted.predict_arm(X), inside * (best + 1))
    chosen, found = benefits[inside, best[inside]], fitted.confidence_interval(method="naive")
    expected = chosen.mean(), chosen.std() / np.sqrt(inside.sum())
    assert_allclose((found.estimate, found.standard_error), expected)


@pytest.mark.parametrize("method", METHODS)
def test_the_labels_and_the_ways_to_give_chances_do_not_matter(method):
    pd = pytest.importorskip("pandas")
    propensities = {"patch": 0.34, "none": 0.32, "pill": 0.34}
    table = pd.DataFrame(propensities, index=range(N))
    first = model(control="none", propensity=propensities).fit(X, Y, LABELS[ARM])
    assert first.arms_.tolist() == ["none", "patch", "pill"]
    assert set(first.predict_arm(X)) == set(LABELS)
    for other in (
        model(control="none").fit(X, Y, LABELS[ARM], propensity=table),
        model().fit(X, Y, (3 - ARM) % 3, propensity=table[first.arms_].to_numpy()),
    ):
        assert_same_interval(*(m.confidence_interval(method=method) for m in (first, other)))


@pytest.mark.parametrize(
    ("strategy", "learner"),
    [
        ("dr", None),
        ("t", Ridge()),
        ("s", DecisionTreeRegressor(max_depth=6, min_samples_leaf=30)),
        ("direct", InteractionLine()),
    ],
)
def test_every_strategy(strategy, learner):
    design = {"sample_weight": 1 + (X[:, 2] > 0), "groups": np.arange(N) // 3}
    fitted = model(learner, strategy=strategy, refit_cv=4)
    assert_holds_the_truth(fitted.fit(X, Y, ARM, **design if learner is None else {}))


def test_every_kind_of_outcome():
    rng, rows, propensities = np.random.default_rng(1), np.arange(N), 0.5 + MEANS / 5
    flags = 1.0 * (rng.random(N) < propensities[ARM, rows])
    assert_holds_the_truth(model().fit(X, flags, ARM), propensities, "ratio")
    flags[rng.random(N) < 0.2] = np.nan
    assert_holds_the_truth(model(missing_outcomes="at_random").fit(X, flags, ARM), propensities)
    rates = 0.3 * np.exp(-MEANS)
    time, lost = rng.exponential(1 / rates[ARM, rows]), rng.exponential(8, N)
    fitted = model(horizon=2, survival_target="probability")
    fitted.fit(X, np.minimum(time, lost), ARM, event=time <= lost)
    assert_holds_the_truth(fitted, np.exp(-2 * rates))


@pytest.mark.parametrize("learner", [None, LogisticRegression()])
def test_learned_chances_remove_confounding(learner):
    rng = np.random.default_rng(2)
    covariates = rng.normal(size=(6000, 1))
    arm = (covariates * [0, 0.6, -0.6] + rng.gumbel(size=(6000, 3))).argmax(axis=1)
    fitted = model(outcome_estimator=DummyRegressor(), propensity_estimator=learner, refit_cv=2)
    fitted.fit(covariates, covariates[:, 0] + (arm == 2) + rng.normal(size=6000), arm)
    assert_allclose(fitted.propensities_.sum(axis=1), 1, atol=0.01)
    assert_allclose(fitted.summary().by_arm.estimate, [0, 1], atol=0.13)


def test_a_search_in_a_pipeline():
    inner = model(Ridge(), treatment_column=-1, refit_cv=2)
    search = GridSearchCV(inner, {"estimator__alpha": [1e9, 1]}, cv=2, error_score="raise")
    make_pipeline("passthrough", search).fit(np.c_[X, ARM], Y)
    assert search.best_index_ == 1


def test_targeting_against_the_best_single_arm():
    pytest.importorskip("pandas")
    fitted = model(propensity=THIRDS).fit(X, Y, ARM)
    summary, given = fitted.summary(), fitted.predict_arm(X)
    truth = MEANS[given, np.arange(N)].mean() - MEANS.mean(axis=1).max()
    assert 0 < summary.gains.low["best arm"] < truth < summary.gains.high["best arm"]
    assert "Targeting beats" in summary.verdict
    assert_allclose(summary.by_arm.share, [np.mean(given == a) for a in (1, 2)])
    assert_allclose(summary.by_arm.estimate, fitted.pseudo_outcomes_.mean(axis=0))
    alike = model(propensity=THIRDS).fit(X, Y - MEANS[ARM, np.arange(N)] + (ARM == 1), ARM)
    assert "not shown to beat" in alike.summary().verdict


def test_a_constant_learner_gives_the_best_single_arm():
    fitted = model(DummyRegressor(), propensity=THIRDS).fit(X, Y + 2 * (ARM == 2), ARM)
    assert set(fitted.predict_arm(X)) == {2}
    assert_same_interval(
        fitted.confidence_interval(), fitted.confidence_interval(method="naive")
    )


def test_a_rule_says_who_gets_which_arm():
    pd = pytest.importorskip("pandas")
    table = pd.DataFrame({"young": 1 * (X[:, 0] > 0), "urban": 1 * (X[:, 1] > 0)})
    y = (
        Y
        - MEANS[ARM, np.arange(N)]
        + (ARM == 1) * (3 * table.young - 1)
        + (ARM == 2) * (2 * table.urban - 1)
    )
    fitted = model(SubgroupRule(1), control="none").fit(table, y, LABELS[ARM])
    rule = fitted.summary().rule
    assert rule.index("'pill' if young = 1") < rule.index("'patch' if urban = 1")
    expected = np.where(table.young, "pill", np.where(table.urban, "patch", "none"))
    assert_array_equal(fitted.predict_arm(table), expected)


def test_factors_and_plots_go_by_arm():
    pytest.importorskip("pandas")
    axes = pytest.importorskip("matplotlib.figure").Figure().subplots(3)
    fitted, high = model(propensity=THIRDS).fit(X, Y, ARM), X[:, 0] > 0
    table = fitted.effects_by({"high": high}).to_frame()
    expected = [
        fitted.pseudo_outcomes_[high == level, a].mean() for a in (0, 1) for level in (0, 1)
    ]
    assert table.arm.tolist() == [1, 1, 2, 2]
    assert_allclose(table.estimate, expected)
    SubgroupForestDisplay.from_estimator(fitted, {"high": high}, subgroup=True, ax=axes[0])
    labels = " ".join(label.get_text() for label in axes[0].texts)
    assert all(word in labels for word in ("arm 1", "arm 2", "subgroup"))
    for ax, kind in zip(axes[1:], ("effect", "gain"), strict=True):
        curve = SubgroupCurveDisplay.from_estimator(fitted, kind=kind, ax=ax)
        assert np.nanmax(curve.interval.low) > 0


@pytest.mark.parametrize(
    ("parameters", "arm", "message"),
    [
        ({}, X[:, 0], "use PostHocDoseInference"),
        ({}, np.arange(N) % 21, "limit is 100 arms"),
        ({}, np.r_[3, 3, ARM[2:]], "3: 2}. Merge arms"),
        ({"propensity": {0: 0.5, 1: 0.4, 2: 0.4}}, ARM, "sum to 1.*1.3"),
        ({"propensity": 0.5}, ARM, "one entry for each of the arms"),
        ({"cost": {"pil": 1}, "control": "none"}, LABELS[ARM], "cost names 'pil'"),
        ({}, LABELS[ARM], "Name the control arm"),
    ],
)
def test_refusals(parameters, arm, message):
    with pytest.raises(ValueError, match=message):
        model(outcome_estimator=MustNotRun(), **parameters).fit(X, Y, arm)


@pytest.mark.parametrize("side", ["below", "difference"])
def test_sides_that_the_argument_does_not_cover_are_refused(side):
    with pytest.raises(ValueError, match="not offered for 3 arms"):
        model(refit_cv=2).fit(X, Y, ARM).confidence_interval(side=side)

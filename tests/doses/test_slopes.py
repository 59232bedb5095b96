"""A dose's slopes agree with other ways to work them out, and hold their level."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binomtest
from sklearn.dummy import DummyRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import KFold
from sklearn.tree import DecisionTreeRegressor

from skpisa import SubgroupRule

from ..helpers import (
    METHODS,
    FirstColumn,
    assert_same_interval,
    expecting,
    ignore_warnings,
    model,
    overall,
    shared_file,
    simulate,
    spy,
)
from .studies import confounded, covariates, dose_model

pd = pytest.importorskip("pandas")
from benchmarks import crossed, doses  # noqa: E402

X, Y, DOSE = confounded()
LINES = {"outcome_estimator": LinearRegression(), "dose_estimator": LinearRegression()}
TREE = DecisionTreeRegressor(max_depth=3, min_samples_leaf=30)


@pytest.mark.parametrize("has_design", [False, True])
def test_the_naive_slope_is_that_of_plain_loops(has_design):
    groups = np.arange(1000) // 4 if has_design else np.arange(1000)
    weights = 1 + has_design * (X.c.to_numpy() > 0)
    folds = [
        (np.flatnonzero(groups % 3 != k), np.flatnonzero(groups % 3 == k)) for k in range(3)
    ]
    residuals = np.empty((2, 1000))
    for train, test in folds:
        for row, target in zip(residuals, (DOSE, Y), strict=True):
            line = LinearRegression().fit(X.iloc[train], target[train], weights[train])
            row[test] = target[test] - line.predict(X.iloc[test])
    u, (of_dose, of_outcome) = weights * (X.a.to_numpy() >= 0), residuals
    slope = u @ (of_dose * of_outcome) / (u @ of_dose**2)
    influence = u * of_dose * (of_outcome - slope * of_dose) / (u @ of_dose**2)

    fitted = dose_model(FirstColumn(), cv=folds, cost=0.1, **LINES)
    design = {"sample_weight": weights, "groups": groups} if has_design else {}
    found = fitted.fit(X, Y, DOSE, **design).confidence_interval(method="naive")
    assert found.estimate == pytest.approx(slope - 0.1)
    assert found.standard_error == pytest.approx(np.linalg.norm(np.bincount(groups, influence)))
    assert_allclose([DOSE - fitted.expected_doses_, Y - fitted.expected_outcomes_], residuals)


def test_a_fixed_subgroup_agrees_with_doubleml():
    doubleml = pytest.importorskip("doubleml")
    folds = [*KFold(5, shuffle=True, random_state=0).split(X)]
    data = doubleml.DoubleMLData.from_arrays(X.to_numpy(), Y, DOSE)
    theirs = doubleml.DoubleMLPLR(data, Ridge(), Ridge(), draw_sample_splitting=False)
    groups = pd.DataFrame({"above": X.a >= 0, "below": X.a < 0})
    gate = theirs.set_sample_splitting(folds).fit().gate(groups).summary
    ours = dose_model(
        FirstColumn(), outcome_estimator=Ridge(), dose_estimator=Ridge(), cv=folds
    )
    for side in groups:
        found = ours.fit(X, Y, DOSE).confidence_interval(method="naive", side=side)
        assert_allclose([found.estimate, found.standard_error], gate.loc[side].iloc[:2])


@pytest.mark.parametrize("setting", ["strong", "binary"])
def test_a_dose_of_zero_or_one_agrees_with_two_arms(setting):
    data = simulate(setting, 2000)
    of_dose, of_arms = dose_model(FirstColumn()).fit(*data), model(FirstColumn()).fit(*data)
    for threshold in (-np.inf, 0):
        found, expected = (
            m.confidence_interval(threshold=threshold) for m in (of_dose, of_arms)
        )
        assert_allclose(
            [found.estimate, *found],
            [expected.estimate, *expected],
            atol=0.3 * expected.standard_error,
        )


@expecting("nonlinear")
@pytest.mark.parametrize(
    ("name", "outcome", "dose", "slope", "error"),
    [
        ("thornton.csv", "got", "tinc", 0.177, 0.0089),
        ("ibs.csv", "resp", "dose", 0.0749, 0.0284),
    ],
)
def test_without_covariates_it_is_least_squares(name, outcome, dose, slope, error):
    table = pd.read_csv(shared_file(name))
    found = overall(dose_model().fit(np.ones((len(table), 1)), table[outcome], table[dose]))
    assert found.estimate == pytest.approx(slope, rel=0.004)
    assert found.standard_error == pytest.approx(error, rel=0.05)


@pytest.mark.parametrize("learner", [None, "linear", TREE, SubgroupRule()])
@pytest.mark.parametrize(("unit", "origin"), [(1e-6, 0), (1000, 1e7)])
def test_the_unit_and_the_origin_change_only_the_scale(learner, unit, origin):
    strata = np.arange(1000) % 3
    first = dose_model(learner, threshold="mean", cost=0.2).fit(X, Y, DOSE, strata=strata)
    second = dose_model(learner, threshold="mean", cost=0.2 / unit)
    second.fit(X, Y, unit * DOSE + origin, strata=strata)
    assert_allclose(second.predict(X) * unit, first.predict(X), atol=1e-7)
    for side in ("above", "below", "difference"):
        expected, found = (m.confidence_interval(side=side) for m in (first, second))
        assert_allclose(
            np.array([found.estimate, *found]) * unit, [expected.estimate, *expected], 1e-5
        )
        assert found.pvalue == pytest.approx(expected.pvalue, abs=1e-6)


def test_lower_is_better_mirrors_the_outcome():
    higher = dose_model(cost=0.2).fit(X, Y, DOSE).confidence_interval()
    lower = dose_model(cost=0.2, greater_is_better=False).fit(X, -Y, DOSE).confidence_interval()
    assert_allclose([-lower.estimate, -lower.high, -lower.low], [higher.estimate, *higher])


def test_each_persons_cost_comes_off_their_slope():
    table = X.assign(price=np.where(X.c > 0, 2.0, 0.0))
    fitted = dose_model(cost="price", effect_features=["a"]).fit(table, Y, DOSE)
    assert not fitted.predict_subgroup(table)[X.c > 0].any()
    assert overall(fitted).estimate == pytest.approx(0.3 - table.price.mean(), abs=0.1)


def test_the_effect_model_is_an_r_learner():
    calls = []
    fitted = dose_model(spy(calls), refit_cv=None).fit(X, Y, DOSE)
    ((_, target, weights),) = calls
    of_dose, of_outcome = DOSE - fitted.expected_doses_, Y - fitted.expected_outcomes_
    is_telling = abs(of_dose) > 0.02
    assert_allclose(target[is_telling], (of_outcome / of_dose)[is_telling])
    assert_allclose(weights[is_telling], (of_dose**2 / np.mean(of_dose**2))[is_telling], 1e-4)


def test_score_is_minus_the_r_loss():
    zero = DummyRegressor(strategy="constant", constant=0)
    _, table = covariates(500, seed=1)
    dose, y = table.b.to_numpy(), table.c.to_numpy()
    fitted = dose_model(FirstColumn(), outcome_estimator=zero, dose_estimator=zero)
    fitted.fit(table[["a", "d"]], y, dose)
    loss = np.sum((y - table.a * dose) ** 2) / np.sum(dose**2)
    assert fitted.score(table[["a", "d"]], y, dose) == pytest.approx(-loss, rel=0.01)


def test_score_prefers_the_better_model_under_the_default_nuisances():
    new = confounded(seed=1)
    good, constant = (
        dose_model(m).fit(X, Y, DOSE).score(*new) for m in (None, DummyRegressor())
    )
    assert good == pytest.approx(-1, abs=0.15)
    assert good - constant == pytest.approx(0.09, abs=0.04)


@pytest.mark.parametrize("size", [2, 5, 50])
@pytest.mark.parametrize("nuisances", [{}, LINES])
def test_doses_are_compared_within_strata(size, nuisances):
    rng, table = covariates(3000)
    strata = np.arange(3000) // size
    level = rng.normal(size=3000)[strata]
    dose = level + 0.5 * table.b + rng.normal(size=3000) * np.exp(0.3 * table.a)
    y = 2 * dose - 3 * level + table.b + rng.normal(size=3000)
    fitted = dose_model(FirstColumn(), **nuisances).fit(table, y, dose, strata=strata)
    for side in ("above", "below"):
        found = fitted.confidence_interval(side=side)
        assert abs(found.estimate - 2) < 3 * found.standard_error < 0.5


def test_a_classifier_may_predict_a_dose_of_zero_or_one():
    is_high = DOSE > 5
    y = X.b + 0.5 * is_high + np.random.default_rng(1).normal(size=1000)
    low, high = overall(dose_model(dose_estimator=LogisticRegression()).fit(X, y, is_high))
    assert 0.2 < low < 0.5 < high < 0.8


def test_a_slope_in_a_chance_is_not_cut_at_one():
    rng, table = covariates(2000)
    dose = rng.uniform(0, 0.1, 2000)
    low, high = overall(dose_model().fit(table, rng.random(2000) < 0.1 + 8 * dose, dose))
    assert 6 < low < 8 < high < 10


@pytest.mark.parametrize("method", METHODS)
def test_every_method_finds_the_true_slope(method):
    fitted = dose_model(FirstColumn()).fit(*confounded(4000))
    band = fitted.confidence_interval(threshold=[0, 1], method=method, simultaneous=True)
    truth = 0.3 + 0.3 * np.array([0.798, 1.525])  # the normal law's means above 0 and 1
    assert np.all((band.low < truth) & (truth < band.high) & (band.high - band.low < 0.4))
    assert np.isnan([band.mean_treated, band.mean_control]).all()


def test_evaluate_is_a_plain_interval_for_a_model_that_was_fitted_beforehand():
    fitted, new = dose_model(Ridge(), **LINES).fit(X, Y, DOSE), confounded(seed=1)
    frozen = dose_model(FrozenEstimator(fitted.estimator_), **LINES).fit(*new)
    found, expected = (
        fitted.evaluate(*new).confidence_interval(),
        frozen.confidence_interval(method="naive"),
    )
    assert_allclose([found.estimate, *found], [expected.estimate, *expected], atol=0.002)
    assert "confirmatory" in str(found)
    assert_same_interval(
        fitted.confidence_interval(),
        dose_model(Ridge(), **LINES).fit(X, Y, DOSE).confidence_interval(),
    )


CONFOUNDING = {
    "a square": lambda x: x.a**2,
    "a product": lambda x: x.a * x.b,
    "a step": lambda x: 2.0 * (x.a > 0.3) + x.b,
    "a wave in two columns": lambda x: (
        2 * np.sin(np.pi * (x.a.rank() * x.b.rank()) / len(x) ** 2)
    ),
    "a risk score": lambda x: 2 * np.tanh(x.a + x.b + x.c + x.d),
    "many weak lines": lambda x: x.sum(axis=1) / 5,
}


@pytest.mark.parametrize("shape", CONFOUNDING)
def test_the_default_nuisances_remove_confounding_of_many_shapes(shape):
    errors, statistics = [], []
    for seed in range(12):
        rng, table = covariates(1000, seed, "abcdefghijklmnopqrstuvwxyz")
        shared = CONFOUNDING[shape](table)
        dose = shared + rng.normal(size=1000)
        fitted = dose_model().fit(table, shared + dose + rng.normal(size=1000), dose)
        errors.append((overall(fitted).estimate - 1) / overall(fitted).standard_error)
        statistics.append(fitted.heterogeneity_test().statistic)
    # Each mean has a standard error of 0.3. Without the flexible terms, each shape gave over 1.
    assert abs(np.mean(errors)) < 0.8
    assert np.mean(statistics) < 0.8


@pytest.mark.parametrize(
    "design", ["distant strata", "few clusters", "alternate rows", "one stratum"]
)
def test_no_design_hides_a_confounder_from_the_search(design):
    rng = np.random.default_rng(0)
    table = rng.normal(size=(3000, 100 if design == "alternate rows" else 6))
    label, arguments = np.arange(3000) % 40, {}
    shared = table[:, 0] + table[:, 1] ** 2 + table[:, 2] * table[:, 3]
    if design == "distant strata":
        shared, arguments = table[:, 0].copy(), {"strata": label}
        table[:, 0] += 20 * rng.normal(size=40)[label]
    if design == "one stratum":
        shared, arguments = 1.5 * (label % 4 == 0) * table[:, 0], {"strata": label % 4}
    if design == "few clusters":
        arguments = {"groups": label}
    if design == "alternate rows":
        table[::2, :4] = shared[::2] = 0
    dose = shared + rng.normal(size=3000)
    fitted = dose_model("linear").fit(
        table, shared + dose + rng.normal(size=3000), dose, **arguments
    )
    assert overall(fitted).estimate == pytest.approx(1, abs=0.07)


def test_a_few_crossed_designs_answer_every_question_without_a_contradiction():
    results = crossed.run_block(51_000, 12, has_dose=True)
    assert not [(design, found) for design, _, found in results if found]
    assert all(len(misses) >= 4 for _, misses, _ in results)


@pytest.mark.slow
def test_no_pool_of_crossed_designs_is_over_its_level():
    results = crossed.run_block(51_100, 200, has_dose=True)
    assert not [(design, found) for design, _, found in results if found]
    for name, tails in crossed.pools(results).items():
        assert crossed.least_pvalue(tails) > (1e-4 if ":" in name else 0.005), name


@pytest.mark.slow
@ignore_warnings
def test_each_tail_holds_and_straight_responses_seldom_warn():
    found = [
        doses.run_block(world, learner, 52_000 + 100 * k, 50)
        for k, world in enumerate(doses.WORLDS)
        for learner in ("default", "tree")
    ]
    totals = {name: np.sum([block[name] for block in found], axis=(0, 1)) for name in found[0]}
    for name in doses.JUDGED:
        n_given, *misses, _ = totals[name]
        assert all(binomtest(k, n_given, 0.025, "greater").pvalue > 0.005 for k in misses), name
    assert totals["naive"][1] > 200
    assert totals["top fifth"][3] > totals["split"][3]
    assert totals["flags"][0] <= 600 / 50

"""Gains over rivals, budgets and the Qini area, against plain second implementations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from sklearn.dummy import DummyRegressor
from sklearn.tree import DecisionTreeRegressor

from skpisa import SubgroupCurveDisplay, SubgroupWarning
from skpisa._policies._budgets import Menu

from ..helpers import assert_same_interval, codes, ignore_warnings, model, people

N = 1200
RNG, X, ARM = people(N)
Y = X.c + ARM * X.a + RNG.normal(size=N)
THREE_ARMS = RNG.integers(3, size=N)
Y_OF_THREE = (THREE_ARMS == 1) * X.a + (THREE_ARMS == 2) * (X.b + 0.3) + RNG.normal(size=N)


@pytest.fixture(scope="module")
def fitted():
    return model(propensity=0.5).fit(X, Y, ARM)


@pytest.fixture(scope="module")
def of_three():
    return model().fit(X, Y_OF_THREE, THREE_ARMS)


def test_naive_gains_are_plain_means(fitted):
    u, scores, rival = fitted.predict_subgroup(X), fitted.pseudo_outcomes_, 1 * (X.b > 0)
    for against, b in [("nobody", 0), ("everybody", 1), ("random", u.mean()), (rival, rival)]:
        found, terms = fitted.gain(against=against, method="naive"), (u - b) * scores
        assert found.estimate == pytest.approx(terms.mean())
        assert found.standard_error == pytest.approx(terms.std() / np.sqrt(N), rel=0.003)


def test_the_summary_and_the_curve_give_the_same_gains(fitted):
    pytest.importorskip("matplotlib").use("Agg")
    for rival, row in fitted.summary().gains.iterrows():
        assert_allclose([*fitted.gain(against=rival)], [row.low, row.high])
    curve = SubgroupCurveDisplay.from_estimator(fitted, kind="gain", quantile=[0.2, 0.6])
    assert_same_interval(curve.interval, fitted.gain(quantile=[0.2, 0.6]))


def test_a_rival_that_is_written_out_is_the_named_one(fitted):
    for name, arm in [("nobody", 0), ("everybody", 1)]:
        assert_same_interval(fitted.gain(against=np.full(N, arm)), fitted.gain(against=name))


def test_on_new_rows_the_qini_area_is_the_textbook_one(fitted):
    rng, new_X, arm = people(2000, 1)
    new = fitted.evaluate(new_X, arm * new_X.a + rng.normal(size=2000), arm)
    scores = new.pseudo_outcomes_[np.argsort(-fitted.predict(new_X))]
    curve = np.append(0, np.cumsum(scores - scores.mean()) / len(scores))
    assert new.qini().estimate == pytest.approx(np.mean((curve[1:] + curve[:-1]) / 2))
    assert new.qini().low < 1 / (2 * np.sqrt(np.pi)) < new.qini().high


def test_an_overfitted_tree_wins_only_in_sample():
    noise = np.random.default_rng(1).normal(size=N)
    tree = model(DecisionTreeRegressor(max_depth=5), propensity=0.5).fit(X, noise, ARM)
    for ask in (
        tree.qini,
        lambda **method: tree.gain(against=1 * (X.b > 0), **method),
        lambda **method: tree.gain(budget=0.3, against="random", **method),
    ):
        assert ask().low < 0 < ask(method="naive").low


@ignore_warnings
def test_a_model_that_ranks_nobody_has_no_area():
    area = model(DummyRegressor(), propensity=0.5).fit(X, Y, ARM).qini()
    assert (area.estimate, area.low, area.high) == (0, 0, 0)


@pytest.mark.parametrize("seed", range(24))
def test_a_budget_is_spent_as_a_linear_programme_spends_it(seed):
    rng, n_arms, n = np.random.default_rng(seed), 1 + seed % 4, 40
    benefits, prices = rng.normal(0.3, 1, (n_arms, n)), rng.uniform(0, 2, (n_arms, n))
    if seed % 3:  # many ties, and arms that are free
        benefits, prices = benefits.round(), prices.round()
    weights, budgets = rng.uniform(0.5, 2, n), np.array([0, 0.05, 0.3, 0.7, 5])
    menu, shares = Menu.of(benefits, prices), weights / weights.sum()
    memberships = menu.picks(menu.budget_cuts(weights, budgets)).memberships(n_arms)
    for u, budget in zip(memberships.swapaxes(0, 1), budgets, strict=True):
        limits = np.vstack([(prices * shares).ravel(), np.tile(np.eye(n), n_arms)])
        best = linprog(-(benefits * shares).ravel(), limits, np.r_[budget, np.ones(n)])
        assert np.all(limits @ u.ravel() <= np.r_[budget, np.ones(n)] + 1e-9)
        assert u.min() >= 0
        assert np.sum(u * benefits * shares) == pytest.approx(-best.fun)


def test_a_budget_at_one_price_is_a_quantile(fitted):
    """Without refits the two treat the same rows. With them, the budget is for new people."""
    plain = model(propensity=0.5, refit_cv=None).fit(X, Y, ARM)
    for one, method, errors in [(plain, "naive", 0.12), (fitted, "debiased", 0.3)]:
        by_budget = one.gain(budget=0.6, price=2, method=method)
        by_share = one.gain(quantile=0.7, method=method)
        found, expected = ([gain.estimate, *gain] for gain in (by_budget, by_share))
        assert_allclose(found, expected, atol=errors * by_share.standard_error)
    naive = plain.gain(budget=0.6, price=2, method="naive")
    assert naive.n_subgroup == 0.3 * N
    assert naive.estimate == pytest.approx(plain.gain(quantile=0.7, method="naive").estimate)


@pytest.mark.parametrize("method", ["debiased", "naive", "split"])
@pytest.mark.parametrize(("against", "share"), [("nobody", 0.004), ("everybody", 0.996)])
def test_a_budget_that_leaves_a_side_too_small_is_withheld(method, against, share):
    everyone_gains = model(propensity=0.5).fit(X, Y + 9 * ARM, ARM)
    asked = {"against": against, "method": method}
    assert codes(lambda: everyone_gains.gain(quantile=1 - share, **asked)) == {"too_small"}
    with pytest.warns(SubgroupWarning, match=rf"budget {share}.*too small.*\[too_small\]"):
        curve = everyone_gains.gain(budget=[share, 0.5], **asked)
    assert np.isnan(curve.low).tolist() == [True, False]
    if method != "split":  # where the policy is the rival itself, there is nothing to doubt
        assert_allclose([*everyone_gains.gain(budget=round(share), **asked)], 0, atol=1e-9)


def test_a_budget_warns_of_few_events_as_a_quantile_does():
    rare = model("linear", propensity=0.5).fit(X, np.arange(N) % 100 == 0, ARM)
    assert "thin_arm" in codes(lambda: rare.gain(quantile=0.9))
    assert "thin_arm" in codes(lambda: rare.gain(budget=0.1))


def test_the_unit_of_money_does_not_matter(of_three):
    prices = np.random.default_rng(0).uniform(1, 3, (N, 2))
    first, second = (of_three.gain(budget=0.5 * k, price=k * prices) for k in (1, 64))
    assert_same_interval(first, second)
    by_arm = of_three.gain(budget=0.5, price={1: 1, 2: 3})
    assert_same_interval(by_arm, of_three.gain(budget=0.5, price=np.tile([1, 3], (N, 1))))


def test_several_budgets_give_a_band_that_is_drawn_against_spend(of_three):
    pytest.importorskip("matplotlib").use("Agg")
    asked = {"budget": [0, 0.2, 0.5, 1.0], "price": {1: 1, 2: 2}}
    band, each = of_three.gain(**asked, simultaneous=True), of_three.gain(**asked)
    assert band.low[0] == band.high[0] == 0
    assert np.all(band.low[1:] < each.low[1:])
    assert np.all(each.low[1:] > 0)
    display = SubgroupCurveDisplay.from_estimator(of_three, kind="gain", **asked)
    assert "spend" in display.ax_.get_xlabel().lower()
    assert_same_interval(display.interval, each)


def test_lower_is_better_mirrors_every_gain(fitted):
    mirrored = model(propensity=0.5, greater_is_better=False).fit(X, -Y, ARM)
    assert_same_interval(mirrored.qini(), fitted.qini())
    for asked in ({"against": "random"}, {"budget": 0.2}, {"against": "everybody"}):
        assert_same_interval(mirrored.gain(**asked), fitted.gain(**asked))


def test_predictions_from_other_data_need_no_refits():
    given = model(propensity=0.5).fit(X, Y, ARM, predicted_effects=X.a)
    top = np.quantile(X.a, 0.75) <= X.a
    found = given.gain(budget=0.25, method="naive")
    assert found.estimate == pytest.approx(np.mean(top * given.pseudo_outcomes_))
    assert given.qini(method="naive").low > 0
    with pytest.warns(SubgroupWarning, match="naive"):
        given.qini()


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"budget": 0.2, "quantile": 0.5}, "only one"),
        ({"budget": -1}, "budget"),
        ({"budget": 30}, "price"),
        ({"price": 2}, "without a budget"),
        ({"budget": 1, "price": -1}, "price"),
        ({"budget": 1, "price": np.ones(7)}, "price"),
        ({"budget": 1, "price": {"pill": 1}}, "price"),
        ({"against": "someone"}, "against"),
        ({"against": np.full(N, 7)}, "against"),
        ({"against": np.ones(7)}, "against"),
        ({"budget": 0.2, "method": "perturbation"}, "perturbation"),
    ],
)
def test_bad_policies_are_refused(fitted, asked, message):
    with pytest.raises(ValueError, match=message):
        fitted.gain(**asked)

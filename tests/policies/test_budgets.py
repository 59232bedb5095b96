"""Budgets for new people, their summaries and reports, and the log of a live policy."""

import json
import pickle
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.ensemble import RandomForestRegressor

from skpisa import SubgroupPolicy, SubgroupWarning
from skpisa._fitting import _refits
from skpisa._policies import _budgets
from skpisa._policies._budgets import Menu

from ..helpers import assert_same_interval, codes, model, no_warnings, people

pd = pytest.importorskip("pandas")
pytestmark = no_warnings
N, ARMS = 2400, np.array(["none", "call", "mail"])
PRICES = {"call": 1.0, "mail": 0.2}


def offers(n, seed):
    """Return a generator, customers, and each arm's true effect on them."""
    rng, table, _ = people(n, seed)
    return rng, table, np.column_stack([np.zeros(n), 0.4 + 0.8 * table.a, 0.2 + 0.4 * table.b])


RNG, X, EFFECTS = offers(N, 0)
ARM = RNG.integers(3, size=N)
Y = EFFECTS[np.arange(N), ARM] + X.c + RNG.normal(size=N)


def of_three(**settings):
    settings = {"control": "none", "propensity": dict.fromkeys(ARMS, 1 / 3), **settings}
    return model(refit_cv=4, **settings).fit(X, Y, ARMS[ARM])


@pytest.fixture(scope="module")
def fitted():
    return of_three()


@pytest.fixture(scope="module")
def of_two():
    return model(propensity=0.5).fit(X[ARM < 2], Y[ARM < 2], ARM[ARM < 2])


@pytest.mark.parametrize("seed", range(16))
def test_a_bracket_finds_the_cut_that_sorting_finds(seed, monkeypatch):
    rng, n_arms, n = np.random.default_rng(seed), 1 + seed % 3, 12_000
    benefits, prices = rng.normal(0.3, 1, (n_arms, n)), rng.uniform(0, 2, (n_arms, n))
    if seed % 2:  # many ties, free arms and barred ones
        benefits, prices = benefits.round(), np.where(prices > 1.9, np.inf, prices.round())
    if seed >= 12:  # an order that misleads the pilot sample
        benefits[:, ::6] += 2
    menu, weights = Menu.of(benefits, prices), rng.uniform(0.5, 2, n)
    for spend in (0, 1e-3, 0.2, 0.5, 0.9, 9):
        for at_a_loss in (False, True):
            found = menu.budget_cuts(weights, np.array([spend]), at_a_loss)
            with monkeypatch.context() as patch:
                patch.setattr(_budgets, "LEAST_PILOT", n)
                expected = menu.budget_cuts(weights, np.array([spend]), at_a_loss)
            given, wanted = (menu.picks(m).memberships(n_arms) for m in (found, expected))
            assert_allclose(given, wanted, atol=1e-8)


@pytest.mark.parametrize("budget", [0.1, 0.8])
@pytest.mark.parametrize("is_personal", [False, True])
def test_a_forest_keeps_its_budget_for_new_people(budget, is_personal):
    forest, errors = RandomForestRegressor(8, min_samples_leaf=5, max_features=2), []
    for seed in range(3):
        (rng, table, arm), new = people(1200, seed), people(10_000, 9)[1]
        y = arm * (2 + 0.4 * table.a) + rng.normal(size=1200)
        price, new_price = (
            np.exp(t.a * is_personal / 2 - is_personal / 8) for t in (table, new)
        )
        estimator = model(forest, propensity=0.5, refit_cv=4).fit(table, y, arm)
        policy = SubgroupPolicy.from_estimator(estimator, budget=budget, price=price)
        errors.append(np.mean(policy.predict(new, new_price) * new_price) - budget)
        assert estimator.gain(budget=budget, price=price).to_dict()["spend"] == budget
    assert abs(np.mean(errors)) < 0.02


def test_no_budget_treats_nobody_however_much_they_gain(of_two):
    policy = SubgroupPolicy.from_estimator(of_two, budget=0)
    assert not policy.predict(X.assign(a=X.a + 1)).any()
    for method in ("debiased", "naive", "split"):
        assert of_two.gain(budget=0, method=method).n_subgroup == 0


def test_half_precision_hardly_moves_a_budgets_gain(fitted, monkeypatch):
    monkeypatch.setattr(_refits, "MAX_SINGLE_CELLS", 0)
    rounded = of_three()
    assert rounded._analysis_.evidence.refits.by_arm.dtype == np.float16
    found, expected = (one.gain(budget=0.3, price=PRICES) for one in (rounded, fitted))
    assert_allclose([*found], [*expected], atol=0.02 * expected.standard_error)


@pytest.mark.parametrize("cut", [{}, {"budget": 0.3, "price": PRICES}])
def test_one_arm_as_the_rival_is_that_arm_for_everybody(fitted, cut):
    found = fitted.gain(against="mail", **cut)
    assert_same_interval(found, fitted.gain(against=["mail"] * N, **cut))
    assert "against arm 'mail' for everybody" in " ".join(str(found).split())
    assert (found.to_dict()["against"], found.to_dict()["against_arm"]) == ("arm", "mail")
    assert_same_interval(fitted.gain(against="none", **cut), fitted.gain(**cut))


def test_an_infinite_price_bars_a_row_under_the_policy_and_the_rival(fitted):
    is_barred = (X.c > 0.5).to_numpy()
    price = {"call": np.where(is_barred, np.inf, 1), "mail": 0.2}
    asked = {"budget": 0.4, "price": price, "method": "naive"}
    arms = SubgroupPolicy.from_estimator(fitted, budget=0.4, price=price).predict(X, price)
    assert "call" in arms[~is_barred]
    assert "call" not in arms[is_barred]
    scores = pd.DataFrame(fitted.pseudo_outcomes_, columns=ARMS[1:])
    own = sum(np.mean((arms == arm) * scores[arm]) for arm in scores)
    call_for_all = np.mean(~is_barred * scores.call)
    at_random = np.mean(arms == "mail") * scores.mail.mean()
    at_random += np.mean(arms == "call") / np.mean(~is_barred) * call_for_all
    for against, rival in [("nobody", 0), ("call", call_for_all), ("random", at_random)]:
        assert fitted.gain(**asked, against=against).estimate == pytest.approx(
            own - rival, abs=3e-3
        )
    with pytest.raises(ValueError, match=r"budget=np\.inf"):
        fitted.gain(price=price, against="random")


def test_a_summary_prices_an_arm_among_those_who_can_get_it(fitted):
    summary = fitted.summary(
        budget=0.3, price={"call": np.where(X.c > 0, np.inf, 2), "mail": np.inf}
    )
    assert re.search(r"'call' +\d+% +2 ", str(summary))
    assert re.search(r"'mail' +0% +barred ", str(summary))
    assert "would also pay" not in summary.verdict


def test_prices_go_by_their_index_or_by_their_arm(fitted):
    price = np.exp(X.c / 4)
    for shuffled in (price[::-1], {"call": price[::-1], "mail": 0.2}):
        with pytest.raises(ValueError, match="in another order"):
            fitted.gain(budget=0.3, price=shuffled)
    relabelled = {"call": price.set_axis(X.index + N), "mail": 0.2}
    assert codes(lambda: fitted.gain(budget=0.3, price=relabelled)) == {"unmatched_index"}
    by_arm = fitted.gain(budget=0.3, price=pd.Series(PRICES))
    assert_same_interval(by_arm, fitted.gain(budget=0.3, price=PRICES))


@pytest.mark.parametrize("propensity", [dict.fromkeys(ARMS, 1 / 3), None])
def test_a_rival_or_a_price_that_follows_the_given_arm_is_refused(propensity):
    estimator, spent = of_three(propensity=propensity), (ARM > 0) * np.exp(X.c.to_numpy() / 4)
    with pytest.raises(ValueError, match="against follows the arm"):
        estimator.gain(against=ARMS[ARM])
    for ask in (estimator.gain, estimator.summary):
        with pytest.raises(ValueError, match=r"price follows the arm.*Recorded spend"):
            ask(budget=0.2, price=spent)
    with pytest.raises(ValueError, match="price follows the arm"):
        SubgroupPolicy.from_estimator(estimator, budget=0.2, price={"call": spent, "mail": 1})
    partly = ARMS[np.where(X.c > 1.2, ARM, 1)]
    if propensity is None:
        assert codes(lambda: estimator.gain(against=partly)) == {"depends_on_arm"}


def test_a_rule_that_predicts_a_confounded_arm_is_a_fair_rival():
    rng, table, _ = people(3000)
    arm = rng.random(3000) < 1 / (1 + np.exp(-1.2 * table.a))
    estimator = model().fit(table, table.a + arm * table.b + rng.normal(size=3000), arm)
    assert estimator.gain(against=table.a > 0).low > 0
    assert estimator.gain(budget=0.3, price=np.exp(table.a / 3)).low > 0


def test_a_rival_that_is_the_same_within_balanced_blocks_is_fair():
    rng, table, _ = people(900)
    blocks, arm = np.arange(900) // 6, rng.permuted(np.tile([0, 1], (150, 3)), axis=1).ravel()
    estimator = model("linear", propensity=0.5, refit_cv=2)
    estimator.fit(table, rng.normal(size=900), arm, strata=blocks)
    for share in (0.3, 0.45, 0.55, 0.7):
        rival = (rng.random(150) < share)[blocks]
        assert np.isfinite(estimator.gain(against=rival, threshold=-np.inf).low)


def live_log(policy, n, seed, price=None):
    """Serve a policy with a tenth held out. Return its log, its arms and its true gain."""
    rng, live, effects = offers(n, seed)
    chosen, rows = policy.predict(live, price), np.arange(n)
    at = pd.Index(ARMS).get_indexer(chosen)
    given = at * (rng.random(n) < 0.9)
    y = effects[rows, given] + live.c + rng.normal(size=n)
    chances = pd.DataFrame(0.9 * np.eye(3)[at] + [0.1, 0, 0], columns=ARMS)
    log = {"X": live, "y": y, "treatment": ARMS[given], "propensity": chances}
    return log, chosen, effects[rows, at].mean()


@pytest.mark.parametrize(
    "price", [PRICES, {"call": 90.0, "mail": 0.2}], ids=["both", "no calls"]
)
def test_a_log_judges_the_arms_that_were_shipped(fitted, price):
    budget = {"budget": 0.1, "price": price}
    log, chosen, truth = live_log(SubgroupPolicy.from_estimator(fitted, **budget), 5000, 1)
    live = pickle.loads(pickle.dumps(fitted.evaluate(**log)))
    found = live.gain(policy=chosen, price=price)
    assert found.low < truth < found.high
    scores = np.c_[np.zeros(5000), live.pseudo_outcomes_]
    own = scores[np.arange(5000), pd.Index(ARMS).get_indexer(chosen)]
    assert found.estimate == pytest.approx(own.mean())
    assert found.to_frame().spend[0] == pytest.approx(
        np.mean([price.get(a, 0) for a in chosen])
    )
    assert found.to_dict()["policy"] == "given"
    assert "the arms that a policy gave" in str(found)
    assert_same_interval(live.gain(**budget), found)
    other = live.other_outcome(log["X"], -log["y"]).gain(policy=chosen)
    assert other.estimate == pytest.approx(-found.estimate, abs=0.01 * found.standard_error)
    for needs_every_arm in (
        lambda: live.gain(policy=chosen, against="mail"),
        lambda: live.gain(budget=0.9, price=price),
        lambda: live.effects_by(log["X"].c > 0),
        lambda: live.effect_modifiers(log["X"]),
        live.confidence_interval,
        live.heterogeneity_test,
        live.summary,
        live.qini,
    ):
        with pytest.raises(ValueError, match="no chance of getting"):
            needs_every_arm()
    with pytest.raises(ValueError, match="policy follows the arm"):
        live.gain(policy=log["treatment"])


def test_a_log_of_two_arms_gives_the_subgroups_effect_too(of_two):
    rng, live, effects = offers(4000, 1)
    chosen = SubgroupPolicy.from_estimator(of_two).predict(live)
    given = chosen * (rng.random(4000) < 0.97)
    y = given * effects[:, 1] + rng.normal(size=4000)
    low, high = of_two.evaluate(live, y, given, propensity=0.97 * chosen).confidence_interval()
    assert low < effects[chosen == 1, 1].mean() < high
    with pytest.raises(ValueError, match="an arm that they had no chance of"):
        of_two.evaluate(live, y, given, propensity=0.97 * (1 - chosen))
    with pytest.raises(ValueError, match="strictly between"):
        model().fit(live, y, given, propensity=0.97 * chosen)
    with pytest.raises(ValueError, match="policy is for the result of evaluate"):
        of_two.gain(policy=chosen)


def test_new_rows_keep_the_cut_unless_their_prices_hide_it(fitted):
    rng, new, effects = offers(1500, 1)
    arm = rng.integers(3, size=1500)
    check = fitted.evaluate(
        new, effects[np.arange(1500), arm] + rng.normal(size=1500), ARMS[arm]
    )
    shipped = SubgroupPolicy.from_estimator(fitted, budget=0.3, price=PRICES).predict(new)
    assert_same_interval(check.gain(budget=0.3, price=PRICES), check.gain(policy=shipped))
    with pytest.warns(SubgroupWarning, match=r"gain\(policy=.*\[budget_solved_again\]"):
        check.gain(budget=0.3, price=np.exp(new.c / 4))


@pytest.mark.parametrize("method", ["debiased", "naive", "split"])
def test_a_budgets_summary_gives_the_gains_and_the_arms_of_that_policy(fitted, method):
    asked = {"budget": 0.3, "price": PRICES, "method": method}
    summary = fitted.summary(X, **asked)
    rivals = {"best arm": "everybody", "best affordable arm": "mail"}
    assert [*summary.gains.index] == ["nobody", "random", *rivals]
    for name, row in summary.gains.iterrows():
        assert_allclose(
            [row.low, row.high], [*fitted.gain(against=rivals.get(name, name), **asked)]
        )
    spend = summary.by_arm.share @ pd.Series(PRICES)
    assert (
        spend
        == pytest.approx(summary.to_dict()["spend"], abs=0.01)
        == pytest.approx(0.3, abs=0.02)
    )
    assert summary.decision == "subgroup"
    assert "would also pay for giving arm 'mail' to everybody" in summary.verdict
    copy = pickle.loads(pickle.dumps(summary))
    assert str(copy) == str(summary)
    assert json.loads(json.dumps(summary.to_dict(), allow_nan=False))["budget"] == 0.3


def test_a_budget_that_pays_for_everybody_must_beat_that():
    rng, table, arm = people(1500)
    noise = rng.normal(size=1500)
    for effect, decisions in [(0.5, ["subgroup", "everybody"]), (-0.5, ["undecided"] * 2)]:
        estimator = model("linear", propensity=0.5).fit(table, effect * arm + noise, arm)
        assert estimator.summary(budget=[0.3, 1]).decision == decisions
    lower = model("linear", propensity=0.5, greater_is_better=False).fit(
        table, noise - arm, arm
    )
    summary = lower.summary(budget=0.3)
    assert summary.gains.low["nobody"] > 0 > summary.effects.high["subgroup"]
    assert "A gain is a fall in the mean outcome" in summary.verdict


def test_a_budgets_report_says_whom_it_treats_and_what_it_spends(fitted, tmp_path):
    budget = {"budget": 0.3, "price": PRICES}
    log, _, _ = live_log(SubgroupPolicy.from_estimator(fitted, **budget), 3000, 1)
    fitted.report(
        tmp_path / "report.html",
        X,
        outcome="sales",
        labels={"call": "a call"},
        factors={"high c": X.c > 0},
        other_outcomes={"complaints": fitted.other_outcome(X, X.c + (ARM == 1) + Y / 9)},
        confirmation=fitted.evaluate(**log),
        **budget,
    )
    page = (tmp_path / "report.html").read_text("utf-8")
    first = re.sub("<[^>]*>", " ", page.split('class="first"')[1].split("</section>")[0])
    gain = fitted.gain(**budget)
    for words in (
        "Decision: spend the budget by this policy.",
        "spends 0.3 a person",
        "Those who get a call",
        f"gains {gain.estimate:.3f} (95% interval {gain.low:.3f} to {gain.high:.3f})",
        "New data show a gain",
        "changes the mean complaints by",
    ):
        assert words in first
    assert "subgroup" not in first


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"budget": 0.3, "quantile": 0.5}, "only one"),
        ({"price": 2}, "without a budget"),
        ({"budget": 0.3, "scale": "ratio"}, "no meaning"),
        ({"budget": 0.3, "X": X[:100]}, "X must hold the rows"),
    ],
)
def test_what_a_budgets_summary_cannot_do_is_refused(of_two, asked, message, tmp_path):
    for ask in (of_two.summary, lambda **given: of_two.report(tmp_path / "a.html", **given)):
        with pytest.raises(ValueError, match=message):
            ask(**asked)


def test_json_names_the_question(of_two):
    def question(result):
        names = "question", "side", "policy", "against", "budget", "scale", "method"
        return [result.to_dict()[name] for name in names]

    assert_array_equal(
        [
            question(of_two.confidence_interval(side="below", method="split")),
            question(of_two.gain(budget=0.2, against="random")),
            question(of_two.qini()),
        ],
        [
            ["effect", "below", None, None, None, "difference", "split"],
            ["gain", "above", "budget", "random", 0.2, "difference", "debiased"],
            ["qini", None, None, "random", None, "difference", "debiased"],
        ],
    )


def test_new_data_that_show_a_loss_withdraw_the_decision(of_two, tmp_path):
    rng, new, arm = people(3000, 1)
    loss = of_two.evaluate(new, rng.normal(size=3000) - arm, arm)
    of_two.report(tmp_path / "report.html", budget=0.3, confirmation=loss)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Decision: undecided, because new data contradict this study." in page
    assert "Decision: spend" not in page


def test_a_share_near_none_or_all_is_not_rounded_away():
    rng, table, arm = people(3000)
    y = arm * (2 + table.a / 3) + rng.normal(size=3000)
    estimator = model("linear", propensity=0.5).fit(table, y, arm)
    assert "treats 99.0% of" in estimator.summary(budget=0.99).verdict
    assert "treats 100% of" in estimator.summary(budget=1).verdict
    verdict = model("linear", propensity=0.5).fit(table, -y, arm).summary(budget=0.3).verdict
    assert "treats nobody, so it gains nothing. A gain is a rise" in verdict

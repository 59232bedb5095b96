"""The shipped policy is the one that the interval describes, without the study's rows."""

import pickle

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

from skpisa import SubgroupPolicy

from ..helpers import model, people

N = 900
RNG, X, ARM = people(N)
Y = ARM * X.a + RNG.normal(size=N)
NEW = people(4000, 1)[1]


@pytest.mark.parametrize("cut", [{}, {"threshold": 0.3}, {"quantile": 0.7}])
def test_it_applies_the_direction_the_costs_and_the_cut(cut):
    table, new = (rows.assign(fee=abs(rows.c) / 2) for rows in (X, NEW))
    arm = np.array(["none", "call", "mail"])[np.arange(N) % 3]
    y = Y / 2 - (arm == "call") * X.a - (arm == "mail") * X.b
    fitted = model(control="none", greater_is_better=False, cost={"call": "fee"})
    policy = SubgroupPolicy.from_estimator(fitted.fit(table, y, arm), **cut)
    expected = fitted.predict_arm(new, **cut)
    assert len(set(expected)) == 3
    assert (pickle.loads(pickle.dumps(policy)).predict(new) == expected).all()
    assert policy.predict(new[:1]) == expected[0]


def test_it_takes_raw_rows_through_a_search_of_a_pipeline():
    pipeline = make_pipeline(StandardScaler(), model("linear", refit_cv=2))
    search = GridSearchCV(pipeline, {"posthocsubgroupinference__cv": [2, 3]}, cv=2)
    search.fit(50 + 10 * X, np.c_[Y, ARM])
    policy, new = SubgroupPolicy.from_estimator(search), 50 + 10 * NEW
    assert (policy.predict(new) == (search.predict(new) >= 0)).all()


@pytest.mark.parametrize("is_binary", [False, True])
def test_it_holds_no_row_and_does_not_grow(is_binary):
    sizes = []
    for n in (5000, 20_000):
        rng, table, arm = people(n)
        y = arm * table.a + table.b + rng.normal(size=n)
        fitted = model(refit_cv=None).fit(table, y > 0 if is_binary else y, arm)
        stored = pickle.dumps(SubgroupPolicy.from_estimator(fitted, budget=0.2))
        scores = fitted.pseudo_outcomes_[:200]
        assert not any(value.tobytes() in stored for value in scores[scores % 1 != 0])
        assert b"skpisa._policies._subgroup_policy" not in stored
        sizes.append(len(stored))
    assert sizes[1] < 1.1 * sizes[0] < 30_000


def test_ties_at_the_margin_are_split_at_random_and_repeatably():
    fitted = model(DecisionTreeRegressor(max_depth=1), propensity=0.5).fit(X, Y, ARM)
    policy, other = (
        SubgroupPolicy.from_estimator(fitted, budget=0.1, random_state=seed) for seed in (0, 1)
    )
    arms = policy.predict(NEW)
    in_leaf = [fitted.predict_subgroup(rows).mean() for rows in (X, NEW)]
    assert arms.mean() == pytest.approx(0.1 * in_leaf[1] / in_leaf[0], abs=0.015)
    assert fitted.predict_subgroup(NEW)[arms == 1].all()
    assert (policy.predict(NEW[::-2]) == arms[::-2]).all()
    assert (other.predict(NEW) != arms).mean() > 0.1


def test_each_persons_price_is_needed_and_used():
    fitted, price = model(propensity=0.5).fit(X, Y, ARM), np.exp(X.b.to_numpy())
    policy = SubgroupPolicy.from_estimator(fitted, budget=0.2, price=price)
    arms = policy.predict(X, price)
    assert np.mean(arms * price) == pytest.approx(0.2, abs=price.max() / N)
    described = fitted.gain(budget=0.2, price=price)
    assert arms.sum() == pytest.approx(described.n_subgroup, abs=1)
    with pytest.raises(ValueError, match="predict needs price"):
        policy.predict(X)


def test_what_cannot_be_shipped_is_refused():
    fitted = model(refit_cv=None).fit(X, Y, ARM)
    with pytest.raises(ValueError, match="single number"):
        SubgroupPolicy.from_estimator(fitted, quantile=[0.2, 0.5])
    with pytest.raises(ValueError, match="no budget"):
        SubgroupPolicy.from_estimator(fitted).predict(X, price=1)
    with pytest.raises(ValueError, match="no model to ship"):
        SubgroupPolicy.from_estimator(model().fit(X, Y, ARM, predicted_effects=X.a))


@pytest.mark.parametrize("seed", [-1, 0.5, "7"])
def test_a_bad_seed_is_refused_when_the_policy_is_made(seed):
    rng, table, arm = people(200)
    fitted = model("linear", refit_cv=2).fit(table, arm + rng.normal(size=200), arm)
    with pytest.raises(ValueError, match="random_state"):
        SubgroupPolicy.from_estimator(fitted, budget=0.2, random_state=seed)

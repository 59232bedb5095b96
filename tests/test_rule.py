"""`SubgroupRule`, alone and as the effect model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.utils.estimator_checks import parametrize_with_checks

from skpisa import SubgroupRule

from .helpers import model, simulate

pd = pytest.importorskip("pandas")
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "age": RNG.uniform(20, 80, 2000),
        "stage": RNG.choice(["I", "II", "III", "IV"], 2000),
        "marker": np.where(RNG.random(2000) < 0.2, np.nan, RNG.random(2000)),
        "enrolled": pd.Timestamp("2019-01-01")
        + pd.to_timedelta(RNG.integers(1000, size=2000), "D"),
        "id": [f"P{k}" for k in range(2000)],
    }
)
NOISE = 0.1 * RNG.standard_normal(2000)


@parametrize_with_checks([SubgroupRule()])
def test_common_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    ("query", "rule"),
    [
        ("age > 50 and stage in ['II', 'III']", "age > 50 and stage in {II, III}"),
        ("35 < age <= 60", "35 < age <= 60"),
        ("marker != marker", "marker is missing"),
        ("not marker <= 0.7", "(marker > 0.7 or missing)"),
        ("marker > 0.7", "marker > 0.7"),
        ("enrolled > '2020-06-01'", "enrolled > 2020-06-01"),
    ],
)
@pytest.mark.parametrize("side", ["above", "below"])
def test_it_finds_the_rule_and_predicts_its_two_means(query, rule, side):
    inside = TABLE.eval(query, engine="python").to_numpy()
    y = (inside if side == "above" else ~inside) + NOISE
    fitted = SubgroupRule(side=side).fit(TABLE, y)
    assert fitted.rule_ == rule
    assert_allclose(
        fitted.predict(TABLE), np.where(inside, y[inside].mean(), y[~inside].mean())
    )


@pytest.mark.parametrize("seed", range(5))
def test_one_condition_is_the_best_by_brute_force(seed):
    rng = np.random.default_rng(seed)
    X, y, weights = rng.integers(8, size=(200, 4)), rng.standard_normal(200), rng.random(200)

    def merit(inside):
        share, gap = np.average(inside, weights=weights), y - np.average(y, weights=weights)
        gain = np.average(gap * inside, weights=weights)
        return (0.2 <= share <= 0.9 and gain > 0) and gain**2 / (share * (1 - share))

    best = max(merit((x > cut) == up) for x in X.T for cut in range(7) for up in (True, False))
    fitted = SubgroupRule(1, min_share=0.2).fit(X, y, weights)
    assert 0.98 * best <= merit(fitted.predict(X) == fitted.mean_inside_) <= best * (1 + 1e-9)


def test_a_constant_target_gives_everyone():
    fitted = SubgroupRule().fit(TABLE, np.ones(2000))
    assert (fitted.rule_, set(fitted.predict(TABLE))) == ("everyone", {1})


def test_at_the_mean_the_subgroup_is_the_printed_rule():
    X, y, arm = simulate("skewed", 1500)
    table, new = (pd.DataFrame(values, columns=[*"abcdef"]) for values in (X, -X))
    fitted = model(SubgroupRule(), threshold="mean").fit(table, y + 5 * arm, arm)
    rule = fitted.estimator_.rule_
    assert_array_equal(fitted.predict_subgroup(new), new.eval(rule))
    found = fitted.confidence_interval()
    assert found.naive_estimate == pytest.approx(
        fitted.pseudo_outcomes_[table.eval(rule)].mean()
    )
    assert found.estimate < found.naive_estimate


@pytest.mark.parametrize(
    "options", [{"max_conditions": 0}, {"min_share": 10}, {"side": "both"}]
)
def test_bad_parameters(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must"):
        SubgroupRule(**options).fit(TABLE, NOISE)

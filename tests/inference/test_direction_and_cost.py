"""`greater_is_better` and `cost`."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Ridge

from ..helpers import METHODS, SIDES, codes, ignore_warnings, model, simulate

pytestmark = ignore_warnings
X, Y, ARM = simulate("strong", 500)
TURNED = {"two-sided": "two-sided", "greater": "less", "less": "greater"}


@pytest.fixture(scope="module", params=[("dr", 2), ("t", 2), ("dr", 3)], ids=str)
def mirrored(request):
    strategy, n_arms = request.param
    arm = ARM * (1 + np.arange(500) % (n_arms - 1))
    options = {"strategy": strategy, "cost": 0.2}
    lower = model(greater_is_better=False, **options).fit(X, Y, arm)
    return lower, model(greater_is_better=True, **options).fit(X, -Y, arm)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("alternative", TURNED)
def test_lower_is_better_is_the_negated_outcome_mirrored(mirrored, method, alternative):
    lower, negated = mirrored
    for side in SIDES[: 3 if len(lower.arms_) == 2 else 1]:
        asked = {"quantile": [0.3, 0.6], "simultaneous": True, "method": method, "side": side}
        found = lower.confidence_interval(alternative=alternative, **asked)
        expected = negated.confidence_interval(alternative=TURNED[alternative], **asked)
        assert_allclose(
            [-found.estimate, -found.high, -found.low, found.pvalue, -found.optimism],
            [expected.estimate, *expected, expected.pvalue, expected.optimism],
            atol=1e-6,
        )


def test_every_other_answer_turns_round_once(mirrored):
    pytest.importorskip("pandas")
    lower, negated = mirrored
    assert_allclose(lower.predict(X), negated.predict(X), atol=1e-9)
    assert_array_equal(lower.predict_arm(X), negated.predict_arm(X))
    assert lower.score(X, Y, ARM) == pytest.approx(negated.score(X, -Y, ARM))
    assert_allclose([*lower.heterogeneity_test()], [*negated.heterogeneity_test()])
    assert [*lower.follow_up_size()] == [*negated.follow_up_size()]
    found, expected = lower.summary(), negated.summary()
    assert_allclose(found.gains, expected.gains, atol=1e-6)
    assert found.robustness == pytest.approx(expected.robustness)
    assert "lower outcome as better" in found.verdict
    assert "higher outcome as better" in expected.verdict
    assert " benefits from " in found.verdict
    tables = [fitted.effects_by(X[:, 0] > 0).to_frame() for fitted in mirrored]
    assert_allclose(tables[0][["estimate", "low"]], -tables[1][["estimate", "high"]])


def test_a_drug_that_halves_a_risk_is_a_benefit_with_a_ratio_under_one():
    rng = np.random.default_rng(0)
    covariates, arm = rng.normal(size=(3000, 2)), rng.integers(2, size=3000)
    fitted = model(greater_is_better=False).fit(
        covariates, rng.random(3000) < 0.3 / (1 + arm), arm
    )
    found = fitted.confidence_interval(scale="ratio")
    assert found.low < 0.5 < found.high < 1
    assert found.n_subgroup > 2900
    assert "shown to help people overall" in fitted.summary(scale="ratio").verdict


def test_a_cost_is_taken_off_the_treated_outcomes():
    options = {"outcome_estimator": Ridge(), "propensity": 0.5}
    found = model(cost=0.4, **options).fit(X, Y, ARM)
    expected = model(**options).fit(X, Y - 0.4 * ARM, ARM)
    assert_allclose(found.predict(X), expected.predict(X), atol=1e-9)
    for side in SIDES:
        first, second = (fitted.confidence_interval(side=side) for fitted in (found, expected))
        assert_allclose([first.estimate, *first], [second.estimate, *second], atol=1e-6)
    assert_allclose([*found.follow_up_size()], [*expected.follow_up_size()])
    assert "net of cost" in found.summary().verdict
    relative = model(cost={0: 1.0, 1: 1.4}, **options).fit(X, Y, ARM)
    assert_allclose(relative.predict(X), found.predict(X), atol=1e-9)


def test_a_ratio_ignores_the_cost_and_says_so():
    free, costly = (model(cost=cost).fit(X, Y + 5, ARM) for cost in (None, 0.4))
    expected = free.confidence_interval(quantile=0.5, scale="ratio")
    found = costly.confidence_interval(quantile=0.5, scale="ratio")
    assert_allclose([found.estimate, *found], [expected.estimate, *expected], rtol=1e-5)
    assert "ignoring cost" in str(found)


@pytest.mark.parametrize("settings", [{"greater_is_better": False}, {"cost": 0.1}, {}])
def test_predicted_effects_are_benefits_under_any_strategy(settings):
    X, y, arm = simulate()
    for strategy in ("auto", "direct"):
        fit = partial(model(strategy=strategy, **settings).fit, X, y, arm, predicted_effects=y)
        assert ("frozen_direction" in codes(fit)) == (strategy == "direct" and bool(settings))

"""Every result is public, frozen, and exports strict JSON."""

import json
from dataclasses import FrozenInstanceError

import numpy as np
import pytest

import skpisa
from skpisa import results

from ..helpers import ignore_warnings, model, people


@ignore_warnings
def test_every_result_is_frozen_and_gives_strict_json():
    rng, X, arm = people(500)
    fitted = model(refit_cv=4).fit(X, arm * X.a + rng.normal(size=500), arm)
    found = [
        fitted.confidence_interval(threshold=[-np.inf, 0, 99], alternative="greater"),
        fitted.gain(budget=[0.1, 0.2]),
        fitted.summary(X),
        fitted.effects_by(X.b > 0),
        fitted.effect_modifiers(X),
        fitted.heterogeneity_test(),
        fitted.follow_up_size(),
    ]
    assert {type(one).__name__ for one in found} == set(results.__all__) - {"StudyPlan"}
    for result in found:
        exported = result.to_dict()
        assert json.loads(json.dumps(exported, allow_nan=False)) == exported
        with pytest.raises(FrozenInstanceError):
            result.estimate = 0
    assert found[0].to_dict()["estimate"][1] == found[0].estimate[1]
    assert skpisa.SubgroupInterval is results.SubgroupInterval


@pytest.mark.parametrize("sign", [1, -1])
def test_the_number_needed_to_treat_inverts_the_benefit(sign):
    rng, X, arm = people(2000)
    y = rng.random(2000) < 0.5 + sign * 0.2 * arm * (X.a > 0)
    fitted = model(greater_is_better=sign > 0, propensity=0.5).fit(X, y, arm)
    shown, unsettled = (
        fitted.confidence_interval(quantile=0.5, side=s) for s in ("above", "below")
    )
    expected = sign / shown.estimate, *sorted([sign / shown.low, sign / shown.high])
    assert shown.number_needed_to_treat == pytest.approx(expected)
    assert unsettled.number_needed_to_treat[2] == np.inf

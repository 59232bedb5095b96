"""Whom to treat, and what could undo the claim."""

import numpy as np
import pytest

from ..helpers import FirstColumn, ignore_warnings, model, people

pytestmark = ignore_warnings
RNG, X, ARM = people(2400)
NOISE, IS_HIGH = RNG.normal(size=2400), X.a.to_numpy() >= 0


@pytest.mark.parametrize(
    ("inside", "outside", "cost", "expected", "words"),
    [
        (1, -1, None, "subgroup", "treat the subgroup only"),
        (1, 0.5, None, "everybody", "targeting would lose"),
        (1, 0.3, 0.65, "subgroup", "treat the subgroup only"),
        (-0.5, -1, None, "nobody", "treat nobody"),
        (0.3, 0.3, 1, "nobody", "not to repay its cost"),
        (1, 0, None, "undecided", "not settled whether to treat the rest"),
        (-1, 1, None, "undecided", "does worse than treating everybody"),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_two_arms(inside, outside, cost, expected, words, sign):
    y = sign * (ARM * np.where(IS_HIGH, inside, outside) + NOISE)
    fitted = model(
        FirstColumn(), propensity=0.5, cost=cost, greater_is_better=sign > 0, refit_cv=2
    )
    summary = fitted.fit(X, y, ARM).summary()
    assert summary.decision == expected
    assert summary.verdict.startswith("Decision: ")
    assert words in summary.verdict


def test_a_side_that_implies_the_direction_and_a_subgroup_of_everyone():
    fitted = model(FirstColumn(), refit_cv=2).fit(X, ARM * np.sign(X.a) + NOISE, ARM)
    assert fitted.summary(side="below").decision == "subgroup"
    helped = model(refit_cv=2).fit(X, ARM + NOISE, ARM)
    assert helped.summary(threshold=[-np.inf, np.inf]).decision == ["everybody"] * 2


@pytest.mark.parametrize(
    ("effects", "expected", "words"),
    [
        ((X.a, -X.a), "subgroup", "each with their best arm"),
        ((0.1, 1), "everybody", "give everybody arm 2"),
        ((-1, -0.6), "nobody", "treat nobody"),
        ((0, 0), "undecided", "no one arm"),
    ],
)
def test_several_arms(effects, expected, words):
    arm = np.arange(2400) % 3
    summary = (
        model(refit_cv=4)
        .fit(X, (arm == 1) * effects[0] + (arm == 2) * effects[1] + NOISE, arm)
        .summary()
    )
    assert (summary.decision, words in summary.verdict) == (expected, True)


def test_the_verdict_says_when_another_seed_could_reverse_it():
    y, options = ARM * 0.5 * X.a + NOISE, {"threshold": "mean", "propensity": 0.5}
    low = model(**options).fit(X, y, ARM).confidence_interval().low
    borderline, clear = (
        model(**options).fit(X, y + ARM * (k - low), ARM).summary() for k in (0, 3)
    )
    assert "seed could reverse" in borderline.verdict
    assert "seed" not in clear.verdict


@pytest.mark.parametrize("effect", [0.12, -0.12])
@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_outcomes_at_the_tipping_point_undo_the_verdicts_own_claim(effect, scale):
    y = 1.0 * (RNG.random(2400) < 0.5 + effect * ARM)
    is_lost = RNG.random(2400) < np.where(ARM, 0.1, 0.4)
    options = {
        "missing_outcomes": "at_random",
        "propensity": 0.5,
        "cost": 0.5 if scale == "ratio" else None,
    }
    fitted = model(greater_is_better=True, refit_cv=2, **options).fit(
        X, np.where(is_lost, np.nan, y), ARM
    )
    summary = fitted.summary(threshold=-np.inf, scale=scale)
    row, means = summary.effects.loc["subgroup"], summary.arms.loc["subgroup"]
    limit = row.low if effect > 0 else row.high
    claim = abs(limit if scale == "difference" else (limit - 1) * means.mean_control)
    shares = is_lost[ARM == 0].mean() + is_lost[ARM == 1].mean()
    assert summary.tipping_point * shares == pytest.approx(claim)
    assert f"treated outcomes were {'worse' if effect > 0 else 'better'}" in " ".join(
        str(summary).split()
    )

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


@pytest.mark.parametrize("effect", [0.5, -0.5])
@pytest.mark.parametrize(
    ("scale", "margin"),
    [("difference", None), ("difference", 0.1), ("ratio", None), ("ratio", 1.02)],
)
def test_outcomes_at_the_tipping_point_undo_the_verdicts_own_claim(effect, scale, margin):
    is_lost = np.random.default_rng(1).random(2400) < np.where(ARM, 0.1, 0.3)
    y = np.where(is_lost, np.nan, 5 + effect * ARM + NOISE)
    fitted = model(missing_outcomes="at_random", propensity=0.5, refit_cv=2).fit(X, y, ARM)
    summary = fitted.summary(threshold=-np.inf, scale=scale, margin=margin)

    # Plain arithmetic: a shift adds its share to an arm's mean, and its spread to the variance.
    shift, means, variances = summary.tipping_point * np.sign(effect), [], []
    for arm, way in [(1, -1), (0, 1)]:
        seen, lost = y[(arm == ARM) & ~is_lost], is_lost[arm == ARM]
        means.append(seen.mean() + way * shift * lost.mean())
        variances.append(seen.var() / len(seen) + shift**2 * lost.var() / len(lost))
    if scale == "ratio":
        means, variances, margin = (
            np.log(means),
            variances / np.square(means),
            np.log(margin or 1),
        )
    z = (means[0] - means[1] - (margin or 0)) / np.sqrt(sum(variances))
    assert z == pytest.approx(1.96 * np.sign(effect), abs=0.3)
    words = " ".join(str(summary).split())
    assert f"treated outcomes were {'worse' if effect > 0 else 'better'}" in words


@pytest.mark.parametrize("scale", ["difference", "ratio", "odds_ratio"])
@pytest.mark.parametrize("share_lost", [0.1, 0.18, 0.22, 0.3])
def test_there_is_a_tipping_point_just_where_the_worst_case_undoes_the_claim(scale, share_lost):
    rng = np.random.default_rng(2)
    y, is_lost = 1.0 * (rng.random(2400) < 0.15 + 0.3 * ARM), rng.random(2400) < share_lost
    fitted = model(missing_outcomes="at_random", propensity=0.5, refit_cv=2)
    question = {"threshold": -np.inf, "scale": scale}
    worst = fitted.fit(X, np.where(is_lost, 1 - ARM, y), ARM).confidence_interval(**question)
    summary = fitted.fit(X, np.where(is_lost, np.nan, y), ARM).summary(**question)
    assert np.isinf(summary.tipping_point) == (worst.low > (scale != "difference"))

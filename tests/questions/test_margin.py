"""A margin replaces no effect in the p-values, the claims and the decision."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binomtest, norm

from skpisa import plan_study

from ..helpers import (
    FAST,
    METHODS,
    SIDES,
    FirstColumn,
    MustNotRun,
    assert_same_interval,
    ignore_warnings,
    model,
    people,
)

pytestmark = ignore_warnings
N = 3000
RNG, X, ARM = people(N)
NOISE, UNIFORM, IS_HIGH = RNG.normal(size=N), RNG.random(N), X.a.to_numpy() > 0
EVENTS = np.where(IS_HIGH & (ARM == 1), 0.15, 0.4) > UNIFORM
TIMES = RNG.exponential(np.where(IS_HIGH & (ARM == 1), 3, 1))


@pytest.fixture(scope="module")
def fits():
    """Each scale's fit, and a margin that the high rows beat and the others fall short of."""
    options = {"propensity": 0.5, "refit_cv": 4, "threshold": "mean", "effect_features": ["a"]}
    binary = model(greater_is_better=False, **options).fit(X, EVENTS, ARM)
    timed = model(horizon=1, survival_target="probability", **options)
    timed.fit(X, TIMES, ARM, event=np.ones(N))
    return {
        "difference": (binary, -0.12),
        "ratio": (binary, 0.7),
        "odds_ratio": (binary, 0.6),
        "hazard_ratio": (timed, 0.6),
    }


SCALES = ["difference", "ratio", "odds_ratio", "hazard_ratio"]


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", SCALES)
def test_a_margin_at_a_limit_has_the_levels_pvalue_and_moves_nothing(fits, scale, method, side):
    fitted, options = fits[scale][0], {"quantile": 0.5, "method": method, "side": side}
    plain = fitted.confidence_interval(0.9, scale=scale, **options)
    for limit in plain:
        tested = fitted.confidence_interval(0.9, scale=scale, margin=limit, **options)
        assert_same_interval(tested, plain)
        assert tested.pvalue == pytest.approx(
            0.1, abs=2e-3 if method == "perturbation" else 1e-6
        )
        assert tested.to_dict()["margin"] == limit


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_a_bands_pvalues_agree_with_its_limits(fits, alternative):
    band = fits["ratio"][0].confidence_interval(
        quantile=np.linspace(0, 0.8, 9),
        scale="ratio",
        margin=0.62,
        simultaneous=True,
        alternative=alternative,
    )
    assert [*(band.pvalue < 0.05)] == [*((band.low > 0.62) | (band.high < 0.62))]


@pytest.mark.parametrize("scale", SCALES)
def test_a_margin_settles_a_rest_that_gains_nothing(fits, scale):
    fitted, margin = fits[scale]
    without, summary = fitted.summary(scale=scale), fitted.summary(scale=scale, margin=margin)
    assert (without.decision, summary.decision) == ("undecided", "subgroup")
    assert "The most that they may gain" in without.verdict
    assert "A margin would settle it" in without.verdict
    assert "smallest worthwhile effect" in summary.verdict
    assert str(pickle.loads(pickle.dumps(summary))) == str(summary)


def test_only_a_difference_in_the_first_outcome_moves_the_threshold(fits):
    fitted = fits["difference"][0]
    at_mean = fitted.confidence_interval().threshold
    assert fitted.confidence_interval(margin=-0.1).threshold == 0.1
    assert (
        fitted.evaluate(X + 0.01, EVENTS, ARM).confidence_interval(margin=-0.1).threshold == 0.1
    )
    assert fitted.confidence_interval(margin=-0.1, threshold=0.05).threshold == 0.05
    assert fitted.confidence_interval(margin=0.8, scale="ratio").threshold == at_mean
    other = fitted.other_outcome(X, NOISE, greater_is_better=True)
    assert other.confidence_interval(margin=0.5).threshold == at_mean


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("margin", [-0.6, -0.2, 0.25, 1.0])
def test_a_margin_decides_as_a_cost_of_the_same_size_does(margin, sign):
    y, settings = sign * (ARM * (0.1 + 0.4 * X.a) + NOISE), {"greater_is_better": sign > 0}
    by_margin = model("linear", **FAST, **settings).fit(X, y, ARM).summary(margin=sign * margin)
    by_cost = model("linear", cost=margin, **FAST, **settings).fit(X, y, ARM).summary()
    assert by_margin.decision == by_cost.decision
    assert_allclose(by_margin.effects.pvalue, by_cost.effects.pvalue, atol=1e-3)
    assert ("non-inferiority" in by_margin.verdict) == (margin < 0)


@pytest.mark.parametrize(("scale", "margin"), [("difference", 0.08), ("ratio", 1.25)])
def test_a_treatment_that_does_nothing_is_shown_to_be_non_inferior(scale, margin):
    fitted = model(greater_is_better=False, **FAST).fit(X, UNIFORM < 0.4, ARM)
    summary = fitted.summary(scale=scale, margin=margin)
    assert (fitted.summary(scale=scale).decision, summary.decision) == (
        "undecided",
        "everybody",
    )
    assert "non-inferior in people overall" in summary.verdict
    assert "to help" not in summary.verdict


@pytest.mark.parametrize(("scale", "margin"), [("difference", 0.4), ("ratio", 1.08)])
def test_several_arms_are_judged_against_the_margin(scale, margin):
    arm = np.arange(N) % 3
    y = 5 + (arm == 2) * IS_HIGH * 0.9 + NOISE / 2
    fitted = model(refit_cv=4, threshold="mean").fit(X, y, arm)
    summary = fitted.summary(scale=scale, margin=margin)
    assert (fitted.summary(scale=scale).decision, summary.decision) == ("undecided", "subgroup")
    by_arm = summary.by_arm
    assert [*(by_arm.pvalue < 0.05)] == [*((by_arm.low > margin) | (by_arm.high < margin))]
    assert fitted.summary(margin=2).decision == "nobody"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"margin": 5}, "percentage points"),
        ({"margin": -0.2, "scale": "ratio"}, "ratio is positive"),
        ({"margin": 0, "scale": "odds_ratio"}, "no effect is 1"),
        ({"margin": [0.1, 0.2]}, "one finite number"),
        ({"margin": "0.1"}, "one finite number"),
        ({"margin": np.nan}, "one finite number"),
        ({"margin": True}, "one finite number"),
    ],
)
def test_a_margin_that_cannot_be_right_is_refused(fits, options, cause, tmp_path):
    fitted = fits["ratio"][0]
    for ask in (fitted.confidence_interval, fitted.summary, fitted.follow_up_size):
        with pytest.raises(ValueError, match=f"margin.*{cause}"):
            ask(**options)
    with pytest.raises(ValueError, match=f"margin.*{cause}"):
        fitted.report(tmp_path / "report.html", **options)
    if "scale" not in options:
        with pytest.raises(ValueError, match=f"margin.*{cause}"):
            plan_study(model(MustNotRun()), X, 0.4, 0.3, 100, outcome="binary", **options)


def test_what_a_decision_cannot_combine_with_a_margin_is_refused_by_name(fits):
    with pytest.raises(ValueError, match=r"budget.*margin"):
        fits["ratio"][0].summary(budget=0.2, margin=-0.1)
    with pytest.raises(ValueError, match=r"margin.*cost"):
        model(cost=0.01, **FAST).fit(X, EVENTS, ARM).summary(scale="ratio", margin=1.1)


@pytest.mark.parametrize("margin", [0.15, -0.1])
def test_the_next_trial_is_sized_for_the_distance_to_the_margin(margin):
    fitted = model(FirstColumn(), **FAST).fit(X, 0.4 * ARM + NOISE, ARM)
    estimate = fitted.confidence_interval(threshold=0).estimate
    size = fitted.follow_up_size(threshold=0, margin=margin)
    textbook = 4 * NOISE[IS_HIGH].var() * (norm.ppf(0.975) + norm.ppf(0.8)) ** 2
    assert size.corrected == pytest.approx(textbook / (estimate - margin) ** 2, abs=4, rel=0.02)
    assert "margin" in size.analysis
    assert fitted.follow_up_size(threshold=0, margin=1).assured == np.inf


@pytest.mark.parametrize(("scale", "margin"), [("difference", -0.17), ("ratio", 0.55)])
def test_a_trial_of_that_size_beats_the_margin_as_often_as_promised(fits, scale, margin):
    fitted, options = fits[scale][0], {"threshold": "mean", "scale": scale}
    found = fitted.confidence_interval(**options)
    n, rng = (
        fitted.follow_up_size(margin=margin, **options).corrected // 2,
        np.random.default_rng(0),
    )
    means = rng.binomial(n, [[found.mean_treated], [found.mean_control]], (2, 1000)) / n
    variances = means * (1 - means) / n
    if scale == "ratio":
        means, variances, margin = np.log(means), variances / means**2, np.log(margin)
    successes = np.sum(means[0] - means[1] + 1.96 * np.sqrt(variances.sum(axis=0)) < margin)
    assert binomtest(int(successes), 1000, 0.8).pvalue > 0.001


def test_a_plan_gives_the_chance_of_each_decision():
    estimator = model(propensity=0.5, greater_is_better=False, refit_cv=4)
    world = X.assign(marker=IS_HIGH), 0.4, np.where(IS_HIGH, 0.2, 0.4), 6000
    without, with_margin = (
        plan_study(
            estimator, *world, outcome="binary", margin=margin, n_simulations=5, random_state=0
        )
        for margin in (None, -0.1)
    )
    assert without.to_frame().undecided[0] >= 0.8
    assert with_margin.to_frame().subgroup[0] >= 0.8
    assert (
        without.to_frame()[["subgroup", "everybody", "nobody", "undecided"]].sum(axis=1)[0] == 1
    )
    assert "margin of -0.1" in " ".join(str(with_margin).split())

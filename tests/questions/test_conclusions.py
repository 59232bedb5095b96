"""The decision follows the overall result, unless the subgroup is shown to differ."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import binomtest

from skpisa import SubgroupRule, SubgroupWarning
from skpisa._inference._intervals import effect_interval
from skpisa._inference._methods import judge

from ..helpers import FAST, FirstColumn, ignore_warnings, model, people

pytest.importorskip("pandas")
from benchmarks import conclusions

pytestmark = ignore_warnings
N = 1500
RNG, X, ARM = people(N)
NOISE = RNG.normal(size=N)


def rule(**settings):
    return model(SubgroupRule(1), threshold="mean", refit_cv=4, **settings)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("inside", "outside", "decision"),
    [
        (0.2, 0.2, "everybody"),
        (-0.25, -0.25, "nobody"),
        (0, 0, "undecided"),
        (1, -1, "subgroup"),
        (1, 0, "undecided"),
        (1.5, 0.5, "everybody"),
    ],
)
def test_each_kind_of_trial_gets_its_decision(inside, outside, decision, sign):
    y = sign * (ARM * np.where(X.a > 0, inside, outside) + NOISE)
    summary = rule(propensity=0.5, greater_is_better=sign > 0).fit(X, y, ARM).summary()
    assert summary.decision == decision


def test_a_decision_for_everybody_says_what_targeting_could_add():
    verdict = rule(propensity=0.5).fit(X, 0.2 * ARM + NOISE, ARM).summary().verdict
    assert "nothing shows that it works only for some" in verdict
    assert "at most" in verdict or "add nothing" in verdict


def test_several_arms_name_the_one_that_is_shown_to_work():
    arm = np.array(["none", "pill", "patch"])[np.arange(N) % 3]
    summary = rule(control="none").fit(X, 0.4 * (arm == "patch") + NOISE, arm).summary()
    assert summary.verdict.startswith("Decision: give everybody arm 'patch'")
    assert "also shown to beat every other arm" in summary.verdict


def test_a_decision_names_its_population():
    arm = np.random.default_rng(1).random(N) < expit(X.b)
    verdict = rule(population="treated").fit(X, arm + NOISE, arm).summary().verdict
    assert verdict.startswith("Decision: treat people like those who were treated.")
    assert "everybody" not in verdict


def test_a_constant_ratio_is_said_to_vary_only_as_a_difference():
    rng, table, arm = people(6000)
    y = rng.random(6000) < expit(2 * table.a - 1) * (1 - 0.5 * arm)
    fitted = rule(propensity=0.5, greater_is_better=False).fit(table, y, arm)
    verdict = fitted.summary(scale="ratio").verdict
    assert "as a difference, varies" in verdict
    assert "relative effect is not shown to differ" in verdict


def test_ratios_that_differ_are_not_explained_by_one_ratio():
    rng, table, arm = people(6000)
    y = rng.random(6000) < 0.2 * np.where(arm, np.where(table.a > 0, 3, 1.5), 1)
    verdict = (
        model(propensity=0.5, refit_cv=4).fit(table, y, arm).summary(scale="ratio").verdict
    )
    assert "benefits more than the rest, on the ratio scale" in verdict
    assert "relative effect" not in verdict


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "cut", [{"threshold": -np.inf}, {"threshold": np.inf}, {"quantile": 0.997}]
)
@pytest.mark.parametrize(
    ("inside", "outside", "decision"),
    [(1, 0, "undecided"), (1, -0.5, "subgroup"), (0.3, 0.3, "everybody"), (0, -1, "undecided")],
)
def test_the_mean_decides_where_a_side_cannot_be_judged(inside, outside, decision, cut, sign):
    y = sign * (ARM * np.where(X.a > 0, inside, outside) + NOISE)
    fitted = model(FirstColumn(), greater_is_better=sign > 0, **FAST).fit(X, y, ARM)
    summary, text = fitted.summary(**cut), " ".join(str(fitted.summary(**cut)).split())
    assert summary.decision == fitted.summary(threshold="mean").decision == decision
    assert summary.effects.n["subgroup"] == fitted.confidence_interval(**cut).n_subgroup
    assert summary.to_dict()["decided_at"] == pytest.approx(X.a.mean())
    assert text.count("cannot be judged") == 1
    assert " none " not in text
    assert ("Interaction" in text) == (inside != outside)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("n_arms", [2, 3])
def test_a_rest_that_takes_in_some_who_gain_is_no_reason_to_treat_everybody(n_arms, sign):
    arm = np.arange(N) % n_arms
    y = sign * (arm > 0) * (X.a > 0) + NOISE
    summary = model(refit_cv=4).fit(X, y, arm).summary(quantile=0.8 if sign > 0 else 0.2)
    assert summary.decision == "undecided"
    assert f"is {'below' if sign > 0 else 'above'} the mean" in summary.verdict
    helps_all = model(refit_cv=4).fit(X, y + sign * 0.6 * (arm > 0), arm).summary(quantile=0.5)
    assert helps_all.decision == ("everybody" if sign > 0 else "nobody")


def test_a_harm_below_the_mean_is_called_one():
    y = ARM * np.where(X.a > 0, 2 + X.a, -0.5) + NOISE
    summary = model(FirstColumn(), **FAST).fit(X, y, ARM).summary(quantile=0.9)
    assert "shown to harm those whose predicted effect is below the mean" in summary.verdict


def test_a_budget_that_pays_for_all_does_not_treat_a_rest_that_gains_nothing():
    fitted = model(FirstColumn(), **FAST).fit(X + 5, ARM * (X.a > 0) + NOISE, ARM)
    assert fitted.summary(budget=1.0).decision == fitted.summary().decision == "undecided"


def test_the_robustness_is_for_everyone_where_the_overall_result_decides():
    fitted = model(FirstColumn(), refit_cv=2).fit(X, 0.35 * ARM + NOISE, ARM)
    summary = fitted.summary(quantile=0.9)
    assert summary.robustness == pytest.approx(fitted.summary(threshold=-np.inf).robustness)
    assert "claim about everyone" in " ".join(str(summary).split())


def test_one_of_several_arms_is_judged_as_the_scores_of_that_arm_are():
    arm = np.random.default_rng(2).choice(3, N, p=[0.5, 0.2, 0.3])
    fitted = model(FirstColumn(), propensity={0: 0.5, 1: 0.2, 2: 0.3}, refit_cv=2)
    analysis = fitted.fit(X, arm * X.a + NOISE, arm)._analysis_
    request = replace(analysis.request(threshold=0), side="below")
    with np.errstate(divide="ignore", invalid="ignore"):  # as in every public question
        judgement = judge(analysis.evidence.of_one_arm(2), request)
        found = effect_interval(judgement, "two-sided").interval
    scores = fitted.pseudo_outcomes_[X.a < 0, 1]
    error = scores.std() / np.sqrt(len(scores))
    assert found.estimate == pytest.approx(scores.mean(), abs=0.5 * error)
    assert found.standard_error == pytest.approx(error, rel=0.1)


def test_a_report_on_a_yes_or_no_asks_which_is_better(tmp_path):
    with pytest.warns(SubgroupWarning, match="greater_is_better"):
        model(refit_cv=2).fit(X, NOISE > 0, ARM).report(tmp_path / "report.html")


def test_shrinking_cuts_the_best_levels_bias_and_error():
    plain, shrunk = conclusions.best_level(0.1, 90_000, 40).T
    assert abs(shrunk.mean()) < plain.mean() / 2
    assert np.linalg.norm(shrunk) < 0.75 * np.linalg.norm(plain)


@pytest.mark.slow
def test_one_effect_means_everybody_and_no_effect_means_no_treatment():
    runs = conclusions.decisions("One effect", "default", 90_000, 100)
    everybody = runs[runs[:, 0], 1]
    assert binomtest(int(everybody.sum()), len(everybody), 0.9, "less").pvalue > 0.05
    treats = conclusions.decisions("No effect", "default", 90_000, 200)[:, 1:3].any(axis=1)
    assert binomtest(int(treats.sum()), 200, 0.05, "greater").pvalue > 0.05


@pytest.mark.slow
def test_a_rest_that_gains_nothing_is_not_treated_and_a_margin_settles_it():
    runs = conclusions.decisions("40% gain, the rest nothing", "default", 90_000, 100)
    assert binomtest(int(runs[:, 1].sum()), 100, 0.05, "greater").pvalue > 0.05
    runs = conclusions.decisions("40% gain, with a margin of half that", "default", 90_000, 50)
    assert binomtest(int(runs[:, 2].sum()), 50, 0.9, "less").pvalue > 0.05

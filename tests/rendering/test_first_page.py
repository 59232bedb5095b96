"""The first page: harms, new data, and sentences that claim only what was computed."""

import re

import numpy as np
import pytest

from benchmarks.contradictions import first_page_of
from skpisa import SubgroupRule
from skpisa._rendering._names import Names
from skpisa._rendering._privacy import Blurring, Cell
from skpisa.results._measure import Measure

from ..helpers import FirstColumn, codes, ignore_warnings, model, people
from .test_report import text_of

pytestmark = ignore_warnings
N = 2400
RNG, X, ARM = people(N)
NOISE, UNIFORM, IS_HIGH = RNG.normal(size=N), RNG.random(N), X.a.to_numpy() > 0
THREE_ARMS = np.arange(N) % 3


def fit(inside, outside, **settings):
    options = {"threshold": "mean", "propensity": 0.5, "refit_cv": 4, "greater_is_better": True}
    y = ARM * np.where(IS_HIGH, inside, outside) + NOISE
    return model(SubgroupRule(1), **options | settings).fit(X, y, ARM)


def bleeding(fitted, inside, outside, base=0.05, arm=ARM, **settings):
    y = base + arm * np.where(IS_HIGH, inside, outside) > UNIFORM
    return {"bleeding": fitted.other_outcome(X, y, **{"greater_is_better": False} | settings)}


@pytest.mark.parametrize(
    ("effects", "harms", "whom"),
    [
        ((1, 0.5), (0, 0.15), "people overall do"),
        ((1, 0.5), (-0.1, 0.1), "the rest does"),
        ((1, -1), (0.15, 0), "the subgroup does"),
        ((1, -1), (0, 0.15), None),
        ((0, 0), (0.1, 0.1), "people overall do"),
    ],
)
def test_a_harm_to_those_who_are_treated_follows_the_decision(effects, harms, whom):
    fitted = fit(*effects)
    page = first_page_of(fitted, other_outcomes=bleeding(fitted, *harms, base=0.12))
    found = re.search(r"Decision: [a-z ]+\. On bleeding, ([a-z ]+) worse", page)
    assert (found and found[1]) == whom
    assert ("number needed to harm" in page) == bool(whom)
    assert "proportion with bleeding is" in page


def test_a_harm_in_one_arm_only_is_not_lost_on_a_ratio_scale():
    y = UNIFORM[::-1] < 0.3 + 0.2 * ARM
    fitted = model(propensity=0.5, refit_cv=2, greater_is_better=True).fit(X, y, ARM)
    others = bleeding(fitted, 0.04, 0.04, base=0)
    assert "On bleeding, people overall do worse" in first_page_of(
        fitted, other_outcomes=others, scale="ratio"
    )


@pytest.mark.parametrize("harmful", [1, 2])
def test_only_the_arm_that_is_given_counts_for_a_harm(harmful, tmp_path):
    fitted = model(refit_cv=2).fit(X, 0.5 * (THREE_ARMS == 2) + NOISE, THREE_ARMS)
    others = bleeding(fitted, 0.15, 0.15, arm=harmful == THREE_ARMS)
    first, results, _ = text_of(fitted, tmp_path, other_outcomes=others)
    assert "give everybody arm 2" in first
    assert ("worse with arm 2" in first) == (harmful == 2)
    assert re.search(rf"Everyone, arm {harmful} \S+ \S+ to \S+ arm 0", results)


@pytest.mark.parametrize("options", [{}, {"quantile": 0.2}, {"method": "split"}])
@pytest.mark.parametrize("harmed", [True, False])
def test_one_arms_harm_does_not_hide_behind_anothers_benefit(harmed, options):
    y = (np.where(IS_HIGH, 1, 2) == THREE_ARMS) + NOISE
    fitted = model(refit_cv=4, greater_is_better=True).fit(X, y, THREE_ARMS)
    # Arm 1 causes bleeding, either in those who are to get it or in the others.
    change = (THREE_ARMS == 1) * (harmed == IS_HIGH) * 1.0 - (THREE_ARMS == 2)
    page = first_page_of(
        fitted, other_outcomes=bleeding(fitted, 0.25, 0.25, 0.3, change), **options
    )
    assert "each with their best arm" in page
    assert ("the model gives arm 1 do worse with arm 1" in page) == harmed
    assert ("number needed to harm" in page) == harmed


def test_a_withdrawn_decision_shows_everyones_harm_and_sizes_no_trial(tmp_path):
    fitted, (rng, new_X, arm) = fit(1, -1), people(N, 1)
    new = fitted.evaluate(new_X, 0.5 * arm + rng.normal(size=N), arm)
    first, results, _ = text_of(
        fitted, tmp_path, confirmation=new, other_outcomes=bleeding(fitted, 0, 0.15)
    )
    assert "On bleeding, people overall do worse" in first
    assert "Enrol" not in results


def test_a_trial_in_the_subgroup_cannot_confirm_treating_everybody():
    fitted, (rng, new_X, arm) = fit(1, 0.5), people(N, 1)
    enrolled = new_X.a.to_numpy() > 0.5
    y = arm + rng.normal(size=N)
    new = fitted.evaluate(new_X[enrolled], y[enrolled], arm[enrolled])
    page = first_page_of(fitted, confirmation=new)
    assert "left this study's decision open" in page
    assert "too few to judge the rest" in page


def test_a_decision_that_rests_on_the_rest_gives_its_tipping_point():
    y = np.where((UNIFORM < 0.4) & ~IS_HIGH, np.nan, ARM * np.where(IS_HIGH, 1, -0.5) + NOISE)
    fitted = model(FirstColumn(), propensity=0.5, missing_outcomes="at_random", refit_cv=2)
    text = " ".join(str(fitted.fit(X, y, ARM).summary()).split())
    shift = re.search(r"a loss in the rest would be undone .*? by ([\d.]+)", text)[1]
    assert float(shift) == pytest.approx(fitted.summary(side="below").tipping_point, abs=0.01)


def test_two_arms_cannot_share_a_name(tmp_path):
    with pytest.raises(ValueError, match="own name"):
        fit(1, 1).report(tmp_path / "report.html", labels={0: "same", 1: "same"})


@pytest.mark.parametrize("direction", [True, False, None])
def test_a_side_effect_takes_no_direction_from_the_main_outcome(direction, tmp_path):
    fitted = fit(
        *(-np.ones(2) if direction is False else np.ones(2)), greater_is_better=direction
    )
    y = UNIFORM < 0.05 + 0.1 * ARM
    warned = codes(lambda: fitted.other_outcome(X, y))
    assert warned == (set() if direction is None else {"unstated_direction"})
    other = fitted.other_outcome(X, y)
    assert "unstated_direction" in other.summary().warnings[0]
    first, results, _ = text_of(fitted, tmp_path, other_outcomes={"bleeding": other})
    assert "may be a harm" in first
    assert "Favours" not in results
    assert not codes(lambda: fitted.other_outcome(X, y, greater_is_better=False))


def test_a_budgets_report_states_a_harm_next_to_its_decision():
    fitted = fit(1, -1)
    page = first_page_of(fitted, budget=0.4, other_outcomes=bleeding(fitted, 0.2, 0))
    assert re.search(
        r"by this policy\. The policy changes the proportion with bleeding.*? a harm", page
    )


@pytest.mark.parametrize("direction", [True, False])
def test_the_number_needed_to_harm_mirrors_that_to_treat(direction):
    y = (UNIFORM < 0.1 + 0.1 * ARM) != direction
    good, bad = (
        model(FirstColumn(), greater_is_better=way, refit_cv=2).fit(X, y, ARM)
        for way in (not direction, direction)
    )
    helps, harms = (one.confidence_interval(threshold=-np.inf) for one in (good, bad))
    assert harms.number_needed_to_harm == pytest.approx(helps.number_needed_to_treat)
    assert harms.number_needed_to_harm[0] == pytest.approx(1 / abs(harms.estimate))
    assert harms.number_needed_to_treat == helps.number_needed_to_harm == (np.inf,) * 3
    assert "Needed to harm" in str(bad.summary())
    assert "Needed to harm" not in str(good.summary())
    assert bad.confidence_interval(scale="ratio").number_needed_to_harm is None


@pytest.mark.parametrize(
    ("first", "then", "options", "words"),
    [
        ((1, -1), (1, -1), {}, "confirmed this study's decision"),
        ((1, -1), (1, 0.05), {}, "left this study's decision open"),
        ((1, -1), (0.4, 0.9), {}, "contradicted this study's decision"),
        ((1, -1), (-0.5, -0.5), {}, "contradicted this study's decision"),
        ((0.5, 0.5), (0.5, 0.5), {}, "confirmed this study's decision"),
        ((0.5, 0.5), (0.5, 0.5), {"threshold": -np.inf}, "confirmed this study's decision"),
        ((1, 0.5), (1.5, -0.5), {}, "contradicted this study's decision"),
        ((1, 0.5), (1.5, 0.05), {}, "left this study's decision open"),
        ((-0.5, -1), (0.5, -1), {}, "contradicted this study's decision"),
        ((1, 0), (1, 0), {}, "confirmed what this study showed"),
        ((1, 0), (0.4, 1.2), {}, "contradicted what this study showed"),
        ((1, 0), (1, 0), {"margin": 0.5}, "confirmed this study's decision"),
        ((1, 0), (0.2, 0), {"margin": 0.5}, "contradicted this study's decision"),
        ((0, 0), (1, 1), {}, "nothing for them to confirm"),
        ((1, -1), (1, -1), {"budget": 0.4}, "confirmed this study's decision"),
        ((1, -1), (2, 1), {"budget": 1.0}, "contradicted this study's decision"),
    ],
)
def test_new_data_are_judged_on_the_whole_decision(first, then, options, words):
    fitted, (rng, new_X, arm) = fit(*first), people(N, 1)
    new = fitted.evaluate(new_X, arm * np.where(new_X.a > 0, *then) + rng.normal(size=N), arm)
    page = first_page_of(fitted, confirmation=new, **options)
    assert words in page
    assert ("undecided, because new data" in page) == ("contradicted this" in words)
    verdict = new.summary().verdict
    assert not ("than the rest, on" in verdict and "no clear evidence" in verdict)


@pytest.mark.parametrize(("then", "words"), [(2, "confirmed"), (1, "contradicted")])
def test_new_data_are_judged_on_the_arm_that_was_named(then, words):
    fitted, (rng, new_X, _) = model(refit_cv=2), people(N, 1)
    fitted.fit(X, 0.5 * (THREE_ARMS == 2) + NOISE, THREE_ARMS)
    new = fitted.evaluate(new_X, 0.5 * (then == THREE_ARMS) + rng.normal(size=N), THREE_ARMS)
    assert f"New data {words}" in first_page_of(fitted, confirmation=new)


def test_further_results_remember_whose_they_are():
    fitted, (rng, new_X, arm) = fit(1, 0, greater_is_better=False), people(400, 1)
    new = fitted.evaluate(new_X, rng.normal(size=400), arm)
    of_new, of_old = new.other_outcome(new_X, new_X.b * arm), fitted.other_outcome(X, UNIFORM)
    for own, other in [(fitted, of_new), (new, of_old)]:
        with pytest.raises(ValueError, match="outcome of other people"):
            first_page_of(own, other_outcomes={"rash": other})
    assert "rash" in first_page_of(new, other_outcomes={"rash": of_new})
    with pytest.raises(ValueError, match="cannot confirm"):
        first_page_of(new, confirmation=new)
    again = fitted.other_outcome(X, UNIFORM, greater_is_better=True).evaluate(
        new_X, new_X.c, arm
    )
    assert "predicted benefit >=" in str(again.confidence_interval())


@pytest.mark.parametrize("quantile", [0.03, 0.97])
def test_a_small_side_of_noise_is_not_stable(quantile):
    table = np.random.default_rng(0).normal(size=(N, 30))
    fitted = model("linear", propensity=0.5, refit_cv=4).fit(table, NOISE, ARM)
    assert "The subgroup is unstable" in first_page_of(fitted, quantile=quantile)
    assert "The subgroup is stable" in first_page_of(fit(1, -1))


def test_rows_in_clusters_are_not_counted_as_people(tmp_path):
    patient = np.arange(N) // 6
    y = ARM[patient] * np.sign(X.a.to_numpy()[patient]) + NOISE > 0
    fitted = model(propensity=0.5, refit_cv=2, greater_is_better=True)
    fitted.fit(X.to_numpy()[patient], y, ARM[patient], groups=patient)
    text = " ".join([*text_of(fitted, tmp_path, factors={"b": X.b > 0}), str(fitted.summary())])
    assert "2,400 records in 400 clusters" in text
    assert not re.findall(r"\d (?:people|person)\b|Events/people|People +Treated", text)


def test_an_arms_name_is_given_to_no_column_or_level(tmp_path):
    table = X.assign(Y=IS_HIGH * 1.0, smoker=np.where(X.b > 0, "Y", "N"))
    fitted = model(control="N", refit_cv=2).fit(table, NOISE, np.where(ARM, "Y", "N"))
    labels = {"Y": "aspirin", "N": "placebo", ("smoker", "N"): "never"}
    results = text_of(fitted, tmp_path, table, labels=labels)[1]
    assert all(words in results for words in ("smoker: Y", "smoker: never", "c, Y, smoker"))


@pytest.mark.parametrize("n_arms", [2, 3])
def test_a_count_that_is_blurred_once_is_blurred_everywhere(n_arms, tmp_path):
    arm, rank = np.arange(N) % n_arms, np.arange(N)
    fitted = model(greater_is_better=True)
    benefits = np.outer(np.where(rank < 14, -1.0, 1), np.ones(n_arms - 1)).squeeze()
    fitted.fit(X, UNIFORM < 0.4, arm, predicted_effects=benefits)
    factors = {"site": np.digitize(rank, [8, 400]), "region": rank < 400, "big": rank >= 14}
    text = " ".join(text_of(fitted, tmp_path, factors=factors, method="naive"))
    blurred = {*re.findall(r"\d+ to \d+ of (\d+)", text)}
    assert len(blurred) >= 2
    assert not blurred & {*re.findall(r"\d+/(\d+)", text)}
    alone = str(fitted.effects_by({"b": X.b > 0}, subgroup={"method": "naive"}))
    assert re.search(r"subgroup +\d+ to \d+ of", alone)


@pytest.mark.parametrize("propensity", [None, 0.5])
def test_strata_are_said_to_be_compared_only_where_they_were(propensity, tmp_path):
    centre, arm = np.arange(N) // 240, np.arange(N) % 2
    centre[[0, 2]] = 10
    fitted = model(propensity=propensity, refit_cv=2).fit(X, NOISE, arm, strata=centre)
    first, _, appendix = text_of(fitted, tmp_path)
    assert re.findall(r"compared within (\d+)", appendix) == ([] if propensity else ["10"])
    assert "1 lacked an arm" in appendix
    assert ("randomised within each stratum" in first) == (propensity is None)


@pytest.mark.parametrize("seed", range(20))
def test_no_total_narrows_down_a_small_cell(seed):
    rng = np.random.default_rng(seed)
    shared, total = Cell(20, 50), Cell(130, 351)
    smalls = [Cell(int(rng.integers(n + 1)), int(n)) for n in rng.integers(1, 10, 3)]
    tables = [[one, shared, Cell(*np.subtract(total, np.add(one, shared)))] for one in smalls]
    blurring, names = (
        Blurring(tables),
        Names(Measure("difference", "binary", None, (0, 1), True)),
    )
    least, most, _ = map(int, re.findall(r"\d+", blurring.text(shared, names)))
    for small in smalls:
        assert least <= shared.events + small.events - small.size
        assert most >= shared.events + small.events

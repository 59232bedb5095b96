"""A small seeded coverage benchmark, judged by binomial tests."""

import numpy as np
import pytest
from scipy.stats import binomtest
from sklearn import config_context

from benchmarks import budgets, gate, questions, resume, simulation, studies
from benchmarks.scenarios import Scenario
from benchmarks.simulation import Score, run_block
from skpisa._inference import _debiasing

BLOCK = 1000  # seeds that the full benchmark does not use
SIGNIFICANCE = 0.005
N_RUNS = 600  # with them, a tail that misses 5% of the time is caught in 83% of seeds


@pytest.fixture(autouse=True)
def quicker_runs():
    with config_context(skip_parameter_validation=True):
        yield


def scores(scenario, asked):
    answers = run_block(scenario, asked, BLOCK, size=scenario.repetitions)
    return {name: Score(values) for name, values in answers.items()}


def is_too_many(count, score, allowed):
    return binomtest(count, score.n_given, allowed, alternative="greater").pvalue < SIGNIFICANCE


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [
        Scenario("8 equal sites", "best site", N_RUNS, 400, refit_cv=4),
        Scenario("null", "stump", N_RUNS, 400, refit_cv=4),
        Scenario("weak", "tree", N_RUNS, 400),
        Scenario("clustered", "tree", N_RUNS, 800, refit_cv=4),
        Scenario("binary", "neighbours", N_RUNS, 300, strategy="t", scale="ratio", refit_cv=4),
        Scenario("binary", "tree", N_RUNS, 300, strategy="t", scale="ratio", refit_cv=4),
        Scenario("survival_dependent", "tree", N_RUNS, 400, refit_cv=4),
    ],
    ids=str,
)
def test_each_tail_holds_where_the_naive_interval_fails(scenario):
    asked = questions.DEFAULT | {"bound": {"alternative": "greater"}}
    asked["naive"] = {"method": "naive"}
    if scenario.learner == "neighbours":  # so smooth that only its top fifth is too optimistic
        asked["naive"]["quantile"] = 0.8
    found = scores(
        scenario, {name: {**q, "scale": scenario.scale} for name, q in asked.items()}
    )
    naive, bound = found.pop("naive"), found.pop("bound")
    assert is_too_many(naive.n_optimistic, naive, 0.025)
    assert not is_too_many(bound.n_optimistic, bound, 0.05)
    for name, score in found.items():
        assert not is_too_many(score.n_optimistic, score, 0.025), name
        assert not is_too_many(score.n_pessimistic, score, 0.025), name
        assert score.no_interval < 0.15, name
    assert found["threshold"].length < 1.6 * naive.length


@pytest.mark.slow
def test_each_tail_holds_for_gains_budgets_and_the_qini_area():
    asked = questions.POLICIES | {"naive": {"policy": "qini", "method": "naive"}}
    found = scores(Scenario("weak", "tree", N_RUNS, 400, refit_cv=4), asked)
    naive = found.pop("naive")
    assert is_too_many(naive.n_optimistic, naive, 0.025)
    for name, score in found.items():
        assert not is_too_many(score.n_optimistic, score, 0.025), name
        assert not is_too_many(score.n_pessimistic, score, 0.025), name


@pytest.mark.slow
@pytest.mark.parametrize(
    ("setting", "learner"),
    [
        ("steps, half open", "stump"),
        ("20 sites, tied", "best site"),
        ("0/1 columns, tied", "tree"),
        ("the rest gain nothing", "default"),
    ],
)
def test_the_cautious_limit_holds_on_a_doubtful_signal_or_a_plateau(setting, learner):
    found = scores(Scenario(setting, learner, N_RUNS, **gate.QUICK), gate.ASKED)
    for name, score in found.items():
        assert not is_too_many(score.n_optimistic, score, 0.025), name


def test_the_gate_brings_every_limit_closer_where_a_tree_is_still_improving(monkeypatch):
    def cautious_limits(model, trial):
        rash = model.other_outcome(trial.data, trial.target + trial.data[:, 1])
        results = [
            model.confidence_interval(),
            model.confidence_interval(side="difference"),
            model.gain(against=1 * (trial.data[:, 1] > 0.5)),
            model.gain(budget=0.3),
            model.qini(),
            model.complier_effect(trial.data, trial.treatment),
            rash.confidence_interval(),
        ]
        band = model.confidence_interval(quantile=[0.6, 0.7], simultaneous=True)
        rest = model.confidence_interval(side="below")
        return [*(result.low for result in results), band.low[0], -rest.high]

    scenario = Scenario("steps, clear", "tree", **gate.QUICK)
    trials = [studies.draw(scenario.setting, 1000, seed) for seed in range(8)]
    fits = [(scenario.fit(trial, seed), trial) for seed, trial in enumerate(trials)]
    opened = np.mean([cautious_limits(*fit) for fit in fits], axis=0)
    for model, _ in fits:  # the p-value is still the level at which the limit reaches 0
        pvalue = model.confidence_interval(threshold=0.3, side="below").pvalue
        if 1e-10 < pvalue < 0.9:
            limits = model.confidence_interval(1 - pvalue, threshold=0.3, side="below")
            assert min(map(abs, limits)) < 1e-6
    monkeypatch.setattr(_debiasing, "SIGNAL", (1e9, 2e9))
    assert np.all(opened > np.mean([cautious_limits(*fit) for fit in fits], axis=0))


@pytest.mark.slow
def test_the_default_shows_a_benefit_for_a_minority():
    scenario = Scenario("five weak lines in 100, a quarter gaining", "default", 150)
    found = scores(scenario, questions.BOUNDS)["threshold, bound"]
    n_shown = round(found.power * scenario.repetitions)
    assert binomtest(n_shown, scenario.repetitions, 0.45, "less").pvalue > SIGNIFICANCE


def test_a_stable_subgroup_is_not_over_covered():
    asked = {
        name: {"confidence_level": 0.8, "method": name}
        for name in ("debiased", "perturbation", "naive")
    }
    found = scores(Scenario("A", "linear", 150, 500, refit_cv=4), asked)
    for name, score in found.items():
        assert binomtest(score.n_covered, score.n_given, 0.8).pvalue > SIGNIFICANCE, name
        assert score.length < 1.15 * found["naive"].length, name


@pytest.mark.slow
def test_rare_events_in_a_small_arm_are_covered():
    scenario = Scenario("rare events, 90/10", "linear", 300, 1000, refit_cv=4)
    asked = {name: {"threshold": -np.inf, "method": name} for name in ("debiased", "naive")}
    default, naive = scores(scenario, asked).values()
    assert is_too_many(naive.n_given - naive.n_covered, naive, 0.05)
    assert not is_too_many(default.n_given - default.n_covered, default, 0.05)


@pytest.mark.slow
def test_the_heterogeneity_test_holds_its_level_and_has_power():
    asked = {"test": questions.TESTS["heterogeneity"]}
    (constant,) = scores(
        Scenario("one effect for all", "tree", 300, 300, refit_cv=4), asked
    ).values()
    assert not is_too_many(constant.n_optimistic, constant, 0.05)
    assert scores(Scenario("strong", "tree", 20, 600), asked)["test"].power > 0.8


def test_a_band_is_scored_as_missed_when_any_interval_misses():
    covered, missed, absent = [0, -1, 1, 0.5, 0], [0, -1, 1, 2, 0], [np.nan] * 3 + [0, 1]
    runs = [[covered, covered], [covered, missed], [covered, absent], [absent, absent]]
    score = Score(np.transpose(runs, (0, 2, 1)))
    assert (score.n_covered, score.n_given, score.no_interval, score.length) == (2, 3, 0.25, 2)
    assert (score.n_optimistic, score.n_pessimistic) == (0, 1)


def test_the_benchmark_resumes_from_its_finished_blocks(tmp_path, monkeypatch):
    computed = []

    def fake_block(scenario, asked, block):
        computed.append(block)
        return {"only": np.array([block])}

    monkeypatch.setattr(resume, "CACHE", tmp_path)
    monkeypatch.setattr(simulation, "run_block", fake_block)
    for repetitions in (50, 75):
        scenario = Scenario("A", "linear", repetitions=repetitions)
        results = simulation.simulate([scenario], n_jobs=1)
    assert computed == results[scenario]["only"].tolist() == [0, 1, 2]


@pytest.mark.slow
def test_a_trees_difference_holds_on_a_plateau():
    scenario = Scenario("the rest gain nothing", "tree", 1000, **gate.QUICK)
    (score,) = scores(scenario, {"difference": gate.ASKED["difference"]}).values()
    assert not is_too_many(score.n_optimistic, score, 0.025)


@pytest.mark.slow
def test_a_budgets_gain_holds_where_everyone_gains_much():
    runs = np.array([budgets.run("A tree", 4, seed) for seed in range(90_000, 90_200)])
    overspends, *misses = runs.transpose(2, 1, 0)
    assert abs(overspends.mean(axis=1)).max() < 0.02
    for n_missed in np.sum(misses, axis=2).ravel():
        assert binomtest(int(n_missed), 200, 0.025, "greater").pvalue > SIGNIFICANCE

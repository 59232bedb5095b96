"""A small seeded coverage benchmark, judged by binomial tests."""

import numpy as np
import pytest
from scipy.stats import binomtest

from benchmarks import questions, simulation
from benchmarks.cells import Cell
from benchmarks.simulation import Score, run_block

BLOCK = 1000  # seeds that the full benchmark does not use
SIGNIFICANCE = 0.005


def scores(cell, asked):
    answers = run_block(cell, asked, BLOCK, size=cell.repetitions)
    return {name: Score(values) for name, values in answers.items()}


def is_too_many(count, score, allowed):
    return binomtest(count, score.n_given, allowed, alternative="greater").pvalue < SIGNIFICANCE


@pytest.mark.parametrize(
    "cell",
    [
        Cell("8 equal sites", "best site", 300, 400, refit_cv=4),
        Cell("null", "stump", 200, 400, refit_cv=4),
        Cell("weak", "tree", 80, 400),
        Cell("clustered", "tree", 60, 800, refit_cv=4),
        Cell("binary", "neighbours", 300, 300, strategy="t", scale="ratio", refit_cv=4),
        Cell("binary", "tree", 60, 300, strategy="t", scale="ratio", refit_cv=4),
        Cell("survival_dependent", "tree", 60, 400, refit_cv=4),
    ],
    ids=str,
)
def test_each_tail_holds_where_the_naive_interval_fails(cell):
    asked = questions.DEFAULT | {"bound": {"alternative": "greater"}}
    asked["naive"] = {"method": "naive"}
    if cell.learner == "neighbours":  # so smooth that only its top fifth is clearly too rosy
        asked["naive"]["quantile"] = 0.8
    found = scores(cell, {name: {**q, "scale": cell.scale} for name, q in asked.items()})
    naive, bound = found.pop("naive"), found.pop("bound")
    assert is_too_many(naive.n_rosy, naive, 0.025)
    assert not is_too_many(bound.n_rosy, bound, 0.05)
    for name, score in found.items():
        assert not is_too_many(score.n_rosy, score, 0.025), name
        assert not is_too_many(score.n_gloomy, score, 0.04), name
        assert score.no_interval < 0.15, name
    assert found["threshold"].length < 1.6 * naive.length


def test_a_stable_subgroup_is_not_over_covered():
    asked = {
        name: {"confidence_level": 0.8, "method": name}
        for name in ("debiased", "perturbation", "naive")
    }
    found = scores(Cell("A", "linear", 150, 500, refit_cv=4), asked)
    for name, score in found.items():
        assert binomtest(score.n_covered, score.n_given, 0.8).pvalue > SIGNIFICANCE, name
        assert score.length < 1.15 * found["naive"].length, name


def test_rare_events_in_a_small_arm_are_covered():
    cell = Cell("rare events, 90/10", "linear", 100, 1000, refit_cv=4)
    asked = {name: {"threshold": -np.inf, "method": name} for name in ("debiased", "naive")}
    default, naive = scores(cell, asked).values()
    assert is_too_many(naive.n_given - naive.n_covered, naive, 0.05)
    assert not is_too_many(default.n_given - default.n_covered, default, 0.05)


def test_the_heterogeneity_test_holds_its_level_and_has_power():
    asked = {"test": questions.TESTS["heterogeneity"]}
    (constant,) = scores(
        Cell("one effect for all", "tree", 150, 300, refit_cv=4), asked
    ).values()
    assert not is_too_many(constant.n_rosy, constant, 0.05)
    assert scores(Cell("strong", "tree", 20, 600), asked)["test"].power > 0.8


def test_a_band_is_scored_as_missed_when_any_interval_misses():
    covered, missed, absent = [0, -1, 1, 0.5, 0], [0, -1, 1, 2, 0], [np.nan] * 3 + [0, 1]
    runs = [[covered, covered], [covered, missed], [covered, absent], [absent, absent]]
    score = Score(np.transpose(runs, (0, 2, 1)))
    assert (score.n_covered, score.n_given, score.no_interval, score.length) == (2, 3, 0.25, 2)
    assert (score.n_rosy, score.n_gloomy) == (0, 1)


def test_the_benchmark_resumes_from_its_finished_blocks(tmp_path, monkeypatch):
    computed = []

    def fake_block(cell, asked, block):
        computed.append(block)
        return {"only": np.array([block])}

    monkeypatch.setattr(simulation, "CACHE", tmp_path)
    monkeypatch.setattr(simulation, "run_block", fake_block)
    for repetitions in (100, 150):
        cell = Cell("A", "linear", repetitions=repetitions)
        results = simulation.simulate([cell], n_jobs=1)
    assert computed == results[cell]["only"].tolist() == [0, 1, 2]

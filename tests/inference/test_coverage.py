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


def pvalue(score, level, alternative):
    return binomtest(score.n_covered, score.n_given, level, alternative=alternative).pvalue


@pytest.mark.parametrize(
    "cell",
    [
        Cell("weak", "tree", 400, 120),
        Cell("null", "linear", 400, 120),
        Cell("clustered", "tree", 800, 80),
        Cell("binary", "neighbours", 300, 100, strategy="t"),
    ],
    ids=str,
)
def test_the_default_covers_where_the_naive_interval_fails(cell):
    found = scores(cell, questions.DEBIASED | {"naive": questions.ALL["naive, top fifth"]})
    naive = found.pop("naive")
    assert pvalue(naive, 0.95, "less") < 1e-4
    for name, score in found.items():
        assert pvalue(score, 0.95, "less") > SIGNIFICANCE, name
        assert score.no_interval < 0.05, name
    assert found["debiased, top fifth"].length < 2.2 * naive.length


def test_a_stable_subgroup_is_not_over_covered():
    asked = {name: {"confidence_level": 0.8, "method": name} for name in questions.METHODS[2:]}
    found = scores(Cell("A", "linear", 500, 200), asked)
    for name, score in found.items():
        assert pvalue(score, 0.8, "two-sided") > SIGNIFICANCE, name
        assert score.length < 1.05 * found["oracle"].length, name


def test_a_band_is_scored_as_missed_when_any_interval_misses():
    covered, missed, absent = [0, -1, 1, 0.5, 0], [0, -1, 1, 2, 0], [np.nan] * 3 + [0, 1]
    runs = [[covered, covered], [covered, missed], [covered, absent], [absent, absent]]
    score = Score(np.transpose(runs, (0, 2, 1)))
    assert (score.n_covered, score.n_given, score.no_interval, score.length) == (2, 3, 0.25, 2)


def test_the_benchmark_resumes_from_its_finished_blocks(tmp_path, monkeypatch):
    computed = []

    def fake_block(cell, asked, block):
        computed.append(block)
        return {"only": np.array([block])}

    monkeypatch.setattr(simulation, "CACHE", tmp_path)
    monkeypatch.setattr(simulation, "run_block", fake_block)
    for repetitions in (100, 150):
        cell = Cell("A", "linear", repetitions=repetitions)
        results = simulation.simulate("study", [cell], {"only": {}}, n_jobs=1)
    assert computed == results[cell]["only"].tolist() == [0, 1, 2]

"""Learners that get worse with more rows."""

import numpy as np
import pytest
from scipy.stats import binomtest
from sklearn.linear_model import LinearRegression, Ridge

from benchmarks import studies
from benchmarks.scenarios import Scenario
from benchmarks.simulation import Score, run_block
from skpisa import SubgroupWarning

from ..helpers import model, no_warnings, simulate, spy

TRIAL = studies.draw("190 marker columns", 200, 0)
DATA = TRIAL.data, TRIAL.target, TRIAL.treatment


@pytest.mark.parametrize("learner", [LinearRegression(), Ridge()])
def test_an_interpolating_learner_draws_a_warning_at_every_interval(learner):
    with pytest.warns(SubgroupWarning, match="worse with more rows.*more strongly regularised"):
        fitted = model(learner, propensity=0.5).fit(*DATA)
    with pytest.warns(SubgroupWarning, match="worse with more rows"):
        fitted.confidence_interval()


@no_warnings
def test_the_default_learner_is_firm_and_finds_the_factor():
    fitted = model(propensity=0.5).fit(*DATA)
    people = studies.draw("190 marker columns", 2000, 1)
    assert np.corrcoef(fitted.predict(people.data), np.diff(people.means, axis=0))[0, 1] > 0.8
    assert fitted.confidence_interval(quantile=0.75).low > 0


def test_a_sound_learner_gets_no_further_refits():
    calls = []
    model(spy(calls)).fit(*simulate())
    assert len(calls) == 1 + 48


def test_each_tail_holds_only_with_the_further_refits(monkeypatch):
    scenario = Scenario(
        "100 marker columns", "least squares", 40, 104, outcome_model="constant", refit_cv=8
    )

    def too_many_misses():
        found = Score(run_block(scenario, {"top": {"quantile": 0.75}}, 1000, 40)["top"])
        tails = (found.n_optimistic, 0.025), (found.n_pessimistic, 0.04)
        return [binomtest(k, 40, rate, "greater").pvalue < 0.005 for k, rate in tails]

    assert too_many_misses() == [False, False]
    monkeypatch.setattr("skpisa._fitting._worsening.Errors.may_rise", lambda _: False)
    assert too_many_misses() == [True, False]

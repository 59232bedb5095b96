"""The same subgroup, on another outcome or on new rows."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binomtest
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.tree import DecisionTreeRegressor

from benchmarks.scenarios import Scenario
from benchmarks.simulation import Score, run_block
from skpisa import SubgroupWarning
from skpisa.datasets import make_trial

from ..helpers import model, no_warnings, simulate

pytestmark = no_warnings
X, Y, ARM = simulate("weak", 800)
NEW = simulate("weak", 1000, seed=1)


@pytest.fixture(scope="module")
def fitted():
    return model(DecisionTreeRegressor(max_depth=3, min_samples_leaf=30)).fit(X, Y, ARM)


@pytest.mark.parametrize("factor", [1, -3])
def test_a_multiple_of_the_first_outcome_gets_that_multiple_of_its_interval(fitted, factor):
    first, found = (
        m.confidence_interval() for m in (fitted, fitted.other_outcome(X, factor * Y))
    )
    assert found.n_subgroup == first.n_subgroup
    expected = [factor * first.estimate, *sorted(factor * np.array([*first]))]
    assert_allclose([found.estimate, *found], expected, atol=0.005 * found.standard_error)


def test_an_unrelated_outcome_needs_little_correction(fitted):
    other = fitted.other_outcome(X, np.random.default_rng(5).normal(size=800))
    found, naive = other.confidence_interval(), other.confidence_interval(method="naive")
    assert_allclose([*found], [*naive], atol=0.1 * naive.standard_error)
    assert "on this other outcome" in other.summary().verdict.lower()


def test_it_covers_where_the_correlation_varies_with_x():
    scenario = Scenario(
        "changing side effect", "tree", n=400, refit_cv=4, outcome_model="ridge"
    )
    asked = {name: {"quantile": 0.8, "method": name} for name in ("debiased", "naive")}
    own, naive = map(Score, run_block(scenario, asked, 1000, 80).values())
    assert binomtest(naive.n_covered, naive.n_given, 0.94, "less").pvalue < 0.005
    assert binomtest(own.n_covered, own.n_given, 0.94, "less").pvalue > 0.005


def test_the_hazard_ratio_of_a_subgroup_found_on_the_restricted_mean():
    trial = make_trial("survival", 3000, random_state=0)
    X, time, event = trial.data, trial.target, trial.event
    model_ = model(horizon=4).fit(X, time, trial.treatment, event=event)
    with pytest.raises(ValueError, match="To keep it, call") as refusal:
        model_.confidence_interval(scale="hazard_ratio")
    call = str(refusal.value).partition("call ")[2].rstrip(".")
    found = eval(call, {"model": model_, "X": X, "time": time, "event": event})
    inside = model_.predict_subgroup(X)
    treated, control = (
        np.log(s[inside].mean()) for s in (trial.treated_survival, trial.control_survival)
    )
    assert found.low < treated / control < found.high < 1
    assert found.n_subgroup == inside.sum()


def test_other_outcome_refuses_other_rows_and_other_subgroups(fitted):
    for rows in (X[::-1], X[:-1], NEW[0][:800]):
        with pytest.raises(ValueError, match="order"):
            fitted.other_outcome(rows, Y[: len(rows)])
    with pytest.raises(TypeError, match="'estimator', which cannot differ"):
        fitted.other_outcome(X, Y, estimator=Ridge())


def test_new_rows_judge_the_fitted_subgroup_with_no_correction(fitted):
    before = fitted.confidence_interval()
    judged = fitted.evaluate(*NEW)
    found = judged.confidence_interval(quantile=0.6)
    inside = fitted.predict_subgroup(NEW[0], quantile=0.6)
    plain = (
        model().fit(*NEW, predicted_effects=inside - 0.5).confidence_interval(method="naive")
    )
    assert_allclose([found.n_subgroup, *found], [inside.sum(), *plain])
    assert found.threshold == fitted.confidence_interval(quantile=0.6).threshold
    assert "In these new rows" in judged.summary(NEW[0]).verdict
    assert "naive" not in f"{found} {judged.summary()} {judged.follow_up_size()}".lower()
    assert pickle.loads(pickle.dumps(judged)).confidence_interval(quantile=0.6) == found
    assert fitted.confidence_interval() == before


@pytest.mark.parametrize("rows", [slice(None), slice(None, None, -3), slice(500, 1500)])
def test_rows_of_fit_are_not_new(fitted, rows):
    pooled = (np.concatenate(parts)[rows] for parts in zip((X, Y, ARM), NEW, strict=True))
    with pytest.warns(SubgroupWarning, match="rows of fit"):
        fitted.evaluate(*pooled)


def test_new_rows_may_match_old_ones_by_chance():
    old, new = (
        (X > 0, y > 0, arm) for X, y, arm in [(X[:, :8], Y, ARM), (NEW[0][:, :8], *NEW[1:])]
    )
    assert model().fit(*old).evaluate(*new).confidence_interval().method == "naive"


def test_a_model_from_other_data_gets_naive_sizes_and_tests():
    X, y, arm = simulate("strong", 600)
    frozen = model(FrozenEstimator(Ridge().fit(X, X[:, 0]))).fit(X, y, arm)
    sizes = frozen.follow_up_size(method="naive")
    assert sizes.naive == sizes.corrected < sizes.cautious
    ranks = (np.argsort(np.argsort(frozen.predicted_effects_)) + 0.5) / 600 - 0.5
    terms = ranks * (frozen.pseudo_outcomes_ - frozen.pseudo_outcomes_.mean())
    statistic = frozen.heterogeneity_test(method="naive").statistic
    assert statistic == pytest.approx(terms.sum() / np.linalg.norm(terms))

"""Simulated studies, judged by textbook power and by the known truth."""

import numpy as np
import pytest
from scipy.stats import binomtest, norm
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

from skpisa import SubgroupWarning, plan_study

from ..helpers import FAST, FirstColumn, MustNotRun, model, people

X = np.random.default_rng(0).normal(size=(5000, 3))


def plan(estimator, control=0, treated=X[:, 0], sizes=(200,), **options):
    return plan_study(
        estimator,
        X,
        control,
        treated,
        sizes,
        **{"n_simulations": 6, "random_state": 0} | options,
    )


def test_a_fixed_subgroup_has_the_textbook_power():
    found = plan(
        model(FirstColumn(), **FAST), treated=0.4 * (X[:, 0] > 0), sizes=300, n_simulations=150
    ).to_dict()
    power = norm.cdf(0.4 / np.sqrt(4 / 150) - 1.96)
    assert binomtest(round(150 * found["benefit_shown"][0]), 150, power).pvalue > 0.005
    assert found["lead_attained"] == [pytest.approx(1)]


def is_within_its_level(share, n_runs):
    return binomtest(round(share * n_runs), n_runs, 0.025, "greater").pvalue > 0.005


@pytest.mark.slow
def test_only_the_naive_limit_is_optimistic_for_a_tree():
    tree = model(DecisionTreeRegressor(max_depth=4), **FAST)
    shares = plan(tree, treated=0, n_simulations=400).to_dict()
    assert is_within_its_level(shares["optimistic"][0], 400)
    assert shares["naive_optimistic"][0] > 0.5


def test_the_jobs_change_nothing_and_progress_is_shown(capsys):
    pytest.importorskip("matplotlib").use("Agg")
    estimator = make_pipeline(StandardScaler(), model(Ridge(), **FAST))
    first, second = (plan(estimator, sizes=[100, 300], n_jobs=k, verbose=1) for k in (1, 2))
    assert first.to_dict() == second.to_dict()
    assert "12" in "".join(capsys.readouterr())
    assert [*first.to_frame()["size"]] == [100, 300]
    assert first.plot().get_legend()
    assert not hasattr(estimator[-1], "estimator_")


for_each_outcome = pytest.mark.parametrize(
    ("settings", "world"),
    [
        ({"greater_is_better": False}, {"outcome": "binary", "dropout": 0.2}),
        ({"horizon": 2}, {"outcome": "survival", "dropout": 0.2}),
        ({"horizon": 2, "survival_target": "risk"}, {"outcome": "survival"}),
    ],
)


@for_each_outcome
def test_each_outcome_finds_those_whose_risk_is_cut(settings, world):
    estimator = model("linear", refit_cv=4, **settings)
    found = plan(estimator, 0.5, np.where(X[:, 0] > 0, 0.1, 0.7), 800, **world).to_dict()
    assert found["benefit_shown"] == found["difference_shown"] == [1]
    assert found["lead_attained"][0] > 0.8


@pytest.mark.slow
@for_each_outcome
def test_each_outcome_is_judged_against_its_own_truth(settings, world):
    estimator, treated = (
        model("linear", refit_cv=4, **settings),
        np.where(X[:, 0] > 0, 0.1, 0.7),
    )
    found = plan(estimator, 0.5, treated, 400, n_simulations=300, **world).to_dict()
    assert is_within_its_level(found["optimistic"][0], 300)
    # A truth that was worked out too high would never be missed.
    assert found["naive_optimistic"][0] > 0


def test_failed_runs_are_counted_and_reported():
    class Fussy(Ridge):
        def fit(self, X, y, sample_weight=None):
            if len(y) > 250:
                raise RuntimeError("too many rows")
            return super().fit(X, y, sample_weight)

    with pytest.warns(SubgroupWarning, match="failed on 6 of 12.*too many rows"):
        found = plan(model(Fussy(), **FAST), sizes=[200, 300])
    assert found.to_dict()["n_failed"] == [0, 6]
    assert "too many rows" in str(found)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sizes": [10]}, "sizes"),
        ({"sizes": []}, "sizes"),
        ({"treated": np.ones(5)}, "treated"),
        ({"outcome": "binary"}, "chances from 0 to 1"),
        ({"outcome": "survival"}, "horizon"),
        ({"outcome": "count"}, "outcome"),
        ({"dropout": 1}, "dropout"),
        ({"noise": 0}, "noise"),
        ({"n_simulations": 0}, "n_simulations"),
        ({"quantile": [0.2, 0.4]}, "one threshold"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_input_is_refused_before_any_run(options, message):
    with pytest.raises(ValueError, match=message):
        plan(model(MustNotRun()), **options)


@pytest.mark.parametrize("as_dict", [False, True])
@pytest.mark.parametrize(
    ("control", "free", "dear"),
    [("none", "mail", "call"), (0, 5, 10), ((0, 0), (1, 0), (0, 1))],
)
def test_columns_that_are_named_after_arms_go_by_name(control, free, dear, as_dict):
    _, table, _ = people(2000)
    treated = {dear: 0 * table.a, free: 1 + 0 * table.a}
    treated = treated if as_dict else type(table)(treated)
    estimator = model("linear", control=control, cost={dear: 2}, refit_cv=2)
    plan = plan_study(estimator, table, 0, treated, 400, n_simulations=3, random_state=0)
    assert plan.to_dict()["benefit_shown"] == [1]


def test_unnamed_columns_follow_the_arms_in_their_sorted_order():
    _, table, _ = people(2000)
    estimator = model("linear", control=0, propensity={10: 0.3, 0: 0.4, 5: 0.3}, refit_cv=2)
    treated = np.c_[2 * table.a, -2 * table.a]
    plan = plan_study(estimator, table, 0, treated, 400, n_simulations=3, random_state=0)
    assert plan.to_dict()["lead_attained"][0] > 0.5
    with pytest.raises(ValueError, match="Name a column after each"):
        plan_study(estimator, table, 0, {5: 1, 20: 1}, 400)


@pytest.mark.parametrize("absurd", [{"sizes": 10**12}, {"sizes": 100, "n_simulations": 10**9}])
def test_an_absurd_size_is_refused_at_once(absurd):
    with pytest.raises(ValueError, match="limit"):
        plan_study(model(MustNotRun()), np.eye(30), 0, 1, **absurd)

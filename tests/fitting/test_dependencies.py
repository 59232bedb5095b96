"""EconML's learners, scikit-learn's stacks and pipelines, and the warning filters."""

import threading
import warnings

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.ensemble import RandomForestRegressor, StackingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline

from skpisa import AveragedEffect, SubgroupPolicy, SubgroupRule, SubgroupWarning, plan_study

from ..helpers import codes, ignore_warnings, model, people

pytestmark = ignore_warnings
RNG, X, ARM = people(600)
Y, CLUSTERS = X.b + ARM * (2 + X.a) + RNG.normal(size=600), np.arange(600) // 4
QUICK = {"cv": 2, "refit_cv": None}
DML = {"model_y": Ridge(), "model_t": LogisticRegression(), "discrete_treatment": True}
DR = {"model_regression": Ridge(), "model_propensity": LogisticRegression()}
FOREST = {"n_estimators": 32, "min_samples_leaf": 20, "n_jobs": 1}
TREES = RandomForestRegressor(5, max_depth=3)
ECONML = {
    "dml.LinearDML": DML,
    "dml.CausalForestDML": DML | FOREST,
    "dr.DRLearner": DR,
    "dr.ForestDRLearner": DR | FOREST,
    "grf.CausalForest": FOREST,
    "metalearners.SLearner": {"overall_model": TREES},
    "metalearners.TLearner": {"models": TREES},
    "metalearners.XLearner": {"models": TREES},
}


def econml(name):
    module, learner = name.split(".")
    return getattr(pytest.importorskip(f"econml.{module}"), learner)(**ECONML[name])


@pytest.mark.parametrize("design", ["groups", "strata"])
@pytest.mark.parametrize("name", ECONML)
def test_an_econml_learner_finds_the_effect_and_follows_the_seed(name, design):
    fitted = model(econml(name), strategy="direct", propensity=0.5, **QUICK)
    first, second = (
        fitted.fit(X, Y, ARM, **{design: CLUSTERS}).predicted_effects_ for _ in range(2)
    )
    assert_array_equal(first, second)
    assert first.mean() == pytest.approx(2, abs=0.5)
    with pytest.raises(ValueError, match='strategy="direct"'):
        fitted.set_params(strategy="dr").fit(X, Y, ARM)


def test_the_other_columns_reach_a_learner_that_takes_controls():
    rng, table, _ = people(3000)
    table["site"] = np.where(table.pop("b") > 0, "north", "south")
    arm = rng.random(3000) < np.where(table.site == "north", 0.8, 0.2)
    y = 3.0 * (table.site == "north") + arm * table.a + rng.normal(size=3000)
    fitted = model(econml("dml.LinearDML"), strategy="direct", effect_features=["a"], **QUICK)
    assert_allclose(fitted.fit(table, y, arm).predicted_effects_, table.a, atol=0.4)


def test_a_learner_that_takes_the_arm_before_the_outcome():
    class ArmFirst(BaseEstimator):
        def fit(self, X, treatment, y):
            self.effect_ = y[treatment == 1].mean() - y[treatment == 0].mean()

        def predict(self, X):
            return np.full(len(X), self.effect_)

    fitted = model(ArmFirst(), strategy="direct", **QUICK).fit(X, Y, ARM)
    assert fitted.predict(X)[0] == pytest.approx(Y[ARM == 1].mean() - Y[ARM == 0].mean())


@pytest.mark.parametrize("weights", [None, 1.0 + (X.c > 0)])
@pytest.mark.parametrize("final", [None, LinearRegression()])
@pytest.mark.parametrize("learner", [Ridge(), AveragedEffect(), SubgroupRule()])
def test_the_advice_to_use_group_k_fold_works(learner, final, weights):
    inner = GridSearchCV(learner, {}, cv=GroupKFold(2), error_score="raise")
    fitted = model(StackingRegressor([("a", inner)], final, cv=2), **QUICK)
    given = {"groups": CLUSTERS, "sample_weight": weights}
    assert not codes(lambda: fitted.fit(X, Y, ARM, **given))
    assert np.corrcoef(fitted.predict(X), X.a)[0, 1] > 0.6


def test_a_stack_inside_a_search_gets_advice_that_can_be_followed():
    stack = StackingRegressor([("a", Ridge())], cv=2)
    fitted = model(GridSearchCV(stack, {}, cv=2), **QUICK)
    with pytest.warns(SubgroupWarning, match="Make the stack the outermost"):
        fitted.fit(X, Y, ARM, groups=CLUSTERS)
    stack.set_params(cv=GroupKFold(2))
    with pytest.raises(ValueError, match="Make the stack the outermost"):
        fitted.fit(X, Y, ARM, groups=CLUSTERS)
    assert not codes(lambda: model(stack, **QUICK).fit(X, Y, ARM, groups=CLUSTERS))


class Doubled(TransformerMixin, BaseEstimator):
    def fit(self, X, y=None):
        return self

    def transform(self, X):
        return 2 * X


def test_a_step_that_learns_nothing_is_shipped_and_planned_with():
    pipeline = make_pipeline(Doubled(), model("linear", refit_cv=2))
    plan = plan_study(pipeline, X, 0, X.a, 200, n_simulations=2, random_state=0)
    assert plan.to_dict()["n_failed"] == [0]
    policy = SubgroupPolicy.from_estimator(pipeline.fit(X, np.c_[Y, ARM]), threshold=2)
    assert_array_equal(policy.predict(X), pipeline.predict(X) >= 2)


def test_overlapping_plans_leave_the_warning_filters_alone():
    gates = {name: (threading.Event(), threading.Event()) for name in ("first", "second")}

    class Waits(Ridge):
        def fit(self, X, y):
            arrived, may_go = gates[threading.current_thread().name]
            arrived.set()
            may_go.wait(30)
            return super().fit(X, y)

    def plan():
        plan_study(model(Waits(), refit_cv=2), X, 0, X.a, 100, n_simulations=1)

    threads, before = (
        [threading.Thread(target=plan, name=n) for n in gates],
        [*warnings.filters],
    )
    for thread in threads:
        thread.start()
        assert gates[thread.name][0].wait(30)
    for thread in threads:
        gates[thread.name][1].set()
        thread.join()
    assert warnings.filters == before


@pytest.mark.slow
def test_a_dask_worker_with_two_threads_keeps_its_own_filters():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(n_workers=1, threads_per_worker=2, **local) as client:
        with parallel_config("dask"), warnings.catch_warnings():
            warnings.filterwarnings("error", message="the caller's own")
            for _ in range(2):
                model(Ridge(), refit_cv=8).fit(X, Y, ARM)
        left = client.run(lambda: str(__import__("warnings").filters))
    assert "caller's own" not in "".join(left.values())

"""The estimator among scikit-learn's own tools."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.base import clone, is_regressor
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import StackingClassifier, StackingRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils import estimator_html_repr
from sklearn.utils.estimator_checks import parametrize_with_checks

from skpisa import PostHocSubgroupInference

from .helpers import (
    FAST,
    FirstColumn,
    assert_same_interval,
    expecting,
    ignore_warnings,
    model,
    simulate,
    spy,
)

X, Y, ARM = simulate("strong", 600)
WEIGHTS = np.linspace(0.5, 1.5, 600)
DEPTHS = {"estimator__max_depth": [30, 1]}


class WithTreatment(PostHocSubgroupInference):
    """The common checks know nothing of treatments, so alternate the arms."""

    @staticmethod
    def _arms(X):
        return np.arange(X.shape[0] if hasattr(X, "shape") else len(np.asarray(X))) // 2 % 2

    def fit(self, X, y, sample_weight=None):
        return super().fit(X, y, self._arms(X), sample_weight=sample_weight)

    def score(self, X, y, sample_weight=None):
        return super().score(X, y, self._arms(X), sample_weight)


def expected_failures(estimator):
    reason = "weights are sampling weights, and repeating rows changes the folds and arms"
    return {
        "check_sample_weight_equivalence_on_dense_data": reason,
        "check_sample_weight_equivalence_on_sparse_data": reason,
    }


@ignore_warnings
@parametrize_with_checks(
    [WithTreatment(cv=2, refit_cv=2)], expected_failed_checks=expected_failures
)
def test_common_checks(estimator, check):
    check(estimator)


def test_parameters_cloning_and_display():
    estimator = model(DecisionTreeRegressor(), **FAST).set_params(estimator__max_depth=2)
    fitted = clone(estimator).fit(X, Y, ARM)
    assert fitted.estimator_.get_depth() == 2
    assert "DecisionTreeRegressor" in estimator_html_repr(fitted)
    assert not is_regressor(estimator)


@expecting("allocation")
def test_score_is_minus_the_doubly_robust_loss():
    zero = DummyRegressor(strategy="constant", constant=0)
    fitted = model(FirstColumn(), outcome_estimator=zero, propensity=0.25).fit(X, Y, ARM)
    X_new, y, arm = simulate(seed=1)
    losses = (np.where(arm, y / 0.25, -y / 0.75) - X_new[:, 0]) ** 2
    assert fitted.score(X_new, y, arm) == pytest.approx(-losses.mean())
    weighted = fitted.score(X_new, np.c_[y, arm], sample_weight=WEIGHTS)
    assert weighted == pytest.approx(-np.average(losses, weights=WEIGHTS))
    with pytest.raises(ValueError, match="arms seen at fit"):
        fitted.score(X_new, y, arm + 1)


def test_score_estimates_propensities_that_were_given_row_by_row():
    new = simulate("strong", 2000, seed=1)
    by_row = model().fit(X, Y, ARM, propensity=np.linspace(0.4, 0.6, 600)).score(*new)
    assert by_row == pytest.approx(model().fit(X, Y, ARM).score(*new), rel=0.1)


@pytest.mark.parametrize(
    ("routing", "way"),
    [(True, "keyword"), (True, "y"), (True, "column"), (False, "y"), (False, "column")],
)
def test_searches_pick_the_better_model_and_not_the_more_optimistic(routing, way):
    estimator = model(DecisionTreeRegressor(), **FAST)
    data, keywords = (X, Y), {"treatment": ARM}
    if way == "y":
        data, keywords = (X, np.c_[Y, ARM]), {}
    if way == "column":
        data, keywords = (np.c_[X, ARM], Y), {}
        estimator.set_params(treatment_column=10)
    with config_context(enable_metadata_routing=routing):
        search = GridSearchCV(estimator, DEPTHS, cv=2, error_score="raise").fit(
            *data, **keywords
        )
        scores = cross_validate(search.best_estimator_, *data, params=keywords, cv=2)
    assert search.best_params_ == {"estimator__max_depth": 1}
    assert scores["test_score"].mean() == pytest.approx(search.best_score_)


def test_routing_carries_weights_and_clusters_with_no_requests_set():
    clusters = np.arange(600) // 5
    keywords = {"treatment": ARM, "sample_weight": WEIGHTS, "groups": clusters}
    estimator = model(make_pipeline(StandardScaler(), Ridge()), **FAST)
    with config_context(enable_metadata_routing=True):
        search = GridSearchCV(estimator, {}, cv=GroupKFold(2), error_score="raise")
        found = search.fit(X, Y, **keywords).best_estimator_.confidence_interval()
    assert found == estimator.fit(X, Y, **keywords).confidence_interval()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_documented_trap_of_a_keyword_without_routing():
    search = GridSearchCV(model(DecisionTreeRegressor(), **FAST), DEPTHS, cv=2)
    assert np.isnan(search.fit(X, Y, treatment=ARM).best_score_)
    assert search.best_index_ == 0


@pytest.mark.parametrize("routing", [False, True])
def test_pipeline_with_a_column_transformer(routing):
    pd = pytest.importorskip("pandas")
    table = pd.DataFrame(X).add_prefix("x").assign(arm=ARM)
    scale = ColumnTransformer(
        [("scale", StandardScaler(), ["x0", "x1"])],
        remainder="passthrough",
        verbose_feature_names_out=False,
    ).set_output(transform="pandas")
    with config_context(enable_metadata_routing=routing):
        pipeline = make_pipeline(scale, model(treatment_column="arm")).fit(table, Y)
        score = pipeline.score(table, Y)
    direct = model().fit(X, Y, ARM)
    assert score == pytest.approx(direct.score(X, Y, ARM))
    assert_allclose(pipeline.predict(table), direct.predict(X))
    assert_same_interval(pipeline[-1].confidence_interval(), direct.confidence_interval())


@pytest.mark.filterwarnings("ignore:The scoring")
@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    "wrap",
    [
        lambda learner: learner,
        lambda learner: make_pipeline(StandardScaler(), make_pipeline(learner)),
        lambda learner: GridSearchCV(make_pipeline(learner), {}, cv=2),
        lambda learner: TransformedTargetRegressor(make_pipeline(learner)),
    ],
)
def test_weights_reach_the_last_step(wrap, routing):
    calls = []
    with config_context(enable_metadata_routing=routing):
        estimator = model(outcome_estimator=wrap(spy(calls)), cv=2, refit_cv=None)
        estimator.fit(X, WEIGHTS, ARM, sample_weight=10 * WEIGHTS)
    assert len(calls) >= 4
    for _, outcome, weights in calls:
        assert_allclose(weights, outcome)


def test_stacked_learners_which_hide_their_methods_until_fitted():
    fitted = model(
        StackingRegressor([("ridge", Ridge())], cv=2),
        propensity_estimator=StackingClassifier([("logistic", LogisticRegression())], cv=2),
        refit_cv=2,
    ).fit(X, Y, ARM)
    assert fitted.confidence_interval().low > 0
    assert 0.2 < fitted.propensities_.min() < fitted.propensities_.max() < 0.8


class DifferenceInMeans(FirstColumn):
    def fit(self, X, y, arm):
        self.effect_ = y[arm == 1].mean() - y[arm == 0].mean()
        return self

    def predict(self, X):
        return np.full(len(X), self.effect_)


def test_direct_strategy_passes_the_outcome_and_a_zero_one_arm():
    estimator = model(DifferenceInMeans(), strategy="direct", control="usual care")
    fitted = estimator.fit(X, Y, np.where(ARM, "drug", "usual care"))
    assert_allclose(fitted.predict(X), Y[ARM == 1].mean() - Y[ARM == 0].mean())

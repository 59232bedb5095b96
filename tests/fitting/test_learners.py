"""What reaches the user's learners, and what is made of their predictions."""

import numpy as np
import pytest
import sklearn
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import BaggingRegressor, StackingRegressor, VotingRegressor
from sklearn.feature_selection import RFECV
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LassoCV, LogisticRegression, PoissonRegressor, Ridge, RidgeCV
from sklearn.metrics import make_scorer, r2_score
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler, TargetEncoder

from skpisa import SubgroupWarning

from ..helpers import FAST, model, no_warnings, simulate

pytestmark = no_warnings
X, Y, ARM = simulate("skewed", 400)
WEIGHTS = np.linspace(0.5, 1.5, 400)
OPTIONS = FAST | {"propensity": 1 / 3}


def recorder(calls):
    class Recorder(RegressorMixin, BaseEstimator):
        def __init__(self, unused=0):
            self.unused = unused

        def fit(self, X, y, sample_weight=None):
            calls.append(("fit", X, sample_weight))
            self.fitted_ = True
            return self

        def predict(self, X):
            return X[:, 0]

        def score(self, X, y, sample_weight=None):
            calls.append(("score", X, sample_weight))
            return 0.0

    return Recorder()


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("wrapper", ["pipeline", "search", "ensemble"])
def test_weights_reach_nested_learners_and_their_scoring(wrapper, routing):
    calls = []
    pipeline = make_pipeline(StandardScaler(), recorder(calls))

    def metric(y, predicted, sample_weight=None):
        calls.append(("score", y, sample_weight))
        return 0.0

    learner = {
        "pipeline": pipeline,
        "search": GridSearchCV(
            pipeline, {"recorder__unused": [0]}, cv=2, scoring=make_scorer(metric)
        ),
        "ensemble": VotingRegressor([("one", pipeline), ("other", Ridge())]),
    }[wrapper]
    with sklearn.config_context(enable_metadata_routing=routing):
        model(learner, **OPTIONS).fit(X, Y, ARM, sample_weight=WEIGHTS)
    assert {name for name, *_ in calls} == {"fit", *["score"] * (wrapper == "search")}
    assert all(len(weights) == len(rows) for _, rows, weights in calls)


def test_a_searchs_usual_score_is_weighted():
    search = GridSearchCV(
        make_pipeline(Ridge(1e15)), {}, cv=[(np.arange(50), np.arange(50, 99))]
    )
    fitted = model(search, **OPTIONS | {"refit_cv": None}).fit(
        X, Y, ARM, sample_weight=WEIGHTS**9
    )
    psi, weights = fitted.pseudo_outcomes_, WEIGHTS**9
    predicted = np.full(49, np.average(psi[:50], weights=weights[:50]))
    expected = r2_score(psi[50:99], predicted, sample_weight=weights[50:99])
    assert fitted.estimator_.best_score_ == pytest.approx(expected)


def test_a_learner_that_declines_weights_gets_none():
    calls = []
    with sklearn.config_context(enable_metadata_routing=True):
        learner = recorder(calls).set_fit_request(sample_weight=False)
        model(learner, **OPTIONS).fit(X, Y, ARM, sample_weight=WEIGHTS)
    assert {weights for *_, weights in calls} == {None}


@pytest.mark.parametrize("cv", [2, GroupKFold(2)])
def test_an_inner_search_keeps_clusters_whole(cv):
    calls, groups = [], np.arange(400) % 100
    search = GridSearchCV(recorder(calls), {"unused": [0]}, cv=cv)
    model(search, **OPTIONS).fit(np.c_[groups, X], Y, ARM, groups=groups)
    assert {
        count for _, rows, _ in calls for count in np.unique(rows[:, 0], return_counts=True)[1]
    } == {4}


def test_a_frozen_step_warns_and_keeps_its_refits():
    learner = make_pipeline(FrozenEstimator(StandardScaler().fit(X)), Ridge())
    with pytest.warns(SubgroupWarning, match="^estimator holds a FrozenEstimator"):
        fitted = model(learner).fit(X, Y, ARM)
    with pytest.warns(SubgroupWarning, match="FrozenEstimator"):
        assert fitted.confidence_interval().method == "debiased"


def test_a_frozen_nuisance_model_warns():
    with pytest.warns(SubgroupWarning, match="^outcome_estimator holds a FrozenEstimator"):
        model(outcome_estimator=FrozenEstimator(Ridge().fit(X, Y))).fit(X, Y, ARM)


def test_an_error_says_that_the_target_was_a_pseudo_outcome():
    with pytest.raises(ValueError, match="given pseudo-outcomes"):
        model(PoissonRegressor()).fit(X, np.exp(Y).round(), ARM)


def test_rounding_in_single_precision_is_no_heterogeneity():
    stumps = pytest.importorskip("xgboost").XGBRegressor(n_estimators=40, max_depth=1, n_jobs=1)
    fitted = model(stumps, strategy="s", **OPTIONS).fit(X, Y + 30 + ARM, ARM)
    assert len({*fitted.predicted_effects_, *fitted.predict(X[::-1][:50])}) == 1


def test_catboost_with_a_list_of_categories_is_seeded(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = pytest.importorskip("pandas").DataFrame(
        {"x": X[:, 0], "site": np.where(X[:, 1] > 0, "a", "b")}
    )
    learner = pytest.importorskip("catboost").CatBoostRegressor(
        iterations=3, cat_features=["site"], verbose=0, thread_count=1
    )
    first, again, other = (
        model(learner, random_state=seed, cv=2, refit_cv=2)
        .fit(table, Y, ARM)
        .estimator_.get_params()
        for seed in (0, 0, 1)
    )
    assert first["random_seed"] == again["random_seed"] != other["random_seed"]
    assert learner.get_params()["cat_features"] == ["site"]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("design", ["sample_weight", "groups"])
@pytest.mark.parametrize(
    ("role", "learner"),
    [
        ("estimator", make_pipeline(RFECV(Ridge(), cv=2), Ridge())),
        ("estimator", LassoCV(cv=2)),
        ("estimator", BaggingRegressor(Ridge(), 2)),
        ("estimator", TransformedTargetRegressor(RidgeCV(), transformer=StandardScaler())),
        ("outcome_estimator", StackingRegressor([("ridge", Ridge())], cv=2)),
        ("propensity_estimator", CalibratedClassifierCV(LogisticRegression(), cv=2)),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_a_learner_that_works_alone_works_with_weights_or_clusters(
    role, learner, design, routing
):
    given = {design: WEIGHTS if design == "sample_weight" else np.arange(400) // 2}
    with sklearn.config_context(enable_metadata_routing=routing):
        fitted = model(**FAST | {"propensity": None, role: learner}).fit(X, Y, ARM, **given)
    found = fitted.confidence_interval(threshold=-np.inf)
    assert found.low < np.mean(Y[ARM == 1]) - np.mean(Y[ARM == 0]) < found.high


def test_a_candidate_that_takes_no_weights_is_named_once_and_can_still_win():
    search = GridSearchCV(
        Pipeline([("last", Ridge())]), {"last": [Ridge(), KNeighborsRegressor(9)]}
    )
    with pytest.warns(SubgroupWarning, match="KNeighborsRegressor") as caught:
        fitted = model(search, **OPTIONS).fit(
            X[:, :1], Y + 9 * ARM * abs(X[:, 0]), ARM, sample_weight=WEIGHTS
        )
    assert (len(caught), fitted.estimator_.best_index_) == (1, 1)


def test_an_error_in_a_weighted_fit_is_not_retried_without_weights():
    class DislikesWeights(Ridge):
        def fit(self, X, y, sample_weight=None):
            if sample_weight is not None:
                raise TypeError("unexpected sample_weight")
            return super().fit(X, y)

    with pytest.raises(TypeError, match="unexpected sample_weight"):
        model(make_pipeline(DislikesWeights()), **OPTIONS).fit(X, Y, ARM, sample_weight=WEIGHTS)


def test_a_target_encoder_is_seeded():
    learner = make_pipeline(TargetEncoder(target_type="continuous"), Ridge())
    first, second = (model(learner, **OPTIONS).fit(X.round(), Y, ARM) for _ in range(2))
    assert first.confidence_interval() == second.confidence_interval()

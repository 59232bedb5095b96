"""Other libraries, as learners inside, as searches outside, and as a cross-check."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

from ..helpers import FAST, model, simulate

X, Y, ARM = simulate("strong", 600)


def assert_finds_the_benefit(fitted):
    found = fitted.confidence_interval(quantile=0.5)
    assert found.method == "debiased"
    assert 0 < found.low < found.estimate < found.naive_estimate


def test_lightgbm_in_every_role_with_categories_and_gaps():
    lightgbm, pd = pytest.importorskip("lightgbm"), pytest.importorskip("pandas")
    options = {"n_estimators": 15, "num_leaves": 4, "verbose": -1, "n_jobs": 1}
    table = pd.DataFrame({"x": X[:, 0], "gaps": np.where(X[:, 1] > 0.8, np.nan, X[:, 1])})
    table["site"] = pd.Categorical(np.where(X[:, 2] > 0, "north", "south"))
    estimator = model(
        lightgbm.LGBMRegressor(**options),
        outcome_estimator=lightgbm.LGBMRegressor(**options),
        propensity_estimator=lightgbm.LGBMClassifier(**options),
    )
    assert_finds_the_benefit(estimator.fit(table, Y, ARM, sample_weight=np.linspace(1, 2, 600)))


@pytest.mark.filterwarnings("ignore:OptunaSearchCV is experimental")
def test_optuna_search():
    optuna = pytest.importorskip("optuna")
    integration = pytest.importorskip("optuna_integration")
    depths = {"estimator__max_depth": optuna.distributions.CategoricalDistribution([30, 2])}
    search = integration.OptunaSearchCV(
        model(DecisionTreeRegressor(), **FAST), depths, cv=2, n_trials=6, random_state=0
    ).fit(X, np.c_[Y, ARM])
    assert len({trial.params["estimator__max_depth"] for trial in search.trials_}) == 2
    assert search.best_params_ == {"estimator__max_depth": 2}
    assert_finds_the_benefit(search.best_estimator_)


def test_flaml_as_the_learners():
    flaml = pytest.importorskip("flaml")
    options = {"max_iter": 2, "estimator_list": ["lgbm"], "verbose": 0, "n_jobs": 1}
    estimator = model(
        flaml.AutoML(task="regression", **options),
        propensity_estimator=flaml.AutoML(task="classification", **options),
        cv=2,
        refit_cv=3,
    )
    fitted = estimator.fit(X, Y, ARM)
    assert_finds_the_benefit(fitted)
    assert 0.2 < fitted.propensities_.min() < fitted.propensities_.max() < 0.8


def test_doubleml_gives_the_same_naive_interval_for_a_fixed_subgroup():
    doubleml, pd = pytest.importorskip("doubleml"), pytest.importorskip("pandas")
    folds = list(KFold(5, shuffle=True, random_state=0).split(X))
    data = doubleml.DoubleMLData.from_arrays(X, Y, ARM)
    peer = doubleml.DoubleMLIRM(
        data, Ridge(), LogisticRegression(), draw_sample_splitting=False
    )
    peer.set_sample_splitting(folds).fit()
    expected = peer.gate(pd.DataFrame({"inside": X[:, 0] >= 0})).confint().to_numpy()[0]

    fitted = model(
        outcome_estimator=Ridge(), propensity_estimator=LogisticRegression(), cv=folds
    )
    found = fitted.fit(X, Y, ARM, predicted_effects=X[:, 0]).confidence_interval(method="naive")
    assert_allclose([found.low, found.estimate, found.high], expected, rtol=1e-6)


def test_doubleml_gives_the_same_robustness_for_everyone():
    doubleml = pytest.importorskip("doubleml")
    folds, y = list(KFold(5, shuffle=True, random_state=0).split(X)), Y + ARM
    data = doubleml.DoubleMLData.from_arrays(X, y, ARM)
    peer = doubleml.DoubleMLIRM(
        data, Ridge(), LogisticRegression(), draw_sample_splitting=False
    )
    peer.set_sample_splitting(folds).fit().sensitivity_analysis(level=0.975)

    fitted = model(
        outcome_estimator=Ridge(), propensity_estimator=LogisticRegression(), cv=folds
    )
    found = fitted.fit(X, y, ARM).summary(threshold=-np.inf).robustness
    assert found == pytest.approx(peer.sensitivity_params["rva"][0], abs=1e-4)


@pytest.mark.filterwarnings("error::skpisa.SubgroupWarning")
@pytest.mark.parametrize("in_a_search", [False, True])
@pytest.mark.parametrize(
    ("library", "name", "options"),
    [
        ("lightgbm", "LGBMRegressor", {"verbose": -1, "n_jobs": 1}),
        ("xgboost", "XGBRegressor", {"n_jobs": 1}),
        ("catboost", "CatBoostRegressor", {"verbose": 0, "thread_count": 1, "random_seed": 0}),
    ],
)
def test_boosters_get_the_weights(library, name, options, in_a_search):
    booster = getattr(pytest.importorskip(library), name)(
        n_estimators=3, max_depth=2, **options
    )
    learner = make_pipeline(StandardScaler(), booster)
    if in_a_search:
        learner = GridSearchCV(learner, {f"{name.lower()}__max_depth": [2]}, cv=2)
    weights = np.where(X[:, 0] > 0, 20.0, 1.0)
    fitted = model(learner, **FAST | {"propensity": None})
    fitted.fit(X, Y, ARM, sample_weight=weights, groups=np.arange(600) // 3)
    # Three trees barely move from the mean at which they start.
    assert fitted.predicted_effects_.mean() > 0.25 + fitted.pseudo_outcomes_.mean()

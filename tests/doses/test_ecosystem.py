"""The estimator for a dose among scikit-learn's tools, with other tables, and in storage."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn import config_context
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils.estimator_checks import parametrize_with_checks

from skpisa import PostHocDoseInference

from ..helpers import assert_same_interval, ignore_warnings, no_warnings
from ..test_sklearn import expected_failures
from ..test_storage import our_names_in
from .studies import confounded, dose_model

X, Y, DOSE = confounded(1000)


class WithDose(PostHocDoseInference):
    """The common checks know nothing of doses, so give them in turn."""

    @staticmethod
    def _doses(X):
        return np.arange(X.shape[0] if hasattr(X, "shape") else len(np.asarray(X))) % 7 / 2

    def fit(self, X, y, sample_weight=None):
        return super().fit(X, y, self._doses(X), sample_weight=sample_weight)

    def score(self, X, y, sample_weight=None):
        return super().score(X, y, self._doses(X), sample_weight)


@ignore_warnings
@parametrize_with_checks([WithDose(cv=2, refit_cv=2)], expected_failed_checks=expected_failures)
def test_common_checks(estimator, check):
    check(estimator)


@no_warnings
def test_every_way_in_and_every_table_gives_the_same_interval():
    expected, with_dose = dose_model().fit(X, Y, DOSE).confidence_interval(), X.assign(mg=DOSE)
    fits = [
        dose_model().fit(X, np.c_[Y, DOSE]),
        dose_model().fit(with_dose.assign(y=Y), "y", "mg"),
        dose_model(dose_column="mg").fit(with_dose, Y),
        dose_model(dose_column=0).fit(np.c_[DOSE, X], Y),
        dose_model().fit(sparse.csr_matrix(X), Y.tolist(), DOSE.tolist()),
        dose_model().fit(pytest.importorskip("polars").DataFrame(dict(X)), Y, DOSE),
        make_pipeline(StandardScaler(), dose_model()).fit(
            X, Y, posthocdoseinference__dose=DOSE
        )[-1],
    ]
    for fitted in fits:
        assert_same_interval(fitted.confidence_interval(), expected)
    assert_array_equal(fits[2].predict(with_dose), fits[2].predict(X))
    assert fits[2].feature_names_in_.tolist() == [*X.columns]


@no_warnings
def test_labels_and_missing_values_are_adjusted_for():
    rng = np.random.default_rng(1)
    region = rng.integers(8, size=1000)
    table = X.assign(region=[f"region {k}" for k in region], c=X.c.where(X.d > -1))
    dose = region % 3 + table.c.isna() + rng.normal(size=1000)
    y = 2 * (region % 3 + table.c.isna()) + 0.5 * dose + rng.normal(size=1000)
    low, high = dose_model().fit(table, y, dose).confidence_interval(threshold=-np.inf)
    assert 0.3 < low < 0.5 < high < 0.7


@pytest.mark.parametrize(
    ("routing", "way"), [(True, "keyword"), (False, "y"), (False, "column")]
)
def test_a_search_picks_the_better_model(routing, way):
    estimator = dose_model(DecisionTreeRegressor(min_samples_leaf=5), refit_cv=None)
    data, keywords = {
        "keyword": ((X, Y), {"dose": DOSE, "strata": np.arange(1000) % 2}),
        "y": ((X, np.c_[Y, DOSE]), {}),
        "column": ((X.assign(mg=DOSE), Y), {}),
    }[way]
    estimator.set_params(dose_column="mg" if way == "column" else None)
    search = GridSearchCV(
        estimator, {"estimator__max_depth": [30, 1]}, cv=2, error_score="raise"
    )
    with config_context(enable_metadata_routing=routing):
        assert search.fit(*data, **keywords).best_params_ == {"estimator__max_depth": 1}


@pytest.mark.parametrize("learner", [None, Ridge()])
def test_results_do_not_depend_on_the_jobs(learner):
    one, two = (
        dose_model(learner, dose_estimator=learner, n_jobs=n_jobs).fit(X, Y, DOSE)
        for n_jobs in (1, 2)
    )
    assert one.confidence_interval() == two.confidence_interval()


def test_a_round_trip_keeps_everything_and_names_no_module_that_may_move():
    table = X.assign(price=0.1 + X.d.abs() / 10)
    dose = DOSE + X.a * X.c + X.d / 4
    fitted = dose_model(cost="price").fit(table, Y, dose, strata=np.arange(1000) % 4)
    stored = (
        fitted,
        fitted.summary(table),
        fitted.effects_by(X.a > 0),
        fitted.confidence_interval(),
    )
    assert our_names_in(stored) == {"skpisa._storage.restore"}
    opened, *results = pickle.loads(pickle.dumps(stored))
    assert [*map(str, results)] == [*map(str, stored[1:])]
    assert str(opened.summary(table)) == str(stored[1])
    rows = {"X": table, "y": Y, "dose": dose, "strata": np.arange(1000) % 4}
    assert opened.score(**rows) == fitted.score(**rows)

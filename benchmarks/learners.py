"""The learners of the coverage benchmark, by the names that its tables give them."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.ensemble import (
    HistGradientBoostingClassifier,
    HistGradientBoostingRegressor,
    RandomForestRegressor,
)
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.linear_model import Lasso, LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer
from sklearn.svm import LinearSVR
from sklearn.tree import DecisionTreeRegressor

from skpisa import SubgroupRule


class BestSite(RegressorMixin, BaseEstimator):
    """Predict 1 for the value of the first column with the highest mean, and -1 elsewhere."""

    def fit(self, X: Any, y: Any) -> "BestSite":
        sites, site_of_row = np.unique(X[:, 0], return_inverse=True)
        self.best_ = sites[np.argmax(np.bincount(site_of_row, y) / np.bincount(site_of_row))]
        return self

    def predict(self, X: Any) -> Any:
        return np.where(X[:, 0] == self.best_, 1.0, -1.0)


class InteractionLine(BaseEstimator):
    """A causal learner: least squares on the covariates, the arm and their products."""

    def fit(self, X: Any, y: Any, treatment: Any) -> "InteractionLine":
        columns = np.column_stack([np.ones(len(X)), X])
        both = np.hstack([columns, columns * treatment[:, None]])
        self.effect_ = np.linalg.lstsq(both, y, rcond=None)[0][columns.shape[1] :]
        return self

    def predict(self, X: Any) -> Any:
        return self.effect_[0] + X @ self.effect_[1:]


LEARNERS = {
    None: None,
    "default": None,
    "linear": "linear",
    "least squares": LinearRegression(),
    "ridge": Ridge(),
    "linear SVM": LinearSVR(max_iter=100),
    "splines": make_pipeline(SplineTransformer(n_knots=6), Ridge()),
    "cubic splines": make_pipeline(SplineTransformer(n_knots=5), Ridge()),
    "lasso": Lasso(alpha=0.1),
    "tree": DecisionTreeRegressor(max_depth=3, min_samples_leaf=20),
    "stump": DecisionTreeRegressor(max_depth=1, min_samples_leaf=20),
    "forest": RandomForestRegressor(20, min_samples_leaf=5, max_features=0.33),
    "small forest": RandomForestRegressor(10, min_samples_leaf=10, max_features=0.4),
    "untuned forest": RandomForestRegressor(),
    "boosting": HistGradientBoostingRegressor(
        max_iter=30, learning_rate=0.2, max_leaf_nodes=8, max_bins=63
    ),
    "neighbours": KNeighborsRegressor(25),
    "grid search": GridSearchCV(
        DecisionTreeRegressor(min_samples_leaf=20), {"max_depth": [1, 2, 4]}, cv=3
    ),
    "best site": BestSite(),
    "rule": SubgroupRule(),
    "one-condition rule": SubgroupRule(1),
    "causal line": InteractionLine(),
    "screening inside": make_pipeline(SelectKBest(f_regression, k=1), LinearRegression()),
    "screening outside": LinearRegression(),
    "boosted": HistGradientBoostingClassifier(
        max_iter=40, max_leaf_nodes=6, min_samples_leaf=40, max_bins=31
    ),
    "logistic": LogisticRegression(),
    "constant": DummyRegressor(),
    "constant chance": DummyClassifier(),
    "10 neighbours": KNeighborsRegressor(10),
}

"""What is simulated: a world, a sample size and a way of finding the subgroup."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.linear_model import Lasso, LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV, RepeatedStratifiedKFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, SplineTransformer
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils import Bunch

from skpisa import PostHocSubgroupInference
from skpisa.datasets import make_trial

RANDOMISED = {"wide", "clustered"}  # analysed with their known propensities
ONE_COLUMN = [[j] for j in range(10)]


def pick_columns(X: Any, columns: list[int]) -> Any:
    return X[:, columns]


LEARNERS = {
    "linear": None,
    "linear in x1": make_pipeline(ColumnTransformer([("x1", "passthrough", [0])]), Ridge()),
    "splines": make_pipeline(SplineTransformer(n_knots=4), Ridge()),
    "lasso": Lasso(alpha=0.1),
    "tree": DecisionTreeRegressor(max_depth=3, min_samples_leaf=20),
    "stump": DecisionTreeRegressor(max_depth=1, min_samples_leaf=20),
    "forest": RandomForestRegressor(20, min_samples_leaf=5, max_features=0.33),
    "boosting": HistGradientBoostingRegressor(
        max_iter=30, learning_rate=0.2, max_leaf_nodes=8, max_bins=63
    ),
    "neighbours": KNeighborsRegressor(25),
    "grid search": GridSearchCV(
        DecisionTreeRegressor(min_samples_leaf=20), {"max_depth": [1, 2, 4]}, cv=3
    ),
    "search inside": GridSearchCV(
        Pipeline([("pick", FunctionTransformer(pick_columns)), ("line", LinearRegression())]),
        {"pick__kw_args": [{"columns": columns} for columns in ONE_COLUMN]},
        cv=3,
        scoring="neg_mean_squared_error",
    ),
    "screening inside": make_pipeline(SelectKBest(f_regression, k=1), LinearRegression()),
    "search outside": LinearRegression(),
    "screening outside": LinearRegression(),
}


@dataclass(frozen=True)
class Cell:
    world: str
    learner: str
    n: int = 1000
    repetitions: int = 1000
    strategy: str = "dr"
    refits: int | None = None  # None is refit_cv="auto"
    weighted: bool = False
    outcome_learner: str | None = None

    def __str__(self) -> str:
        parts = [self.world, self.learner]
        parts += [f'"{self.strategy}"'] * (self.strategy != "dr")
        parts += [f"n={self.n}"] * (self.n != 1000)
        parts += [f"{self.refits} refits"] * (self.refits is not None)
        parts += ["weighted"] * self.weighted
        parts += [f"{self.outcome_learner} for the outcome"] * bool(self.outcome_learner)
        return ", ".join(parts)

    def draw(self, seed: int) -> Bunch:
        if not self.weighted:
            return make_trial(self.world, self.n, random_state=seed)
        # A sample that favours low x1, with the weights that restore the population.
        pool = make_trial(self.world, 3 * self.n, random_state=seed)
        chance = np.where(pool.data[:, 0] < 0, 1.0, 0.25)
        rows = np.flatnonzero(np.random.default_rng(seed).random(len(chance)) < chance)
        rows = rows[: self.n]
        sample = {name: pool[name][rows] for name in ("data", "target", "treatment")}
        return Bunch(**sample, groups=None, weights=1 / chance[rows])

    def fit(self, trial: Bunch, seed: int) -> PostHocSubgroupInference:
        model = PostHocSubgroupInference(
            LEARNERS[self.learner],
            outcome_estimator=LEARNERS[self.outcome_learner] if self.outcome_learner else None,
            strategy=self.strategy,
            random_state=seed,
        )
        if self.refits:
            model.refit_cv = RepeatedStratifiedKFold(n_splits=4, n_repeats=self.refits // 4)
        if self.learner.endswith("outside"):
            model.effect_features = self._choose_outside(trial, seed)
        known = trial.propensity if self.world in RANDOMISED else None
        return model.fit(
            trial.data,
            trial.target,
            trial.treatment,
            sample_weight=trial.get("weights"),
            groups=trial.groups,
            propensity=known,
        )

    def _choose_outside(self, trial: Bunch, seed: int) -> list[int]:
        """Pick one covariate on all the rows, where no refit repeats the choice."""
        pilot = PostHocSubgroupInference(
            LinearRegression(),
            outcome_estimator=Ridge(),
            cv=2,
            refit_cv=None,
            random_state=seed,
        )
        if self.learner == "search outside":
            search = GridSearchCV(pilot, {"effect_features": ONE_COLUMN}, cv=3, refit=False)
            search.fit(trial.data, list(zip(trial.target, trial.treatment, strict=True)))
            return search.best_params_["effect_features"]
        pilot.fit(trial.data, trial.target, trial.treatment)
        screen = SelectKBest(f_regression, k=1).fit(trial.data, pilot.pseudo_outcomes_)
        return screen.get_support(indices=True).tolist()


PAPER = [
    Cell("A", "linear"),
    Cell("B", "splines"),
    Cell("C", "linear"),
    Cell("D", "splines"),
]

MAIN = [
    *PAPER,
    Cell("null", "linear"),
    Cell("null", "linear in x1"),
    Cell("null", "tree"),
    Cell("null", "forest", repetitions=300),
    Cell("weak", "linear", n=200),
    Cell("weak", "linear"),
    Cell("weak", "linear", n=5000),
    Cell("weak", "splines", repetitions=500),
    Cell("weak", "tree", n=200),
    Cell("weak", "tree"),
    Cell("weak", "tree", n=5000, repetitions=300),
    Cell("weak", "forest", repetitions=300),
    Cell("weak", "boosting", repetitions=300),
    Cell("weak", "grid search", repetitions=300),
    Cell("strong", "linear", strategy="t"),
    Cell("strong", "tree", repetitions=500, strategy="t"),
    Cell("discrete", "linear"),
    Cell("discrete", "tree"),
    Cell("wide", "lasso", n=200, outcome_learner="lasso"),
    # No constant of the method was chosen on the worlds below.
    Cell("binary", "linear"),
    Cell("binary", "tree"),
    Cell("binary", "forest", repetitions=300, strategy="t"),
    Cell("skewed", "linear"),
    Cell("skewed", "stump"),
    Cell("skewed", "neighbours", repetitions=300),
    Cell("skewed", "boosting", repetitions=300),
    Cell("clustered", "linear"),
    Cell("clustered", "tree", repetitions=500),
]

# A tree on few binary covariates is sensitive to the number of refits.
REFITS = [
    *(Cell("discrete", "tree", refits=count) for count in (4, 8, None)),
    *(Cell("discrete", "tree", n=5000, refits=count) for count in (4, 8, None)),
    *(Cell("discrete", "tree", 50_000, 300, refits=count) for count in (4, None)),
]

OPTIONS = [
    Cell("weak", "linear", repetitions=500, weighted=True),
    Cell("weak", "tree", repetitions=500, weighted=True),
    Cell("weak", "boosting", repetitions=300, strategy="s"),
    Cell("weak", "tree", repetitions=300, outcome_learner="forest"),
]

SEARCHES = [
    Cell("null", f"{step} {place}", n=500, repetitions=300)
    for step in ("search", "screening")
    for place in ("outside", "inside")
]

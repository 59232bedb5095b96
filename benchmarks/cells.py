"""What is simulated: a world, a sample size and a way of finding the subgroup."""

from dataclasses import dataclass
from typing import Any

from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.utils import Bunch

from skpisa import PostHocSubgroupInference

from . import questions, worlds
from .learners import LEARNERS

WORLD_WORDS = {
    **{name: f"paper's setting ({name})" for name in "ABCD"},
    "null": "no effect",
    "weak": "weak effect",
    "strong": "strong effect",
    "discrete": "binary covariates",
    "wide": "300 covariates",
    "binary": "binary outcome",
    "skewed": "skewed outcome",
    "clustered": "clustered trial",
    "weighted": "weighted sample",
    "survival": "light censoring",
    "survival_heavy": "heavy censoring",
    "survival_dependent": "dependent censoring",
    "survival_years": "whole years",
    "survival_null": "censoring, no effect",
}
TARGET_WORDS = {
    "probability": ["chance of survival"],
    "risk": ["risk"],
    "time_lost": ["time lost"],
}


@dataclass(frozen=True)
class Cell:
    world: str
    learner: str
    repetitions: int = 500
    n: int = 1000
    strategy: str = "dr"
    refit_cv: Any = "auto"
    outcome_model: str | None = None
    propensity_model: str | None = None
    censoring_model: str | None = None
    survival_target: str = "restricted_mean"
    scale: str = "difference"
    in_depth: bool = False  # other methods and levels too

    def __str__(self) -> str:
        parts = [WORLD_WORDS.get(self.world, self.world), self.learner]
        parts += [f'strategy "{self.strategy}"'] * (self.strategy != "dr")
        parts += [f"n = {self.n}"] * (self.n != 1000)
        parts += [f"refit_cv={self.refit_cv}"] * (self.refit_cv != "auto")
        for role in ("outcome", "propensity", "censoring"):
            if name := getattr(self, f"{role}_model"):
                parts.append(f"{name} {role} model")
        parts += TARGET_WORDS.get(self.survival_target, [])
        parts += [self.scale.replace("_", " ")] * (self.scale != "difference")
        return ", ".join(parts)

    @property
    def name(self) -> str:
        return str(self)[0].upper() + str(self)[1:]

    @property
    def has_several_arms(self) -> bool:
        return "arms" in self.world or "both e-mails" in self.world

    @property
    def questions(self) -> dict[str, dict[str, Any]]:
        asked = questions.DEFAULT | questions.BOUNDS | questions.RIVALS | questions.FLAGS
        if self.scale == "difference" and not self.world.endswith("side effect"):
            asked |= questions.TESTS
        if self.has_several_arms:
            asked = {name: options for name, options in asked.items() if "side" not in options}
            asked |= questions.ARMS if self.scale == "difference" else {}
        if self.scale != "difference":
            return {name: {**options, "scale": self.scale} for name, options in asked.items()}
        if self.in_depth:
            asked |= questions.METHODS | questions.LEVELS | questions.GAINS
        return asked | questions.SUBSETS if self in PAPER else asked

    def fit(self, trial: Bunch, seed: int) -> PostHocSubgroupInference:
        model = PostHocSubgroupInference(
            LEARNERS[self.learner],
            outcome_estimator=LEARNERS[self.outcome_model],
            propensity_estimator=LEARNERS[self.propensity_model],
            censoring_estimator=LEARNERS[self.censoring_model],
            strategy=self.strategy,
            threshold="mean" if self.learner.endswith("rule") else 0.0,
            refit_cv=self.refit_cv,
            random_state=seed,
        )
        if self.learner == "screening outside":
            model.effect_features = _screen_on_all_rows(trial, seed)
        design = {
            "treatment": trial.treatment,
            "sample_weight": trial.get("weights"),
            "groups": trial.get("groups"),
            "propensity": None
            if self.world in worlds.ESTIMATED_PROPENSITY
            else trial.propensity,
        }
        settings = {"horizon": trial.get("horizon"), "survival_target": self.survival_target}
        if "chosen_on" in trial:
            model.fit(trial.data, trial.chosen_on, **design)
            return model.other_outcome(
                trial.data, trial.target, event=trial.get("event"), **settings
            )
        model.set_params(**settings, **trial.get("settings", {}))
        return model.fit(trial.data, trial.target, event=trial.get("event"), **design)


def _screen_on_all_rows(trial: Bunch, seed: int) -> list[int]:
    pilot = PostHocSubgroupInference(refit_cv=None, random_state=seed)
    pilot.fit(trial.data, trial.target, trial.treatment)
    screen = SelectKBest(f_regression, k=1).fit(trial.data, pilot.pseudo_outcomes_)
    return screen.get_support(indices=True).tolist()


CHANCE = {"survival_target": "probability"}
PAPER = [
    Cell("A", "linear", in_depth=True),
    Cell("B", "splines", in_depth=True),
    Cell("C", "linear", in_depth=True),
    Cell("D", "splines", in_depth=True),
]
FOREST = Cell("weak", "forest", 100, in_depth=True)
SCREENING = [Cell("null", f"screening {place}", 200, 500) for place in ("outside", "inside")]

SECTIONS = {
    "The best of a few": [
        *(Cell(f"{k} equal sites", "best site", 1000, in_depth=k == 8) for k in (2, 8, 40)),
        *(Cell(f"{k} sites, one better", "best site", 1000) for k in (2, 8, 40)),
        Cell("one marker in 20", "stump"),
        Cell("null", "stump", 1000),
        Cell("weak", "stump"),
        Cell("null", "one-condition rule", 300),
        Cell("skewed", "rule", 300),
        SCREENING[1],
    ],
    "Other learners": [
        *PAPER,
        Cell("null", "linear"),
        Cell("null", "tree"),
        Cell("one effect for all", "tree", 300),
        Cell("weak", "linear", n=200),
        Cell("weak", "linear", in_depth=True),
        Cell("weak", "tree", in_depth=True),
        Cell("weak", "tree", 200, 5000),
        FOREST,
        Cell("strong", "untuned forest", 50, 300),
        Cell("weak", "grid search", 50),
        Cell("weak", "causal line", 300, strategy="direct"),
        Cell("weak", "boosting", 100, strategy="s"),
        Cell("strong", "linear", 300, strategy="t"),
        Cell("strong", "tree", 300, strategy="t"),
        Cell("discrete", "tree"),
        Cell("discrete", "tree", refit_cv=4),
        Cell("wide", "lasso", 200, 200, outcome_model="lasso"),
    ],
    "Other data": [
        Cell("binary", "linear"),
        Cell("binary", "tree", 300),
        Cell("skewed", "stump", 300),
        Cell("skewed", "neighbours", 200),
        Cell("skewed", "boosting", 100),
        Cell("clustered", "linear"),
        Cell("clustered", "tree", 300),
        Cell("weighted", "tree", 300),
        Cell("confounded", "linear", 300, propensity_model="boosted"),
        Cell("rare events, 90/10", "linear", n=4000),
        Cell("rare spending, 90/10", "linear", 300, 4000),
        Cell("8 treated clusters of 50", "linear", 300),
        Cell("all events and a sample of the rest", "linear", 300),
    ],
    "Wide tables": [
        *(Cell(f"{k} marker columns", "linear", 100, 200) for k in (190, 600)),
        *(Cell(f"{k} marker columns", "least squares", 200, 200) for k in (100, 190)),
        *(Cell(f"{k} marker columns", "ridge", 200, 200) for k in (100, 190, 400, 600)),
        *(Cell(f"{k} marker columns", "linear SVM", 200, 200) for k in (100, 190, 600)),
        *(
            Cell(f"190 marker columns, {kind}", "ridge", 200, 200)
            for kind in ("clusters", "0/1")
        ),
    ],
    "Drawn from real trials": [
        Cell("Hillstrom's visits, women's e-mail", "linear", 300, 2000),
        Cell("Hillstrom's visits, women's e-mail", "tree", 200, 2000),
        Cell("Hillstrom's visits, both e-mails", "linear", 200, 2000),
        Cell("stroke trial, aspirin", "linear", 300),
        Cell("stroke trial, aspirin", "tree", 200),
    ],
    "Several arms": [
        Cell("5 arms, no effect", "linear", 400, 2000),
        Cell("8 unequal arms, no effect", "stump", 200, 2000),
        Cell("9 arms, one good", "constant", 300, 2000),
        Cell("5 close arms", "linear", 300, 2000),
        Cell("3 unequal arms", "tree", 200, 2000),
        Cell("4 arms", "linear", 300, 2000),
        Cell("4 confounded arms", "linear", 200, 2000, strategy="t"),
        Cell("3 arms, clusters", "linear", 300, 2000),
        Cell("3 arms, 0/1", "linear", 200, 2000, scale="ratio"),
    ],
    "Missing outcomes and competing risks": [
        Cell("missing outcomes", "linear", 300),
        Cell("missing outcomes", "linear", 300, outcome_model="constant"),
        Cell("missing outcomes", "linear", 300, censoring_model="constant chance"),
        Cell("missing outcomes, no effect", "tree", 300),
        Cell("competing risks", "tree", 300, survival_target="time_lost"),
        Cell("competing risks, wrong event model", "linear", 300, survival_target="risk"),
        Cell("competing risks, wrong censoring model", "linear", 300, survival_target="risk"),
    ],
    "Another outcome": [
        Cell("correlated side effect", "tree", 300),
        Cell("opposed side effect", "10 neighbours", 200),
        Cell("changing side effect", "tree", 300),
        Cell("changing side effect", "10 neighbours", 200),
        Cell("0/1 side effect", "tree", 200, scale="ratio"),
        Cell("timed side effect", "tree", 200),
    ],
    "Times to an event": [
        Cell("survival", "linear", 300),
        Cell("survival_heavy", "tree", 300),
        Cell("survival_heavy", "linear", 300, **CHANCE),
        Cell("survival_dependent", "linear", 300),
        Cell("survival_dependent", "linear", 300, outcome_model="constant", **CHANCE),
        Cell("survival_years", "linear", 300, censoring_model="logistic"),
        Cell("survival_years", "stump", 300, **CHANCE),
        Cell("survival_null", "stump", 300),
    ],
    "Ratios": [
        Cell("binary", "linear", 300, scale="ratio"),
        Cell("binary", "tree", 300, scale="odds_ratio"),
        Cell("rare events", "linear", 300, 6000, scale="ratio"),
        Cell("rare events", "stump", 300, 6000, scale="odds_ratio"),
        Cell("survival", "tree", 300, scale="ratio"),
        Cell("survival_dependent", "linear", 300, scale="hazard_ratio", **CHANCE),
    ],
}
MAIN = [cell for section in SECTIONS.values() for cell in section]

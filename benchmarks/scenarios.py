"""What is simulated: a setting, a sample size and a way of finding the subgroup."""

from dataclasses import dataclass, field
from typing import Any

from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.utils import Bunch

from skpisa import PostHocSubgroupInference

from . import questions, studies
from .learners import LEARNERS

STUDY_WORDS = {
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
class Scenario:
    setting: str
    learner: str
    repetitions: int = field(default=500, compare=False)
    n: int = 1000
    strategy: str = "auto"
    refit_cv: Any = "auto"
    outcome_model: str | None = None
    propensity_model: str | None = None
    censoring_model: str | None = None
    survival_target: str = "restricted_mean"
    scale: str = "difference"
    in_depth: bool = False  # other methods and levels too

    def __str__(self) -> str:
        parts = [STUDY_WORDS.get(self.setting, self.setting), self.learner]
        if self.strategy != "auto":
            parts.append(f'strategy "{self.strategy}"')
        if self.n != 1000:
            parts.append(f"n = {self.n}")
        if self.refit_cv != "auto":
            parts.append(f"refit_cv={self.refit_cv}")
        for role in ("outcome", "propensity", "censoring"):
            if (name := getattr(self, f"{role}_model")) and self.setting not in "ABCD":
                parts.append(f"{name} {role} model")
        parts += TARGET_WORDS.get(self.survival_target, [])
        if self.scale != "difference":
            parts.append(self.scale.replace("_", " "))
        return ", ".join(parts)

    @property
    def name(self) -> str:
        return str(self)[0].upper() + str(self)[1:]

    @property
    def has_several_arms(self) -> bool:
        return "arms" in self.setting or "both e-mails" in self.setting

    @property
    def questions(self) -> dict[str, dict[str, Any]]:
        asked = questions.DEFAULT | questions.BOUNDS | questions.RIVALS | questions.FLAGS
        if self.scale == "difference" and not self.setting.endswith("side effect"):
            asked |= questions.TESTS | questions.POLICIES | questions.POLICIES_BY_SPLIT
        if self.setting == "compliers":
            asked |= questions.COMPLIERS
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
            "strata": trial.get("strata"),
            "propensity": None
            if self.setting in studies.ESTIMATED_PROPENSITY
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
WORKING_MODELS = {"outcome_model": "cubic splines", "propensity_model": "logistic"}
PAPER = [
    Scenario("A", "linear", 1000, in_depth=True, **WORKING_MODELS),
    Scenario("B", "splines", 1000, in_depth=True, **WORKING_MODELS),
    Scenario("C", "linear", 1000, in_depth=True, **WORKING_MODELS),
    Scenario("D", "splines", 1000, in_depth=True, **WORKING_MODELS),
]
FOREST = Scenario("weak", "forest", 100, in_depth=True)
SCREENING = [
    Scenario("null", f"screening {place}", 200, 500) for place in ("outside", "inside")
]

# The chiseling paper gives a tenth 5,000 people. In 1,000, even a subgroup that was named in
# advance would seldom show its benefit.
MINORITIES = [
    Scenario(setting, "default", *((100, 5000) if "a tenth" in setting else (300, 1000)))
    for setting in studies.minority.STUDIES
]

SECTIONS = {
    "A minority gains": MINORITIES,
    "The best of a few": [
        *(Scenario(f"{k} equal sites", "best site", 1000, in_depth=k == 8) for k in (2, 8, 40)),
        *(Scenario(f"{k} sites, one better", "best site", 1000) for k in (2, 8, 40)),
        Scenario("one marker in 20", "stump"),
        Scenario("null", "stump", 1000),
        Scenario("weak", "stump"),
        Scenario("null", "one-condition rule", 300),
        Scenario("skewed", "rule", 300),
        SCREENING[1],
    ],
    "Other learners": [
        *PAPER,
        Scenario("null", "default"),
        Scenario("null", "linear"),
        Scenario("null", "tree"),
        Scenario("one effect for all", "tree", 300),
        Scenario("weak", "default", n=200),
        Scenario("weak", "default", in_depth=True),
        Scenario("weak", "linear", in_depth=True),
        Scenario("weak", "tree", in_depth=True),
        Scenario("weak", "tree", 200, 5000),
        FOREST,
        Scenario("strong", "untuned forest", 50, 300),
        Scenario("weak", "grid search", 50),
        Scenario("weak", "causal line", 300, strategy="direct"),
        Scenario("weak", "boosting", 100, strategy="s"),
        Scenario("weak", "tree", 300, strategy="r"),
        Scenario("strong", "default", 300, strategy="t"),
        Scenario("strong", "tree", 300, strategy="t"),
        Scenario("discrete", "tree"),
        Scenario("discrete", "tree", refit_cv=4),
        Scenario("wide", "lasso", 200, 200, outcome_model="lasso"),
    ],
    "Other data": [
        Scenario("binary", "default"),
        Scenario("binary", "tree", 300),
        Scenario("skewed", "stump", 300),
        Scenario("skewed", "neighbours", 200),
        Scenario("skewed", "boosting", 100),
        Scenario("clustered", "default"),
        Scenario("clustered", "tree", 300),
        Scenario("weighted", "tree", 300),
        Scenario("confounded", "default", 300, propensity_model="boosted"),
        Scenario("rare events, 90/10", "default", n=4000),
        Scenario("rare spending, 90/10", "default", 300, 4000),
        Scenario("8 treated clusters of 50", "default", 300),
        Scenario("all events and a sample of the rest", "default", 300),
    ],
    "Messy tables and strata": [
        Scenario("messy table", "default", 300, 600),
        Scenario("messy table, no effect", "default", 300, 600),
        Scenario("messy table, 0/1", "default", 300, 600),
        Scenario("blocks of 4, unequal ratios", "default", 300),
        Scenario("blocks of 4, unequal ratios", "tree", 300),
    ],
    "Wide tables": [
        *(Scenario(f"{k} marker columns", "default", 100, 200) for k in (190, 600)),
        *(Scenario(f"{k} marker columns", "least squares", 200, 200) for k in (100, 190)),
        *(Scenario(f"{k} marker columns", "ridge", 200, 200) for k in (100, 190, 400, 600)),
        *(Scenario(f"{k} marker columns", "linear SVM", 200, 200) for k in (100, 190, 600)),
        *(
            Scenario(f"190 marker columns, {kind}", "ridge", 200, 200)
            for kind in ("clusters", "0/1")
        ),
    ],
    "Drawn from real trials": [
        Scenario("Hillstrom's visits, women's e-mail", "default", 300, 2000),
        Scenario("Hillstrom's visits, women's e-mail", "tree", 200, 2000),
        Scenario("Hillstrom's visits, both e-mails", "default", 200, 2000),
        Scenario("stroke trial, aspirin", "default", 300),
        Scenario("stroke trial, aspirin", "tree", 200),
    ],
    "Several arms": [
        Scenario("5 arms, no effect", "default", 400, 2000),
        Scenario("8 unequal arms, no effect", "stump", 200, 2000),
        Scenario("9 arms, one good", "constant", 300, 2000),
        Scenario("5 close arms", "default", 300, 2000),
        Scenario("3 unequal arms", "tree", 200, 2000),
        Scenario("4 arms", "default", 300, 2000),
        Scenario("4 confounded arms", "default", 200, 2000, strategy="t"),
        Scenario("3 arms, clusters", "default", 300, 2000),
        Scenario("3 arms, 0/1", "default", 200, 2000, scale="ratio"),
    ],
    "Missing outcomes and competing risks": [
        Scenario("missing outcomes", "default", 300),
        Scenario("missing outcomes", "default", 300, outcome_model="constant"),
        Scenario("missing outcomes", "default", 300, censoring_model="constant chance"),
        Scenario("missing outcomes, no effect", "tree", 300),
        Scenario("competing risks", "tree", 300, survival_target="time_lost"),
        Scenario("competing risks, wrong event model", "default", 300, survival_target="risk"),
        Scenario(
            "competing risks, wrong censoring model", "default", 300, survival_target="risk"
        ),
    ],
    "Another outcome": [
        Scenario("correlated side effect", "tree", 300),
        Scenario("opposed side effect", "10 neighbours", 200),
        Scenario("changing side effect", "tree", 300),
        Scenario("changing side effect", "10 neighbours", 200),
        Scenario("0/1 side effect", "tree", 200, scale="ratio"),
        Scenario("timed side effect", "tree", 200),
    ],
    "Populations, costs and compliers": [
        *(Scenario(f"poor overlap, {name}", "default", 600) for name in ("treated", "overlap")),
        *(
            Scenario(f"confounding, {name}", "tree", 600)
            for name in ("treated", "untreated", "overlap")
        ),
        *(Scenario("each person's cost", learner, 600) for learner in ("default", "tree")),
        *(Scenario("compliers", learner, 600) for learner in ("default", "tree")),
    ],
    "Times to an event": [
        Scenario("survival", "default", 300),
        Scenario("survival_heavy", "tree", 300),
        Scenario("survival_heavy", "default", 300, **CHANCE),
        Scenario("survival_dependent", "default", 300),
        Scenario("survival_dependent", "default", 300, outcome_model="constant", **CHANCE),
        Scenario("survival_years", "default", 300, censoring_model="logistic"),
        Scenario("survival_years", "stump", 300, **CHANCE),
        Scenario("survival_null", "stump", 300),
    ],
    "Ratios": [
        Scenario("binary", "default", 300, scale="ratio"),
        Scenario("binary", "tree", 300, scale="odds_ratio"),
        Scenario("rare events", "default", 300, 6000, scale="ratio"),
        Scenario("rare events", "stump", 300, 6000, scale="odds_ratio"),
        Scenario("survival", "tree", 300, scale="ratio"),
        Scenario("survival_dependent", "default", 300, scale="hazard_ratio", **CHANCE),
    ],
}
MAIN = [scenario for section in SECTIONS.values() for scenario in section]

"""The simulated studies: those of `make_trial`, and some that only the benchmarks need.

Every benchmark draws its studies from this package. A *world* is a function of a random
generator and a number of people, and most end by calling `study.study`. Beside the arguments
of `fit`, its result holds `means`: each row's true mean outcome under each arm. For a time to
an event, `chances` holds the chance of survival, or the risk. A second, larger draw from the
same world gives `truth.Truth` its people.
"""

import numpy as np
from sklearn.utils import Bunch

from skpisa.datasets import make_trial

from ..reporting import DATA
from . import (
    further,
    incomplete,
    messy,
    minority,
    real,
    several_arms,
    signals,
    tuning,
    two_arms,
)

POPULATION_FACTOR = 20  # the truth is taken in so many times the people of a study, or of 1,000
STUDIES = (
    two_arms.STUDIES
    | several_arms.STUDIES
    | incomplete.STUDIES
    | messy.STUDIES
    | real.STUDIES
    | tuning.STUDIES
    | further.STUDIES
    | minority.STUDIES
    | signals.STUDIES
)
ESTIMATED_PROPENSITY = {
    *("A", "B", "C", "D", "null", "weak", "strong", "discrete", "binary", "skewed"),
    *("confounded", "weighted", "4 confounded arms"),
    *messy.STUDIES,
    *(name for name in further.STUDIES if "," in name),
}
WITH_ONE_EFFECT = {"null", "survival_null", "one effect for all", "9 arms, one good"} | {
    name for name in STUDIES if "equal sites" in name or "no effect" in name
}


def has_data(setting: str) -> bool:
    """The public trials are not in the repository, and are skipped where they are absent."""
    return setting not in real.TABLES or (DATA / real.TABLES[setting][0]).exists()


def draw(setting: str, n: int, seed: int) -> Bunch:
    if setting in STUDIES:
        return STUDIES[setting](np.random.default_rng(seed), n)
    trial = make_trial(setting, n, random_state=seed)
    trial.means = np.array([trial.control_mean, trial.control_mean + trial.effect])
    if "horizon" in trial:
        trial.chances = np.array([trial.control_survival, trial.treated_survival])
    return trial


def population(setting: str, n: int, seed: int) -> Bunch:
    """Return the people in whom the true effect of a subgroup is taken."""
    if setting in real.STUDIES:
        return real.whole_table(setting)
    return draw(
        two_arms.SAMPLED_FROM.get(setting, setting), POPULATION_FACTOR * max(n, 1000), seed
    )

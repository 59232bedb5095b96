"""Simulated trials of a time to an event, with exponential times and known effects."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import RandomState
from sklearn.utils import Bunch

HORIZON, END_OF_STUDY = 4.0, 6.0


@dataclass(frozen=True)
class _SurvivalScenario:
    loss_rate: float
    loss_depends: bool = False
    has_effect: bool = True
    in_years: bool = False


SURVIVAL_SCENARIOS = {
    "survival": _SurvivalScenario(0.04),
    "survival_heavy": _SurvivalScenario(0.28),
    "survival_dependent": _SurvivalScenario(0.12, loss_depends=True),
    "survival_years": _SurvivalScenario(0.12, loss_depends=True, in_years=True),
    "survival_null": _SurvivalScenario(0.12, loss_depends=True, has_effect=False),
}


def draw_survival_trial(setting: str, n_samples: int, rng: RandomState) -> Bunch:
    scenario = SURVIVAL_SCENARIOS[setting]
    X = rng.uniform(-1, 1, (n_samples, 6))
    treatment = (rng.rand(n_samples) < 0.5).astype(int)
    log_hazard_ratio = scenario.has_effect * (-0.45 * X[:, 0] - 0.05)
    rates = 0.2 * np.exp([0.8 * X[:, 1], 0.8 * X[:, 1] + log_hazard_ratio])
    loss_rate = scenario.loss_rate * np.exp(
        scenario.loss_depends * (X[:, 1] * (2 * treatment - 1))
    )
    time = rng.exponential(1 / np.where(treatment, rates[1], rates[0]))
    lost = rng.exponential(1 / loss_rate).clip(max=END_OF_STUDY)
    survival = np.exp(-rates * HORIZON)
    means = (1 - survival) / (-np.expm1(-rates) if scenario.in_years else rates)
    if scenario.in_years:
        time, lost = np.ceil(time), np.ceil(lost)
    return Bunch(
        data=X,
        feature_names=[f"x{j + 1}" for j in range(X.shape[1])],
        target=np.minimum(time, lost),
        event=time <= lost,
        horizon=HORIZON,
        treatment=treatment,
        effect=means[1] - means[0],
        control_mean=means[0],
        control_survival=survival[0],
        treated_survival=survival[1],
        propensity=np.full(n_samples, 0.5),
        groups=None,
    )

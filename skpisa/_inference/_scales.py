"""The scales on which two arms' means are compared."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logit

from .._evidence import Evidence
from .._inputs._arguments import check_choice
from .._types import Floats


@dataclass(frozen=True)
class Scale:
    """An effect is link(treated mean) - link(control mean), and every link increases."""

    name: str
    link: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    highest_mean: float = np.inf
    is_reversed: bool = False  # a higher treated mean gives a lower reported value

    @property
    def is_ratio(self) -> bool:
        return self.name != "difference"

    def report(self, effects: Any) -> Any:
        if not self.is_ratio:
            return effects
        with np.errstate(over="ignore"):
            return np.exp(-effects if self.is_reversed else effects)

    def report_limits(self, low: Any, high: Any) -> tuple[Any, Any]:
        low, high = (high, low) if self.is_reversed else (low, high)
        return self.report(low), self.report(high)


SCALES = {
    scale.name: scale
    for scale in [
        Scale("difference", np.asarray, np.ones_like),
        Scale("ratio", np.log, np.reciprocal),
        Scale("odds_ratio", logit, lambda mean: 1 / (mean * (1 - mean)), 1),
        Scale(
            "hazard_ratio",
            lambda mean: -np.log(-np.log(mean)),
            lambda mean: -1 / (mean * np.log(mean)),
            highest_mean=1,
            is_reversed=True,
        ),
    ]
}
DIFFERENCE = SCALES["difference"]


def read_scale(name: Any, evidence: Evidence) -> Scale:
    check_choice("scale", name, SCALES)
    if name != "difference" and evidence.sample.control_outcomes is None:
        raise ValueError(
            f"scale={name!r} needs each arm's mean, which a model stored by skpisa 0.1.0 "
            'lacks. Fit it again, or use scale="difference".'
        )
    outcome = {
        None: "0/1" if evidence.is_probability else "numeric",
        "restricted_mean": "a restricted mean",
        "probability": "a chance of survival",
    }[evidence.survival_target]
    if name == "odds_ratio" and not evidence.is_probability:
        raise ValueError(
            f'scale="odds_ratio" needs a 0/1 outcome or survival_target="probability", but '
            f'the outcome is {outcome}. Use scale="ratio" or "difference".'
        )
    if name == "hazard_ratio" and evidence.survival_target != "probability":
        raise ValueError(
            f'scale="hazard_ratio" needs a time to an event, but the outcome is {outcome}. '
            'Fit with event, horizon and survival_target="probability", or use scale="ratio".'
        )
    return SCALES[name]

"""The scales on which two arms' means are compared.

A scale has a link, such as the logarithm for a ratio, and the effect is the difference of the
two linked means. Limits are formed on that scale, where the estimate is closer to normal, and
are then transformed back. The sign is set so that a higher effect is always better, and only
the last step restores the user's own sign.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from .._evidence._evidence import Evidence
from .._inputs._arguments import check_choice
from .._types import Floats, Numbers

ArrayFunction = Callable[[Floats], Floats]


class Means(NamedTuple):
    """A subgroup's sum of denominators, and each numerator of `LinearScore` over that sum.

    Each has shape (subgroups,). `control` is the mean outcome under control, and `difference`
    is the treated mean less that.
    """

    denominator: Floats
    control: Floats
    difference: Floats
    cost: Floats
    prognosis: Floats

    @property
    def treated(self) -> Floats:
        return self.control + self.difference


class Slopes(NamedTuple):
    """An effect's derivatives in the means; None where it does not depend on one."""

    control: Numbers = None
    difference: Numbers = None
    cost: Numbers = None


@dataclass(frozen=True)
class Scale:
    """An effect is link(treated mean) - link(control mean), and every link increases.

    The inference works on that effect as a benefit, so that higher is always better. Only
    `report` turns it into the user's own terms.
    """

    name: str
    link: ArrayFunction
    slope: ArrayFunction
    inverse: ArrayFunction
    highest_mean: float = np.inf
    falls: bool = False  # a higher treated mean gives a lower reported value
    sign: int = 1  # -1 where lower is better
    possible: tuple[float, float] = (-np.inf, np.inf)  # the benefits that the outcome allows
    null: float = 0.0  # the benefit that a p-value tests: no effect, or else the margin

    @property
    def is_ratio(self) -> bool:
        return self.name != "difference"

    @property
    def is_reversed(self) -> bool:
        """Whether a larger benefit is reported as a lower value."""
        return self.falls != (self.sign < 0)

    def effect(self, means: Means) -> Floats:
        """Return the benefit. A difference is net of cost, and a ratio ignores cost."""
        if not self.is_ratio:
            return self.sign * means.difference - means.cost
        return self.sign * (self.link(means.treated) - self.link(means.control))

    def slopes(self, means: Means) -> Slopes:
        """Return the benefit's derivatives in the means, for the delta method.

        The treated mean is control + difference. So a ratio's derivative in the difference is
        link'(treated), and that in the control mean is link'(treated) - link'(control).
        """
        if not self.is_ratio:
            return Slopes(difference=self.sign, cost=-1)
        treated = self.sign * self.slope(means.treated)
        return Slopes(treated - self.sign * self.slope(means.control), treated)

    def for_gains(self) -> Scale:
        """Return the scale on which a benefit is reported as it is."""
        return replace(self, sign=1)

    def benefit_of(self, reported: Numbers) -> Numbers:
        """Turn effects in the user's own terms into benefits on the link's scale."""
        linked = np.log(reported) if self.is_ratio else reported
        return 0 - linked if self.is_reversed else linked

    def against(self, margin: float | None) -> Scale:
        """Return the scale on which this margin is tested, or with None no effect."""
        return replace(self, null=0.0 if margin is None else self.benefit_of(margin))

    def report(self, effects: Numbers) -> Numbers:
        """Turn benefits on the link's scale into the user's own terms."""
        effects = np.where(np.isfinite(effects), np.clip(effects, *self.possible), effects)
        effects = 0 - effects if self.is_reversed else effects
        with np.errstate(over="ignore"):
            return np.exp(effects) if self.is_ratio else effects

    def report_limits(self, low: Numbers, high: Numbers) -> tuple[Numbers, Numbers]:
        """Turn a benefit's limits into the user's own terms, the lower one first."""
        low, high = (high, low) if self.is_reversed else (low, high)
        return self.report(low), self.report(high)


SCALES = {
    "difference": Scale("difference", np.asarray, np.ones_like, np.asarray),
    "ratio": Scale("ratio", np.log, np.reciprocal, np.exp),
    "odds_ratio": Scale("odds_ratio", logit, lambda mean: 1 / (mean * (1 - mean)), expit, 1),
    "hazard_ratio": Scale(
        "hazard_ratio",
        lambda survival: -np.log(-np.log(survival)),
        lambda survival: -1 / (survival * np.log(survival)),
        lambda linked: np.exp(-np.exp(-linked)),
        highest_mean=1,
        falls=True,
    ),
}
HAZARD_RATIO_OF_RISK = Scale(
    "hazard_ratio",
    lambda risk: np.log(-np.log1p(-risk)),
    lambda risk: -1 / ((1 - risk) * np.log1p(-risk)),
    lambda linked: -np.expm1(-np.exp(linked)),
    highest_mean=1,
)


def read_scale(name: str, evidence: Evidence, side: str = "above") -> Scale:
    """Return the named scale for this outcome, or refuse one that it does not have."""
    check_choice("scale", name, SCALES)
    if name != "difference" and evidence.is_dose:
        raise ValueError(
            f"scale={name!r} is not supported for a dose, whose effect is a slope. Leave scale "
            "out. For a relative change in a positive outcome, fit the logarithm of y."
        )
    if name != "difference":
        evidence.require(f"scale={name!r}")
    kind = evidence.outcome.kind
    said = {"binary": "0/1", "numeric": "numeric"}.get(kind, f"survival_target={kind!r}")
    is_chance_in_time = kind in ("probability", "risk")
    if name == "hazard_ratio" and not evidence.outcome.is_timed:
        raise ValueError(
            f'scale="hazard_ratio" needs a time to an event, but the outcome is {said}. Fit '
            'with event, horizon and survival_target="probability", or use scale="ratio".'
        )
    if name == "hazard_ratio" and not is_chance_in_time:
        target = "risk" if kind == "time_lost" else "probability"
        raise ValueError(
            f'scale="hazard_ratio" needs survival_target="{target}", but the fit has {said}. '
            "A new fit would change the subgroup. To keep it, call model.other_outcome(X, "
            "time, event=event, "
            f'survival_target="{target}").confidence_interval(scale="hazard_ratio").'
        )
    if name == "odds_ratio" and not evidence.is_probability:
        raise ValueError(
            'scale="odds_ratio" needs a 0/1 outcome, or survival_target="probability" or '
            f'"risk", but the outcome is {said}. Use scale="ratio" or "difference".'
        )
    scale = HAZARD_RATIO_OF_RISK if (name, kind) == ("hazard_ratio", "risk") else SCALES[name]
    scale = replace(scale, sign=evidence.sample.sign)
    return scale if scale.is_ratio else replace(scale, possible=_possible(evidence, side))


def _possible(evidence: Evidence, side: str) -> tuple[float, float]:
    """Return the range of a benefit that the outcome and costs allow, with 0 in it."""
    reach, costs = evidence.outcome.highest_mean, evidence.sample.costs
    if evidence.is_dose:  # a unit may be larger than any dose, so a slope has no bound
        reach = np.inf
    least, most = min(-reach - float(costs.max()), 0), max(reach - float(costs.min()), 0)
    return (least - most, most - least) if side == "difference" else (least, most)

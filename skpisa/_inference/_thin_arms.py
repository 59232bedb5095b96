"""Arms whose mean rests on a few large outcomes, such as rare events or rare spending.

Such an arm usually shows too low a mean and too low a variance together. As in Wilson's
interval, a limit must use the variance that the arm would have there, which grows by one
typical *jump* for each unit of mean. The jump's size comes from both arms.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._types import Floats
from ._estimate import Bound, Estimate
from ._subgroups import Subgroups

Z = 1.96
SKEW_RANGE = (0.15, 0.3)  # over which the widening sets in; one over the root of the events


class ThinArms:
    """Arrays have shape (2 * parts, thresholds): each part's control, then treated arm."""

    def __init__(self, subgroups: Subgroups) -> None:
        sample = subgroups.sample
        assert sample.residuals is not None
        assert sample.propensities is not None
        squares = sample.residuals**2
        jump = (sample.weights * squares) @ sample.residuals / (sample.weights @ squares)
        pull = sample.weights / (sample.propensities - ~sample.treated)
        variances, jumps = [], []
        for i, (part, sign) in enumerate(zip(subgroups.parts, subgroups.signs, strict=True)):
            for arm in (~sample.treated, sample.treated):
                reach = pull * pull * arm
                total, noise = part.total(reach), reach * squares
                # A subgroup may be chosen for its lack of events, so the whole arm counts too.
                variance = np.maximum(part.total(noise), total * noise.sum() / reach.sum())
                variances.append(variance / subgroups.weight[:, i] ** 2)
                jumps.append(
                    sign * jump * part.total(reach * pull) / total / subgroups.weight[:, i]
                )
        self.variances, self.jumps = np.array(variances), np.nan_to_num(jumps)

    @classmethod
    def of(cls, subgroups: Subgroups) -> ThinArms | None:
        return None if subgroups.sample.residuals is None else cls(subgroups)

    @property
    def n_jumps(self) -> Floats:
        """The number of events that would give an arm's mean its skew."""
        return np.where(self.jumps == 0, np.inf, self.variances / self.jumps**2)

    def widen(self, estimate: Estimate) -> Estimate:
        part = np.interp(self.n_jumps.min(axis=0) ** -0.5, SKEW_RANGE, (0, 1))

        def widened(bounds: list[Bound], jumps: Floats) -> list[Bound]:
            margins = Z**2 * jumps / 2 + Z * np.sqrt(self.variances + (Z * jumps / 2) ** 2)
            extra = part * (jumps * margins).sum(axis=0).clip(min=0)
            return [(centre, np.sqrt(error**2 + extra)) for centre, error in bounds]

        lower, upper = widened(estimate.lower, -self.jumps), widened(estimate.upper, self.jumps)
        return replace(estimate, lower=lower, upper=upper)

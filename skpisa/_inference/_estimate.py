"""What a method makes of the subgroups, before a confidence level is chosen."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._types import Floats

Bound = tuple[Floats, Floats]  # a centre and a standard error


@dataclass(frozen=True)
class Estimate:
    """On the link's scale. A limit is the farthest of its bounds, and of `value`."""

    value: Floats
    standard_error: Floats
    means: Floats  # the control arm's mean and the difference, in the first part
    lower: list[Bound] = field(default_factory=list)
    upper: list[Bound] = field(default_factory=list)

    @classmethod
    def symmetric(cls, value: Floats, variance: Floats, means: Floats) -> Estimate:
        bound = value, np.sqrt(variance)
        return cls(*bound, means, [bound], [bound])

    def limits(self, down: Floats, up: Floats) -> tuple[Floats, Floats]:
        """`down` and `up` are margins in standard errors."""
        low = np.min([self.value, *(centre - down * error for centre, error in self.lower)], 0)
        high = np.max([self.value, *(centre + up * error for centre, error in self.upper)], 0)
        return low, high

    def score(self, alternative: str) -> Floats:
        """Return the margin at which a limit reaches zero; negative for the upper one."""
        above = np.min([centre / error for centre, error in self.lower], axis=0)
        below = np.max([centre / error for centre, error in self.upper], axis=0)
        above = np.where(self.value > 0, above, above.clip(max=0))
        below = np.where(self.value < 0, below, below.clip(min=0))
        both = above.clip(min=0) + below.clip(max=0)
        return {"greater": above, "less": below, "two-sided": both}[alternative]

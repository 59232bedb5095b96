"""The small results of the heterogeneity test and of sizing a follow-up trial."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass


@dataclass(frozen=True)
class HeterogeneityTest:
    """The result of `heterogeneity_test`. It unpacks as `statistic, pvalue`.

    Attributes
    ----------
    statistic : float
        The rank-weighted contrast of held-out rows, in standard errors.
    pvalue : float
        One-sided: small when rows with higher predicted effects do have higher effects.
    """

    statistic: float
    pvalue: float

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue))

"""The small results of the heterogeneity test and of sizing a follow-up trial."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._evidence import Evidence
from .._inference._request import Request
from .._types import Floats
from ._document import Block, Document
from ._formatting import NONE
from ._measure import Measure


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


@dataclass(frozen=True, repr=False)
class FollowUpSize(Document):
    """The result of `follow_up_size`. It unpacks as `naive, corrected, cautious`.

    Each size counts the people in both arms together. It is infinite where that effect
    shows no benefit, and NaN where the subgroup cannot be judged. For an array of
    thresholds, each is an array.

    Attributes
    ----------
    naive : int, float or ndarray
        The size if the uncorrected estimate were the truth. It is usually too small.
    corrected : int, float or ndarray
        The size if the corrected estimate were the truth.
    cautious : int, float or ndarray
        The size if the truth were the confidence limit nearer to no benefit.
    analysis : str
        The trial and the test that the sizes assume.
    """

    naive: Any
    corrected: Any
    cautious: Any
    analysis: str

    def __iter__(self) -> Iterator[Any]:
        return iter((self.naive, self.corrected, self.cautious))

    def _blocks(self) -> Iterator[Block]:
        yield self.analysis
        yield {
            "If the true effect is": [
                "the naive estimate",
                "the corrected estimate",
                "the cautious limit",
            ],
            "People needed": [", ".join(map(_size, np.ravel(sizes))) for sizes in self],
        }


def _size(size: float) -> str:
    return NONE if np.isnan(size) else "infinite" if np.isinf(size) else f"{size:.0f}"


def make_follow_up_size(
    sizes: list[Floats], request: Request, power: float, measure: Measure, evidence: Evidence
) -> FollowUpSize:
    has_clusters = evidence.sample.clusters is not None
    has_gaps = bool(np.isnan(evidence.outcome.values).any())
    curves = "Aalen-Johansen" if measure.has_competing_events else "Kaplan-Meier"
    test = f"the arms' {curves} estimates" if measure.is_survival else "the arms' means"
    analysis = (
        f"A 1:1 trial in the subgroup, with {100 * power:g}% power for the {measure.name}. It "
        f"compares {test} in a two-sided test at {100 * (1 - request.level):.6g}%, with no "
        "covariates."
        + " Its treated half get their best arms." * measure.has_several_arms
        + " It loses outcomes as this study did." * has_gaps
        + " It has the same censoring as this study." * measure.is_survival
        + " It has clusters like this study's, assigned in the same way." * has_clusters
    )
    naive, corrected, cautious = (
        (int(size[0]) if np.isfinite(size[0]) else float(size[0]))
        if request.cuts.is_scalar
        else size
        for size in sizes
    )
    return FollowUpSize(naive, corrected, cautious, analysis)

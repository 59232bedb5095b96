"""The small results of the heterogeneity test and of sizing a follow-up trial."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._evidence import Evidence
from .._inference._questions._heterogeneity import heterogeneity
from .._inference._questions._trial_size import TrialPlan
from .._inference._request import Request
from .._types import Floats
from ._document import Block, Document
from ._formatting import NONE, format_percent
from ._measure import POPULATIONS, Measure


@dataclass(frozen=True, repr=False)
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
    _population: str = "all"

    @classmethod
    def of(cls, evidence: Evidence, method: str = "auto") -> HeterogeneityTest:
        return cls(*heterogeneity(evidence, method), evidence.sample.population)

    def __repr__(self) -> str:
        numbers = f"statistic={self.statistic!r}, pvalue={self.pvalue!r}"
        return f"HeterogeneityTest({numbers}){POPULATIONS[self._population]}"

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
    assured : int, float or ndarray
        The size to plan on. Its chance of success is `power`, averaged over what the true
        effect may be (the *assurance*). It is infinite where no size has that chance, and NaN
        in a result that an earlier release stored.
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
    assured: Any = np.nan
    _plan: TrialPlan | None = field(default=None, compare=False)
    _power: float = np.nan
    _has_new_rows: bool = False

    def __iter__(self) -> Iterator[Any]:
        return iter((self.naive, self.corrected, self.cautious))

    def chance_of_success(self, n: ArrayLike) -> Any:
        """Return the chance that a trial of this size shows the benefit (its assurance).

        Parameters
        ----------
        n : float or array-like
            The people in both arms together. Infinity gives the highest chance of any trial.
            For an array of thresholds, it is broadcast against them.

        Returns
        -------
        chance : float or ndarray
            The power, averaged over what the true effect may be.
        """
        sizes = np.asarray(n)
        if sizes.dtype.kind not in "iuf" or (sizes <= 0).any():
            raise ValueError(f"n must be a positive number of people; got {n!r:.60}.")
        if self._plan is None:
            raise ValueError(
                "This result was stored by an earlier release, which kept too little for "
                "chance_of_success. Call follow_up_size on the model again."
            )
        if np.ndim(self.assured):
            return self._plan.assurance(sizes)
        return self._plan.assurance(sizes[..., None])[..., 0][()]

    def _blocks(self) -> Iterator[Block]:
        bases = {
            "the naive estimate": self.naive,
            "the corrected estimate": self.corrected,
            "the cautious limit": self.cautious,
        }
        if self._has_new_rows:
            bases = {"the estimate": self.corrected, "the cautious limit": self.cautious}
        if self._plan:
            yield from map(self._on_assurance, range(np.size(self.assured)))
        yield self.analysis
        table = {
            "If the true effect is": [*bases],
            "People needed": [*map(_sizes, bases.values())],
        }
        if self._plan:
            chances = (
                np.where(np.isfinite(n), self._plan.assurance(n), np.nan)
                for n in bases.values()
            )
            table["Chance of success"] = [", ".join(map(format_percent, of)) for of in chances]
        yield table

    def _on_assurance(self, t: int) -> str:
        assert self._plan is not None
        size, plan = np.ravel(self.assured)[t], self._plan
        place = f"Subgroup {t + 1}. " * bool(np.ndim(self.assured))
        chance = f"chance of success of {100 * self._power:g}%"
        if np.isnan(size):
            return f"{place}The subgroup cannot be judged, so no trial can be sized."
        if np.isinf(size):
            return (
                f"{place}No size will do: the benefit is too uncertain for any trial to have a "
                f"{chance}. Even the largest has only "
                f"{format_percent(plan.assurance(np.inf)[t])}."
            )
        clusters = f", in about {np.ceil(size / plan.cluster_size[t]):.0f} clusters" * bool(
            plan.cluster_size[t] > 1
        )
        return (
            f"{place}Enrol {size:.0f} people{clusters}. That gives a {chance}, allowing for "
            "what is not known about the effect (assurance)."
            + " This study did not itself show the benefit, so that chance is rough."
            * bool(np.isinf(np.ravel(self.cautious)[t]))
        )


def _sizes(sizes: Any) -> str:
    return ", ".join(
        NONE if np.isnan(n) else "infinite" if np.isinf(n) else f"{n:.0f}"
        for n in np.ravel(sizes)
    )


def describe_trial(
    power: float, allocation: float, request: Request, measure: Measure, evidence: Evidence
) -> str:
    has_clusters = evidence.sample.clusters is not None
    has_missing = bool(np.isnan(evidence.outcome.values).any())
    curves = "Aalen-Johansen" if measure.has_competing_events else "Kaplan-Meier"
    test = f"the arms' {curves} estimates" if measure.is_survival else "the arms' means"
    trial = (
        "A 1:1 trial" if allocation == 0.5 else f"A trial that treats {100 * allocation:.3g}%"
    )
    return (
        f"{trial} in the subgroup, with {100 * power:g}% power for the {measure.name}. It "
        f"compares {test} in a two-sided test at {100 * (1 - request.level):.6g}%, with no "
        "covariates."
        + " Its treated people get their best arms." * measure.has_several_arms
        + " It loses outcomes as this study did." * has_missing
        + " It has the same censoring as this study." * measure.is_survival
        + " It has clusters like this study's, assigned in the same way." * has_clusters
    )


def make_follow_up_size(
    plan: TrialPlan,
    sizes: dict[str, Floats],
    power: float,
    allocation: float,
    request: Request,
    measure: Measure,
    evidence: Evidence,
) -> FollowUpSize:
    found: dict[str, Any] = sizes
    if request.cuts.is_scalar:
        found = {
            name: int(n[0]) if np.isfinite(n[0]) else float(n[0]) for name, n in sizes.items()
        }
    analysis = describe_trial(power, allocation, request, measure, evidence)
    return FollowUpSize(
        **found, analysis=analysis, _plan=plan, _power=power, _has_new_rows=measure.has_new_rows
    )

"""The size of a trial that is to confirm a subgroup's effect."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from .._types import Bools, Floats, Numbers
from ._export import as_json
from ._measure import Measure
from ._printing import Printable, in_brief

LEAST_SIZE = 4


@dataclass(frozen=True)
class PowerCalculation:
    """What is known of a next trial's test, for each subgroup.

    Effects are benefits beyond any margin, on the scale of the test: logarithms for a ratio.
    """

    variance: Floats  # of its estimate, times the number of people
    critical: float  # the normal quantile of its test
    mean: Floats  # the true effect is taken to be normal, with this mean
    spread: Floats  # and this standard deviation
    cluster_size: Floats  # people of the subgroup in each cluster; 1 without clusters
    unit_size: Floats  # people who are assigned together
    # The standard error that the test uses, which assumes no effect, over the true one.
    null_factor: Floats | float = 1.0

    @property
    def _z(self) -> Floats | float:
        """How many true standard errors the estimate must reach."""
        return self.critical * self.null_factor

    @property
    def _extra(self) -> Floats:
        """A t-test needs about z² / 2 more units than a z-test."""
        return self.critical**2 / 2 * self.unit_size

    def size_for(self, benefit: Floats, power: float) -> Floats:
        """Return n = V (z + z_power)² / benefit², for a benefit that is known exactly."""
        return self._people(benefit / (self._z + ndtri(power)))

    def assured_size(self, power: float) -> Floats:
        """Solve m - z t = z_power sqrt(t² + s²) for the trial's standard error t.

        No trial is large enough where the effect is positive with a chance under `power`.
        """
        z, k, m, s = self._z, ndtri(power), self.mean, self.spread
        root = np.sqrt(m**2 + (z**2 - k**2) * s**2)
        error = (m**2 - (k * s) ** 2) / (z * m + k * root)
        return self._people(np.where(m > k * s, error, 0))

    def assurance(self, n_people: Numbers) -> Floats:
        """Return Phi((m - z t) / sqrt(t² + s²)): the power, averaged over the true effect."""
        error = np.sqrt(self.variance / np.maximum(n_people - self._extra, 1e-9))
        return ndtr((self.mean - self._z * error) / np.hypot(error, self.spread))

    def _people(self, error: Floats) -> Floats:
        """Return the even number of people whose estimate has this standard error."""
        size = np.maximum(2 * np.ceil((self.variance / error**2 + self._extra) / 2), LEAST_SIZE)
        return np.where(np.isnan(self.mean), np.nan, np.where(error > 0, size, np.inf))


@dataclass(frozen=True)
class TrialAssumptions:
    """The trial and the test that the sizes assume."""

    measure: Measure
    allocation: float
    significance: float
    has_clusters: bool
    has_missing_outcomes: bool
    is_everyone: bool  # it enrols all kinds of people, and not a subgroup
    seeks_shortfall: bool = False  # it is to show a harm, or less than the margin


@dataclass(frozen=True)
class TrialSizes:
    """The sizes by the effect that each rests on, with an entry for each subgroup."""

    sizes: dict[str, Floats]  # "naive", "corrected", "cautious" and "assured"
    chances: dict[str, Floats]  # of success, at each size and at the "largest"
    design: TrialAssumptions | str  # or its description
    power: float
    has_new_rows: bool
    is_scalar: bool
    plan: PowerCalculation | None
    events: Floats | None = None  # expected at the assured size
    is_rough: Bools | None = None  # another seed could move the assured size severalfold
    hazards_diverge: Bools | None = None  # the data speak against proportional hazards


@dataclass(frozen=True, repr=False, eq=False)
class FollowUpSize(Printable):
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
    events : int, float, ndarray or None
        The events to expect in the trial of the assured size, by the horizon if there is one.
        None where the outcome has no events.
    analysis : str
        The trial and the test that the sizes assume.
    """

    naive: Numbers
    corrected: Numbers
    cautious: Numbers
    assured: Numbers
    events: Numbers | None
    _content: TrialSizes

    @property
    def analysis(self) -> str:
        return in_brief(self._content)[0]

    def __iter__(self) -> Iterator[Numbers]:
        return iter((self.naive, self.corrected, self.cautious))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, FollowUpSize):
            return NotImplemented
        return self._numbers() == other._numbers()

    def __hash__(self) -> int:
        return hash(self._numbers())

    def _numbers(self) -> str:
        """Return the sizes as text, in which arrays compare whole and NaN equals NaN."""
        return str(as_json([*self, self.assured, self.events]))

    def chance_of_success(self, n: ArrayLike) -> Numbers:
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

        See Also
        --------
        skpisa.PostHocSubgroupInference.follow_up_size : The size for a given chance.

        Examples
        --------
        >>> from skpisa import PostHocSubgroupInference
        >>> from skpisa.datasets import make_trial
        >>> trial = make_trial("strong", 1000, random_state=0)
        >>> model = PostHocSubgroupInference(random_state=0)
        >>> model = model.fit(trial.data, trial.target, trial.treatment)
        >>> model.follow_up_size().chance_of_success([20, 50]).round(1).tolist()
        [0.4, 0.7]
        """
        sizes, plan = np.asarray(n), self._content.plan
        if sizes.dtype.kind not in "iuf" or (sizes <= 0).any():
            raise ValueError(f"n must be a positive number of people; got {n!r:.60}.")
        if plan is None:
            raise ValueError(
                "This result was stored by an earlier release, which kept too little for "
                "chance_of_success. Call follow_up_size on the model again."
            )
        if np.ndim(self.assured):
            return plan.assurance(sizes)
        return plan.assurance(sizes[..., None])[..., 0][()]

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes as strict JSON: NaN as None, and infinity as the text "inf".

        See Also
        --------
        chance_of_success : The assurance of any other size.

        Examples
        --------
        >>> from skpisa import PostHocSubgroupInference
        >>> from skpisa.datasets import make_trial
        >>> trial = make_trial("strong", 1000, random_state=0)
        >>> model = PostHocSubgroupInference(random_state=0)
        >>> model = model.fit(trial.data, trial.target, trial.treatment)
        >>> model.follow_up_size().to_dict()["assured"]
        60
        """
        names = "assured", "naive", "corrected", "cautious", "events", "analysis"
        return {name: as_json(getattr(self, name)) for name in names}


def follow_up_size_of(trial: TrialSizes) -> FollowUpSize:
    """Return the public result, with whole numbers where one subgroup was asked for."""

    def as_asked(counts: Floats) -> Numbers:
        if not trial.is_scalar:
            return counts
        return int(counts[0]) if np.isfinite(counts[0]) else float(counts[0])

    events = None if trial.events is None else as_asked(trial.events)
    sizes = {basis: as_asked(counts) for basis, counts in trial.sizes.items()}
    return FollowUpSize(**sizes, events=events, _content=trial)


def chances_of(plan: PowerCalculation, sizes: dict[str, Floats]) -> dict[str, Floats]:
    """Return the chance of success at each finite size, and that of the largest trial."""
    chances = {k: np.where(np.isfinite(n), plan.assurance(n), np.nan) for k, n in sizes.items()}
    return chances | {"largest": plan.assurance(np.inf)}

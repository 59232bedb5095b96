"""All that `fit` hands to the inference: plain arrays, with no learner among them."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ._types import Bools, Floats, Ints


@dataclass(frozen=True)
class Sample:
    """The rows on which a subgroup is judged."""

    effects: Floats  # the effect model's predictions, which define the subgroups
    pseudo_outcomes: Floats
    centre: float  # subtracted before squaring, to keep precision
    weights: Floats
    treated: Bools
    clusters: Ints | None

    def only(self, rows: Bools) -> Sample:
        """Return the sample with no weight outside `rows`."""
        return replace(self, weights=self.weights * rows)


@dataclass(frozen=True)
class Refits:
    """What the effect model predicts when part of the data is withheld from it."""

    effects: Floats  # (refits, rows), on the fitted model's scale
    held_out: Bools  # (refits, rows)
    level_response: float  # change in mean prediction per unit of mean pseudo-outcome


@dataclass(frozen=True)
class HalfSplit:
    """Predictions of an effect model fitted without the `evaluated` rows."""

    effects: Floats
    evaluated: Bools


@dataclass(frozen=True)
class Evidence:
    sample: Sample
    refits: Refits | None
    half_split: HalfSplit | None
    why_no_refits: str | None
    rows_before: Ints  # in a random order of whole clusters, which gives every subset
    clipped: Bools  # rows whose estimated propensity was clipped
    events: Bools | None  # the outcome, if it is binary
    seed: int
    doubts: tuple[str, ...] = ()  # faults of the data or learners that touch every interval

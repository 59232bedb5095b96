"""Who chose the subgroup, on which rows and which outcome, and whether that is corrected."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

Chooser = Literal["search", "frozen", "supplied"]
CorrectionKind = Literal[
    "corrected",  # refits of the model measured the selection bias, and it was taken off
    "held out",  # another subgroup was found on one half of the rows, and judged on the other
    "diluted",  # Algorithm 1, with a subset that the refits sized to dilute the bias
    "unmeasured",  # Algorithm 1, with no refits to tell whether the subset is small enough
    "ignored",  # the subgroup was found on these rows, and is treated as named in advance
    "unknown",  # the same for a model from elsewhere, which may or may not have seen them
    "unneeded",  # these rows are new to the model
]

# What a table calls an estimate for a group that the model chose.
CORRECTION_LABELS: dict[CorrectionKind, str] = {
    "corrected": "corrected",
    "held out": "held out",
    "diluted": "partly corrected",
    "unmeasured": "uncorrected",
    "ignored": "uncorrected",
    "unknown": "uncorrected",
    "unneeded": "adjusted",
}


@dataclass(frozen=True)
class Provenance:
    """Where a subgroup came from. Every sentence on that matter reads this.

    `chooser` is a "search" by a learner that skpisa fitted, a "frozen" model that was fitted
    beforehand, or predictions that were "supplied". `learner` names the search's learner:
    "default", "linear", "rule", or else its class.
    """

    chooser: Chooser = "search"
    learner: str = ""
    has_refits: bool = True
    has_new_rows: bool = False  # the rows that are judged came to `evaluate`
    is_other_outcome: bool = False  # the outcome that is judged did not choose the subgroup
    # For another outcome: nobody said which way it is better, so the first one's way was taken.
    has_borrowed_direction: bool = False
    ranked_by: str | None = None  # for new rows: the name of what the model predicts

    @property
    def why_no_refits(self) -> str:
        """The reason why the effect model has no refits on these rows, for a message."""
        if self.has_new_rows:
            return "these rows are new to it"
        return {
            "search": "refit_cv=None",
            "frozen": "it rests on a FrozenEstimator",
            "supplied": "it was given as predicted_effects",
        }[self.chooser]

    def correction(self, method: str) -> CorrectionKind:
        """Return how far a result of this method allows for choosing the subgroup."""
        if self.has_new_rows:
            return "unneeded"
        by_method: dict[str, CorrectionKind] = {
            "debiased": "corrected",
            "split": "held out",
            "perturbation": "diluted" if self.has_refits else "unmeasured",
            "naive": "ignored" if self.chooser == "search" else "unknown",
        }
        return by_method[method]

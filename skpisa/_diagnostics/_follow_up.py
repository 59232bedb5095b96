"""Check the strata against the missing and the censored outcomes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._inputs._study import Study
from .._sample import Sample
from .._warnings import Diagnostic
from ._design import between_members

# A cell with no known outcome is no chance if it would have had so many at its arm's rate.
# Among a hundred cells of a sound study, that happens in under 1% of studies.
EXPECTED_KNOWN = 9.0
SURE = 3.3  # in standard errors, which 1 in 1,000 sound studies exceed


def check_unseen_strata(study: Study) -> Iterator[Diagnostic]:
    """Name any stratum in which an arm was never measured, or never followed to the horizon."""
    strata, outcome = study.design.strata, study.outcome
    if strata is None or not outcome.unknown.any():
        return
    reached = outcome.values >= outcome.horizon if outcome.is_timed else ~outcome.unknown
    units = np.arange(study.n_rows) if study.design.groups is None else study.design.groups
    n_strata = strata.max() + 1
    is_complete = np.ones(n_strata, bool)
    for arm, rows in enumerate(study.rows_by_arm):
        # A cluster may be lost whole, so it counts once.
        first = np.unique(units[rows] * n_strata + strata[rows], return_index=True)[1]
        n_units = np.bincount(strata[rows][first], None, n_strata)
        is_unseen = (n_units > 0) & (np.bincount(strata, rows & reached, n_strata) == 0)
        if outcome.is_timed:  # unless everyone who stayed had an event
            last = np.zeros((2, n_strata))
            np.maximum.at(last, (1 * outcome.unknown[rows], strata[rows]), outcome.time[rows])
            is_unseen &= last[1] >= last[0]
        is_complete &= ~is_unseen
        is_sure = is_unseen & (n_units * reached[rows].mean() > EXPECTED_KNOWN)
        if is_sure.any():
            yield _unseen(study, arm, np.flatnonzero(is_sure).tolist())
            return
    if not (outcome.is_timed or is_complete.any()):
        yield Diagnostic(
            "rarely_observed",
            "No stratum has a known outcome in every arm, so the arms are compared across the "
            "strata, and the effect may be biased. Check that strata labels the sets within "
            "which the arms were assigned.",
        )


def _unseen(study: Study, arm: int, found: list[int]) -> Diagnostic:
    strata, outcome = study.design.strata, study.outcome
    assert strata is not None
    fault, remedy = "has a known outcome", "Leave such strata out"
    if outcome.is_timed:
        fault = f"was followed to horizon={outcome.horizon:g}"
        remedy = "Use a shorter horizon, or leave such strata out"
    others = f", and so it is in {len(found) - 1} more" if len(found) > 1 else ""
    return Diagnostic(
        "rarely_observed",
        f"In {study.stratum_name(found[0])}, nobody in the {study.arm_name(arm)} {fault}"
        f"{others}. The effect in those {np.isin(strata, found).sum()} people is taken from "
        f"the other strata, so the result may be biased. {remedy}.",
    )


def check_censoring_in_small_strata(study: Study, sample: Sample) -> Iterator[Diagnostic]:
    """Warn where one arm is censored more in the small strata whose other members do badly.

    A stratum of a few people cannot have its own model of censoring. Censoring that follows the
    strata's prognosis, and differently in the arms, then biases the effect.
    """
    strata = study.design.strata
    if strata is None or not study.outcome.is_timed or sample.observation_weights is None:
        return
    rows = study.counted & (True if study.large_strata is None else study.large_strata < 0)
    if not rows.any():
        return
    # Given the covariates, both of these have mean 0 unless the censoring is informative.
    lost, surprise = (1 - sample.observation_weights)[rows], sample.residuals[rows]
    arm, chances = study.arm[rows], sample.propensities[:, rows]
    for treated in range(1, len(chances)):
        contrast = (arm == treated) / chances[treated].clip(1e-9)
        contrast -= (arm == 0) / chances[0].clip(1e-9)
        if abs(between_members(strata[rows], lost * contrast, surprise)) > SURE:
            yield Diagnostic(
                "informative_censoring",
                "Whether people are censored depends on how the others in their stratum fare, "
                f"and differently in the {study.arm_name(treated)} than under control. These "
                "strata are too small for the model of censoring to allow for that, so the "
                "effect may be biased. Add to X what the strata were matched on, or use a "
                "shorter horizon.",
            )
            return

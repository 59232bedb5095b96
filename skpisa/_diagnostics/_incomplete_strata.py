"""Check the strata against the missing and the censored outcomes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._evidence._arm_sample import ArmSample
from .._inputs._study import Study
from .._types import Bools, Ints
from .._warnings import Diagnostic
from ._design import between_members

# A *cell* is one arm of one stratum. One with no known outcome is not put down to chance if its
# arm's rate predicts more than so many. Under 1% of sound studies with a hundred cells have
# one.
EXPECTED_KNOWN = 9.0
SURE = 3.3  # in standard errors, which 1 in 1,000 sound studies exceed


def check_unseen_strata(study: Study) -> Iterator[Diagnostic]:
    """Name any stratum in which an arm was never measured, or never followed to the horizon."""
    strata, outcome = study.design.strata, study.outcome
    if strata is None or not outcome.unknown.any():
        return
    by_arm = [_unseen_cells(study, strata, rows) for rows in study.rows_by_arm]
    is_unseen, is_sure = np.transpose(by_arm, (1, 0, 2))
    if is_sure.any():
        yield _name_the_cells(study, strata, is_sure)
    has_every_arm = np.all([np.bincount(strata, rows) for rows in study.rows_by_arm], axis=0)
    if not (outcome.is_timed or np.any(has_every_arm & ~is_unseen.any(axis=0))):
        yield Diagnostic(
            "rarely_observed",
            "No stratum has a known outcome in every arm, so the arms are compared across the "
            "strata, and the effect may be biased. Check that strata labels the sets within "
            "which the arms were assigned.",
        )


def note_incomplete_strata(study: Study) -> Iterator[str]:
    """Count the strata whose known outcomes are left out because one of their arms has none."""
    strata = study.design.strata
    if strata is None or study.outcome.is_timed or not study.outcome.unknown.any():
        return
    is_unseen = [_unseen_cells(study, strata, rows)[0] for rows in study.rows_by_arm]
    if 0 < (n_incomplete := np.any(is_unseen, axis=0).sum()) <= strata.max():
        yield (
            f"In {n_incomplete:,} of the {strata.max() + 1:,} strata, an arm has no known "
            "outcome. The complete strata stand for them, which assumes that treatment does "
            "the same there for people with like covariates."
        )


def _unseen_cells(study: Study, strata: Ints, rows: Bools) -> tuple[Bools, Bools]:
    """Tell in which strata one arm's `rows` show nothing, and where that is beyond chance."""
    outcome, groups, n_strata = study.outcome, study.design.groups, strata.max() + 1
    is_seen = outcome.values >= outcome.horizon if outcome.is_timed else ~outcome.unknown
    # A cluster may be lost whole, so it counts once.
    units = np.flatnonzero(rows) if groups is None else groups[rows]
    first = np.unique(units * n_strata + strata[rows], return_index=True)[1]
    n_units = np.bincount(strata[rows][first], None, n_strata)
    is_unseen = (n_units > 0) & (np.bincount(strata, rows & is_seen) == 0)
    if outcome.is_timed:  # a cell whose last exit is an event is fully known
        last_event, last_censoring = last = np.zeros((2, n_strata))
        np.maximum.at(
            last, (outcome.unknown[rows].astype(int), strata[rows]), outcome.time[rows]
        )
        is_unseen &= last_censoring >= last_event
    return is_unseen, is_unseen & (n_units * is_seen[rows].mean() > EXPECTED_KNOWN)


def _name_the_cells(study: Study, strata: Ints, is_unseen: Bools) -> Diagnostic:
    """Return the warning for some cells, which are marked by arm and by stratum."""
    found, outcome = np.flatnonzero(is_unseen.any(axis=0)), study.outcome
    arm = int(is_unseen[:, found[0]].argmax())
    fault, remedy = "has a known outcome", "Leave such strata out"
    if outcome.is_timed:
        fault = f"was followed to horizon={outcome.horizon:g}"
        remedy = "Use a shorter horizon, or leave such strata out"
    count = f" In all, {len(found)} strata have such an arm." if len(found) > 1 else ""
    return Diagnostic(
        "rarely_observed",
        f"In {study.stratum_name(found[0])}, nobody in the {study.arm_name(arm)} "
        f"{fault}.{count} The effect in those {np.isin(strata, found).sum()} people is taken "
        f"from the other strata, so the result may be biased. {remedy}.",
    )


def check_censoring_in_small_strata(study: Study, sample: ArmSample) -> Iterator[Diagnostic]:
    """Warn where one arm is censored more in the small strata whose other members do badly.

    A stratum of a few people cannot have its own model of censoring. Censoring that follows the
    strata's prognosis, and differently in the arms, then biases the effect.
    """
    strata = study.design.strata
    if strata is None or not study.outcome.is_timed or sample.observation_weights is None:
        return
    rows = study.counted & study.in_small_stratum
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

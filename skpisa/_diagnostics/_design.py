"""Check the design against the data: incomplete or undeclared strata, and costs."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._evidence._arm_sample import ArmSample
from .._inputs._coded import CodedColumn
from .._inputs._study import Study
from .._types import Floats, Ints
from .._warnings import Diagnostic
from ._inspection import Inspection

MIN_LEVELS = 15  # that repeat; the models adjust well for fewer, and the other checks see them
# Sound studies stay under this many standard errors, in any of hundreds of columns.
SURE = 4.0
HARMFUL_MOVE = 1.0  # of the overall effect, in its standard errors
# Blocks balance the arms: their shares vary by less than this part of what chance would give.
BALANCED, MAX_BLOCK_SIZE = 0.25, 24
LEAST_ICC = 0.1  # of the outcome within blocks, from which declaring them shortens the interval
KEEP_OR_LEAVE_OUT = (
    "If they lack it by chance, give the known propensity, which keeps them. Otherwise leave "
    "them out: to merge them with other strata could bias the effect."
)
KEEP_APART = "You may leave them out, but to merge them with other strata could bias the slope."


def check_design(study: Study) -> Iterator[Diagnostic]:
    """Warn of strata that lack an arm, and of a cost that the treatment itself ran up."""
    if study.uncompared.any():
        assert study.design.strata is not None
        n_strata = len(np.unique(study.design.strata[study.uncompared]))
        n_all, is_dose = study.design.strata.max() + 1, study.dose is not None
        yield Diagnostic(
            "incomplete_strata",
            f"{n_strata} of the {n_all} strata "
            f"{'have one dose' if is_dose else 'lack an arm'}, so they compare nothing. Their "
            f"{study.uncompared.sum()} people, of {study.n_rows}, get no weight, and the "
            "results describe the others. " + (KEEP_APART if is_dose else KEEP_OR_LEAVE_OUT),
        )
    for name in study.costs_by_arm:
        yield Diagnostic(
            "cost_by_arm",
            f"The cost column {name!r} depends on the arm, so it seems to hold what each "
            "person ran up and not what treating them would cost. The net effect is then "
            "wrong. Give the cost that is known before treatment, or take what was spent off "
            "y and leave cost out.",
        )


def check_undeclared_strata(inspection: Inspection, sample: ArmSample) -> Iterator[Diagnostic]:
    """Warn of the first column within whose levels the arms seem to have been assigned."""
    rows = inspection.rows[: inspection.n_random]
    candidates = (
        column.take(slice(len(rows)))
        for column in inspection.columns
        if MIN_LEVELS <= column.codes.max() + 1 <= len(column.codes) - MIN_LEVELS
    )
    assignment: _Assignment | None = None
    for column in candidates:
        if np.count_nonzero(np.bincount(column.codes) > 1) < MIN_LEVELS:
            continue
        assignment = assignment or _Assignment(sample, rows)
        if harm := assignment.harm_of_ignoring(column, inspection.study.design.strata is None):
            yield Diagnostic(
                "undeclared_strata",
                "The arms seem to have been assigned within the levels of column "
                f"{column.name!r}, {harm}. If they are blocks, centres or matched sets, pass "
                f"strata={column.name!r} to fit, which compares the arms within each.",
            )
            return


class _Assignment:
    """Who was treated beyond their propensity, beside the outcomes, in some rows."""

    def __init__(self, sample: ArmSample, rows: Ints) -> None:
        self.treated = (sample.arm[rows] > 0).astype(float)
        self.chance = 1 - sample.propensities[0, rows]
        self.residuals, outcomes, arm = (
            sample.residuals[rows],
            sample.outcomes[rows],
            sample.arm[rows],
        )
        self.deviations = (
            outcomes - (np.bincount(arm, outcomes) / np.bincount(arm).clip(min=1))[arm]
        )
        influence = sample.centred(sample.benefits) / sample.score.denominator.sum()
        self.error = float(np.sqrt(sample.sum_of_squares(influence)).min())

    def harm_of_ignoring(self, column: CodedColumn, has_no_strata: bool) -> str:
        """Say what it costs, if anything, to ignore this column's levels as strata."""
        codes, surprise = column.codes, self.treated - self.chance
        sizes = np.bincount(codes)
        # With independent draws, a row's arm says nothing of the others' outcomes in its level.
        if abs(between_members(codes, surprise, self.deviations)) > SURE:
            within = self.treated - (np.bincount(codes, self.treated) / sizes)[codes]
            move = abs(within @ self.residuals / (within @ within)) / self.error
            if move > HARMFUL_MOVE:
                return (
                    "at shares that vary with the outcome. Allowing for that would move the "
                    f"overall effect by {move:.1f} standard errors, so the intervals may be "
                    "biased"
                )
        by_chance = self.chance @ (1 - self.chance)
        is_balanced = np.sum(np.bincount(codes, surprise) ** 2) < BALANCED * by_chance
        if has_no_strata and is_balanced and sizes.mean() <= MAX_BLOCK_SIZE:
            totals, squares = (
                np.bincount(codes, self.residuals),
                self.residuals @ self.residuals,
            )
            shared = (totals @ totals / squares - 1) / (sizes @ sizes / sizes.sum() - 1)
            if (
                shared > LEAST_ICC
                and between_members(codes, self.residuals, self.residuals) > SURE
            ):
                return (
                    "which differ in their outcomes, so the intervals are longer than they "
                    "need be"
                )
        return ""


def between_members(codes: Ints, first: Floats, second: Floats) -> float:
    """Return two values' covariance over pairs of rows in one level, as a z-value."""
    products = np.bincount(codes, first) * np.bincount(codes, second) - np.bincount(
        codes, first * second
    )
    products /= np.bincount(codes)
    return float(products.sum() / (np.linalg.norm(products) or 1))

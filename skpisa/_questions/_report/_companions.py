"""Check that the other outcomes and the confirmation belong to the report's own model."""

from __future__ import annotations

import numpy as np

from ..._analysis._analysis import Analysis


def check_other_outcome(analysis: Analysis, name: str, other: Analysis | None) -> Analysis:
    """Return the analysis of another outcome, if it is about this analysis's own subgroup."""
    if (
        other is None
        or not _has_the_same_subgroup(analysis, other)
        or not other.evidence.chosen_on
    ):
        raise ValueError(
            f"other_outcomes[{name!r}] is not a result of this model's other_outcome. Pass "
            "model.other_outcome(X, y) as it is."
        )
    own = analysis.evidence.chosen_on or analysis.evidence.sample
    if not np.array_equal(other.evidence.chosen_on.outcomes, own.outcomes):
        raise ValueError(
            f"other_outcomes[{name!r}] is an outcome of other people than this report is "
            "about. Call other_outcome on the very model whose report this is, which for new "
            "rows is the result of evaluate."
        )
    return other


def check_confirmation(analysis: Analysis, other: Analysis | None) -> Analysis:
    """Return the analysis of new rows, if it has the same subgroup and outcome."""
    if (
        other is None
        or not _has_the_same_subgroup(analysis, other)
        or not other.provenance.has_new_rows
    ):
        raise ValueError(
            "confirmation is not a result of this model's evaluate. Pass "
            "model.evaluate(new_X, new_y, new_treatment) as it is."
        )
    if np.array_equal(other.evidence.sample.outcomes, analysis.evidence.sample.outcomes) and (
        analysis.provenance.has_new_rows
    ):
        raise ValueError(
            "confirmation holds the rows that this report is about, so it cannot confirm it. "
            "Leave it out, or pass it to the report of the model that was fitted."
        )
    if _outcome_of(other) != _outcome_of(analysis):
        raise ValueError(
            "confirmation is about another outcome than this report, so it cannot confirm it. "
            "Call evaluate on the very model whose report this is, with that outcome."
        )
    return other


def _outcome_of(analysis: Analysis) -> tuple[object, ...]:
    """Return what two analyses of one outcome share. The horizon may differ."""
    evidence = analysis.evidence
    target = evidence.outcome.kind if evidence.outcome.is_timed else None
    return analysis.provenance.is_other_outcome, target, evidence.sample.sign


def _has_the_same_subgroup(analysis: Analysis, other: Analysis) -> bool:
    return np.array_equal(other.evidence.cut_basis[0], analysis.evidence.cut_basis[0])

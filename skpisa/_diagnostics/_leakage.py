"""Checks for leakage of the arm or the outcome into X, and for hidden clusters.

Every test is strict enough that a sound study almost never fails it.
"""

from __future__ import annotations

import numpy as np

from .._evidence._sample import Sample
from .._inputs._coded import CodedColumn, codes_of, ranks_of
from .._inputs._study import Study
from .._types import Bools, Floats, Ints
from .._warnings import Diagnostic
from ._inspection import Inspection
from ._smooth_leaks import LEAST_RESIDUAL, smooth_leak

MIN_SAMPLE = 2000  # or more, so that it holds pairs from small clusters
FEW_LEVELS = 7
MIN_UNUSUAL_ROWS = 8
MAX_RANK_CORRELATION = 0.999
MAX_IMPURITY = 0.1  # the mixing of arms within a level, over what chance would give
COMMON_SHARE = 0.05
LEAK = (
    "so the models explain the effect away and the interval is wrong. Keep only what was known "
    "before treatment."
)


def diagnose_columns(inspection: Inspection) -> list[Diagnostic]:
    study, outcome = inspection.study, inspection.study.outcome
    n_counted = np.count_nonzero(study.counted)
    size = min(inspection.n_random, max(MIN_SAMPLE, int(8 * np.sqrt(n_counted))))
    values = outcome.values[inspection.rows]
    unusual = np.flatnonzero(values != np.median(np.nan_to_num(values)))
    at = np.union1d(np.arange(size), unusual[: MIN_SAMPLE // 20])
    rows = inspection.rows[at]
    columns = inspection.columns
    if len(rows) < len(inspection.rows):
        columns = [c.take(at) for c in columns]

    arms = [study.arm[rows] == a for a in range(1, len(study.arms.labels))]
    if len(arms) > 1:
        arms.append(study.arm[rows] > 0)
    # In a live policy's log the columns do decide the arms, and only a hold-out is random.
    is_log = study.is_log
    leaks = [c.name for c in columns if not is_log and any(_gives_the_arm(c, a) for a in arms)]
    messages = [
        f"Column {name!r} of X gives away the arm, so no row has a comparable row in the "
        "other arm and the effect is not to be trusted. Drop it, or name it as "
        "treatment_column."
        for name in leaks
    ]
    if study.dose is not None:
        leaks = columns_that_reveal(columns, study.dose[rows])
        messages = [
            f"Column {name!r} of X follows from the dose, or fixes it, so the models explain "
            "the dose away and the slope is not to be trusted. Drop it, or name it as "
            "dose_column if it is the dose."
            for name in leaks
        ]
    measured = {"the outcome": outcome.values}
    if outcome.cause is not None:
        measured = {
            "the outcome's time": outcome.values,
            "the event": outcome.cause.astype(float),
        }
    for what, values in measured.items():
        messages += [
            f"Column {name!r} of X gives away {what}, {LEAK}"
            for name in columns_that_reveal(columns, values[rows])
        ]
    seen = np.flatnonzero(~np.isnan(outcome.values[rows]))
    known = columns if len(seen) == len(rows) else [c.take(seen) for c in columns]
    if not messages and (names := smooth_leak(known, outcome.values[rows[seen]])):
        messages = [
            f"X predicts y almost exactly, from {names}: together its columns give away the "
            f"outcome, {LEAK}"
        ]
    clusters = [] if leaks or is_log else _hidden_clusters(study, rows, columns)
    return [Diagnostic("leakage", text) for text in messages] + [
        Diagnostic("hidden_clusters", text) for text in clusters
    ]


def columns_that_reveal(columns: list[CodedColumn], values: Floats) -> list[str]:
    """Return the names of the columns that are these values in some coding."""
    seen = np.flatnonzero(~np.isnan(values))
    codes = codes_of(values[seen])
    known = columns if len(seen) == len(values) else [c.take(seen) for c in columns]
    order = np.argsort(codes, kind="stable")
    return [c.name for c in known if _may_follow(c, order) and _gives_the_outcome(c, codes)]


def diagnose_residuals(
    study: Study, sample: Sample, earlier: list[Diagnostic]
) -> list[Diagnostic]:
    """Any number of columns can give the outcome away, as the items of a total do."""
    if study.outcome.is_timed or any(found.code == "leakage" for found in earlier):
        return []
    rows = np.flatnonzero(study.counted & ~study.outcome.unknown)[:MIN_SAMPLE]
    values = study.outcome.values[rows]
    spread = min(
        np.median(abs(own - np.median(own)))
        for own in (values[study.arm[rows] == a] for a in np.unique(study.arm[rows]))
    )
    if not np.median(abs(sample.residuals[rows])) < LEAST_RESIDUAL * spread:
        return []
    message = f"X predicts y almost exactly: together its columns give away the outcome, {LEAK}"
    return [Diagnostic("leakage", message)]


def _hidden_clusters(study: Study, rows: Ints, columns: list[CodedColumn]) -> list[str]:
    def fixes_the_arm(codes: Ints) -> bool:
        """Whether many values repeat, each within one arm, beyond the known clusters."""
        if codes.max() + 1 == len(codes):
            return False
        treated = study.arm[rows] > 0
        if study.clusters is not None:
            pairs = study.clusters[rows] * (codes.max() + 1) + codes
            first = np.unique(pairs, return_index=True)[1]
            codes, treated = codes[first], treated[first]
        sizes = np.bincount(codes)
        are_many = len(codes) - np.count_nonzero(sizes) >= 0.05 * sampled_share * len(codes)
        return bool(are_many and (sizes > 1).sum() > FEW_LEVELS) and _is_pure(
            codes, treated, 10
        )

    sampled_share = len(rows) / np.count_nonzero(study.counted)
    whole_row = np.zeros(len(rows), np.uint64)
    for c in columns:
        whole_row = whole_row * np.uint64(1_000_003) + c.codes.astype(np.uint64)
    outcome = codes_of(study.outcome.values[rows])
    with_outcome = whole_row * np.uint64(1_000_003) + outcome.astype(np.uint64)
    harm = "so the rows are not independent and the interval is too short"
    fixed = sorted(
        (c for c in columns if fixes_the_arm(c.codes)), key=lambda c: c.known is not None
    )
    # A value that very many rows share, such as no revenue less a cost, is no copy.
    sizes = np.bincount(outcome)
    is_common = sizes[outcome] > max(COMMON_SHARE * len(rows), FEW_LEVELS)
    apart = np.where(is_common, len(sizes) + np.arange(len(rows)), 0).astype(np.uint64)
    keys = (
        whole_row,
        with_outcome + apart,
        outcome.astype(np.uint64) + apart * np.uint64(len(sizes)),
    )
    in_the_same, is_the_same, assigned = (
        ("in the same arm", "The arm is the same", "an arm")
        if study.dose is None
        else ("with a like dose", "The dose is much the same", "a dose")
    )
    if any(fixes_the_arm(codes_of(key)) for key in keys):
        within = f" (as do the values of {fixed[0].name!r})" if fixed else ""
        return [
            f"Rows repeat, each time {in_the_same}{within}, {harm}. Remove copies, "
            "or pass the person or cluster that each row belongs to as groups."
        ]
    return [
        f"{is_the_same} for all rows that share a value of column {c.name!r}, {harm}. "
        f"Pass the unit that was assigned {assigned} as groups: groups={c.name!r} if it is "
        "this column."
        for c in fixed[:1]
    ]


def _is_pure(codes: Ints, flag: Bools, least_evidence: float) -> bool:
    """Whether rows that share a code nearly always share the flag, and not by chance."""
    sizes, flagged = np.bincount(codes), np.bincount(codes, flag)
    sizes, flagged = sizes[sizes > 1], flagged[sizes > 1]
    share = flagged.sum() / max(sizes.sum(), 1)
    by_chance = share * (1 - share) * sizes.sum()
    mixing = np.sum(flagged * (sizes - flagged) / (sizes - 1))
    return bool(by_chance >= least_evidence and mixing < MAX_IMPURITY * by_chance)


def _gives_the_arm(c: CodedColumn, treated: Bools) -> bool:
    if min(treated.sum(), (~treated).sum()) < MIN_UNUSUAL_ROWS:
        return False
    counts = np.bincount(c.codes)
    if len(counts) <= FEW_LEVELS:
        return _is_pure(c.codes, treated, 4)
    # A dose, or a date of dosing, has one value in all the untreated.
    if counts.max() > 1 and _is_pure((c.codes == counts.argmax()).astype(int), treated, 4):
        return True
    one, other = c.codes[treated], c.codes[~treated]
    return c.numbers is not None and bool(one.max() < other.min() or other.max() < one.min())


def _may_follow(c: CodedColumn, order: Ints) -> bool:
    """Tell quickly if a column could give away an outcome whose rows rise in this `order`.

    A complete column of many numbers can only if it parts the lowest outcomes from the highest.
    """
    if c.numbers is None or c.codes.max() < FEW_LEVELS or np.isnan(c.numbers).any():
        return True
    ends = c.codes[order[:MIN_UNUSUAL_ROWS]], c.codes[order[-MIN_UNUSUAL_ROWS:]]
    return bool(ends[0].max() <= ends[1].min() or ends[1].max() <= ends[0].min())


def _gives_the_outcome(c: CodedColumn, outcome: Ints) -> bool:
    codes = c.codes
    if outcome.max() == 1 and codes.max() < FEW_LEVELS:
        return _is_pure(codes, outcome == 1, 5)
    if c.known is None:
        if codes.max() >= FEW_LEVELS:
            return False
        codes = codes_of((np.bincount(codes, outcome) / np.bincount(codes))[codes])
    elif _is_pure(c.known.astype(int), outcome == np.bincount(outcome).argmax(), 5):
        return True  # such as the date of an event
    else:
        codes, outcome = codes[c.known], outcome[c.known]
    if any(
        len(v) - np.bincount(v, minlength=1).max() < MIN_UNUSUAL_ROWS for v in (codes, outcome)
    ):
        return False
    correlation = np.corrcoef(ranks_of(codes), ranks_of(outcome))[0, 1]
    if abs(correlation) > MAX_RANK_CORRELATION or abs(correlation) < 0.1:
        return bool(abs(correlation) > MAX_RANK_CORRELATION)
    # One may be a rounding of the other, or a cut through it.
    codes = codes * int(np.sign(correlation))
    order = np.lexsort((codes, outcome))
    steps, outcome_steps = np.diff(codes[order]), np.diff(outcome[order])
    is_function = not steps[outcome_steps == 0].any() or not outcome_steps[steps == 0].any()
    return bool(steps.min() >= 0 and is_function)

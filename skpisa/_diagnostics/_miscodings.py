"""Outcomes that may mean something else than what was read. Each message names the cause."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from .._inputs._event_labels import CENSORED
from .._inputs._outcomes import Outcome, called
from .._inputs._settings import Settings
from .._inputs._study import Study
from .._types import Bools, Floats, Ints
from .._warnings import Diagnostic
from ._misread_events import misreadings

EVENT_NAME = re.compile(
    r"cens|status|event|dea[dt]|died|fail|observed|relaps|recur|churn|^delta$|^e$|cnsr"
)
TIME_NAME = re.compile(r"time|day|week|month|year|duration|tenure|follow|surv|^t$")
ARM_NAME = re.compile(r"arm|tr[ea]*t|group|variant|drug|assign|expos")
DOSE_NAME = re.compile(r"dos(e|age)|price|discount")
MISSING_CODE = re.compile(r"-?(9+[5-8]?|88+|77+|66+)(\.9+)?|-[78]")
BESIDE_A_CODE = re.compile(rf"{MISSING_CODE.pattern}|-?[1-9]|-?9+\d")  # such as -1, or 8 by 9
MAX_CODES = 9  # at one end of the scale
ENOUGH_ROWS = 20  # for a pattern without exceptions to be no chance
PREDICTED_EFFECTS_ARE_BENEFITS = Diagnostic(
    "frozen_direction",
    'strategy="direct" does not apply to predicted_effects. They are read as benefits: higher '
    "is better, and any cost is already taken off. If they are the treated outcome minus the "
    "control one, negate them where lower is better, and subtract the cost. Then leave "
    "strategy out.",
)


def check_coding(study: Study, settings: Settings) -> Iterator[Diagnostic]:
    """Warn of an arm, an outcome, a time or an event's label that may mean something else."""
    outcome, coding = study.outcome, study.coding
    yield from _like_arms(study.arms.labels)
    is_direct = study.given_effects is not None and settings.strategy == "direct"
    if is_direct and (study.sign < 0 or study.costs.any()):
        yield PREDICTED_EFFECTS_ARE_BENEFITS
    if outcome.is_timed:
        about = (
            called(outcome.event_name),
            coding.has_boolean_event,
            longest_are_censored(outcome),
        )
        for text in (
            *misreadings(outcome.readings or {}, *about, settings),
            *_odd_times(outcome, study.design.groups),
        ):
            yield Diagnostic("event_coding", text)
        return
    is_dose = study.dose is not None
    for text in _odd_values(outcome.values[study.counted], coding.is_unordered, is_dose):
        yield Diagnostic("outcome_coding", text)
    if coding.two_columns is None or isinstance(study.arms.labels[1], str):
        return
    names = [str(label).lower() for label in coding.two_columns]
    if is_dose and names and DOSE_NAME.search(names[0]) and not DOSE_NAME.search(names[1]):
        yield Diagnostic(
            "outcome_coding",
            f"The two columns of y are {coding.two_columns}, and are read as (outcome, dose). "
            "If the first is the dose, swap them.",
        )
    if not is_dose or len(np.unique(study.treatment)) == 2:
        yield from diagnose_two_columns(
            coding.two_columns or None, outcome.values, study.arm > 0, is_dose
        )


def _like_arms(labels: tuple[Any, ...]) -> Iterator[Diagnostic]:
    """Warn of two arms whose labels differ only in capitals or in inner spaces."""
    by_words: dict[str, str] = {}
    for label in (label for label in labels if isinstance(label, str)):
        if (first := by_words.setdefault("".join(label.split()).casefold(), label)) != label:
            yield Diagnostic(
                "like_arms",
                f"treatment has both {first!r} and {label!r}, which were taken as two arms. If "
                "they are one, spell them alike.",
            )


def longest_are_censored(outcome: Outcome) -> bool:
    """Whether the longest tenth of the times is censored more often than the others."""
    is_censored = np.asarray(outcome.cause == CENSORED)
    longest = outcome.values >= np.quantile(outcome.values, 0.9)
    return bool(is_censored[longest].mean() > is_censored.mean())


def _odd_values(values: Floats, is_unordered: bool, is_dose: bool) -> Iterator[str]:
    ordered = np.sort(values[~np.isnan(values)])
    levels = ordered[np.diff(ordered, prepend=-np.inf) > 0]
    if len(levels) == 2 and levels.all():
        yield (
            f"y has only the two values {levels[0]:g} and {levels[1]:g}, which are read as "
            "amounts. If they stand for yes and no, a ratio is wrong and a difference may have "
            "the wrong sign: code yes as 1 and no as 0."
        )
    if len(levels) > 2 and is_unordered:
        yield (
            f"y holds {len(levels)} unordered categories, whose codes are averaged as if they "
            "were amounts. Pass a flag for one category, or numbers if they are amounts."
        )
    if len(levels) > 2 and (codes := _codes_for_no_answer(ordered, levels)):
        remedy = 'replace it by NaN and set missing_outcomes="at_random"'
        if is_dose:
            remedy = "impute it, since missing outcomes are not supported for a dose"
        yield (
            f"y is {' or '.join(f'{code:.12g}' for code in codes)} in "
            f"{np.isin(ordered, codes).sum()} rows, far from all its other values, and was "
            f"averaged with them. If that is a code for no outcome, {remedy}."
        )


def _codes_for_no_answer(ordered: Floats, levels: Floats) -> list[float]:
    """Peel runs of codes, such as 98 and 99, off both ends until the rest has no far ones.

    The longest runs are tried first, since a code that stayed would hide the others.
    """

    def runs(from_the_end: Floats) -> list[int]:
        texts = [f"{level:.12g}" for level in from_the_end[:MAX_CODES]]
        return [0] + [
            k
            for k in range(1, len(texts) + 1)
            if all(map(BESIDE_A_CODE.fullmatch, texts[:k]))
            and any(map(MISSING_CODE.fullmatch, texts[:k]))
        ]

    for n_low, n_high in sorted(product(runs(levels), runs(levels[::-1])), key=sum)[:0:-1]:
        if len(kept := levels[n_low : len(levels) - n_high]) < 2:
            continue
        others = ordered[(kept[0] <= ordered) & (ordered <= kept[-1])]
        codes = np.setdiff1d(levels, kept, assume_unique=True)
        distance = np.maximum(kept[0] - codes, codes - kept[-1]).min()
        # On a scale of whole numbers, the next number is no code however short the scale is.
        reach = np.ptp(np.quantile(others, [0.01, 0.99]))
        if distance >= reach / 2 > 0 and distance > np.diff(kept).min():
            return codes.tolist()
    return []


def _odd_times(outcome: Outcome, clusters: Ints | None) -> Iterator[str]:
    assert outcome.cause is not None
    time, ended, name = outcome.values, outcome.cause != CENSORED, called(outcome.event_name)
    reach = time >= outcome.horizon
    if outcome.unknown.any() and not ended[~reach].any():
        yield (
            f"No event comes before horizon={outcome.horizon:g}, but {outcome.unknown.sum()} "
            f"rows are censored by then. Check that {name} is 1 for an event and 0 for a "
            "censored time, or name its labels in censored; and check the horizon's unit."
        )
    elif (
        outcome.kind in ("probability", "risk")
        and reach.sum() >= ENOUGH_ROWS / 4
        and np.all(ended[reach] & (time[reach] == outcome.horizon))
    ):
        yield (
            f"All {reach.sum()} rows that reach horizon={outcome.horizon:g} have an event just "
            "then, so nobody survives it. If they are the survivors, mark them as censored."
        )
    if clusters is not None:
        last = np.zeros(clusters.max() + 1)
        np.maximum.at(last, clusters, time)
        has_earlier_rows = np.bincount(clusters, time < last[clusters]) > 0
        is_last = (time == last[clusters])[ended & has_earlier_rows[clusters]]
        if len(is_last) >= ENOUGH_ROWS and is_last.all():
            yield (
                "In every cluster of groups the event is on the row with the longest time, as "
                "when a person has a row for each period. Each row was read as a person "
                "followed from time 0, which biases the effect. Keep one row a person: the "
                "last."
            )


def diagnose_two_columns(
    labels: list[Any] | None, first: Floats, second: Bools, is_dose: bool = False
) -> list[Diagnostic]:
    """Warn if (outcome, arm) looks like (time, event flag), by name or by shape."""
    time_name, flag_name = (str(label).lower() for label in labels or ("", ""))
    if not first.min() >= 0 or ARM_NAME.search(flag_name):
        return []
    # A study that ends on one day leaves the longest times censored, and few others.
    longest = second[first >= np.quantile(first, 0.9)]
    is_shaped_so = (
        len(longest) >= ENOUGH_ROWS
        and min(second.mean(), 1 - second.mean()) > 0.15
        and min(longest.mean(), 1 - longest.mean()) < 0.02
        and len(np.unique(first)) > 10
        and max(first[second].min(), first[~second].min()) < 0.2 * first.max()
    )
    is_named_so = EVENT_NAME.search(flag_name) or (TIME_NAME.search(time_name) and is_shaped_so)
    if not (is_named_so or (labels is None and is_shaped_so)):
        return []
    columns = f" {labels}" if labels else ""
    second_column, remedy = "arm", "set horizon and call fit(X, time, treatment, event=flag)"
    if is_dose:
        second_column, remedy = "dose", "use PostHocSubgroupInference"
    message = (
        f"The two columns of y{columns} look like a time and an event flag, but a two-column "
        f"y is read as (outcome, {second_column}), so the flag was taken for the "
        f"{second_column}. For a time to an event, {remedy}."
    )
    return [Diagnostic("event_coding", message)]

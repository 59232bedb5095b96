"""Outcomes that may mean something else than what was read. Each message names the cause."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._types import Bools, Floats, Ints
from ._outcomes import CENSORED, Outcome

EVENT_NAME = re.compile(
    r"cens|status|event|dea[dt]|died|fail|observed|relaps|recur|churn|^delta$|^e$|cnsr"
)
CENSORING_NAME = re.compile(r"cnsr|(?<!un)(?<!not_)censor")  # but "cens" often marks events
TIME_NAME = re.compile(r"time|day|week|month|year|duration|tenure|follow|surv|^t$")
ARM_NAME = re.compile(r"arm|tr[ea]*t|group|variant|drug|assign|expos")
GAP_CODE = re.compile(r"-?(9+[78]?|88+|77+)(\.9+)?")
ENOUGH_ROWS = 20  # for a pattern without exceptions to be no chance


def doubts_about_values(values: Floats, is_unordered: bool) -> Iterator[str]:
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
    for end in levels[[0, -1]] if len(levels) > 2 else ():
        if GAP_CODE.fullmatch(f"{end:.12g}"):
            others = ordered[ordered != end]
            if abs(others - end).min() > np.ptp(np.quantile(others, [0.01, 0.99])) / 2 > 0:
                yield (
                    f"y is {end:.12g} in {len(ordered) - len(others)} rows, far from all its "
                    "other values, and was averaged with them. If that is a code for no "
                    'outcome, replace it by NaN and set missing_outcomes="at_random".'
                )


def doubts_about_times(outcome: Outcome, name: str, clusters: Ints | None) -> Iterator[str]:
    assert outcome.cause is not None
    time, ended = outcome.values, outcome.cause != CENSORED
    if CENSORING_NAME.search(name.lower()):
        yield (
            f"{name} is named for censoring, but 1 was read as the event and 0 as a censored "
            "time. If it is the other way round, pass that column == 0; if not, rename it."
        )
    reach = time >= outcome.horizon
    if outcome.unknown.any() and not ended[~reach].any():
        yield (
            f"No event comes before horizon={outcome.horizon:g}, but {outcome.unknown.sum()} "
            f"rows are censored by then. Check that {name} is 1 for an event and 0 for a "
            "censored time, and the horizon's unit."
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
    if ended.all() and np.ptp(outcome.cause):
        yield (
            f"No row of {name} is censored, so every value was read as a cause. If one of them "
            "means that no event was seen, code it as 0."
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


def doubts_about_two_columns(
    labels: list[Any] | None, first: Floats, second: Bools
) -> list[str]:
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
    return [
        f"The two columns of y{columns} look like a time and an event flag, but a two-column "
        "y is read as (outcome, arm), so the flag was taken for the arm. For a time to an "
        "event, set horizon and call fit(X, time, treatment, event=flag)."
    ]

"""The parts of a summary that say what was read, and what the result rests on."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._evidence import Checks
from .._document import Block, Heading
from .._formatting import format_numbers, format_value
from .._measure import Measure
from ._verdict import Rows

MAX_LISTED = 8
COUNTS = {
    "n": "People",
    "n_clusters": "Clusters",
    "missing": "Missing",
    "events": "Events",
    "competing": "Competing",
    "censored": "Censored",
}


def raw_name(measure: Measure) -> str:
    if not measure.is_survival:
        return "Mean"
    return "Aalen-Johansen" if measure.has_competing_events else "Kaplan-Meier"


def on_study(
    study: Rows, checks: Checks, measure: Measure, side: str, errors: list[float]
) -> Iterator[Block]:
    yield Heading("What was read")
    names = [measure.arm_name(arm) for arm in range(len(study))]
    table = {"": [names[0] + " (control)" * (names[0] != "control"), *names[1:]]}
    for name, header in COUNTS.items():
        if any(row.get(name) for row in study.values()) or name == "missing":
            table[header] = [str(row[name]) for row in study.values()]
    means = format_numbers([row["mean"] for row in study.values()], errors)
    yield table | {f"{raw_name(measure)}, as seen": means}
    converted = [f"{name} as {kind}" for name, kind in checks.converted.items()]
    more = f", and {len(converted) - MAX_LISTED} more" * (len(converted) > MAX_LISTED)
    yield (
        f"{measure.better(side).capitalize()} is taken as better."
        + " Events and censoring are counted up to the horizon." * measure.is_survival
        + f" Columns were read thus: {', '.join(converted[:MAX_LISTED])}{more}."
        * bool(converted)
    )


def on_balance(checks: Checks) -> Iterator[Block]:
    def largest(kind: str) -> tuple[float, str]:
        return max((abs(row[kind]), name) for name, row in checks.balance.items())

    if checks.balance:
        seen, weighted = ("{:.2f} ({})".format(*largest(k)) for k in ("as_seen", "weighted"))
        yield (
            "Balance"
            + f", in {checks.n_sampled:,} rows drawn at random" * bool(checks.n_sampled)
            + f": the largest standardised difference between the arms is {seen} as seen, and "
            f"{weighted} once weighted. Balancing any one column exactly would move the "
            f"overall effect by at most {largest('bias')[0]:.2f} standard errors."
        )
    yield from checks.notes


def on_robustness(share: float | None) -> Iterator[Block]:
    if share is not None and share > 0:
        yield (
            "Hidden confounding: unless the arms were randomised, a confounder that explained "
            f"{format_value(100 * share, 2)}% of what is left of both the outcome and the "
            "allocation could undo the claim."
        )


def on_tipping_point(
    found: tuple[float, float] | None, measure: Measure, side: str
) -> Iterator[Block]:
    if found is None:
        return
    shift, assumed = found
    start = "Missing outcomes are taken to be missing at random."
    room = measure.highest_mean - assumed if measure.lower_is_better(side) else assumed
    if not shift > 0:
        yield start
    elif np.isinf(shift) or (np.isfinite(measure.highest_mean) and shift > room):
        yield f"{start} No values of the unseen treated outcomes would undo the claim."
    else:
        yield (
            f"{start} The claim would be undone if the subgroup's unseen treated outcomes "
            f"were worse than that implies by {format_value(shift, 2)} on average (the "
            "tipping point)."
        )

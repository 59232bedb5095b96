"""The parts of a summary that say what was read, and what the result rests on."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._evidence import Checks
from ..._inputs._event_labels import READINGS
from .._document import Block, Heading
from .._formatting import FEW_PEOPLE, NONE, format_numbers, format_value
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


def unadjusted_name(measure: Measure) -> str:
    if not measure.is_survival:
        return "Mean"
    return "Aalen-Johansen" if measure.has_competing_events else "Kaplan-Meier"


def study_table(study: Rows, measure: Measure, errors: list[float]) -> dict[str, list[str]]:
    names = [measure.arm_name(arm) for arm in range(len(study))]
    table = {"": [names[0] + " (control)" * (names[0].lower() != "control"), *names[1:]]}
    are_few = [row["n"] - row["missing"] < FEW_PEOPLE for row in study.values()]
    for name, header in COUNTS.items():
        if any(row.get(name) for row in study.values()) or name == "missing":
            table[header] = [
                NONE if is_few and name in ("events", "competing") else str(row[name])
                for row, is_few in zip(study.values(), are_few, strict=True)
            ]
    means = np.where(are_few, np.nan, [row["mean"] for row in study.values()])
    return table | {f"{unadjusted_name(measure)}, observed": format_numbers(means, errors)}


def on_readings(readings: dict[str, int] | None) -> str:
    """Say how each label of the event was read."""
    parts = []
    for cause, meaning in enumerate(READINGS):
        if labels := [repr(label) for label, read in (readings or {}).items() if read == cause]:
            others = " and others" * (len(labels) > MAX_LISTED)
            parts.append(f"{', '.join(labels[:MAX_LISTED])}{others} as {meaning}")
    return f" The event's labels were read thus: {'; '.join(parts)}." * bool(parts)


def on_study(
    study: Rows, background: Any, measure: Measure, side: str, errors: list[float]
) -> Iterator[Block]:
    yield Heading("What was read")
    yield study_table(study, measure, errors)
    checks = background.checks
    converted = [f"{name} as {kind}" for name, kind in checks.converted.items()]
    more = f", and {len(converted) - MAX_LISTED} more" * (len(converted) > MAX_LISTED)
    yield (
        f"{measure.better(side).capitalize()} is taken as better."
        + " Events and censoring are counted up to the horizon." * measure.is_survival
        + on_readings(background.readings)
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
            + f": the largest standardised difference between the arms is {seen} "
            "unadjusted, and "
            f"{weighted} once weighted. Balancing any one column exactly would move the "
            f"overall effect by at most {largest('bias')[0]:.2f} standard errors."
        )
    yield from checks.notes


def on_robustness(share: float | None) -> Iterator[str]:
    if share is not None and share > 0:
        yield (
            "Hidden confounding: unless the arms were randomised, a confounder that explained "
            f"{format_value(100 * share, 2)}% of what is left of both the outcome and the "
            "allocation could undo the claim."
        )


def on_tipping_point(section: Any, measure: Measure, side: str) -> Iterator[str]:
    if (shift := section.tipping_point) is None:
        return
    start = "Missing outcomes are taken to be missing at random."
    if not (shift > 0 and section.claim_sign):
        yield start
    elif np.isinf(shift):
        yield (
            f"{start} No values of the missing outcomes, treated or control, would undo the "
            "claim."
        )
    else:
        is_benefit = (section.claim_sign < 0) == measure.lower_is_better(side)
        treated, control = ("worse", "better") if is_benefit else ("better", "worse")
        yield (
            f"{start} The claim of {'a benefit' if is_benefit else 'a loss'} would be undone "
            f"if the subgroup's missing treated outcomes were {treated} than that implies by "
            f"{format_value(shift, 2)} on average, and its missing control outcomes {control} "
            "by as much (the tipping point)."
        )

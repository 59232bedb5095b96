"""Decide what each label of `event` means: censored, the event, or a competing event."""

from __future__ import annotations

import re
from collections.abc import Iterator
from difflib import SequenceMatcher
from itertools import combinations
from typing import Any

from .._warnings import Diagnostic
from ._settings import CAUSE_TARGETS, Settings
from ._values import MISSING_LABEL, is_missing_value, label_of, quantity

CENSORED, EVENT, COMPETING = range(3)
READINGS = ("censored", "the event", "a competing event")
CENSORED_BY_DEFAULT = {"0", "0.0", "false", "censored", "alive"}
CENSORING_NAME = re.compile(r"cnsr|(?<!un)(?<!not_)censor")  # but "cens" often marks events
CENSORING_WORDS = re.compile(
    r"cens|alive|living|lost|ltfu|follow|withdr|drop|admin|ongoing|moved|emigr|transfer|consent"
    r"|end of|study end|cut.?off|complet|still|active|unknown|\bno\b|\bnone\b|\bnot\b|free\b"
    r"|^\W*(0|n/?a|nan|null)?\W*$"
)
# Of two spellings' characters; "Relapse" and "Relapsed" share 0.93, and two causes fewer.
ALIKE = 0.87
MAX_COMPARED = 50


def event_label(value: Any) -> str:
    """Write a value so that True, 1, 1.0 and "1" agree, and so do all kinds of blank."""
    if is_missing_value(value) or (isinstance(value, str) and not value.strip()):
        return MISSING_LABEL
    return label_of(value if isinstance(value, str) else quantity(value))


def read_labels(
    labels: list[str], name: str, settings: Settings, is_fit: bool
) -> dict[str, int]:
    """Return CENSORED, EVENT or COMPETING for each of the distinct labels."""
    if settings.censored is None:
        censored = {label for label in labels if label.lower() in CENSORED_BY_DEFAULT}
    else:
        censored = {*map(event_label, settings.censored_labels)}
    causes = sorted(set(labels) - censored)
    seen = f"{name} has the causes {', '.join(causes[:10])}"
    if MISSING_LABEL in causes:
        raise ValueError(
            f"{name} has blank or missing (NaN) values. If they mark censored times, name them "
            "with censored=[None], beside any other label for censoring. Otherwise fill them "
            "in: leaving those rows out would bias the effect."
        )
    wanted = settings.event_of_interest
    if wanted is None:
        is_only_cause = settings.censored is not None and len(causes) == 1
        if not (is_only_cause or set(causes) <= {"1", "1.0"}):
            way_out = _way_out(name, labels, settings)
            raise ValueError(f"{seen}, and no event_of_interest is set. {way_out}")
        return {label: CENSORED if label in censored else EVENT for label in labels}
    wanted = event_label(wanted)
    if is_fit and wanted not in causes:
        raise ValueError(
            f"event_of_interest={settings.event_of_interest!r} never occurs in {name}. "
            f"Choose one of the causes seen: {', '.join(causes[:10])}."
        )
    if len(causes) > 1 and settings.survival_target not in CAUSE_TARGETS:
        raise ValueError(
            f"{seen}, and survival_target={settings.survival_target!r} would treat the "
            'competing ones as censoring. Use "risk" or "time_lost", or pass a flag for any '
            "event. If some of these labels mean a censored time, name them all in censored."
        )
    return {
        label: CENSORED if label in censored else EVENT if label == wanted else COMPETING
        for label in labels
    }


def _way_out(name: str, labels: list[str], settings: Settings) -> str:
    if settings.censored is None and CENSORING_NAME.search(name.lower()) and "0" in labels:
        return f"It is named for censoring. {_if_zero_is_the_event(labels)}"
    is_like_r = settings.censored is None and set(labels) == {"1", "2"}
    return (
        "Only 0 marks a censored time, unless censored names the labels that do. "
        * (settings.censored is None)
        + 'Competing risks need event_of_interest, with survival_target="risk" or "time_lost". '
        "Otherwise pass a flag that is True for the event."
        + " If 1 is censored, as in R, set censored=1 or pass event == 2."
        * is_like_r
    )


def _if_zero_is_the_event(labels: list[str]) -> str:
    others = ", ".join(sorted(set(labels) - {"0"})[:10]) or "1"
    return f"If 0 is the event, as in CDISC's CNSR, set censored=[{others}]."


def diagnose_labels(
    readings: dict[str, int], name: str, is_plausible_flag: bool, settings: Settings
) -> Iterator[Diagnostic]:
    """Name each label that may have been misread.

    A *plausible flag* is boolean, and its longest times were read as censored, as is usual.
    """
    for message in _misreadings(readings, name, is_plausible_flag, settings):
        yield Diagnostic("event_coding", message)


def _misreadings(
    readings: dict[str, int], name: str, is_plausible_flag: bool, settings: Settings
) -> Iterator[str]:
    causes = [label for label, reading in readings.items() if reading != CENSORED]
    named = [event_label(label) for label in settings.censored_labels]
    # CDISC's CNSR holds numbers, so a flag of that name was made from it, as by CNSR == 0.
    is_derived = is_plausible_flag and "cnsr" in name.lower()
    if not named and CENSORING_NAME.search(name.lower()) and "1" in causes and not is_derived:
        yield (
            f"{name} is named for censoring, but 1 was read as an event and 0 as a censored "
            f"time. {_if_zero_is_the_event([*readings])} If the reading is right, set "
            "censored=0."
        )
    if len(causes) == len(readings) and (named or len(causes) > 1):
        yield (
            f"No row of {name} is censored, so all of {causes[:10]} were read as causes. If "
            "one of them means that no event was seen, name it in censored."
        )
    competing = [label for label in causes if readings[label] == COMPETING]
    if named:  # the user has said what is censored, so only a slip of spelling is in doubt
        suspects = [c for c in competing if any(_are_alike(c, label) for label in named)]
    else:
        suspects = [label for label in competing if CENSORING_WORDS.search(label.lower())]
    if suspects:
        yield (
            f"In {name}, {suspects[:10]} may mean a censored time, but counted as a competing "
            "event. Name every label that does in censored; those that you leave out of it "
            "count as causes."
        )
    for first, second in combinations(causes[:MAX_COMPARED], 2):
        if readings[first] != readings[second] and _are_alike(first, second):
            yield (
                f"In {name}, {first!r} and {second!r} were read as different causes, one of "
                "them the event and the other competing with it. If they are one cause, spell "
                "them alike; if not, give them more distinct names."
            )


def _are_alike(first: str, second: str) -> bool:
    """Whether two labels differ only as spellings do. Numbered causes are different ones."""
    first, second = (
        re.sub(r"[\W_]+", " ", text).strip().casefold() for text in (first, second)
    )
    has_other_numbers = re.findall(r"\d+|\b\w\b", first) != re.findall(r"\d+|\b\w\b", second)
    is_negated = ("non" in first) != ("non" in second)
    return (
        not (has_other_numbers or is_negated)
        and SequenceMatcher(None, first, second).ratio() >= ALIKE
    )

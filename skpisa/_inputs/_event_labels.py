"""Decide what each label of `event` means: censored, the event, or a competing event."""

from __future__ import annotations

import re
from typing import Any

from ._cells import plain_cell
from ._settings import CAUSE_TARGETS, Settings
from ._values import MISSING_LABEL, is_missing_value, label_of, quantity

CENSORED, EVENT, COMPETING = range(3)
READINGS = ("censored", "the event", "a competing event")
CENSORED_BY_DEFAULT = {"0", "0.0", "false", "censored", "alive"}
CENSORING_NAME = re.compile(r"cnsr|(?<!un)(?<!not_)censor")  # but "cens" often marks events


def event_label(value: Any) -> str:
    """Write a value so that True, 1, 1.0 and "1" agree, and so do all kinds of blank."""
    if is_missing_value(value := plain_cell(value)):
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
        return f"It is named for censoring. {if_zero_is_the_event(labels)}"
    sentences = [
        'Competing risks need event_of_interest, with survival_target="risk" or "time_lost".',
        "Otherwise name the event in event_of_interest, or pass a flag that is True for it.",
    ]
    if settings.censored is None:
        sentences.insert(
            0, 'Unless censored names others, 0, "censored" and "alive" mark a censored time.'
        )
        if set(labels) == {"1", "2"}:
            sentences.append("If 1 is censored, as in R, set censored=1 or pass event == 2.")
    return " ".join(sentences)


def if_zero_is_the_event(labels: list[str]) -> str:
    others = ", ".join(sorted(set(labels) - {"0"})[:10]) or "1"
    return f"If 0 is the event, as in CDISC's CNSR, set censored=[{others}]."

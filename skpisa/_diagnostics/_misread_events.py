"""Name the labels of `event` that may have been misread."""

from __future__ import annotations

import re
from collections.abc import Iterator
from difflib import SequenceMatcher
from itertools import combinations

from .._inputs._event_labels import (
    CENSORED,
    CENSORING_NAME,
    COMPETING,
    event_label,
    if_zero_is_the_event,
)
from .._inputs._settings import Settings

CENSORING_WORDS = re.compile(
    r"cens|alive|living|lost|ltfu|follow|withdr|drop|admin|ongoing|moved|emigr|transfer|consent"
    r"|end of|study end|cut.?off|complet|still|active|unknown|\bno\b|\bnone\b|\bnot\b|free\b"
    r"|^\W*(0|n/?a|nan|null)?\W*$"
)
# Of two spellings' characters; "Relapse" and "Relapsed" share 0.93, and two causes fewer.
ALIKE = 0.87
MAX_COMPARED = 50


def misreadings(
    readings: dict[str, int], name: str, is_flag: bool, is_plausible: bool, settings: Settings
) -> Iterator[str]:
    """Yield a message for each label that may have been misread.

    The event `is_flag` if it is boolean. The reading `is_plausible` if the longest times are
    the more often censored, as is usual.
    """
    causes = [label for label, reading in readings.items() if reading != CENSORED]
    named = [event_label(label) for label in settings.censored_labels]
    # CDISC's CNSR holds numbers, so a flag of that name was made from it, as by CNSR == 0.
    is_cnsr = "cnsr" in name.lower()
    is_derived = is_cnsr and is_flag and is_plausible
    if is_cnsr and is_flag and readings.get("1") == CENSORED and not is_plausible:
        yield (
            f"{name} is a flag that seems to be True for the event, as CNSR == 0 is, but "
            "censored names 1, so True was read as a censored time. Pass CNSR itself, or set "
            "censored=False."
        )
    if absent := [label for label in named if label not in readings]:
        yield (
            f"censored names {absent[:10]}, but no row of {name} has such a label. It has "
            f"{[*readings][:10]}, of which {causes[:10]} were read as events. If one of those "
            "means a censored time, spell it in censored as the data do."
        )
    if not named and CENSORING_NAME.search(name.lower()) and "1" in causes and not is_derived:
        yield (
            f"{name} is named for censoring, but 1 was read as an event and 0 as a censored "
            f"time. {if_zero_is_the_event([*readings])} If the reading is right, set "
            "censored=0."
        )
    if len(causes) == len(readings) and len(causes) > 1 and not named:
        yield (
            f"No row of {name} is censored, so all of {causes[:10]} were read as causes. If "
            "one of them means that no event was seen, name it in censored."
        )
    competing = [label for label in causes if readings[label] == COMPETING]
    if named:  # the user has said what is censored, so only a slip of spelling is in doubt
        suspects = [c for c in competing if any(_are_alike(c, label) for label in named)]
    else:
        suspects = [label for label in competing if CENSORING_WORDS.search(label.lower())]
    if is_cnsr:  # every positive CNSR is a censored time
        suspects = [label for label in competing if label != "0"]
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

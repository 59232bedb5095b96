"""Numbers, dates and durations, as people type them."""

from __future__ import annotations

import re
from collections.abc import Callable
from datetime import date
from functools import partial
from math import nan

from ._values import quantity

MISSING_WORDS = {
    *("", "?", "??", "-", "--", "\u2013", "\u2014", ".", "*", "na", "n/a", "n.a.", "#n/a"),
    *("<na>", "nan", "nat", "null", "none", "missing", "unknown", "nd"),
}
CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₩₽]|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|Rs\.?)"
AMOUNT = re.compile(
    rf"[<>≤≥~=]*\s*(?P<sign>[-+(]?)\s*(?P<currency>{CURRENCY})?\s*(?P<inner_sign>[-(]?)"
    r"(?P<digits>[\d.,' ]*\d[.,]?)(?P<power>[eE][-+]?\d+)?\s*"
    r"(?P<unit>(?:[^\W\d_]|[%°$€£¥/])(?:[^\W\d_]|[/. ²³]){0,14}2?)?\s*(?P<end>[-+)]?)"
)
MULTIPLES = {"k": 1e3, "K": 1e3, "M": 1e6, "B": 1e9, "bn": 1e9}
PLAIN_CHARACTERS = str.maketrans("\u2212\u00a0\u202f\u2009\u2019", "-   '")

CLOCK = re.compile(
    r"(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*([ap]m)?\s*(?:z|utc|gmt)?(?:([-+]\d\d):?(\d\d))?"
)
MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
MONTHS = {
    name[:length]: number
    for number, name in enumerate(MONTH_NAMES.split(), 1)
    for length in (3, 4, 9)
}
FILLERS = re.compile(r"t|st|nd|rd|th|of|at|(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
LAST_SHORT_YEAR = 39  # "39" is 2039, and "40" is 1940


def means_missing(text: str) -> bool:
    return text.strip().lower() in MISSING_WORDS


def _amount(text: str) -> re.Match[str] | None:
    return AMOUNT.fullmatch(text.translate(PLAIN_CHARACTERS).strip())


def unit_of(text: str) -> str:
    """Return a number's unit or currency, such as "kg" or "$", or "" for none."""
    match = _amount(text)
    if not match:
        return ""
    unit = (match["unit"] or "").strip()
    unit = (unit if unit not in MULTIPLES else "") or match["currency"] or ""
    return unit.lower().rstrip(".").removesuffix("s")


def _number(text: str, digits: re.Pattern[str]) -> float:
    amount = _amount(text)
    parts = amount and digits.fullmatch(amount["digits"])
    if not amount or not parts:
        return nan
    whole = re.sub(r"\D", "", parts[1])
    value = float(f"0{whole}.{parts[2] or 0}{amount['power'] or ''}")
    value *= MULTIPLES.get((amount["unit"] or "").strip(), 1)
    is_negative = {amount["sign"], amount["inner_sign"], amount["end"]} & {"-", "("}
    return -value if is_negative else value


def _digits(decimal: str, grouping: str) -> re.Pattern[str]:
    mark = f"[{grouping}' ]"
    grouped = rf"[1-9]\d{{0,2}}(?:{mark}\d{{2,3}})*{mark}\d{{3}}"
    return re.compile(rf"({grouped}|\d*)(?:[{decimal}](\d*))?")


def _days(text: str, order: str) -> float:
    """Return a date as days since 1970, and a time or duration as days."""
    text, fraction = text.lower(), 0.0
    if clock := CLOCK.search(text):
        hour, minute, second, half_day, zone_hour, zone_minute = clock.groups()
        hours = int(hour) % 12 + 12 * (half_day == "pm") if half_day else int(hour)
        if zone_hour:
            hours -= int(zone_hour) + int(zone_hour[0] + zone_minute) / 60  # type: ignore[assignment]
        fraction = (hours + int(minute) / 60 + float(second or 0) / 3600) / 24
        text = text.replace(clock[0], " ")
        if duration := re.fullmatch(r"\s*(?:(-?\d+) days?)?[\s,+]*", text):
            return int(duration[1] or 0) + fraction
    words = [w for w in re.findall(r"[^\W\d_]+|\d+", text) if not FILLERS.fullmatch(w)]
    try:
        return quantity(_date(words, order)) + fraction
    except (ValueError, KeyError, OverflowError):
        return nan


def _date(words: list[str], order: str) -> date:
    numbers = [word for word in words if word.isdigit()]
    names = [word for word in words if not word.isdigit()]
    if not numbers or len(names) > 1:
        raise ValueError(words)
    year_is_first = len(numbers[0]) == 4 or (order == "ymd" and len(numbers[-1]) < 4)
    year = numbers.pop(0 if year_is_first else -1)
    is_short = len(year) == 2 and (len(words) == 3 or (bool(names) and names[0] in MONTHS))
    if not (is_short or 1800 <= int(year) <= 2200) or any(len(n) > 2 for n in numbers):
        raise ValueError(words)
    full_year = int(year) + is_short * (2000 if int(year) <= LAST_SHORT_YEAR else 1900)
    rest = [*map(int, numbers)]
    if names == ["w"] and len(rest) == 1:
        return date.fromisocalendar(full_year, rest[0], 1)
    if names == ["q"] and len(rest) == 1:
        rest = [3 * rest[0] - 2]
    elif names:
        rest = [MONTHS[names[0]], *rest]
    elif order == "dmy" and not year_is_first:
        rest.reverse()
    month, day = [*rest, 1] if len(rest) == 1 else rest
    return date(full_year, month, day)


# Each reads one text, or returns NaN. The names are stored with a fitted model.
NUMBER_FORMATS: dict[str, Callable[[str], float]] = {
    "decimal point": partial(_number, digits=_digits(".", ",")),
    "decimal comma": partial(_number, digits=_digits(",", ".")),
}
DATE_FORMATS: dict[str, Callable[[str], float]] = {
    "day first": partial(_days, order="dmy"),
    "month first": partial(_days, order="mdy"),
    "year first": partial(_days, order="ymd"),
}
FORMATS = NUMBER_FORMATS | DATE_FORMATS

"""Read and check a time to an event, of which some rows saw only the start."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Bools, Floats, Ints
from ._vectors import Arms, read_numbers, refuse_rows

EVENT_NAME = re.compile(
    r"cens|status|event|dea[dt]|died|fail|observed|relaps|recur|churn|^delta$|^e$|cnsr"
)
TIME_NAME = re.compile(r"time|day|week|month|year|duration|tenure|follow|surv|^t$")
ARM_NAME = re.compile(r"arm|tr[ea]*t|group|variant|drug|assign|expos")


@dataclass(frozen=True)
class FollowUp:
    time: Floats
    event: Bools
    horizon: float
    target: str

    def take(self, rows: Bools | Ints) -> FollowUp:
        return FollowUp(self.time[rows], self.event[rows], self.horizon, self.target)

    @property
    def ended(self) -> Bools:
        """The event was seen by the horizon."""
        return self.event & (self.time <= self.horizon)

    @property
    def lost(self) -> Bools:
        """Follow-up stopped before the horizon, so the outcome is unknown."""
        return ~self.event & (self.time < self.horizon)

    @property
    def outcome(self) -> Floats:
        """Its value where it is known."""
        if self.target == "probability":
            return 1.0 - self.ended
        return np.minimum(self.time, self.horizon)

    def check_reach(self, treated: Bools, counted: Bools, arms: Arms) -> None:
        """Refuse a horizon of which an arm's data say nothing."""
        for label, arm in (
            (arms.control, ~treated & counted),
            (arms.treated, treated & counted),
        ):
            if self.lost[arm].any() and (longest := self.time[arm].max()) < self.horizon:
                raise ValueError(
                    f"horizon={self.horizon:g} is past the follow-up of arm {label!r}, which "
                    f"ends at {longest:g}. Choose a horizon at which both arms still have "
                    "people under observation, in the unit of y."
                )


def split_structured(y: Any) -> tuple[Any, Any]:
    """Return the time and the event of scikit-survival's y; else y and None."""
    names = getattr(getattr(y, "dtype", None), "names", None)
    if not names:
        return y, None
    flags = [name for name in names if y.dtype[name].kind == "b"]
    if len(names) != 2 or len(flags) != 1:
        raise ValueError(
            "A structured y must have two fields, a boolean event and a time; got "
            f"{y.dtype}. Convert it, or pass the time as y and the flag as event."
        )
    return y[names[names[0] in flags]], y[flags[0]]


def read_follow_up(time: Floats, event: Any, horizon: float | None, target: str) -> FollowUp:
    refuse_rows(time < 0, "y (the time)", "negative")
    if horizon is None:
        raise ValueError(
            "A time to an event needs a horizon, and none was given. Set horizon to the time "
            f"by which the arms are compared, in the unit of y; follow-up here has a median "
            f"of {np.median(time):g} and ends at {time.max():g}."
        )
    flags = read_numbers(event, "event", len(time))
    codes = np.unique(flags)
    if not set(codes) <= {0, 1}:
        if set(codes) <= {1, 2}:
            advice = "If 2 is the event and 1 is censored, as in R, pass event == 2."
        else:
            advice = (
                "Competing risks are not supported. Pass event > 0 for the time to any event; "
                "event == k treats the others as censoring, which assumes that they are "
                "independent of it."
            )
        raise ValueError(
            "event must be 1 (or True) for an event and 0 for a censored time, but it has "
            f"the values {', '.join(f'{code:g}' for code in codes[:6])}. {advice}"
        )
    return FollowUp(time, flags == 1, float(horizon), target)


def doubts_about_two_columns(
    labels: list[Any] | None, first: Floats, second: Bools
) -> list[str]:
    """Warn if (outcome, arm) looks like (time, event flag), by name or by shape."""
    time_name, flag_name = (str(label).lower() for label in labels or ("", ""))
    if first.min() < 0 or ARM_NAME.search(flag_name):
        return []
    # Follow-up that ends on one day leaves the longest times censored, and few others.
    longest = second[first >= np.quantile(first, 0.9)]
    is_shaped_so = (
        len(longest) >= 20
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

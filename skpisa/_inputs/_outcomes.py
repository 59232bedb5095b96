"""Read what was observed of the outcome: complete, missing, censored or competing."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._types import Bools, Floats, Ints
from ._arms import Arms
from ._column_kinds import Kind
from ._event_labels import CENSORED, COMPETING, EVENT, event_label, read_labels
from ._settings import Settings
from ._unadjusted import IncidenceCurve, observed_mean
from ._values import distinct, is_duration, is_missing, quantity
from ._vectors import as_vector, read_numbers, refuse_rows

UNITS = {
    "Y": "years",
    "M": "months",
    "W": "weeks",
    "h": "hours",
    "m": "minutes",
    "s": "seconds",
}
EXTREME_SIZE = 1e37  # the refits' predictions are kept in single precision
ROUNDING = 1e-6  # single precision, or a change of unit, moves a time this far at most


@dataclass(frozen=True)
class Outcome:
    """What was observed. `kind` is "numeric", "binary", or else the survival target."""

    kind: str
    values: Floats  # NaN where missing; or else the times
    cause: Ints | None = None
    horizon: float = np.inf
    unit: str = ""  # of times that came as durations
    name: str = ""  # that y carried
    event_name: str = ""  # that the event carried
    readings: dict[str, int] | None = None  # the cause as which each of its labels was read
    y_kind: Kind | None = None  # how y was read; an earlier release did not keep it

    def take(self, rows: Bools | Ints) -> Outcome:
        cause = None if self.cause is None else self.cause[rows]
        return replace(self, values=self.values[rows], cause=cause)

    @property
    def is_timed(self) -> bool:
        return self.cause is not None

    @property
    def time(self) -> Floats:
        return np.minimum(self.values, self.horizon)

    @property
    def highest_mean(self) -> float:
        """The largest mean that the outcome can have. Where it is finite, the least is 0."""
        if self.kind in ("restricted_mean", "time_lost"):
            return self.horizon
        return np.inf if self.kind == "numeric" else 1.0

    @property
    def cause_studied(self) -> str:
        """The label of the event, unless it is a plain flag."""
        readings = self.readings or {}
        label = next((label for label, reading in readings.items() if reading == EVENT), "")
        if label[:1].isdigit() or label[:1] == "-":
            return f"cause {label}" if COMPETING in readings.values() else ""
        return label

    def ended_by(self, cause: int) -> Bools:
        return (self.cause == cause) & (self.values <= self.horizon)

    @property
    def events(self) -> Bools | None:
        if self.is_timed:
            return self.ended_by(EVENT)
        return self.values == 1 if self.kind == "binary" else None

    @property
    def unknown(self) -> Bools:
        """The outcome is missing, or was censored before the horizon."""
        if self.is_timed:
            return (self.cause == CENSORED) & (self.values < self.horizon)
        return np.isnan(self.values)

    def curve(self, weights: Floats) -> IncidenceCurve:
        return IncidenceCurve.of(
            self.time, self.ended_by(EVENT), self.ended_by(COMPETING), weights
        )

    def unadjusted(self, weights: Floats) -> tuple[float, Floats]:
        """Return the plain mean or the Aalen-Johansen estimate, and each row's influence."""
        rows, influence = np.flatnonzero(weights > 0), np.zeros(len(weights))
        own, weights = self.take(rows), weights[rows] / weights[rows].sum()
        if np.isnan(own.values).all():
            return np.nan, influence + np.nan
        if not self.is_timed:
            mean, influence[rows] = observed_mean(own.values, weights)
            return mean, influence
        curve, if_none = own.curve(weights), target_value(self.kind, self.horizon, 0, 0)
        changes = target_value(self.kind, self.horizon, curve.times, 1) - if_none
        influence[rows] = curve.influence(changes, own.ended_by(EVENT), own.ended_by(COMPETING))
        return float(if_none + np.sum(curve.risks * changes)), influence


def target_value(kind: str, horizon: float, time: Any, has_event: Any) -> Any:
    """Return the outcome f of a person with, or without, the event at a time by the horizon."""
    lost = has_event * (horizon - time if kind in ("restricted_mean", "time_lost") else 1.0)
    return {"restricted_mean": horizon - lost, "probability": 1 - lost}.get(kind, lost)


def split_structured(y: Any) -> tuple[Any, Any, str]:
    """Return the time, the event and the event's name of scikit-survival's y; else y alone."""
    names = getattr(getattr(y, "dtype", None), "names", None)
    if not names:
        return y, None, ""
    flags = [name for name in names if y.dtype[name].kind == "b"]
    if len(names) != 2 or len(flags) != 1:
        raise ValueError(
            "A structured y must have two fields, a boolean event and a time; got "
            f"{y.dtype}. Convert it, or pass the time as y and the flag as event."
        )
    return y[names[names[0] in flags]], y[flags[0]], flags[0]


def read_outcome(
    y: Any, settings: Settings, counted: Bools, if_missing: str, kind: Kind | None
) -> Outcome:
    values = read_numbers(y, "y (the outcome)", len(counted), may_be_missing=True, kind=kind)
    if settings.missing_outcomes == "raise":
        advice = f"Leaving those rows out can bias the effect. To keep them, {if_missing}."
        refuse_rows(np.isnan(values), "y (the outcome)", "missing (NaN)", advice)
    largest = np.nanmax(abs(values[counted]), initial=0)
    if largest and not 1 / EXTREME_SIZE < largest < EXTREME_SIZE:
        raise ValueError(
            f"y (the outcome) reaches {largest:.2g} in size, which is outside the limits of "
            f"{1 / EXTREME_SIZE:g} to {EXTREME_SIZE:g}. Give it in another unit."
        )
    is_binary = np.all((values == 0) | (values == 1) | np.isnan(values) | ~counted)
    return Outcome("binary" if is_binary else "numeric", values)


def read_event_times(
    y: Any,
    event: Any,
    event_name: str,
    settings: Settings,
    n_rows: int,
    is_fit: bool,
    kind: Kind | None,
) -> Outcome:
    vector = as_vector(y, "y (the time)", n_rows, may_be_missing=True)
    advice = (
        "A censored row needs a time too: the last at which it was known to be free of the "
        "event. Fill those in, since the rows with events alone would give a false effect."
    )
    refuse_rows(is_missing(vector), "y (the time)", "missing (NaN)", advice)
    time, horizon, unit = _in_one_unit(vector, settings.horizon, kind)
    refuse_rows(time < 0, "y (the time)", "negative")
    time[abs(time - horizon) <= ROUNDING * horizon] = horizon
    levels, codes = distinct(as_vector(event, "event", n_rows, may_be_missing=True))
    labels = [*map(event_label, levels)]
    readings = read_labels(sorted(set(labels)), called(event_name), settings, is_fit)
    cause = np.array([readings[label] for label in labels], np.int8)[codes]
    return Outcome(
        settings.survival_target, time, cause, horizon, unit, "", event_name, readings
    )


def called(event_name: str) -> str:
    return f"event ({event_name!r})" if event_name else "event"


def _in_one_unit(
    vector: NDArray[Any], horizon: Any, kind: Kind | None
) -> tuple[Floats, float, str]:
    """Durations count in the horizon's own unit, or else in days."""
    if horizon is None or is_duration(vector[0]) != is_duration(horizon):
        raise ValueError(
            "A time to an event needs a horizon in the unit of y, which is a duration such as "
            f"np.timedelta64(365, 'D') if y holds durations; got horizon={horizon!r}. It is "
            "the time by which the arms are compared, and the times here end at "
            f"{vector.max()}."
        )
    if not is_duration(horizon):
        return read_numbers(vector, "y (the time)", len(vector), kind=kind), float(horizon), ""
    code: Any = np.datetime_data(horizon.dtype)[0] if hasattr(horizon, "dtype") else "D"
    unit = quantity(np.timedelta64(1, code)) if code in UNITS else 1.0
    levels, codes = distinct(vector)
    days = np.array([*map(quantity, levels)])[codes]
    return days / unit, round(quantity(horizon) / unit, 9), UNITS.get(code, "days")


def check_reach(outcome: Outcome, arm: Ints, counted: Bools, arms: Arms, method: str) -> None:
    """Refuse an arm whose data say nothing of the outcome."""
    for position, label in enumerate(arms.labels):
        seen = outcome.take((arm == position) & counted)
        if not outcome.is_timed and seen.unknown.any() and (~seen.unknown).sum() < 2:
            raise ValueError(
                f"y (the outcome) is missing for {seen.unknown.sum()} of the "
                f"{len(seen.values)} rows of arm {label!r}. An effect needs seen outcomes in "
                "every arm."
            )
        if outcome.is_timed and seen.unknown.any() and seen.values.max() < outcome.horizon:
            raise ValueError(
                f"horizon={outcome.horizon:g} is past the follow-up of arm {label!r}, which "
                f"ends at {seen.values.max():g}. Choose a horizon at which every arm still "
                "has people under observation, in the unit of y, and give it to "
                f"{'the constructor' if method == 'fit' else method}."
            )

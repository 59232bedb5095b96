"""Read the arms, and what is given arm by arm: propensities, costs and predicted effects."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._types import Floats, Ints
from ._arguments import is_number
from ._cells import plain, plain_cell
from ._labels import Labels
from ._tables import as_frame_or_array, column, column_labels
from ._values import distinct, is_missing, is_missing_value
from ._vectors import as_vector, columns_of, read_numbers, refuse_rows

MAX_ARMS, MAX_NUMBERED_ARMS = 100, 20  # more numbers than that are a dose
SUM_TOLERANCE = 0.011  # thirds may be written as 0.33
CERTAIN = 1e-12  # a propensity this near 0 or 1 stands for it


@dataclass(frozen=True)
class Arms:
    """The arms' labels, control first. Elsewhere an arm is its position here."""

    labels: tuple[Any, ...]
    names: tuple[str, ...] = ()  # that the treatment's columns carried

    @classmethod
    def find(cls, treatment: NDArray[Any], control: Any, names: tuple[str, ...]) -> Arms:
        """Find the arms among the labels, and refuse to guess which is control."""
        labels = [*map(_plain, distinct(treatment)[0])]
        are_numbers = not any(isinstance(label, (str, tuple)) for label in labels)
        if len(labels) == 1:
            raise ValueError(
                f"treatment has only one arm: all {len(treatment)} sample(s) are "
                f"{labels[0]!r}. An effect needs treated and control rows; include both."
            )
        if len(labels) > (MAX_NUMBERED_ARMS if are_numbers else MAX_ARMS):
            raise ValueError(
                f"treatment has {len(labels)} different values, such as {labels[:3]}. The "
                f"limit is {MAX_ARMS} arms, and over {MAX_NUMBERED_ARMS} must be labelled "
                "with text. For a dose, a price or a discount, use PostHocDoseInference, or "
                "cut it into a few bands; otherwise merge arms. A "
                "two-column y is (outcome, arm), in that order; an event flag goes in "
                "event=..."
            )
        labels.sort(key=None if all(map(is_number, labels)) else str)
        if control is None and labels == list(range(len(labels))):
            control = 0
        if control is None and isinstance(labels[0], tuple):  # none of a factorial's treatments
            control = next((label for label in labels if set(label) == {0}), None)
        if control is None:
            raise ValueError(
                f"treatment has the labels {labels}, and a guess could flip the effect's "
                "sign. Name the control arm with control=..., or number the arms from 0."
            )
        if not is_blank(control):
            control = plain_cell(tuple(control) if isinstance(control, list) else control)
        if isinstance(control, np.ndarray) or (at := _position(control, labels)) < 0:
            raise ValueError(f"control={control!r} is no arm. Choose one of {labels}.")
        return cls((labels.pop(at), *labels), names)

    @property
    def treated(self) -> tuple[Any, ...]:
        return self.labels[1:]

    def as_array(self) -> NDArray[Any]:
        """Return the labels as an array that an arm's position can index."""
        if any(isinstance(label, (str, tuple)) for label in self.labels):
            return np.fromiter(self.labels, object)
        return np.array(self.labels)

    def positions(self, treatment: NDArray[Any], name: str = "treatment") -> Ints:
        """Return each row's arm as its position among the labels."""
        arm = np.full(len(treatment), -1, np.int8)
        labels = self.as_array()
        for position in range(len(labels)):
            label = labels[position : position + 1]
            arm[treatment == (label if is_blank(label[0]) else plain(label))] = position
        if (unknown := arm < 0).any():  # they may be written in another way
            levels, codes = distinct(treatment[unknown])
            arm[unknown] = np.take([_position(level, self.labels) for level in levels], codes)
        if (unknown := arm < 0).any():
            raise ValueError(
                f"{name} has {unknown.sum()} rows with labels such as "
                f"{treatment[unknown].tolist()[0]!r}; use the arms seen at fit, "
                f"{list(self.labels)}."
            )
        return arm

    def read_costs(self, cost: Any, columns: Mapping[str, Floats]) -> Floats:
        """Return each treated arm's cost over that of control, for all rows or for each.

        `columns` are those of X that hold costs, by name, as numbers.
        """
        by_arm = (
            by_label(cost, self.labels)
            if isinstance(cost, Mapping)
            else dict.fromkeys(self.treated, cost or 0)
        )
        if unknown := [label for label in by_arm if label not in self.labels]:
            raise ValueError(
                f"cost names {unknown[0]!r}, which is no arm. Use the labels "
                f"{list(self.labels)}; an arm that is left out costs nothing."
            )
        if absent := [c for c in by_arm.values() if isinstance(c, str) and c not in columns]:
            raise ValueError(
                f"cost names the column {absent[0]!r}, which this X lacks. A person's benefit "
                "is net of their own cost, so keep that column in X."
            )
        control, *treated = np.broadcast_arrays(
            *(
                columns[c] if isinstance(c, str) else [c]
                for c in (by_arm.get(label, 0) for label in self.labels)
            )
        )
        return np.array(treated, float) - control

    def read_propensities(
        self, propensity: Any, arm: Ints, population: str, may_be_zero: bool = False
    ) -> Floats:
        """Return each row's known chance of each arm, of shape (arms, rows).

        In the log of a live policy, the chance of an arm that a row did not get `may_be_zero`.
        """
        n_rows = len(arm)
        propensities = _by_arm(propensity, "propensity", self.labels, n_rows)
        if population != "all":
            # People who could get only their own arm do no harm if the population lacks them.
            is_left_out = arm != {"treated": 1, "untreated": 0}.get(population, -1)
            is_certain = is_left_out & (propensities[-1] == arm)
            propensities[:, is_certain] = propensities[:, is_certain].clip(CERTAIN, 1 - CERTAIN)
        is_outside = (propensities < 0) | (propensities > 1)
        if not may_be_zero:
            is_outside |= (propensities == 0) | (propensities == 1)
        if (outside := is_outside.any(axis=0)).any():
            raise ValueError(
                f"propensity must lie {'' if may_be_zero else 'strictly '}between 0 and 1, but "
                f"{outside.sum()} of {n_rows} values do not (range {propensities.min():g} to "
                f"{propensities.max():g}). Give each row's chance of treatment; rows that "
                "could only get one arm say nothing of its effect, so leave them out."
            )
        if len(propensities) == 1:
            propensities = np.vstack([1 - propensities, propensities])
        refuse_rows(
            propensities[arm, np.arange(n_rows)] == 0,
            "propensity",
            "zero",
            "Those rows got an arm that they had no chance of. Give the chance with which each "
            "arm was drawn, with the columns in the order of arms_ or named after the arms.",
        )
        totals = propensities.sum(axis=0)
        if (wrong := abs(totals - 1) > SUM_TOLERANCE).any():
            raise ValueError(
                f"propensity must sum to 1 over the arms, but sums to {totals[wrong][0]:g} for "
                f"{wrong.sum()} of {n_rows} rows. Give every arm's chance, control's too."
            )
        return propensities / totals

    def read_by_treated_arm(self, given: Any, name: str, n_rows: int, **how: Any) -> Floats:
        """Read a dict or a table by treated arm, as `read_numbers` does each of its columns.

        The result has the shape (treated arms, rows).
        """
        return _by_arm(given, name, self.treated, n_rows, **how)


def read_treatment(
    treatment: Any, n_rows: int, control: Any, name: str = "treatment"
) -> NDArray[Any]:
    """Return each row's arm. In a factorial trial, an arm is a tuple of several treatments."""
    columns = columns_of(treatment, name)
    if len(columns) > 1:
        vectors = (as_vector(values, name, n_rows).tolist() for values in columns)
        return np.fromiter(zip(*vectors, strict=True), object, n_rows)
    vector = as_vector(columns[0], name, n_rows, is_blank(control))
    if is_blank(control):  # the user has said that a blank is an arm
        return np.where(is_missing(vector), control, vector)
    if isinstance(vector[0], tuple):
        lacking = [not isinstance(v, tuple) or any(map(is_missing_value, v)) for v in vector]
        refuse_rows(np.array(lacking), name, "incomplete")
    return vector


def read_received(received: Any, arms: Arms, n_rows: int) -> Floats:
    """Return how much treatment each row took, from a flag, an amount or an arm."""
    vector = as_vector(received, "received", n_rows)
    values = {*map(_plain, distinct(vector)[0])}
    are_arms = len(values) <= MAX_ARMS and all(_position(v, arms.labels) >= 0 for v in values)
    try:
        if are_arms and vector.dtype != bool:
            taken = arms.positions(vector).astype(float)
        else:
            taken = read_numbers(vector, "received", n_rows)
    except ValueError as error:
        raise ValueError(
            "received must be 1 for those who took the treatment and 0 for the others, or the "
            f"amount that each took, or hold the arms' labels {list(arms.labels)}; got values "
            f"such as {sorted(values, key=str)[:5]}."
        ) from error
    refuse_rows(taken < 0, "received", "negative")
    if len(values) == 1:
        raise ValueError(
            f"received is {values.pop()!r} in every row, so assignment changed nobody's "
            "treatment and there are no compliers. Check received, or use confidence_interval."
        )
    return taken


def _position(label: Any, labels: Sequence[Any]) -> int:
    """Return the position of the arm that a label stands for, or -1, as for a label in X."""
    if label in labels:
        return labels.index(label)
    if isinstance(label, tuple):  # each of a factorial trial's treatments must agree
        found = [
            k
            for k, arm in enumerate(labels)
            if isinstance(arm, tuple)
            and len(arm) == len(label)
            and all(_position(part, [own]) == 0 for part, own in zip(label, arm, strict=True))
        ]
    else:
        found = [k for k, arm in enumerate(labels) if Labels((arm,)).position(label) == 0]
    return found[0] if len(found) == 1 else -1


def is_blank(label: Any) -> bool:
    """Tell if a label is text with nothing in it."""
    return isinstance(label, (str, bytes)) and not label.strip()


def by_label(given: Mapping[Any, Any], labels: tuple[Any, ...]) -> dict[Any, Any]:
    """Return a dict by arm, with each key written as the arm that it stands for."""
    found = {key: _position(key if key in labels else plain_cell(key), labels) for key in given}
    by_arm = {key if found[key] < 0 else labels[found[key]]: v for key, v in given.items()}
    if len(by_arm) < len(given):
        raise ValueError(f"The keys {list(given)} name one arm twice. Give each arm once.")
    return by_arm


def _plain(label: Any) -> Any:
    if isinstance(label, tuple):
        return tuple(map(_plain, label))
    return label.item() if isinstance(label, np.generic) else label


def _by_arm(given: Any, name: str, labels: tuple[Any, ...], n_rows: int, **how: Any) -> Floats:
    """Read a dict or a table by arm; or one column, if `labels` hold one treated arm."""
    keys: list[Any] | None
    if isinstance(given, Mapping):
        given = by_label(given, labels)
        keys, columns = list(given), list(given.values())
    elif np.ndim(given) == 0 or (table := as_frame_or_array(given, name)).shape[1:] in [
        (),
        (1,),
    ]:
        keys, columns = None, [given]
        labels = labels[1:] if (name, len(labels)) == ("propensity", 2) else labels
    else:
        keys, columns = column_labels(table), [column(table, j) for j in range(table.shape[1])]
        keys = keys and [k if (at := _position(k, labels)) < 0 else labels[at] for k in keys]
    keys = keys or [*labels, *labels][: len(columns)]
    names = [label if label in keys else str(label) for label in labels]
    if len(columns) != len(labels) or set(names) != set(keys):
        raise ValueError(
            f"{name} must have one entry for each of the arms {list(labels)}; got "
            f"{len(columns)}{f', for {keys[:10]}' if len(columns) > 1 else ''}. Give a dict "
            "by arm, or a table with a column for each arm, by name or in that order."
        )
    columns = [np.full(n_rows, v) if np.ndim(v) == 0 else v for v in columns]
    return np.array(
        [read_numbers(columns[keys.index(key)], name, n_rows, **how) for key in names]
    )

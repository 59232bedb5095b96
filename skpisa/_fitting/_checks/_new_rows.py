"""Name what `fit` relied on, and the data of a further study lack or contradict."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..._evidence import Evidence
from ..._inputs._event_labels import CENSORED
from ..._inputs._row_identity import fingerprints
from ..._inputs._study import Study
from ..._inputs._tables import column
from ..._inputs._values import MISSING_LABEL, as_labels
from ..._types import Floats, Ints
from ..._warnings import Diagnostic

NEW_LABELS_SHARE = 0.25  # of the rows; fewer are rare labels that the first rows did not hold
REUSED = Diagnostic(
    "reused_rows",
    "evaluate was given rows of fit, on which the subgroup was chosen, so its intervals are "
    "too optimistic. Give it new rows. For these, use the model's own confidence_interval, or "
    "other_outcome if the outcome is another one.",
)


def row_keys(row_fingerprints: Ints, arm: Ints) -> Ints:
    """Return a checksum of each row's covariates and arm."""
    return row_fingerprints.astype(np.uint64) + arm.astype(np.uint64)


def diagnose_new_rows(
    study: Study,
    benefit: Floats,
    first: Evidence,
    fitted_keys: Ints | None,
    features: list[int],
) -> list[Diagnostic]:
    """`features` are the columns that the effect model sees."""
    found = [
        Diagnostic("new_rows_differ", text) for text in _differences(study, first, features)
    ]
    return [REUSED] * _holds_fitted_rows(study, benefit, first, fitted_keys) + found


def _differences(study: Study, first: Evidence, features: list[int]) -> Iterator[str]:
    if first.sample.clusters is not None and study.clusters is None:
        yield (
            "fit had clusters, but the new rows have no groups, so their intervals may be too "
            "short. Pass groups; if these rows are independent, pass groups=range(len(X))."
        )
    if np.ptp(first.sample.weights) and study.weights is None:
        yield (
            "fit had sample_weight, but the new rows have none, so they may stand for another "
            "population. Pass sample_weight; if they need none, pass ones."
        )
    for j in features:
        if known := (first.checks.labels or {}).get(name := study.names[j]):
            labels, codes = as_labels(column(study.X, j))
            is_new = ~np.isin(labels, known)
            if (share := is_new[codes].mean()) > NEW_LABELS_SHARE:
                yield (
                    f"In {share:.0%} of the new rows, column {name!r} has a label that fit did "
                    f"not see, such as {[*map(str, np.compress(is_new, labels))][:3]} for "
                    f"{[k for k in known if k != MISSING_LABEL][:3]}. The subgroup cannot use "
                    "that column for them. Spell the labels as at fit; if they are truly new, "
                    "fit again with effect_features that leave the column out."
                )


def diagnose_carried_labels(
    study: Study, first: Evidence, given: Mapping[str, Any]
) -> list[Diagnostic]:
    """Warn where `censored` carries over to what may be an ordinary flag of events."""
    readings = study.outcome.readings or {}
    is_same = study.outcome.event_name and study.outcome.event_name == first.outcome.event_name
    new, old = np.asarray(study.outcome.cause), np.asarray(first.outcome.cause)
    is_same = is_same or np.array_equal(new, old)
    if (
        "censored" in given
        or is_same
        or readings.get("1") != CENSORED
        or set(readings) - {"0", "1"}
    ):
        return []
    message = (
        "censored carries over from fit, so in this event 1 was read as a censored time and 0 "
        "as the event. Pass censored here too: 1 if that is right, and 0 if 1 is the event."
    )
    return [Diagnostic("event_coding", message)]


def _holds_fitted_rows(
    study: Study, benefit: Floats, first: Evidence, fitted_keys: Ints | None
) -> bool:
    """Whether too many rows match one of `fit` in covariates and arm, or in all it kept."""
    if fitted_keys is not None and _share_rows(
        fitted_keys, row_keys(fingerprints(study.X), study.arm)
    ):
        return True

    def keys(benefit: Floats, outcome: Floats, arm: Ints) -> Any:
        return benefit.astype(np.float32) + 1j * (np.nan_to_num(outcome) + np.pi * arm)

    old = keys(first.fitted.benefit, first.outcome.values, first.sample.arm)
    new = keys(benefit, study.outcome.values, study.arm)
    return not first.has_new_rows and (
        _share_rows(old, new) or np.array_equal(np.sort(new), np.sort(old))
    )


def _share_rows(old: Any, new: Any) -> bool:
    distinct, counts = np.unique(old, return_counts=True)
    singles = distinct[counts == 1]
    # A new row matches a single old one about as often as an old row matches just one other.
    by_chance = 2 * np.sum(counts == 2) / len(old) * len(new)
    return bool(np.isin(new, singles).sum() > 2 * by_chance + 10 + len(new) / 20)

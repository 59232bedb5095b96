"""Name what `fit` relied on, and the data of a further study lack or contradict."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._evidence._dose_sample import DoseSample
from .._evidence._evidence import Evidence
from .._inputs._event_labels import CENSORED
from .._inputs._row_identity import fingerprints
from .._inputs._study import Study
from .._types import Floats, Ints
from .._warnings import Diagnostic
from ._inspection import Inspection
from ._leakage import columns_that_reveal

OTHER_UNIT = 8  # a dose whose spread changes by this factor may be in another unit
REUSED = Diagnostic(
    "reused_rows",
    "evaluate was given rows of fit, on which the subgroup was chosen, so its intervals are "
    "too optimistic. Give it new rows. For these, use the model's own confidence_interval.",
)
OR_ANOTHER_OUTCOME = " If the outcome is another one, use other_outcome."
SCORE_LACKS_STRATA = Diagnostic(
    "new_rows_differ",
    "fit had strata, but those of the rows to score are unknown, so the score may prefer the "
    "wrong model. Pass strata to score. In a search, let strata name a column of X, or enable "
    "metadata routing.",
)


def row_keys(row_fingerprints: Ints, treatment: Floats | Ints) -> Ints:
    """Return a checksum of each row's covariates, and its arm or dose."""
    is_dose = treatment.dtype.kind == "f"
    of_treatment = (treatment + 0.0).view(np.uint64) if is_dose else treatment.astype(np.uint64)
    return row_fingerprints.astype(np.uint64) + of_treatment


def diagnose_new_rows(
    study: Study,
    benefit: Floats,
    first: Evidence,
    fitted_keys: Ints | None,
) -> list[Diagnostic]:
    """Warn of rows that are not new, or whose design lacks a part of the first rows'."""
    differences = [Diagnostic("new_rows_differ", text) for text in _differences(study, first)]
    if not _holds_fitted_rows(study, benefit, first, fitted_keys):
        return differences
    advice = "" if first.is_dose else OR_ANOTHER_OUTCOME
    return [replace(REUSED, message=REUSED.message + advice), *differences]


def check_received(study: Study) -> Iterator[Diagnostic]:
    """Warn where the treatment received, which is this study's outcome, is also a covariate."""
    inspection = Inspection(study)
    for name in columns_that_reveal(inspection.columns, study.outcome.values[inspection.rows])[
        :1
    ]:
        yield Diagnostic(
            "leakage",
            f"Column {name!r} of X gives away received, which comes after the assignment, so "
            "the models explain the uptake away and every interval is wrong. Fit again without "
            "that covariate, and keep only what was known before treatment.",
        )


def _differences(study: Study, first: Evidence) -> Iterator[str]:
    if isinstance(first.sample, DoseSample) and study.dose is not None:
        old, new = first.sample.dose_variance**0.5, study.dose[study.counted].std()
        if not 1 / OTHER_UNIT < new / old < OTHER_UNIT:
            yield (
                f"The dose had a standard deviation of {old:.2g} at fit, but has {new:.2g} in "
                "the new rows. If it is in another unit, so are their slopes, while the "
                "thresholds and any cost are not. Check its unit."
            )
    if first.design.groups is not None and study.design.groups is None:
        yield (
            "fit had clusters, but the new rows have no groups, so their intervals may be too "
            "short. Pass groups; if these rows are independent, pass groups=range(len(X))."
        )
    if first.design.strata is not None and study.design.strata is None:
        yield (
            "fit had strata, but the new rows have none, so their intervals may be biased or "
            "too long. Pass strata; if these rows were not stratified, pass one label for all."
        )
    if (
        first.design.weights is not None
        and np.ptp(first.design.weights)
        and study.design.weights is None
    ):
        yield (
            "fit had sample_weight, but the new rows have none, so they may stand for another "
            "population. Pass sample_weight; if they need none, pass ones."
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
        fitted_keys, row_keys(fingerprints(study.X), study.treatment)
    ):
        return True

    def keys(benefit: Floats, outcome: Floats, treatment: Floats | Ints) -> Any:
        return benefit.astype(np.float32) + 1j * (np.nan_to_num(outcome) + np.pi * treatment)

    old = keys(first.fitted.benefit, first.outcome.values, first.sample.treatment)
    new = keys(benefit, study.outcome.values, study.treatment)
    return not first.provenance.has_new_rows and (
        _share_rows(old, new) or np.array_equal(np.sort(new), np.sort(old))
    )


def _share_rows(old: Any, new: Any) -> bool:
    distinct, counts = np.unique(old, return_counts=True)
    singles = distinct[counts == 1]
    # A new row matches a single old one about as often as an old row matches just one other.
    by_chance = 2 * np.sum(counts == 2) / len(old) * len(new)
    return bool(np.isin(new, singles).sum() > 2 * by_chance + 10 + len(new) / 20)

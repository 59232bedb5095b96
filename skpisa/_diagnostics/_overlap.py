"""Find the kinds of people who never got an arm, or whose outcome is never observed.

A *kind* is a level or a band of one column. Small kinds often lack an arm by chance, so it is
the total of their rows that is judged.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._evidence._arm_sample import ArmSample
from .._inputs._coded import CodedColumn, codes_of
from .._types import Floats, Ints
from .._warnings import Diagnostic
from ._inspection import Inspection

N_BANDS = 10
ROWS_PER_LEVEL = 3  # on average, for each value of a column to be a kind
HARMFUL_SHARE = 0.09  # of the population, beyond chance; a smaller share is only noted
FALSE_ALARMS = 1e-4
# A fitted propensity may have learnt that a kind lacks an arm, which would make that expected.
LEAST_EXPECTED = 0.25  # of the arm's overall share
EXPECTED_UNITS = 30  # in an arm of a kind, for its missing outcomes to be no chance
RARELY_OBSERVED = 0.03


class Lack(NamedTuple):
    excess: float  # the share of the population whose kind lacks an arm, beyond chance
    words: str


def find_lack(inspection: Inspection, sample: ArmSample) -> Lack:
    """Return the column whose kinds most lack an arm, if that is no chance."""
    rows = inspection.rows[: inspection.n_random]
    arm, propensities = sample.arm[rows].astype(np.intp), sample.propensities[:, rows]
    population = sample.score.denominator[rows] / sample.score.denominator[rows].sum()
    n_arms, found = len(propensities), [Lack(0.0, "")]
    least = LEAST_EXPECTED * np.bincount(arm, None, n_arms)[:, None] / len(rows)
    for column in inspection.suspects:
        kinds = _kinds(column.take(slice(len(rows))))
        sizes = np.bincount(kinds)
        lacks = (
            np.bincount(kinds * n_arms + arm, None, len(sizes) * n_arms).reshape(-1, n_arms)
            == 0
        )
        shares = np.bincount(kinds, population)
        if not (lacking := shares @ lacks).any():
            continue
        expected = np.array(
            [np.bincount(kinds, of_arm) for of_arm in propensities]
        ) / sizes.clip(1)
        if inspection.study.known_propensities is None:
            expected = expected.clip(least, 1 - least.min())
        if sample.clusters is not None:  # whole clusters may have been given an arm
            first = np.unique(sample.clusters[rows] * len(sizes) + kinds, return_index=True)[1]
            sizes = np.bincount(kinds[first], None, len(sizes))
        by_chance = np.sum((1 - expected) ** sizes, axis=0).clip(max=1)
        total = shares @ lacks.any(axis=1)
        if _log_tail(total, shares, by_chance) < np.log(FALSE_ALARMS / len(inspection.columns)):
            names = [
                inspection.study.arm_name(a)
                for a in np.flatnonzero(lacking > lacking.max() / 5).tolist()
            ]
            words = (
                f"Some levels or bands of column {column.name!r} hold {total:.0%} of the "
                f"people, and nobody in the {', or nobody in the '.join(names[:3])}."
            )
            found.append(Lack(total - shares @ by_chance, words))
    return max(found)


def _kinds(column: CodedColumn) -> Ints:
    if column.numbers is None or column.codes.max() * ROWS_PER_LEVEL < len(column.codes):
        return column.codes
    return codes_of(column.bins(N_BANDS))


def _log_tail(total: float, shares: Any, chances: Floats) -> float:
    """Return Chernoff's bound on the chance that independent kinds add up to `total`."""
    tilts = np.geomspace(0.01, 200, 30)[:, None] / shares.max()
    return float(
        np.min(np.log1p(chances * np.expm1(tilts * shares)).sum(1) - tilts[:, 0] * total)
    )


def rarely_observed(inspection: Inspection) -> Iterator[Diagnostic]:
    study, rows = inspection.study, inspection.rows[: inspection.n_random]
    is_missing = np.isnan(study.outcome.values[rows])
    for column in inspection.suspects if is_missing.any() else ():
        bins = column.take(slice(len(rows))).bins(N_BANDS)
        cells = study.arm[rows].astype(np.intp) * (bins.max() + 1) + bins
        counts, missing = np.bincount(cells), np.bincount(cells, is_missing)
        is_rare = (counts >= EXPECTED_UNITS) & (missing > (1 - RARELY_OBSERVED) * counts)
        for cell in np.flatnonzero(is_rare):
            yield Diagnostic(
                "rarely_observed",
                "Some kinds of people are almost never seen: in a level or band of column "
                f"{column.name!r}, {missing[cell]:.0f} of {counts[cell]} outcomes of the "
                f"{study.arm_name(cell // (bins.max() + 1))} are missing. Their effect rests "
                "on the outcome model and may be biased. Restrict the study to kinds of "
                "people whose outcomes can be seen.",
            )

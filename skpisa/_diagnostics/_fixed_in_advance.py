"""Check that a policy's arms, and its prices, were fixed before the arms were assigned.

Anything that was is uncorrelated with the *surprise* 1{A = a} - propensity of every arm a.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from .._evidence._evidence import Evidence
from .._inputs._coded import codes_of, ranks_of
from .._types import Floats, Ints
from .._warnings import Diagnostic

MAX_ROWS = 50_000  # so many show any dependence that matters
SURE = 5.0  # in standard errors
# Correlations. A fitted propensity that is somewhat wrong gives up to the first, and one that
# is badly wrong up to the second. The third needs no test, which a few clusters could not pass.
SLIGHT, STRONG, UNMISTAKABLE = 0.1, 0.4, 0.8
NEGLIGIBLE = 0.01  # where every unit is balanced, even a rounding error would pass the test

REMEDIES = {
    "price": (
        "A budget needs what treating each person would cost, known before the arms were "
        "assigned. Recorded spend is 0 for the controls, so the policy would pick people by "
        "their arm. Give list prices, or prices that were predicted from X."
    ),
    "log": (
        "For a live policy's log, pass evaluate each row's true chance of each arm as "
        "propensity, with 0 for an arm that the row could not get. As policy, give the arm "
        "that was chosen for each row, before any hold-out."
    ),
    "arms": (
        "A policy must follow from what was known before the arms were assigned. Give the arm "
        "that it would choose for each row, whichever arm the row got. To compare with a "
        'lottery, use against="random".'
    ),
}


def check_prices(evidence: Evidence, prices: Floats) -> Iterator[Diagnostic]:
    """Refuse prices that depend on the arm that was given, and warn where they may."""
    if prices.shape[1] > 1:
        rows = _some_rows(evidence)
        ranks = (ranks_of(codes_of(of_arm[rows])) for of_arm in prices)
        yield from _judge(evidence, rows, ranks, "price", REMEDIES["price"])


def check_arms(evidence: Evidence, arms: Ints, argument: str) -> Iterator[Diagnostic]:
    """Refuse a policy that depends on the arm that was given, and warn where it may."""
    rows = _some_rows(evidence)
    flags = ((arms[rows] == arm).astype(float) for arm in range(evidence.n_treated_arms + 1))
    remedy = REMEDIES["log" if argument == "policy" else "arms"]
    yield from _judge(evidence, rows, flags, argument, remedy)


def _some_rows(evidence: Evidence) -> Ints:
    rows = np.flatnonzero(evidence.sample.weights > 0)
    if len(rows) <= MAX_ROWS:
        return rows
    return np.random.default_rng(0).choice(rows, MAX_ROWS, replace=False)


def _judge(
    evidence: Evidence, rows: Ints, columns: Iterable[Floats], argument: str, remedy: str
) -> Iterator[Diagnostic]:
    correlation = max(_sure_correlation(evidence, rows, values) for values in columns)
    seen = f"{argument} follows the arm that each row was given (correlation {correlation:.2f})"
    if correlation > (NEGLIGIBLE if evidence.knows_propensities else STRONG):
        raise ValueError(f"{seen}, so it has no valid gain. {remedy}")
    if correlation > SLIGHT:
        yield Diagnostic(
            "depends_on_arm",
            f"{seen}, beyond what the fitted propensity explains, so the gain may be biased. "
            f"{remedy} If it is so already, add what it rests on to X, or use a more flexible "
            "propensity_estimator.",
        )


def _sure_correlation(evidence: Evidence, rows: Ints, values: Floats) -> float:
    """Return the values' largest correlation with an arm's surprise, or 0 if it may be chance.

    Sample weights may depend on the arm, and sampling on the outcome, so the lesser of the
    weighted and the unweighted correlation counts.
    """
    sample, found = evidence.arm_sample, []
    propensities = sample.propensities[:, rows]
    surprises = (sample.arm[rows] == np.arange(len(propensities))[:, None]) - propensities
    units = codes_of(rows if sample.clusters is None else sample.clusters[rows])
    for weights in (sample.weights[rows], np.ones(len(rows))):
        deviations = values - np.average(values, weights=weights)
        terms = weights * deviations * surprises
        totals = abs(terms.sum(axis=1))
        errors = np.array([np.linalg.norm(np.bincount(units, of_arm)) for of_arm in terms])
        spreads = np.sqrt((surprises**2 @ weights) * (deviations**2 @ weights))
        correlations = np.nan_to_num(totals / spreads) * (np.ptp(values) > 0)
        is_sure = (totals > SURE * errors) | (correlations > UNMISTAKABLE)
        found.append(np.max(correlations * is_sure))
    return float(min(found))

"""Make the known outcomes of each stratum and arm stand for all its people.

Any learner may model the chance of being observed, or of being still followed. Its weights are
then calibrated here, so that a stratum which loses more people still counts in full. A *cell*
is one arm of one stratum.
"""

from __future__ import annotations

import numpy as np

from ..._inputs._outcomes import Outcome
from ..._inputs._study import Study
from ..._types import Floats, Ints


def observation_weights(study: Study, chances: Floats) -> Floats:
    """Return how many people each known outcome stands for, given its chance of being known.

    Without strata that is 1 / chance. With them it is multiplied by q / E[q], where q is the
    cell's size over its known outcomes, and 0 if another cell of the stratum has none. So every
    stratum counts alike in all arms, and its baseline outcome cancels between them even if it
    causes the dropout. In matched pairs this keeps the complete pairs. E[q] is under the
    modelled chances, so the weights stay unbiased where those are right.
    """
    is_known, strata = ~study.outcome.unknown, study.design.strata
    if strata is None:
        return is_known / chances
    n_arms = len(study.arms.labels)
    cells = strata * n_arms + study.arm

    def by_cell(values: Floats) -> Floats:
        totals = np.bincount(cells, values * study.counted, (strata.max() + 1) * n_arms)
        return totals.astype(float).reshape(-1, n_arms)

    sizes, n_known = by_cell(np.ones(study.n_rows)), by_cell(is_known.astype(float))
    is_complete = np.all((n_known > 0) | (sizes == 0), axis=1)
    own = strata, study.arm
    factors = is_complete[strata] * sizes[own] / n_known[own].clip(min=1)

    # For a known outcome among n, where each other is known with chance p, the mean of
    # n / (number known) is (1 - (1 - p)^n) / p. The others' mean chance stands in for p.
    others_chance = ((by_cell(chances)[own] - chances) / (sizes[own] - 1).clip(min=1)).clip(
        1e-6, 1
    )
    expected_own_factor = (1 - (1 - others_chance) ** sizes[own].clip(min=1)) / others_chance
    chance_of_any = np.where(
        sizes > 0, -np.expm1(by_cell(np.log1p(-chances.clip(max=1 - 1e-12)))), 1
    )
    expected = expected_own_factor * chance_of_any.prod(axis=1)[strata] / chance_of_any[own]

    weights = is_known * factors / (chances * expected)
    # E[q] assumes independent losses. In case they are not, rescale each arm to its size.
    given = study.weights_or_ones
    if not np.all(arm_totals := np.bincount(study.arm, given * weights, n_arms)):
        return is_known / chances  # no stratum is complete, which a warning says
    return weights * (np.bincount(study.arm, given, n_arms) / arm_totals)[study.arm]


def follow_up_factors(
    seen: Outcome, knots: Floats, inverse_chances: Floats, strata: Ints, weights: Floats
) -> Floats:
    """Return the factors on one arm's weights 1 / G, of shape (rows, 1 + knots).

    The last of the `knots` is the horizon. `inverse_chances` holds 1 / G at each knot, and then
    at the row's own time. A row's first factor holds before any knot, and each further one from
    a knot on. Rows of small strata, numbered -1, share their factors. G was fitted on most of
    these rows, and dividing by the whole arm's factors removes that overfit.
    """
    arguments = seen, knots, inverse_chances, weights
    of_arm = _redistributed(*arguments, np.zeros(len(strata), int))
    return _redistributed(*arguments, np.unique(strata, return_inverse=True)[1]) / of_arm


def _redistributed(
    seen: Outcome, knots: Floats, inverse_chances: Floats, weights: Floats, strata: Ints
) -> Floats:
    """Return factors by which, at each knot, a stratum's weights add up to its size.

    Those who are still followed carry all the weight that the known outcomes so far do not, as
    in the Kaplan-Meier estimate.
    """
    n_passed = knots.searchsorted(seen.time, side="right")
    remaining = np.bincount(strata, weights).astype(float)
    factors = np.ones((len(remaining), 1 + len(knots)))
    for k in range(len(knots)):
        ended = weights * inverse_chances[:, -1] * ((n_passed == k) & ~seen.unknown)
        remaining = remaining - factors[:, k] * np.bincount(strata, ended)
        carried = np.bincount(strata, weights * inverse_chances[:, k] * (n_passed > k))
        is_carried = (carried > 0) & (remaining > 0)
        factors[:, k + 1] = np.where(
            is_carried, remaining / carried.clip(1e-300), factors[:, k]
        )
    return factors[strata]

"""Measure what choosing the subgroup on the same rows does to its estimate.

docs/method.md derives each term.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._evidence import Refits, Sample
from .._types import Floats
from ._running_sums import by_threshold, entries, running_products, running_total
from ._subgroups import Part, Subgroups, weighted_values

# Calibrated by simulation; see `_covariance_between_folds`.
MAX_INFLATION = 1.6
INFLATION_RATE = 3.0

FITTED, TRAINING, HELD_OUT = range(3)


@dataclass(frozen=True)
class Selection:
    """One value a threshold."""

    optimism: Floats
    extra_variance: Floats
    instability: Floats
    found: Floats  # weight of the held-out members, over the subgroup's weight
    recovered: Floats  # share of the subgroup that is selected again when held out


def measure_selection(subgroups: Subgroups, refits: Refits) -> Selection:
    """Compare the subgroups with the refits', as training rows and as held-out rows."""
    signs, sample = subgroups.signs, subgroups.sample
    level_bias = _level_bias(sample, subgroups.thresholds, refits.level_response)
    total_weight = sample.weights.sum()
    columns = []
    for i, part in enumerate(subgroups.parts):
        share = subgroups.weight[:, i] / total_weight
        variance = subgroups.covariance[:, i, i]
        rosy = 1 if part.name == "above" else -1
        found, recovered, sums, products = _memberships(part, subgroups.thresholds, refits)
        instability = (1 + found - 2 * recovered).clip(min=0)

        sizes = sums[:, 1::2]
        means = sums[:, 0::2] / sizes
        optimism = means[:, TRAINING] - means[:, HELD_OUT]
        optimism -= rosy * _excess_from_fewer_rows(rosy * means, refits)
        row_variance = _row_variance(sizes, products, means[:, FITTED] - optimism)
        columns.append(
            [
                optimism + rosy * level_bias / share,
                (row_variance - variance).clip(min=0),
                np.sqrt(_covariance_between_folds(instability, 1 - share) * variance),
                instability,
                found,
                recovered,
            ]
        )
    optimism, from_rows, from_folds, instability, found, recovered = np.stack(columns, -1)
    # A row that one part gains the other loses, so those errors add up in a difference.
    extra_variance = from_rows.sum(axis=1) + from_folds.sum(axis=1) ** 2
    return Selection(
        optimism @ signs,
        extra_variance,
        instability.max(axis=1),
        found.min(axis=1),
        recovered.min(axis=1),
    )


def _memberships(
    part: Part, thresholds: Floats, refits: Refits
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return `found`, `recovered`, and the sums and products of the three kinds."""
    sample, n_steps = part.sample, part.n_steps
    entry = np.vstack([part.entry, entries(refits.effects, thresholds, part.name)])
    kind = np.full(entry.shape, FITTED, np.int8)
    kind[1:] = refits.held_out + np.int8(TRAINING)
    sums, products = running_products(
        entry, kind, 3, weighted_values(sample), sample.clusters, n_steps
    )
    sums, products = by_threshold(sums, part.name), by_threshold(products, part.name)

    chances, both = np.zeros((2, n_steps))
    for refit_entry, held_out in zip(entry[1:], refits.held_out, strict=True):
        rows = np.flatnonzero(held_out)
        own, weights = part.entry[rows], sample.weights[rows]
        chances += running_total(own, weights, n_steps)
        both += running_total(np.maximum(own, refit_entry[rows]), weights, n_steps)
    found = sums[:, 2 * HELD_OUT + 1] / by_threshold(chances, part.name)
    return found, by_threshold(both / chances, part.name), sums, products


def _excess_from_fewer_rows(means: Floats, refits: Refits) -> Floats:
    """Return the part of the refits' optimism that the whole-data fit does not have.

    A refit overfits its fewer rows more, by at most the root of their ratio. Only as
    much of that as shows in its training mean is taken back.
    """
    training_share = 1 - np.count_nonzero(refits.held_out) / refits.held_out.size
    optimism = (means[:, TRAINING] - means[:, HELD_OUT]).clip(min=0)
    most = optimism * (training_share**-0.5 - 1)
    return (means[:, TRAINING] - means[:, FITTED]).clip(0, most)


def _row_variance(sizes: Floats, products: Floats, estimate: Floats) -> Floats:
    """Return the sum of a² (ψ - estimate)², where a = w - w_in + w_out."""
    coefficients = np.repeat(np.array([1, -1, 1]) / sizes, 2, axis=1)
    coefficients[:, 1::2] *= -estimate[:, None]
    return np.einsum("ti,tij,tj->t", coefficients, products, coefficients)


def _covariance_between_folds(instability: Floats, rest: Floats) -> Floats:
    """Return the multiple of the naive variance that cross-validation cannot see.

    Only the contrast with the `rest` of the rows is selected. Its variance grows with
    the refits' disagreement (0: none, 1: as much as chance), and then levels off.
    """
    disagreement = instability / np.maximum(2 * rest, 1e-12)
    return MAX_INFLATION * -np.expm1(-INFLATION_RATE * disagreement) * rest.clip(min=0)


def _level_bias(sample: Sample, thresholds: Floats, level_response: float) -> Floats:
    """Return the covariance of a subgroup's share with the overall estimate.

    A lucky overall effect lifts every prediction and carries more rows across a fixed
    threshold. Aligned refits, which keep the share, cannot show that.
    """
    if not level_response:
        return np.zeros(len(thresholds))
    weights = sample.weights / sample.weights.sum()
    errors = weights * (sample.pseudo_outcomes - weights @ sample.pseudo_outcomes)
    if sample.clusters is not None:
        errors = np.bincount(sample.clusters, errors)
    standard_error = np.sqrt(errors @ errors)
    reach = 2 * level_response * standard_error
    near = Part(sample, thresholds - reach, "above").total(weights)
    near -= Part(sample, thresholds + reach, "above").total(weights)
    return standard_error * near / 4

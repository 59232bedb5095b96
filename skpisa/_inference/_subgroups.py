"""Cut the rows at thresholds, and estimate each subgroup's effect in sample."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._evidence import Sample
from .._types import Bools, Floats
from ._running_sums import InOrOut, by_threshold, entries, running_sums, running_total

# Each side is a signed sum of the two parts into which a threshold cuts the rows.
SIGNS = {
    "above": {"above": 1.0},
    "below": {"below": 1.0},
    "difference": {"above": 1.0, "below": -1.0},
}


def quantile_cuts(effects: Floats, weights: Floats, quantiles: Floats) -> Floats:
    """Return weighted quantiles, which are NumPy's own when the weights are equal."""
    effects, weights = effects[weights > 0], weights[weights > 0]
    if weights.min() == weights.max():
        return np.quantile(np.sort(effects) if len(quantiles) > 1 else effects, quantiles)
    order = np.argsort(effects, kind="stable")
    midpoints = weights[order].cumsum() - weights[order] / 2
    positions = midpoints[0] + quantiles * (midpoints[-1] - midpoints[0])
    return np.interp(positions, midpoints, effects[order])


class Part:
    """The rows on one side of each of some sorted thresholds."""

    def __init__(self, sample: Sample, thresholds: Floats, name: str) -> None:
        self.sample, self.name, self.n_steps = sample, name, len(thresholds)
        self.entry = entries(sample.effects, thresholds, name)

    def total(self, values: Floats | Bools) -> Floats:
        return by_threshold(running_total(self.entry, values, self.n_steps), self.name)

    def count_rows(self, rows: Bools | bool = True) -> Floats:
        return self.total(rows & (self.sample.weights > 0))

    def count_units(self, rows: Bools | bool = True) -> Floats:
        """Count the clusters with a member among `rows`; without clusters, the rows."""
        clusters = self.sample.clusters
        if clusters is None:
            return self.count_rows(rows)
        counted = rows & (self.sample.weights > 0)
        first = np.full(clusters.max() + 1, self.n_steps, self.entry.dtype)
        np.minimum.at(first, clusters[counted], self.entry[counted])
        counts = running_total(first, np.ones(len(first)), self.n_steps)
        return by_threshold(counts, self.name)


@dataclass(frozen=True)
class Subgroups:
    """In-sample estimates at sorted thresholds; arrays have shape (thresholds, parts).

    Under N(1, 1) multipliers a part's mean moves by e / (1 + d), where e and d are
    normal with mean zero. `covariance` is that of all parts' e, then their d.
    """

    sample: Sample
    thresholds: Floats
    parts: list[Part]
    signs: Floats
    weight: Floats
    centred_mean: Floats
    covariance: Floats

    @property
    def estimate(self) -> Floats:
        return self.centred_mean @ self.signs + self.sample.centre * self.signs.sum()

    @property
    def variance(self) -> Floats:
        k = len(self.parts)
        return (self.covariance[:, :k, :k] @ self.signs @ self.signs).clip(min=0)


def weighted_values(sample: Sample) -> Floats:
    """Return each row's term of a mean's numerator and of its denominator."""
    values = np.empty((2, len(sample.weights)))
    values[0] = (sample.pseudo_outcomes - sample.centre) * sample.weights
    values[1] = sample.weights
    return values


def find_subgroups(sample: Sample, thresholds: Floats, side: str) -> Subgroups:
    parts = [Part(sample, thresholds, name) for name in SIGNS[side]]
    values = weighted_values(sample)
    weight = np.column_stack([part.total(values[1]) for part in parts])
    divisor = np.where(weight > 0, weight, np.nan)
    mean = np.column_stack([part.total(values[0]) for part in parts]) / divisor

    k = len(parts)
    products = np.zeros((len(thresholds), 2 * k, 2 * k))
    to_errors = np.zeros_like(products)
    for i, part in enumerate(parts):
        products[:, i::k, i::k] = _products(part, values)
        to_errors[:, i, i] = to_errors[:, k + i, k + i] = 1 / divisor[:, i]
        to_errors[:, i, k + i] = -mean[:, i] / divisor[:, i]
    if k == 2 and sample.clusters is not None:  # a cluster can lie on both sides
        whole = [np.bincount(sample.clusters, v)[sample.clusters] for v in values]
        with_whole = np.array([[parts[0].total(v * w) for w in whole] for v in values])
        products[:, ::2, 1::2] = with_whole.transpose(2, 0, 1) - products[:, ::2, ::2]
        products[:, 1::2, ::2] = products[:, ::2, 1::2].transpose(0, 2, 1)
    covariance = to_errors @ products @ to_errors.transpose(0, 2, 1)

    for i in range(k):  # a variance within rounding of zero is zero
        noise = 1e-12 * products[:, i, i] / divisor[:, i] ** 2
        flat = covariance[:, i, i] <= noise
        covariance[flat, i, :] = covariance[flat, :, i] = 0
    signs = np.array(list(SIGNS[side].values()))
    return Subgroups(sample, thresholds, parts, signs, weight, mean, covariance)


def _products(part: Part, values: Floats) -> Floats:
    """Sum the products of the two values' totals in each cluster."""
    if part.sample.clusters is None:
        a, b = values
        aa, ab, bb = part.total(a * a), part.total(a * b), part.total(b * b)
        return np.array([[aa, ab], [ab, bb]]).transpose(2, 0, 1)
    sums = running_sums(
        InOrOut(part.entry, part.n_steps), values[:0], values, part.sample.clusters
    )
    return by_threshold(sums.products, part.name)

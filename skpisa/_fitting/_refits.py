"""Put the refits' predictions on the fitted model's scale.

A refit's own cut at c can select far more or fewer rows than the fitted model does
(a tree's leaf may just miss c), and its optimism is then that of another subgroup.
So each refit keeps only its ranking. Its k-th lowest training prediction becomes the
fitted model's k-th lowest on those rows, and held-out rows are interpolated.
"""

from __future__ import annotations

import numpy as np

from .._evidence import Refits, Sample
from .._types import Bools, Floats, Ints


def align_refits(
    predictions: Floats, held_out: Bools, sample: Sample, tie_order: Ints
) -> Refits:
    """Align `predictions`, of shape (refits, rows), in place."""
    level_response = _level_response(predictions, held_out, sample)
    fitted_order = _ranking(sample.effects, tie_order)
    weights = None if np.all(sample.weights == 1) else sample.weights
    for predicted, withheld in zip(predictions, held_out, strict=True):
        if not np.array_equal(predicted, sample.effects):
            anchors = ~withheld if weights is None else ~withheld & (weights > 0)
            order = _ranking(predicted, tie_order)
            is_anchor = anchors[order]
            fitted_rows = fitted_order.compress(anchors[fitted_order])
            if weights is not None:
                fitted_rows = _at_equal_weight(fitted_rows, order[is_anchor], weights)
            predicted[order] = _interpolate(
                predicted[order], is_anchor, sample.effects[fitted_rows]
            )
    return Refits(predictions, held_out, level_response)


def _ranking(values: Floats, tie_order: Ints) -> Ints:
    """Sort, breaking ties by one random order so that all refits break them alike.

    Single precision lets values that differ by rounding noise tie, and its two 16-bit
    halves let NumPy use a radix sort, in linear time.
    """
    keys = (values[tie_order] - np.median(values[:101])).astype(np.float32).view(np.int32)
    keys ^= (keys >> 31) & np.int32(2**31 - 1)  # negative floats count backwards
    return tie_order[np.lexsort((keys.astype(np.uint16), (keys >> 16).astype(np.int16)))]


def _at_equal_weight(fitted_rows: Ints, refit_rows: Ints, weights: Floats) -> Ints:
    """For each refit row, find the fitted row with as much weight below it."""
    midpoints = weights[refit_rows].cumsum() - weights[refit_rows] / 2
    found = np.searchsorted(weights[fitted_rows].cumsum(), midpoints)
    return fitted_rows[found.clip(max=len(fitted_rows) - 1)]


def _interpolate(ordered: Floats, is_anchor: Bools, targets: Floats) -> Floats:
    """Send the anchors to `targets`; unlike np.interp, keep tied anchors apart."""
    others = np.flatnonzero(~is_anchor)
    n_anchors_below = others - np.arange(len(others))
    lower = (n_anchors_below - 1).clip(min=0)
    upper = n_anchors_below.clip(max=len(targets) - 1)
    at_anchors = np.flatnonzero(is_anchor)
    anchors = ordered[at_anchors]
    gap = anchors[upper] - anchors[lower]
    part = np.divide(
        ordered[others] - anchors[lower], gap, out=np.zeros(len(gap)), where=gap > 0
    )
    low, high = targets[lower], targets[upper]
    ordered[at_anchors] = targets
    ordered[others] = np.where(part >= 1, high, low + part.clip(min=0) * (high - low))
    return ordered


def _level_response(predictions: Floats, held_out: Bools, sample: Sample) -> float:
    """Regress the refits' mean prediction on their training rows' mean pseudo-outcome."""
    weights = sample.weights
    weighted = weights * (sample.pseudo_outcomes - sample.centre)
    means = np.array([(weighted @ ~out) / (weights @ ~out) for out in held_out])
    shifts = means - weighted.sum() / weights.sum()
    levels = np.array([weights @ (row - sample.effects) for row in predictions])
    spread = shifts @ shifts * weights.sum()
    return max(float(shifts @ levels / spread), 0.0) if spread > 0 else 0.0

"""The debiased interval of a model stored in format 1, which has no chains.

Such a model keeps the answers that it gave when it was stored. Its refits, each on three
quarters of the rows, were put on the fitted model's scale. The optimism is their mean
on training rows minus that on held-out rows, and the variance grows with instability.
"""

from __future__ import annotations

import numpy as np

from .._evidence import AlignedRefits, Sample
from .._types import Floats
from ._selection import Selection
from ._subgroups import Part, Subgroups

BIAS_TOLERANCE = 1.2
MAX_INFLATION, INFLATION_RATE = 1.6, 3.0
NOTICE = (
    "This model was fitted by skpisa 0.1.0 and keeps that release's interval, which is too "
    "rosy when one of a few candidate subgroups is lucky. Fit it again."
)


def measure_format_1(
    subgroups: Subgroups, refits: AlignedRefits, is_quantile: bool
) -> tuple[Selection, Floats]:
    """Return the selection, and the variance to add."""
    sample, signs = subgroups.sample, subgroups.signs
    response = 0.0 if is_quantile else refits.level_response
    level_bias = _level_bias(sample, subgroups.thresholds, response)
    columns = []
    for i, part in enumerate(subgroups.parts):
        rosy = 1 if part.name == "above" else -1
        compared = [_compare(sample, refits, cut, rosy) for cut in subgroups.thresholds]
        optimism, row_variance, found, recovered = np.transpose(compared)
        share, variance = (
            subgroups.weight[:, i] / sample.weights.sum(),
            subgroups.covariance[:, i, i],
        )
        instability, rest = (1 + found - 2 * recovered).clip(min=0), (1 - share).clip(min=0)
        disagreement = instability / np.maximum(2 * rest, 1e-12)
        inflation = MAX_INFLATION * -np.expm1(-INFLATION_RATE * disagreement) * rest
        columns.append(
            [
                optimism + rosy * level_bias / share,
                (row_variance - variance).clip(min=0),
                np.sqrt(inflation * variance),
                instability,
                found,
                recovered,
            ]
        )
    optimism, from_rows, from_folds, instability, found, recovered = np.stack(columns, -1)
    selection = Selection(
        optimism @ signs, instability.max(axis=1), found.min(axis=1), recovered.min(axis=1)
    )
    return selection, from_rows.sum(axis=1) + from_folds.sum(axis=1) ** 2


def _compare(sample: Sample, refits: AlignedRefits, cut: float, rosy: int) -> list[float]:
    members = (sample.effects >= cut) == (rosy == 1)
    selected = (refits.effects >= cut) == (rosy == 1)
    fitted, seen, unseen = (
        sample.weights * counts
        for counts in (
            members,
            (selected & ~refits.held_out).sum(0),
            (selected & refits.held_out).sum(0),
        )
    )
    chances = fitted @ refits.held_out.sum(axis=0)
    found, recovered = unseen.sum() / chances, unseen @ members / chances
    fitted, seen, unseen = (weights / weights.sum() for weights in (fitted, seen, unseen))
    values = sample.pseudo_outcomes - sample.centre
    optimism = (seen - unseen) @ values
    # A refit overfits its fewer rows more, by at most the root of their ratio.
    most = max(rosy * optimism, 0) * ((1 - refits.held_out.mean()) ** -0.5 - 1)
    optimism -= rosy * np.clip(rosy * (seen - fitted) @ values, 0, most)
    errors = (fitted - seen + unseen) * (values - fitted @ values + optimism)
    return [optimism, sample.sum_of_squares(errors), found, recovered]


def _level_bias(sample: Sample, thresholds: Floats, level_response: float) -> Floats:
    """Return the covariance of a subgroup's share with the overall estimate."""
    weights = sample.weights / sample.weights.sum()
    errors = weights * (sample.pseudo_outcomes - weights @ sample.pseudo_outcomes)
    standard_error = np.sqrt(sample.sum_of_squares(errors))
    reach = 2 * level_response * standard_error
    near = Part(sample, thresholds - reach, "above").total(weights)
    near -= Part(sample, thresholds + reach, "above").total(weights)
    return standard_error * near / 4

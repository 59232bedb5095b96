"""Size a 1:1 trial that is to confirm the subgroup's effect."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import ndtri

from ..._evidence import Evidence, Sample
from ..._inputs._arguments import check_choice, check_share
from ..._types import Floats, Ints
from .._intervals import Computed, analyse
from .._request import Request

LEAST_SIZE = 4


def check_trial(evidence: Evidence, power: Any, significance: Any, side: Any) -> None:
    check_share("power", power, 0.8)
    check_share("significance", significance, 0.05)
    check_choice("side", side, ("above", "below"))
    if power <= significance:
        raise ValueError(
            f"power={power} must exceed significance={significance}. The usual values are 0.8 "
            "and 0.05."
        )
    evidence.require("follow_up_size")


def trial_sizes(
    evidence: Evidence, request: Request, interval: Computed, power: float
) -> list[Floats]:
    """Return the people needed at the naive estimate, the corrected one and the rosy limit."""
    found, rosy = interval.fields, -1 if request.side == "below" else 1
    with np.errstate(divide="ignore", invalid="ignore"):
        analysis = analyse(evidence, request)
        subgroups, comparison = analysis.judged, analysis.comparison

        def variances(at: Ints) -> Floats:
            candidates = [subgroups.memberships(at)]
            if comparison and request.method == "debiased":
                # A model that fits noise picks rows whose outcomes are alike.
                refits = comparison.refits
                candidates.append(refits.pool(comparison.picks(at), refits.of_largest))
            parts = (analysis.judge.parts(above)[0] for above in candidates)
            return np.fmax.reduce([_variance(subgroups.sample, u) for u in parts])

        variance = subgroups.map(variances)[analysis.judged_at]
        critical, sign, sizes = -ndtri((1 - request.level) / 2), rosy * evidence.sample.sign, []
        for name in ("naive_estimate", "estimate", "low" if sign > 0 else "high"):
            benefit = sign * found[name]
            # The last term turns the size of a z-test into that of a t-test.
            size = 2 * variance * ((critical + ndtri(power)) / benefit) ** 2 + critical**2 / 2
            size = np.maximum(2 * np.ceil(size / 2), LEAST_SIZE)
            size[benefit <= 0] = np.inf
            sizes.append(np.where(np.isnan(found["estimate"]), np.nan, size))
    return sizes


def _variance(sample: Sample, u: Floats) -> Floats:
    """Return the sum of the arms' variances, times the clusters' design effect."""
    outcomes, pulls = sample.outcomes, sample.weights * sample.pulls
    treated = sum(of_arm * (sample.arm == a) for a, of_arm in enumerate(u, 1))
    variance, errors = np.zeros(u.shape[1]), np.zeros(u.shape[1:])
    for sign, weights in [
        (1, pulls * treated),
        (-1, pulls * u.sum(axis=0) * (sample.arm == 0)),
    ]:
        shares = weights / weights.sum(axis=1, keepdims=True)
        deviations = outcomes - (shares @ outcomes)[:, None]
        variance += (shares * deviations**2).sum(axis=1) / (1 - (shares**2).sum(axis=1))
        errors += sign * weights * deviations
    return variance * np.fmax(1, sample.sum_of_squares(errors) / (errors**2).sum(axis=1))

"""Size a 1:1 trial that is to confirm the subgroup's effect."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import ndtri

from ..._evidence import Evidence, Sample
from ..._inputs._arguments import check_choice, check_share
from ..._types import Floats
from .._intervals import Computed, held_out_memberships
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
    if evidence.sample.residuals is None:
        raise ValueError(
            "follow_up_size needs the spread of the outcomes, which a model stored by skpisa "
            "0.1.0 lacks. Fit it again."
        )


def trial_sizes(
    evidence: Evidence, request: Request, interval: Computed, power: float
) -> list[Floats]:
    """Return the people needed at the naive estimate, the corrected one and the rosy limit."""
    sample, found, is_below = evidence.sample, interval.fields, request.side == "below"
    outcomes = _outcomes(sample)
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = np.array(
            [
                _variance(sample, outcomes, (sample.effects >= c) != is_below)
                for c in found["threshold"]
            ]
        )
        # A model that fits noise picks rows whose outcomes are alike.
        for t, above in enumerate(held_out_memberships(evidence, request)):
            held_out = _variance(sample, outcomes, 1 - above if is_below else above)
            variance[t] = np.fmax(variance[t], held_out)
        critical = -ndtri((1 - request.level) / 2)
        sizes = []
        for name in ("naive_estimate", "estimate", "high" if is_below else "low"):
            benefit = (-1 if is_below else 1) * found[name]
            # The last term turns the size of a z-test into that of a t-test.
            size = 2 * variance * ((critical + ndtri(power)) / benefit) ** 2 + critical**2 / 2
            size = np.maximum(2 * np.ceil(size / 2), LEAST_SIZE)
            size[benefit <= 0] = np.inf
            sizes.append(np.where(np.isnan(found["estimate"]), np.nan, size))
    return sizes


def _outcomes(sample: Sample) -> Floats:
    """Recover each row's outcome (free of censoring) from its arm's pseudo-outcome."""
    assert sample.control_outcomes is not None
    assert sample.residuals is not None
    assert sample.propensities is not None
    own_arm = sample.control_outcomes + sample.treated * sample.pseudo_outcomes
    return own_arm + sample.residuals * (1 - 1 / abs(sample.propensities - ~sample.treated))


def _variance(sample: Sample, outcomes: Floats, membership: Floats) -> float:
    """Return the sum of the arms' variances, times the clusters' design effect."""
    assert sample.propensities is not None
    pulls = sample.weights * membership / (sample.propensities - ~sample.treated)
    variance, errors = 0.0, np.zeros(len(outcomes))
    for arm in (sample.treated, ~sample.treated):
        shares = pulls * arm / (pulls @ arm)
        deviations = outcomes - shares @ outcomes
        variance += float(shares @ deviations**2 / (1 - shares @ shares))
        errors += pulls * arm * deviations
    return variance * float(np.fmax(1, sample.sum_of_squares(errors) / (errors @ errors)))

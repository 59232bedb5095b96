"""The gain per person in the whole population from treating one subgroup only."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._evidence import Chains, Evidence
from ..._types import Floats
from .._intervals import Computed, compute_interval, judged_subgroups
from .._perturbation import Draws
from .._request import Request

SHIFT_ERROR = 0.25  # the refits measure that shift on smaller models
SCALED = ("estimate", "naive_estimate", "optimism", "mean_treated", "mean_control")


def shares(evidence: Evidence, request: Request) -> tuple[Floats, Floats]:
    """Return the share of new people in each subgroup, and its standard error."""
    subgroups, at = judged_subgroups(evidence, request)
    sample = subgroups.sample
    weights = sample.weights / sample.weights.sum()
    seen = (subgroups.parts[0].total(weights)[at]).clip(0, 1)
    share = seen
    if isinstance(evidence.refits, Chains) and request.method == "debiased":
        # A flexible model puts more of its own rows past a threshold than of other people.
        above = np.interp(
            seen if request.side == "above" else 1 - seen, *evidence.refits.shares
        )
        share = above if request.side == "above" else 1 - above
    # At worst, members come in whole clusters.
    variance = share * (1 - share) * sample.sum_of_squares(weights)
    return share, np.sqrt(variance + (SHIFT_ERROR * (share - seen)) ** 2)


def gain_from(effect: Computed, evidence: Evidence, request: Request) -> Computed:
    """Multiply an interval on the difference scale by the subgroup's share.

    The share's error widens each limit in proportion to it, so that the gain and the effect
    exclude zero together.
    """
    (share, share_error), found = shares(evidence, request), effect.fields
    fields = found | {name: share * found[name] for name in SCALED}
    error = share * found["standard_error"]
    with np.errstate(divide="ignore", invalid="ignore"):
        for name in ("low", "high"):
            limit = found[name]
            margin = share * (limit - found["estimate"])
            widened = fields["estimate"] + margin * np.hypot(1, limit * share_error / error)
            fields[name] = np.where(np.isfinite(limit), widened, limit)
    fields["standard_error"] = np.hypot(error, found["estimate"] * share_error)
    for name in ("estimate", "naive_estimate", "low", "high", "standard_error"):
        fields[name] = np.where(found["n_subgroup"] == 0, 0.0, fields[name])
    return replace(effect, fields=fields, shares=share)


def compute_gain(evidence: Evidence, request: Request, draws: Draws) -> Computed:
    return gain_from(compute_interval(evidence, request, draws), evidence, request)

"""Answer `qini`: the area between the gain curve and the line of random targeting.

The area is the mean over rows of (rank - 1/2) psi, where psi is a row's score. That is the gain
over random targeting with ranks in place of memberships, so it is corrected as a gain is.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._analysis._analysis import Analysis, question
from .._evidence._counts import effective_units
from .._evidence._evidence import Evidence
from .._inference._intervals import IntervalWithDiagnostics, diagnose_everyone, interval_of
from .._inference._limits import normal_critical_values
from .._inference._methods import View, view_of
from .._inference._pooling import ranked_refits
from .._inference._ranks import centred_ranks, mid_ranks
from .._inference._request import Request
from .._inference._scales import SCALES
from .._inference._weights import OneByOne, Stability, Weights
from .._policies._rivals import Gain, Rival, estimate_gain
from .._types import Floats
from .._warnings import warn
from ..results import SubgroupInterval


@question
def qini(analysis: Analysis, level: float, method: str) -> SubgroupInterval:
    """Return the area between the gain curve and the line of random targeting."""
    request = analysis.request(level, method=method, threshold=-np.inf)
    view = view_of(analysis.evidence, request)
    interval = qini_interval(view, request)
    warn([*diagnose_everyone(analysis.evidence), *view.notes])
    return analysis.finish(
        IntervalWithDiagnostics(interval, [], np.zeros(1, bool)),
        request,
        question="qini",
        against="random",
    )


def qini_interval(view: View, request: Request) -> SubgroupInterval:
    """Return the interval for the area under a model's ranking, net of cost.

    It is the gain over random targeting, with ranks in place of memberships.
    """
    evidence, choice, sample = view.evidence, view.choice, view.evidence.sample
    fitted = mid_ranks(choice.benefit, choice.best, sample)
    # A model that ranks nobody has no area, whatever its refits do.
    ranks_somebody = centred_ranks(fitted, choice.benefit, sample).any()
    weights = _refits_ranks(evidence, fitted) if view.uses_refits and ranks_somebody else None
    estimate, naive = estimate_gain(
        Gain(sample, Rival()), fitted[:, None] * ranks_somebody, weights
    )
    n_units = effective_units(evidence, sample, np.ones((1, sample.n_rows)))
    estimate, varies = estimate._replace(n_units=n_units), estimate.standard_error > 0
    critical = normal_critical_values(
        np.where(varies, estimate.z_score("two-sided"), 0), request.level, "two-sided"
    )
    scale, n_rows = SCALES["difference"], np.array([np.count_nonzero(sample.weights)])
    interval = interval_of(
        estimate, critical, scale, np.ones(1, bool), request, np.zeros(1, int)
    )
    optimism = naive.value - estimate.value if view.uses_refits else interval.optimism
    return replace(
        interval,
        n_subgroup=n_rows,
        perturbation_size=n_rows,
        naive_estimate=naive.value,
        optimism=optimism,
    )


def _refits_ranks(evidence: Evidence, fitted: Floats) -> Weights:
    """Return the Qini area's weights: the ranks that each refit gives its held-out rows."""
    sample, refits, chains = evidence.sample, ranked_refits(evidence), evidence.refits
    assert chains is not None
    ranks = [mid_ranks(refit.predictions, refit.best, sample)[:, None] for refit in refits.each]

    def flips(stage: int) -> Floats:
        """Return one less the concordance with the fitted ranks, for each refit of a stage."""
        own, found = centred_ranks(fitted, evidence.fitted.benefit, sample), []
        for k in np.flatnonzero(refits.stage == stage):
            predictions = refits.each[k].predictions
            first, second = (
                own * ~np.isnan(predictions),
                centred_ranks(ranks[k][:, 0], predictions, sample),
            )
            found.append([np.sum((first - second) ** 2) / (np.sum(first**2 + second**2) or 1)])
        return np.array(found)

    of_largest, near_whole = flips(refits.stage.max()), chains.near_whole
    agreement = 1 - (flips(0).mean(axis=0) + of_largest.mean(axis=0)) / 2
    return Weights(
        refits,
        fitted[:, None],
        OneByOne(refits, lambda k: ranks[k]),
        Stability(of_largest, agreement.clip(min=0)),
        near_whole=mid_ranks(near_whole.benefit, near_whole.best, sample)[:, None]
        if near_whole
        else None,
        squares=OneByOne(refits, lambda k: ranks[k] ** 2),
    )

"""Turn the refits' weights into an estimate and its limits, for any sum of weighted scores.

The fitted model picks rows partly because their outcomes were lucky, so their plain mean score
is too high. A refit judges only rows that it has not seen, so its mean is free of that luck.
But it had fewer rows to learn from, and finds a somewhat worse subgroup. The truth therefore
tends to lie between the held-out mean and the naive one, and the two limits are formed
separately.

The limit that carries the claim is the *cautious* one, and a miss on its side is optimistic. It
is the lower limit, except for the people below a threshold. The other is the *far* limit.
docs/method/index.md gives the argument for each formula. `python -m benchmarks.gate` and
`benchmarks.constants` measure what the constants buy.

- A *chain* is a series of refits on growing parts of the rows. The *late* bound uses only the
  largest refits, and the *gate* says how far to trust it.
- A sum's *lead* is its excess over everyone's. *v* and *v_contrast* are the variances of the
  sum and of its lead, with the weights held fixed.
- A refit selects the fitted model's share of its held-out rows, except at its *own cut*, where
  it applies the threshold or the quantile to its own predictions.

Every array of results has one entry for each threshold or budget.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from .._types import Floats
from ._effects import Pooled
from ._limits import Bound, Estimate
from ._pooling import Refits
from ._scales import Means
from ._shrunk_estimate import Sums
from ._weights import Weights

# While the chains' z-statistic for the lead is under the first value, the bound at the refits'
# own cuts counts in full. That extra weight fades out by the second. It takes a quarter of a
# point off a stump's optimistic misses with no signal, and about a point off the power with a
# weak one.
LUCKY_SHARE_SIGNAL = (1.0, 2.5)
# The gate opens between two values of that z-statistic. Wide open with no signal, it would let
# a stump's or a tree's limit be optimistic in 3 to 4%.
SIGNAL = (2.0, 3.5)
# It also needs the largest refits to beat the chains, by so many standard errors. Where they do
# not, moving gains no length and adds up to half a point of optimistic misses.
IMPROVEMENT = (0.2, 0.6)
# A statistic that is all contrast has no normal part to dilute the skew of selection. With 1, a
# tree's difference was optimistic in up to 3.8%.
PURE_CONTRASTS = 1.5
# The largest refits are few, so the seed moves their sum so many times as far as the chains'.
LATE_SEED_ERROR = 1.6
# In standard errors: so much of the optimism is taken as real. It keeps a lasso's or a tree's
# pessimistic misses up to a point lower.
LEAST_LEARNING = 0.3
# The far limit's term for competing subgroups starts at this coefficient of variation of the
# refits' disagreements with the fitted model. It halves a stump's pessimistic misses.
USUAL_SWITCHING = 0.3
# Past this ratio of one chain's variance to the pooled one, the refits' weights nearly cancel.
CANCELLING_INFLATION = 10
# Refits on nearly all rows also differ from the fitted model. With 1, up to 4% of their limits
# were optimistic.
NEAR_WHOLE_CONTRASTS = 2


class Statistic(Protocol):
    """A sum of scores times weights, such as an effect or a gain."""

    claim_sign: int  # the direction of the selection bias
    is_contrast: bool  # it is 0 for weights that ignore the covariates

    @property
    def overall_variance(self) -> float:
        """The variance of everyone's mean score."""

    def pooled(
        self, u: Floats, squares: Floats | None = None, around: Pooled | None = None
    ) -> Pooled:
        """Return the sum under the weights u.

        Only with the pooled `squares` of the weights has it a `variance_inflation`. A ratio is
        linearised `around` another sum's means, if that is given.
        """

    def at_threshold(self, threshold: Floats, pooled: Pooled) -> Floats | None:
        """Return the statistic for people whose benefit is the threshold, if it is a mean."""

    def shrink(self, sums: Sums, weights: Weights) -> tuple[Floats, list[Means]]:
        """Return the estimate, and the arms' means that go with it if there are any."""


class Debiased(NamedTuple):
    """A corrected estimate, with what it was made of."""

    estimate: Estimate
    means: list[Means]  # corrected, for each part of an effect
    naive: Pooled
    seed_error: Floats  # about how far the cautious limit moves with the fold assignment


def debias(weights: Weights, statistic: Statistic) -> Debiased:
    """Return a statistic's corrected estimate, with the bounds of both its limits.

    The estimate is the naive one, shrunk toward everyone's. The cautious limit is that of the
    chains, moved toward that of the largest refits as far as a gate is open. The far limit
    starts from the better of those two sums. Where the data chose the share, the fitted model
    was unlucky, or more rows make the learner worse, the interval may be longer.
    """
    largest = statistic.pooled(weights.largest)
    # The subgroup's own, biased means can be impossible for a ratio.
    naive = statistic.pooled(weights.fitted, around=largest)
    chained = statistic.pooled(weights.chained, weights.chained_squares)
    near_whole = None if weights.near_whole is None else statistic.pooled(weights.near_whole)
    sums, sign = Sums(naive, chained, largest, near_whole), statistic.claim_sign
    value, means = statistic.shrink(sums, weights)

    least_variance = np.fmin(naive.variance, statistic.overall_variance)
    chain = chain_bound(chained, weights.refits, least_variance)
    signal = signal_of(chained, chain.error, sign)
    opening = gate(sums, signal, chain.error, sign)

    # Each limit is the farthest from the estimate that any of its bounds gives.
    # The own cuts give one for a share that luck made small, and one if it made it large.
    if_small, if_large = chain_at_own_cuts(
        chained, chain, weights, statistic, least_variance, signal
    )
    cautious = [chain, if_small, if_large]
    if opening.any():
        late = late_bound(largest, weights.reliability, statistic)
        cautious = [
            toward(chain, late, opening),
            toward(if_small, late_at_own_cuts(late, weights, statistic), opening),
            # An open gate says that smaller refits keep fewer people for want of rows.
            toward(if_large, late, opening),
        ]
    # A model that selects worse than its refits may claim only a part of their lead.
    shortfall = sign * (1 - weights.merit) * np.nan_to_num(sign * chained.lead).clip(min=0)
    cautious = [bound._replace(centre=bound.centre - shortfall) for bound in cautious]
    far = [far_bound(sums, weights.stability.flips, sign)]
    if near_whole:  # its bound joins both, except where a ratio leaves it undefined
        cautious.append(toward(chain, near_whole_bound(near_whole), 1))
        far.append(toward(far[0], near_whole_bound(near_whole), 1))
    lower, upper = (cautious, far) if sign > 0 else (far, cautious)
    error = np.maximum(far[0].error, chain.error)
    # A policy that equals its rival has no error, but the refits' own cuts may differ from it.
    error = np.where(error < 1e-9 * if_small.error, if_small.error, error)
    estimate = Estimate(value, error, means[0] if means else None, lower, upper)
    return Debiased(estimate, means, naive, seed_error(chained, weights.refits, opening))


def chain_variance(pooled: Pooled, refits: Refits) -> Floats:
    """Return V = min(v_chain, v + v_contrast), which bounds the variance of pooled refits.

    v_chain is the variance of one chain, in which a row is wholly in or out and the first
    block is never judged. The contrast with everyone counts twice in the second bound, because
    each of two rows helps to select the other.
    """
    is_selected = pooled.variance_inflation > 1 + 1e-9  # some refits differ from others
    first_block = np.where(is_selected, refits.chain_inflation, 1)
    one_chain = pooled.variance * pooled.variance_inflation * first_block
    return np.minimum(one_chain, pooled.variance + pooled.contrast_variance)


def chain_bound(pooled: Pooled, refits: Refits, least_variance: Floats) -> Bound:
    """Return the held-out sum along the chains, with the root of `chain_variance` as its error.

    This is the cautious limit's base. In a chain, each block of rows is judged by a model that
    saw only the earlier blocks. The errors then form a martingale, so their sum is about normal
    for any learner. Where the refits' weights nearly cancel, the variance is at least
    `least_variance`.
    """
    # Where refits tell no rows apart, their pooled weights cancel. The variance is then near
    # zero and the inflation huge, so a huge inflation brings in the floor.
    floor = least_variance * (pooled.variance_inflation > CANCELLING_INFLATION)
    return Bound(pooled.value, np.sqrt(np.maximum(chain_variance(pooled, refits), floor)))


def chain_at_own_cuts(
    chained: Pooled,
    at_share: Bound,
    weights: Weights,
    statistic: Statistic,
    least_variance: Floats,
    signal: Floats,
) -> tuple[Bound, Bound]:
    """Return two bounds from refits that make their own cuts, and so copy no lucky share.

    `at_share` is the chains' bound where each refit selects the fitted model's share. The first
    result guards against a share that luck has made small. It lies part of the way from
    `at_share` to the bound at the own cuts, and all the way where the chains show no `signal`.
    The second, from `with_rows_at_threshold`, guards against a share that luck has made large.
    """
    own_cuts = weights.own_cuts
    if own_cuts is None:
        return at_share, at_share
    own = statistic.pooled(weights.chained_at_own_cuts, squares=weights.chained_at_own_cuts)
    bound = chain_bound(own, weights.refits, least_variance)
    luck = np.interp(signal, LUCKY_SHARE_SIGNAL, (1, 0)) * own_cuts.is_chosen
    moved = toward(at_share, bound, own_cuts.part + (1 - own_cuts.part) * luck)
    if own_cuts.thresholds is None:
        return moved, at_share
    if (marginal := statistic.at_threshold(own_cuts.thresholds, own)) is None:
        return moved, at_share
    kept = own.means[0].denominator / chained.means[0].denominator
    diluted = with_rows_at_threshold(bound, kept, marginal, at_share, statistic.claim_sign)
    return moved, toward(at_share, diluted, (own_cuts.is_chosen & (kept < 1)).astype(float))


def with_rows_at_threshold(
    at_own_cuts: Bound, kept: Floats, marginal: Floats, at_share: Bound, sign: int
) -> Bound:
    """Return a side's bound if those whom the own cuts leave out had the threshold as benefit.

    Where many people's effects equal the threshold, as when some gain and the rest do not, the
    model takes those in just when their outcomes are lucky. Their scores then overstate them.
    So the part 1 - `kept` of the side gets the `marginal` effect in place of its scores, and
    the centre is marginal + kept (own cuts' centre - marginal). That moves the centre by at
    most one standard error of those scores, since a model's predictions need not be calibrated.
    """
    centre = marginal + kept * (at_own_cuts.centre - marginal)
    most_luck = at_share.error * np.sqrt((1 - kept).clip(min=0))
    centre = sign * np.maximum(sign * centre, sign * at_share.centre - most_luck)
    return Bound(centre, kept * at_own_cuts.error)


def signal_of(chained: Pooled, chain_error: Floats, sign: int) -> Floats:
    """Return t, the chains' z-statistic for the lead over everyone; 0 where it is undefined.

    t = lead / sqrt(v_contrast + V - v), where V is the chains' variance. `sign` is the
    direction of the claim.
    """
    # What selection adds to the variance, it adds to that of the lead.
    lead_error = np.sqrt(chained.contrast_variance + chain_error**2 - chained.variance)
    return np.nan_to_num(sign * chained.lead / lead_error)


def gate(sums: Sums, signal: Floats, chain_error: Floats, sign: int) -> Floats:
    """Return g, from 0 to 1: how far the chains show a learner that is still finding more.

    The largest refits are closest to the fitted model, but with no signal their sum is skewed
    toward the claim. So the gate opens only if the chains show a lead over everyone, and the
    largest refits beat the chains. g is the product of two ramps from 0 to 1. One rises with
    the `signal` over the range `SIGNAL`. The other rises with (largest - chained) / chain_error
    over `IMPROVEMENT`.
    """
    improvement = sign * (sums.largest.value - sums.chained.value) / chain_error
    opening = np.interp(signal, SIGNAL, (0, 1)) * np.interp(improvement, IMPROVEMENT, (0, 1))
    return np.nan_to_num(opening)


def late_bound(largest: Pooled, reliability: Floats, statistic: Statistic) -> Bound:
    """Return the held-out sum of the largest refits, with V = v + (1 - k²) v_contrast.

    The contrast counts twice only as far as the selection is noise, and the `reliability` k is
    the part that is not. For a statistic that is all contrast, the second term counts
    `PURE_CONTRASTS` times. With k in place of k², several groups that tie for the best gave up
    to 3.3% of optimistic limits.
    """
    noise = (1 - reliability**2) * (PURE_CONTRASTS if statistic.is_contrast else 1)
    return Bound(largest.value, np.sqrt(largest.variance + noise * largest.contrast_variance))


def late_at_own_cuts(at_share: Bound, weights: Weights, statistic: Statistic) -> Bound:
    """Move the largest refits' bound toward the one that they give at their own cuts.

    That guards against a share that luck has made extreme. It moves only if the refits' own
    cuts take the share toward a half. If they take it further out, as a shrunk model's do with
    fewer rows, then luck did not make it extreme.
    """
    if weights.own_cuts is None:
        return at_share
    u = weights.largest_at_own_cuts
    share, own_share = map(weights.refits.share_of, (weights.largest, u))
    moves_inward = (own_share - share) * (0.5 - share) > 0
    bound = late_bound(statistic.pooled(u), weights.reliability, statistic)
    return toward(at_share, bound, weights.own_cuts.part * moves_inward)


def far_bound(sums: Sums, flips: Floats, sign: int) -> Bound:
    """Return the far limit's bound: the better held-out sum, plus some of the optimism.

    The optimism o is the naive sum less the better of the chains' and the largest refits'. A
    part of it is real, because the fitted model has seen more rows than any refit. With the
    larger standard error s of the naive and the late sum, the centre is

        better held-out sum + max(min(o, LEAST_LEARNING s), o q).

    q is the coefficient of variation of `flips`, less `USUAL_SWITCHING`, kept between 0 and 1.
    `flips` has shape (largest refits, points), and holds each one's disagreement with the
    fitted model. `sign` is the direction of the selection bias.
    """
    error = np.sqrt(np.maximum(sums.naive.variance, sums.largest.variance))
    start = np.maximum(sign * sums.largest.value, sign * sums.chained.value)
    optimism = (sign * sums.naive.value - start).clip(min=0)
    from_more_rows = np.minimum(optimism, LEAST_LEARNING * error)
    # Refits that either agree or jump to another subgroup understate a winner that is truly
    # best.
    switching = np.nan_to_num(flips.std(axis=0) / flips.mean(axis=0))
    from_switching = optimism * (switching - USUAL_SWITCHING).clip(0, 1)
    return Bound(sign * (start + np.maximum(from_more_rows, from_switching)), error)


def near_whole_bound(pooled: Pooled) -> Bound:
    """Return the held-out sum of the refits on nearly all rows, with V = v + 2 v_contrast."""
    variance = pooled.variance + NEAR_WHOLE_CONTRASTS * pooled.contrast_variance
    return Bound(pooled.value, np.sqrt(variance))


def toward(start: Bound, end: Bound, part: Floats | float) -> Bound:
    """Return the bound that lies a `part` of the way from `start` to `end`.

    Both the centre and the error move. Where `end` is undefined, the result is `start`.
    """
    is_known = np.isfinite(end.centre + end.error)
    pairs = (start.centre, end.centre), (start.error, end.error)
    centre, error = (np.where(is_known, a + part * (b - a), a) for a, b in pairs)
    return Bound(centre, error)


def seed_error(chained: Pooled, refits: Refits, opening: Floats) -> Floats:
    """Return about how far the cautious limit moves with the fold assignment.

    This is a standard deviation over seeds, for the same data. Pooling removes v (inflation -
    1) from one chain's variance, and a share of about 1 / (2 chains) of that remains. An open
    gate makes it larger, because the largest refits are few.
    """
    within_chain = chained.variance * (chained.variance_inflation - 1)
    of_chains = np.sqrt(within_chain.clip(min=0) / refits.n_chains / 2)
    return of_chains * (1 + opening * (LATE_SEED_ERROR - 1))

"""Weigh the candidates that have many coefficients, and turn the weights into probabilities.

Arrays have one fit to a column. A *signal* is a prior variance, in squared standard errors.
A *line* is one column's linear term.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import expit, log_expit, logit

from ..._types import Floats
from ._candidates import Groups

GROUP_SIGNALS = (0.7, 2.5, 10.0)  # times a single effect's, since a group holds many effects
# So many lines are expected, or this share of a narrow table's. With 7, eight weak lines among
# 80 columns attain 3 points less of the best gain.
EXPECTED_LINES, MAX_INCLUSION = 12, 0.3
# Each line's signal is this part of the strongest single effect's, with a floor.
LINE_SIGNAL, LEAST_LINE_SIGNAL = 0.25, 5.0
# Times the slopes that are each fitted alone. Where a minority gains, a threshold of 0 then
# leaves out those who gain least. That costs 2 points of the best gain, and adds 5 of power.
CAUTION = 0.88
N_SWEEPS = 5  # with 3, lines among correlated columns attain about a point less
# The mean-field bound misses the other sets of correlated columns that would fit as well. So
# its lead in log evidence counts twice, up to this much. Such columns attain a point more.
MOST_SHORTFALL = 3.0


class GroupEvidence:
    """The groups' log Bayes factors plus their log priors, at each of `GROUP_SIGNALS`.

    A group's functions are uncorrelated, so its log Bayes factor is the sum of theirs. Each
    function gets its share of the group's signal.
    """

    def __init__(
        self, groups: Groups, totals: Floats, size: Floats, variance: Floats, signal: Floats
    ) -> None:
        self.groups, self.estimates = groups, groups.sums(totals) / size
        squares = self.estimates**2 * (size / variance)
        signals = [np.outer(groups.shares, factor * signal) for factor in GROUP_SIGNALS]
        self.shrinkages = [v / (1 + v) for v in signals]
        self.logs = np.concatenate(
            [
                groups.members @ (squares * shrinkage - np.log1p(v)) / 2
                + log_prior(groups.prior / len(signals))[:, None]
                for v, shrinkage in zip(signals, self.shrinkages, strict=True)
            ]
        )

    def coefficients(self, weights: Floats) -> Floats:
        """Return the basis's coefficients, averaged over the groups by their posterior
        `weights`.
        """
        parts = zip(np.split(weights, len(self.shrinkages)), self.shrinkages, strict=True)
        kept = sum(self.groups.members.T @ w * shrinkage for w, shrinkage in parts)
        return self.groups.in_basis(kept * self.estimates)


class FewLines:
    """A sum of a few lines among many: each slope is 0 or else normal, a spike-and-slab prior.

    `estimates` are the standardised columns' slopes, each fitted alone, and `precision` is one
    over their variance. `correlated` multiplies any slopes by the columns' correlation matrix.
    The exact posterior is out of reach, so there are two approximations. Their slopes are
    averaged by their evidence, and the Bayes factor is the larger one, with an allowance.
    """

    def __init__(
        self,
        estimates: Floats,
        precision: Floats,
        signal: Floats,
        correlated: Callable[[Floats], Floats],
    ) -> None:
        self.estimates, self.precision, self.correlated = estimates, precision, correlated
        self.inclusion = min(EXPECTED_LINES / len(estimates), MAX_INCLUSION)
        self.signal = np.maximum(LINE_SIGNAL * signal, LEAST_LINE_SIGNAL)

    def posterior(self) -> tuple[Floats, Floats]:
        """Return the log Bayes factor, and the posterior means of the slopes."""
        (log_alone, alone), (log_together, together) = self._each_alone(), self._together()
        lead = log_together - log_alone
        log_factor = np.maximum(log_alone, log_together) + lead.clip(0, MOST_SHORTFALL)
        return log_factor, alone + expit(lead) * (together - alone)

    def _of_each(self, estimates: Floats) -> tuple[Floats, Floats]:
        """Return the log Bayes factor and the slopes, if the columns were uncorrelated."""
        shrinkage = self.signal / (1 + self.signal)
        squares = estimates**2 * self.precision
        log_odds = (squares * shrinkage - np.log1p(self.signal)) / 2 + logit(self.inclusion)
        log_factor = np.sum(np.log1p(-self.inclusion) - log_expit(-log_odds), axis=0)
        return log_factor, expit(log_odds) * shrinkage * estimates

    def _each_alone(self) -> tuple[Floats, Floats]:
        """Let correlated columns share the credit, which suits neighbours that act alike.

        They also repeat each other's evidence and effect, so both are divided by the factor by
        which their correlation inflates the variance of the sum.
        """
        log_factor, slopes = self._of_each(self.estimates)
        inflation = _inflation(slopes, self.correlated(slopes))
        return log_factor / inflation, CAUTION * slopes / inflation

    def _together(self) -> tuple[Floats, Floats]:
        """Fit each line to what the others leave, which finds lines that mask each other.

        This is the mean-field approximation, whose bound stands in for the Bayes factor.
        """
        slopes, explained = np.zeros((2, *self.estimates.shape))
        for _ in range(N_SWEEPS):
            change = self._of_each(self.estimates - explained + slopes)[1] - slopes
            of_change = self.correlated(change)
            # All lines move at once, and may overshoot.
            step = 1 / _inflation(change, of_change)
            slopes, explained = slopes + step * change, explained + step * of_change
        log_factor = self._of_each(self.estimates - explained + slopes)[0]
        # Each pair of lines has paid for its overlap in both of its terms, so once too often.
        shared = np.sum(self.precision * slopes * (explained - slopes), axis=0) / 2
        return log_factor + shared, slopes


def _inflation(slopes: Floats, correlated: Floats) -> Floats:
    """Return the variance of a sum of lines over that of uncorrelated ones, and at least 1."""
    own = np.sum(slopes**2, axis=0).clip(min=1e-300)
    return (np.sum(slopes * correlated, axis=0) / own).clip(min=1)


def least_squares_step(product: Floats, squares: Floats) -> Floats:
    """Return the factor that keeps an effect within its least-squares size.

    `product` sums the effect times the residuals, and `squares` the effect squared. A group's
    functions are taken as uncorrelated. Where they are not, as with the flags of columns that
    are missing together, each full step would overshoot further than the last.
    """
    return (product / squares.clip(min=1e-300)).clip(0, 1)


def log_prior(prior: Floats) -> Floats:
    """Return the logarithm of prior weights, of which some may be 0."""
    return np.log(prior, out=np.full(len(prior), -np.inf), where=prior > 0)


def posterior(logs: list[Floats], prior_of_none: float) -> list[Floats]:
    """Turn log weights into probabilities, and add that of no effect as the last."""
    logs = [*logs, np.full((1, logs[0].shape[1]), np.log(prior_of_none + 1e-300))]
    highest = np.max([values.max(axis=0, initial=-np.inf) for values in logs], axis=0)
    # Far smaller weights are slow to compute, and count for nothing.
    weights = [np.exp((values - highest).clip(min=-300)) for values in logs]
    total = sum(values.sum(axis=0) for values in weights)
    return [values / total for values in weights]

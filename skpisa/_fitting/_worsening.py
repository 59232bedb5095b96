"""Check the assumption that more rows do not make the learner worse.

The cautious limit takes it that a refit's subgroup is no better than the fitted model's. That
fails for a learner that comes to interpolate the noise as its rows near its number of
parameters. Such a learner shows itself in its held-out squared error against the scores, which
then rises from one stage to the next.
"""

from __future__ import annotations

import numpy as np

from .._evidence._evidence import Chains, Choice
from .._evidence._sample import Sample
from .._types import Floats, Ints
from .._warnings import Diagnostic

RISE_IN_ERRORS = 1.5
# As shares of the error. Sound learners seldom rise by the first, which spares them the
# further refits; beyond the second, no test is needed.
RISE_RANGE = (0.02, 0.05)
# Further refits are also made if the last stage's error exceeds the best stage's by this share,
# since a learner that is past its worst can still trail its smallest refits. Without this, a
# linear SVM on half as many columns as rows is twice as often too optimistic as it may be.
LASTING_RISE = 0.5
CLEAR_RISE = 0.1  # on nearly all rows. Sound learners stay under it, and keep their power.
MAX_ROWS = 20_000  # enough to see such a rise


class Errors:
    """Each row's held-out squared error against its scores, by stage."""

    def __init__(self, chains: Chains, sample: Sample) -> None:
        self.sample, self.rows = sample, slice(None, None, sample.n_rows // MAX_ROWS + 1)
        self.overall = sample.overall_benefits[:, None]
        predictions = chains.predictions[:, self.rows].astype(float) + chains.origin
        squares = self._squares(predictions, chains.best[:, self.rows])
        stages = [squares[chains.stage == stage] for stage in range(len(chains.sizes))]
        counts = np.array([np.count_nonzero(~np.isnan(of), axis=0) for of in stages])
        self.by_stage = np.array([np.nansum(of, axis=0) for of in stages]) / counts.clip(min=1)
        weights = (sample.weights * sample.learner_tilt)[self.rows] * counts[-2:].all(axis=0)
        self.weights = weights / (weights.sum() or 1)

    def _squares(self, predictions: Floats, best: Ints) -> Floats:
        """Return each row's squared error, as the prediction of its chosen arm's
        pseudo-outcome.

        Arms differ in noise, so the chosen arm's noise is swapped for that of the average arm.
        """
        benefits = self.sample.pseudo_outcomes[:, self.rows]
        chosen, noise = (best, np.arange(benefits.shape[1])), (benefits - self.overall) ** 2
        return (predictions - benefits[chosen]) ** 2 + (noise.mean(axis=0) - noise)[chosen]

    def may_rise(self) -> bool:
        """Tell if the error may rise with the rows, so that further refits are worth their
        time.

        That is so if it rises over the last stage by more than chance would explain, or if it
        ends far above that of the best stage.
        """
        if len(self.by_stage) < 2:
            return False
        before, after = self.by_stage[-2:]
        rise = self.weights @ (after - before)
        terms = self.weights * (after - before - rise)
        if self.sample.clusters is not None:
            terms = np.bincount(self.sample.clusters[self.rows], terms)
        least, most = np.multiply(RISE_RANGE, self.weights @ before)
        is_rising = rise > np.clip(RISE_IN_ERRORS * np.linalg.norm(terms), least, most)
        return bool(is_rising or self._over_the_best(after) > LASTING_RISE)

    def _over_the_best(self, squares: Floats) -> float:
        """Return by what share these errors' mean exceeds that of the best stage."""
        best = (self.by_stage @ self.weights).min()
        return float(self.weights @ squares / best - 1) if best else 0.0

    def diagnostics(self, near_whole: Choice) -> list[Diagnostic]:
        """Return a warning if the refits on nearly all rows are clearly worse than smaller
        ones.
        """
        squares = self._squares(near_whole.benefit[self.rows], near_whole.best[self.rows])
        rise = self._over_the_best(squares)
        if not rise > CLEAR_RISE:
            return []
        message = (
            "The estimator gets worse with more rows: on nearly all of them its held-out "
            f"error is {rise:.0%} higher than on fewer, as when a model interpolates the "
            "noise. The estimate and the limits follow refits on nearly all the rows, and are "
            "rough. Use a more strongly regularised learner: a larger penalty, fewer columns, "
            "or the default."
        )
        return [Diagnostic("overfitting", message)]

"""The estimate, the limits and the censored outcomes of release 0.2.0."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np

from .._evidence import Evidence, Sample
from .._fitting._outcomes._censored import LEAST_CHANCE
from .._inference._debiasing import MAX_SHIFT, toward
from .._inference._effects import CONTROL, DIFFERENCE, PROGNOSIS, SIGNS, Effect, Pooled
from .._inference._intervals import Analysis
from .._inference._limits import Bound, Estimate
from .._inference._request import Request
from .._inference._scales import SCALES
from .._inference._subsets import halved
from .._inputs._outcomes import Outcome, target_value
from .._types import Floats, Ints, Table


@dataclass(frozen=True, eq=False)
class OldSample(Sample):
    stored_centre: float = 0.0

    @cached_property
    def centre(self) -> float:
        return self.stored_centre

    @cached_property
    def jump(self) -> float:
        squares = self.weights * self.residuals**2
        return float(squares @ self.residuals / squares.sum())


class OldEstimate(Estimate):
    """Its limits do not close in on the estimate at low levels."""

    def _distance(self, margin: Any, bounds: list[Bound], sign: int) -> Floats:
        return np.max([sign * (self.value - c) + margin * e for c, e in bounds], axis=0).clip(
            min=0
        )

    def _reach(self, bounds: list[Bound], sign: int) -> Floats:
        found = np.min([sign * centre / error for centre, error in bounds], axis=0)
        return np.where(sign * self.value > 0, found, found.clip(max=0))

    def score(self, alternative: str) -> Floats:
        if alternative != "two-sided":
            return super().score(alternative)
        return super().score("greater").clip(min=0) + super().score("less").clip(max=0)


class Analysis2(Analysis):
    """The estimate is the largest refits' held-out mean, and never rosier than naive."""

    @cached_property
    def corrected_means(self) -> Floats:
        assert self.comparison is not None
        naive, means = self.comparison.naive.means, self.comparison.largest.means.copy()
        for own, held_out, part in zip(naive, means, SIGNS[self.request.side], strict=True):
            least, most = np.sort(held_out[[CONTROL, DIFFERENCE]].cumsum(axis=0), axis=0)
            down = np.where((least > 0) & (own[PROGNOSIS] > 0), least * MAX_SHIFT, np.inf)
            is_chance = (least > 0) & (most < 1) & (own[PROGNOSIS] < 1)
            up = np.where(is_chance, (1 - most) * MAX_SHIFT, np.inf)
            held_out[CONTROL] += np.clip(own[PROGNOSIS] - held_out[PROGNOSIS], -down, up)
            is_rosier = (1 if part == "above" else -1) * (held_out - own)[DIFFERENCE] > 0
            held_out[:] = np.where(is_rosier, own, held_out)
        return means

    def debiased(self) -> Estimate:
        comparison, cuts = self.comparison, self.request.cuts
        assert comparison is not None
        bounds = [self._rosy_bound(comparison.chained)]
        if not cuts.are_quantiles and np.isfinite(self.whole.thresholds).any():
            part = np.interp(abs(comparison.share - 0.5), (0.05, 0.3), (0, 1))
            bounds.append(
                toward(bounds[0], self._rosy_bound(comparison.at_own_cuts(cuts)), part)
            )

        rosy = -1 if self.request.side == "below" else 1
        error = np.sqrt(np.maximum(comparison.naive.variance, comparison.largest.variance))
        chained = rosy * comparison.chained.value
        start = np.maximum(rosy * comparison.largest.value, chained)
        optimism = (rosy * comparison.naive.value - start).clip(min=0)
        least = np.minimum(optimism - 0.5 * error, 0.3 * error)
        from_more_rows = np.minimum(optimism, np.maximum(start - chained, least))
        flips = comparison.largest_overlap.flips
        switching = np.nan_to_num(flips.std(axis=0) / flips.mean(axis=0))
        centre = start + np.maximum(from_more_rows, optimism * (switching.clip(0.3, 1) - 0.3))

        lower, upper = (bounds, [(rosy * centre, error)])[::rosy]
        error = np.maximum(error, bounds[0][1])
        found = OldEstimate(self.corrected_value, error, self.corrected_means[0], lower, upper)
        return (
            found if self.scale.is_ratio else self.whole.counts.widen(found, self.judge.signs)
        )

    def _rosy_bound(self, pooled: Pooled) -> Bound:
        comparison = self.comparison
        assert comparison is not None
        by_chance = np.maximum(2 * comparison.share * (1 - comparison.share), 1e-12)
        unstable = (comparison.smallest_overlap.flips.mean(axis=0) / by_chance / 0.25).clip(
            max=1
        )
        one_chain = pooled.variance * pooled.hardening * comparison.refits.chain_inflation
        selected = np.minimum(one_chain, pooled.variance + pooled.contrast_variance)
        variance = pooled.variance + unstable * (selected - pooled.variance)
        variance *= 1 + unstable * 2.4 / self.whole.counts.units.min(axis=0)
        overall = comparison.judge.everyone[1]
        least = unstable * np.fmin(comparison.naive.variance, overall @ overall)
        return pooled.value, np.sqrt(np.maximum(variance, least * (pooled.hardening > 10)))

    @cached_property
    def naive_difference(self) -> Effect:
        return self.whole.effect(SCALES["difference"])

    def bias(self) -> Floats:
        naive = self.naive_difference
        optimism = naive.value - self.judge.signs @ self.corrected_means[:, DIFFERENCE]
        return (-1 if self.request.side == "below" else 1) * optimism / np.sqrt(naive.variance)

    def subset_sizes(self) -> Ints:
        if self.selection is None:
            return super().subset_sizes()
        n_rows, bias = len(self.whole.best), self.bias()
        caps = np.where(
            self.selection.instability > 0.28 * n_rows**-0.25, ceil(n_rows / 4), n_rows
        )
        tolerance = 0.8 * n_rows**-0.125
        return halved(
            self.whole, lambda m: (bias * np.sqrt(m / n_rows) > tolerance) | (m > caps)
        )


class Method2:
    """What `Evidence.stored_method` holds for a model of release 0.2.0."""

    def __call__(self, evidence: Evidence, request: Request) -> Analysis:
        return Analysis2(evidence, request)

    def require(self, feature: str) -> None:
        """That release stored all that any question needs."""

    def amend(self, columns: dict[str, Any]) -> dict[str, Any]:
        return columns


@dataclass(frozen=True)
class OldArmModel:
    """Its Q(t) comes from the area under the survival curve; it serves `score`."""

    censoring: Any
    survival: Any
    knots: Floats
    middles: Floats
    grid: Floats
    target: str

    def _expected(self, X: Table, after: Floats) -> Floats:
        reached = self.survival.survival(X, after).clip(1e-300) if after.size else after
        if self.target == "probability":
            chance = self.survival.survival(X, self.grid[None, -1:])
            return np.column_stack([chance, chance / reached])
        widths = np.diff(self.grid)
        chances = self.survival.survival(X, self.grid[None, :-1] + widths / 2)
        remaining = (chances * widths)[:, ::-1].cumsum(axis=1)[:, ::-1]
        row = np.arange(len(chances))[:, None]
        cell = self.grid[1:-1].searchsorted(after, "right")
        later = remaining[row, cell] - chances[row, cell] * (after - self.grid[cell])
        return np.column_stack([remaining[:, 0], after + later / reached])

    def predict(self, X: Table) -> Floats:
        return self._expected(X, np.zeros((1, 0)))[:, 0]

    def unbiased(self, X: Table, _: Table, seen: Outcome) -> Floats:
        time, repeats = seen.time, (len(seen.values), 1)
        times = np.column_stack([np.tile(self.knots, repeats), time])
        followed = self.censoring.survival(X, times, just_before=True).clip(LEAST_CHANCE)
        expected = self._expected(X, np.column_stack([np.tile(self.middles, repeats), time]))
        known = target_value(seen.kind, seen.horizon, time, seen.events)
        final = np.where(seen.unknown, expected[:, -1], known)
        last = expected[np.arange(len(time)), self.knots.searchsorted(time, side="right")]
        news = np.column_stack([np.diff(expected[:, :-1]), final - last])
        return (expected[:, 0] + ((times <= time[:, None]) * news / followed).sum(axis=1))[None]

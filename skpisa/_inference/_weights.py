"""The weights that a question puts on the rows, under the fitted model and under its refits.

An effect, a gain and the Qini area are each a sum of scores times weights. For a subgroup or a
policy the weights are memberships, and for the Qini area they are ranks. They have the shape
(treated arms, points, rows), where a *point* is one threshold or one budget. A refit's weights
are 0 on the rows that it was trained on.

This module also measures how far the refits agree: with the fitted model (`Overlaps`), and with
each other (`Weights.reliability`).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from .._types import Bools, Floats
from ._effects import SIGNS
from ._pooling import Refits, RowWeights


class RefitWeights(Protocol):
    """The weights that each refit sets on its held-out rows."""

    def of_refit(self, k: int) -> Floats:
        """Return the weights of refit k."""

    def pool(self, row_weights: RowWeights) -> Floats:
        """Return each row's mean weight over the refits, as `row_weights` counts them."""


@dataclass(frozen=True)
class OneByOne:
    """Refits' weights that a function works out for one refit at a time."""

    refits: Refits
    weights_of: Callable[[int], Floats]

    def of_refit(self, k: int) -> Floats:
        return self.weights_of(k)

    def pool(self, row_weights: RowWeights) -> Floats:
        pooled: Floats = np.zeros(())
        for k, stage in enumerate(self.refits.stage):
            if stage in row_weights:
                pooled = pooled + row_weights[stage] * self.weights_of(k)
        return pooled


class OwnCuts(NamedTuple):
    """The refits' weights where each makes its own cut, and does not copy the fitted share.

    Where the data chose the share s, as at a threshold, refits that copy it inherit its
    selection bias, and the more so the more extreme it is.
    """

    weights: RefitWeights
    is_chosen: Bools  # by the data, at each point
    share: Floats
    thresholds: Floats | None = None  # on the benefit, if the cuts are not quantiles

    @property
    def part(self) -> Floats:
        """How extreme a chosen share is: |2s - 1|, and 0 if it was not chosen."""
        return self.is_chosen * abs(2 * self.share - 1)


class Stability(NamedTuple):
    """How far the refits follow the fitted model, at each point."""

    flips: Floats  # (largest refits, points): each one's disagreement with it
    agreement: Floats  # 1 if the refits give the same weights, and 0 if no more than by chance


@dataclass(frozen=True)
class Weights:
    """All that a question supplies to `debias`. What is pooled once serves every statistic."""

    refits: Refits
    fitted: Floats
    held_out: RefitWeights  # each refit selects as many as the fitted model would
    stability: Stability
    own_cuts: OwnCuts | None = None
    near_whole: Floats | None = None  # by refits on nearly all rows, where there are any
    squares: RefitWeights | None = None  # of `held_out`, unless those are memberships
    # The part of the refits' lead that the fitted model may claim: under 1 if it was unlucky.
    merit: Floats | float = 1.0

    @cached_property
    def chained(self) -> Floats:
        """The refits' weights, pooled along the chains."""
        return self.held_out.pool(self.refits.along_chains)

    @cached_property
    def chained_squares(self) -> Floats:
        """Their squares, pooled alike. In one chain a membership is 0 or 1, its own square."""
        return self.squares.pool(self.refits.along_chains) if self.squares else self.chained

    @cached_property
    def largest(self) -> Floats:
        """The weights of the largest refits alone, pooled."""
        return self.held_out.pool(self.refits.of_largest)

    @cached_property
    def chained_at_own_cuts(self) -> Floats:
        """The weights at the refits' own cuts, pooled along the chains."""
        assert self.own_cuts is not None
        return self.own_cuts.weights.pool(self.refits.along_chains)

    @cached_property
    def largest_at_own_cuts(self) -> Floats:
        """The weights at the own cuts of the largest refits alone, pooled."""
        assert self.own_cuts is not None
        return self.own_cuts.weights.pool(self.refits.of_largest)

    @cached_property
    def reliability(self) -> Floats:
        """The correlation k of two refits that were trained on disjoint quarters of the rows.

        They share no noise, so k is the part of their weights' variance that is signal. It is
        the mean product of two refits' centred weights, on the rows that both held out, over
        their mean square. It is taken as 0 where it is negative, or where no two refits are
        disjoint. It has shape (points,).
        """
        refits, weights = self.refits, self.refits.sample_weights
        squares, products = np.zeros((2, self.fitted.shape[1]))
        weight_of_squares = weight_of_products = 0.0
        for members in refits.disjoint_sets:
            # The square of a sum holds the product of every pair, so one array serves them all.
            total, n_holding = np.zeros(self.fitted.shape), np.zeros(len(weights))
            for refit in members:
                is_held_out = ~np.isnan(refits.each[refit].predictions)
                u = self.held_out.of_refit(refit)
                mean = (u @ weights).mean(axis=0) / refits.each[refit].total
                deviations = (u - mean[:, None]) * (np.sqrt(weights) * is_held_out)
                square = np.einsum("ati,ati->t", deviations, deviations)
                squares += square
                products -= square
                total += deviations
                n_holding += is_held_out
            products += np.einsum("ati,ati->t", total, total)
            weight_of_squares += float(weights @ n_holding)
            weight_of_products += float(weights @ (n_holding * (n_holding - 1)))
        correlation = (products / weight_of_products) / (squares / weight_of_squares)
        return np.nan_to_num(correlation).clip(0, 1)


class Overlap(NamedTuple):
    """The total weight of some of a stage's held-out rows, of shape (refits, points)."""

    held_out: Floats
    fitted: Floats  # selected by the fitted model
    picked: Floats  # by the refit
    both: Floats  # half counts for selecting the row, and half for giving it the same arm

    @property
    def flips(self) -> Floats:
        """The share of the held-out rows that change sides, or arms, between the two models."""
        shares = (self.fitted + self.picked - 2 * self.both) / self.held_out
        return np.where(shares > 1e-9, shares, 0)


class Selection(NamedTuple):
    """How well the largest refits find the subgroup again."""

    instability: Floats  # rows that change sides, for each row of the subgroup
    drift: Floats  # the same for the smallest refits
    found: Floats  # weight of the held-out members, over the subgroup's weight
    recovered: Floats  # share of the subgroup that is selected again when held out


class Overlaps(NamedTuple):
    """How the selections of the smallest and of the largest refits overlap the fitted one."""

    smallest: Overlap
    largest: Overlap

    def stability(self, share: Floats, n_arms: int) -> Stability:
        """Return the refits' flips, and their agreement with the fitted model beyond chance.

        The agreement is 1 - flips / flips by chance, like Cohen's kappa, with the flips
        averaged over the smallest and the largest refits. Two selections of the same `share` s
        that are made at random, with K treated arms, flip s (2 - s - s / K) of the rows.
        """
        by_chance = share * (2 - share - share / n_arms)
        flips = (self.smallest.flips.mean(axis=0) + self.largest.flips.mean(axis=0)) / 2
        return Stability(self.largest.flips, (1 - flips / by_chance).clip(min=0))

    def selection(self, side: str) -> Selection:
        """Return the measures of how well the refits find one side of each subgroup again."""
        held, fitted, picked, both = (weights.sum(axis=0) for weights in self.largest)
        sizes = {
            "above": (fitted, picked, both),
            "below": (held - fitted, held - picked, held - fitted - picked + both),
        }
        size, found, recovered = np.transpose([sizes[part] for part in SIGNS[side]], (1, 0, 2))
        instability, drift = (
            overlap.flips.mean(axis=0) * held / size.min(axis=0)
            for overlap in (self.largest, self.smallest)
        )
        return Selection(instability, drift, *(np.array([found, recovered]) / size).min(axis=1))

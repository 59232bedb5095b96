"""Bayesian model averaging over simple models, as a sum of single effects.

The target is mostly noise, so picking the one best model would follow chance. Instead, every
*candidate* from `_candidates` gets a posterior probability, and an *effect* is the mean of
their fits under those probabilities. A candidate whose slope has the z-statistic z, and a prior
variance of s squared standard errors, has

    log Bayes factor = (z² s / (1 + s) - log(1 + s)) / 2,

and its slope is shrunk by s / (1 + s). s is called the *signal*. It is the largest z² of any
candidate, and at least `LEAST_SIGNAL`.

Each effect is fitted to what the other effects leave (Wang, Sarkar, Carbonetto and Stephens,
2020). The second may also hold only where the first is high, or only where it is low, which
gives two conditions. That split of the rows is called the model's *gate*, and has nothing to do
with the gate of the cautious limit. The first effect may also be a sum of a few lines that are
each too weak to be found alone.

The fits on all rows and on any subsets of them run together, one to a column of each array. A
fit sees the outcomes of its own rows alone, and the covariates of all. Sums with the target use
all of a fit's training rows. How the effects overlap is measured on a sample of them, the
*reference* rows.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..._types import Bools, Floats, Ints, Numbers, Sparse
from ._basis import Basis, binned_lines, over_chunks, summed
from ._bayes_factors import FewLines, GroupEvidence, least_squares_step, log_prior, posterior
from ._candidates import Candidates, Groups
from ._encoding import DesignMatrix

FEW_BINS, MANY_BINS, ROWS_FOR_MANY_BINS = 16, 32, 5000
# How the fitted effects overlap is measured on so many rows, which bounds the work of an
# effect.
REFERENCE_ROWS, REFERENCE_ROWS_PER_LINE = 4000, 50
OWN_ROWS_SHARE = 0.7  # a smaller fit measures that overlap on all rows, since its own are few
LEAST_SIGNAL = 8.0  # the floor on an effect's prior variance, in squared standard errors
# The prior odds of a first effect, a second, and each later one. A second effect that is noise
# orders the people within a step or a marker, and follows the seed. With odds of 0.8 for it, a
# tenth fewer people change sides with the seed, but two conditions attain 2 points less.
ODDS = (6.0, 1.4, 0.5)
GATED = 0.75  # the prior weight of a second effect that holds on one side of the first
NEGLIGIBLE = 0.02  # a side with less posterior weight is dropped, which speeds up predictions
MIN_EFFECTS, MAX_EFFECTS = 2, 40
CONVINCING = 0.7  # the posterior probability of an effect, from which another is tried
FITS_PER_BATCH = 64  # bounds the memory where there are very many folds
LEAST_SIDE = 0.1  # a gated function's variance is taken as at least this share of its usual one


@dataclass(frozen=True)
class Terms:
    """The coefficients of some fits, of shape (basis, fits), and their intercepts."""

    n_bins: int
    common: Floats
    intercept: Floats
    gate: Floats  # where it gives more than `cut`, `gated` and `gated_intercept` are added
    cut: Floats
    gated: Floats
    gated_intercept: Floats

    def of_fit(self, k: int) -> Terms:
        """Return the terms of one of the fits."""
        arrays = {name: v for name, v in vars(self).items() if name != "n_bins"}
        return replace(self, **{name: v[..., k : k + 1].copy() for name, v in arrays.items()})

    def predict(self, design: DesignMatrix) -> Floats:
        """Return the predictions, of shape (fits, rows)."""
        predictions = np.empty((len(self.intercept), design.shape[0]))

        def fill(rows: slice, basis: Basis) -> None:
            predictions[:, rows] = self.of_rows(basis).T

        list(over_chunks(design, self.n_bins, len(self.intercept), fill))
        return predictions

    def of_rows(self, basis: Basis) -> Floats:
        """Return the predictions for one chunk of rows, of shape (rows, fits)."""
        values = basis.evaluate(self.common) + self.intercept
        if self.gated.any():
            is_high = basis.evaluate(self.gate) > self.cut
            values += is_high * (basis.evaluate(self.gated) + self.gated_intercept)
        return values


def average_models(
    design: DesignMatrix,
    y: Floats,
    weights: Floats | None,
    clusters: Ints | None,
    trains: list[Bools],
    strata: Ints | None = None,
) -> Iterator[Terms]:
    """Fit to each set of training rows, and yield the fits a batch at a time.

    `strata` get an intercept each, and the predictions take the mean of those.
    """
    for start in range(0, len(trains), FITS_PER_BATCH):
        batch = np.column_stack(trains[start : start + FITS_PER_BATCH])
        yield Averaging(design, y, weights, clusters, batch, strata).fit()


@dataclass
class _CandidateEffect:
    """One effect of every fit. `high` and `low` hold only on that side of the gate."""

    common: Floats
    probability: Floats  # that it is there at all
    high: Numbers = 0.0
    low: Numbers = 0.0
    fitted: Numbers = 0.0  # for the reference rows


class Averaging:
    """Fits to one target, each on the rows of one column of `trains`."""

    def __init__(
        self,
        design: DesignMatrix,
        y: Floats,
        weights: Floats | None,
        clusters: Ints | None,
        trains: Bools,
        strata: Ints | None = None,
    ) -> None:
        is_known = ~np.isnan(y)
        self.weights = is_known * (1.0 if weights is None else weights)
        counted = np.flatnonzero(self.weights)
        self.design, self.y, self.trains = design, np.where(self.weights > 0, y, 0), trains
        self.strata = np.zeros(len(y), np.int8) if strata is None else strata
        self.n_bins = MANY_BINS if len(counted) >= ROWS_FOR_MANY_BINS else FEW_BINS
        self._find_means()
        self._add_up()

        size = max(REFERENCE_ROWS, REFERENCE_ROWS_PER_LINE * design.shape[1])
        rows = counted
        if len(counted) > size:
            rows = np.sort(np.random.default_rng(0).choice(counted, size, replace=False))
        reference, own = design[rows], self.weights[rows, None] * trains[rows]
        self.unseen_share = 1 - len(rows) / max(len(counted), 1)
        self.rows, self.basis, self.own = rows, Basis(reference, self.n_bins), own
        overlap = np.where(
            self.size >= OWN_ROWS_SHARE * self.weights.sum(), own, self.weights[rows, None]
        )
        self.overlap = overlap * (self.size / overlap.sum(axis=0))
        self.candidates = Candidates.of(
            reference, self.weights[rows], len(rows) == len(counted), self.n_bins, self.moments
        )
        self.inflation = _Inflation(self, clusters)

    def _find_means(self) -> None:
        """Find each fit's total weight, and its mean outcome in each stratum."""
        sums = np.zeros((2, self.strata.max() + 1, self.trains.shape[1]))
        for start in range(0, len(self.y), 2**15):
            rows = slice(start, start + 2**15)
            weights = self.weights[rows] * (
                self.strata[rows] == np.arange(sums.shape[1])[:, None]
            )
            sums += np.array([weights, weights * self.y[rows]]) @ self.trains[rows].astype(
                float
            )
        self.size = sums[0].sum(axis=0).clip(min=1e-300)
        self.means = sums[1] / sums[0].clip(min=1e-300)

    def deviations(self, rows: slice | Ints) -> Floats:
        """Return some rows' targets less each fit's mean in their stratum, as (rows, fits)."""
        return self.y[rows, None] - self.means[self.strata[rows]]

    def _weighted(self, rows: slice) -> Floats:
        return self.deviations(rows) * (self.weights[rows, None] * self.trains[rows])

    def _add_up(self) -> None:
        """Find the basis functions' moments, and their sums with the target, in one pass."""
        total_weight = self.weights.sum()

        def of_chunk(rows: slice, basis: Basis) -> list[Floats]:
            weighted, weights = self._weighted(rows), self.weights[rows] / total_weight
            moments = np.array([basis.totals(weights), basis.totals_of_squares(weights)])
            return [basis.totals(weighted), moments, np.einsum("ik,ik->k", weighted, weighted)]

        self.totals, self.moments, self.squares = self._sum_over_rows(of_chunk)

    def _sum_over_rows(self, of_chunk: Callable[[slice, Basis], list[Floats]]) -> list[Floats]:
        return summed(over_chunks(self.design, self.n_bins, len(self.size), of_chunk))

    def fit(self) -> Terms:
        """Add effects for as long as the last one is convincing, and then fit each again."""
        n_fits = len(self.size)
        effects: list[_CandidateEffect] = []
        is_active = []
        # The sum of the effects, for the reference rows.
        fitted: Floats = np.zeros(self.own.shape)
        active = np.ones(n_fits, bool)
        while len(effects) < MAX_EFFECTS and active.any():
            if len(effects) == 1:
                self._open_gate(effects[0].common)
            effects.append(self._effect(len(effects), fitted, active))
            is_active.append(active)
            fitted = fitted + effects[-1].fitted
            active = active & (
                (effects[-1].probability > CONVINCING) | (len(effects) < MIN_EFFECTS)
            )
        # Each effect again, now that the others are known.
        for k, active in enumerate(is_active):
            fitted -= effects[k].fitted
            effects[k] = self._effect(k, fitted, active)
            fitted += effects[k].fitted
        terms = self._terms(np.sum([e.common for e in effects], axis=0), effects[1])
        rare = self.candidates.rare
        return terms if rare is None else self._with_rare_levels(terms, rare, fitted)

    def _terms(self, common: Floats, second: _CandidateEffect) -> Terms:
        """Return the coefficients, with intercepts that centre each part on its own rows."""
        intercept = self.means.mean(axis=0) - self.moments[0] @ common
        of_high, of_low = (
            np.sum(means * values, axis=0)
            for means, values in zip(self.side_means, (second.high, second.low), strict=True)
        )
        return Terms(
            self.n_bins,
            common + second.low,
            intercept - of_low,
            self.gate,
            self.cut,
            second.high - second.low,
            of_low - of_high,
        )

    def _open_gate(self, gate: Floats) -> None:
        """Split the rows where the first effect is above its mean, and sum that side."""
        self.gate, first = gate, self.basis.evaluate(gate)
        # The margin keeps rounding from sending equal rows to different sides.
        self.cut = self.moments[0] @ gate + 1e-10 * first.std(axis=0) + 1e-300
        self.is_high = first > self.cut

        def of_chunk(rows: slice, basis: Basis) -> list[Floats]:
            weighted = self._weighted(rows) * (basis.evaluate(gate) > self.cut)
            return [basis.totals(weighted), weighted.sum(axis=0)]

        self.high_totals, self.high_sum = self._sum_over_rows(of_chunk)
        functions = self.candidates.singles.functions
        self.side_means, self.side_information = [], []
        for side in (self.is_high, ~self.is_high):
            weights = self.overlap * side
            size = weights.sum(axis=0).clip(min=1e-300)
            means = self.basis.totals(weights) / size
            squares = functions.power(2) @ self.basis.totals_of_squares(weights)
            self.side_means.append(means)
            information = squares - size * (functions @ means) ** 2
            self.side_information.append(np.maximum(information, LEAST_SIDE * self.size))

    def _centred(self, fitted: Floats) -> Floats:
        """Take each stratum's weighted mean off some values of the reference rows."""
        strata = self.strata[self.rows] == np.arange(len(self.means))[:, None]
        means = strata @ (self.overlap * fitted) / (strata @ self.overlap).clip(min=1e-300)
        return fitted - means[self.strata[self.rows]]

    def _noise(self, fitted: Floats) -> Floats:
        """Return the variance of a weighted sum of residuals, for each unit of weight."""
        deviations = self.deviations(self.rows) * self.own
        residuals = deviations - fitted * self.own
        before, after = (np.einsum("ik,ik->k", v, v) for v in (deviations, residuals))
        left = np.clip((after + 1e-300) / (before + 1e-300), 1e-6, 1)
        return (self.squares * left / self.size).clip(min=1e-200)

    def _effect(self, k: int, others: Floats, active: Bools) -> _CandidateEffect:
        """Return the posterior mean of effect k, given the sum of the `others`.

        `others` has shape (reference rows, fits), and `active` marks the fits that get this
        effect. Each candidate's least-squares slope on the residuals gives its Bayes factor.
        With the priors, those give the weights by which the shrunk slopes are averaged. The
        average is then scaled down if it overshoots.
        """
        singles, explained = self.candidates.singles, self.overlap * others
        totals = self.totals - self.basis.totals(explained)
        # The reference rows measure `explained` with an error of their own. Unless that counts
        # as noise, a large table's further effects fit it, and more rows make the model worse.
        of_reference = (
            self.unseen_share * np.einsum("ik,ik->k", explained, explained) / self.size
        )
        noise = self._noise(others) + of_reference
        sums, information, priors = [totals], [self.size], [singles.prior]
        if is_gated := k == 1:
            explained = explained * self.is_high
            high = self.high_totals - self.basis.totals(explained)
            high_sum = self.high_sum - explained.sum(axis=0)
            sums += [
                high - self.side_means[0] * high_sum,
                totals - high + self.side_means[1] * high_sum,
            ]
            information += self.side_information
            priors += [self.candidates.of_gated * GATED / (1 - GATED) / 2] * 2
        estimates = [singles.functions @ s / i for s, i in zip(sums, information, strict=True)]
        variance = noise * self.inflation.of_singles
        squares = [e**2 * (i / variance) for e, i in zip(estimates, information, strict=True)]
        # A strong effect is shrunk no more than its size warrants.
        signal = np.max([z.max(axis=0, initial=LEAST_SIGNAL) for z in squares], axis=0)
        shrinkage = signal / (1 + signal)
        logs = [
            z * (shrinkage / 2) + (log_prior(prior)[:, None] - np.log1p(signal) / 2)
            for z, prior in zip(squares, priors, strict=True)
        ]
        groups = GroupEvidence(
            self.candidates.groups, totals, self.size, noise * self.inflation.of_groups, signal
        )
        mass = sum(prior.sum() for prior in priors) + self.candidates.groups.prior.sum()
        prior_of_few = self.candidates.of_few_lines if k == 0 else 0.0
        few_logs = np.full((1, len(signal)), -np.inf)
        few: Floats = np.zeros(totals.shape)
        if prior_of_few:
            log_factor, few = self._few_lines(estimates[0], self.size / variance, signal)
            few_logs[0] = log_factor + np.log(prior_of_few)
        *weights, of_groups, of_few, none = posterior(
            [*logs, groups.logs, few_logs], (mass + prior_of_few) / ODDS[min(k, 2)]
        )
        for of_side in weights[1:]:
            of_side *= of_side.sum(axis=0) > NEGLIGIBLE
        common, *sides = (
            singles.functions.T @ (w * e) * (shrinkage * active)
            for w, e in zip(weights, estimates, strict=True)
        )
        common += (groups.coefficients(of_groups) + of_few * few) * active
        effect = _CandidateEffect(common, 1 - none[0], *sides)
        fitted = self.basis.evaluate(effect.common)
        if is_gated:
            high, low = (
                self.basis.evaluate(values) - np.sum(means * values, axis=0)
                for values, means in zip(sides, self.side_means, strict=True)
            )
            fitted += np.where(self.is_high, high, low)
        fitted, parts = self._centred(fitted), (effect.common, effect.high, effect.low)
        # Only a gated effect has sums for its sides.
        products = [part * s for part, s in zip(parts, sums, strict=False)]
        squares = np.einsum("ik,ik->k", self.overlap * fitted, fitted)
        step = least_squares_step(np.sum(products, axis=(0, 1)), squares)
        common, high, low = (step * part for part in parts)
        return _CandidateEffect(common, effect.probability, high, low, step * fitted)

    def _few_lines(
        self, estimates: Floats, precision: Floats, signal: Floats
    ) -> tuple[Floats, Floats]:
        """Return the log Bayes factor and the coefficients of a sum of a few lines."""
        lines, table = slice(self.candidates.n_lines), self.basis.lines
        functions = self.candidates.singles.functions[lines]
        of_columns = functions[:, : table.shape[1]]
        to_columns = of_columns.T

        def correlated(slopes: Floats) -> Floats:
            fitted = self._centred(table @ (to_columns @ slopes))
            return of_columns @ (table.T @ (self.overlap * fitted)) / self.size

        precision = np.broadcast_to(precision, estimates.shape)[lines]
        log_factor, slopes = FewLines(
            estimates[lines], precision, signal, correlated
        ).posterior()
        return log_factor, functions.T @ slopes

    def _with_rare_levels(self, terms: Terms, rare: Groups, fitted: Floats) -> Terms:
        """Add one effect of the rare levels, fitted to the residuals of all rows."""

        def of_chunk(rows: slice, basis: Basis) -> list[Floats]:
            predicted = terms.of_rows(basis) - self.means.mean(axis=0)
            explained = predicted * (self.weights[rows, None] * self.trains[rows])
            return [basis.totals(self._weighted(rows) - explained)]

        (totals,) = self._sum_over_rows(of_chunk)
        variance = self._noise(fitted) * self.inflation.of(rare.functions)
        # Each level may have an effect that its own rows can just show.
        signal = np.full(len(self.size), max(LEAST_SIGNAL, len(rare.shares) / 4))
        evidence = GroupEvidence(rare, totals, self.size, variance, signal)
        added = evidence.coefficients(posterior([evidence.logs], rare.prior.sum())[0])
        added *= least_squares_step(
            np.sum(added * totals, axis=0), self._squares_of_levels(added)
        )
        intercept = terms.intercept - self.moments[0] @ added
        return replace(terms, common=terms.common + added, intercept=intercept)

    def _squares_of_levels(self, coefficients: Floats) -> Floats:
        """Return each fit's sum of squares of an effect that lies in the indicators alone."""
        indicators, squares = self.design.indicators, np.zeros(len(self.size))
        for k, of_levels in enumerate(coefficients[-indicators.shape[1] :].T):
            values, weights = indicators @ of_levels, self.weights * self.trains[:, k]
            squares[k] = weights @ values**2 - (weights @ values) ** 2 / self.size[k]
        return squares


class _Inflation:
    """The design effect 1 + rho (m - 1) of each candidate function, for each fit.

    rho is the correlation of the target within clusters. m is the clusters' size for a
    covariate of whole clusters, and 1 for one that varies freely within them.
    """

    def __init__(self, fits: Averaging, clusters: Ints | None) -> None:
        self.rho, self.sizes = np.zeros(1), None
        if clusters is not None:
            by_cluster = sparse.csr_matrix((fits.weights, (clusters, np.arange(len(clusters)))))
            self.rho = np.array([*_correlations(fits, clusters)])
            self.sizes = _cluster_sizes(fits, by_cluster)
        self.of_singles = self.of(fits.candidates.singles.functions)
        self.of_groups = self.of(fits.candidates.groups.functions)

    def of(self, functions: Sparse) -> Floats | float:
        """Return the design effect of each function, of shape (functions, fits), or else 1."""
        if self.sizes is None:
            return 1.0
        squares = functions.power(2)
        sizes = squares @ self.sizes / (squares @ np.ones(len(self.sizes))).clip(min=1e-300)
        return 1 + np.outer((sizes - 1).clip(min=0), self.rho)


def _correlations(fits: Averaging, clusters: Ints) -> Iterator[float]:
    """Yield each fit's correlation of the target within clusters.

    It is the excess of the clusters' squared totals over the rows' squares, divided by the mean
    number of other rows in a row's cluster.
    """
    for k, train in enumerate(fits.trains.T):
        weights = fits.weights * train
        sums = np.bincount(clusters, weights * (fits.y - fits.means[fits.strata, k]))
        pairs = np.sum(np.bincount(clusters, weights) ** 2) / (weights @ weights or 1) - 1
        excess = sums @ sums / (fits.squares[k] or 1) - 1
        yield float(np.clip(excess / pairs, 0, 1)) if pairs > 1e-9 else 0.0


def _cluster_sizes(fits: Averaging, by_cluster: Sparse) -> Floats:
    """Return m for each basis function: its variance by cluster over that by row."""
    design, (means, squares) = fits.design, fits.moments
    n_lines, weights = design.shape[1], np.ravel(by_cluster.sum(axis=1))
    sums = [by_cluster @ design.lines]
    sums += [] if design.indicators is None else [by_cluster @ design.indicators]
    sums_of_both = sparse.hstack([sparse.csr_matrix(block) for block in sums])
    at = np.r_[:n_lines, len(means) - sums_of_both.shape[1] + n_lines : len(means)]
    by_unit = np.ravel(sums_of_both.power(2).sum(axis=0)) + means[at] * (
        means[at] * (weights @ weights) - 2 * (sums_of_both.T @ weights)
    )
    sizes = by_unit / ((squares - means**2)[at].clip(min=1e-12) * (fits.weights @ fits.weights))
    of_bins = sizes[binned_lines(design)].repeat(fits.n_bins)
    return np.r_[sizes[:n_lines], of_bins, sizes[n_lines:]]

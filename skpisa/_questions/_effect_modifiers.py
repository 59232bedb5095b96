"""Answer `effect_modifiers`: with which covariates does the effect vary?

Each column gives a few contrasts that are fixed in advance, such as its rank or a step. If
everyone has the same effect, a contrast is uncorrelated with the scores. A column's statistic
is its largest z-statistic, and the law of the largest over all columns gives the adjusted
p-values. No effect model enters the test.

Two further figures describe the model: how much of its predictions each column explains, and
how often a column comes first among the refits.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._analysis._analysis import Analysis, question
from .._evidence._evidence import Evidence
from .._inference._draws import Draws, largest_errors
from .._inference._intervals import diagnose_everyone
from .._inputs._coded import CodedColumn, ranks_of, read_columns
from .._inputs._tables import take_rows
from .._types import Floats, Ints, Table
from .._warnings import Diagnostic, warn
from ..results import EffectModifiers
from ..results._modifiers import Ranking

STEPS = (0.15, 0.33, 0.5, 0.67, 0.85)  # the quantiles at which a quantity is cut
MAX_LEVELS = 200  # of a column of labels; the commonest are tested
MOST_UNTESTED = 0.2  # the share of the rows that may lie in the other levels without a warning
MIN_SIDE = 15  # units on each side of a contrast; with fewer its statistic is far from normal
N_DRAWS = 4000
N_BINS = 10
ROWS_FOR_STABILITY = 5000


class _ColumnTests(NamedTuple):
    """One entry for each column."""

    statistic: Floats
    pvalue: Floats
    untested_share: (
        Floats  # of the rows: those in the levels of a tested column that were left out
    )


def effect_modifiers(analysis: Analysis, X: Table) -> EffectModifiers:
    """Return the public ranking of the covariates, and warn of any doubts."""
    ranking, diagnostics = ranking_of(analysis, X)
    warn(diagnostics)
    return EffectModifiers(ranking)


@question
def ranking_of(analysis: Analysis, X: Table) -> tuple[Ranking, list[Diagnostic]]:
    """Rank the covariates by the evidence that they modify the effect."""
    covariates, positions = analysis.predictor.covariates(X), analysis.positions(X)
    if positions is None:
        raise ValueError(
            f"X must hold the {len(analysis.evidence.rows_before)} rows of fit, and these "
            f"{covariates.shape[0]} are others. For new rows, call it on the result of "
            "evaluate."
        )
    names = analysis.predictor.columns.names(covariates)
    columns = read_columns(take_rows(covariates, np.argsort(positions)), names)
    ranking, diagnostics = rank_modifiers(analysis.evidence, columns)
    return ranking, diagnose_everyone(analysis.evidence) + diagnostics


def rank_modifiers(
    evidence: Evidence, columns: list[CodedColumn]
) -> tuple[Ranking, list[Diagnostic]]:
    """Return the columns in the order of the evidence that they modify the effect."""
    evidence.sample.require_chances()
    statistic, pvalue, untested_shares = _tests(evidence, columns)
    weights = evidence.sample.population_weights
    bins = [column.bins(N_BINS) for column in columns]
    importance = _explained(evidence.fitted.benefit, weights, bins)
    order = np.lexsort((-importance, -statistic))
    names, stability = [columns[j].name for j in order], _stability(evidence, weights, bins)
    population = evidence.sample.population
    return Ranking(names, importance[order], stability[order], pvalue[order], population), [
        *_untested(columns, untested_shares)
    ]


def _untested(columns: list[CodedColumn], untested_shares: Floats) -> Iterator[Diagnostic]:
    """Warn of the columns that vary, but in large part among too few units to be tested."""
    names = [
        c.name
        for c, share in zip(columns, untested_shares, strict=True)
        if share > MOST_UNTESTED
    ]
    if names:
        yield Diagnostic(
            "untested_modifier",
            f"Only the commonest levels of {names[:10]} were tested, since the others hold "
            f"under {MIN_SIDE} rows or clusters each, or there are over {MAX_LEVELS}. Their "
            "p-values say nothing of those. Merge rare levels, or use heterogeneity_test.",
        )


def _contrasts(column: CodedColumn) -> Iterator[Floats]:
    """Yield the contrasts of a column.

    For labels they mark the levels. For numbers they are a flag of known values, the rank, its
    distance from the middle, and some steps.
    """
    if column.numbers is None:
        counts = np.bincount(column.codes)
        commonest = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts >= MIN_SIDE)]
        for level in commonest[: 1 if len(counts) == 2 else MAX_LEVELS]:
            yield (column.codes == level).astype(float)
        return
    known = ~np.isnan(column.numbers)
    yield known.astype(float)
    if known.any():
        ranks = np.full(len(known), 0.5)
        ranks[known] = ranks_of(column.codes[known]) / known.sum()
        yield ranks
        if column.codes[known].max() > 1:
            yield abs(ranks - 0.5)
            yield from ((ranks > step).astype(float) for step in STEPS)


def _tests(evidence: Evidence, columns: list[CodedColumn]) -> _ColumnTests:
    """Return each column's largest standardised covariance with the scores, and its test.

    The contrasts are fixed in advance, so the law of their maximum adjusts the p-values for
    them all. A column with no contrast that can be tested gets NaN.
    """
    sample = evidence.sample
    scores, denominator = sample.centred(sample.score.difference), sample.score.denominator
    spread = sample.score_spreads
    owners, statistics, influence, tested_shares = [], [], [], np.zeros(len(columns))
    for j, column in enumerate(columns):
        for contrast in _contrasts(column):
            values = contrast - contrast @ denominator / denominator.sum()
            sides = (sample.by_unit(spread * side) for side in (values > 1e-9, values < -1e-9))
            if min(map(np.count_nonzero, sides)) < MIN_SIDE:
                continue
            tested_shares[j] += (
                contrast.mean() if column.numbers is None and column.codes.max() > 1 else 1
            )
            for of_arm in scores:
                terms = sample.by_unit(values * of_arm)
                # A side with few events shows too little variance, so the average counts too.
                usual = np.sum((values * spread) ** 2) * (of_arm @ of_arm) / (spread @ spread)
                variance = max(terms @ terms, usual)
                if terms @ terms > 0:
                    owners.append(j)
                    statistics.append(abs(terms.sum()) / np.sqrt(variance))
                    influence.append((terms / np.sqrt(terms @ terms)).astype(np.float32))
    largest = np.full(len(columns), np.nan)
    untested_shares = np.where(tested_shares > 0, 1 - tested_shares, 0)
    if not owners:
        return _ColumnTests(largest, largest, untested_shares)
    np.fmax.at(largest, owners, statistics)
    maxima = np.sort(_multiplier_maxima(np.array(influence), Draws(N_DRAWS, evidence.seed)))
    pvalues = (1 + N_DRAWS - maxima.searchsorted(largest)) / (N_DRAWS + 1)
    return _ColumnTests(largest, np.where(np.isnan(largest), np.nan, pvalues), untested_shares)


def _multiplier_maxima(influence: Floats, draws: Draws) -> Floats:
    """Return each draw's largest absolute sum under normal multipliers."""
    n_contrasts, n_units = influence.shape
    if n_contrasts < n_units:
        return largest_errors((influence @ influence.T).astype(float), draws)

    def draw_block(seed: tuple[int, int], count: int) -> Floats:
        multipliers = np.random.default_rng(seed).standard_normal((n_units, count), np.float32)
        return abs(influence @ multipliers).max(axis=0)

    return draws.run(draw_block)


def _explained(predictions: Floats, weights: Floats, bins: list[Ints]) -> Floats:
    """Return the share of the predictions' variance that each column's bins explain.

    It is the variance between the bins over the total, adjusted like an R² for what so many
    bins would explain by chance.
    """
    if not weights.any() or not np.ptp(predictions[weights > 0]):
        return np.zeros(len(bins))
    weights = weights / weights.sum()
    deviations = predictions - weights @ predictions
    found = []
    for of_column in bins:
        sizes = np.bincount(of_column, weights)
        between = np.nansum(np.bincount(of_column, weights * deviations) ** 2 / sizes)
        by_chance = min((np.count_nonzero(sizes) - 1) * (weights @ weights), 0.99)
        found.append((between / (weights @ deviations**2) - by_chance) / (1 - by_chance))
    return np.clip(found, 0, 1)


def _stability(evidence: Evidence, weights: Floats, bins: list[Ints]) -> Floats:
    """Return how often each column explains the most, among the refits on half the rows."""
    chains = evidence.refits
    if chains is None:
        return np.full(len(bins), np.nan)
    halves = chains.predictions[chains.stage == abs(chains.sizes - 0.5).argmin()]
    leads = np.zeros(len(bins))
    for predictions in halves:
        rows = np.flatnonzero(~np.isnan(predictions))
        rows = rows[:: len(rows) // ROWS_FOR_STABILITY + 1]
        shares = _explained(
            predictions[rows].astype(float), weights[rows], [b[rows] for b in bins]
        )
        leads[shares.argmax()] += shares.any()
    return leads / len(halves)

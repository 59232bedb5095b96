"""Check that the doses vary enough among comparable people to show a slope.

A slope rests on the dose's residuals W - w. They may be too small, because the covariates all
but fix the dose. They may be too uneven, because a few doses are extreme. Or they may still
follow a covariate, because the dose model missed it.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._evidence._dose_sample import DoseSample
from .._inputs._coded import Column, codes_of, ranks_of
from .._types import Floats, Ints, Numbers
from .._warnings import Diagnostic
from ._inspection import Inspection
from ._review import Fault

# The share of the dose's variance that the covariates must leave, in everyone and in a
# subgroup. The models' errors bias the slope in inverse proportion to it.
LEAST_VARIANCE, LEAST_IN_A_SUBGROUP = 0.1, 0.01
# Half of the dose's residual variance may not lie in so few rows: ten, or a share of a large
# table, but never over the last share. With normal doses it lies in 12% of them.
FEW_ROWS, FEW_SHARE, MOST_FEW_SHARE = 10, 0.002, 0.02
N_BINS, N_PAIR_BINS, MIN_REPEATED_LEVELS = 10, 4, 15
FIXED_SHARE, FIXED_BY_CHANCE = 0.05, 1e-7  # of the rows; and for one bin of a sound study
HARMFUL_MOVE, SURE = 1.0, 5.0  # in standard errors of the slope, and of that move
# One bin's move is a product of two z-statistics, which passes this once in a million by
# chance.
SURE_IN_A_BIN, MIN_BIN_UNITS = 12.0, 15

TOO_MANY_CONFOUNDERS = Diagnostic(
    "allocation",
    "The dose follows more columns of X than these rows can adjust for in full. The models "
    "shrink those columns, so part of their confounding stays, and the intervals may be "
    "biased. Keep the columns that could have set the dose, or combine them into fewer, or "
    "add rows.",
)


def check_doses(inspection: Inspection, sample: DoseSample) -> Iterator[Diagnostic]:
    """Yield each reason why these doses may give a wrong or a rough slope."""
    if (share := sample.unexplained_share) < LEAST_VARIANCE:
        whose = "The covariates" + " and strata" * (inspection.study.design.strata is not None)
        yield Diagnostic(
            "poor_overlap",
            f"{whose} nearly fix the dose: they leave only {100 * share:.2g}% of its variance. "
            "Comparable people got almost the same dose, so a small error in the models can "
            "bias the slope by much. Drop any column that follows from the dose, or use data "
            "in which it was varied on purpose.",
        )
    yield from _check_extremes(sample)
    rows = _SampledRows(sample, inspection.rows[: inspection.n_random])
    columns = [column.take(slice(inspection.n_random)) for column in inspection.suspects]
    yield from _check_fixed_doses(rows, columns)
    yield from _check_confounding(rows, columns)


def _check_extremes(sample: DoseSample) -> Iterator[Diagnostic]:
    """Warn where a few rows hold half of the weight (W - w)² that the slope gives to rows."""
    weights, n_rows = sample.score.denominator, np.count_nonzero(sample.weights)
    n_few = int(min(max(FEW_ROWS, FEW_SHARE * n_rows), MOST_FEW_SHARE * n_rows))
    heaviest = np.argsort(-weights)[:n_few]
    shares = weights[heaviest].cumsum() / weights.sum()
    if len(shares) and shares[-1] > 0.5:
        n_needed = int(shares.searchsorted(0.5)) + 1
        yield Diagnostic(
            "influential_rows",
            f"A few extreme doses, such as {sample.doses[heaviest[0]]:.4g}, carry the result: "
            f"{n_needed} of the {n_rows} rows hold{'s' * (n_needed == 1)} half of the slope's "
            "weight. The slope then describes those rows, and its interval is rough. Check "
            "those doses and any sample weights. If they are right, take the dose's logarithm, "
            "or restrict the study to the usual doses.",
        )


class _SampledRows:
    """A random sample of the rows, on which each column is checked."""

    def __init__(self, sample: DoseSample, rows: Ints) -> None:
        self.doses, self.weights = sample.doses[rows], sample.weights[rows]
        self.of_dose = self.weights * sample.dose_residuals[rows]
        self.of_outcome = self.weights * sample.residuals[rows]
        self.denominator = sample.score.denominator[rows].sum()
        self.clusters = None if sample.clusters is None else sample.clusters[rows]
        influence = sample.centred(sample.score.difference[0]) / sample.score.denominator.sum()
        self.slope_error = float(np.sqrt(sample.sum_of_squares(influence)))

    def cells(self, bins: Ints) -> tuple[Ints, Ints]:
        """Split each unit by bin, and return each row's cell and each cell's bin."""
        if self.clusters is None:
            return np.arange(len(bins)), bins
        cells = codes_of(self.clusters * (bins.max() + 1) + bins)
        bin_of_cell = np.empty(cells.max() + 1, np.intp)
        bin_of_cell[cells] = bins
        return cells, bin_of_cell

    def move_within(self, bins: Ints) -> float:
        """Return how many standard errors a slope would move if these bins were adjusted for.

        In each bin the move is the product of the two residuals' means. A unit's own product is
        left out, so its expectation is 0 if either model is right. The result is the largest
        move that is beyond chance: of everyone's slope, or of one bin's. It is 0 if none is.
        """
        cells, bin_of_cell = self.cells(bins)
        dose, outcome = np.bincount(cells, self.of_dose), np.bincount(cells, self.of_outcome)
        sizes = np.bincount(bins, self.weights).clip(min=1e-300)

        def by_bin(values: Numbers) -> Numbers:
            return np.bincount(bin_of_cell, values)

        of_own_units = by_bin((dose * outcome) ** 2)
        moves = (by_bin(dose) * by_bin(outcome) - by_bin(dose * outcome)) / sizes
        variances = (by_bin(dose**2) * by_bin(outcome**2) - of_own_units) / sizes / sizes
        is_sure = moves.sum() ** 2 > SURE**2 * variances.sum()
        overall = is_sure * abs(moves.sum()) / self.denominator / self.slope_error
        # Opposite moves cancel in everyone's slope, but the effect model would find them.
        is_sure = (moves**2 > SURE_IN_A_BIN**2 * variances) & (by_bin(None) >= MIN_BIN_UNITS)
        in_bins = abs(moves[is_sure]) / np.sqrt(of_own_units[is_sure])
        return float(in_bins.max(initial=overall))

    def strongest_pair(self, columns: list[Column]) -> list[Column]:
        """Return the two columns whose ranks' product the dose's residuals follow most."""
        ranks = np.array([ranks_of(column.codes) for column in columns]) / len(self.doses) - 0.5
        weighted = ranks * self.of_dose
        strengths = np.nan_to_num((weighted @ ranks.T) ** 2 / (weighted**2 @ (ranks**2).T))
        np.fill_diagonal(strengths, -1)
        return [columns[j] for j in np.unravel_index(strengths.argmax(), strengths.shape)]


def _check_fixed_doses(rows: _SampledRows, columns: list[Column]) -> Iterator[Diagnostic]:
    """Warn of the first column that marks out people who all got one dose, beyond chance."""
    levels, level, counts = np.unique(rows.doses, return_inverse=True, return_counts=True)
    usual = counts.argmax()
    if counts[usual] < FIXED_SHARE * len(level):
        return
    for column in columns:
        bins = column.bins(N_BINS)
        sizes, n_units = np.bincount(bins), np.bincount(rows.cells(bins)[1])
        is_fixed = np.bincount(bins, level == usual) == sizes
        is_fixed &= (counts[usual] / len(level)) ** n_units < FIXED_BY_CHANCE
        if (share := sizes[is_fixed].sum() / len(bins)) >= FIXED_SHARE:
            yield Diagnostic(
                "poor_overlap",
                f"Column {column.name!r} fixes the dose for at least {share:.0%} of the rows: "
                f"at some of its values, everyone got {levels[usual]:g}. The slopes say "
                "nothing of such people, even where a subgroup takes them in. Restrict the "
                "data to people who could have got different doses.",
            )
            return


def _check_confounding(rows: _SampledRows, columns: list[Column]) -> Iterator[Diagnostic]:
    """Warn of the column that both models missed by most, if that biases the slope."""
    moves = {}
    for column in columns:
        moves[f"column {column.name!r}"] = rows.move_within(column.bins(N_BINS))
        if np.count_nonzero(np.bincount(column.codes) > 1) >= MIN_REPEATED_LEVELS:
            moves[f"the values of column {column.name!r}"] = rows.move_within(column.codes)
    if len(columns) > 1:
        first, second = rows.strongest_pair(columns)
        of_first, of_second = (one.bins(N_PAIR_BINS, N_PAIR_BINS) for one in (first, second))
        crossed = of_first * (of_second.max() + 1) + of_second
        moves[f"columns {first.name!r} and {second.name!r} together"] = rows.move_within(
            crossed
        )
    name = max(moves, key=moves.__getitem__, default="")
    if moves.get(name, 0) > HARMFUL_MOVE:
        yield Diagnostic(
            "allocation",
            f"The dose and the outcome both follow {name} in a way that the models "
            f"missed. Allowing for that would move a slope by {moves[name]:.1f} "
            "standard errors, so the intervals may be biased. If a column holds blocks or "
            "centres, pass it to fit as strata. Otherwise pass a flexible dose_estimator "
            "and outcome_estimator, such as gradient boosting.",
        )


def check_dose_spread(of_dose: Floats, of_residuals: Floats, name: str) -> Iterator[Fault]:
    """Withhold a subgroup with one dose, and warn of one whose doses hardly vary.

    The two variances in each subgroup are shares of the dose's variance in everyone.
    """
    yield Fault(
        "too_small",
        ~(of_dose > 1e-10),
        lambda _: f"everyone in {name} got the same dose, which shows no slope.",
        withholds=True,
    )
    least = np.minimum(of_dose, of_residuals)
    yield Fault(
        "poor_overlap",
        least < LEAST_IN_A_SUBGROUP,
        lambda t: (
            f"the dose is nearly fixed in {name}: between comparable people there, it has only "
            f"{100 * least[t]:.2g}% of its overall variance. A small error in the models can "
            "then bias the slope by much. Restrict the data to people whose dose could vary."
        ),
    )

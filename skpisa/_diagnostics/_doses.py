"""Check that the doses vary enough among comparable people to show a slope.

A slope rests on the dose's residuals W - w. They may be too small, because the covariates all
but fix the dose. They may be too uneven, because a few doses are extreme. Or they may still
follow a covariate, because the dose model missed it.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from .._evidence._dose_sample import DoseSample
from .._inputs._coded import CodedColumn, codes_of, ranks_of
from .._inputs._factors import Factor
from .._types import Floats, Ints, Numbers
from .._warnings import Diagnostic
from ._design import MAX_BLOCK_SIZE, between_members
from ._inspection import Inspection
from ._review import Fault

# The share of the dose's variance that the covariates must leave, in everyone and in a
# subgroup. The models' errors bias the slope in inverse proportion to it.
LEAST_VARIANCE, LEAST_IN_A_SUBGROUP = 0.1, 0.01
# With normal doses, 12% of the rows hold half of the slope's weight. "A few" rows are ten, but
# in a large table at least the first of these shares, and in a small one at most the second.
A_FEW, SHARES_OF_A_FEW = 10, (0.002, 0.02)
N_BINS, N_PAIR_BINS = 10, 4  # of one column, and of each column of a pair
MIN_REPEATED_LEVELS = 15  # from which a column's own values are checked too, as if strata
FIXED_SHARE = 0.05  # of the rows; if a column fixes the dose of so many, it draws a warning
FIXED_BY_CHANCE = 1e-7  # the chance that one bin of a sound study passes for fixed
HARMFUL_BIAS = 1.0  # in standard errors of a slope
SURE_OVERALL = 5.0  # the z-statistic of a bias in everyone's slope that is beyond chance
# The same in one bin. It is a product of two z-statistics, so this is one chance in a million.
SURE_IN_A_BIN = 12.0
SURE_IN_LEVELS = 3.5  # the same for the covariance between members of small levels
MIN_BIN_UNITS = 15
# The dose's residuals should be unpredictable. Bins that explain so much of them are a fault.
PREDICTED_SHARE = 0.1
SPENT_CORRELATION = 0.6  # with the dose's ranks, from which a cost seems to be for all of it

TOO_MANY_CONFOUNDERS = Diagnostic(
    "allocation",
    "The dose follows more columns of X than these rows can adjust for in full. The models "
    "shrink those columns, so part of their confounding stays, and the intervals may be "
    "biased. Keep the columns that could have set the dose, or combine them into fewer, or "
    "add rows.",
)


def check_doses(inspection: Inspection, sample: DoseSample) -> Iterator[Diagnostic]:
    """Yield each reason why these doses may give a wrong or a rough slope."""
    study = inspection.study
    if (share := sample.unexplained_share) < LEAST_VARIANCE:
        within = "" if study.design.strata is None else " within the strata"
        yield Diagnostic(
            "poor_overlap",
            f"The covariates nearly fix the dose: they leave only {100 * share:.2g}% of its "
            f"variance{within}. Comparable people got almost the same dose, so a small error "
            "in the models can bias the slope by much. Drop any column that follows from the "
            "dose, or use data in which it was varied on purpose.",
        )
    yield from _check_extremes(sample)
    at = inspection.rows[: inspection.n_random]
    rows = _SampledRows(sample, at)
    columns = [column.take(slice(inspection.n_random)) for column in inspection.suspects]
    yield from _check_fixed_doses(rows, columns)
    yield from _check_costs(rows, inspection)
    if study.large_strata is not None:  # a covariate may act differently in each
        columns.append(CodedColumn("strata", codes_of(study.large_strata[at]), None))
    # One cause often trips all three of these, and the first names it best.
    yield from islice(
        chain(
            _check_small_levels(rows, columns),
            _check_confounding(rows, columns),
            _check_dose_model(rows),
        ),
        1,
    )


def check_factors(sample: DoseSample, factors: list[Factor]) -> Iterator[Diagnostic]:
    """Warn of a factor of `effects_by` that predicts the dose beyond the covariates."""
    at = np.flatnonzero(sample.weights)
    rows = _SampledRows(sample, at)
    for factor in factors:
        if rows.predicts_dose_residuals(factor.level_of_row[at]):
            yield Diagnostic(
                "leakage",
                f"The factor {factor.name!r} predicts the dose beyond what X does, so its "
                "levels' slopes are wrong. If it follows from the dose, leave it out, and "
                "fit those rows alone to get their slope. If it was known before the dose, "
                "add it to X.",
            )


def _check_extremes(sample: DoseSample) -> Iterator[Diagnostic]:
    """Warn where a few rows hold half of the weight (W - w)² that the slope gives to rows."""
    weights, n_rows = sample.score.denominator, np.count_nonzero(sample.weights)
    n_few = max(int(np.clip(A_FEW, *np.multiply(SHARES_OF_A_FEW, n_rows))), 1)
    heaviest = np.argsort(-weights)[:n_few]
    shares = weights[heaviest].cumsum() / weights.sum()
    if shares[-1] > 0.5:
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
        self.weighted_dose_residuals = self.weights * sample.dose_residuals[rows]
        self.weighted_residuals = self.weights * sample.residuals[rows]
        self.expected_doses = self.doses - sample.dose_residuals[rows]
        self.without_the_dose = sample.outcomes[rows] - sample.slope * self.doses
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

    def bias_from(self, bins: Ints) -> float:
        """Return the estimated bias from not adjusting for these bins, in standard errors.

        A bin adds its size times the product of the two residuals' means. Each unit's own
        product is left out, so that the expectation is 0 unless both models err there. The
        result is the largest bias that is beyond chance, in everyone's slope or in one bin's,
        or else 0.
        """
        cells, bin_of_cell = self.cells(bins)
        dose = np.bincount(cells, self.weighted_dose_residuals)
        outcome = np.bincount(cells, self.weighted_residuals)
        sizes = np.bincount(bins, self.weights).clip(min=1e-300)

        def by_bin(values: Numbers) -> Numbers:
            return np.bincount(bin_of_cell, values)

        # A bin with no events, or only zero doses, looks too steady. So the means count too.
        n_cells = np.bincount(bin_of_cell)
        of_dose, of_outcome = (
            np.maximum(by_bin(values**2), n_cells * np.mean(values**2))
            for values in (dose, outcome)
        )
        biases = (by_bin(dose) * by_bin(outcome) - by_bin(dose * outcome)) / sizes
        variances = of_dose * of_outcome * (1 - 1 / n_cells.clip(min=1)) / sizes / sizes
        overall = 0.0
        if biases.sum() ** 2 > SURE_OVERALL**2 * variances.sum():
            overall = abs(biases.sum()) / self.denominator / self.slope_error
        # Opposite biases cancel in everyone's slope, but the effect model would find them.
        is_sure = biases**2 > SURE_IN_A_BIN**2 * variances
        is_sure &= n_cells >= MIN_BIN_UNITS
        in_bins = abs(biases[is_sure]) / np.sqrt(of_dose * of_outcome / n_cells)[is_sure]
        return float(in_bins.max(initial=overall))

    def predicts_dose_residuals(self, bins: Ints) -> bool:
        """Tell if the bins' means explain much of the dose's residuals, and beyond chance."""
        cells, bin_of_cell = self.cells(bins)
        residuals = np.bincount(cells, self.weighted_dose_residuals)
        totals, squares = (
            np.bincount(bin_of_cell, values) for values in (residuals, residuals**2)
        )
        sizes = np.bincount(bins, self.weights).clip(min=1e-300)
        explained = np.sum((totals**2 - squares) / sizes)
        by_chance = np.sqrt(2) * np.linalg.norm(squares / sizes)
        return bool(
            explained > max(PREDICTED_SHARE * self.denominator, 2 * SURE_OVERALL * by_chance)
        )

    def strongest_pair(self, columns: list[CodedColumn]) -> list[CodedColumn]:
        """Return the two columns whose ranks' product the dose's residuals follow most."""
        ranks = np.array([ranks_of(column.codes) for column in columns]) / len(self.doses) - 0.5
        weighted = ranks * self.weighted_dose_residuals
        strengths = np.nan_to_num((weighted @ ranks.T) ** 2 / (weighted**2 @ (ranks**2).T))
        np.fill_diagonal(strengths, -1)
        return [columns[j] for j in np.unravel_index(strengths.argmax(), strengths.shape)]


def _check_fixed_doses(rows: _SampledRows, columns: list[CodedColumn]) -> Iterator[Diagnostic]:
    """Warn of the first column that marks out people who all got one dose, beyond chance."""
    levels, level, counts = np.unique(rows.doses, return_inverse=True, return_counts=True)
    if counts.max() < FIXED_SHARE * len(level):
        return
    for column in columns:
        bins = column.bins(N_BINS)
        sizes, n_units = np.bincount(bins), np.bincount(rows.cells(bins)[1])
        of_a_member = np.zeros(len(sizes), np.intp)
        of_a_member[bins] = level
        is_fixed = np.bincount(bins, level == of_a_member[bins]) == sizes
        is_fixed &= (counts[of_a_member] / len(level)) ** (n_units - 1) < FIXED_BY_CHANCE
        if (share := sizes[is_fixed].sum() / len(bins)) >= FIXED_SHARE:
            yield Diagnostic(
                "poor_overlap",
                f"Column {column.name!r} fixes the dose for at least {share:.0%} of the rows: "
                f"at some of its values, everyone got {levels[of_a_member[is_fixed][0]]:g}. "
                "The slopes say nothing of such people, even where a subgroup takes them in. "
                "Restrict the data to people who could have got different doses.",
            )
            return


def _check_confounding(rows: _SampledRows, columns: list[CodedColumn]) -> Iterator[Diagnostic]:
    """Warn of the column that both models missed by most, if that biases the slope."""
    biases = {}
    for column in columns:
        biases[f"column {column.name!r}"] = rows.bias_from(column.bins(N_BINS))
        if np.count_nonzero(np.bincount(column.codes) > 1) >= MIN_REPEATED_LEVELS:
            biases[f"the values of column {column.name!r}"] = rows.bias_from(column.codes)
    if len(columns) > 1:
        first, second = rows.strongest_pair(columns)
        of_first, of_second = (one.bins(N_PAIR_BINS, N_PAIR_BINS) for one in (first, second))
        crossed = of_first * (of_second.max() + 1) + of_second
        biases[f"columns {first.name!r} and {second.name!r} together"] = rows.bias_from(crossed)
    name = max(biases, key=biases.__getitem__, default="")
    if biases.get(name, 0) > HARMFUL_BIAS:
        yield Diagnostic(
            "allocation",
            f"The dose and the outcome both follow {name} in a way that the models "
            f"missed. Allowing for that would move a slope by {biases[name]:.1f} "
            "standard errors, so the intervals may be biased. If a column holds blocks or "
            "centres, pass it to fit as strata. Otherwise pass a flexible dose_estimator "
            "and outcome_estimator, such as gradient boosting.",
        )


def _check_dose_model(rows: _SampledRows) -> Iterator[Diagnostic]:
    """Warn where the expected dose itself predicts the residuals, as a noisy model's does."""
    bins = (ranks_of(codes_of(rows.expected_doses)) * (N_BINS / len(rows.doses))).astype(
        np.intp
    )
    if rows.predicts_dose_residuals(bins) or rows.bias_from(bins) > HARMFUL_BIAS:
        yield Diagnostic(
            "allocation",
            "The dose model is noisy or badly calibrated: people with a high expected dose got "
            "more or less than it, on average, and so did others. That can bias every slope. "
            "Use a smoother dose_estimator, such as a forest with large leaves, or the "
            "default. If the dose was randomised alike for all, use DummyRegressor().",
        )


def _check_small_levels(rows: _SampledRows, columns: list[CodedColumn]) -> Iterator[Diagnostic]:
    """Warn of a confounder with many small levels, for which no model can adjust in full."""
    if rows.clusters is not None:  # a level's members may then be alike for that reason
        return
    dose, outcome = (values - values.mean() for values in (rows.doses, rows.without_the_dose))
    for column in (column for column in columns if column.numbers is None):
        sizes = np.bincount(column.codes)
        are_small = np.sum(sizes > 1) >= MIN_REPEATED_LEVELS and sizes.mean() <= MAX_BLOCK_SIZE
        if are_small and abs(between_members(column.codes, dose, outcome)) > SURE_IN_LEVELS:
            yield Diagnostic(
                "undeclared_strata",
                "The dose and the outcome both differ between the many small levels of column "
                f"{column.name!r}. No model can learn so many, so the slopes may be biased. "
                f"Pass strata={column.name!r} to fit, which compares the doses within each.",
            )


def _check_costs(rows: _SampledRows, inspection: Inspection) -> Iterator[Diagnostic]:
    """Warn of a column of costs that rises with the dose, as what was spent does."""
    for column in inspection.cost_columns:
        ranks = ranks_of(column.codes[: len(rows.doses)]), ranks_of(codes_of(rows.doses))
        if (correlation := np.corrcoef(*ranks).item(0, 1)) > SPENT_CORRELATION:
            yield Diagnostic(
                "cost_by_arm",
                f"The cost column {column.name!r} rises with the dose (rank correlation "
                f"{correlation:.2f}), so it seems to hold what each person's whole dose cost. "
                "The net slopes are then wrong. Give the cost of one unit, or take what was "
                "spent off y and leave cost out.",
            )


def check_dose_spread(
    dose_variances: Floats, residual_variances: Floats, name: str
) -> Iterator[Fault]:
    """Withhold a subgroup with one dose, and warn of one whose doses hardly vary.

    The two variances in each subgroup are shares of the dose's variance in everyone.
    """
    yield Fault(
        "too_small",
        ~(dose_variances > 1e-10),
        lambda _: f"everyone in {name} got the same dose, which shows no slope.",
        withholds=True,
    )
    least = np.minimum(dose_variances, residual_variances)
    yield Fault(
        "poor_overlap",
        least < LEAST_IN_A_SUBGROUP,
        lambda t: (
            f"the dose is nearly fixed in {name}: between comparable people there, it has only "
            f"{100 * least[t]:.2g}% of its overall variance. A small error in the models can "
            "then bias the slope by much. Restrict the data to people whose dose could vary."
        ),
    )

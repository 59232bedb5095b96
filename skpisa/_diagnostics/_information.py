"""Check that a subgroup holds enough information to be judged.

Arrays have one entry for each subgroup on their last axis. A `remedy` says how to get more
rows.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._evidence._counts import Counts
from .._evidence._evidence import CLIPPED_SHARE, Evidence
from .._types import Bools, Floats
from .._warnings import Diagnostic, overlap_remedy
from ._review import Fault

MIN_ROWS = 10
MIN_CLUSTERS = 5
FEW_CLUSTERS = 30
FEW = 5  # units of an arm, or events
FEW_INFLUENTIAL = 3  # effective units
# People whose chance of the arm that they are compared with is under the first may be only
# the second share of the treated, or of the untreated.
SLIGHT_CHANCE, SLIGHT_SHARE = 0.06, 0.02
FEW_JUMPS = 2  # large outcomes in an arm, where they are not events
# An arm's known outcomes must fall short of those expected by this share, and beyond chance.
OBSERVED_SHORTFALL, OBSERVED_Z = 0.3, 4.0
MEAN_WITHHELD, MEAN_DOUBTED = 1.0, 2.0  # standard errors from where a ratio breaks down
ROUNDING = 1e-10  # of the arms' means; a standard error below it is none
ARMS = ("control", "treated")


class _ComparedSides(NamedTuple):
    """The words for the two sides that a score compares: arms, or lower and higher doses."""

    thin: str  # the code for a side with little information
    on_one_side: str
    of_the_smaller: str
    means: tuple[str, str]
    there: str
    extremes: str


OF_ARMS = _ComparedSides(
    thin="thin_arm",
    on_one_side="in one arm with a known outcome",
    of_the_smaller=" of the smaller arm",
    means=("the control arm's mean", "the treated arm's mean"),
    there="in that arm",
    extremes="propensities",
)
OF_DOSES = _ComparedSides(
    thin="influential_rows",
    on_one_side="on one side of their expected dose",
    of_the_smaller="",
    means=("the mean at the lower doses", "the mean at the higher doses"),
    there="at such doses",
    extremes="doses",
)


def _terms_for(evidence: Evidence) -> _ComparedSides:
    return OF_DOSES if evidence.is_dose else OF_ARMS


def _few_clusters(where: str, n_clusters: float) -> str:
    return (
        f"{where} only {n_clusters:.0f} clusters; with fewer than {FEW_CLUSTERS} the "
        "standard error is itself uncertain and the interval may be too short. Take it "
        "as approximate, or add clusters."
    )


def _poor_overlap(evidence: Evidence, n_in_subgroup: float) -> str:
    clipped = evidence.clipped
    remedy = overlap_remedy(evidence.sample.population, evidence.n_treated_arms)
    return (
        f"Poor overlap: estimated propensities were clipped for {clipped.sum()} of "
        f"{len(clipped)} rows, {n_in_subgroup:.0f} of them in the subgroup. Their effect "
        f"rests on the outcome model and may be biased. {remedy} In a trial, give the known "
        f"propensity. {evidence.checks.lacks_an_arm}"
    ).strip()


def check_fit(evidence: Evidence, threshold: float) -> Iterator[Diagnostic]:
    """Yield the faults of the data as a whole, which no choice of subgroup mends."""
    clusters = evidence.sample.clusters
    if evidence.clipped.mean() >= CLIPPED_SHARE:
        n_in_subgroup = int(np.sum(evidence.clipped & (evidence.fitted.benefit >= threshold)))
        yield Diagnostic("poor_overlap", _poor_overlap(evidence, n_in_subgroup))
    elif evidence.sample.population in ("treated", "untreated"):
        yield from _check_comparators(evidence)
    if clusters is not None and clusters.max() + 1 < FEW_CLUSTERS:
        holder = (
            "groups holds"
            if evidence.design.strata is None
            else "groups and the small strata make"
        )
        yield Diagnostic("few_clusters", _few_clusters(holder, clusters.max() + 1))


def _check_comparators(evidence: Evidence) -> Iterator[Diagnostic]:
    """Warn where some of the treated, or untreated, have almost nobody to compare with."""
    sample = evidence.arm_sample
    other = sample.propensities[int(sample.population == "untreated")]
    # In a rare arm everyone's chance is slight, which is no lack of overlap.
    slight = SLIGHT_CHANCE * min(2 * np.average(other, weights=sample.weights), 1)
    share = np.average(other < slight, weights=sample.score.denominator)
    if share >= SLIGHT_SHARE and not evidence.knows_propensities:
        yield Diagnostic(
            "poor_overlap",
            f"Poor overlap: {share:.0%} of the {sample.population} had a chance of under "
            f"{slight:.1%} of the other arm, so almost nobody like them got it. Their effect "
            "rests on the outcome model and may be biased, which can also look like "
            f"heterogeneity. {overlap_remedy(sample.population, 1)}",
        )


def check_size(
    evidence: Evidence, counts: Counts, part: int, name: str, remedy: str
) -> Iterator[Fault]:
    """Withhold where one part of the rows is too small to judge, and warn where it is thin."""
    has_clusters = evidence.sample.clusters is not None
    n_rows, n_units = counts.rows[part], counts.units[part]
    yield Fault(
        "too_small",
        n_rows < MIN_ROWS,
        lambda t: f"{name} is too small: {n_rows[t]:.0f} rows, under {MIN_ROWS}. {remedy}.",
        withholds=True,
    )
    if evidence.is_dose:
        yield Fault(
            "too_small",
            counts.arm_rows[:, part].min(axis=0) == 0,
            lambda t: (
                f"the {n_rows[t]:.0f} rows of {name} all got more than their expected dose, or "
                f"all less, so they compare nothing. {remedy}."
            ),
            withholds=True,
        )
    else:
        yield from _check_arms(counts, part, name, remedy)
    if has_clusters:
        yield Fault(
            "too_small",
            n_units < MIN_CLUSTERS,
            lambda t: (
                f"{name} spans too few clusters: {n_units[t]:.0f}, under {MIN_CLUSTERS}. "
                f"{remedy}."
            ),
            withholds=True,
        )
        yield Fault(
            "few_clusters",
            n_units < FEW_CLUSTERS,
            lambda t: _few_clusters(f"{name} spans", n_units[t]),
        )
    n_in_arm, terms = counts.known_units[:, part].min(axis=0), _terms_for(evidence)
    yield Fault(
        terms.thin,
        n_in_arm < FEW,
        lambda t: (
            f"{name} has only {n_in_arm[t]:.0f} {'clusters' if has_clusters else 'rows'} "
            f"{terms.on_one_side}, so the interval may be too short. {remedy}."
        ),
    )


def _check_arms(counts: Counts, part: int, name: str, remedy: str) -> Iterator[Fault]:
    """Withhold where one part of the rows lacks an arm, or known outcomes."""
    n_rows, known = counts.rows[part], counts.known[:, part]
    n_control, n_treated = counts.arm_rows[:, part]
    n_known = n_rows - n_control - n_treated + known.sum(axis=0)
    yield Fault(
        "too_small",
        (n_treated == 0) | (n_control == 0),
        lambda t: (
            f"{name} lacks an arm: of its {n_rows[t]:.0f} rows, {n_treated[t]:.0f} are "
            f"treated and {n_control[t]:.0f} are controls. {remedy}."
        ),
        withholds=True,
    )
    yield Fault(
        "too_small",
        (n_known < MIN_ROWS) | (known.min(axis=0) == 0),
        lambda t: (
            f"{name} has too few known outcomes: those of {known[1, t]:.0f} treated rows "
            f"and {known[0, t]:.0f} controls, among {n_rows[t]:.0f} rows. The others are "
            f"missing or censored. {remedy}."
        ),
        withholds=True,
    )


def check_variation(largest_mean: Floats, largest_error: Floats, name: str) -> Iterator[Fault]:
    """Withhold where the standard error is nothing but rounding."""
    yield Fault(
        "constant_scores",
        ~(largest_error > ROUNDING * largest_mean),
        lambda _: (
            f"the pseudo-outcomes in {name} do not vary, so their uncertainty cannot be "
            "measured. Check the outcome."
        ),
        withholds=True,
    )


def check_information(
    evidence: Evidence, counts: Counts, remedy: str, is_textbook: bool = False
) -> Iterator[Fault | Diagnostic]:
    """Yield what `fit` found, poor overlap, and too few known outcomes or events.

    A textbook interval makes no allowance for few units, so it gets a warning in its place.
    """
    yield from evidence.diagnostics
    terms = _terms_for(evidence)
    n_clipped, n_units = counts.clipped.sum(axis=0), counts.effective_units.min(axis=0)
    yield Fault(
        "poor_overlap",
        n_clipped >= CLIPPED_SHARE * counts.rows.sum(axis=0),
        lambda t: _poor_overlap(evidence, n_clipped[t]),
    )
    if is_textbook and evidence.sample.clusters is not None:
        yield Fault(
            "few_clusters",
            n_units < FEW,
            lambda t: (
                f"the interval rests on about {n_units[t]:.1f} clusters{terms.of_the_smaller}, "
                'which only method="debiased" allows for, so it may be too short.'
            ),
        )
    what = "rows" if evidence.sample.clusters is None else "clusters"
    yield Fault(
        "influential_rows",
        (n_units < FEW_INFLUENTIAL) & (counts.known_units.min(axis=(0, 1)) >= MIN_ROWS),
        lambda t: (
            f"a few {what} carry the result: their weights or sizes are so unequal that it "
            f"rests on about {n_units[t]:.1f} of them. The interval is long and rough. Look "
            f"for extreme {terms.extremes}, sample weights or cluster sizes."
        ),
    )
    least_shortfall = np.maximum(OBSERVED_SHORTFALL, OBSERVED_Z * counts.observed_error)
    yield Fault(
        "rarely_observed",
        (1 - counts.observed_share > least_shortfall).any(axis=(0, 1)),
        lambda t: (
            f"an arm of the subgroup has only {counts.observed_share[..., t].min():.0%} of "
            "the known outcomes that its covariates would suggest, so its effect rests on "
            f"the outcome model and may be biased. {remedy}."
        ),
    )
    yield from _check_events(evidence, counts, remedy)


def _check_events(evidence: Evidence, counts: Counts, remedy: str) -> Iterator[Fault]:
    """Warn where the subgroup, or one arm's mean, rests on a few events or large outcomes."""
    has_events, terms = evidence.outcome.kind != "numeric", _terms_for(evidence)
    n_rarer = counts.events.sum(axis=0)
    if evidence.is_probability:
        n_rarer = np.minimum(n_rarer, counts.known.sum(axis=0) - n_rarer)
    has_enough = (n_rarer.min(axis=0) >= FEW) | (not has_events)
    yield Fault(
        terms.thin,
        ~has_enough,
        lambda t: (
            f"the subgroup has only {n_rarer[:, t].min():.0f} events (or non-events), "
            f"so the interval may be much too short. {remedy}."
        ),
    )
    n_jumps = counts.n_jumps.min(axis=1)
    what = "events (or non-events)" if has_events else "large outcomes"
    yield Fault(
        terms.thin,
        has_enough & (n_jumps.min(axis=0) < (FEW if evidence.is_probability else FEW_JUMPS)),
        lambda t: (
            f"{terms.means[n_jumps[:, t].argmin()]} rests on about "
            f"{max(n_jumps[:, t].min(), 1):.1f} {what}, so the interval is rough and may "
            f"be too short. {remedy}, or collect more rows {terms.there}."
        ),
    )


def check_ratio(means: Floats, errors: Floats, highest: float, scale: str) -> Iterator[Fault]:
    """Withhold a ratio where an arm's mean cannot be told from the end of its range.

    `means` and their standard `errors` have a row for control and one for treated, by part.
    """
    clearance = np.nan_to_num(np.minimum(means, highest - means) / errors, nan=0)

    def describe(t: int) -> str:
        worst = clearance[:, t].argmin()
        edge = "1" if means[worst, t] > highest / 2 else "zero"
        return (
            f"the {ARMS[worst % 2]} arm's mean is near {edge} or past it, where "
            f'scale={scale!r} breaks down. Use scale="difference", or select more rows.'
        )

    least = clearance.min(axis=0)
    yield Fault("ratio_undefined", least < MEAN_WITHHELD, describe, withholds=True)
    yield Fault("ratio_undefined", least < MEAN_DOUBTED, describe)


def check_defined(centres: list[Floats]) -> Iterator[Fault]:
    """Withhold a ratio whose estimate, or the centre of one of its limits, does not exist."""
    yield Fault(
        "ratio_undefined",
        np.isnan(np.sum(centres, axis=0)),
        lambda _: 'an arm has a mean near zero or past it. Use scale="difference".',
        withholds=True,
    )


def check_uptake(uptake: Floats, is_weak: Bools, is_amount: bool) -> Iterator[Fault]:
    """Warn where assignment hardly raises the treatment that is received, or lowers it."""
    what = "the mean amount taken" if is_amount else "the share who took the treatment"
    style = ".3g" if is_amount else ".1%"
    yield Fault(
        "weak_uptake",
        is_weak,
        lambda t: (
            f"assignment hardly moves uptake: it changes {what} by {uptake[t]:{style}}, which "
            "cannot be told from zero, so the interval is unbounded. Select more rows, or "
            "report the effect of assignment with confidence_interval."
        ),
    )
    yield Fault(
        "weak_uptake",
        ~is_weak & (uptake < 0),
        lambda t: (
            f"assignment lowers uptake, by {-uptake[t]:{style}}, so the effect may have the "
            "wrong sign. Check that received is highest for those who took the treatment."
        ),
    )

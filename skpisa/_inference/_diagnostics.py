"""Reasons to withhold or distrust an interval, in words that a user can act on."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from .._evidence import CLIPPED_SHARE, Evidence
from .._types import Bools, Floats, Ints
from .._warnings import Diagnostic, overlap_remedy
from ._comparison import Selection
from ._effects import SIGNS, Effect
from ._limits import Estimate
from ._scales import Scale
from ._subgroups import RowSets

MIN_ROWS = 10
MIN_CLUSTERS = 5
FEW_CLUSTERS = 30
FEW = 5  # units of an arm, events, or rows found again
MIN_FOUND_SHARE = 0.02
LOW_RECOVERED_SHARE = 0.1
FEW_JUMPS = 2  # large outcomes in an arm, where they are not events
# An arm's known outcomes must fall short of those expected by this share, and beyond chance.
OBSERVED_SHORTFALL, OBSERVED_Z = 0.3, 4.0
MEAN_WITHHELD, MEAN_DOUBTED = 1.0, 2.0  # standard errors from where a ratio breaks down
ROUNDING = 1e-10  # of the arms' means; a standard error below it is none

ARMS = ("control", "treated")
WIDER = "Choose a threshold that selects more rows"
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def allowing_empty_subgroups(
    function: Callable[Arguments, Result],
) -> Callable[Arguments, Result]:
    """Let a function divide by zero; `Diagnostics` withholds and explains such results."""

    @wraps(function)
    def wrapped(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with np.errstate(divide="ignore", invalid="ignore"):
            return function(*args, **kwargs)

    return wrapped


def _few_clusters(where: str, n_clusters: float) -> str:
    return (
        f"{where} only {n_clusters:.0f} clusters; with fewer than {FEW_CLUSTERS} the "
        "standard error is itself uncertain and the interval may be too short. Treat it "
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


def diagnose_fit(evidence: Evidence, threshold: float) -> list[Diagnostic]:
    """Return the faults of the data, which no choice of interval mends."""
    sample, found = evidence.sample, []
    if evidence.clipped.mean() >= CLIPPED_SHARE:
        n_in_subgroup = int(np.sum(evidence.clipped & (evidence.fitted.benefit >= threshold)))
        found.append(Diagnostic("poor_overlap", _poor_overlap(evidence, n_in_subgroup)))
    if sample.clusters is not None and sample.clusters.max() + 1 < FEW_CLUSTERS:
        message = _few_clusters("groups holds", sample.clusters.max() + 1)
        found.append(Diagnostic("few_clusters", message))
    return found


class Diagnostics:
    """Collects one diagnostic for each reason, however many subgroups it concerns."""

    def __init__(self, size: int, name: Callable[[int], str], plural: str, remedy: str) -> None:
        self.name, self.plural, self.remedy = name, plural, remedy
        self.usable = np.ones(size, bool)
        self.found: list[Diagnostic] = []

    @classmethod
    def at_thresholds(cls, cuts: Floats) -> Diagnostics:
        return cls(len(cuts), lambda t: f"threshold {cuts[t]:.4g}", "thresholds", WIDER)

    def warn(self, code: str, where: Bools, describe: Callable[[int], str]) -> None:
        affected = np.flatnonzero(where & self.usable)
        if len(affected):
            first = affected[0]
            place = self.name(first)
            if len(affected) > 1:
                place = f"{len(affected)} of {len(where)} {self.plural}, such as {place}"
            if (diagnostic := Diagnostic(code, describe(first), place)) not in self.found:
                self.found.append(diagnostic)

    def withhold(self, code: str, where: Bools, describe: Callable[[int], str]) -> None:
        self.warn(code, where, lambda t: f"no interval, because {describe(t)}")
        self.usable &= ~where

    def check_size(
        self,
        sets: RowSets,
        effect: Effect,
        among: str = "",
        served: Any = True,
        remedy: str = "",
    ) -> None:
        """Withhold where a part is too small to judge; `among` names a subset of the rows."""
        for part, side in enumerate(SIGNS[sets.side]):
            name = "the subgroup" + " below it" * (side == "below") + among
            self._check_part(sets, part, name, served, remedy or self.remedy)
        size = np.fmax.reduce(
            [abs(m) for part in effect.means for m in (part.control, part.difference)]
        )
        error = np.fmax(np.sqrt(effect.variance), effect.arm_errors.max(axis=(0, 1)))
        self.withhold(
            "constant_scores",
            served & ~(error > ROUNDING * size),
            lambda t: (
                f"the pseudo-outcomes in the subgroup{among} do not vary, so their "
                "uncertainty cannot be measured. Check the outcome."
            ),
        )

    def _check_part(
        self, sets: RowSets, part: int, name: str, served: Any, remedy: str
    ) -> None:
        counts = sets.counts
        n_rows, n_units = counts.rows[part], counts.units[part]
        n_control, n_treated = counts.arm_rows[:, part]
        known = counts.known[:, part]
        n_known = n_rows - n_control - n_treated + known.sum(axis=0)
        self.withhold(
            "too_small",
            served & (n_rows < MIN_ROWS),
            lambda t: f"{name} is too small: {n_rows[t]:.0f} rows, under {MIN_ROWS}. {remedy}.",
        )
        self.withhold(
            "too_small",
            served & ((n_treated == 0) | (n_control == 0)),
            lambda t: (
                f"{name} lacks an arm: of its {n_rows[t]:.0f} rows, {n_treated[t]:.0f} are "
                f"treated and {n_control[t]:.0f} are controls. {remedy}."
            ),
        )
        self.withhold(
            "too_small",
            served & ((n_known < MIN_ROWS) | (known.min(axis=0) == 0)),
            lambda t: (
                f"{name} has too few known outcomes: those of {known[1, t]:.0f} treated rows "
                f"and {known[0, t]:.0f} controls, among {n_rows[t]:.0f} rows. The others are "
                f"missing or censored. {remedy}."
            ),
        )
        if has_clusters := sets.sample.clusters is not None:
            self.withhold(
                "too_small",
                served & (n_units < MIN_CLUSTERS),
                lambda t: (
                    f"{name} spans too few clusters: {n_units[t]:.0f}, under {MIN_CLUSTERS}. "
                    f"{remedy}."
                ),
            )
            self.warn(
                "few_clusters",
                served & (n_units < FEW_CLUSTERS),
                lambda t: _few_clusters(f"{name} spans", n_units[t]),
            )
        n_in_arm = counts.known_units[:, part].min(axis=0)
        self.warn(
            "thin_arm",
            served & (n_in_arm < FEW),
            lambda t: (
                f"{name} has only {n_in_arm[t]:.0f} {'clusters' if has_clusters else 'rows'} "
                f"in one arm with a known outcome, so the interval may be too short. {remedy}."
            ),
        )

    def check_data(self, sets: RowSets, is_textbook: bool = False) -> None:
        """Warn of what `fit` found, of poor overlap, and of too few outcomes or events."""
        evidence, counts = sets.evidence, sets.counts
        self.found += evidence.diagnostics
        n_clipped, n_units = counts.clipped.sum(axis=0), counts.effective_units.min(axis=0)
        self.warn(
            "poor_overlap",
            n_clipped >= CLIPPED_SHARE * counts.rows.sum(axis=0),
            lambda t: _poor_overlap(evidence, n_clipped[t]),
        )
        self.warn(
            "few_clusters",
            (n_units < FEW) & (is_textbook and sets.sample.clusters is not None),
            lambda t: (
                f"the interval rests on about {n_units[t]:.1f} clusters of the smaller arm, "
                'which only method="debiased" allows for, so it may be too short.'
            ),
        )
        shortfall = 1 - counts.observed_share
        is_short = shortfall > np.maximum(
            OBSERVED_SHORTFALL, OBSERVED_Z * counts.observed_error
        )
        self.warn(
            "rarely_observed",
            is_short.any(axis=(0, 1)),
            lambda t: (
                f"an arm of the subgroup has only {counts.observed_share[..., t].min():.0%} of "
                "the known outcomes that its covariates would suggest, so its effect rests on "
                f"the outcome model and may be biased. {self.remedy}."
            ),
        )
        self._check_events(sets)

    def _check_events(self, sets: RowSets) -> None:
        evidence, counts = sets.evidence, sets.counts
        has_events = evidence.outcome.kind != "numeric"
        n_rarer = counts.events.sum(axis=0)
        if evidence.is_probability:
            n_rarer = np.minimum(n_rarer, counts.known.sum(axis=0) - n_rarer)
        has_enough = (n_rarer.min(axis=0) >= FEW) | (not has_events)
        self.warn(
            "thin_arm",
            ~has_enough,
            lambda t: (
                f"the subgroup has only {n_rarer[:, t].min():.0f} events (or non-events), "
                f"so the interval may be much too short. {self.remedy}."
            ),
        )
        n_jumps = counts.n_jumps.min(axis=1)
        what = "events (or non-events)" if has_events else "large outcomes"
        self.warn(
            "thin_arm",
            has_enough
            & (n_jumps.min(axis=0) < (FEW if evidence.is_probability else FEW_JUMPS)),
            lambda t: (
                f"the {ARMS[n_jumps[:, t].argmin()]} arm's mean rests on about "
                f"{max(n_jumps[:, t].min(), 1):.1f} {what}, so the interval is rough and may "
                f"be too short. {self.remedy}, or collect more rows in that arm."
            ),
        )

    def check_ratio(self, effect: Effect, scale: Scale, served: Any = True) -> None:
        """Withhold a ratio where an arm's mean cannot be told from the end of its range."""
        if not scale.is_ratio:
            return
        means = np.array([m for part in effect.means for m in (part.control, part.treated)])
        room = np.minimum(means, scale.highest_mean - means)
        clearance = np.nan_to_num(room / np.concatenate(effect.arm_errors), nan=0)

        def describe(t: int) -> str:
            worst = clearance[:, t].argmin()
            edge = "1" if means[worst, t] > scale.highest_mean / 2 else "zero"
            return (
                f"the {ARMS[worst % 2]} arm's mean is near {edge} or past it, where "
                f'scale={scale.name!r} breaks down. Use scale="difference", or select more '
                "rows."
            )

        least = clearance.min(axis=0)
        self.withhold("ratio_undefined", served & (least < MEAN_WITHHELD), describe)
        self.warn("ratio_undefined", served & (least < MEAN_DOUBTED), describe)

    def check_defined(self, estimate: Estimate) -> None:
        centres = (bound.centre for bound in estimate.lower + estimate.upper)
        self.withhold(
            "ratio_undefined",
            np.isnan(sum(centres, estimate.value)),
            lambda _: 'an arm has a mean near zero or past it. Use scale="difference".',
        )

    def check_refits(self, selection: Selection, n_rows: Floats) -> None:
        n_found = np.nan_to_num(selection.found * n_rows)
        remedy = f"{self.remedy}, or a simpler estimator"
        self.withhold(
            "unstable_subgroup",
            n_found < np.maximum(FEW, MIN_FOUND_SHARE * n_rows),
            lambda t: (
                "the refits almost never find the subgroup again: they select "
                f"{n_found[t]:.1f} held-out rows for its {n_rows[t]:.0f}. The model has "
                f"memorised its rows. {remedy}."
            ),
        )
        self.warn(
            "unstable_subgroup",
            (selection.recovered < LOW_RECOVERED_SHARE) & (selection.found < 0.5),
            lambda t: (
                "the subgroup is unstable: the refits find only "
                f"{selection.recovered[t]:.0%} of its rows again when they are held out, so "
                f"the correction rests on other people. {remedy}."
            ),
        )

    def check_bias(self, bias: Floats, limit: float, sizes: Ints) -> None:
        self.warn(
            "uncorrected_selection",
            bias > limit,
            lambda t: (
                f"perturbation size m={sizes[t]} cannot absorb the selection bias, "
                f"which is {bias[t]:.2f} of its standard errors (limit {limit:.2f}), so the "
                'interval will cover too rarely. Use method="debiased", and leave out '
                "perturbation_size."
            ),
        )

    def note_unmeasured_bias(self, evidence: Evidence, if_independent: str) -> None:
        if evidence.has_new_rows:  # there is none
            return
        message = (
            f"The effect model cannot be refitted ({evidence.why_no_refits}), so its selection "
            "bias could not be measured, and the interval may cover too rarely if the model "
            "was trained on these rows. Pass an unfitted estimator and keep refit_cv. If the "
            f"model comes from independent data, {if_independent}."
        )
        if np.isin(evidence.fitted.benefit, (0, 1)).all():
            message += (
                " The predicted effects are a 0/1 mask, and this estimate comes from a small "
                "random subset of the rows, so it changes with the seed. For subgroups named "
                "in advance, use effects_by."
            )
        self.found.append(Diagnostic("uncorrected_selection", message))

"""Reasons to withhold or distrust an interval, in words that a user can act on."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._evidence import CLIPPED_SHARE, Evidence
from .._types import Bools, Floats, Ints
from ._comparison import Selection
from ._effects import CONTROL, DIFFERENCE, SIGNS, Effect
from ._scales import Scale
from ._subgroups import Groups

MIN_ROWS = 10
MIN_CLUSTERS = 5
FEW_CLUSTERS = 30
FEW = 5  # units of an arm, events, or rows found again
MIN_FOUND_SHARE = 0.02
LOW_RECOVERED_SHARE = 0.1
FEW_JUMPS = 2  # large outcomes in an arm, where they are not events
MEAN_WITHHELD, MEAN_DOUBTED = 1.0, 2.0  # standard errors from where a ratio breaks down
ROUNDING = 1e-10  # of the arms' means; a standard error below it is none

ARMS = ("control", "treated")
WIDER = "Choose a threshold that selects more rows"


def _few_clusters(where: str, n_clusters: float) -> str:
    return (
        f"{where} only {n_clusters:.0f} clusters; with fewer than {FEW_CLUSTERS} the "
        "standard error is itself uncertain and the interval may be too short. Treat it "
        "as approximate, or add clusters."
    )


def _poor_overlap(evidence: Evidence, n_in_subgroup: float) -> str:
    clipped = evidence.clipped
    return (
        f"Poor overlap: estimated propensities were clipped for {clipped.sum()} of "
        f"{len(clipped)} rows, {n_in_subgroup:.0f} of them in the subgroup. Their effect "
        "rests on the outcome model and may be biased. Restrict the data to people who "
        "could get either arm, or use a smoother propensity_estimator; in a trial, give "
        f"the known propensity. {evidence.checks.lacks_an_arm}"
    ).strip()


def doubts_at_fit(evidence: Evidence, threshold: float) -> list[str]:
    """Return the faults of the data, which no choice of interval mends."""
    sample, messages = evidence.sample, []
    if evidence.clipped.mean() >= CLIPPED_SHARE:
        n_in_subgroup = int(np.sum(evidence.clipped & (evidence.fitted.benefit >= threshold)))
        messages.append(_poor_overlap(evidence, n_in_subgroup))
    if sample.clusters is not None and sample.clusters.max() + 1 < FEW_CLUSTERS:
        messages.append(_few_clusters("groups holds", sample.clusters.max() + 1))
    return messages


class Doubts:
    """Collect one message a reason, however many thresholds it concerns."""

    def __init__(self, size: int, name: Callable[[int], str], plural: str, remedy: str) -> None:
        self.name, self.plural, self.remedy = name, plural, remedy
        self.usable = np.ones(size, bool)
        self.messages: list[str] = []

    @classmethod
    def at_thresholds(cls, cuts: Floats) -> Doubts:
        return cls(len(cuts), lambda t: f"threshold {cuts[t]:.4g}", "thresholds", WIDER)

    def warn(self, where: Bools, describe: Callable[[int], str]) -> None:
        affected = np.flatnonzero(where & self.usable)
        if len(affected):
            first = affected[0]
            place = self.name(first)
            if len(affected) > 1:
                place = f"{len(affected)} of {len(where)} {self.plural}, such as {place}"
            if (message := f"At {place}: {describe(first)}") not in self.messages:
                self.messages.append(message)

    def withhold(self, where: Bools, describe: Callable[[int], str]) -> None:
        self.warn(where, lambda t: f"no interval, because {describe(t)}")
        self.usable = self.usable & ~where

    def check_size(
        self,
        groups: Groups,
        effect: Effect,
        rows: str = "",
        served: Any = True,
        remedy: str = "",
    ) -> None:
        """Withhold where a part is too small to judge; `rows` names a subset."""
        for part, side in enumerate(SIGNS[groups.side]):
            name = "the subgroup" + " below it" * (side == "below") + rows
            self._check_part(groups, part, name, served, remedy or self.remedy)
        size = abs(effect.means[:, [CONTROL, DIFFERENCE]]).max(axis=(0, 1))
        error = np.fmax(np.sqrt(effect.variance), effect.arm_errors.max(axis=(0, 1)))
        self.withhold(
            served & ~(error > ROUNDING * size),
            lambda t: (
                f"the pseudo-outcomes in the subgroup{rows} do not vary, so their "
                "uncertainty cannot be measured. Check the outcome."
            ),
        )

    def _check_part(
        self, groups: Groups, part: int, name: str, served: Any, remedy: str
    ) -> None:
        counts = groups.counts
        n_rows = counts.rows[part]
        n_units = counts.units[part]
        (n_control, n_treated) = counts.arm_rows[:, part]
        self.withhold(
            served & (n_rows < MIN_ROWS),
            lambda t: f"{name} is too small: {n_rows[t]:.0f} rows, under {MIN_ROWS}. {remedy}.",
        )
        self.withhold(
            served & ((n_treated == 0) | (n_control == 0)),
            lambda t: (
                f"{name} lacks an arm: of its {n_rows[t]:.0f} rows, {n_treated[t]:.0f} are "
                f"treated and {n_control[t]:.0f} are controls. {remedy}."
            ),
        )
        if has_clusters := groups.sample.clusters is not None:
            self.withhold(
                served & (n_units < MIN_CLUSTERS),
                lambda t: (
                    f"{name} spans too few clusters: {n_units[t]:.0f}, under {MIN_CLUSTERS}. "
                    f"{remedy}."
                ),
            )
            self.warn(
                served & (n_units < FEW_CLUSTERS),
                lambda t: _few_clusters(f"{name} spans", n_units[t]),
            )
        n_in_arm = counts.arm_units[:, part].min(axis=0)
        self.warn(
            served & (n_in_arm < FEW),
            lambda t: (
                f"{name} has only {n_in_arm[t]:.0f} {'clusters' if has_clusters else 'rows'} "
                f"in one arm, so the interval may be too short. {remedy}."
            ),
        )

    def check_data(self, groups: Groups, is_widened: bool = True) -> None:
        """Warn of what `fit` found, of poor overlap and of too few events or clusters."""
        evidence, counts = groups.evidence, groups.counts
        self.messages += evidence.doubts
        n_clipped, n_units = counts.clipped.sum(axis=0), counts.effective_units.min(axis=0)
        self.warn(
            n_clipped >= CLIPPED_SHARE * counts.rows.sum(axis=0),
            lambda t: _poor_overlap(evidence, n_clipped[t]),
        )
        self.warn(
            (n_units < FEW) & (not is_widened and groups.sample.clusters is not None),
            lambda t: (
                f"the interval rests on about {n_units[t]:.1f} clusters of the smaller arm, "
                'which only method="debiased" allows for, so it may be too short.'
            ),
        )
        has_events = evidence.outcome.kind != "numeric"
        n_rarer = counts.events.sum(axis=0)
        if evidence.is_probability:
            n_rarer = np.minimum(n_rarer, counts.arm_rows.sum(axis=0) - n_rarer)
        has_enough = (n_rarer.min(axis=0) >= FEW) | (not has_events)
        self.warn(
            ~has_enough,
            lambda t: (
                f"the subgroup has only {n_rarer[:, t].min():.0f} events (or non-events), "
                f"so the interval may be much too short. {self.remedy}."
            ),
        )
        n_jumps = counts.n_jumps.min(axis=1)
        what = "events (or non-events)" if has_events else "large outcomes"
        self.warn(
            has_enough
            & (n_jumps.min(axis=0) < (FEW if evidence.is_probability else FEW_JUMPS)),
            lambda t: (
                f"the {ARMS[n_jumps[:, t].argmin()]} arm's mean rests on about "
                f"{max(n_jumps[:, t].min(), 1):.1f} {what}, so the interval is rough and may "
                f"be too short. {self.remedy}, or collect more rows in that arm."
            ),
        )

    def check_means(self, effect: Effect, scale: Scale, served: Any = True) -> None:
        """Withhold a ratio where an arm's mean cannot be told from the end of its range."""
        if not scale.is_ratio:
            return
        means = np.concatenate(effect.means[:, [CONTROL, DIFFERENCE]].cumsum(axis=1))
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

        self.withhold(served & (clearance.min(axis=0) < MEAN_WITHHELD), describe)
        self.warn(served & (clearance.min(axis=0) < MEAN_DOUBTED), describe)

    def check_refits(self, selection: Selection, n_rows: Floats) -> None:
        n_found = np.nan_to_num(selection.found * n_rows)
        remedy = f"{self.remedy}, or a simpler estimator"
        self.withhold(
            n_found < np.maximum(FEW, MIN_FOUND_SHARE * n_rows),
            lambda t: (
                "the refits almost never find the subgroup again: they select "
                f"{n_found[t]:.1f} held-out rows for its {n_rows[t]:.0f}. The model has "
                f"memorised its rows. {remedy}."
            ),
        )
        self.warn(
            (selection.recovered < LOW_RECOVERED_SHARE) & (selection.found < 0.5),
            lambda t: (
                "the subgroup is unstable: the refits find only "
                f"{selection.recovered[t]:.0%} of its rows again when they are held out, so "
                f"the correction rests on other people. {remedy}."
            ),
        )

    def check_bias(self, bias: Floats, limit: float, sizes: Ints) -> None:
        self.warn(
            bias > limit,
            lambda t: (
                f"perturbation size m={sizes[t]} cannot absorb the selection bias, "
                f"which is {bias[t]:.2f} of its standard errors (limit {limit:.2f}), so the "
                'interval will cover too rarely. Use method="debiased".'
            ),
        )

    def note_unmeasured_bias(self, evidence: Evidence) -> None:
        message = (
            f"The effect model cannot be refitted ({evidence.why_no_refits}), so its selection "
            "bias could not be measured, and the interval may cover too rarely if the model "
            "was trained on these rows. Pass an unfitted estimator and keep refit_cv. If the "
            'model comes from independent data, method="naive" is right and shorter.'
        )
        if np.isin(evidence.fitted.benefit, (0, 1)).all():
            message += (
                " The predicted effects are a 0/1 mask, and this estimate comes from a small "
                "random subset of the rows, so it changes with the seed. For subgroups named "
                "in advance, use effects_by."
            )
        self.messages.append(message)

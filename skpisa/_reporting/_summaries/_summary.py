"""The summary that users get back, and the order of its parts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..._evidence import Checks, Evidence
from ..._inference._request import Request
from ..._warnings import Diagnostic
from .._document import Block, Caution, Document, Heading
from .._formatting import data_frame, format_value
from .._interval import SEED_NOTE
from .._measure import Measure
from .._results import HeterogeneityTest
from . import _checks, _tables
from ._decision import Decision, decide
from ._profile import Profile
from ._short_rule import Criteria
from ._verdict import (
    Rows,
    on_benefit,
    on_heterogeneity,
    on_targeting,
    on_the_rest,
    standard_errors,
)

METHOD_NOTES = {
    "debiased": "corrected for choosing the subgroup on the same data",
    "perturbation": "from a random subset of the rows, which dilutes the selection bias",
    "naive": "not corrected for choosing the subgroup on the same data",
    "split": "for the subgroup of a model fitted on one half, judged on the other half",
}
NEAR_A_LIMIT = (
    "Caution: a check of the allocation is over its limit, though not clearly enough for a "
    "warning. See the checks at the end."
)


@dataclass(frozen=True)
class PropensityRange:
    lowest: float
    highest: float
    known: bool
    n_clipped: int

    @classmethod
    def of(cls, evidence: Evidence) -> PropensityRange:
        propensities, known = evidence.sample.propensities[1:], evidence.knows_propensities
        return cls(
            float(propensities.min()),
            float(propensities.max()),
            known,
            int(evidence.clipped.sum()),
        )

    def __str__(self) -> str:
        source = "known" if self.known else "estimated"
        lowest, highest = f"{self.lowest:.1%}", f"{self.highest:.1%}"
        extent = (
            f"is {lowest} for everyone" if lowest == highest else f"is {lowest} to {highest}"
        )
        clipped = "" if self.known else f"; {self.n_clipped} values were clipped"
        return f"Overlap: the {source} chance of a treated arm {extent}{clipped}."


@dataclass(frozen=True)
class Section:
    """One threshold's results. An older summary may lack any field that has a default."""

    threshold: float
    rows: Rows
    profile: Profile | None
    arms: Rows | None = None
    gains: Rows | None = None
    difference_errors: list[float] | None = None  # set the decimals of means and gains
    own_rule: str | None = None
    hangs_on_seed: bool = False
    by_arm: Rows | None = None
    robustness: float | None = None
    tipping_point: float | None = None
    claim_sign: int = 0  # whether the subgroup's treated outcomes are shown to be higher
    # With several arms: the one shown to suit all; control, if all others are shown not to.
    arm_for_all: int | None = None
    conditions: Criteria | None = None  # of `own_rule`


@dataclass(frozen=True)
class Background:
    study: Rows | None = None
    checks: Checks = field(default_factory=Checks)
    source: str = "fit"  # or "new rows", or "another outcome"
    readings: dict[str, int] | None = None  # of the event's labels


class Summary(Document):
    """The result of `summary`, which prints as text and shows as HTML in a notebook.

    Attributes
    ----------
    decision : {"subgroup", "everybody", "nobody", "undecided"}
        Whom to treat; a list for an array of thresholds. It is "subgroup" where that is shown
        to beat both treating nobody and treating everybody, "everybody" where the subgroup and
        the rest are both shown to benefit, and "nobody" where both are shown not to. With
        several arms, "everybody" means the one arm that the verdict names.
    verdict : str
        The opening sentences, which start with the decision; likewise a list.
    study : DataFrame
        What was read, with a row for each arm: `n`, `missing`, the unadjusted `mean`
        (Kaplan-Meier's or Aalen-Johansen's for a time) and, where they apply, `events`,
        `competing`, `censored` and `n_clusters`.
    effects : DataFrame
        Sizes, estimates, limits and p-values of the subgroup, the rest, their difference
        (their ratio on a ratio scale) and everyone. With several arms there are only the
        subgroup and everyone, and "treated" counts those who got their best arm.
    arms : DataFrame
        Each arm's mean outcome in those groups, with counts of events and of clusters. The
        columns `seen_treated`, `seen_control` and `seen_estimate` are unadjusted.
    by_arm : DataFrame
        Each treated arm against control, for everyone: `estimate`, `low`, `high`,
        `standard_error`, `pvalue`, and the `share` of people whom the model gives that arm.
    gains : DataFrame
        The change in the population's mean outcome from treating only the subgroup, against
        treating "nobody" and "everybody"; with several arms, against "nobody" and the single
        "best arm". It is a difference, net of cost. With `greater_is_better=False` it is the
        fall in the outcome, so a positive number is still a gain.
    heterogeneity : HeterogeneityTest or None
        None without refits.
    covariates : DataFrame or None
        Means (or shares) inside and outside the subgroup, by falling standardised
        difference. None without X.
    rule : str or None
        A short rule for the subgroup, if one agrees with it well beyond chance; a list for
        an array of thresholds. For `SubgroupRule` with several arms, it says who gets which.
    agreement : float or None
        The share of rows that the rule puts on the right side; likewise a list.
    balance : DataFrame
        For each covariate, the largest standardised difference of an arm from control,
        `as_seen` and `weighted` by the propensities; and the `bias`, which is how many standard
        errors the overall effect would move if that column were balanced exactly. A large table
        is checked on 10,000 rows, or a twentieth.
    robustness : float or None
        The share of the residual outcome and of the allocation that a hidden confounder must
        explain to undo the verdict's claim. It is 0 if there is no claim, and None if the
        propensities are known; a list for an array of thresholds.
    tipping_point : float or None
        How far the subgroup's missing outcomes must lie from what was assumed, in the outcome's
        unit and in both arms at once, to undo that claim. It is 0 if there is no claim,
        infinite if no values could, and None if no outcome is missing; likewise a list.
    warnings : list of str
        The reasons to doubt the intervals.
    """

    def __init__(
        self,
        request: Request,
        measure: Measure,
        overlap: PropensityRange,
        sections: list[Section],
        heterogeneity: HeterogeneityTest | None,
        warnings: list[str],
        described: bool,
        background: Background | None = None,
        diagnostics: Sequence[Diagnostic] = (),
    ) -> None:
        self._request, self._measure, self._overlap = request, measure, overlap
        self._sections, self._described = sections, described
        self._background = background or Background()
        self.heterogeneity, self.warnings = heterogeneity, warnings
        self._diagnostics = list(diagnostics)

    @property
    def decision(self) -> Any:
        return self._by_threshold([self._decision(section).name for section in self._sections])

    @property
    def verdict(self) -> Any:
        return self._by_threshold([self._verdict(section) for section in self._sections])

    @property
    def effects(self) -> Any:
        return self._frame([section.rows for section in self._sections])

    @property
    def arms(self) -> Any:
        return self._frame([section.arms or {} for section in self._sections])

    @property
    def gains(self) -> Any:
        return self._frame([section.gains or {} for section in self._sections])

    @property
    def by_arm(self) -> Any:
        return self._frame([section.by_arm or {} for section in self._sections])

    @property
    def study(self) -> Any:
        return _frame([*(self._background.study or {}).items()])

    @property
    def balance(self) -> Any:
        return _frame([*self._background.checks.balance.items()])

    @property
    def robustness(self) -> Any:
        return self._by_threshold([section.robustness for section in self._sections])

    @property
    def tipping_point(self) -> Any:
        return self._by_threshold([s.tipping_point for s in self._sections])

    @property
    def covariates(self) -> Any:
        names = ("inside", "outside", "standardised_difference")
        return self._frame(
            [
                {c.name: {name: getattr(c, name) for name in names} for c in contrasts}
                for contrasts in (
                    s.profile.contrasts if s.profile else [] for s in self._sections
                )
            ]
        )

    @property
    def rule(self) -> Any:
        return self._by_threshold(
            [s.own_rule or (s.profile.rule if s.profile else None) for s in self._sections]
        )

    @property
    def agreement(self) -> Any:
        found = [
            s.profile.agreement if s.profile and s.profile.rule else None
            for s in self._sections
        ]
        return self._by_threshold(
            [
                1.0 if s.own_rule else share
                for s, share in zip(self._sections, found, strict=True)
            ]
        )

    def _by_threshold(self, values: list[Any]) -> Any:
        return values[0] if self._request.cuts.is_scalar else values

    def _frame(self, tables: list[Rows]) -> Any:
        rows = [
            (label, values | {"threshold": section.threshold})
            for section, table in zip(self._sections, tables, strict=True)
            for label, values in table.items()
        ]
        return _frame(rows)

    def _decision(self, section: Section, measure: Measure | None = None) -> Decision:
        return decide(section, measure or self._measure, self._request.side)

    def _verdict(self, section: Section) -> str:
        found, decision = (section.rows, self._request, self._measure), self._decision(section)
        pvalue = self.heterogeneity.pvalue if self.heterogeneity else None
        several = self._measure.has_several_arms
        return (
            f"Decision{self._proviso}: {decision.headline}. {decision.reason} "
            f"{on_benefit(*found, self._background.source)} "
            f"{on_targeting(section.gains or {}) if several else on_the_rest(*found)} "
            f"{on_heterogeneity(pvalue, self._request.level)}"
            + " Another random seed could reverse this conclusion."
            * section.hangs_on_seed
        )

    @property
    def _proviso(self) -> str:
        source = self._background.source
        is_uncorrected = self._request.method == "naive" and source != "new rows"
        return (
            ", on this outcome alone" * (source == "another outcome")
            + " (uncorrected)" * is_uncorrected
        )

    def _blocks(self) -> Iterator[Block]:
        for section in self._sections:
            yield self._place(section) + self._verdict(section)
        yield from map(Caution, self.warnings)
        if self._background.checks.is_over_a_limit:
            yield NEAR_A_LIMIT
        elif not self.warnings:
            yield "No warnings."
        yield from (*self._body(), Heading("Checks"), *self._checks())

    def _place(self, section: Section) -> str:
        return f"Threshold {format_value(section.threshold)}. " * (len(self._sections) > 1)

    def _body(self) -> Iterator[Block]:
        if study := self._background.study:
            about = (
                self._measure,
                self._request.side,
                self._difference_errors(self._sections[0]),
            )
            yield from _checks.on_study(study, self._background, *about)
        for section in self._sections:
            yield from self._on_effects(section)
            yield from self._on_gains(section)
            yield from self._on_people(section)

    def _checks(self) -> Iterator[Block]:
        yield str(self._overlap)
        yield from _checks.on_balance(self._background.checks)
        for section in self._sections:
            texts = [
                *_checks.on_robustness(section.robustness),
                *_checks.on_tipping_point(section, self._measure, self._request.side),
            ]
            yield from (f"{self._place(section)}{text}" for text in texts)

    def _on_effects(self, section: Section) -> Iterator[Block]:
        request, measure = self._request, self._measure
        relation = "below" if request.side == "below" else "at least"
        yield Heading(
            f"Subgroup: {measure.ranked_by} {relation} {format_value(section.threshold)}"
        )
        is_new, is_overall = self._background.source == "new rows", not measure.has_several_arms
        meaning = (
            f"Estimates and intervals are {request.method}: {METHOD_NOTES[request.method]}."
        )
        meaning += " Everyone's needs no correction." * (
            is_overall and request.method != "naive"
        )
        yield (
            f"{measure}. All figures here{', the naive ones too,' * (not is_new)} are adjusted "
            "for the covariates. "
            + (
                "The model has not seen these rows, so they need no correction."
                if is_new
                else meaning
            )
            + " They are simultaneous over these thresholds." * request.simultaneous
            + " Limits and p-values are one-sided." * (request.alternative != "two-sided")
        )
        yield _tables.effects_table(section.rows, request.level, measure)
        if not is_new:
            yield from _tables.on_selection(section.rows, measure)
        if section.hangs_on_seed:
            yield SEED_NOTE
        if section.arms:
            yield from _tables.on_arms(
                section, request.method, measure, self._difference_errors(section)
            )

    def _difference_errors(self, section: Section) -> list[float]:
        return section.difference_errors or standard_errors(section.rows)

    def _on_gains(self, section: Section) -> Iterator[Block]:
        request, measure = self._request, self._measure
        if not section.gains:
            return
        yield Heading("Whom to treat")
        if measure.has_several_arms and section.by_arm:
            yield f"Each arm against {measure.arms[0]}, adjusted; the intervals are pointwise."
            yield _tables.by_arm_table(section.by_arm, request.level, measure)
        yield (
            f"The {_tables.kind_of('gain', request.method, measure)} gain per person in the "
            f"whole population, as a {'fall' if measure.direction is False else 'change'} in "
            "its mean outcome"
            + ", where a negative change is a gain"
            * (measure.direction is None and request.side == "below")
            + (
                ". It is net of cost."
                if measure.has_cost
                else ". It allows for no cost of treating."
            )
        )
        yield _tables.gains_table(
            section.gains, request.level, measure, self._difference_errors(section)
        )

    def _on_people(self, section: Section) -> Iterator[Block]:
        if self._described or section.own_rule:
            yield Heading("Who is in the subgroup")
            if self._request.method == "split":
                yield "This is the whole-data model's subgroup, not the half-sample model's."
        if section.own_rule:
            yield f"Exactly: {section.own_rule}"
        if self._described:
            yield from _tables.on_people(section.profile, bool(section.own_rule))


def _frame(rows: list[tuple[Any, dict[str, Any]]]) -> Any:
    if not rows:
        return None
    columns = {name: [values[name] for _, values in rows] for name in rows[0][1]}
    return data_frame(columns, index=[label for label, _ in rows])

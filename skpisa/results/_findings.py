"""Every number and every conclusion of a summary, as data. The report renders them too."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field

from .._warnings import Diagnostic
from ._budget import BudgetUse
from ._conclusions import Conclusions
from ._criteria import Criteria, Offer, Profile
from ._heterogeneity import HeterogeneityTest
from ._measure import Measure
from ._provenance import CorrectionKind, Provenance

Row = dict[str, float]
RowsByLabel = dict[Hashable, Row]  # a table, by the label of each row


@dataclass(frozen=True)
class Checks:
    """What `fit` read and checked."""

    balance: RowsByLabel = field(default_factory=dict)
    converted: dict[str, str] = field(default_factory=dict)  # column -> what it was read as
    notes: tuple[str, ...] = ()
    lacks_an_arm: str = ""  # where overlap fails, in words
    n_sampled: int = 0  # the rows behind `balance`, if they are not all
    is_over_a_limit: bool = False  # some check is, though not clearly enough for a warning


@dataclass(frozen=True)
class PropensityRange:
    """The least and the greatest chance of a treated arm."""

    lowest: float
    highest: float
    known: bool
    n_clipped: int
    n_strata: int = 0
    is_by_stratum: bool = False  # each is a stratum's own share
    n_incomplete: int = 0  # of the strata, those that lack an arm


@dataclass(frozen=True)
class DoseRange:
    """The doses that were given, and how far they vary between comparable people."""

    lowest: float
    highest: float
    mean: float
    standard_deviation: float
    unexplained_share: float  # by the covariates, of their variance within any strata
    n_strata: int  # in which the dose varies


@dataclass(frozen=True)
class CoxRatios:
    """Cox's unadjusted, cause-specific hazard ratio of one arm in everyone, with its limits."""

    to_horizon: Row
    in_all_follow_up: Row | None  # None if no event came after the horizon
    # To the horizon with inverse-propensity weights, if they move it by over a standard error.
    weighted: Row | None = None


@dataclass(frozen=True)
class Section:
    """The results at one threshold. `Summary` documents the tables."""

    threshold: float
    effects: RowsByLabel
    conclusions: Conclusions
    arms: RowsByLabel
    gains: RowsByLabel
    by_arm: RowsByLabel
    # The standard errors of differences, which set the decimals of means and of gains.
    difference_errors: list[float]
    numbers_needed: RowsByLabel = field(default_factory=dict)  # to treat, by group
    # To harm, by group, or with several arms also by a pair of a group and an arm's position.
    # Earlier releases stored none.
    numbers_to_harm: RowsByLabel | None = None
    # For another outcome and several arms: by position, each arm's effect in those who get it.
    by_arm_given: RowsByLabel | None = None
    profile: Profile | None = None
    # Where the effect model is a rule: the subgroup's criteria, or with several arms who gets
    # which. `own_rule` is either of them as a formula.
    own_rule: str | None = None
    criteria: Criteria | None = None
    offers: tuple[Offer, ...] = ()
    hangs_on_seed: bool = False
    claim_at_risk: str = "subgroup"  # the group whose claim the next two are about
    robustness: float | None = None
    tipping_point: float | None = None
    doubts_in_rest: tuple[float | None, float | None] = (None, None)  # those two, for the rest
    # For a budget. The subgroup is then those whom it treats, and `threshold` its shadow price.
    budget_use: BudgetUse | None = None
    # Where a side cannot be judged: the split at the mean prediction, which then decides.
    at_mean: Section | None = None
    # Where the basis is "not for all": the effect in those for whom it is not shown.
    beyond_mean: Row | None = None

    @property
    def decisive(self) -> Section:
        """The results on which the decision rests."""
        return self.at_mean or self

    @property
    def shown(self) -> Section:
        """The results that are printed: those at the mean only if they found something.

        If a threshold selects everyone and the two halves do not differ, the halves decide, but
        the reader is shown only the overall result.
        """
        return self.decisive if self.decisive.conclusions.has_finding_in_subgroup else self

    @property
    def is_lopsided(self) -> bool:
        """Whether the threshold leaves a side that is empty, or too small to judge."""
        return self.conclusions.basis == "one group"

    @property
    def groups(self) -> list[Hashable]:
        """The groups that get a row in a table, so that none is empty or repeats another."""
        if self.is_lopsided:
            return ["everyone"]
        holds_all = self.effects["subgroup"]["n"] == self.effects["everyone"]["n"]
        return ["subgroup"] if holds_all else [*self.effects]

    @property
    def rule(self) -> str | None:
        return self.own_rule or (self.profile.rule if self.profile else None)

    @property
    def agreement(self) -> float | None:
        if self.own_rule:
            return 1.0
        return self.profile.agreement if self.profile and self.profile.rule else None

    @property
    def n_judged(self) -> int:
        """The people in the subgroup and the rest together; half of all for method="split"."""
        return int(self.effects.get("difference", self.effects["everyone"])["n"])


@dataclass(frozen=True)
class Findings:
    """All that is said about one outcome in one set of rows."""

    measure: Measure
    provenance: Provenance
    # The question.
    level: float
    method: str
    alternative: str
    side: str
    simultaneous: bool
    is_scalar: bool  # one threshold was asked for, and not an array
    # The answers.
    sections: list[Section]
    heterogeneity: HeterogeneityTest | None
    study: RowsByLabel
    readings: dict[str, str]  # what each label of the event was read as
    overlap: PropensityRange | DoseRange
    checks: Checks
    warnings: list[str]
    diagnostics: list[Diagnostic]
    is_described: bool  # X was given, so the sections have profiles
    cox_ratios: tuple[CoxRatios, ...] = ()  # of each treated arm, beside a hazard ratio

    @property
    def propensities(self) -> PropensityRange:
        """The overlap, in a study with arms."""
        assert isinstance(self.overlap, PropensityRange)
        return self.overlap

    @property
    def response_bends(self) -> bool:
        """Whether the response to a dose is shown not to be straight."""
        return any(one.code == "nonlinear" for one in self.diagnostics)

    @property
    def has_missing_outcomes(self) -> bool:
        return any(row["missing"] for row in self.study.values())

    @property
    def sections_shown(self) -> list[Section]:
        """The sections to print. Those that come down to the same tables stand once."""
        shown: dict[object, Section] = {}
        for section in (section.shown for section in self.sections):
            shown.setdefault(None if section.is_lopsided else section.threshold, section)
        return [*shown.values()]

    @property
    def has_empty_side(self) -> bool:
        """Whether a threshold selects everyone or nobody, which the verdict then says."""
        is_judged = self.sections[0].conclusions.effects["everyone"].is_judged
        sizes = [
            (section.effects["subgroup"]["n"], section.n_judged) for section in self.sections
        ]
        return is_judged and not self.has_budgets and any(n in (0, n_all) for n, n_all in sizes)

    @property
    def has_own_direction(self) -> bool:
        """Whether it is known, and not merely assumed, which way this outcome is better."""
        return not (self.measure.direction is None or self.provenance.has_borrowed_direction)

    @property
    def has_budgets(self) -> bool:
        return self.sections[0].budget_use is not None

    @property
    def correction(self) -> CorrectionKind:
        return self.provenance.correction(self.method)

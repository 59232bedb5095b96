"""The analysis: the evidence, the settings as they were used, and the subgroup's provenance.

It answers every question about its rows, and fits nothing. `_further.py` makes a new analysis
from further data.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._diagnostics._selection import check_rule_threshold, check_ties
from .._evidence._evidence import Choice, Evidence
from .._fitting._dose_scores import DoseNuisances
from .._fitting._scores import Nuisances
from .._inference._intervals import Answer, diagnose_everyone, effect_interval
from .._inference._methods import judge
from .._inference._questions._gain import gain_of_a_side
from .._inference._questions._modifiers import rank_modifiers
from .._inference._questions._ranks import heterogeneity
from .._inference._questions._trial_size import HAZARDS_DIVERGE, check_trial, plan_trial
from .._inference._request import Cuts, Request, read_cuts, read_request
from .._inference._scales import read_scale
from .._inputs._arguments import check_choice, check_flag, check_share
from .._inputs._coded import read_columns
from .._inputs._event_labels import COMPETING
from .._inputs._factors import read_factors
from .._inputs._row_identity import FittedRows
from .._inputs._settings import Settings
from .._inputs._tables import take_rows
from .._threads import using_threads
from .._types import Bools, Floats, Ints, Table
from .._warnings import Diagnostic, warn
from ..results import HeterogeneityTest, SubgroupInterval
from ..results._factor_table import LevelTable
from ..results._findings import Findings
from ..results._follow_up import NextTrial, TrialDesign, chances_of
from ..results._interval import Context, finished
from ..results._measure import Measure
from ..results._modifiers import Ranking
from ..results._provenance import Provenance
from ._factor_table import SUBGROUP_OPTIONS, tabulate
from ._findings import check_decidable, check_sections, summarise
from ._predictor import Predictor, allowing_for_rounding
from ._profile import People
from ._short_rule import OwnRules

# Predictions identify the rows of `fit` only if so many of them differ from the commonest.
MIN_TELLING_ROWS = 10

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def question(
    function: Callable[Concatenate[Analysis, Arguments], Result],
) -> Callable[Concatenate[Analysis, Arguments], Result]:
    """Run a question on the analysis's threads, and let it divide by zero.

    An empty subgroup gives NaN, which the diagnostics withhold and explain.
    """

    @wraps(function)
    def asked(
        analysis: Analysis, /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Result:
        with (
            np.errstate(divide="ignore", invalid="ignore"),
            using_threads(analysis.settings.n_jobs),
        ):
            return function(analysis, *args, **kwargs)

    return asked


@dataclass(frozen=True)
class Analysis:
    """One outcome in one set of rows, with the subgroup that a model chose."""

    evidence: Evidence
    settings: Settings  # as they were used, with the seed that was drawn
    predictor: Predictor
    nuisances: Nuisances | DoseNuisances
    rows: FittedRows
    chosen_keys: Ints | None  # checksums of the rows on which the subgroup was chosen

    @property
    def provenance(self) -> Provenance:
        return self.evidence.provenance

    def request(self, confidence_level: float = 0.95, **options: Any) -> Request:
        """Check the options of a question, which `confidence_interval` documents."""
        threshold, n_draws = self.settings.threshold, self.settings.n_perturbations
        return read_request(self.evidence, threshold, n_draws, confidence_level, **options)

    def measure(self, scale: str = "difference", margin: float | None = None) -> Measure:
        """Return what an effect on this scale measures, and what it must beat."""
        evidence, arms, outcome = self.evidence, self.predictor.arms, self.evidence.outcome
        has_repeats = any(one.code == "hidden_clusters" for one in evidence.diagnostics)
        return Measure(
            scale=scale,
            outcome=outcome.kind,
            horizon=outcome.horizon if outcome.is_timed else None,
            labels=() if evidence.is_dose else arms.labels,
            direction=evidence.direction,
            unit=outcome.unit,
            has_cost=bool(evidence.sample.costs.any()),
            has_competing_events=outcome.is_timed and bool(outcome.ended_by(COMPETING).any()),
            ranked_by=evidence.ranked_by,
            population=evidence.sample.population,
            event=outcome.cause_studied,
            outcome_name=outcome.name,
            event_name=outcome.event_name,
            treatment_names=arms.names,
            margin=margin,
            rows_are_people=evidence.design.groups is None and not has_repeats,
        )

    def cuts(self, threshold: ArrayLike | None, quantile: ArrayLike | None) -> Cuts:
        """Read a threshold or a quantile; with neither, the threshold of the settings."""
        return read_cuts(threshold, quantile, self.settings.threshold)

    def least_benefits(self, cuts: Cuts) -> Floats:
        """Return the predicted benefit that a new row needs for each cut's subgroup."""
        basis = self.evidence.cut_basis
        return allowing_for_rounding(cuts.thresholds(*basis), basis[0])

    def members(self, X: Table, cuts: Cuts) -> tuple[Bools, Ints]:
        """Tell which rows reach each cut, with shape (rows, cuts), and each row's best arm."""
        choice = Choice.of(self.predictor.benefits(X))
        return choice.benefit[:, None] >= self.least_benefits(cuts), choice.best + 1

    def on_a_side(
        self, X: Table, threshold: ArrayLike | None, quantile: ArrayLike | None, side: str
    ) -> Bools:
        """Tell which rows lie on one side of a cut, or of each of several."""
        check_choice("side", side, ("above", "below"))
        cuts = self.cuts(threshold, quantile)
        members = self.members(X, cuts)[0] == (side == "above")
        return members[:, 0] if cuts.is_scalar else members

    def confidence_interval(self, confidence_level: float, **options: Any) -> SubgroupInterval:
        """Return the interval for the subgroups' effects, and warn of any doubts."""
        request = self.request(confidence_level, **options)
        interval, diagnostics = self.effect(request)
        warn([*self.check_cuts(request), *diagnostics])
        return interval

    def finish(self, answer: Answer, request: Request, **context: Any) -> SubgroupInterval:
        """Return an answer's interval as users get it. `context` holds fields of `Context`."""
        about = Context(
            measure=self.measure(request.scale, request.margin),
            correction=self.provenance.correction(request.method),
            side=request.side,
            alternative=request.alternative,
            simultaneous=request.simultaneous,
            hangs_on_seed=bool(answer.hangs_on_seed.any()),
            shares=answer.shares,
            spends=answer.spends,
            **context,
        )
        return finished(answer.interval, about, request.cuts.is_scalar)

    @question
    def effect(self, request: Request) -> tuple[SubgroupInterval, list[Diagnostic]]:
        """Return the interval for the subgroups' effects, and the reasons to doubt it."""
        answer = effect_interval(judge(self.evidence, request), request.alternative)
        return self.finish(answer, request), answer.diagnostics

    @question
    def gain_of_a_side(self, request: Request) -> tuple[SubgroupInterval, list[Diagnostic]]:
        """Return the interval for the gain from treating the requested side, against nobody."""
        answer = gain_of_a_side(judge(self.evidence, request), request.alternative)
        return self.finish(answer, request, question="gain"), answer.diagnostics

    def check_cuts(self, request: Request) -> Iterator[Diagnostic]:
        """Warn where the subgroup is not the one that a quantile, or a rule, seems to name."""
        cuts, rules = request.cuts, self.own_rules()
        if cuts.are_quantiles and not request.simultaneous:
            yield from check_ties(
                self.evidence, cuts.values, cuts.thresholds(*self.evidence.cut_basis)
            )
        elif rules and len(rules) == 1 and cuts.is_scalar and not cuts.is_mean:
            yield from check_rule_threshold(rules[0].inside, rules[0].outside, cuts.values[0])

    def own_rules(self) -> OwnRules | None:
        """Return the effect model's rules, if it is a `SubgroupRule` for each arm."""
        model = self.predictor.model
        return OwnRules.of(model, self.predictor.effect_names) if model else None

    @question
    def heterogeneity_test(self, method: str) -> HeterogeneityTest:
        """Test whether the effect model finds any real variation in the effect."""
        result = heterogeneity(self.evidence, method)
        warn(diagnose_everyone(self.evidence))
        return result

    @question
    def effect_modifiers(self, X: Table) -> tuple[Ranking, list[Diagnostic]]:
        """Rank the covariates by the evidence that they modify the effect."""
        covariates, positions = self.predictor.covariates(X), self.positions(X)
        if positions is None:
            raise ValueError(
                f"X must hold the {len(self.evidence.rows_before)} rows of fit, and these "
                f"{covariates.shape[0]} are others. For new rows, call it on the result of "
                "evaluate."
            )
        names = self.predictor.columns.names(covariates)
        columns = read_columns(take_rows(covariates, np.argsort(positions)), names)
        ranking, diagnostics = rank_modifiers(self.evidence, columns)
        return ranking, diagnose_everyone(self.evidence) + diagnostics

    @question
    def effects_by(
        self,
        factors: Table,
        level: float,
        scale: str,
        simultaneous: bool,
        subgroup: bool | Mapping[str, Any],
    ) -> LevelTable:
        """Estimate the effect in each level of some factors, and perhaps in the subgroup."""
        check_share("confidence_level", level, 0.95)
        check_flag("simultaneous", simultaneous)
        measure, request = self.measure(read_scale(scale, self.evidence).name), None
        is_flag = isinstance(subgroup, (bool, np.bool_))
        if not is_flag or subgroup:
            options = {} if is_flag else subgroup
            if isinstance(options, Mapping) and set(options) <= set(SUBGROUP_OPTIONS):
                request = self.request(level, scale=scale, **options)
            if not request or not request.cuts.is_scalar or request.side == "difference":
                raise ValueError(
                    f"subgroup must be True, False, or a dict of {list(SUBGROUP_OPTIONS)} that "
                    f'names one subgroup, such as {{"quantile": 0.8}}; got {subgroup!r:.80}.'
                )
        read = read_factors(factors, len(self.evidence.rows_before), self.rows.order)
        return tabulate(self.evidence, read, float(level), measure, bool(simultaneous), request)

    @question
    def next_trial(
        self, power: float, significance: float, allocation: float, side: str, **options: Any
    ) -> tuple[NextTrial, list[Diagnostic]]:
        """Size a trial in the subgroups that `options` name, as in `confidence_interval`."""
        evidence = self.evidence
        check_trial(evidence, power, significance, side, allocation)
        request = self.request(1 - significance, side=side, **options)
        judgement = judge(evidence, request)
        answer = effect_interval(judgement, "two-sided")
        sizing = plan_trial(judgement, answer.interval, power, allocation)
        design = TrialDesign(
            self.measure(request.scale, request.margin),
            allocation,
            significance,
            has_clusters=evidence.design.groups is not None,
            has_missing_outcomes=bool(np.isnan(evidence.outcome.values).any()),
            is_everyone=bool(np.all(answer.interval.n_subgroup == judgement.subgroups.n_rows)),
            seeks_shortfall=side == "below" and evidence.direction is not None,
        )
        trial = NextTrial(
            **sizing._asdict(),
            chances=chances_of(sizing.plan, sizing.sizes),
            design=design,
            power=power,
            has_new_rows=self.provenance.has_new_rows,
            is_scalar=request.cuts.is_scalar,
        )
        if sizing.hazards_diverge is not None and sizing.hazards_diverge.any():
            return trial, [*answer.diagnostics, HAZARDS_DIVERGE]
        return trial, answer.diagnostics

    @question
    def findings(self, request: Request, X: Table | None = None) -> Findings:
        """Return every number and conclusion of a summary. X describes the subgroup."""
        measure = self.measure(request.scale, request.margin)
        check_sections(request)
        check_decidable(measure)
        people, notes = None if X is None else self.people(X), [*self.check_cuts(request)]
        return summarise(self.evidence, request, measure, self.own_rules(), people, notes)

    def positions(self, X: Table) -> Ints | None:
        """Return each row's position among those of `fit`, or None if these are other rows.

        Checksums decide. Where they differ, as after a round trip through text, predictions
        that vary and all agree will do.
        """
        covariates, fitted = self.predictor.covariates(X), self.evidence.fitted.benefit
        if (positions := self.rows.positions(covariates)) is not None:
            return positions
        if covariates.shape[0] != len(fitted):
            return None
        is_same = self.rows.fingerprints is None
        if self.predictor.model:
            benefit = self.predictor.benefits(X).max(axis=0)
            is_telling = int(np.sum(fitted != np.median(fitted))) >= MIN_TELLING_ROWS
            is_same = (is_same or is_telling) and np.allclose(
                benefit, fitted, 0, 1e-6 * abs(fitted).max()
            )
        return np.arange(len(fitted)) if is_same else None

    def people(self, X: Table) -> People:
        """Match the rows of X to those of fit, and return their weights and memberships."""
        covariates, positions, sample = (
            self.predictor.covariates(X),
            self.positions(X),
            self.evidence.sample,
        )
        if positions is not None:
            benefit = self.evidence.fitted.benefit[positions]
            weights = sample.population_weights[positions]
        elif self.predictor.model:
            benefit, weights = (
                self.predictor.benefits(X).max(axis=0),
                np.ones(covariates.shape[0]),
            )
        else:
            raise ValueError(
                f"X has {covariates.shape[0]} rows that are not the {sample.n_rows} of fit. "
                "With predicted_effects there is no model to predict from, so pass the X that "
                "fit was given."
            )

        def reach(threshold: float) -> Bools:
            return benefit >= self.least_benefits(self.cuts(threshold, None))

        return People(
            covariates, self.predictor.columns.names(covariates), weights, reach, positions
        )

    def asked_with(
        self, threshold: float | str, n_perturbations: int, n_jobs: int | None
    ) -> Analysis:
        """Return the analysis with the settings that may change between questions."""
        settings = replace(
            self.settings, threshold=threshold, n_perturbations=n_perturbations, n_jobs=n_jobs
        )
        return replace(self, settings=settings)

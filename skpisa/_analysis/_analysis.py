"""The analysis: the evidence, the settings as they were used, and the subgroup's provenance.

It is immutable, and fits nothing. The modules in `_questions` answer questions about it, and
`evaluate` and `other_outcome` make a new one from further data.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._evidence._evidence import Choice, Evidence
from .._fitting._dose_scores import DoseNuisances
from .._fitting._scores import Nuisances
from .._inference._intervals import IntervalWithDiagnostics
from .._inference._request import Cuts, Request, read_cuts, read_request
from .._inputs._arguments import check_choice
from .._inputs._event_labels import COMPETING
from .._inputs._row_identity import FittedRows
from .._inputs._settings import Settings
from .._threads import using_threads
from .._types import Bools, Floats, Ints, Table
from ..results import SubgroupInterval
from ..results._interval import Context, finished
from ..results._measure import Measure
from ..results._provenance import Provenance
from ._predictor import Predictor, allowing_for_rounding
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
        weights = evidence.design.weights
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
            has_weights=weights is not None and bool(np.ptp(weights[weights > 0])),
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

    def finish(
        self, answer: IntervalWithDiagnostics, request: Request, **context: Any
    ) -> SubgroupInterval:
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

    def own_rules(self) -> OwnRules | None:
        """Return the effect model's rules, if it is a `SubgroupRule` for each arm."""
        model = self.predictor.model
        return OwnRules.of(model, self.predictor.effect_names) if model else None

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

    def asked_with(
        self, threshold: float | str, n_perturbations: int, n_jobs: int | None
    ) -> Analysis:
        """Return the analysis with the settings that may change between questions."""
        settings = replace(
            self.settings, threshold=threshold, n_perturbations=n_perturbations, n_jobs=n_jobs
        )
        return replace(self, settings=settings)

"""The questions that a fitted estimator answers. None of them fits anything."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from ._fitted import Fitted
from ._inference._intervals import compute_interval, diagnose_everyone
from ._inference._questions._gain import compute_gain
from ._inference._questions._modifiers import rank_modifiers
from ._inference._questions._trial_size import check_trial, plan_trial
from ._inference._request import Request
from ._inference._scales import read_scale
from ._inputs._arguments import check_flag, check_share
from ._inputs._coded import read_columns
from ._inputs._factors import read_factors
from ._inputs._row_identity import check_row_order, fitted_positions
from ._inputs._tables import take_rows
from ._reporting._factor_table import FactorTable
from ._reporting._interval import SubgroupInterval, make_interval
from ._reporting._modifiers import EffectModifiers
from ._reporting._report._contents import gather
from ._reporting._report._page import check_path, write_report
from ._reporting._report._wording import Wording
from ._reporting._results import FollowUpSize, HeterogeneityTest, make_follow_up_size
from ._reporting._summaries._compute import People, check_sections, summarise
from ._reporting._summaries._short_rule import OwnRules
from ._reporting._summaries._summary import Summary
from ._reporting._tabulate import SUBGROUP_OPTIONS, tabulate
from ._types import Floats, Table
from ._warnings import Diagnostic, warn


class Answers(Fitted):
    """The questions about the rows that the estimator holds."""

    def confidence_interval(
        self,
        confidence_level: float = 0.95,
        *,
        threshold: ArrayLike | None = None,
        quantile: ArrayLike | None = None,
        method: str = "auto",
        perturbation_size: float | str = "auto",
        alternative: str = "two-sided",
        side: str = "above",
        simultaneous: bool = False,
        scale: str = "difference",
    ) -> SubgroupInterval:
        """Return a confidence interval for the subgroup's average treatment effect.

        With several arms, each person in the subgroup is given their best arm. The effect keeps
        the outcome's sign, and a difference is net of cost.

        Parameters
        ----------
        confidence_level : float, default=0.95
            How often the interval should hold the true effect.
        threshold : float, "mean" or array-like, default=None
            The cut on the predicted benefit; None is the constructor's. `-inf` gives the
            overall effect, and an array gives a curve.
        quantile : float or array-like, default=None
            Cut at this quantile of `predicted_effects_` instead: 0.8 is the top fifth.
            Ties stay together, and sample weights count.
        method : {"auto", "debiased", "perturbation", "naive", "split"}, default="auto"
            "debiased" judges subgroups that refits find in rows that they have not seen.
            "perturbation" is the paper's Algorithm 1. "naive" ignores selection. "split"
            finds another subgroup on one half and judges it on the other. "auto" is
            "debiased", or "perturbation" without refits or with a `perturbation_size`.
        perturbation_size : "auto", int or float, default="auto"
            Algorithm 1's m: adaptive, a count of rows, or a fraction of them.
        alternative : {"two-sided", "greater", "less"}, default="two-sided"
            "greater" gives a lower bound, "less" an upper bound.
        side : {"above", "below", "difference"}, default="above"
            Predicted benefit at least the threshold, under it, or the first subgroup's
            effect minus the second's. Several arms allow only "above".
        simultaneous : bool, default=False
            Cover all the given thresholds at once, so that one may be picked afterwards.
        scale : {"difference", "ratio", "odds_ratio", "hazard_ratio"}, default="difference"
            How the arms' means are compared. "hazard_ratio" needs the `survival_target`
            "probability" or "risk", and "odds_ratio" needs that or a 0/1 outcome. With
            `side="difference"`, a ratio scale gives the ratio of the two subgroups' ratios.

        Returns
        -------
        interval : SubgroupInterval
            With NaN limits where a subgroup is too small to judge.

        Warns
        -----
        SubgroupWarning
            For each reason to withhold or distrust the interval.
        """
        interval, diagnostics = self._interval(
            confidence_level,
            "effect",
            threshold=threshold,
            quantile=quantile,
            method=method,
            perturbation_size=perturbation_size,
            alternative=alternative,
            side=side,
            simultaneous=simultaneous,
            scale=scale,
        )
        warn(diagnostics)
        return interval

    def heterogeneity_test(self, *, method: str = "auto") -> HeterogeneityTest:
        """Test whether the effect model finds any real variation in the effect.

        The null hypothesis is one effect of each arm for everyone, zero or not, on the
        difference scale. The refits rank held-out rows, and the test asks whether higher ranks
        have larger effects.

        Parameters
        ----------
        method : {"auto", "debiased", "naive"}, default="auto"
            "naive" takes the fitted model's own ranks, which is right only if the model comes
            from other data.

        Returns
        -------
        result : HeterogeneityTest
            With `statistic` and the one-sided `pvalue`. A large p-value says that this
            learner found no variation, not that there is none.

        Warns
        -----
        SubgroupWarning
            For each reason to distrust the data.
        """
        check_is_fitted(self)
        result = HeterogeneityTest.of(self._evidence_, method)
        warn(diagnose_everyone(self._evidence_))
        return result

    def effect_modifiers(self, X: Table) -> EffectModifiers:
        """Rank the covariates by the evidence that the effect varies with each.

        The null hypothesis is one effect of each arm for everyone, on the difference scale.
        Each covariate is tested by itself, so one that is only correlated with a true modifier
        shows too. Nothing is fitted.

        Parameters
        ----------
        X : data frame, array, list or sparse matrix
            The rows of `fit`, in any order.

        Returns
        -------
        modifiers : EffectModifiers
            For each covariate: a p-value that is adjusted for all of them, how much the effect
            model relies on it, and how often the refits rank it first.

        Warns
        -----
        SubgroupWarning
            For each reason to distrust the data.
        """
        people = self._people(X, np.zeros(0))
        if people.positions is None:
            raise ValueError(
                f"X must hold the {len(self._evidence_.rows_before)} rows of fit, and these "
                f"{people.X.shape[0]} are others. For new rows, call it on the result of "
                "evaluate."
            )
        result = self._modifiers(people)
        warn(diagnose_everyone(self._evidence_))
        return result

    def effects_by(
        self,
        factors: Any,
        confidence_level: float = 0.95,
        *,
        scale: str = "difference",
        simultaneous: bool = True,
        subgroup: bool | Mapping[str, Any] = False,
    ) -> FactorTable:
        """Estimate the effect in each level of some factors, as for a forest plot.

        The factors must be measured before treatment, and their levels must not be drawn up by
        looking at the outcomes. With several arms, each is compared with control.

        Parameters
        ----------
        factors : data frame, series, array or dict of columns
            Columns that label the rows of `fit`, in the same order. They need not be in X.
            Missing values form a level of their own.
        confidence_level : float, default=0.95
            How often the intervals should hold the true effects.
        scale : {"difference", "ratio", "odds_ratio", "hazard_ratio"}, default="difference"
            As in `confidence_interval`. The tests of interaction are on this scale too.
        simultaneous : bool, default=True
            Cover all levels of all factors at once, so that the best may be picked.
        subgroup : bool or dict, default=False
            Add corrected rows for the subgroup that the model found, and for the rest. A dict
            names it as in `confidence_interval`, such as `{"quantile": 0.8}`.

        Returns
        -------
        table : FactorTable
            Each level's sizes, effect and interval, and each factor's test of interaction.
            The tests are not adjusted for the number of factors.

        Warns
        -----
        SubgroupWarning
            For each reason to withhold or distrust an interval.
        """
        table = self._factor_table(factors, confidence_level, scale, simultaneous, subgroup)
        warn(table._diagnostics)
        return table

    def follow_up_size(
        self,
        power: float = 0.8,
        *,
        significance: float = 0.05,
        threshold: ArrayLike | None = None,
        quantile: ArrayLike | None = None,
        side: str = "above",
        method: str = "auto",
        allocation: float = 0.5,
    ) -> FollowUpSize:
        """Return the people needed for a trial that is to confirm the subgroup's effect.

        That trial is assumed to enrol only the subgroup, and to compare the arms' means (or
        Kaplan-Meier estimates) in a two-sided test with no covariates. Its outcomes,
        censoring, missing outcomes and clusters are assumed to be like those of this study.

        Parameters
        ----------
        power : float, default=0.8
            The wanted chance that the trial shows the benefit.
        significance : float, default=0.05
            The level of its two-sided test. The cautious size rests on this study's
            interval at the confidence level `1 - significance`.
        threshold, quantile : float or array-like, default=None
            As in `confidence_interval`.
        side : {"above", "below"}, default="above"
            The subgroup. With "below", the trial is to show a negative benefit.
        method : str, default="auto"
            As in `confidence_interval`; "naive" is for a model from other data.
        allocation : float, default=0.5
            The share of the trial's people who are treated.

        Returns
        -------
        sizes : FollowUpSize
            The people in both arms together. Plan on `assured`, which allows for what is not
            known about the effect.

        Warns
        -----
        SubgroupWarning
            For each reason to withhold or distrust the interval behind the sizes.
        """
        check_is_fitted(self)
        check_trial(self._evidence_, power, significance, side, allocation)
        request = self._request(
            1 - significance, threshold=threshold, quantile=quantile, side=side, method=method
        )
        sizes, diagnostics = self._follow_up(request, power, allocation)
        warn(diagnostics)
        return sizes

    def summary(
        self,
        X: Table | None = None,
        confidence_level: float = 0.95,
        *,
        threshold: ArrayLike | None = None,
        quantile: ArrayLike | None = None,
        method: str = "auto",
        perturbation_size: float | str = "auto",
        alternative: str = "two-sided",
        side: str = "above",
        simultaneous: bool = False,
        scale: str = "difference",
    ) -> Summary:
        """Report on the subgroup, the rest and everyone, for a terminal or a notebook.

        Parameters
        ----------
        X : data frame, array, list or sparse matrix, default=None
            Rows to describe, normally those of `fit`. With it, the report says who is
            in the subgroup.
        confidence_level, threshold, quantile, method, perturbation_size
            As in `confidence_interval`. Several thresholds give a section each.
        alternative, side, simultaneous, scale
            As in `confidence_interval`. With `side="below"`, the subgroup is the rows
            under the threshold, the difference is still subgroup minus rest, and a lower
            outcome counts as better unless `greater_is_better`, `cost` or a `horizon` is set.

        Returns
        -------
        summary : Summary
            A decision and verdict, the warnings, what was read, the effects, the gain from
            targeting, who is in the subgroup and the checks. It prints as text and shows as
            HTML.
        """
        request = self._request(
            confidence_level,
            threshold=threshold,
            quantile=quantile,
            method=method,
            perturbation_size=perturbation_size,
            alternative=alternative,
            side=side,
            simultaneous=simultaneous,
            scale=scale,
        )
        return self._summary(request, X)[0]

    def report(
        self,
        path: str | PathLike[str],
        X: Table | None = None,
        *,
        title: str | None = None,
        outcome: str | None = None,
        unit: str | None = None,
        labels: Mapping[Any, str] | None = None,
        factors: Any = None,
        other_outcomes: Mapping[str, Any] | None = None,
        confirmation: Any = None,
        **options: Any,
    ) -> None:
        """Write the whole subgroup analysis as one HTML file, for a reader who sees no Python.

        Its first printed page stands alone. The file needs nothing else, and no cell shows the
        outcomes of fewer than 10 people. If writing fails, a file that was there is left as it
        was. The curves need matplotlib.

        Parameters
        ----------
        path : str or path
            The file to write, in a folder that exists.
        X : data frame, array, list or sparse matrix, default=None
            As in `summary`. The rows of `fit` also give the baseline table and the effect
            modifiers.
        title : str, default=None
            By default, one is made of the arms and the outcome.
        outcome : str, default=None
            The outcome's name for the reader; for a time to an event, the event's. By default,
            the name that the data carry.
        unit : str, default=None
            The unit of the outcome, or of time.
        labels : dict, default=None
            Names for the reader, by column, by arm or by factor.
        factors : data frame, series, array or dict of columns, default=None
            As in `effects_by`. They get a forest plot, beside the subgroup.
        other_outcomes : dict, default=None
            Results of `other_outcome` on this model, by their names for the reader.
        confirmation : PostHocSubgroupInference, default=None
            The result of `evaluate` on this model.
        **options
            As in `summary`, such as `quantile`, `scale` and `confidence_level`.
        """
        check_is_fitted(self)
        path, wording = check_path(path), Wording.checked(title, outcome, unit, labels)
        further = other_outcomes, confirmation
        write_report(path, gather(self, X, wording, factors, *further, options))

    def _summary(
        self, request: Request, X: Table | None, rename: Callable[[str], str] = str
    ) -> tuple[Summary, People | None]:
        """`rename` gives the name by which a column is to be called."""
        check_sections(request)
        evidence, people, rules = self._evidence_, None, None
        if X is not None:
            people = self._people(X, request.cuts.thresholds(*evidence.cut_basis))
            people = replace(people, names=[*map(rename, people.names)])
        # A rule's two predictions are net of a common cost, but not of each person's own.
        if self._model_ and self._model_.cost_columns is None:
            names = [
                *map(rename, np.take(self._names(), self._columns_.effect_features).tolist())
            ]
            rules = OwnRules.of(self._model_.models, names)
        measure = self._measure(request.scale)
        return summarise(evidence, request, self._draws(), measure, rules, people), people

    def _modifiers(self, people: People) -> EffectModifiers:
        assert people.positions is not None
        columns = read_columns(take_rows(people.X, np.argsort(people.positions)), people.names)
        found = rank_modifiers(self._evidence_, columns)
        return EffectModifiers(people.names, found, self._measure("difference"))

    def _follow_up(
        self, request: Request, power: float, allocation: float
    ) -> tuple[FollowUpSize, list[Diagnostic]]:
        computed = compute_interval(self._evidence_, request, self._draws())
        plan, sizes = plan_trial(computed, request, power, allocation)
        about = request, self._measure("difference"), self._evidence_
        return make_follow_up_size(plan, sizes, power, allocation, *about), computed.diagnostics

    def _factor_table(
        self, factors: Any, level: float, scale: str, simultaneous: bool, subgroup: Any
    ) -> FactorTable:
        check_is_fitted(self)
        check_share("confidence_level", level, 0.95)
        check_flag("simultaneous", simultaneous)
        evidence, found = self._evidence_, None
        measure = self._measure(read_scale(scale, evidence).name)
        is_flag = isinstance(subgroup, (bool, np.bool_))
        if not is_flag or subgroup:
            options = {} if is_flag else subgroup
            is_valid = isinstance(options, Mapping) and set(options) <= set(SUBGROUP_OPTIONS)
            request = self._request(level, scale=scale, **options) if is_valid else None
            if not request or not request.cuts.is_scalar or request.side == "difference":
                raise ValueError(
                    f"subgroup must be True, False, or a dict of {list(SUBGROUP_OPTIONS)} that "
                    f'names one subgroup, such as {{"quantile": 0.8}}; got {subgroup!r:.80}.'
                )
            found = request, self._draws()
        read = read_factors(factors, len(evidence.rows_before), self._row_order_)
        return tabulate(evidence, read, float(level), measure, bool(simultaneous), found)

    def _interval(
        self, level: float, kind: str, **options: Any
    ) -> tuple[SubgroupInterval, list[Diagnostic]]:
        """Return an interval for the "effect" or the "gain", and the reasons to doubt it."""
        request = self._request(level, **options)
        compute = compute_gain if kind == "gain" else compute_interval
        computed = compute(self._evidence_, request, self._draws())
        return make_interval(
            computed, request, self._measure(request.scale)
        ), computed.diagnostics

    def _people(self, X: Table, thresholds: Floats) -> People:
        """The rows of `fit` keep their weights and given predictions, in any order."""
        covariates, evidence = self._covariates(X), self._evidence_
        at, fitted = fitted_positions(covariates, self._fingerprints_), evidence.fitted.benefit
        if at is None and self._model_ is None:
            check_row_order("X", covariates, self._row_order_)
            if covariates.shape[0] != len(fitted):
                raise ValueError(
                    f"X has {covariates.shape[0]} rows, but predicted_effects had "
                    f"{len(fitted)}. With no model to predict from, pass the X that fit was "
                    "given."
                )
            at = np.arange(len(fitted))
        if at is None:
            benefit, weights = self._benefits(X).max(axis=0), np.ones(covariates.shape[0])
            at = np.arange(len(fitted)) if self._are_fitted(benefit) else None
        if at is not None:
            benefit, weights = fitted[at], (evidence.sample.weights * evidence.sample.tilt)[at]
        names = self._columns_.names(covariates)
        return People(covariates, names, weights, self._reach(benefit, thresholds), at)

"""The questions that a fitted estimator answers. None of them fits anything."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from ._evidence import Evidence
from ._feature_names import check_columns
from ._fitting._effect_model import EffectModel
from ._fitting._learning._calls import blame
from ._inference._draws import Draws
from ._inference._intervals import compute_interval, doubts_about_everyone
from ._inference._questions._gain import compute_gain
from ._inference._questions._heterogeneity import heterogeneity
from ._inference._questions._trial_size import check_trial, trial_sizes
from ._inference._request import Request, read_request
from ._inference._scales import read_scale
from ._inputs._arguments import check_flag, check_share
from ._inputs._arms import Arms
from ._inputs._column_roles import Columns
from ._inputs._factors import read_factors
from ._inputs._row_identity import check_row_order, fitted_positions
from ._inputs._tables import as_table, take_columns
from ._reporting._displays._drawings import drawings
from ._reporting._factor_table import FactorTable
from ._reporting._interval import SubgroupInterval, make_interval
from ._reporting._measure import Measure
from ._reporting._results import FollowUpSize, HeterogeneityTest, make_follow_up_size
from ._reporting._summaries._compute import People, check_sections, summarise
from ._reporting._summaries._report import check_path, write_report
from ._reporting._summaries._short_rule import OwnRules
from ._reporting._summaries._summary import Summary
from ._reporting._tabulate import tabulate
from ._types import Bools, Floats, Ints, Table, warn

ROUNDING = 1e-12  # of the largest prediction: a threaded learner's last bits vary
SUBGROUP_OPTIONS = ("threshold", "quantile", "side", "method", "perturbation_size")


class Answers(BaseEstimator):
    """`PostHocSubgroupInference.fit` sets these attributes."""

    threshold: float | str
    n_perturbations: int
    _evidence_: Evidence
    _model_: EffectModel | None
    _columns_: Columns
    _arms_: Arms
    _row_order_: tuple[int, int] | None
    _fingerprints_: Ints | None
    _seed_: Any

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
        interval, doubts = self._interval(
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
        warn(doubts)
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
        result = HeterogeneityTest(*heterogeneity(self._evidence_, method))
        warn(doubts_about_everyone(self._evidence_))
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
        warn(table.warnings)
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
    ) -> FollowUpSize:
        """Return the people needed for a 1:1 trial that is to confirm the subgroup's effect.

        That trial is assumed to enrol only the subgroup, and to compare the arms' means (or
        Kaplan-Meier estimates) in a two-sided test with no covariates. Its outcomes,
        gaps and clusters are assumed to be like those of this study.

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

        Returns
        -------
        sizes : FollowUpSize
            `naive`, `corrected` and `cautious`: the people in both arms together.

        Warns
        -----
        SubgroupWarning
            For each reason to withhold or distrust the interval behind the sizes.
        """
        check_is_fitted(self)
        evidence = self._evidence_
        check_trial(evidence, power, significance, side)
        request = self._request(
            1 - significance, threshold=threshold, quantile=quantile, side=side, method=method
        )
        computed = compute_interval(evidence, request, self._draws())
        warn(computed.doubts)
        sizes = trial_sizes(evidence, request, computed, power)
        return make_follow_up_size(sizes, request, power, self._measure("difference"), evidence)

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
            A verdict, the warnings, what was read, the effects, the gain from targeting, who is
            in the subgroup and the checks. It prints as text and shows as HTML.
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
        check_sections(request)
        evidence, people, rules = self._evidence_, None, None
        if X is not None:
            people = self._people(X, request.cuts.thresholds(*evidence.cut_basis))
        if self._model_:
            names = getattr(self, "feature_names_in_", self._columns_.names(None))
            rules = OwnRules.of(
                self._model_.models, [names[j] for j in self._columns_.effect_features]
            )
        return summarise(evidence, request, self._draws(), self._measure(scale), rules, people)

    def report(
        self,
        path: str | PathLike[str],
        X: Table | None = None,
        *,
        factors: Any = None,
        **options: Any,
    ) -> None:
        """Write the summary, its figures, the methods and the settings as one HTML file.

        The file needs nothing else, and holds no row of the data. If writing fails, a file
        that was there is left as it was. The figures need matplotlib.

        Parameters
        ----------
        path : str or path
            The file to write, in a folder that exists.
        X : data frame, array, list or sparse matrix, default=None
            As in `summary`.
        factors : data frame, series, array or dict of columns, default=None
            As in `effects_by`. They get a table and a forest plot, beside the subgroup.
        **options
            As in `summary`, such as `quantile`, `scale` and `confidence_level`.
        """
        check_is_fitted(self)
        path, summary, table = check_path(path), self.summary(X, **options), None
        request = summary._request
        if factors is not None:
            asked = {name: options[name] for name in SUBGROUP_OPTIONS if name in options}
            asked["side"] = request.side.replace("difference", "above")
            subgroup = asked if request.cuts.is_scalar else False
            table = self._factor_table(factors, request.level, request.scale, True, subgroup)
        settings = self.get_params(deep=False) | {"random_state": self._seed_}
        settings["predicted_effects"] = "given to fit" if self._model_ is None else None
        write_report(path, summary, table, drawings(self, request, table), settings)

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
    ) -> tuple[SubgroupInterval, list[str]]:
        """Return an interval for the "effect" or the "gain", and the reasons to doubt it."""
        request = self._request(level, **options)
        compute = compute_gain if kind == "gain" else compute_interval
        computed = compute(self._evidence_, request, self._draws())
        return make_interval(computed, request, self._measure(request.scale)), computed.doubts

    def _people(self, X: Table, thresholds: Floats) -> People:
        """The rows of `fit` keep their weights and given predictions, in any order."""
        evidence, covariates = self._evidence_, self._covariates(X)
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
            benefit = self._benefits(covariates).max(axis=0)
            weights = (
                evidence.sample.weights if self._are_fitted(benefit) else np.ones(len(benefit))
            )
        else:
            benefit, weights = fitted[at], evidence.sample.weights[at]
        return People(
            covariates,
            self._columns_.names(covariates),
            weights,
            self._reach(benefit, thresholds),
        )

    def _are_fitted(self, benefit: Floats) -> bool:
        fitted = self._evidence_.fitted.benefit
        return len(benefit) == len(fitted) and np.allclose(
            benefit, fitted, 0, 1e-6 * abs(fitted).max()
        )

    def _reach(self, benefit: Floats, thresholds: Floats) -> Bools:
        """Tell which rows reach each threshold, or miss it only by rounding."""
        fitted = np.append(-np.inf, np.sort(self._evidence_.cut_basis[0]))
        below = fitted[(fitted.searchsorted(thresholds) - 1).clip(min=0)]
        lowered = thresholds - ROUNDING * abs(fitted[1:]).max()
        return benefit[:, None] >= np.where(lowered > below, lowered, thresholds)

    def _benefits(self, covariates: Table) -> Floats:
        if self._model_ is None:
            raise ValueError(
                "The fit was given predicted_effects, so there is no model to predict with. "
                "Use predicted_effects_, or pass the model as FrozenEstimator(model)."
            )
        with blame("estimator", self._model_.models[0], "the rows to predict"):
            return self._model_.benefits(
                take_columns(covariates, self._columns_.effect_features)
            )

    def _measure(self, scale: str) -> Measure:
        return Measure.of(self._evidence_, self._arms_, scale)

    def _request(self, confidence_level: float, **options: Any) -> Request:
        check_is_fitted(self)
        return read_request(
            self._evidence_, self.threshold, self.n_perturbations, confidence_level, **options
        )

    def _draws(self) -> Draws:
        return Draws(self.n_perturbations, self._evidence_.seed)

    def _covariates(self, X: Table) -> Table:
        check_is_fitted(self)
        covariates = self._columns_.covariates(as_table(X))
        check_columns(self, covariates)
        return covariates

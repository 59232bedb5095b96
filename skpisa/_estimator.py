"""The meta-estimator, which wires the steps together."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MetaEstimatorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ._feature_names import check_columns, remember_columns
from ._fitting._all_fits import fit_all
from ._fitting._learning._calls import blame, predict_mean
from ._fitting._scores import new_pseudo_outcomes
from ._inference._doubts import doubts_at_fit
from ._inference._intervals import compute_interval, doubts_about_everyone
from ._inference._perturbation import Draws
from ._inference._questions._gain import compute_gain
from ._inference._questions._heterogeneity import heterogeneity
from ._inference._questions._trial_size import check_trial, trial_sizes
from ._inference._request import Cuts, Request, read_cuts, read_request
from ._inference._scales import read_scale
from ._inputs._arguments import check_choice, check_flag, check_share
from ._inputs._column_roles import Columns, pop_column
from ._inputs._factors import read_factors
from ._inputs._settings import Settings
from ._inputs._study import Given, read_study
from ._inputs._tables import as_table, take_columns
from ._inputs._vectors import row_order
from ._migration import upgrade
from ._reporting._factor_table import FactorTable
from ._reporting._interval import SubgroupInterval, make_interval
from ._reporting._measure import Measure
from ._reporting._results import FollowUpSize, HeterogeneityTest, make_follow_up_size
from ._reporting._summaries._compute import Background, summarise
from ._reporting._summaries._short_rule import OwnRule
from ._reporting._summaries._summary import Overlap, Summary
from ._reporting._tabulate import tabulate
from ._storage import FORMAT_VERSION, opened_state, stored_state
from ._types import Bools, Floats, Learner, SubgroupWarning, Table


class PostHocSubgroupInference(MetaEstimatorMixin, BaseEstimator):
    """Confidence intervals for the subgroup that a learner finds on the whole data.

    An effect model D is fitted on all rows. The target is the average treatment effect
    among *new* people whose predicted effect is at least a threshold c, with D held as
    fitted: E[Y(1) - Y(0) | D(X) >= c].

    It assumes independent rows (or clusters), no unmeasured confounding, overlap, and
    either known propensities or good nuisance models. D itself may be wrong. All
    selection must happen inside `estimator`, where the refits can see it.

    Parameters
    ----------
    estimator : regressor, default=None
        The effect model; None is a linear one. With `strategy` "t" or "s" and a 0/1
        outcome it may be a classifier. A `FrozenEstimator` is used as it is.
    outcome_estimator : regressor or classifier, default=None
        Predicts the outcome, and is fitted to each arm separately. None is additive
        B-splines, or a Cox model for a time to an event, for which it may also be a
        scikit-survival model.
    propensity_estimator : classifier or regressor, default=None
        Predicts the chance of treatment unless it is known; None is logistic.
    strategy : {"dr", "t", "s", "direct"}, default="dr"
        How `estimator` learns the effect: from the doubly robust pseudo-outcomes ("dr"),
        from the outcomes of each arm separately ("t"), from all outcomes with the arm as a
        last column named "treatment" ("s"), or by its own `fit(X, y, treatment)`.
    threshold : float or "mean", default=0.0
        The threshold c, where a method is given none. It is on the difference scale.
        "mean" selects the rows with at least the mean predicted effect.
    effect_features : list of str or int, default=None
        Names or positions of the columns that `estimator` sees. The nuisance models see
        all covariates.
    treatment_column : str or int, default=None
        The column of X that holds the arm. It is never a feature.
    control : label, default=None
        The control arm; needed unless the arms are 0/1 or boolean.
    propensity : float or str, default=None
        The known chance of treatment, or the name of the column of X that holds it.
    min_propensity : float, default=0.01
        Estimated propensities are clipped this far from 0 and 1; in proportion less for
        an arm that has under a tenth of the rows.
    horizon : float, default=None
        For a time to an event: the time up to which the arms are compared, in the unit of y.
    survival_target : {"restricted_mean", "probability"}, default="restricted_mean"
        Compare the mean time without an event up to `horizon`, or the chance of reaching
        `horizon` without one.
    censoring_estimator : classifier or survival model, default=None
        Predicts censoring in each arm; None is a Cox model. A classifier learns the hazard
        in each period, which it gets as a last column named "period".
    cv : int, splitter or iterable, default=5
        Cross-fitting folds. A count is stratified by arm and keeps clusters whole.
    refit_cv : "auto", int, splitter, iterable or None, default="auto"
        How often the effect model is refitted to measure its optimism. Each fold gives one
        chain of four refits of growing size. "auto" makes 12 chains, or 8 from 5,000 rows
        (or clusters) and 4 from 50,000. A larger count makes the limits depend less on the
        seed. None makes no refits, which rules out the methods "debiased" and "split".
    n_perturbations : int, default=2000
        The number of random draws for a simultaneous band and for "perturbation".
    n_jobs : int, default=None
        joblib workers for the fits. Results do not depend on it.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the folds, the draws and every learner with no seed of its own.
    verbose : int, default=0
        If positive, show the progress of `fit`.

    Attributes
    ----------
    estimator_ : estimator or None
        The effect model fitted on all rows; None after `predicted_effects`.
    predicted_effects_ : ndarray of shape (n_samples,)
        Its predictions for the rows of `fit`.
    pseudo_outcomes_ : ndarray of shape (n_samples,)
        The cross-fitted doubly robust pseudo-outcomes.
    propensities_ : ndarray of shape (n_samples,)
        The propensities used: known, or cross-fitted and clipped.
    n_features_in_ : int
        The number of covariates, without the columns that hold the arm and the like.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had text names.

    References
    ----------
    Xu and Guo (2026). In-Sample Evaluation of Subgroups Identified by Generic Machine
    Learning. arXiv:2605.03141.

    Examples
    --------
    >>> from skpisa import PostHocSubgroupInference
    >>> from skpisa.datasets import make_trial
    >>> trial = make_trial("weak", 2000, random_state=0)
    >>> model = PostHocSubgroupInference(random_state=0)
    >>> model = model.fit(trial.data, trial.target, trial.treatment)
    >>> low, high = model.confidence_interval(quantile=0.8)
    >>> truth = trial.effect[model.predict_subgroup(trial.data, quantile=0.8)].mean()
    >>> bool(low < truth < high)
    True
    """

    __metadata_request__fit: ClassVar[dict[str, bool]] = dict.fromkeys(
        ["treatment", "sample_weight", "groups", "propensity", "predicted_effects", "event"],
        True,
    )
    __metadata_request__score: ClassVar[dict[str, bool]] = dict.fromkeys(
        ["treatment", "sample_weight", "event"], True
    )

    def __init__(
        self,
        estimator: Learner | None = None,
        *,
        outcome_estimator: Learner | None = None,
        propensity_estimator: Learner | None = None,
        strategy: str = "dr",
        threshold: float | str = 0.0,
        effect_features: Any = None,
        treatment_column: str | int | None = None,
        control: Any = None,
        propensity: float | str | None = None,
        min_propensity: float = 0.01,
        horizon: float | None = None,
        survival_target: str = "restricted_mean",
        censoring_estimator: Learner | None = None,
        cv: Any = 5,
        refit_cv: Any = "auto",
        n_perturbations: int = 2000,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | np.random.Generator | None = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.outcome_estimator = outcome_estimator
        self.propensity_estimator = propensity_estimator
        self.strategy = strategy
        self.threshold = threshold
        self.effect_features = effect_features
        self.treatment_column = treatment_column
        self.control = control
        self.propensity = propensity
        self.min_propensity = min_propensity
        self.horizon = horizon
        self.survival_target = survival_target
        self.censoring_estimator = censoring_estimator
        self.cv = cv
        self.refit_cv = refit_cv
        self.n_perturbations = n_perturbations
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self,
        X: Table,
        y: ArrayLike,
        treatment: ArrayLike | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | str | None = None,
        propensity: ArrayLike | None = None,
        predicted_effects: ArrayLike | None = None,
        event: ArrayLike | str | None = None,
    ) -> PostHocSubgroupInference:
        """Fit the nuisance models, the effect model and its refits.

        A fit that fails or is interrupted leaves the estimator unfitted.

        Parameters
        ----------
        X : data frame, array, list or sparse matrix of shape (n_samples, n_columns)
            Covariates measured before treatment. Learners get row slices of it.
        y : array-like of shape (n_samples,) or (n_samples, 2)
            The outcome, or the two columns (outcome, arm), or scikit-survival's structured
            array of an event flag and a time.
        treatment : array-like of shape (n_samples,), default=None
            The arm, unless it is in y or in `treatment_column`.
        sample_weight : array-like of shape (n_samples,), default=None
            Sampling weights: how much of the target population a row stands for, not
            how often it was seen. They are scaled to mean 1 and passed to the learners.
        groups : array-like of shape (n_samples,) or str, default=None
            Cluster labels, or the name of the column of X that holds them, which is then
            no feature. Folds, subsets and multipliers take whole clusters.
        propensity : array-like of shape (n_samples,), default=None
            Each row's known chance of treatment.
        predicted_effects : array-like of shape (n_samples,), default=None
            A black-box model's predictions, in place of `estimator`.
        event : array-like of shape (n_samples,) or str, default=None
            For a time to an event in y: 1 where the event was seen, and 0 where the time
            is censored. It may be the name of a column of X, which is then no feature.

        Returns
        -------
        self : PostHocSubgroupInference
            The fitted estimator.
        """
        self._forget_fit()
        try:
            settings = Settings.of(self)
            settings.check()
            X = as_table(X)
            columns = Columns.find(X, settings, groups=groups, event=event)
            given = Given(
                y, treatment, sample_weight, event, groups, propensity, predicted_effects
            )
            study = read_study(X, given, columns, settings)
            remember_columns(self, study.X)
            fits = fit_all(
                study, columns.effect_features, settings, partial(_warn, stacklevel=4)
            )
            self._columns_, self._arms_ = columns, study.arms
            self._nuisances_, self._evidence_ = fits.nuisances, fits.evidence
            self._row_order_ = row_order(X)
            self._format_version_ = FORMAT_VERSION
            self.estimator_, sample = fits.model, fits.evidence.sample
            # Copies, so that changing them changes no interval.
            self.predicted_effects_ = sample.effects.copy()
            self.pseudo_outcomes_ = sample.pseudo_outcomes.copy()
            self.propensities_ = np.array(sample.propensities)
            _warn(doubts_at_fit(fits.evidence, self._thresholds(None, None)[1][0]))
        except BaseException:
            self._forget_fit()
            raise
        return self

    def predict(self, X: Table) -> Floats:
        """Predict each row's treatment effect.

        Parameters
        ----------
        X : data frame, array, list or sparse matrix
            As in `fit`, with or without the treatment and propensity columns.

        Returns
        -------
        effects : ndarray of shape (n_samples,)
            Treated minus control; a risk difference for a 0/1 outcome.
        """
        covariates = self._covariates(X)
        if self.estimator_ is None:
            raise ValueError(
                "The fit was given predicted_effects, so there is no model to predict with. "
                "Use predicted_effects_, or pass the model as FrozenEstimator(model)."
            )
        with blame("estimator", self.estimator_, "the rows to predict"):
            features = take_columns(covariates, self._columns_.effect_features)
            return predict_mean(self.estimator_, features)

    def predict_subgroup(
        self,
        X: Table,
        *,
        threshold: ArrayLike | None = None,
        quantile: ArrayLike | None = None,
        side: str = "above",
    ) -> Bools:
        """Tell which rows belong to the subgroup.

        Parameters
        ----------
        X : data frame, array, list or sparse matrix
            As in `predict`.
        threshold, quantile : float or array-like, default=None
            As in `confidence_interval`. A quantile refers to the rows of `fit`.
        side : {"above", "below"}, default="above"
            Predicted effect at least the threshold, or under it.

        Returns
        -------
        members : ndarray of bool
            Of shape (n_samples,), or (n_samples, n_thresholds) for an array.
        """
        check_is_fitted(self)
        check_choice("side", side, ("above", "below"))
        cuts, thresholds = self._thresholds(threshold, quantile)
        above = self.predict(X)[:, None] >= thresholds
        members = above if side == "above" else ~above
        return members[:, 0] if cuts.is_scalar else members

    def score(
        self,
        X: Table,
        y: ArrayLike,
        treatment: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        *,
        event: ArrayLike | str | None = None,
    ) -> float:
        """Return minus the doubly robust loss of the effect model on these rows.

        The loss is the mean of (pseudo-outcome - predicted effect)². It compares effect
        models that share their nuisance learners and `random_state`. It cannot tune the
        nuisance learners, which it would reward for small pseudo-outcomes, right or wrong.

        Parameters
        ----------
        X, y, treatment, sample_weight, event
            As in `fit`; normally rows that `fit` has not seen.

        Returns
        -------
        score : float
            Higher is better.
        """
        check_is_fitted(self)
        X, evidence = as_table(X), self._evidence_
        if isinstance(event, str) and "event" not in self._columns_.locate(X):
            X, event = pop_column(X, event, "event")
        effects = self.predict(X)
        settings = replace(
            Settings.of(self),
            horizon=evidence.horizon,
            survival_target=evidence.survival_target or self.survival_target,
        )
        given = Given(y, treatment, sample_weight, event)
        study = read_study(X, given, self._columns_, settings, self._arms_)
        errors = new_pseudo_outcomes(study, self._nuisances_) - effects
        return -float(np.average(errors**2, weights=study.weights))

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

        This fits nothing, and gives the same answer every time.

        Parameters
        ----------
        confidence_level : float, default=0.95
            How often the interval should hold the true effect.
        threshold : float, "mean" or array-like, default=None
            The cut on the predicted effect; None is the constructor's. `-inf` gives the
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
            Predicted effect at least the threshold, under it, or the first subgroup's
            effect minus the second's.
        simultaneous : bool, default=False
            Cover all the given thresholds at once, so that one may be picked afterwards.
        scale : {"difference", "ratio", "odds_ratio", "hazard_ratio"}, default="difference"
            How the arms' means are compared. "odds_ratio" needs a 0/1 outcome or
            `survival_target="probability"`, and "hazard_ratio" needs the latter. With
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
        computed = compute_interval(self._evidence_, request, self._draws())
        _warn(computed.doubts)
        return make_interval(computed, request, self._measure(scale))

    def heterogeneity_test(self) -> HeterogeneityTest:
        """Test whether the effect model finds any real variation in the effect.

        The null hypothesis is one effect for everyone, zero or not, on the difference
        scale. The refits rank held-out rows, and the test asks whether higher ranks have
        larger effects. It fits nothing.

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
        result = HeterogeneityTest(*heterogeneity(self._evidence_))
        _warn(doubts_about_everyone(self._evidence_))
        return result

    def effects_by(
        self,
        factors: Any,
        confidence_level: float = 0.95,
        *,
        scale: str = "difference",
        simultaneous: bool = True,
    ) -> FactorTable:
        """Estimate the effect in each level of some factors, as for a forest plot.

        This fits nothing, and does not use the effect model. The factors must be measured
        before treatment, and their levels must not be drawn up by looking at the outcomes.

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
        check_is_fitted(self)
        check_share("confidence_level", confidence_level, 0.95)
        check_flag("simultaneous", simultaneous)
        evidence = self._evidence_
        measure = self._measure(read_scale(scale, evidence).name)
        read = read_factors(factors, len(evidence.rows_before), self._row_order_)
        table = tabulate(evidence, read, float(confidence_level), measure, bool(simultaneous))
        _warn(table.warnings)
        return table

    def follow_up_size(
        self,
        power: float = 0.8,
        *,
        significance: float = 0.05,
        threshold: ArrayLike | None = None,
        quantile: ArrayLike | None = None,
        side: str = "above",
    ) -> FollowUpSize:
        """Return the people needed for a 1:1 trial that is to confirm the subgroup's effect.

        That trial is assumed to enrol only the subgroup, and to compare the arms' means (or
        Kaplan-Meier estimates) in a two-sided test with no covariates. Its outcomes,
        censoring and clusters are assumed to be like those of this study.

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
            The subgroup. With "below", the trial is to show a negative effect.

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
            1 - significance, threshold=threshold, quantile=quantile, side=side
        )
        computed = compute_interval(evidence, request, self._draws())
        _warn(computed.doubts)
        sizes = trial_sizes(evidence, request, computed, power)
        has_clusters = evidence.sample.clusters is not None
        return make_follow_up_size(
            sizes, request, power, self._measure("difference"), has_clusters
        )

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
            outcome counts as better (unless it is survival).

        Returns
        -------
        summary : Summary
            A verdict, the warnings, the effects, the gain from targeting and who is in the
            subgroup. It prints as text and shows as HTML.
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
        people = None
        if X is not None:
            given = self.estimator_ is None
            people = (
                self._covariates(X),
                self._evidence_.sample.effects if given else self.predict(X),
            )
        overlap = Overlap.of(self._evidence_, known=not self._nuisances_.propensity)
        names = getattr(self, "feature_names_in_", None)
        features = [
            f"X[:, {j}]" if names is None else names[j] for j in self._columns_.effect_features
        ]
        own_rule = OwnRule.of(self.estimator_, features)
        background = Background(self._measure(scale), overlap, own_rule, people)
        return summarise(self._evidence_, request, self._draws(), background)

    def _gain(self, confidence_level: float, **options: Any) -> SubgroupInterval:
        """The gain curve of `SubgroupCurveDisplay`."""
        request = self._request(confidence_level, **options)
        computed = compute_gain(self._evidence_, request, self._draws())
        _warn(computed.doubts)
        return make_interval(computed, request, self._measure(request.scale))

    def _measure(self, scale: str) -> Measure:
        return Measure.of(self._evidence_, self._arms_, scale)

    def _request(self, confidence_level: float, **options: Any) -> Request:
        check_is_fitted(self)
        return read_request(
            self._evidence_,
            self.threshold,
            self.n_perturbations,
            confidence_level,
            **options,
        )

    def _thresholds(self, threshold: Any, quantile: Any) -> tuple[Cuts, Floats]:
        cuts, sample = read_cuts(threshold, quantile, self.threshold), self._evidence_.sample
        return cuts, cuts.thresholds(sample.effects, sample.weights)

    def _draws(self) -> Draws:
        return Draws(self.n_perturbations, self._evidence_.seed)

    def _covariates(self, X: Table) -> Table:
        check_is_fitted(self)
        covariates = self._columns_.covariates(as_table(X))
        check_columns(self, covariates)
        return covariates

    def _forget_fit(self) -> None:
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)

    def __getstate__(self) -> dict[str, Any]:
        return stored_state(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(upgrade(opened_state(state)))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        # X goes to the learners as it is, and the default ones take all of these.
        tags.input_tags.allow_nan = tags.input_tags.sparse = tags.input_tags.string = True
        return tags


def _warn(messages: Iterable[str], stacklevel: int = 3) -> None:
    for message in messages:
        warnings.warn(message, SubgroupWarning, stacklevel=stacklevel)

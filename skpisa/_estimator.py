"""The meta-estimator. `fit` makes an analysis, and every other method hands over to it."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from copy import copy
from os import PathLike
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, MetaEstimatorMixin
from sklearn.utils import Tags

from ._analysis._analysis import Analysis
from ._analysis._fit import fit_analysis
from ._analysis._fitted_state import (
    current_analysis,
    forget_fit,
    keep_analysis,
    with_input_tags,
)
from ._inputs._cells import plain_cell
from ._inputs._settings import ESTIMAND_DEFAULTS, Settings
from ._inputs._study import Given
from ._questions._complier_effect import complier_effect
from ._questions._confidence_interval import confidence_interval
from ._questions._effect_modifiers import effect_modifiers
from ._questions._effects_by import effects_by
from ._questions._evaluate import evaluate
from ._questions._follow_up_size import follow_up_size
from ._questions._further_data import settings_for_further_data
from ._questions._gain import gain
from ._questions._heterogeneity_test import heterogeneity_test
from ._questions._other_outcome import other_outcome
from ._questions._qini import qini
from ._questions._report._companions import check_confirmation, check_other_outcome
from ._questions._report._report import report_findings
from ._questions._score import score
from ._questions._summary._summary import summary_findings
from ._rendering._names import ReaderNames, Wording
from ._rendering._report._page import check_path, write_report
from ._storage import opened_state, stored_state, upgraded_state
from ._types import Bools, Floats, Learner, Prices, Splitter, Table
from .results import (
    EffectModifiers,
    FactorTable,
    FollowUpSize,
    HeterogeneityTest,
    SubgroupInterval,
    Summary,
)

Self = TypeVar("Self", bound="PostHocSubgroupInference")


class PostHocSubgroupInference(MetaEstimatorMixin, BaseEstimator):
    """Confidence intervals for the subgroup that a learner finds on the whole data.

    An effect model D is fitted on all rows. The target is the average treatment effect
    among *new* people whose predicted effect is at least a threshold c, with D held as
    fitted: E[Y(1) - Y(0) | D(X) >= c].

    D predicts the *benefit*: the effect, negated if lower is better, less the cost. With
    several arms there is a model for each, D is the highest prediction, and a person in the
    subgroup gets that arm.

    It assumes independent rows (or clusters), no unmeasured confounding, overlap, and
    either known propensities or good nuisance models. D itself may be wrong. All
    selection must happen inside `estimator`, where the refits can see it.

    Parameters
    ----------
    estimator : regressor or "linear", default=None
        The model of the conditional average treatment effect (CATE, or uplift). None is
        `AveragedEffect()`, and "linear" is a ridge line. With
        `strategy` "t" or "s" and a 0/1 outcome it may be a classifier. A `FrozenEstimator` is
        used as it is: with "dr" it must predict benefits, and with "direct" the treated
        outcome minus the control one.
    outcome_estimator : regressor or classifier, default=None
        Predicts the outcome, and is fitted to each arm separately. None is a prognosis that
        the arms share, plus additive B-splines in each. For a time to an event, None is a Cox
        model, and it may also be a scikit-survival model.
    propensity_estimator : classifier or regressor, default=None
        Predicts the chance of treatment unless it is known; None is logistic.
    strategy : {"auto", "r", "dr", "t", "s", "direct"}, default="auto"
        How `estimator` learns the effect: from the doubly robust pseudo-outcomes ("dr"), from
        the residuals of the outcome and the arm, with weights ("r"), from the outcomes of each
        arm separately ("t"), from all outcomes with the arm as a last column named "treatment"
        ("s"), or by its own `fit(X, y, treatment)` or as an EconML estimator ("direct"). "auto"
        is "r" for the default learner, and otherwise "dr".
    threshold : float or "mean", default=0.0
        The threshold c on the predicted benefit, where a method is given none. "mean"
        selects the rows with at least the mean prediction.
    effect_features : list of str or int, default=None
        Names or positions of the columns that `estimator` sees. The nuisance models see
        all covariates.
    treatment_column : str, int or list, default=None
        The column of X that holds the arm, or a factorial trial's columns. It is never a
        feature.
    control : label, default=None
        The control arm; needed unless the arms are boolean or numbered from 0. There may be up
        to 100 arms. In a factorial trial it is a tuple, by default that of zeros.
    greater_is_better : bool, default=None
        Whether a higher outcome is better. None is True, except for the survival targets
        "risk" and "time_lost". Reported effects keep the outcome's own sign.
    cost : float, str or dict, default=None
        What treating one person costs, in the outcome's unit: a number, or the name of the
        column of X that holds each person's own, which is then no feature of the effect
        model. A dict gives either by arm.
        Differences and gains are net of it, and ratios ignore it.
    population : {"all", "treated", "untreated", "overlap"}, default="all"
        Whom the effects describe: everyone (ATE), people like the treated (ATT) or like the
        untreated (ATU), or people weighted by how likely they were to get either arm (overlap
        weights). All but the first need two arms.
    propensity : float, dict or str, default=None
        The known chance of treatment, or every arm's chance by its label, or the name of the
        column of X that holds the chance of treatment.
    min_propensity : float, default=0.01
        Estimated propensities are clipped this far from 0 and 1; in proportion less for
        an arm that has under a tenth of the rows.
    missing_outcomes : {"raise", "at_random"}, default="raise"
        "at_random" keeps the rows whose y is NaN, and assumes that being seen depends only on
        the arm and X.
    horizon : float or duration, default=None
        For a time to an event: the time up to which the arms are compared, in the unit of y.
        If y holds durations, so must this, and its unit is that of the results.
    survival_target : {"restricted_mean", "probability", "risk", "time_lost"}, \
            default="restricted_mean"
        Compare the mean time without an event up to `horizon`, the chance of reaching it
        without one, the chance of the event by then, or the mean time lost to the event. The
        last two allow competing events.
    event_of_interest : label, default=None
        The cause to study, where `event` holds several.
    censored : label or list of labels, default=None
        The labels in `event` that mean a censored time, such as `[1, 2]` for CDISC's CNSR, or
        `[None]` for blanks. None stands for 0, False, "censored" and "alive".
    censoring_estimator : classifier or survival model, default=None
        Predicts censoring in each arm; None is a Cox model. A classifier learns the hazard
        in each period, which it gets as a last column named "period". For missing outcomes it
        predicts being seen, and None is logistic.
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
        joblib workers for the fits, the refits and the draws. Results do not depend on it.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the folds, the draws and every learner with no seed of its own.
    verbose : int, default=0
        If positive, show the progress of `fit`.

    Attributes
    ----------
    arms_ : ndarray of shape (n_arms,)
        The arms' labels: control, and then the others in sorted order.
    estimator_ : estimator, dict or None
        The effect model fitted on all rows; with several arms, a dict of them by arm. None
        after `predicted_effects`.
    predicted_effects_ : ndarray of shape (n_samples,)
        The predicted benefits of the rows of `fit`.
    pseudo_outcomes_ : ndarray of shape (n_samples,) or (n_samples, n_arms - 1)
        The cross-fitted doubly robust (AIPW) pseudo-outcomes of the benefit.
    propensities_ : ndarray of shape (n_samples,) or (n_samples, n_arms)
        The propensities used: known, or cross-fitted and clipped.
    n_features_in_ : int
        The number of covariates, without the columns that hold the arm and the like.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had text names.

    See Also
    --------
    PostHocDoseInference : The same for a dose, a price or a discount.
    plan_study : How large a study this needs.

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

    _takes_a_dose: ClassVar[bool] = False
    __metadata_request__fit: ClassVar[dict[str, bool]] = dict.fromkeys(
        [
            "treatment",
            "sample_weight",
            "groups",
            "propensity",
            "predicted_effects",
            "event",
            "strata",
        ],
        True,
    )
    __metadata_request__score: ClassVar[dict[str, bool]] = dict.fromkeys(
        ["treatment", "sample_weight", "event", "strata"], True
    )

    def __init__(
        self,
        estimator: Learner | str | None = None,
        *,
        outcome_estimator: Learner | None = None,
        propensity_estimator: Learner | None = None,
        strategy: str = "auto",
        threshold: float | str = 0.0,
        effect_features: Sequence[str | int] | None = None,
        treatment_column: str | int | Sequence[str | int] | None = None,
        control: Hashable = None,
        greater_is_better: bool | None = None,
        cost: float | str | Mapping[Any, float | str] | None = None,
        population: str = "all",
        propensity: float | str | Mapping[Any, float] | None = None,
        min_propensity: float = 0.01,
        missing_outcomes: str = "raise",
        horizon: Any = None,
        survival_target: str = "restricted_mean",
        event_of_interest: Hashable = None,
        censored: Hashable | Sequence[Hashable] = None,
        censoring_estimator: Learner | None = None,
        cv: int | Splitter = 5,
        refit_cv: str | int | Splitter | None = "auto",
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
        self.greater_is_better = greater_is_better
        self.cost = cost
        self.population = population
        self.propensity = propensity
        self.min_propensity = min_propensity
        self.missing_outcomes = missing_outcomes
        self.horizon = horizon
        self.survival_target = survival_target
        self.event_of_interest = event_of_interest
        self.censored = censored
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
        strata: ArrayLike | str | None = None,
    ) -> PostHocSubgroupInference:
        """Fit the nuisance models, the effect model and its refits.

        Every argument but X may be the name of a column of X, which is then no feature. A fit
        that fails or is interrupted leaves the estimator unfitted.

        Parameters
        ----------
        X : data frame, array, list or sparse matrix of shape (n_samples, n_columns)
            Covariates measured before treatment. Learners get row slices of it.
        y : array-like of shape (n_samples,) or (n_samples, 2)
            The outcome, or the two columns (outcome, arm), or scikit-survival's structured
            array of an event flag and a time.
        treatment : array-like of shape (n_samples,), default=None
            The arm, unless it is in y or in `treatment_column`. In a factorial trial, pass
            tuples or several columns: each combination is an arm.
        sample_weight : array-like of shape (n_samples,), default=None
            Sampling weights: how much of the target population a row stands for, not
            how often it was seen. They are scaled to mean 1 and passed to the learners.
        groups : array-like of shape (n_samples,), table, str or list of str, default=None
            Cluster labels. Folds, subsets and multipliers take whole clusters. Several columns
            are crossed.
        propensity : array-like of shape (n_samples,) or (n_samples, n_arms), default=None
            Each row's known chance of treatment, or of each arm. Columns go by their names, or
            else by the order of `arms_`.
        predicted_effects : array-like of shape (n_samples,) or (n_samples, n_arms - 1), \
                default=None
            A black-box model's predicted benefits (higher is better), in place of `estimator`.
        event : array-like of shape (n_samples,) or str, default=None
            For a time to an event in y: 1 where the event was seen, and 0 where the time
            is censored, unless `censored` says otherwise. Competing causes are other numbers,
            or text.
        strata : array-like of shape (n_samples,), table, str or list of str, default=None
            The blocks, centres, matched sets or trials within which the arms were assigned.
            Unless the propensity is given, it is each arm's share of the stratum, and a stratum
            that lacks an arm gets no weight. Several columns are crossed. A stratum is never
            part of the subgroup.

        Returns
        -------
        self : PostHocSubgroupInference
            The fitted estimator.

        See Also
        --------
        confidence_interval : The subgroup's effect.
        summary : The decision, and the numbers behind it.

        Examples
        --------
        >>> from skpisa import PostHocSubgroupInference
        >>> from skpisa.datasets import make_trial
        >>> trial = make_trial("strong", 1000, random_state=0)
        >>> model = PostHocSubgroupInference(random_state=0)
        >>> model = model.fit(trial.data, trial.target, trial.treatment)
        >>> model.predicted_effects_.shape
        (1000,)
        """
        forget_fit(self)
        given = Given(
            y, treatment, sample_weight, event, groups, propensity, predicted_effects, strata
        )
        analysis = fit_analysis(X, given, Settings.of(self))
        return self._hold(analysis)

    def predict(self, X: Table) -> Floats:
        """Predict each row's benefit from treatment, or from its best arm.

        Parameters
        ----------
        X : data frame, array, list or sparse matrix
            As in `fit`, with or without the treatment and propensity columns. It needs any
            column of costs.

        Returns
        -------
        benefits : ndarray of shape (n_samples,)
            Treated minus control, negated if lower is better, less the cost.

        See Also
        --------
        predict_subgroup : Who reaches the threshold.
        predict_benefits : The benefit of every arm.

        Examples
        --------
        >>> from skpisa import PostHocSubgroupInference
        >>> from skpisa.datasets import make_trial
        >>> trial = make_trial("strong", 1000, random_state=0)
        >>> model = PostHocSubgroupInference(random_state=0)
        >>> model = model.fit(trial.data, trial.target, trial.treatment)
        >>> model.predict(trial.data[:3]).round(1)
        array([0.3, 1.1, 1.5])
        """
        return current_analysis(self).predictor.benefits(X).max(axis=0)

    def predict_benefits(self, X: Table) -> Floats:
        """Predict each row's benefit from every treated arm.

        Parameters
        ----------
        X : data frame, array, list or sparse matrix
            As in `predict`.

        Returns
        -------
        benefits : ndarray of shape (n_samples, n_arms - 1)
            A column for each treated arm, in the order of `arms_`. `predict` is their highest.

        See Also
        --------
        predict : The benefit of the best arm.
        predict_arm : The arm to give.

        Examples
        --------
        >>> import numpy as np
        >>> from skpisa import PostHocSubgroupInference
        >>> rng = np.random.default_rng(0)
        >>> X, arm = rng.normal(size=(1500, 2)), rng.choice(["none", "A", "B"], 1500)
        >>> y = (arm == "A") * X[:, 0] + (arm == "B") * X[:, 1] + rng.normal(size=1500)
        >>> model = PostHocSubgroupInference(control="none", random_state=0).fit(X, y, arm)
        >>> model.arms_.tolist()
        ['none', 'A', 'B']
        >>> model.predict_benefits([[1, -1]]).round(1)
        array([[ 1. , -0.8]])
        """
        return current_analysis(self).predictor.benefits(X).T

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
            Predicted benefit at least the threshold, or under it.

        Returns
        -------
        members : ndarray of bool
            Of shape (n_samples,), or (n_samples, n_thresholds) for an array.

        See Also
        --------
        confidence_interval : The effect among these people.
        predict_arm : The arm to give them.

        Examples
        --------
        >>> from skpisa import PostHocSubgroupInference
        >>> from skpisa.datasets import make_trial
        >>> trial = make_trial("strong", 1000, random_state=0)
        >>> model = PostHocSubgroupInference(random_state=0)
        >>> model = model.fit(trial.data, trial.target, trial.treatment)
        >>> int(model.predict_subgroup(trial.data, quantile=0.8).sum())
        200
        """
        return current_analysis(self).on_a_side(X, threshold, quantile, side)

    def predict_arm(
        self, X: Table, *, threshold: ArrayLike | None = None, quantile: ArrayLike | None = None
    ) -> NDArray[Any]:
        """Give each row its best arm if it is in the subgroup, and otherwise control.

        Parameters
        ----------
        X, threshold, quantile
            As in `predict_subgroup`.

        Returns
        -------
        arms : ndarray of labels
            Of shape (n_samples,), or (n_samples, n_thresholds) for an array.

        See Also
        --------
        gain : What this policy brings.
        SubgroupPolicy : The same policy, for production.

        Examples
        --------
        >>> import numpy as np
        >>> from skpisa import PostHocSubgroupInference
        >>> rng = np.random.default_rng(0)
        >>> X, arm = rng.normal(size=(1500, 2)), rng.choice(["none", "A", "B"], 1500)
        >>> y = (arm == "A") * X[:, 0] + (arm == "B") * X[:, 1] + rng.normal(size=1500)
        >>> model = PostHocSubgroupInference(control="none", random_state=0).fit(X, y, arm)
        >>> model.predict_arm([[1, -1], [-1, 1], [-1, -1]]).tolist()
        ['A', 'B', 'none']
        """
        analysis = current_analysis(self)
        cuts = analysis.cuts(threshold, quantile)
        inside, best = analysis.members(X, cuts)
        arms = self.arms_[inside * best[:, None]]
        return arms[:, 0] if cuts.is_scalar else arms

    def score(
        self,
        X: Table,
        y: ArrayLike,
        treatment: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        *,
        event: ArrayLike | str | None = None,
        strata: ArrayLike | str | None = None,
    ) -> float:
        """Return minus the doubly robust loss of the effect model on these rows.

        The loss is the mean of (pseudo-outcome - predicted benefit)² over the rows of the
        `population` and the treated arms. It compares effect models that share their nuisance
        learners and `random_state`. It cannot tune the nuisance learners, which it would reward
        for small pseudo-outcomes, right or wrong.

        Parameters
        ----------
        X, y, treatment, sample_weight, event, strata
            As in `fit`; normally rows that `fit` has not seen.

        Returns
        -------
        score : float
            Higher is better.

        Warns
        -----
        SubgroupWarning
            If `fit` had strata, and those of these rows are neither given nor in X.

        See Also
        --------
        qini : How well the model ranks people, with an interval.
        evaluate : The subgroup's effect in new rows.

        Examples
        --------
        >>> from skpisa import PostHocSubgroupInference
        >>> from skpisa.datasets import make_trial
        >>> trial = make_trial("strong", 1000, random_state=0)
        >>> model = PostHocSubgroupInference(random_state=0)
        >>> model = model.fit(trial.data, trial.target, trial.treatment)
        >>> new = make_trial("strong", 1000, random_state=1)
        >>> round(model.score(new.data, new.target, new.treatment), 1)
        -4.2
        """
        given = Given(y, treatment, sample_weight, event, strata=strata)
        return score(current_analysis(self), X, given, settings_for_further_data(self))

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
        margin: float | None = None,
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
        margin : float, default=None
            The value that the reported effect must beat, in place of no effect: a smallest
            worthwhile effect, or a limit of non-inferiority. It is on this `scale`, and in the
            effect's own sign. The p-value then tests it, and the limits stay as they are. As a
            difference it also replaces the constructor's threshold, unless a threshold or a
            quantile is given: where lower is better, -0.1 selects those who are predicted to
            gain at least 0.1. After `other_outcome` it never moves the threshold.

        Returns
        -------
        interval : SubgroupInterval
            With NaN limits where a subgroup is too small to judge.

        Warns
        -----
        SubgroupWarning
            For each reason to withhold or distrust the interval.

        See Also
        --------
        summary : The subgroup beside the rest and everyone, with a decision.
        SubgroupCurveDisplay : A plot of the interval along the threshold.

        Examples
        --------
        >>> from skpisa import PostHocSubgroupInference
        >>> from skpisa.datasets import make_trial
        >>> trial = make_trial("strong", 1000, random_state=0)
        >>> model = PostHocSubgroupInference(random_state=0)
        >>> model = model.fit(trial.data, trial.target, trial.treatment)
        >>> low, high = model.confidence_interval(quantile=0.8)  # the top fifth
        >>> print(f"{low:.2f} to {high:.2f}")
        1.13 to 1.86
        """
        return confidence_interval(
            current_analysis(self),
            confidence_level,
            threshold=threshold,
            quantile=quantile,
            method=method,
            perturbation_size=perturbation_size,
            alternative=alternative,
            side=side,
            simultaneous=simultaneous,
            scale=scale,
            margin=margin,
        )

    def gain(
        self,
        confidence_level: float = 0.95,
        *,
        threshold: ArrayLike | None = None,
        quantile: ArrayLike | None = None,
        budget: ArrayLike | None = None,
        price: Prices = None,
        against: ArrayLike | Hashable = "nobody",
        policy: ArrayLike | None = None,
        method: str = "auto",
        alternative: str = "two-sided",
        simultaneous: bool = False,
    ) -> SubgroupInterval:
        """Return an interval for what treating by the model gains over another policy.

        The gain is the change in the mean outcome of the whole `population`, net of `cost`.
        Where lower is better it is the fall, so a positive number is always a gain. It is
        corrected for choosing the policy on the same rows, so no hold-out is needed.

        Parameters
        ----------
        confidence_level, threshold, quantile
            As in `confidence_interval`. The policy gives each row of the subgroup its best arm.
        budget : float or array-like, default=None
            Spend at most this for each new person in the population, where it buys the most
            predicted benefit. Several budgets give a curve. The result's `threshold` is then
            the benefit that one more unit of money would buy, and its `to_frame` has the
            `spend`. After `evaluate`, the cut stays that of `fit` unless the prices differ
            between people.
        price : float, dict or array-like, default=None
            What giving a person each treated arm takes from the budget: a number, a dict by
            arm, or an array of shape (n_samples,) or (n_samples, n_arms - 1). None is 1, so
            that the budget is the share to treat. Unlike `cost`, it is not taken off the
            outcome. It must be known before the arms are assigned, so recorded spend is
            refused. An infinite price means that a row cannot get that arm, under the rival
            too.
        against : {"nobody", "everybody", "random"}, label or array-like, default="nobody"
            The rival. With several arms, "everybody" is the best single arm, control included,
            and an arm's label is that arm for everybody. "random" gives each arm to the same
            share of people, or with a `price` at the same spend. An array holds the arm that
            another policy would give each row; that policy must not depend on these rows'
            outcomes, or on the arms that they got.
        policy : array-like of shape (n_samples,), default=None
            After `evaluate` only: judge these arms, as a shipped policy chose them for these
            rows, in place of a threshold or a budget. A `price` adds the `spend`.
        method, alternative, simultaneous
            As in `confidence_interval`. "naive" is for a model from other data.

        Returns
        -------
        interval : SubgroupInterval
            The gain for each person. Against a good rival its lower limit is cautious, since
            the refits have fewer rows than the fitted model.

        Warns
        -----
        SubgroupWarning
            For each reason to withhold or distrust the interval.

        See Also
        --------
        qini : The gain over random targeting, averaged over all shares.
        SubgroupPolicy : The same policy, for production.

        Examples
        --------
        >>> from skpisa import PostHocSubgroupInference
        >>> from skpisa.datasets import make_trial
        >>> trial = make_trial("strong", 1000, random_state=0)
        >>> model = PostHocSubgroupInference(random_state=0)
        >>> model = model.fit(trial.data, trial.target, trial.treatment)
        >>> low, high = model.gain(budget=0.3, against="random")
        >>> print(f"{low:.2f} to {high:.2f}")
        0.32 to 0.48
        """
        return gain(
            current_analysis(self),
            confidence_level,
            budget,
            price,
            against,
            policy,
            threshold=threshold,
            quantile=quantile,
            method=method,
            alternative=alternative,
            simultaneous=simultaneous,
        )

    def qini(self, confidence_level: float = 0.95, *, method: str = "auto") -> SubgroupInterval:
        """Return an interval for the Qini area, which says how well the model ranks people.

        It is the area between the gain curve and the line of random targeting, over shares
        from 0 to 1. With two arms that is E[(R - 1/2) B], as in grf's `QINI`, where R is a
        person's rank from 0 to 1 and B their benefit. It is in the outcome's unit, and is 0 for
        a ranking that knows nothing.

        With several arms it is the sum over the treated arms a of Cov(R 1{a is best}, B_a),
        where the model says which arm is best. Random targeting gives out the same mix of arms
        blindly, so matching people with arms adds to the area even if all gain alike from their
        best one. For the ranking alone, analyse one arm against control.

        The normalised figures of other libraries have no unit. scikit-uplift's
        `qini_auc_score` divides such an area by that of a ranking that knows the outcomes, and
        CausalML's `qini_score` with `normalize=True` by the absolute gain from treating
        everybody. Both use unadjusted outcomes, with no correction for selection, and cannot be
        compared with this area directly.

        Parameters
        ----------
        confidence_level : float, default=0.95
            How often the interval should hold the true area.
        method : {"auto", "debiased", "naive", "split"}, default="auto"
            As in `confidence_interval`. "naive" is for a model from other data.

        Returns
        -------
        interval : SubgroupInterval
            The area of the fitted model's ranking among new people. Its `threshold` is NaN.

        Warns
        -----
        SubgroupWarning
            For each reason to distrust the data.

        See Also
        --------
        gain : The gain at one share or budget.
        heterogeneity_test : Whether the ranking beats chance.

        Examples
        --------
        >>> from skpisa import PostHocSubgroupInference
        >>> from skpisa.datasets import make_trial
        >>> trial = make_trial("strong", 1000, random_state=0)
        >>> model = PostHocSubgroupInference(random_state=0)
        >>> model = model.fit(trial.data, trial.target, trial.treatment)
        >>> low, high = model.qini()
        >>> print(f"{low:.2f} to {high:.2f}")
        0.28 to 0.38
        """
        return qini(current_analysis(self), confidence_level, method)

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

        See Also
        --------
        effect_modifiers : The covariates with which the effect varies.
        qini : How much the ranking is worth.

        Examples
        --------
        >>> from skpisa import PostHocSubgroupInference
        >>> from skpisa.datasets import make_trial
        >>> trial = make_trial("strong", 1000, random_state=0)
        >>> model = PostHocSubgroupInference(random_state=0)
        >>> model = model.fit(trial.data, trial.target, trial.treatment)
        >>> model.heterogeneity_test().pvalue < 0.05
        True
        """
        return heterogeneity_test(current_analysis(self), method)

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

        See Also
        --------
        effects_by : The effect in each level of a covariate.
        heterogeneity_test : Whether the effect varies at all.

        Examples
        --------
        >>> from skpisa import PostHocSubgroupInference
        >>> from skpisa.datasets import make_trial
        >>> trial = make_trial("strong", 1000, random_state=0)
        >>> model = PostHocSubgroupInference(random_state=0)
        >>> model = model.fit(trial.data, trial.target, trial.treatment)
        >>> model.effect_modifiers(trial.data).to_frame().feature[0]
        'X[:, 0]'
        """
        return effect_modifiers(current_analysis(self), X)

    def effects_by(
        self,
        factors: Table,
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

        See Also
        --------
        SubgroupForestDisplay : A forest plot of the table.
        effect_modifiers : A test of every covariate.

        Examples
        --------
        >>> from skpisa import PostHocSubgroupInference
        >>> from skpisa.datasets import make_trial
        >>> trial = make_trial("strong", 1000, random_state=0)
        >>> model = PostHocSubgroupInference(random_state=0)
        >>> model = model.fit(trial.data, trial.target, trial.treatment)
        >>> table = model.effects_by({"x1 > 0": trial.data[:, 0] > 0})
        >>> table.to_frame().estimate.round(1).tolist()
        [-0.9, 0.9]
        """
        return effects_by(
            current_analysis(self), factors, confidence_level, scale, simultaneous, subgroup
        )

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
        scale: str = "difference",
        margin: float | None = None,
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
        scale : {"difference", "ratio", "odds_ratio", "hazard_ratio"}, default="difference"
            The scale on which the trial will be analysed. A difference in a 0/1 outcome gets
            the chi-square test, and "hazard_ratio" the log-rank test up to the horizon, which
            assumes proportional hazards.
        margin : float, default=None
            As in `confidence_interval`. The trial is then to show that the effect beats it, by
            a Wald test.

        Returns
        -------
        sizes : FollowUpSize
            The people in both arms together. Plan on `assured`, which allows for what is not
            known about the effect.

        Warns
        -----
        SubgroupWarning
            For each reason to withhold or distrust the interval behind the sizes, and where
            the data speak against the proportional hazards that a size assumes.

        See Also
        --------
        evaluate : The result of that trial.
        plan_study : The size of a study that is to find a subgroup.

        Examples
        --------
        >>> from skpisa import PostHocSubgroupInference
        >>> from skpisa.datasets import make_trial
        >>> trial = make_trial("strong", 1000, random_state=0)
        >>> model = PostHocSubgroupInference(random_state=0)
        >>> model = model.fit(trial.data, trial.target, trial.treatment)
        >>> model.follow_up_size(power=0.9).assured
        80
        """
        return follow_up_size(
            current_analysis(self),
            power,
            significance,
            allocation,
            threshold=threshold,
            quantile=quantile,
            side=side,
            method=method,
            scale=scale,
            margin=margin,
        )

    def summary(
        self,
        X: Table | None = None,
        confidence_level: float = 0.95,
        *,
        threshold: ArrayLike | None = None,
        quantile: ArrayLike | None = None,
        budget: ArrayLike | None = None,
        price: Prices = None,
        method: str = "auto",
        perturbation_size: float | str = "auto",
        alternative: str = "two-sided",
        side: str = "above",
        simultaneous: bool = False,
        scale: str = "difference",
        margin: float | None = None,
    ) -> Summary:
        """Report on the subgroup, the rest and everyone, for a terminal or a notebook.

        Parameters
        ----------
        X : data frame, array, list or sparse matrix, default=None
            Rows to describe, normally those of `fit`. With it, the report says who is
            in the subgroup.
        confidence_level, threshold, quantile, method, perturbation_size
            As in `confidence_interval`. Several thresholds give a section each.
        budget, price
            As in `gain`. The summary then describes that policy: whom it treats, with which
            arm, what it spends and what it gains. It is on the difference scale, and X must
            hold the rows that were analysed.
        alternative, side, simultaneous, scale
            As in `confidence_interval`. With `side="below"`, the subgroup is the rows
            under the threshold, the difference is still subgroup minus rest, and a lower
            outcome counts as better, with a warning, unless `greater_is_better`, `cost` or a
            `horizon` is set. To ask who is harmed, set `greater_is_better`.
        margin : float, default=None
            As in `confidence_interval`. The claims and the decision then refer to it. It cannot
            be combined with a budget, or on a ratio scale with a cost.

        Returns
        -------
        summary : Summary
            A decision and verdict, the warnings, what was read, the effects, the gain from
            targeting, who is in the subgroup and the checks. It prints as text and shows as
            HTML.

        See Also
        --------
        report : The same findings as a file to hand over.
        confidence_interval : One interval alone.

        Examples
        --------
        >>> from skpisa import PostHocSubgroupInference
        >>> from skpisa.datasets import make_trial
        >>> trial = make_trial("strong", 1000, random_state=0)
        >>> model = PostHocSubgroupInference(random_state=0)
        >>> model = model.fit(trial.data, trial.target, trial.treatment)
        >>> model.summary(trial.data).decision
        'subgroup'
        """
        findings = summary_findings(
            current_analysis(self),
            X,
            budget,
            price,
            confidence_level=confidence_level,
            threshold=threshold,
            quantile=quantile,
            method=method,
            perturbation_size=perturbation_size,
            alternative=alternative,
            side=side,
            simultaneous=simultaneous,
            scale=scale,
            margin=margin,
        )
        return Summary(findings)

    def report(
        self,
        path: str | PathLike[str],
        X: Table | None = None,
        *,
        title: str | None = None,
        outcome: str | None = None,
        unit: str | None = None,
        labels: Mapping[Hashable, str] | None = None,
        factors: Table | None = None,
        other_outcomes: Mapping[str, PostHocSubgroupInference] | None = None,
        confirmation: PostHocSubgroupInference | None = None,
        **options: Any,
    ) -> None:
        """Write the whole subgroup analysis as one HTML file, for a reader who sees no Python.

        Its first printed page stands alone. The file needs nothing else, and no cell counts the
        events of fewer than 10 rows, though that does not make it anonymous. If writing fails,
        a file that was there is left as it was. The curves need matplotlib.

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
            Names for the reader, by column, factor, arm or text label. The key `(column,
            level)` names one level of one column, such as `{("sex", 1): "male"}`. A key that
            is an arm's label names only that arm.
        factors : data frame, series, array or dict of columns, default=None
            As in `effects_by`. They get a forest plot, beside the subgroup.
        other_outcomes : dict, default=None
            Results of `other_outcome` on this model, by their names for the reader. The first
            page gives each for the people whom the decision treats, and states any harm.
        confirmation : PostHocSubgroupInference, default=None
            The result of `evaluate` on this model. The first page says whether it confirms the
            decision, contradicts it or leaves it open.
        **options
            As in `summary`, such as `quantile`, `scale` and `margin`, or one `budget`
            with its `price`.

        See Also
        --------
        summary : The same findings, for the analyst.

        Examples
        --------
        >>> from pathlib import Path
        >>> from tempfile import TemporaryDirectory
        >>> from skpisa import PostHocSubgroupInference
        >>> from skpisa.datasets import make_trial
        >>> trial = make_trial("strong", 1000, random_state=0)
        >>> model = PostHocSubgroupInference(random_state=0)
        >>> model = model.fit(trial.data, trial.target, trial.treatment)
        >>> with TemporaryDirectory() as folder:
        ...     path = Path(folder, "report.html")
        ...     model.report(path, trial.data, outcome="walking distance", unit="km")
        ...     print(path.exists())
        True
        """
        analysis = current_analysis(self)
        if isinstance(labels, Mapping):
            labels = {plain_cell(key): name for key, name in labels.items()}
        path, wording = check_path(path), Wording.checked(title, outcome, unit, labels)
        ReaderNames(analysis.measure("difference"), wording=wording).check_arms()
        if other_outcomes is not None and not isinstance(other_outcomes, Mapping):
            raise TypeError(
                "other_outcomes must be a dict from a name to a result of other_outcome; got "
                f"{type(other_outcomes).__name__}."
            )
        others = {
            name: check_other_outcome(analysis, name, _analysis_in(other))
            for name, other in (other_outcomes or {}).items()
        }
        new_rows = None
        if confirmation is not None:
            new_rows = check_confirmation(analysis, _analysis_in(confirmation))
        write_report(
            path, report_findings(analysis, X, factors, others, new_rows, options), wording
        )

    def evaluate(
        self: Self,
        X: Table,
        y: ArrayLike,
        treatment: ArrayLike | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | str | None = None,
        propensity: ArrayLike | None = None,
        event: ArrayLike | str | None = None,
        strata: ArrayLike | str | None = None,
        **settings: Any,
    ) -> Self:
        """Judge the fitted subgroup on new rows, as in a confirmatory trial.

        The effect model stays as it is, and a quantile still refers to the rows of `fit`. The
        nuisance models are cross-fitted on the new rows. Nothing was chosen on those, so the
        intervals need no correction; they still allow for small samples.

        Parameters
        ----------
        X, y, treatment, sample_weight, groups, event, strata
            As in `fit`, for rows that it has not seen. Where `fit` read one of them from a
            column, so does this, unless it is given.
        propensity : float, dict or array-like, default=None
            The new rows' known propensities, in place of the constructor's. In the log of a
            live policy, an arm's chance may be 0. A question that needs such an arm is then
            refused, and `gain(policy=...)` judges the policy against its hold-out.
        **settings
            How the new rows are read and split: `missing_outcomes`, `horizon`, `censored`,
            `event_of_interest` and `cv`. Those that are left out are as they were at `fit`.

        Returns
        -------
        evaluation : PostHocSubgroupInference
            A copy whose `confidence_interval`, `summary` and other questions are about the new
            rows. This estimator is unchanged.

        Warns
        -----
        SubgroupWarning
            If the rows are those of `fit`, or lack its clusters, weights or labels.

        See Also
        --------
        follow_up_size : How many new rows are needed.
        other_outcome : Another outcome of the same rows.

        Examples
        --------
        >>> from skpisa import PostHocSubgroupInference
        >>> from skpisa.datasets import make_trial
        >>> trial = make_trial("strong", 1000, random_state=0)
        >>> model = PostHocSubgroupInference(random_state=0)
        >>> model = model.fit(trial.data, trial.target, trial.treatment)
        >>> new = make_trial("strong", 1000, random_state=1)
        >>> on_new_rows = model.evaluate(new.data, new.target, new.treatment)
        >>> low, high = on_new_rows.confidence_interval()
        >>> print(f"{low:.2f} to {high:.2f}")
        0.73 to 1.10
        """
        given = Given(y, treatment, sample_weight, event, groups, propensity, strata=strata)
        analysis = evaluate(
            current_analysis(self), X, given, settings_for_further_data(self), settings
        )
        return copy(self).set_params(**settings)._hold(analysis)

    def other_outcome(
        self: Self,
        X: Table,
        y: ArrayLike,
        *,
        event: ArrayLike | str | None = None,
        **settings: Any,
    ) -> Self:
        """Estimate the same subgroup's effect on a side effect or a second endpoint.

        A subgroup's selection bias in one outcome carries over to any correlated one. The
        default interval corrects for that.

        Parameters
        ----------
        X : data frame, array, list or sparse matrix
            The rows of `fit`, in the same order.
        y, event
            The other outcome, as in `fit`. The arms, weights and clusters are those of `fit`.
            If `settings` describe an event and none is given, it is the column that `fit` read.
        **settings
            Arguments of the constructor that describe this outcome or its models, such as
            `greater_is_better`, `horizon`, `survival_target`, `censored`, `missing_outcomes`
            and `outcome_estimator`. The others are the model's, but `cost` does not carry over.
            Always give `greater_is_better` for a side effect.

        Returns
        -------
        other : PostHocSubgroupInference
            A copy whose `confidence_interval`, `summary` and other questions are about this
            outcome. Thresholds still refer to the first. This estimator is unchanged.

        Warns
        -----
        SubgroupWarning
            If this outcome takes over the `greater_is_better` that was set for the first.

        See Also
        --------
        evaluate : The same outcome in new rows.
        report : Puts a harm beside the decision.

        Examples
        --------
        >>> import numpy as np
        >>> from skpisa import PostHocSubgroupInference
        >>> from skpisa.datasets import make_trial
        >>> trial = make_trial("strong", 1000, random_state=0)
        >>> model = PostHocSubgroupInference(random_state=0)
        >>> model = model.fit(trial.data, trial.target, trial.treatment)
        >>> rash = np.random.default_rng(1).random(1000) < 0.1 + 0.1 * trial.treatment
        >>> of_rash = model.other_outcome(trial.data, rash, greater_is_better=False)
        >>> low, high = of_rash.confidence_interval()
        >>> print(f"{low:.2f} to {high:.2f}")
        -0.02 to 0.11
        """
        given = Given(y, event=event)
        analysis = other_outcome(
            current_analysis(self), X, given, settings_for_further_data(self), settings
        )
        # The copy's parameters describe this outcome, and drop models that suit only the first.
        described = [*ESTIMAND_DEFAULTS, "outcome_estimator", "censoring_estimator"]
        parameters = {name: getattr(analysis.settings, name) for name in described}
        return copy(self).set_params(**parameters | settings)._hold(analysis)

    def complier_effect(
        self,
        X: Table,
        received: ArrayLike | str,
        confidence_level: float = 0.95,
        *,
        threshold: ArrayLike | None = None,
        quantile: ArrayLike | None = None,
    ) -> SubgroupInterval:
        """Return an interval for the effect of taking the treatment, among compliers.

        Compliers take the treatment if and only if they are assigned it. This is their average
        effect (the CACE, or LATE) in the subgroup that gains from being *assigned*, corrected
        for the search. People may cross over in both directions. It assumes that assignment
        acts only through the treatment taken, and that nobody does the opposite of what they
        are assigned. It needs two arms and no time to an event, and it ignores `cost`.

        Parameters
        ----------
        X : data frame, array, list or sparse matrix
            The rows of `fit`, in the same order.
        received : array-like of shape (n_samples,) or str
            1 for those who took the treatment and 0 for the others, or the label of the arm
            whose treatment they took. An amount, such as the doses taken, gives the effect for
            each unit. It may name a column of X that `fit` did not have.
        confidence_level, threshold, quantile
            As in `confidence_interval`.

        Returns
        -------
        interval : SubgroupInterval
            It prints the uptake too. Its limits are infinite where assignment hardly moves
            uptake, and the arms' means are NaN.

        Warns
        -----
        SubgroupWarning
            For each reason to withhold or distrust the interval.

        See Also
        --------
        confidence_interval : The effect of being assigned the treatment.

        Examples
        --------
        >>> import numpy as np
        >>> from skpisa import PostHocSubgroupInference
        >>> rng = np.random.default_rng(0)
        >>> X, assigned = rng.normal(size=(2000, 2)), rng.random(2000) < 0.5
        >>> received = assigned & (rng.random(2000) < 0.6)
        >>> y = received * np.sign(X[:, 0]) + rng.normal(size=2000)
        >>> model = PostHocSubgroupInference(random_state=0).fit(X, y, assigned)
        >>> low, high = model.complier_effect(X, received)
        >>> print(f"{low:.2f} to {high:.2f}")
        0.59 to 1.04
        """
        analysis, settings = current_analysis(self), settings_for_further_data(self)
        cuts = {"threshold": threshold, "quantile": quantile}
        return complier_effect(analysis, X, received, settings, confidence_level, **cuts)

    def _hold(self: Self, analysis: Analysis) -> Self:
        """Keep an analysis, set the public attributes from it, and warn of its data."""
        evidence, predictor = analysis.evidence, analysis.predictor
        self.arms_, self.estimator_ = predictor.arms.as_array(), None
        if predictor.model:
            by_arm = dict(zip(predictor.arms.treated, predictor.model.models, strict=True))
            self.estimator_ = by_arm if len(by_arm) > 1 else predictor.model.models[0]
        # Copies, so that changing them changes no interval.
        sample = evidence.arm_sample
        scores, propensities = sample.pseudo_outcomes, sample.propensities
        if (had_no_chance := sample.had_no_chance) is not None:
            scores = np.where(had_no_chance[1:] | had_no_chance[0], np.nan, scores)
        self.pseudo_outcomes_ = (scores[0] if len(scores) == 1 else scores.T).copy()
        self.propensities_ = (propensities[1] if len(scores) == 1 else propensities.T).copy()
        keep_analysis(self, analysis)
        return self

    def __getstate__(self) -> dict[str, Any]:
        return stored_state(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(upgraded_state(opened_state(state)))

    def __sklearn_tags__(self) -> Tags:
        return with_input_tags(super().__sklearn_tags__())


def _analysis_in(value: object) -> Analysis | None:
    """Return the analysis of a fitted estimator, and None for anything else."""
    is_fitted = isinstance(value, PostHocSubgroupInference) and hasattr(value, "_analysis_")
    return current_analysis(value) if is_fitted else None

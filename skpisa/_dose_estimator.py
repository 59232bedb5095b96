"""The meta-estimator for a dose. It shares all its inference with the one for arms."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike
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
from ._evidence._dose_sample import DoseSample
from ._inputs._dose import IN_PLACE_OF_A_DOSE, NOT_FOR_A_DOSE
from ._inputs._settings import Settings
from ._inputs._study import Given
from ._questions._confidence_interval import confidence_interval
from ._questions._effect_modifiers import effect_modifiers
from ._questions._effects_by import effects_by
from ._questions._evaluate import evaluate
from ._questions._further_data import settings_for_further_data
from ._questions._heterogeneity_test import heterogeneity_test
from ._questions._score import score
from ._questions._summary._findings import subgroup_findings
from ._storage import opened_state, stored_state
from ._types import Bools, Floats, Learner, Splitter, Table
from .results import EffectModifiers, FactorTable, HeterogeneityTest, SubgroupInterval, Summary

# The methods of `PostHocSubgroupInference` that need arms.
ONLY_FOR_ARMS = (
    "complier_effect",
    "follow_up_size",
    "gain",
    "other_outcome",
    "predict_arm",
    "predict_benefits",
    "qini",
    "report",
)

Self = TypeVar("Self", bound="PostHocDoseInference")


class PostHocDoseInference(MetaEstimatorMixin, BaseEstimator):
    """Confidence intervals for the effect of one more unit of a dose, in a learnt subgroup.

    The dose W may be any amount, such as milligrams, a price or a discount. An effect model D
    is fitted on all rows, and predicts each person's slope. The target is the slope among *new*
    people with D(X) >= c, with D held as fitted:

        E[(W - w)(Y - m) | D(X) >= c] / E[(W - w)² | D(X) >= c]

    Here w = E[W | X] and m = E[Y | X]. That is the mean effect of one more unit, with people
    weighted by the variance of their dose. Where the dose was randomised alike for all, they
    count alike. D predicts the *benefit*: the slope, negated if lower is better, less the cost.

    It assumes independent rows (or clusters), no unmeasured confounding, doses that vary among
    comparable people, and good nuisance models unless the dose was randomised. If the response
    to the dose bends, a slope is only an average over the doses that were given, and `fit`
    warns where that is clear. All selection must happen inside `estimator`.

    Parameters
    ----------
    estimator : regressor or "linear", default=None
        The model of each person's slope. It is an R-learner, which fits (Y - m) / (W - w) with
        the weights (W - w)², so its `fit` must take `sample_weight`. None is
        `AveragedEffect()`, and "linear" is a ridge line. A `FrozenEstimator` is used as it is,
        and must predict benefits.
    outcome_estimator : regressor or classifier, default=None
        Predicts the outcome from X alone. None is an average of simple models, plus additive
        B-splines.
    dose_estimator : regressor or classifier, default=None
        Predicts the dose from X. None is the same kind of model. If the dose was randomised
        alike for all, `DummyRegressor()` is right.
    threshold : float or "mean", default=0.0
        The threshold c on the predicted benefit, where a method is given none. "mean" selects
        the rows with at least the mean prediction.
    effect_features : list of str or int, default=None
        Names or positions of the columns that `estimator` sees. The nuisance models see all
        covariates.
    dose_column : str or int, default=None
        The column of X that holds the dose. It is never a feature.
    greater_is_better : bool, default=None
        Whether a higher outcome is better. None is True. Reported slopes keep the outcome's own
        sign.
    cost : float or str, default=None
        What one unit of the dose costs for one person, in the outcome's unit: a number, or the
        name of the column of X that holds each person's own. Slopes are net of it.
    cv : int, splitter or iterable, default=5
        Cross-fitting folds. A count balances the lower and the higher doses, and keeps clusters
        whole.
    refit_cv, n_perturbations, n_jobs, random_state, verbose
        As in `PostHocSubgroupInference`.

    Attributes
    ----------
    estimator_ : estimator
        The effect model fitted on all rows.
    predicted_effects_ : ndarray of shape (n_samples,)
        The predicted benefits of one more unit, for the rows of `fit`.
    expected_doses_, expected_outcomes_ : ndarray of shape (n_samples,)
        The cross-fitted w and m of those rows. After `evaluate`, these and
        `predicted_effects_` are for the new rows.
    n_features_in_ : int
        The number of covariates, without the columns that hold the dose and the like.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had text names.

    See Also
    --------
    PostHocSubgroupInference : For arms, such as a few doses among which to choose.

    Examples
    --------
    >>> import numpy as np
    >>> from skpisa import PostHocDoseInference
    >>> rng = np.random.default_rng(0)
    >>> X, dose = rng.normal(size=(2000, 5)), rng.uniform(0, 10, 2000)
    >>> slope = 0.2 * (X[:, 0] > 0)
    >>> y = X[:, 1] + slope * dose + rng.normal(size=2000)
    >>> model = PostHocDoseInference(random_state=0).fit(X, y, dose)
    >>> low, high = model.confidence_interval(quantile=0.6)
    >>> bool(low < slope[model.predict_subgroup(X, quantile=0.6)].mean() < high)
    True
    """

    _takes_a_dose: ClassVar[bool] = True
    __metadata_request__fit: ClassVar[dict[str, bool]] = dict.fromkeys(
        ["dose", "sample_weight", "groups", "strata"], True
    )
    __metadata_request__score: ClassVar[dict[str, bool]] = dict.fromkeys(
        ["dose", "sample_weight", "strata"], True
    )

    def __init__(
        self,
        estimator: Learner | str | None = None,
        *,
        outcome_estimator: Learner | None = None,
        dose_estimator: Learner | None = None,
        threshold: float | str = 0.0,
        effect_features: Sequence[str | int] | None = None,
        dose_column: str | int | None = None,
        greater_is_better: bool | None = None,
        cost: float | str | None = None,
        cv: int | Splitter = 5,
        refit_cv: str | int | Splitter | None = "auto",
        n_perturbations: int = 2000,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | np.random.Generator | None = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.outcome_estimator = outcome_estimator
        self.dose_estimator = dose_estimator
        self.threshold = threshold
        self.effect_features = effect_features
        self.dose_column = dose_column
        self.greater_is_better = greater_is_better
        self.cost = cost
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
        dose: ArrayLike | str | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | str | None = None,
        strata: ArrayLike | str | None = None,
    ) -> PostHocDoseInference:
        """Fit the nuisance models, the effect model and its refits.

        Every argument but X may be the name of a column of X, which is then no feature. A fit
        that fails or is interrupted leaves the estimator unfitted.

        Parameters
        ----------
        X : data frame, array, list or sparse matrix of shape (n_samples, n_columns)
            Covariates measured before the dose was set. Learners get row slices of it.
        y : array-like of shape (n_samples,) or (n_samples, 2)
            The outcome, numeric or 0/1, or the two columns (outcome, dose). Missing outcomes
            and times to an event are not supported.
        dose : array-like of shape (n_samples,), default=None
            The dose as numbers, unless it is in y or in `dose_column`.
        sample_weight, groups
            Sampling weights and cluster labels, as in `PostHocSubgroupInference.fit`.
        strata : array-like of shape (n_samples,), table, str or list of str, default=None
            The blocks or centres within which the doses were assigned. Doses are compared only
            within a stratum, and one with a single dose gets no weight.

        Returns
        -------
        self : PostHocDoseInference
            The fitted estimator.

        Warns
        -----
        SubgroupWarning
            Among other reasons, if the response bends ("nonlinear"), if the covariates nearly
            fix the dose ("poor_overlap"), or if a few extreme doses carry the result
            ("influential_rows").

        See Also
        --------
        confidence_interval : The subgroup's slope.
        PostHocSubgroupInference.fit : The same for arms.

        Examples
        --------
        >>> import numpy as np
        >>> from skpisa import PostHocDoseInference
        >>> rng = np.random.default_rng(0)
        >>> X, dose = rng.normal(size=(1000, 2)), rng.uniform(0, 10, 1000)
        >>> y = (0.3 * (X[:, 0] > 0) - 0.1) * dose + rng.normal(size=1000)
        >>> model = PostHocDoseInference(random_state=0).fit(X, y, dose)
        >>> model.predicted_effects_.shape
        (1000,)
        """
        forget_fit(self)
        given = Given(y, dose=dose, sample_weight=sample_weight, groups=groups, strata=strata)
        return self._hold(fit_analysis(X, given, Settings.of(self)))

    def predict(self, X: Table) -> Floats:
        """Predict each row's benefit from one more unit of the dose.

        Parameters
        ----------
        X : data frame, array, list or sparse matrix
            As in `fit`, with or without the dose's column. It needs any column of costs.

        Returns
        -------
        benefits : ndarray of shape (n_samples,)
            The slope, negated if lower is better, less the cost.

        See Also
        --------
        predict_subgroup : Who reaches the threshold.

        Examples
        --------
        >>> import numpy as np
        >>> from skpisa import PostHocDoseInference
        >>> rng = np.random.default_rng(0)
        >>> X, dose = rng.normal(size=(1000, 2)), rng.uniform(0, 10, 1000)
        >>> y = (0.3 * (X[:, 0] > 0) - 0.1) * dose + rng.normal(size=1000)
        >>> model = PostHocDoseInference(random_state=0).fit(X, y, dose)
        >>> model.predict([[-1, 0], [1, 0]]).round(1)
        array([-0.1,  0.2])
        """
        return current_analysis(self).predictor.benefits(X)[0]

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
        threshold, quantile, side
            As in `PostHocSubgroupInference.predict_subgroup`.

        Returns
        -------
        members : ndarray of bool
            Of shape (n_samples,), or (n_samples, n_thresholds) for an array.

        See Also
        --------
        confidence_interval : The slope among these people.

        Examples
        --------
        >>> import numpy as np
        >>> from skpisa import PostHocDoseInference
        >>> rng = np.random.default_rng(0)
        >>> X, dose = rng.normal(size=(1000, 2)), rng.uniform(0, 10, 1000)
        >>> y = (0.3 * (X[:, 0] > 0) - 0.1) * dose + rng.normal(size=1000)
        >>> model = PostHocDoseInference(random_state=0).fit(X, y, dose)
        >>> model.predict_subgroup([[-1, 0], [1, 0]]).tolist()
        [False, True]
        """
        return current_analysis(self).on_a_side(X, threshold, quantile, side)

    def score(
        self,
        X: Table,
        y: ArrayLike,
        dose: ArrayLike | str | None = None,
        sample_weight: ArrayLike | None = None,
        *,
        strata: ArrayLike | str | None = None,
    ) -> float:
        """Return minus the R-loss of the effect model on these rows.

        The loss is the mean of ((Y - m) - slope (W - w))², divided by the mean of (W - w)². It
        compares effect models that share their nuisance learners and `random_state`, and cannot
        tune the nuisance learners.

        Parameters
        ----------
        X, y, dose, sample_weight, strata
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
        evaluate : The subgroup's slope in new rows.

        Examples
        --------
        >>> import numpy as np
        >>> from skpisa import PostHocDoseInference
        >>> rng = np.random.default_rng(0)
        >>> X, dose = rng.normal(size=(1000, 2)), rng.uniform(0, 10, 1000)
        >>> y = (0.3 * (X[:, 0] > 0) - 0.1) * dose + rng.normal(size=1000)
        >>> model = PostHocDoseInference(random_state=0).fit(X[:500], y[:500], dose[:500])
        >>> round(model.score(X[500:], y[500:], dose[500:]), 1)
        -0.1
        """
        given = Given(y, dose=dose, sample_weight=sample_weight, strata=strata)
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
        """Return a confidence interval for what one more unit does in the subgroup.

        The slope keeps the outcome's sign, and is net of cost.

        Parameters
        ----------
        confidence_level, threshold, quantile, method, perturbation_size
            As in `PostHocSubgroupInference.confidence_interval`. A quantile counts people, and
            not the weight that the slope gives them.
        alternative, side, simultaneous, margin
            Likewise. The margin is for one unit of the dose.
        scale : {"difference"}, default="difference"
            Ratios are not supported for a dose.

        Returns
        -------
        interval : SubgroupInterval
            With NaN limits where a subgroup is too small to judge, or has only one dose.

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
        >>> import numpy as np
        >>> from skpisa import PostHocDoseInference
        >>> rng = np.random.default_rng(0)
        >>> X, dose = rng.normal(size=(1000, 2)), rng.uniform(0, 10, 1000)
        >>> y = (0.3 * (X[:, 0] > 0) - 0.1) * dose + rng.normal(size=1000)
        >>> model = PostHocDoseInference(random_state=0).fit(X, y, dose)
        >>> low, high = model.confidence_interval()
        >>> print(f"{low:.2f} to {high:.2f}")
        0.19 to 0.26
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

    def heterogeneity_test(self, *, method: str = "auto") -> HeterogeneityTest:
        """Test whether the effect model finds any real variation in the slope.

        Parameters
        ----------
        method : {"auto", "debiased", "naive"}, default="auto"
            As in `PostHocSubgroupInference.heterogeneity_test`.

        Returns
        -------
        result : HeterogeneityTest
            With `statistic` and the one-sided `pvalue`, against one slope for everyone.

        Warns
        -----
        SubgroupWarning
            For each reason to distrust the data.

        See Also
        --------
        effect_modifiers : The covariates with which the slope varies.

        Examples
        --------
        >>> import numpy as np
        >>> from skpisa import PostHocDoseInference
        >>> rng = np.random.default_rng(0)
        >>> X, dose = rng.normal(size=(1000, 2)), rng.uniform(0, 10, 1000)
        >>> y = (0.3 * (X[:, 0] > 0) - 0.1) * dose + rng.normal(size=1000)
        >>> model = PostHocDoseInference(random_state=0).fit(X, y, dose)
        >>> model.heterogeneity_test().pvalue < 0.05
        True
        """
        return heterogeneity_test(current_analysis(self), method)

    def effect_modifiers(self, X: Table) -> EffectModifiers:
        """Rank the covariates by the evidence that the slope varies with each.

        Parameters
        ----------
        X : data frame, array, list or sparse matrix
            The rows of `fit`, in any order.

        Returns
        -------
        modifiers : EffectModifiers
            As from `PostHocSubgroupInference.effect_modifiers`.

        Warns
        -----
        SubgroupWarning
            For each reason to distrust the data.

        See Also
        --------
        effects_by : The slope in each level of a covariate.

        Examples
        --------
        >>> import numpy as np
        >>> from skpisa import PostHocDoseInference
        >>> rng = np.random.default_rng(0)
        >>> X, dose = rng.normal(size=(1000, 2)), rng.uniform(0, 10, 1000)
        >>> y = (0.3 * (X[:, 0] > 0) - 0.1) * dose + rng.normal(size=1000)
        >>> model = PostHocDoseInference(random_state=0).fit(X, y, dose)
        >>> model.effect_modifiers(X).to_frame().feature[0]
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
        """Estimate the slope in each level of some factors, as for a forest plot.

        Parameters
        ----------
        factors, confidence_level, simultaneous, subgroup
            As in `PostHocSubgroupInference.effects_by`. A factor must not be affected by the
            dose.
        scale : {"difference"}, default="difference"
            Ratios are not supported for a dose.

        Returns
        -------
        table : FactorTable
            Each level's size, slope and interval, and each factor's test of interaction.

        Warns
        -----
        SubgroupWarning
            For each reason to withhold or distrust an interval.

        See Also
        --------
        SubgroupForestDisplay : A forest plot of the table.

        Examples
        --------
        >>> import numpy as np
        >>> from skpisa import PostHocDoseInference
        >>> rng = np.random.default_rng(0)
        >>> X, dose = rng.normal(size=(1000, 2)), rng.uniform(0, 10, 1000)
        >>> y = (0.3 * (X[:, 0] > 0) - 0.1) * dose + rng.normal(size=1000)
        >>> model = PostHocDoseInference(random_state=0).fit(X, y, dose)
        >>> model.effects_by({"high": X[:, 0] > 0}).to_frame().estimate.round(1).tolist()
        [-0.1, 0.2]
        """
        return effects_by(
            current_analysis(self), factors, confidence_level, scale, simultaneous, subgroup
        )

    def summary(
        self,
        X: Table | None = None,
        confidence_level: float = 0.95,
        *,
        threshold: ArrayLike | None = None,
        quantile: ArrayLike | None = None,
        budget: None = None,
        price: None = None,
        method: str = "auto",
        perturbation_size: float | str = "auto",
        alternative: str = "two-sided",
        side: str = "above",
        simultaneous: bool = False,
        scale: str = "difference",
        margin: float | None = None,
    ) -> Summary:
        """Report on the slope in the subgroup, in the rest and in everyone.

        Parameters
        ----------
        X, confidence_level, threshold, quantile, method, perturbation_size
            As in `PostHocSubgroupInference.summary`.
        budget, price : None
            Budgets are not supported for a dose.
        alternative, side, simultaneous, scale, margin
            As in `confidence_interval`.

        Returns
        -------
        summary : Summary
            Its `decision` says for whom to raise the dose. That is on average over the doses
            that were given, and does not say which dose is best.

        See Also
        --------
        confidence_interval : One interval alone.

        Examples
        --------
        >>> import numpy as np
        >>> from skpisa import PostHocDoseInference
        >>> rng = np.random.default_rng(0)
        >>> X, dose = rng.normal(size=(1000, 2)), rng.uniform(0, 10, 1000)
        >>> y = (0.3 * (X[:, 0] > 0) - 0.1) * dose + rng.normal(size=1000)
        >>> model = PostHocDoseInference(random_state=0).fit(X, y, dose)
        >>> model.summary(X).decision
        'subgroup'
        """
        analysis = current_analysis(self)
        if budget is not None or price is not None:
            raise ValueError(
                "budget and price are not supported for a dose, since a slope does not say "
                f"which dose to give. Set cost for one unit, or {IN_PLACE_OF_A_DOSE}."
            )
        request = analysis.request(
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
        return Summary(subgroup_findings(analysis, request, X))

    def evaluate(
        self: Self,
        X: Table,
        y: ArrayLike,
        dose: ArrayLike | str | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | str | None = None,
        strata: ArrayLike | str | None = None,
        **settings: Any,
    ) -> Self:
        """Judge the fitted subgroup on new rows, as in a confirmatory study.

        The effect model stays as it is, and a quantile still refers to the rows of `fit`. The
        nuisance models are cross-fitted on the new rows, whose doses then set the weights.

        Parameters
        ----------
        X, y, dose, sample_weight, groups, strata
            As in `fit`, for rows that it has not seen, with the dose in the same unit.
        **settings
            Only `cv`, if the new rows need other folds.

        Returns
        -------
        evaluation : PostHocDoseInference
            A copy whose questions are about the new rows. This estimator is unchanged.

        Warns
        -----
        SubgroupWarning
            If the rows are those of `fit`, or lack its clusters, strata or weights, or if their
            doses seem to be in another unit.

        See Also
        --------
        score : The effect model's loss in new rows.

        Examples
        --------
        >>> import numpy as np
        >>> from skpisa import PostHocDoseInference
        >>> rng = np.random.default_rng(0)
        >>> X, dose = rng.normal(size=(1000, 2)), rng.uniform(0, 10, 1000)
        >>> y = (0.3 * (X[:, 0] > 0) - 0.1) * dose + rng.normal(size=1000)
        >>> model = PostHocDoseInference(random_state=0).fit(X[:500], y[:500], dose[:500])
        >>> low, high = model.evaluate(X[500:], y[500:], dose[500:]).confidence_interval()
        >>> print(f"{low:.2f} to {high:.2f}")
        0.19 to 0.28
        """
        given = Given(y, dose=dose, sample_weight=sample_weight, groups=groups, strata=strata)
        analysis = evaluate(
            current_analysis(self), X, given, settings_for_further_data(self), settings
        )
        return copy(self).set_params(**settings)._hold(analysis)

    def _hold(self: Self, analysis: Analysis) -> Self:
        """Keep an analysis, set the public attributes from it, and warn of its data."""
        sample, model = analysis.evidence.sample, analysis.predictor.model
        assert isinstance(sample, DoseSample)
        assert model is not None
        (self.estimator_,) = model.models
        self.expected_doses_ = sample.doses - sample.dose_residuals
        self.expected_outcomes_ = sample.expected_outcomes.copy()
        keep_analysis(self, analysis)
        return self

    if not TYPE_CHECKING:  # to a type checker, this would make every name a valid attribute

        def __getattr__(self, name: str) -> Any:
            advice = f" {NOT_FOR_A_DOSE}" if name in ONLY_FOR_ARMS else ""
            raise AttributeError(
                f"{type(self).__name__!r} object has no attribute {name!r}.{advice}"
            )

    def __getstate__(self) -> dict[str, Any]:
        return stored_state(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(opened_state(state))

    def __sklearn_tags__(self) -> Tags:
        return with_input_tags(super().__sklearn_tags__())

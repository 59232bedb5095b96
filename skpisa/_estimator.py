"""The meta-estimator, which wires the fit together. Its base classes hold the questions."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import MetaEstimatorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ._evidence import Choice
from ._feature_names import remember_columns
from ._fitting._all_fits import count_repeats, fit_all
from ._fitting._checks._new_rows import row_keys
from ._fitting._scores import score_new_rows
from ._further_studies import FurtherStudies
from ._inputs._arguments import check_choice
from ._inputs._column_roles import Columns
from ._inputs._settings import Settings
from ._inputs._study import Given, read_study
from ._inputs._tables import as_table
from ._storage import FORMAT_VERSION, opened_state, stored_state, upgraded_state
from ._types import Bools, Floats, Learner, Table


class PostHocSubgroupInference(MetaEstimatorMixin, FurtherStudies):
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
        The model of the conditional average treatment effect (CATE, or uplift). None averages
        over lines, steps, bands and pairs of conditions, and "linear" is a ridge line. With
        `strategy` "t" or "s" and a 0/1 outcome it may be a classifier. A `FrozenEstimator` is
        used as it is: with "dr" it must predict benefits, and with "direct" the treated
        outcome minus the control one.
    outcome_estimator : regressor or classifier, default=None
        Predicts the outcome, and is fitted to each arm separately. None is a prognosis that
        the arms share, plus additive B-splines in each. For a time to an event, None is a Cox
        model, and it may also be a scikit-survival model.
    propensity_estimator : classifier or regressor, default=None
        Predicts the chance of treatment unless it is known; None is logistic.
    strategy : {"dr", "t", "s", "direct"}, default="dr"
        How `estimator` learns the effect: from the doubly robust pseudo-outcomes ("dr"),
        from the outcomes of each arm separately ("t"), from all outcomes with the arm as a
        last column named "treatment" ("s"), or by its own `fit(X, y, treatment)`.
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
        column of X that holds each person's own, which is then no feature. A dict gives either
        by arm. Differences and gains are net of it, and ratios ignore it.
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
        joblib workers for the fits. Results do not depend on it.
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
        estimator: Learner | str | None = None,
        *,
        outcome_estimator: Learner | None = None,
        propensity_estimator: Learner | None = None,
        strategy: str = "dr",
        threshold: float | str = 0.0,
        effect_features: Any = None,
        treatment_column: Any = None,
        control: Any = None,
        greater_is_better: bool | None = None,
        cost: Any = None,
        population: str = "all",
        propensity: Any = None,
        min_propensity: float = 0.01,
        missing_outcomes: str = "raise",
        horizon: Any = None,
        survival_target: str = "restricted_mean",
        event_of_interest: Any = None,
        censored: Any = None,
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
            The arm, unless it is in y or in `treatment_column`. In a factorial trial, pass
            tuples or several columns: each combination is an arm.
        sample_weight : array-like of shape (n_samples,), default=None
            Sampling weights: how much of the target population a row stands for, not
            how often it was seen. They are scaled to mean 1 and passed to the learners.
        groups : array-like of shape (n_samples,) or str, default=None
            Cluster labels, or the name of the column of X that holds them, which is then
            no feature. Folds, subsets and multipliers take whole clusters.
        propensity : array-like of shape (n_samples,) or (n_samples, n_arms), default=None
            Each row's known chance of treatment, or of each arm. Columns go by their names, or
            else by the order of `arms_`.
        predicted_effects : array-like of shape (n_samples,) or (n_samples, n_arms - 1), \
                default=None
            A black-box model's predicted benefits (higher is better), in place of `estimator`.
        event : array-like of shape (n_samples,) or str, default=None
            For a time to an event in y: 1 where the event was seen, and 0 where the time
            is censored, unless `censored` says otherwise. Competing causes are other numbers,
            or text. It may be the name of a column of X, which is then no feature.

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
            self._seed_ = settings.draw_seed()
            n_repeats = count_repeats(settings, study)
            fits = fit_all(study, columns.effect_features, settings, self._seed_, n_repeats)
            self._columns_, self._arms_, self.arms_ = columns, study.arms, study.arms.as_array()
            self._format_version_ = FORMAT_VERSION
            self._model_ = fits.model
            self.estimator_ = None
            if fits.model:
                by_arm = dict(zip(study.arms.treated, fits.model.models, strict=True))
                self.estimator_ = by_arm if len(by_arm) > 1 else fits.model.models[0]
            self._keep(study, settings, fits.evidence, fits.nuisances)
            self._fitted_keys_ = row_keys(self._fingerprints_, study.arm)
        except BaseException:
            self._forget_fit()
            raise
        return self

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
        """
        return self._benefits(X).max(axis=0)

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
        """
        check_is_fitted(self)
        check_choice("side", side, ("above", "below"))
        cuts, thresholds = self._thresholds(threshold, quantile)
        above = self._reach(self.predict(X), thresholds)
        members = above if side == "above" else ~above
        return members[:, 0] if cuts.is_scalar else members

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
        """
        choice = Choice.of(self._benefits(X))
        cuts, thresholds = self._thresholds(threshold, quantile)
        arms = self.arms_[self._reach(choice.benefit, thresholds) * (choice.best[:, None] + 1)]
        return arms[:, 0] if cuts.is_scalar else arms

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

        The loss is the mean of (pseudo-outcome - predicted benefit)² over the rows of the
        `population` and the treated arms. It compares effect models that share their nuisance
        learners and `random_state`. It cannot tune the nuisance learners, which it would reward
        for small pseudo-outcomes, right or wrong.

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
        X, given = as_table(X), Given(y, treatment, sample_weight, event)
        study, columns = self._read_new_rows(X, given, self._settings(), "score")
        sample = score_new_rows(study, self._nuisances_)
        errors = sample.pseudo_outcomes - self._benefits(X, columns)
        weights = sample.weights * sample.learner_tilt
        return -float(np.average(errors**2, axis=1, weights=weights).mean())

    def _forget_fit(self) -> None:
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)

    def __getstate__(self) -> dict[str, Any]:
        return stored_state(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(upgraded_state(opened_state(state)))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        # X goes to the learners as it is, and the default ones take all of these.
        tags.input_tags.allow_nan = tags.input_tags.sparse = tags.input_tags.string = True
        return tags

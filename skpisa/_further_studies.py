"""The questions that bring further data, and so fit nuisance models but no effect model."""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from ._answers import Answers
from ._fitting._checks._new_rows import diagnose_carried_labels, diagnose_new_rows
from ._fitting._further_studies import (
    HOW_ROWS_ARE_READ,
    MAY_DIFFER,
    check_names,
    fit_new_rows,
    fit_other_outcome,
    fit_uptake,
    settings_for_other_outcome,
    settings_for_uptake,
)
from ._inference._questions._compliers import check_compliers, complier_interval
from ._inputs._arguments import is_count
from ._inputs._arms import read_received
from ._inputs._column_roles import Columns, cost_roles
from ._inputs._row_identity import check_row_order, is_reordered
from ._inputs._settings import ESTIMAND_DEFAULTS, Settings
from ._inputs._study import Given, Study, read_study
from ._inputs._tables import as_table
from ._inputs._vectors import check_indexes
from ._reporting._interval import SubgroupInterval, make_complier_interval
from ._types import Table
from ._warnings import warn

Self = TypeVar("Self", bound="FurtherStudies")
ABOUT_AN_EVENT = {"horizon", "survival_target", "event_of_interest", "censored"}


class FurtherStudies(Answers):
    """The same subgroup in new rows, on another outcome, or among compliers."""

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
        **settings: Any,
    ) -> Self:
        """Judge the fitted subgroup on new rows, as in a confirmatory trial.

        The effect model stays as it is, and a quantile still refers to the rows of `fit`. The
        nuisance models are cross-fitted on the new rows. Nothing was chosen on those, so the
        intervals need no correction; they still allow for small samples.

        Parameters
        ----------
        X, y, treatment, sample_weight, groups, event
            As in `fit`, for rows that it has not seen. They must hold every arm. Where `fit`
            read one of them from a column, so does this, unless it is given.
        propensity : float, dict or array-like, default=None
            The new rows' known propensities, in place of the constructor's.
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
        """
        check_is_fitted(self)
        check_names("evaluate", settings, HOW_ROWS_ARE_READ)
        X, first, chosen = as_table(X), self._evidence_, replace(self._settings(), **settings)
        chosen.check()
        if not ("cv" in settings or is_count(chosen.cv) or hasattr(chosen.cv, "split")):
            chosen = replace(chosen, cv=5)  # folds that were given row by row fit no other rows
        if propensity is not None:
            chosen = replace(chosen, propensity=None)
        given = Given(y, treatment, sample_weight, event, groups, propensity)
        study, columns = self._read_new_rows(X, given, chosen, "evaluate")
        benefits, features = self._benefits(X, columns), columns.effect_features
        diagnostics = [
            *diagnose_new_rows(
                study, benefits.max(axis=0), first, self._fitted_keys_, features
            ),
            *diagnose_carried_labels(study, first, settings),
        ]
        found = fit_new_rows(study, benefits, chosen, self._seed_, first, diagnostics)
        evaluation = copy(self)._keep(study, chosen, *found)
        evaluation._columns_ = columns
        return evaluation.set_params(**settings)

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

        Returns
        -------
        other : PostHocSubgroupInference
            A copy whose `confidence_interval`, `summary` and other questions are about this
            outcome. Thresholds still refer to the first. This estimator is unchanged.
        """
        check_is_fitted(self)
        X, first = as_table(X), self._evidence_
        first.require("other_outcome")
        check_names("other_outcome", settings, MAY_DIFFER)
        if event is None and any(
            settings[name] is not None for name in ABOUT_AN_EVENT & settings.keys()
        ):
            event = self._columns_.special_labels.get("event")
        chosen = settings_for_other_outcome(self._settings(), settings, y, event)
        roles = cost_roles(chosen.cost) | ({"event": event} if isinstance(event, str) else {})
        columns = self._columns_.reassigned(X, roles, retired=["event"])
        study = self._read_fitted_rows(X, Given(y, event=event), columns, chosen)
        study.diagnostics.extend(diagnose_carried_labels(study, first, settings))
        other = copy(self)._keep(
            study, chosen, *fit_other_outcome(study, chosen, self._seed_, first)
        )
        other._columns_ = columns
        return other.set_params(
            **{name: getattr(chosen, name) for name in [*ESTIMAND_DEFAULTS, *settings]}
        )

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
            whose treatment they took. It may name a column of X that `fit` did not have.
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
        """
        check_is_fitted(self)
        X, evidence, columns = as_table(X), self._evidence_, self._columns_
        check_compliers(evidence)
        method = "debiased" if evidence.can_correct else "naive"
        request = self._request(
            confidence_level, threshold=threshold, quantile=quantile, method=method
        )
        if isinstance(received, str):
            columns = columns.reassigned(X, {"received": received})
            received = columns.values(X)["received"]
        check_indexes(X=X, received=received)
        settings = settings_for_uptake(self._settings())
        taken = read_received(received, self._arms_, X.shape[0])
        study = self._read_fitted_rows(X, Given(taken), columns, settings)
        uptake = fit_uptake(study, evidence.sample, settings, self._seed_)
        found = complier_interval(evidence, uptake, request)
        warn(found.diagnostics)
        return make_complier_interval(found, request, self._measure("difference"))

    def _read_new_rows(
        self, X: Table, given: Given, settings: Settings, method: str
    ) -> tuple[Study, Columns]:
        per_row = {"event": given.event, "groups": given.groups}
        roles = {role: key for role, key in per_row.items() if isinstance(key, str)}
        columns = self._columns_.reassigned(X, roles)
        self._covariates(X, columns)
        return read_study(X, given, columns, settings, self._arms_, method), columns

    def _read_fitted_rows(
        self, X: Table, given: Given, columns: Columns, settings: Settings
    ) -> Study:
        """Read another outcome of the rows of `fit`, which keep their arms and design."""
        evidence, sample = self._evidence_, self._evidence_.sample
        covariates, n_rows = self._covariates(X, columns), len(sample.arm)
        check_row_order("X", covariates, self._row_order_)
        is_same = covariates.shape[0] == n_rows and not is_reordered(
            covariates, self._fingerprints_
        )
        if not is_same or (
            self._model_ and not self._are_fitted(self._benefits(X, columns).max(axis=0))
        ):
            raise ValueError(
                f"X must hold the {n_rows} rows of fit, in the same order, and these "
                f"{covariates.shape[0]} are others. For new rows, use evaluate."
            )
        given = replace(
            given,
            treatment=self._arms_.as_array()[sample.arm],
            sample_weight=None if np.all(sample.weights == 1) else sample.weights,
            groups=sample.clusters,
            propensity=sample.propensities.T if evidence.knows_propensities else None,
        )
        of_design = [
            role
            for role in columns.special | columns.special_labels
            if role.startswith(("treatment", "groups", "propensity"))
        ]
        return read_study(
            X,
            given,
            columns.reassigned(X, {}, of_design),
            settings,
            self._arms_,
            "other_outcome",
        )

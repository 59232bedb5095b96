"""The policy that goes into production, with none of the study's rows in it."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from .._analysis._fitted_state import analysis_of
from .._fitting._learning._copies import steps_and_model, transformed
from .._inputs._column_reader import ColumnReader
from .._inputs._policy_arguments import per_row_parts
from .._inputs._records import Records
from .._inputs._row_identity import fingerprints
from .._inputs._settings import draw_seed
from .._inputs._table_reader import TableReader
from .._inputs._tables import take_columns
from .._inputs._vectors import as_vector, check_indexes
from .._types import Floats, Ints, Prices, Table
from .._warnings import Diagnostic, warn
from ._lottery import draws_by_checksums, draws_by_key, draws_by_values
from ._policy import Policy, Spending, policy_of

MANY_VISITS = 50  # more rows of one batch than one customer usually has
COLUMN_NAME = re.compile(r"(?:[^\W\d]| )+")  # an identifier nearly always has a digit or a sign


@dataclass(frozen=True, repr=False, eq=False)
class SubgroupPolicy:
    """Give each new row its arm, by exactly the policy that an interval describes.

    Create it with `from_estimator`. It holds the reading of the columns, the effect model, the
    steps of any pipeline before it, and the cut. Given a `key` or distinct rows, a row's arm
    does not depend on the rows that come with it. It can be pickled, and opens in later
    releases as a model does.

    With the default learner, "linear" or `SubgroupRule`, it holds no row of the study, no list
    of a column's values and no label of fewer than 10 rows. Another learner, or a pipeline's
    step, is copied with whatever it holds.

    Attributes
    ----------
    feature_names_in_ : ndarray of str
        The columns that `predict` needs, if the X of `fit` had text names.

    See Also
    --------
    PostHocSubgroupInference.gain : What a policy brings, with an interval.

    Examples
    --------
    >>> from skpisa import PostHocSubgroupInference, SubgroupPolicy
    >>> from skpisa.datasets import make_trial
    >>> trial = make_trial("strong", random_state=0)
    >>> model = PostHocSubgroupInference(random_state=0)
    >>> model = model.fit(trial.data, trial.target, trial.treatment)
    >>> policy = SubgroupPolicy.from_estimator(model, budget=0.6, price=2.0)
    >>> new = make_trial("strong", 10_000, random_state=1).data
    >>> round(float(policy.predict(new).mean()), 1)
    0.3
    """

    _steps: list[Pipeline]
    _policy: Policy
    _seed: int
    _draws_after_steps: bool = False  # as a policy that 0.5.0 stored does

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        *,
        threshold: float | str | None = None,
        quantile: float | None = None,
        budget: float | None = None,
        price: Prices = None,
        random_state: int | np.random.RandomState | np.random.Generator | None = None,
    ) -> SubgroupPolicy:
        """Take from a fitted estimator what production needs.

        Parameters
        ----------
        estimator : PostHocSubgroupInference
            Fitted; or a fitted pipeline or search that ends in one.
        threshold, quantile, budget, price
            One policy, as in `PostHocSubgroupInference.gain`. Each becomes a fixed cut. A
            quantile refers to the rows of `fit`. A budget refers to new people from the same
            population, so one batch of them may spend a little more, or less. Under another
            `population` than "all", it holds only for that one.
        random_state : int, RandomState, Generator or None, default=None
            Seeds the draws among rows that tie at a budget's cut.

        Returns
        -------
        policy : SubgroupPolicy
            A copy, which later changes to the estimator do not affect.

        Warns
        -----
        SubgroupWarning
            If `predict` will need a `key` to keep the budget, or if the policy may hold labels
            that identify people.

        See Also
        --------
        PostHocSubgroupInference.gain : What this policy brings, with an interval.

        Examples
        --------
        >>> from skpisa import PostHocSubgroupInference, SubgroupPolicy
        >>> from skpisa.datasets import make_trial
        >>> trial = make_trial("strong", 1000, random_state=0)
        >>> model = PostHocSubgroupInference(random_state=0)
        >>> model = model.fit(trial.data, trial.target, trial.treatment)
        >>> SubgroupPolicy.from_estimator(model, threshold=0.5)
        SubgroupPolicy(threshold=0.5)
        """
        steps, model = steps_and_model(estimator)
        policy = policy_of(analysis_of(model), threshold, quantile, budget, price)
        return cls(deepcopy(steps), policy, draw_seed(random_state))

    @property
    def feature_names_in_(self) -> NDArray[Any]:
        predictor = self._policy.predictor
        if self._steps and self._reader_of_steps:
            return np.array([r.name for r in self._columns_before_steps.values()], object)
        if not self._steps and predictor.feature_names:
            return np.array([name for name, _ in predictor.needed], object)
        raise AttributeError(
            "The X of fit had no text names, so there is no feature_names_in_."
        )

    def predict(
        self,
        X: Table | Mapping[str, Any],
        price: Prices = None,
        *,
        key: ArrayLike | None = None,
    ) -> NDArray[Any]:
        """Return the arm that each row is to get.

        Parameters
        ----------
        X : data frame, array, sparse matrix, dict or list of dicts
            Raw rows. A dict is one record, or else holds a column under each name. Columns are
            found by name, and only `feature_names_in_` are needed. An array has the columns of
            `fit`, or just those, in order.
        price : float, dict or array-like, default=None
            These rows' prices. It is needed where the prices differed between people, and
            otherwise replaces the stored ones. The cut on benefit for each unit of money stays,
            so other prices than those of `from_estimator` give another spend than the budget.
            An infinite price bars a row from an arm.
        key : array-like of shape (n_samples,) or str, default=None
            Each row's identifier, or the name of the column of X that holds it; for a single
            row, also the identifier itself. A tie at a budget's cut is drawn from it, so a
            customer keeps an arm while other columns change. Without it, a tie is drawn from
            the row's values in those columns of `fit` that it has, and rows that are equal in
            all of them are split within their batch.

        Returns
        -------
        arms : ndarray of shape (n_samples,)
            The arms' labels.

        Warns
        -----
        SubgroupWarning
            If a value may be misread, or if in much of a batch a column is missing, has new
            labels or lies far out of range.

        See Also
        --------
        PostHocSubgroupInference.evaluate : Judges the policy from its log.

        Examples
        --------
        >>> from skpisa import PostHocSubgroupInference, SubgroupPolicy
        >>> from skpisa.datasets import make_trial
        >>> trial = make_trial("strong", 1000, random_state=0)
        >>> model = PostHocSubgroupInference(random_state=0)
        >>> model = model.fit(trial.data, trial.target, trial.treatment)
        >>> policy = SubgroupPolicy.from_estimator(model, budget=0.3, random_state=0)
        >>> policy.predict(trial.data[:4], key=[101, 102, 103, 104]).tolist()
        [0, 1, 1, 0]
        """
        policy, predictor = self._policy, self._policy.predictor
        if price is not None and not isinstance(policy.cut, Spending):
            raise ValueError("price was given, but this policy has no budget. Leave it out.")
        if price is not None or key is not None:
            check_indexes(X=X, **per_row_parts(price, "price", predictor.arms), key=key)
        raw = Records(X)
        keys = None if key is None else _read_keys(key, raw)
        if not raw.n_rows:  # as a partition of a large table may be
            return predictor.arms.as_array()[:0]
        rows = self._through_steps(raw) if self._steps else raw
        at = predictor.locate(rows)
        benefits, diagnostics = predictor.benefits_of(rows, at)
        warn(diagnostics)
        if keys is not None:
            arms = policy.arms(benefits, price, partial(self._draws_by_key, keys))
        else:
            places = [at.covariates.get(j) for j in range(predictor.n_features)]
            if self._steps and not self._draws_after_steps:
                rows, places = raw, self._places_before_steps(raw)
                if self._reader_of_steps and len(places) == len(self._reader_of_steps.readers):
                    places = [places[j] for j in self._columns_before_steps]
            arms = policy.arms(benefits, price, partial(self._draws, rows, places))
        return predictor.arms.as_array()[arms]

    @cached_property
    def _reader_of_steps(self) -> TableReader | None:
        names = getattr(self._steps[0], "feature_names_in_", None)
        return None if names is None else TableReader.of_names(tuple(names))

    @cached_property
    def _columns_before_steps(self) -> dict[int, ColumnReader]:
        """A pipeline's columns, but for the arm and the event, which new people do not have."""
        assert self._reader_of_steps is not None
        labels = self._policy.predictor.columns.special_labels
        roles = "treatment_column", "event"
        later = {str(label) for role, label in labels.items() if role.startswith(roles)}
        later |= {name.removeprefix("remainder__") for name in later}
        return {j: r for j, r in self._reader_of_steps.readers.items() if r.name not in later}

    def _places_before_steps(self, raw: Records) -> list[int | None]:
        """Return where the rows have each column that the pipeline's `fit` was given."""
        reader = self._reader_of_steps
        if reader is None or not any(isinstance(label, str) for label in raw.labels or ()):
            return [*range(raw.n_columns)]
        return [raw.positions.get(name) for name in reader.labels or ()]

    def _through_steps(self, raw: Records) -> Records:
        """Hand a pipeline's earlier steps their own columns in their own order."""
        X, reader = raw.table, self._reader_of_steps
        if reader and raw.labels:
            # New people have no arm or event yet, so those columns may be wholly missing.
            later = {
                j: replace(own, missing_share=1.0)
                for j, own in reader.readers.items()
                if j not in self._columns_before_steps
            }
            reader = replace(reader, readers=reader.readers | later)
            if any(isinstance(label, str) for label in raw.labels):
                raw = raw.with_missing({r.name for r in later.values()} - raw.positions.keys())
            # A step may not need a column that it dropped, and says so itself if it does.
            at = {j: k for j, k in enumerate(self._places_before_steps(raw)) if k is not None}
            reader = reader.only(set(at), keeps_storage=False)
            read, diagnostics = reader.read(raw, at)
            warn(diagnostics)
            X = reader.as_at_fit(raw, at, read) if at else X
        if X is None:
            raise ValueError(
                f"X holds records with the fields {(raw.labels or [])[:20]}, but the pipeline "
                "was fitted on other columns, or on an array. Pass rows as it took them."
            )
        for steps in self._steps:
            X = transformed(steps, X)
        return Records(X)

    def _draws_by_key(self, keys: NDArray[Any], tied: Ints) -> Floats:
        """Return the draws of some tied rows, from their identifiers."""
        draws = draws_by_key(keys[tied], self._seed)
        n_alike = np.unique(draws, return_counts=True)[1].max()
        if n_alike > max(MANY_VISITS, len(tied) / 4):
            message = (
                f"{n_alike} of the {len(tied)} rows that tie where the budget runs out have "
                "the same key, so they share one draw, and the budget may not be kept. If that "
                "key stands for an unknown customer, give each such row an identifier."
            )
            warn([Diagnostic("tied_rows", message)])
        return draws

    def _draws(self, rows: Records, places: list[int | None], tied: Ints) -> Floats:
        """Return the draws of some tied rows, from the columns of `fit` at `places`."""
        warn(self._check_variety(places))
        if sparse.issparse(rows.table):
            columns = take_columns(rows.table, [k for k in places if k is not None])
            return draws_by_checksums(fingerprints(columns[tied]), self._seed)
        absent = np.full(len(tied), np.nan)
        values = (absent if k is None else rows.column(k, True)[tied] for k in places)
        return draws_by_values(values, len(tied), self._seed)

    def _check_variety(self, places: list[int | None]) -> Iterator[Diagnostic]:
        """Warn where the columns that told tied rows apart at `fit` may be among the absent."""
        cut, readers = self._policy.cut, self._policy.predictor.reader.readers.values()
        assert isinstance(cut, Spending)
        if cut.has_many_ties and None in places and not any(r.is_varied for r in readers):
            yield Diagnostic(
                "tied_rows",
                "Many people tie where the budget runs out, and X lacks columns of fit that "
                "may tell them apart. Equal rows are split only within a batch, so the "
                "budget may not be kept. Pass each row's identifier as key.",
            )

    def __repr__(self) -> str:
        if isinstance(cut := self._policy.cut, Spending):
            return f"SubgroupPolicy(budget={cut.budget:g}, shadow_price={cut.shadow_price:.4g})"
        return f"SubgroupPolicy(threshold={cut:.4g})"


def _read_keys(key: Any, rows: Records) -> NDArray[Any]:
    """Return each row's identifier."""
    if isinstance(key, str) and key in rows.positions:
        key = rows.column(rows.positions[key])
    elif isinstance(key, (list, tuple)):
        key = np.fromiter(key, object, len(key))  # floats would round a long identifier
    elif not np.ndim(key):
        if rows.n_rows != 1:
            raise ValueError(
                f"key={key!r:.60} is no column of X, which has {rows.n_rows} rows. Give an "
                "identifier for each row, or the name of the column that holds them."
            )
        if isinstance(key, str) and COLUMN_NAME.fullmatch(key):
            message = (
                f"key={key!r:.60} is no column of X, so it was taken as this row's identifier. "
                "If every row gets it, they all get the same draw, and the budget is not kept. "
                f"Name a column of X, or pass an identifier in a list: key={[key]!r:.62}."
            )
            warn([Diagnostic("tied_rows", message)])
        key = np.fromiter([key], object, 1)
    return as_vector(key, "key", rows.n_rows)

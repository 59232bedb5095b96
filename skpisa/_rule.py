"""A regressor whose subgroup can be written into a trial protocol."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags, column_or_1d
from sklearn.utils.validation import check_is_fitted

from ._fitting._learning._feature_names import check_columns, remember_columns
from ._fitting._rules._conditions import criteria_of, meets
from ._fitting._rules._search import RuleSearch
from ._inputs._arguments import check_choice, is_count, is_number
from ._inputs._tables import as_table, column_names
from ._inputs._vectors import check_indexes, read_numbers, read_weights
from ._storage import opened_state, stored_state
from ._types import Floats, Table


class SubgroupRule(RegressorMixin, BaseEstimator):
    """Find a short rule, such as `age > 50 and stage in {II, III}`, for the highest mean.

    It predicts one mean inside the rule and another outside. As the effect model of
    `PostHocSubgroupInference` with `threshold="mean"`, the subgroup is exactly the rule,
    and the interval is corrected for the search.

    The rule explains as much of the variance of y as the search can find. Columns may
    hold numbers, dates, labels and missing values. Durations count days, and ordered categories
    are cut in their order.

    Parameters
    ----------
    max_conditions : int, default=2
        The most conditions to join by "and". A range counts as two. A condition that
        adds little is left out.
    min_share : float, default=0.1
        The least share of the rows, by weight, that must meet the rule. At least half
        as many must not (if `min_share` is over 0.5, half of the remainder).
    side : {"above", "below"}, default="above"
        Look for a high mean or for a low one. With "below", ask for intervals with
        `side="below"` too.

    Attributes
    ----------
    rule_ : str
        The rule, or "everyone" if no condition separates the rows. A row with a missing value,
        or with a new label, meets a condition only if the condition says so.
    mean_inside_, mean_outside_ : float
        The two predictions. They are the plain means, and are not corrected.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had text names.

    See Also
    --------
    AveragedEffect : The default learner, which need not give a rule.

    Examples
    --------
    >>> import numpy as np
    >>> from skpisa import SubgroupRule
    >>> X = np.random.default_rng(0).uniform(0, 100, (1000, 3))
    >>> SubgroupRule().fit(X, (X[:, 0] > 50) & (X[:, 2] <= 70)).rule_
    'X[:, 0] > 50 and X[:, 2] <= 70'
    """

    def __init__(
        self, max_conditions: int = 2, *, min_share: float = 0.1, side: str = "above"
    ) -> None:
        self.max_conditions = max_conditions
        self.min_share = min_share
        self.side = side

    def fit(
        self, X: Table, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> SubgroupRule:
        """Search for the rule.

        Parameters
        ----------
        X : data frame, array, list or sparse matrix of shape (n_samples, n_features)
            The columns that a condition may use.
        y : array-like of shape (n_samples,)
            The target.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights of the rows, in the means and in the shares.

        Returns
        -------
        self : SubgroupRule
            The fitted regressor.

        See Also
        --------
        predict : The mean inside and outside the rule.
        AveragedEffect : The default learner, which need not give a rule.

        Examples
        --------
        >>> import numpy as np
        >>> from skpisa import SubgroupRule
        >>> X = np.random.default_rng(0).uniform(0, 100, (1000, 2))
        >>> model = SubgroupRule().fit(X, X[:, 0] > 50)
        >>> model.rule_
        'X[:, 0] > 50'
        """
        if not is_count(self.max_conditions) or self.max_conditions < 1:
            raise ValueError(
                f"max_conditions must be a positive integer; got {self.max_conditions!r}."
            )
        if not is_number(self.min_share) or not 0 <= self.min_share < 1:
            raise ValueError(
                f"min_share must lie in [0, 1), such as 0.1; got {self.min_share!r}."
            )
        check_choice("side", self.side, ("above", "below"))
        check_indexes(X=X, y=y, sample_weight=sample_weight)
        X = as_table(X)
        remember_columns(self, X, y)
        target = read_numbers(column_or_1d(y, warn=True), "y", X.shape[0])
        weights = read_weights(sample_weight, len(target))
        weights = np.ones(len(target)) if weights is None else weights

        search = RuleSearch(X, weights, dict(enumerate(column_names(X))), self.min_share)
        found = search.best(target if self.side == "above" else -target, self.max_conditions)
        self._conditions_ = sorted(found, key=lambda condition: condition.position)
        self.rule_ = str(criteria_of(self._conditions_)) or "everyone"
        inside = meets(found, X)
        self.mean_inside_ = float(np.average(target, weights=weights * inside))
        self.mean_outside_ = float(
            np.average(target, weights=weights * (~inside if found else 1))
        )
        return self

    def predict(self, X: Table) -> Floats:
        """Predict the mean inside the rule, or the mean outside it.

        Parameters
        ----------
        X : data frame, array, list or sparse matrix
            As in `fit`.

        Returns
        -------
        means : ndarray of shape (n_samples,)
            One of the two means for each row.

        See Also
        --------
        PostHocSubgroupInference.predict_subgroup : Who meets the rule in a study.

        Examples
        --------
        >>> import numpy as np
        >>> from skpisa import SubgroupRule
        >>> X = np.random.default_rng(0).uniform(0, 100, (1000, 2))
        >>> model = SubgroupRule().fit(X, X[:, 0] > 50)
        >>> model.predict([[20, 0], [80, 0]]).tolist()
        [0.0, 1.0]
        """
        check_is_fitted(self)
        X = as_table(X)
        check_columns(X, self.n_features_in_, getattr(self, "feature_names_in_", None))
        return np.where(meets(self._conditions_, X), self.mean_inside_, self.mean_outside_)

    def __getstate__(self) -> dict[str, Any]:
        return stored_state(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(opened_state(state))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = tags.input_tags.string = True
        tags.regressor_tags.poor_score = True  # two values cannot follow a line
        return tags

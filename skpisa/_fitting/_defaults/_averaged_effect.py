"""The default effect model, as a scikit-learn regressor.

The mathematics is in `_averaging`. This module reads the user's input for it, makes all the
refits in one batch, and adds the baseline risk as a further column where the outcome has one.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags, column_or_1d
from sklearn.utils.validation import check_is_fitted

from ..._inputs._row_identity import fingerprints
from ..._inputs._tables import as_table
from ..._inputs._vectors import check_indexes, read_codes, read_numbers, read_weights
from ..._types import Bools, Floats, Ints, Table
from .._learning._feature_names import check_columns, remember_columns
from ._averaging import average_models
from ._encoding import DesignMatrix, Quantity, TakesDesign, encode
from ._ridge import RidgeProblem, predict_ridge

MIN_UNIQUE_ROWS = 5  # with fewer, rows may repeat by chance
MOST_COPIES = 5  # on average; with more, they are different people whose target has no noise
N_RISK_FOLDS, ROWS_FOR_RISK = 4, 10_000  # more rows hardly improve a ranking by risk
RISK_EVIDENCE = 2.0  # in standard errors: the held-out risks must predict the outcome


@dataclass(frozen=True)
class BaselineRisk:
    """A model of the outcome that is blind to the arm, whose prediction is one more column.

    An effect on a chance is often largest for those at the highest, or at a middling, risk.
    """

    terms: dict[str, Floats]
    scale: Quantity

    def added_to(self, X: DesignMatrix, risks: Floats | None = None) -> DesignMatrix:
        """Return the design with a last column of these risks, or of predicted ones."""
        risks, scale = predict_ridge(X, self.terms) if risks is None else risks, self.scale
        line = (risks.clip(scale.low, scale.high) - scale.mean) / scale.spread
        lines, ranks = (
            np.column_stack([X.lines, line]),
            np.column_stack([X.ranks, scale.ranks(risks)]),
        )
        return replace(X, lines=lines, ranks=ranks, has_risk=True)


class CrossFittedRisk(NamedTuple):
    """A model of the baseline risk, and each row's risk as predicted out of fold.

    The refits must use the latter. A risk that had learnt a held-out row's own outcome would
    select that row for its luck.
    """

    model: BaselineRisk
    held_out: Floats


def cross_fit_risk(
    X: DesignMatrix, outcome: Floats, weights: Floats, clusters: Ints | None
) -> CrossFittedRisk | None:
    """Fit the baseline risk, or return None if the covariates do not tell risks apart.

    It is a ridge line of the outcome, which is blind to the arm. It is kept only if the
    held-out risks covary with the outcome, by `RISK_EVIDENCE` standard errors.
    """
    fold_of = (np.arange(len(outcome)) if clusters is None else clusters) % N_RISK_FOLDS
    held_out, models = np.zeros(len(outcome)), []
    for test in (fold_of == k for k in range(N_RISK_FOLDS)):
        rows = np.flatnonzero(~test & (weights > 0))
        rows = rows[:: len(rows) // ROWS_FOR_RISK + 1]
        if not len(rows):
            return None
        own_clusters = None if clusters is None else clusters[rows]
        terms = RidgeProblem(
            X[rows], outcome[rows], weights[rows], own_clusters, splines=False
        ).solve(None)
        risks = predict_ridge(X, terms)
        # A fold's own mean would otherwise show, reversed, in its risks.
        centre = np.average(risks, weights=weights)
        held_out[test] = risks[test] - centre
        models.append(terms | {"intercept": terms["intercept"] - centre})
    products = weights * held_out * (outcome - np.average(outcome, weights=weights))
    scale = Quantity.of(held_out[weights > 0], with_ranks=True)
    if scale.landmarks is None or not products.sum() > RISK_EVIDENCE * np.linalg.norm(products):
        return None
    average = {name: np.mean([terms[name] for terms in models], axis=0) for name in models[0]}
    return CrossFittedRisk(BaselineRisk(average, scale), held_out)


class AveragedEffect(RegressorMixin, TakesDesign, BaseEstimator):
    """The default effect model: an average of simple models, each weighted by its evidence.

    It averages over lines, steps, bands and curves in single columns, levels of labels, pairs
    of conditions, and a line in all columns. It adds terms for as long as the evidence supports
    one more. That suits a target that is mostly noise, as pseudo-outcomes are. It needs no
    tuning, is deterministic, and takes numbers, dates, labels and missing values.

    As the `estimator` of `PostHocSubgroupInference`, it is the same as None. There, for a 0/1
    outcome or a time to an event, it also tries effects that follow the baseline risk. Inside a
    search or a stack it sees only its target, as any regressor does.

    Attributes
    ----------
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had text names.

    See Also
    --------
    SubgroupRule : A learner whose subgroup is a short rule.

    Examples
    --------
    >>> import numpy as np
    >>> from skpisa import AveragedEffect
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(size=(2000, 10))
    >>> model = AveragedEffect().fit(X, (X[:, 0] > 0.5) + rng.normal(size=2000))
    >>> low, high = model.predict([[0.2] * 10, [0.8] * 10])
    >>> round(high - low)
    1
    """

    _strategy = "r"  # for strategy="auto"
    risk_: BaselineRisk | None = None

    def fit(
        self,
        X: Table,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> AveragedEffect:
        """Weigh the simple models by their evidence.

        Parameters
        ----------
        X : data frame, array, list or sparse matrix of shape (n_samples, n_features)
            The columns.
        y : array-like of shape (n_samples,)
            The target.
        sample_weight : array-like of shape (n_samples,), default=None
            How much each row counts; their scale does not matter. Copies of a row, as in a
            bootstrap sample, count as one row with their total weight.
        groups : array-like of shape (n_samples,), default=None
            Cluster labels. Rows of one cluster are weaker evidence than independent ones.

        Returns
        -------
        self : AveragedEffect
            The fitted regressor.

        See Also
        --------
        predict : The fitted mean.
        SubgroupRule : A learner whose subgroup is a short rule.

        Examples
        --------
        >>> import numpy as np
        >>> from skpisa import AveragedEffect
        >>> rng = np.random.default_rng(0)
        >>> X = rng.uniform(size=(2000, 3))
        >>> model = AveragedEffect().fit(X, (X[:, 0] > 0.5) + rng.normal(size=2000))
        >>> model.n_features_in_
        3
        """
        check_indexes(X=X, y=y, sample_weight=sample_weight, groups=groups)
        X = X if isinstance(X, DesignMatrix) else as_table(X)
        if not isinstance(X, DesignMatrix):
            remember_columns(self, X, y)
        n_rows = X.shape[0]
        target = read_numbers(column_or_1d(y, warn=True), "y", n_rows)
        weights, clusters = (
            read_weights(sample_weight, n_rows),
            read_codes(groups, "groups", n_rows),
        )
        design = X
        if not isinstance(X, DesignMatrix):
            weights = _without_copies(X, target, weights)
            design = encode(X, weights).without_rare_labels(weights, clusters)
        self.encoder_, self.risk_ = design.encoder, None
        (self.terms_,) = average_models(
            design, target, weights, clusters, [np.ones(n_rows, bool)]
        )
        return self

    def _fit_with_refits(
        self,
        X: DesignMatrix,
        y: Floats,
        weights: Floats | None,
        clusters: Ints | None,
        trains: list[Bools],
        risk: CrossFittedRisk | None,
    ) -> Iterator[Floats]:
        """Fit on all rows, and return all rows' predictions by a refit on each of `trains`.

        One batch shares the work that does not depend on the outcomes.
        """
        self.encoder_, self.risk_ = X.encoder, risk.model if risk else None
        self.n_features_in_, labels = X.encoder.n_columns, X.encoder.labels
        if labels and all(isinstance(label, str) for label in labels):
            self.feature_names_in_ = np.array(labels, object)
        X = risk.model.added_to(X, risk.held_out) if risk else X
        batches = [*average_models(X, y, weights, clusters, [np.ones(len(y), bool), *trains])]
        self.terms_ = batches[0].of_fit(0)
        if not trains:
            return iter(())
        return islice((row for terms in batches for row in terms.predict(X)), 1, None)

    def predict(self, X: Table) -> Floats:
        """Predict the target's mean.

        Parameters
        ----------
        X : data frame, array, list or sparse matrix
            As in `fit`.

        Returns
        -------
        means : ndarray of shape (n_samples,)
            The average of the simple models' predictions.

        See Also
        --------
        PostHocSubgroupInference.predict : The predicted benefit in a study.

        Examples
        --------
        >>> import numpy as np
        >>> from skpisa import AveragedEffect
        >>> rng = np.random.default_rng(0)
        >>> X = rng.uniform(size=(2000, 3))
        >>> model = AveragedEffect().fit(X, (X[:, 0] > 0.5) + rng.normal(size=2000))
        >>> model.predict([[0.2, 0.5, 0.5], [0.8, 0.5, 0.5]]).round().astype(int).tolist()
        [0, 1]
        """
        check_is_fitted(self, "terms_")
        if not isinstance(X, DesignMatrix) and hasattr(self, "n_features_in_"):
            X = as_table(X)
            check_columns(X, self.n_features_in_, getattr(self, "feature_names_in_", None))
        design = self.encoder_.transform(X)
        return self.terms_.predict(self.risk_.added_to(design) if self.risk_ else design)[0]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = tags.input_tags.string = True
        return tags


def _without_copies(X: Table, y: Floats, weights: Floats | None) -> Floats | None:
    """Give the first of a row's copies their total weight, and the others none.

    Equal rows are taken as copies only if all rows that share their covariates share y too.
    Otherwise, as in a table of a few discrete columns, they are different people.
    """
    weights = np.ones(len(y)) if weights is None else weights
    _, first, copy_of = np.unique(fingerprints(X), return_index=True, return_inverse=True)
    are_few = len(first) < max(MIN_UNIQUE_ROWS, len(y) / MOST_COPIES)
    if are_few or np.any(y != y[first][copy_of]) or len(np.unique(y)) < 2:
        return weights
    totals = np.zeros(len(y))
    totals[first] = np.bincount(copy_of, weights)
    return totals / totals[totals > 0].mean()

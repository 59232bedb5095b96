"""The true gains of a fitted model's policies, from the true benefits of many people."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skpisa import SubgroupPolicy


class PolicyTruth:
    """`benefits` has shape (treated arms, people), and is net of cost. Arms count from 0."""

    def __init__(self, model: Any, X: Any, benefits: Any, weights: Any) -> None:
        self.model, self.X, self.benefits = model, X, benefits
        self.weights = np.broadcast_to(weights, len(X)) / np.mean(weights) / len(X)
        by_arm = model.predict_benefits(X)
        self.best, self.predicted = by_arm.argmax(axis=1) + 1, by_arm.max(axis=1)

    def gain(self, arms: Any) -> float:
        """Return the gain of giving these arms, over treating nobody."""
        return sum(self.weights @ (u * of_arm) for u, of_arm in self._by_arm(arms))

    def over_random(self, arms: Any, doses: Any = 1) -> float:
        """Return the gain over giving each arm to the same share of people at random."""
        return sum(
            self.weights @ (doses * u * (of_arm - self.weights @ of_arm))
            for u, of_arm in self._by_arm(arms)
        )

    def qini(self) -> float:
        """Return the mean, over all shares, of the gain over random targeting."""
        level = np.unique(self.predicted, return_inverse=True)[1]
        sizes = np.bincount(level, self.weights)
        return self.over_random(self.best, (sizes.cumsum() - sizes / 2)[level])

    def arms(self, price_of_people: Any = None, **policy: Any) -> Any:
        """Return each person's arm under the policy that would be shipped."""
        if "budget" not in policy:
            return self.best * self.model.predict_subgroup(self.X, **policy)
        shipped = SubgroupPolicy.from_estimator(self.model, random_state=0, **policy)
        return np.asarray(shipped.predict(self.X, price_of_people), int)

    def _by_arm(self, arms: Any) -> Iterator[tuple[Any, Any]]:
        for arm, of_arm in enumerate(self.benefits, 1):
            yield arms == arm, of_arm

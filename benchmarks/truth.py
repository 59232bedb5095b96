"""The true effects and gains of a fitted model's subgroups, from the means of many people.

Every benchmark that judges an interval takes its truth from here. All figures are benefits:
higher is better, a difference is net of cost, and a ratio is on the scale of its link.
"""

from collections.abc import Iterator
from copy import copy
from typing import Any

import numpy as np
from scipy.special import logit

from skpisa import PostHocDoseInference, SubgroupPolicy

LINKS = {  # the hazard ratio's is for chances of survival, and not for risks
    "ratio": np.log,
    "odds_ratio": logit,
    "hazard_ratio": lambda survival: -np.log(-np.log(survival)),
}


class Truth:
    """What a model's choices would do to the people X, whom it has not seen.

    `means` holds their true mean outcomes, of shape (arms, people), with control first. For a
    dose, it holds zeros and then the slopes. `sign` is -1 where lower is better.
    """

    def __init__(
        self, model: Any, X: Any, means: Any, weights: Any = 1, sign: int = 1, cost: Any = 0
    ) -> None:
        self.model, self.X, self.means, self.sign, self.cost = model, X, means, sign, cost
        self.weights = np.broadcast_to(weights, len(X)) / np.mean(weights) / len(X)
        is_dose = isinstance(model, PostHocDoseInference)
        by_arm = model.predict(X)[:, None] if is_dose else model.predict_benefits(X)
        self.best, self.predicted = by_arm.argmax(axis=1) + 1, by_arm.max(axis=1)

    def of_other_means(self, means: Any, weights: Any = 1) -> "Truth":
        """Return the truth for another outcome, or for compliers. Neither has a cost."""
        other = copy(self)
        other.means, other.cost = means, 0
        other.weights = self.weights * weights / np.sum(self.weights * weights)
        return other

    def effect(self, members: Any, scale: str = "difference", arm: int | None = None) -> Any:
        """Return the benefit in some sets of people, who get `arm` or else their best one."""
        given = self.means[self.best if arm is None else arm, np.arange(len(self.best))]
        weights = members * self.weights
        with np.errstate(invalid="ignore"):
            weights = weights / weights.sum(axis=-1, keepdims=True)
            if scale == "difference":
                return weights @ (self.sign * (given - self.means[0]) - self.cost)
            link = LINKS[scale]
            return self.sign * (link(weights @ given) - link(weights @ self.means[0]))

    def at(self, threshold: Any, side: str = "above", scale: str = "difference") -> Any:
        """Return the benefit on one side of a threshold, or of each of several."""
        if side == "difference":
            return self.at(threshold, "above", scale) - self.at(threshold, "below", scale)
        is_above = self.predicted >= np.asarray(threshold)[..., None]
        return self.effect(is_above == (side == "above"), scale)

    def arms(self, price_of_people: Any = None, **policy: Any) -> Any:
        """Return each person's arm under the policy that would be shipped; 0 is control."""
        if "budget" not in policy:
            return self.best * self.model.predict_subgroup(self.X, **policy)
        shipped = SubgroupPolicy.from_estimator(self.model, random_state=0, **policy)
        return np.asarray(shipped.predict(self.X, price_of_people), int)

    def gain(self, arms: Any) -> float:
        """Return the gain of giving these arms, or this one arm, over treating nobody."""
        return sum(self.weights @ (u * of_arm) for u, of_arm in self._by_arm(arms))

    def gains(self, arms: Any) -> dict[str, float]:
        """Return the gain of giving these arms, over each of the summary's rivals."""
        own, for_all = self.gain(arms), [self.gain(arm) for arm in range(len(self.means))]
        return {"nobody": own, "everybody": own - for_all[1], "best arm": own - max(for_all)}

    def over_random(self, arms: Any, ranks: Any = 1) -> float:
        """Return the gain over giving each arm to the same share of people at random.

        With `ranks`, each person counts by their rank, which gives the Qini area.
        """
        return sum(
            self.weights @ (ranks * u * (of_arm - self.weights @ of_arm))
            for u, of_arm in self._by_arm(arms)
        )

    def qini(self) -> float:
        """Return the mean, over all shares, of the gain over random targeting."""
        level = np.unique(self.predicted, return_inverse=True)[1]
        sizes = np.bincount(level, self.weights)
        return self.over_random(self.best, (sizes.cumsum() - sizes / 2)[level])

    def _by_arm(self, arms: Any) -> Iterator[tuple[Any, Any]]:
        """Yield who gets each treated arm, and what that arm would bring each person."""
        for arm, treated in enumerate(self.means[1:], 1):
            yield arms == arm, self.sign * (treated - self.means[0]) - self.cost

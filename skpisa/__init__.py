"""Honest confidence intervals for the subgroup that any scikit-learn learner finds."""

from ._doubts import SubgroupWarning
from ._estimator import PostHocSubgroupInference
from ._plot import SubgroupCurveDisplay
from ._result import SubgroupInterval

__all__ = [
    "PostHocSubgroupInference",
    "SubgroupCurveDisplay",
    "SubgroupInterval",
    "SubgroupWarning",
]

"""Honest confidence intervals for the subgroup that any scikit-learn learner finds."""

from ._estimator import PostHocSubgroupInference
from ._reporting._displays._curve import SubgroupCurveDisplay
from ._reporting._displays._forest import SubgroupForestDisplay
from ._reporting._interval import SubgroupInterval
from ._rule import SubgroupRule
from ._types import SubgroupWarning

__all__ = [
    "PostHocSubgroupInference",
    "SubgroupCurveDisplay",
    "SubgroupForestDisplay",
    "SubgroupInterval",
    "SubgroupRule",
    "SubgroupWarning",
]

# Pickles then name a class by its public path, and not by the module that holds it.
for _name in __all__:
    globals()[_name].__module__ = __name__

"""Honest confidence intervals for the subgroup that any scikit-learn learner finds."""

from . import _legacy, _storage  # noqa: F401
from ._estimator import PostHocSubgroupInference
from ._reporting._displays._curve import SubgroupCurveDisplay
from ._reporting._displays._forest import SubgroupForestDisplay
from ._reporting._interval import SubgroupInterval
from ._rule import SubgroupRule
from ._warnings import SubgroupWarning

__all__ = [
    "PostHocSubgroupInference",
    "SubgroupCurveDisplay",
    "SubgroupForestDisplay",
    "SubgroupInterval",
    "SubgroupRule",
    "SubgroupWarning",
]

for _name in __all__[:-1]:
    _storage.register_public(globals()[_name])

"""Honest confidence intervals for the subgroup that any scikit-learn learner finds."""

from . import _legacy, _rendering, _storage, results  # noqa: F401
from ._displays import SubgroupCurveDisplay, SubgroupForestDisplay
from ._estimator import PostHocSubgroupInference
from ._rule import SubgroupRule
from ._version import __version__ as __version__
from ._warnings import SubgroupWarning
from .results import SubgroupInterval

__all__ = [
    "PostHocSubgroupInference",
    "SubgroupCurveDisplay",
    "SubgroupForestDisplay",
    "SubgroupInterval",
    "SubgroupRule",
    "SubgroupWarning",
]

for _class in (
    PostHocSubgroupInference,
    SubgroupCurveDisplay,
    SubgroupForestDisplay,
    SubgroupInterval,
    SubgroupRule,
):
    _storage.register_public(_class)

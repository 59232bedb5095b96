"""Honest confidence intervals for the subgroup that any scikit-learn learner finds."""

from . import _legacy, _rendering, _storage, results  # noqa: F401
from ._displays import SubgroupCurveDisplay, SubgroupForestDisplay
from ._dose_estimator import PostHocDoseInference
from ._estimator import PostHocSubgroupInference
from ._fitting._defaults._averaged_effect import AveragedEffect
from ._planning._plan import plan_study
from ._policies._subgroup_policy import SubgroupPolicy
from ._rule import SubgroupRule
from ._version import __version__ as __version__
from ._warnings import SubgroupWarning
from .results import SubgroupInterval

__all__ = [
    "AveragedEffect",
    "PostHocDoseInference",
    "PostHocSubgroupInference",
    "SubgroupCurveDisplay",
    "SubgroupForestDisplay",
    "SubgroupInterval",
    "SubgroupPolicy",
    "SubgroupRule",
    "SubgroupWarning",
    "plan_study",
]

for _class in (
    PostHocDoseInference,
    PostHocSubgroupInference,
    SubgroupCurveDisplay,
    SubgroupForestDisplay,
    SubgroupInterval,
    SubgroupRule,
):
    _storage.register_public(_class)
_storage.register({"shipped policy": SubgroupPolicy})

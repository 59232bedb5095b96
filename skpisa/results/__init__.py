"""The results that skpisa returns. Each is frozen, prints itself, and has `to_dict()`."""

from ._factor_table import FactorTable
from ._follow_up import FollowUpSize
from ._heterogeneity import HeterogeneityTest
from ._interval import SubgroupInterval
from ._modifiers import EffectModifiers
from ._study_plan import StudyPlan
from ._summary import Summary

__all__ = [
    "EffectModifiers",
    "FactorTable",
    "FollowUpSize",
    "HeterogeneityTest",
    "StudyPlan",
    "SubgroupInterval",
    "Summary",
]

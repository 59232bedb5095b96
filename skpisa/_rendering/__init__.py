"""Turn results into text, HTML and figures. Nothing here computes a statistic.

Importing this registers the renderers with `results._printing`.
"""

from . import _factor_table, _interval, _modifiers, _next_trial, _study_plan, _summary  # noqa: F401

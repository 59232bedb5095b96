"""Give the predictors and the policies of formats up to 5 today's fields.

They learnt no reader. So they get one that checks what they checked, and changes no cell.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .._analysis._analysis import Analysis
from .._analysis._predictor import Predictor
from .._inputs._column_kinds import Kind
from .._inputs._column_reader import ColumnReader
from .._inputs._labels import Labels
from .._inputs._table_reader import TableReader
from .._policies._policy import Policy
from .._policies._subgroup_policy import SubgroupPolicy

Fields = dict[str, Any]


def predictor(old: Fields) -> Predictor:
    """Return a predictor whose reader knows the stored `ranges`, by a covariate's position."""
    fields = {name: value for name, value in old.items() if name != "ranges"}
    bare = Predictor(**fields, reader=TableReader({}))
    names = bare.names
    readers = {j: ColumnReader(names[j]) for j in bare.columns.effect_features}
    for j, (low, high) in old["ranges"].items():
        readers[j] = ColumnReader(names[j], Kind(True, False), low=low, high=high)
    return replace(bare, reader=TableReader(readers, bare.feature_names))


def with_labels(analysis: Analysis) -> Analysis:
    """Move the labels that the checks kept to the readers, which now look for new ones."""
    stored, reader = (
        vars(analysis.evidence.checks).get("labels") or {},
        analysis.predictor.reader,
    )
    readers = {
        j: replace(own, kind=Kind(False, True), labels=Labels(texts, matched_exactly=texts))
        if (texts := stored.get(own.name))
        else own
        for j, own in reader.readers.items()
    }
    with_readers = replace(analysis.predictor, reader=replace(reader, readers=readers))
    return replace(analysis, predictor=with_readers)


def _policy(old: Fields) -> SubgroupPolicy:
    return SubgroupPolicy(
        old["_steps"],
        Policy(old["_predictor"], old["_rule"]),
        old["_seed"],
        _draws_after_steps=True,
    )


OLD_KINDS: dict[str, Callable[[Fields], Any]] = {"predictor": predictor, "policy": _policy}

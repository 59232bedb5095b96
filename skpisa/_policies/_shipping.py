"""Reduce a fitted effect model to what production needs, and say what it may still reveal."""

from __future__ import annotations

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from .._analysis._predictor import Predictor
from .._fitting._defaults._scorecard import Scorecard, scorecard_of
from .._fitting._effect_model import TwoModelEffect
from .._fitting._learning._copies import predicting_model
from .._fitting._rules._conditions import Condition, meets
from .._inputs._labels import IDENTIFIER_SHARE
from .._inputs._table_reader import TableReader
from .._types import Floats, Learner, Table
from .._warnings import Diagnostic


@dataclass(frozen=True)
class BareRule:
    """A `SubgroupRule` that takes only the columns in its conditions."""

    conditions: tuple[Condition, ...]
    mean_inside: float
    mean_outside: float

    def predict(self, X: Table) -> Floats:
        return np.where(meets(self.conditions, X), self.mean_inside, self.mean_outside)


def shipped(predictor: Predictor) -> Predictor:
    """Return a copy that predicts the same, and needs and holds as little as may be.

    A default model becomes a scorecard, and a rule its bare conditions. Any other is copied.
    """
    model, reader = predictor.model, predictor.reader
    assert model is not None
    learners = [*map(predicting_model, model.models)]
    if reader.storage and (
        found := _as_scorecards(learners, reader) or _as_rules(learners, reader)
    ):
        learners, reader = found
    return deepcopy(replace(predictor, model=replace(model, models=learners), reader=reader))


def check_labels(predictor: Predictor) -> Iterator[Diagnostic]:
    """Warn where a shipped copy of the user's own learner may hold labels that name people."""
    assert predictor.model is not None
    if predictor.takes_readings or isinstance(predictor.model.models[0], BareRule):
        return
    readers = predictor.reader.readers.values()
    if names := [
        r.name for r in readers if r.rare_share > IDENTIFIER_SHARE and not r.kind.is_quantity
    ]:
        yield Diagnostic(
            "rare_labels",
            f"The estimator was given the columns {names[:10]}, whose labels mostly mark a few "
            "rows each, so the policy may hold labels that identify people. Fit again with "
            "effect_features that leave them out.",
        )


def _as_scorecards(
    learners: list[Learner], reader: TableReader
) -> tuple[list[Learner], TableReader] | None:
    has_two = isinstance(learners[0], TwoModelEffect)
    parts = [
        part for one in learners for part in ((one.control, one.treated) if has_two else (one,))
    ]
    cards: list[Scorecard] = []
    for part in parts:
        if (card := scorecard_of(predicting_model(part), reader.readers)) is None:
            return None
        cards.append(card)
    models: list[Learner] = (
        [*map(TwoModelEffect, cards[::2], cards[1::2])] if has_two else [*cards]
    )
    return models, reader.only(
        set().union(*(card.columns for card in cards)), keeps_storage=False
    )


def _as_rules(
    learners: list[Learner], reader: TableReader
) -> tuple[list[Learner], TableReader] | None:
    if not all(hasattr(learner, "_conditions_") for learner in learners):
        return None
    used = sorted({c.position for rule in learners for c in rule._conditions_}) or [0]

    def bare(condition: Condition) -> Condition:
        kind = replace(condition.kind, doubt=None)  # that and the other labels quote cells
        return replace(
            condition, position=used.index(condition.position), kind=kind, other_labels=()
        )

    rules: list[Learner] = [
        BareRule(tuple(map(bare, rule._conditions_)), rule.mean_inside_, rule.mean_outside_)
        for rule in learners
    ]
    positions = [*reader.readers]
    return rules, reader.only({positions[k] for k in used}, keeps_storage=True)

"""Find a rule of a few conditions that comes close to a subgroup."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._fitting._rules._conditions import Condition, meets, rule_in_words
from ..._fitting._rules._search import RuleSearch
from ..._types import Bools, Floats, Table
from .._measure import Measure

MAX_CONDITIONS = 3
MIN_ROWS, ROWS_PER_CONDITION = 10, 6  # on the smaller side; some rule fits any few rows
MIN_KAPPA = 0.5
PREFERENCE = 0.02  # in kappa, for a rule that joins the smaller side's conditions by "and"


@dataclass(frozen=True)
class Criteria:
    """The members meet all the conditions, or if `negated` they fail at least one."""

    conditions: list[Condition]
    negated: bool


class ShortRule(NamedTuple):
    rule: str
    agreement: float
    captured: float
    rest_rule: str | None
    kappa: float
    criteria: Criteria


def short_rule(
    X: Table, columns: dict[int, str], members: Bools, weights: Floats
) -> ShortRule | None:
    """Return None if no short rule agrees with `members` well beyond chance."""
    rest_is_smaller = weights @ members > weights.sum() / 2
    smaller = members != rest_is_smaller
    n_rows = int(np.count_nonzero(weights * smaller))
    if n_rows < MIN_ROWS or not columns:
        return None
    search, found = RuleSearch(X, weights, columns, min_share=0), []
    for is_negated in (False, True):
        target = (smaller != is_negated) * 1.0
        conditions = search.best(target, min(MAX_CONDITIONS, n_rows // ROWS_PER_CONDITION))
        conditions.sort(key=lambda condition: condition.position)
        selected = meets(conditions, X) != is_negated
        agreement = float(np.average(selected == smaller, weights=weights))
        a, b = np.average([selected, smaller], axis=1, weights=weights)
        kappa = 1 - (1 - agreement) / (a * (1 - b) + b * (1 - a))
        rule = ShortRule(
            rule_in_words(conditions, is_negated != rest_is_smaller),
            agreement,
            float(np.average(selected, weights=weights * smaller)),
            rule_in_words(conditions, is_negated) if rest_is_smaller else None,
            float(kappa),
            Criteria(conditions, is_negated != rest_is_smaller),
        )
        found.append(((agreement == 1, kappa - PREFERENCE * is_negated), rule))
    best = max(found, key=lambda pair: pair[0])[1]
    return best if best.kappa >= MIN_KAPPA else None


class OwnRule(NamedTuple):
    """The conditions of an effect model that is a `SubgroupRule`, and its two predictions."""

    conditions: list[Condition]
    inside: float
    outside: float


class OwnRules(list[OwnRule]):
    """One for each treated arm."""

    @classmethod
    def of(cls, models: list[Any], names: list[str]) -> OwnRules | None:
        """`names` are those of the columns that the models see."""
        found = [getattr(model, "best_estimator_", model) for model in models]
        if not all(hasattr(model, "_conditions_") for model in found):
            return None
        return cls(
            OwnRule(
                # Without the other labels, a negation stays true of labels that are new.
                [
                    replace(c, name=names[c.position], other_labels=())
                    for c in model._conditions_
                ],
                model.mean_inside_,
                model.mean_outside_,
            )
            for model in found
        )

    def words(self, threshold: float, is_below: bool, measure: Measure) -> str | None:
        if len(self) > 1:
            return self._policy(threshold, measure)
        found = self.criteria(threshold, is_below)
        return rule_in_words(found.conditions, found.negated) if found else None

    def criteria(self, threshold: float, is_below: bool) -> Criteria | None:
        """Return None for several arms, or unless the threshold parts the predictions."""
        conditions, *means = self[0]
        has_inside, has_outside = ((mean >= threshold) != is_below for mean in means)
        is_split = len(self) == 1 and has_inside != has_outside
        return Criteria(conditions, bool(has_outside)) if is_split else None

    def _policy(self, threshold: float, measure: Measure) -> str:
        """List the arms from the highest benefit down; a person gets the first that applies."""
        offers = [
            (
                -mean,
                arm,
                mean == min(rule[1:]),
                rule_in_words(rule.conditions, negated=is_outside),
            )
            for arm, rule in enumerate(self, 1)
            for is_outside, mean in [(False, rule.inside), (True, rule.outside)]
            if mean >= threshold
        ]
        steps: dict[str, str] = {}
        last = 0
        for _, arm, is_lower, words in sorted(offers):
            if is_lower:  # whoever has not yet been given this arm gets it now
                last = arm
                break
            steps.setdefault(words, f"{measure.arm_name(arm)} if {words}")
        return "; otherwise ".join([*steps.values(), measure.arm_name(last)])

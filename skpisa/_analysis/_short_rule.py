"""Find a rule of a few conditions that comes close to a subgroup."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._fitting._effect_model import EffectModel
from .._fitting._rules._conditions import Condition, criteria_of, meets
from .._fitting._rules._search import RuleSearch
from .._inputs._values import MISSING_LABEL
from .._types import Bools, Floats, Learner, Table
from ..results._criteria import Criteria, Offer
from ..results._findings import Section
from ..results._measure import Measure

MAX_CONDITIONS = 3
MIN_ROWS, ROWS_PER_CONDITION = 10, 6  # on the smaller side; some rule fits any few rows
MIN_KAPPA = 0.5
PREFERENCE = 0.02  # in kappa, for a rule that joins the smaller side's conditions by "and"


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
    """Find a short rule that agrees with `members` well beyond chance, if there is one."""
    rest_is_smaller = weights @ members > weights.sum() / 2
    smaller = members != rest_is_smaller
    n_rows = int(np.count_nonzero(weights * smaller))
    if n_rows < MIN_ROWS or not columns:
        return None
    search, candidates = RuleSearch(X, weights, columns, min_share=0), []
    for is_negated in (False, True):
        target = (smaller != is_negated).astype(float)
        conditions = search.best(target, min(MAX_CONDITIONS, n_rows // ROWS_PER_CONDITION))
        conditions.sort(key=lambda condition: condition.position)
        selected = meets(conditions, X) != is_negated
        agreement = float(np.average(selected == smaller, weights=weights))
        a, b = np.average([selected, smaller], axis=1, weights=weights)
        kappa = 1 - (1 - agreement) / (a * (1 - b) + b * (1 - a))
        rule = ShortRule(
            str(criteria_of(conditions, is_negated != rest_is_smaller)),
            agreement,
            float(np.average(selected, weights=weights * smaller)),
            str(criteria_of(conditions, is_negated)) if rest_is_smaller else None,
            float(kappa),
            criteria_of(conditions, is_negated != rest_is_smaller),
        )
        candidates.append(((agreement == 1, kappa - PREFERENCE * is_negated), rule))
    best = max(candidates, key=lambda pair: pair[0])[1]
    return best if best.kappa >= MIN_KAPPA else None


class OwnRule(NamedTuple):
    """The conditions of an effect model that is a `SubgroupRule`, and its two benefits."""

    conditions: list[Condition]
    inside: float
    outside: float


class OwnRules(list[OwnRule]):
    """The rule of each treated arm."""

    @classmethod
    def of(cls, model: EffectModel, names: list[str]) -> OwnRules | None:
        """Return the model's rules, if they alone say who is in the subgroup.

        `names` are those of the columns that the model sees.
        """
        learners: list[Learner] = [
            getattr(learner, "best_estimator_", learner) for learner in model.models
        ]
        has_own_costs = model.cost_columns is not None
        if has_own_costs or not all(hasattr(learner, "_conditions_") for learner in learners):
            return None
        means = np.array([[rule.mean_inside_, rule.mean_outside_] for rule in learners])
        rules = cls()
        for learner, (inside, outside) in zip(learners, model.as_benefits(means), strict=True):
            conditions = [_for_any_label(c, names[c.position]) for c in learner._conditions_]
            rules.append(OwnRule(conditions, inside, outside))
        return rules

    def describe(
        self, section: Section, threshold: float, is_below: bool, measure: Measure
    ) -> Section:
        """Add to a section exactly who is in its subgroup, or who gets which arm."""
        if len(self) > 1:
            offers = self._offers(threshold)
            steps = [
                f"{measure.arm_name(offer.arm)} if {offer.criteria}"
                if offer.criteria
                else measure.arm_name(offer.arm)
                for offer in offers
            ]
            return replace(section, own_rule="; otherwise ".join(steps), offers=offers)
        conditions, *benefits = self[0]
        has_inside, has_outside = ((benefit >= threshold) != is_below for benefit in benefits)
        if has_inside == has_outside:
            return section
        criteria = criteria_of(conditions, negated=bool(has_outside))
        return replace(section, own_rule=str(criteria), criteria=criteria)

    def _offers(self, threshold: float) -> tuple[Offer, ...]:
        """List the arms from the highest benefit down; a person gets the first that applies."""
        candidates = [
            (-benefit, arm, benefit == min(rule.inside, rule.outside), is_outside)
            for arm, rule in enumerate(self, 1)
            for is_outside, benefit in [(False, rule.inside), (True, rule.outside)]
            if benefit >= threshold
        ]
        offers: dict[Criteria, Offer] = {}
        for _, arm, is_lower, is_outside in sorted(candidates):
            if is_lower:  # whoever has not yet been given this arm gets it now
                return (*offers.values(), Offer(arm, None))
            criteria = criteria_of(self[arm - 1].conditions, negated=is_outside)
            offers.setdefault(criteria, Offer(arm, criteria))
        return (*offers.values(), Offer(0, None))


def _for_any_label(condition: Condition, name: str) -> Condition:
    """Rename a condition, and forget other labels so that its opposite holds for new ones."""
    only_missing = condition.other_labels == (MISSING_LABEL,)
    return replace(
        condition, name=name, other_labels=condition.other_labels if only_missing else ()
    )

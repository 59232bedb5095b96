"""What a policy does with a budget, as data."""

from __future__ import annotations

from dataclasses import dataclass

from .._warnings import Diagnostic
from ._criteria import Profile
from ._measure import Measure


@dataclass(frozen=True)
class BudgetUse:
    """Money is counted for each person in the population, and arms from 1."""

    budget: float
    spend: float
    is_binding: bool  # more money would treat more people, or give dearer arms
    is_for_new_people: bool  # else the spend and the shares are those of these rows
    has_prices: bool  # without them, the budget is the share to treat
    mean_prices: tuple[float, ...]  # of each treated arm, among those who can get it; or NaN
    has_personal_prices: bool
    has_barred_rows: bool  # some people cannot get some arm
    affordable: tuple[int, ...]  # the arms that the budget could give to all who can get them
    share: float  # who are treated
    tied_share: float  # who tie where the money runs out, so that a lottery decides
    profiles: tuple[Profile | None, ...] = ()  # of those who get each arm, if there are several


@dataclass(frozen=True)
class FurtherGain:
    """The gain over treating nobody, on another outcome or in new rows.

    It is that of the budget's policy or, where that is the decision, of treating everybody.
    """

    measure: Measure
    gain: dict[str, float]
    diagnostics: list[Diagnostic]
    has_own_direction: bool  # somebody said which way this outcome is better

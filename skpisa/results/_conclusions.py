"""What the numbers show, as values. `_rendering._verdict` alone puts them into words."""

from __future__ import annotations

from dataclasses import dataclass
from math import isnan, nan
from typing import Literal

Decision = Literal["subgroup", "everybody", "nobody", "undecided"]
Basis = Literal[
    "targeting",  # treating the subgroup alone is shown to beat every policy without it
    "both sides",  # the subgroup and the rest are each shown to respond in the same way
    "one group",  # the subgroup holds everyone, or nobody
    "overall",  # the overall result stands, since nothing shows that it holds only for some
    "each side",  # something is shown, but it does not settle what to do for both sides
    "nothing overall",  # neither an overall effect nor a difference is shown
]


@dataclass(frozen=True)
class Claim:
    """What one test shows, on one scale, in one population.

    `sign` is 1 where a benefit is shown (or a larger benefit, or variation), -1 where the
    opposite is, and otherwise 0.
    """

    sign: int
    pvalue: float
    scale: str
    population: str
    test: Literal["interval", "heterogeneity"] = "interval"

    @property
    def is_judged(self) -> bool:
        return bool(self.sign) or not isnan(self.pvalue)


@dataclass(frozen=True)
class Conclusions:
    """The decision about one subgroup, and the claims on which it rests."""

    decision: Decision
    basis: Basis
    # On the scale that was asked for: "subgroup", "everyone", and with two arms "rest" and
    # "difference".
    effects: dict[str, Claim]
    # Whether treatment is worth giving, net of any cost: "subgroup", "rest" and "everyone".
    # For a budget, its gain over "nobody", "random", and the best "affordable" arm for all.
    worth: dict[str, Claim]
    heterogeneity: Claim | None
    differs: bool  # the subgroup is shown to differ from the rest, by either test
    # The upper limit of what targeting could add to the decision, for each person.
    most_added: float = nan
    # With several arms.
    targeting: Claim | None = None  # against the best single arm
    arm: int | None = None  # the best of those that are shown to beat control
    beats_other_arms: bool = False

    @property
    def singles_out_subgroup(self) -> bool:
        """Whether the subgroup is a finding, and not merely what the search came up with."""
        return self.basis != "one group" and (
            self.differs or self.basis in ("targeting", "each side")
        )

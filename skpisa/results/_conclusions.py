"""What the numbers show, as values. `_rendering._verdict` alone puts them into words."""

from __future__ import annotations

from dataclasses import dataclass
from math import isnan, nan
from typing import Literal

Decision = Literal["subgroup", "everybody", "nobody", "undecided"]
Grounds = Literal[
    "targeting",  # treatment is shown to be worth giving to the subgroup alone
    "both sides",  # the subgroup and the rest are each shown to respond in the same way
    "one group",  # the threshold leaves a side that is empty, or too small to judge
    "not for all",  # the effect varies, and is not shown beyond the mean prediction
    "overall",  # the overall result stands, since nothing shows that it holds only for some
    "each side",  # something is shown, but it does not settle what to do for both sides
    "nothing overall",  # neither an overall effect nor a difference is shown
]


@dataclass(frozen=True)
class Claim:
    """What one test shows, on one scale, in one population.

    `sign` is 1 where a benefit is shown (or a larger benefit, or variation), -1 where the
    opposite is, and otherwise 0. With a margin, a benefit is an effect that beats it.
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
    basis: Grounds
    # On the scale that was asked for: "subgroup", "everyone", and with two arms "rest" and
    # "difference".
    effects: dict[str, Claim]
    # Whether treatment is worth giving, beyond any cost or margin: "subgroup", "rest" and
    # "everyone". For a budget, its gain over "nobody", "random", and the best "affordable" arm
    # for all.
    worth: dict[str, Claim]
    heterogeneity: Claim | None
    differs: bool  # the subgroup is shown to differ from the rest, by either test
    # The upper limit of what targeting could add to the decision, for each person.
    most_added: float = nan
    # Where the basis is "not for all": -1 or 1 if the opposite is even shown beyond the mean.
    sign_beyond_mean: int = 0
    # With several arms.
    targeting: Claim | None = None  # against the best single arm
    arm: int | None = None  # the best of those that are shown to beat control
    beats_other_arms: bool = False
    arm_signs: tuple[int, ...] = ()  # what is shown of each in everyone, as in a `Claim`
    arm_signs_in_rest: tuple[int, ...] = ()  # the same for the rest, if there is a margin

    @property
    def singles_out_subgroup(self) -> bool:
        """Whether the subgroup is a finding, and not merely what the search came up with."""
        return self.basis != "one group" and (
            self.differs or self.basis in ("targeting", "each side")
        )

    @property
    def is_hypothesis(self) -> bool:
        """Whether a benefit is shown in the subgroup, though nothing else is."""
        return self.basis == "nothing overall" and self.worth["subgroup"].sign > 0

    @property
    def has_finding_in_subgroup(self) -> bool:
        """Whether the subgroup is worth a reader's attention, and a trial of its own."""
        return self.singles_out_subgroup or self.is_hypothesis


@dataclass(frozen=True)
class Replication:
    """What new data say of a decision or, where there was none, of what was shown."""

    # "untested" means that the first study showed nothing, and "reused" that the rows were old.
    status: Literal["confirmed", "contradicted", "open", "untested", "reused"]
    # The sign of what the new data show of "everyone", the "subgroup", the "rest" and their
    # "difference", or None where they cannot judge it. With several arms, "everyone" is for the
    # arm that the first study named, and there are "targeting" and "another arm" too.
    signs: dict[str, int | None]
    missing_side: str | None = None  # the "subgroup" or the "rest", if they all but lack it

"""Say what a decision rests on, and what the data cannot rule out."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from math import isfinite

from ..results._conclusions import Conclusions
from ..results._findings import DoseRange, Findings, Row, Section
from ._formatting import capitalised, format_numbers, format_value
from ._names import Names
from ._standards import on_margin, standard_of

SIDES = {"subgroup": "the subgroup", "rest": "the rest"}
MAY_NOT_HOLD = "But the effect varies, so that may not hold for all."
DISTANT_DOSES = 0.5  # in standard deviations, between the mean doses of two sides
HYPOTHESIS = "The result in the subgroup is a hypothesis for a new trial."


@dataclass(frozen=True)
class Reasons:
    """The reasons for the decision at the threshold that was `asked` for."""

    findings: Findings
    asked: Section
    names: Names

    def __iter__(self) -> Iterator[str]:
        measure = self.findings.measure
        yield from on_margin(self.names)
        if self.asked.is_lopsided:
            yield self._on_the_threshold()
        if measure.has_several_arms:
            yield from self._of_several_arms()
        else:
            yield from self._of_two_arms()
        if self.names.is_for_some:
            yield "This says nothing of other people, whom treatment might affect differently."
        if isinstance(doses := self.findings.overlap, DoseRange):
            yield from self._on_the_doses(doses)

    def _on_the_doses(self, doses: DoseRange) -> Iterator[str]:
        """Say how far a slope reaches, and where a bend could stand behind the result."""
        yield (
            "Each slope is an average over the doses that its people got, which lie between "
            f"{format_value(doses.lowest, 3)} and {format_value(doses.highest, 3)}. It says "
            "nothing of other doses."
        )
        if self.findings.response_bends:
            yield (
                "The response bends, so one more unit does different things at different doses."
            )
        inside, outside = (self.asked.shown.effects[side]["mean_dose"] for side in SIDES)
        are_apart = abs(inside - outside) > DISTANT_DOSES * doses.standard_deviation
        if are_apart and self._conclusions.differs and not self.asked.shown.is_lopsided:
            yield (
                f"The subgroup's doses are about {format_value(inside, 3)} and the rest's "
                f"about {format_value(outside, 3)}, so one response that bends could also "
                "explain why their slopes differ."
            )

    @property
    def _section(self) -> Section:
        return self.asked.decisive

    @property
    def _conclusions(self) -> Conclusions:
        return self._section.conclusions

    @property
    def _everyone(self) -> str:
        """Whom an overall result is about."""
        if not self.names.is_for_some:
            return "people overall"
        return f"{self.names.people}, on average"

    @property
    def _has_margin(self) -> bool:
        return self.findings.measure.margin is not None

    def _shown(self, sign: int) -> str:
        return standard_of(self.names).shown(sign)

    def _on_the_threshold(self) -> str:
        """Say that a side cannot be judged, and what takes its place."""
        asked, names = self.asked, self.names
        n, n_all = int(asked.effects["subgroup"]["n"]), asked.n_judged
        if n in (0, n_all):
            start = (
                f"all {names.counted(n_all)} on one side of its threshold, so the other side"
            )
        elif asked.conclusions.worth["subgroup"].is_judged:
            start = f"{names.counted(n_all - n)} outside its subgroup, where the effect"
        else:
            start = f"{names.counted(n)} in its subgroup, where the effect"
        instead = "the decision uses a split at the mean prediction instead"
        if asked.at_mean is None:
            instead = "it singles nobody out"
        elif asked.shown is not asked:
            relation = "below" if self.findings.side == "below" else "above"
            ranked_by = self.findings.measure.ranked_by
            instead = f"the subgroup is instead those whose {ranked_by} is {relation} the mean"
        return f"The model puts {start} cannot be judged, and {instead}."

    def _of_two_arms(self) -> Iterator[str]:
        conclusions = self._conclusions
        shown = f"{capitalised(self.names.treatment)} is shown"
        sign = {"everybody": 1, "nobody": -1}.get(conclusions.decision, 0)
        has_gains = not (self._has_margin or self.findings.measure.is_dose)
        if conclusions.basis == "targeting" and has_gains:
            yield (
                "Treating the subgroup only is shown to beat both treating nobody and treating "
                "everybody."
            )
        elif conclusions.basis == "both sides":
            loss = ", so targeting would lose" if sign > 0 and not self._has_margin else ""
            yield f"{shown} {self._shown(sign)} both {self._both_sides}{loss}."
        elif conclusions.basis == "one group":
            overall = conclusions.worth["everyone"].sign
            if sign:
                yield f"{shown} {self._shown(sign)} {self._everyone}."
            elif overall and conclusions.differs:
                yield f"{shown} {self._shown(overall)} {self._everyone}. {MAY_NOT_HOLD}"
            else:
                yield f"Overall, it is not settled whether to {self.names.treat()}."
        elif conclusions.basis == "overall":
            for_some = (
                "this holds only for some" if self._has_margin else "it works only for some"
            )
            exception = f"that {for_some}" if sign > 0 else "an exception"
            yield (
                f"{shown} {self._shown(sign)} {self._everyone}, and nothing shows {exception}."
            )
            yield from self._on_what_targeting_adds()
        elif conclusions.basis == "not for all":
            sign = conclusions.worth["subgroup"].sign
            yield f"{shown} {self._shown(sign)} both the subgroup and the rest, on average."
            yield from self._beyond_the_mean(sign)
        elif conclusions.basis == "nothing overall":
            differ = "the subgroup is not shown to differ from the rest"
            if self.asked.shown.is_lopsided:
                differ = "the two sides of that split are not shown to differ"
            yield f"{standard_of(self.names).none_overall}, and {differ}."
            if conclusions.is_hypothesis:
                yield HYPOTHESIS
        else:
            yield from self._on_each_side()

    @property
    def _both_sides(self) -> str:
        return (
            "sides of that split"
            if self.asked.shown.is_lopsided
            else "the subgroup and the rest"
        )

    def _on_each_side(self) -> Iterator[str]:
        """Say what is shown for whom. Without a margin, each side is judged as a difference."""
        worth, start = self._conclusions.worth, capitalised(self.names.treatment)
        if self.findings.measure.is_ratio and not self._has_margin:
            start = f"As a difference, {self.names.treatment}"
        shown = [
            f"{self._shown(worth[side].sign)} {SIDES[side]}"
            for side in SIDES
            if worth[side].sign
        ]
        if shown:
            yield f"{start} is shown {' and '.join(shown)}."
        unsettled = [side for side in SIDES if not worth[side].sign]
        if unsettled:
            whom = " or ".join(map(SIDES.__getitem__, unsettled))
            yield f"It is not settled whether to {self.names.treat(whom)}."
        if len(unsettled) == 1 and any(worth[side].sign > 0 for side in SIDES):
            yield from self._on_the_most_gained(self._section.effects[unsettled[0]])
        if worth["rest"].sign > 0 and not self._has_margin:
            some, everybody = map(self.names.treating, ["only the subgroup", "everybody"])
            yield f"{capitalised(some)} does worse than {everybody}."
        if (worth["subgroup"].sign, worth["rest"].sign) == (-1, 1):
            yield f"The data speak for {self.names.treating('the rest only')}."

    def _beyond_the_mean(self, sign: int) -> Iterator[str]:
        """Say for whom an average result does not hold up."""
        row, ranked_by = self._section.beyond_mean, self.findings.measure.ranked_by
        assert row is not None
        is_turned = self.findings.measure.direction is None and self.findings.side == "below"
        relation = "below" if (sign > 0) != is_turned else "above"
        whom = f"those whose {ranked_by} is {relation} the mean"
        if opposite := self._conclusions.sign_beyond_mean:
            yield (
                f"But the effect varies, and {self.names.any_treatment} is shown "
                f"{self._shown(opposite)} {whom}."
            )
            return
        yield f"But the effect varies, and that is not shown for {whom}."
        if sign > 0:
            yield from self._on_the_most_gained(row)

    def _on_the_most_gained(self, row: Row) -> Iterator[str]:
        """Yield the most that some people may gain, and how that doubt could be settled."""
        names, measure = self.names, self.findings.measure
        worst, best = row["low"], row["high"]
        if measure.lower_value_is_better(names.side):
            worst, best = best, worst
        limit = worst if measure.tests_non_inferiority(names.side) else best
        if not isfinite(limit) or (measure.is_ratio and limit <= 0):
            return
        kind = measure.scale.replace("_", " ")
        (figure,) = format_numbers([limit], row["standard_error"], measure.is_ratio)
        if measure.is_dose:
            figure += names.among
        if measure.tests_non_inferiority(names.side):  # the doubt is then of a loss
            yield f"At worst, their {kind} is {figure}, which is beyond the margin."
        elif measure.is_ratio:
            yield f"The most that they may gain would bring their {kind} to {figure}."
        elif measure.lower_is_better(names.side) and limit < 0:
            yield f"The most that they may gain is a fall of {figure.lstrip('-')}."
        else:
            yield f"The most that they may gain is a difference of {figure}."
        if not self._has_margin:
            yield (
                "A margin would settle it, given enough data, if a gain of that size is not "
                f"worth {'raising the dose' if measure.is_dose else 'treating'} for."
            )

    def _on_what_targeting_adds(self) -> Iterator[str]:
        most, names = self._conclusions.most_added, self.names.as_difference()
        targeting = (
            "targeting by that split" if self.asked.at_mean else "targeting by this model"
        )
        if not isfinite(most):
            yield "The data do not rule out that some people respond differently."
        elif most <= 0:
            yield f"{capitalised(targeting)} is shown to do worse, so it would add nothing."
        else:
            (amount,) = format_numbers([most], min(most, *self._section.difference_errors))
            yield (
                f"Some people may still respond differently, but {targeting} would add at most "
                f"{amount} for each {names.row}, as a {names.name}."
            )

    def _of_several_arms(self) -> Iterator[str]:
        conclusions, names = self._conclusions, self.names
        if conclusions.decision == "subgroup":
            yield self._for_targeting()
        elif conclusions.decision == "nobody":
            yield f"Every arm is shown {self._shown(-1)} people overall."
        elif conclusions.decision == "everybody":
            yield (
                f"The chosen arm is shown {self._shown(1)} people overall, allowing for the "
                "number of arms."
            )
            if conclusions.basis != "both sides":  # as it is in a summary from before 0.5.0
                shown = "also shown" if conclusions.beats_other_arms else "not shown"
                yield f"It is {shown} to beat every other arm."
                yield from self._on_what_targeting_adds()
        elif conclusions.arm:
            yield (
                f"{capitalised(names.arm(conclusions.arm))} is shown {self._shown(1)} people "
                "overall."
            )
            yield from self._against_one_arm_for_all(conclusions.arm)
        elif conclusions.basis == "not for all":
            yield f"Every arm is shown {self._shown(-1)} people overall."
            yield from self._beyond_the_mean(-1)
        else:
            aim = f"to beat {names.control}"
            if self._has_margin:
                aim = f"{self._shown(1)} the whole group"
            yield f"Overall, no one arm is shown {aim}, allowing for the number of arms."
            if conclusions.worth["subgroup"].sign > 0:
                yield HYPOTHESIS

    def _for_targeting(self) -> str:
        targeting = self._conclusions.targeting
        if not self._has_margin:
            return "Targeting is shown to beat both treating nobody and any one arm for all."
        start = f"Those arms are shown {self._shown(1)} the subgroup"
        if targeting and targeting.sign > 0:
            return f"{start}, and to do better than any one arm for all."
        return f"{start}, and every arm is shown {self._shown(-1)} the rest."

    def _against_one_arm_for_all(self, arm: int) -> Iterator[str]:
        """Say why an arm that is shown to help overall is not simply given to everybody."""
        conclusions = self._conclusions
        if conclusions.basis == "not for all":
            yield from self._beyond_the_mean(1)
        elif conclusions.basis == "one group":
            yield MAY_NOT_HOLD
        elif conclusions.arm_signs_in_rest and conclusions.arm_signs_in_rest[arm - 1] < 0:
            yield f"But it is shown {self._shown(-1)} those outside the subgroup."
        else:
            yield (
                "Targeting is shown to do better than that arm, which does not settle the "
                "choice."
            )

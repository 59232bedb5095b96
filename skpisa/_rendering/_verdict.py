"""Put the conclusions into words. The summary and the report both take them from here."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil, isinf, isnan

from ..results._conclusions import Conclusions
from ..results._findings import Findings, Row, Section
from ._formatting import (
    capitalised,
    format_numbers,
    format_p,
    format_percent,
    format_ranges,
    listed,
)
from ._names import Names

SEED_NOTE = (
    "A limit is so near no effect that another random_state could change the conclusion. "
    "Do not pick among seeds: make more refits, as with refit_cv=48."
)
SIDES = {"subgroup": "the subgroup", "rest": "the rest"}
# The share of people who change sides, up to which a subgroup is called stable, or fairly so.
STABLE, FAIRLY_STABLE = 0.05, 0.15


def standard_errors(section: Section) -> list[float]:
    """Return the effects' standard errors, which set the decimals of every figure."""
    return [row["standard_error"] for row in section.effects.values()]


@dataclass(frozen=True)
class Verdict:
    """The sentences about one subgroup."""

    findings: Findings
    section: Section
    names: Names

    @property
    def _conclusions(self) -> Conclusions:
        return self.section.conclusions

    def in_full(self) -> str:
        """Return the summary's opening paragraph."""
        sentences = [
            self.decision(),
            *self.reasons(),
            *self.on_everyone(),
            *self.on_subgroup(),
            *self.on_variation(),
        ]
        if self.section.hangs_on_seed:
            sentences.append("Another random seed could reverse this conclusion.")
        return " ".join(sentences)

    def decision(self) -> str:
        """Return whom to treat, in which population, and on what proviso."""
        findings, names, conclusions = self.findings, self.names, self._conclusions
        proviso = ", on this outcome alone" if findings.provenance.is_other_outcome else ""
        rests_on_the_subgroup = conclusions.basis not in ("overall", "one group")
        if (
            findings.correction in ("ignored", "unknown", "unmeasured")
            and rests_on_the_subgroup
        ):
            proviso += " (uncorrected)"
        action = {
            "subgroup": "treat the subgroup only",
            "everybody": "treat everybody",
            "nobody": "treat nobody",
            "undecided": "undecided",
        }[conclusions.decision]
        if conclusions.decision == "subgroup" and findings.measure.has_several_arms:
            action += ", each with their best arm"
        if conclusions.decision == "everybody" and conclusions.arm:
            action = f"give everybody {names.arm(conclusions.arm)}"
        if findings.measure.population != "all":
            if conclusions.decision == "everybody":
                action = f"treat {names.people}"
            else:
                action += f", among {names.people}"
        return f"Decision{proviso}: {action}."

    def reasons(self) -> Iterator[str]:
        """Yield what the decision rests on, and what the data cannot rule out."""
        if self.findings.measure.has_several_arms:
            yield from self._reasons_of_several_arms()
        else:
            yield from self._reasons_of_two_arms()
        if self.findings.measure.population != "all":
            yield "This says nothing of other people, whom treatment might affect differently."

    @property
    def _everyone(self) -> str:
        """Whom an overall result is about."""
        if self.findings.measure.population == "all":
            return "people overall"
        return f"{self.names.people}, on average"

    def _worth(self, sign: int) -> str:
        if self.findings.measure.has_cost:
            return "to repay its cost in" if sign > 0 else "not to repay its cost in"
        return "to help" if sign > 0 else "to harm"

    def _reasons_of_two_arms(self) -> Iterator[str]:
        conclusions, worth = self._conclusions, self._conclusions.worth
        shown = f"{capitalised(self.names.treatment)} is shown"
        sign = {"everybody": 1, "nobody": -1}.get(conclusions.decision, 0)
        if conclusions.basis == "targeting":
            yield "That is shown to beat both treating nobody and treating everybody."
        elif conclusions.basis == "both sides":
            loss = ", so targeting would lose" if sign > 0 else ""
            yield f"{shown} {self._worth(sign)} both the subgroup and the rest{loss}."
        elif conclusions.basis == "one group":
            yield (
                f"{shown} {self._worth(sign)} {self._everyone}."
                if sign
                else "Overall, it is not settled whether to treat."
            )
            yield (
                "The model puts all the people on one side of its threshold, so it singles "
                "nobody out."
            )
        elif conclusions.basis == "overall":
            exception = "that it works only for some" if sign > 0 else "an exception"
            yield (
                f"{shown} {self._worth(sign)} {self._everyone}, and nothing shows {exception}."
            )
            yield from self._on_what_targeting_adds()
        elif conclusions.basis == "nothing overall":
            yield (
                "No overall effect is shown, and the subgroup is not shown to differ from the "
                "rest."
            )
            if worth["subgroup"].sign > 0:
                yield "The benefit in the subgroup is a hypothesis for a new trial."
        else:
            yield from self._on_each_side()

    def _on_each_side(self) -> Iterator[str]:
        """Say what is shown for whom. Each side is judged as a difference."""
        worth, is_ratio = self._conclusions.worth, self.findings.measure.is_ratio
        start = (
            f"As a difference, {self.names.treatment}"
            if is_ratio
            else capitalised(self.names.treatment)
        )
        shown = [
            f"{self._worth(worth[side].sign)} {SIDES[side]}"
            for side in SIDES
            if worth[side].sign
        ]
        if shown:
            yield f"{start} is shown {' and '.join(shown)}."
        if unsettled := [SIDES[side] for side in SIDES if not worth[side].sign]:
            yield f"It is not settled whether to treat {' or '.join(unsettled)}."
        if worth["rest"].sign > 0:
            yield "Treating only the subgroup does worse than treating everybody."

    def _on_what_targeting_adds(self) -> Iterator[str]:
        most, names = self._conclusions.most_added, self.names.as_difference()
        if isnan(most) or isinf(most):
            yield "The data do not rule out that some people respond differently."
        elif most <= 0:
            yield "Targeting by this model is shown to do worse, so it would add nothing."
        else:
            (amount,) = format_numbers([most], min(most, *self.section.difference_errors))
            yield (
                "Some people may still respond differently, but targeting by this model would "
                f"add at most {amount} for each person, as a {names.name}."
            )

    def _reasons_of_several_arms(self) -> Iterator[str]:
        conclusions, names = self._conclusions, self.names
        if conclusions.decision == "subgroup":
            yield "That is shown to beat both treating nobody and any one arm for all."
        elif conclusions.decision == "nobody":
            yield f"Every arm is shown {self._worth(-1)} people overall."
        elif conclusions.decision == "everybody":
            yield (
                f"That arm is shown {self._worth(1)} people overall, allowing for the number "
                "of arms."
            )
            if conclusions.basis == "overall":
                shown = "also shown" if conclusions.beats_other_arms else "not shown"
                yield f"It is {shown} to beat every other arm."
                yield from self._on_what_targeting_adds()
        elif conclusions.arm:
            yield (
                f"{capitalised(names.arm(conclusions.arm))} is shown {self._worth(1)} people "
                "overall. Targeting is shown to do better than that arm, but not than every "
                "other."
            )
        else:
            yield (
                f"Overall, no one arm is shown to beat {names.control}, allowing for the "
                "number of arms."
            )
            if conclusions.worth["subgroup"].sign > 0:
                yield "The benefit in the subgroup is a hypothesis for a new trial."

    def figure(self, row: Row) -> str:
        """Return an estimate with its interval."""
        precision = standard_errors(self.section), self.findings.measure.is_ratio
        (estimate,) = format_numbers([row["estimate"]], *precision)
        (limits,) = format_ranges([row["low"]], [row["high"]], *precision)
        return f"{estimate} ({100 * self.findings.level:g}% interval {limits})"

    def on_everyone(self) -> Iterator[str]:
        """Yield the overall result; with several arms, that of each against control."""
        names, section = self.names, self.section
        start = f"Taking {names.better} as better, the overall {names.name}"
        if self.findings.measure.has_several_arms:
            each = [
                f"{self.figure(row)} for {names.arm(arm)}"
                for arm, row in enumerate(section.by_arm.values(), 1)
                if not isnan(row["estimate"])
            ]
            yield f"{start}, against {names.control}, is {listed(each) or 'not known'}."
        elif isnan((row := section.effects["everyone"])["estimate"]):
            yield f"{start} cannot be judged; the warnings say why."
        else:
            source = (
                "in all" if self.findings.measure.population == "all" else "from a study of"
            )
            yield (
                f"{start} is {self.figure(row)}, for {names.treated} against {names.control} "
                f"{source} {row['n']:,} people ({format_p(row['pvalue'])})."
            )

    def on_subgroup(self) -> Iterator[str]:
        """Yield what is shown of the subgroup's own effect."""
        findings, names, row = self.findings, self.names, self.section.effects["subgroup"]
        subgroup = f"the subgroup ({row['n']:,} of {self.section.n_judged:,} people)"
        if isnan(row["estimate"]):
            yield f"The effect in {subgroup} cannot be judged."
            return
        treatment = names.treatment
        if findings.measure.has_several_arms:
            treatment = "the arms that the model gives them"
        is_net = findings.measure.has_cost and not findings.measure.is_ratio
        sign = self._conclusions.effects["subgroup"].sign
        if sign > 0:
            claim = f"{subgroup} benefits from {treatment}:"
        elif sign < 0:
            harm = "does not gain enough to repay the cost of" if is_net else "is harmed by"
            claim = f"{subgroup} {harm} {treatment}:"
        elif self._conclusions.basis == "overall":  # a smaller group's doubt is no finding
            claim = f"in {subgroup},"
        else:
            claim = f"the data neither show nor rule out that {subgroup} benefits:"
        provisos = {
            "unneeded": ["in these new rows"],
            "ignored": ["before any correction for choosing it"],
            "unknown": ["before any correction for choosing it"],
            "unmeasured": ["with no refits to correct for choosing it"],
        }.get(findings.correction, [])
        if findings.provenance.is_other_outcome:
            provisos = ["on this other outcome", *provisos]
        yield capitalised(
            f"{', '.join([*provisos, claim])} the {names.name} is {self.figure(row)}."
        )

    def on_variation(self) -> Iterator[str]:
        """Yield whether the subgroup differs from the rest, and whether the effect varies."""
        if self._conclusions.targeting:
            yield self._on_targeting()
        elif self._conclusions.basis != "one group":
            yield self._on_the_rest()
        yield from self._on_heterogeneity()

    def _on_targeting(self) -> str:
        claim = self._conclusions.targeting
        assert claim is not None
        rival = "giving everyone the best single arm"
        if not claim.is_judged:
            return "Targeting cannot be compared with the best single arm."
        return {
            1: f"Targeting beats {rival} ({format_p(claim.pvalue)}).",
            0: f"Targeting is not shown to beat {rival}.",
            -1: f"Targeting does worse than {rival}.",
        }[claim.sign]

    def _on_the_rest(self) -> str:
        claims = self._conclusions.effects
        claim = claims["difference"]
        if not claim.is_judged:
            return "It cannot be compared with the rest."
        test = f"on the {claim.scale.replace('_', ' ')} scale ({format_p(claim.pvalue)})"
        more = (
            "benefits more" if claims["subgroup"].sign > 0 else "responds better to treatment"
        )
        return {
            1: f"It {more} than the rest, {test}.",
            0: f"Whether it responds differently from the rest is not settled, {test}.",
            -1: f"It responds less well to treatment than the rest, {test}.",
        }[claim.sign]

    def _on_heterogeneity(self) -> Iterator[str]:
        claim, effect = (
            self._conclusions.heterogeneity,
            f"the effect{self.names.among}, as a difference,",
        )
        if claim is None:
            yield "Heterogeneity was not tested, because the model could not be fitted again."
        elif not claim.sign:
            yield (
                "The search found no clear evidence of heterogeneity "
                f"({format_p(claim.pvalue)}), though {effect} may still vary between people."
            )
        else:
            yield (
                f"The search found heterogeneity: {effect} varies between people "
                f"({format_p(claim.pvalue)})."
            )
            ratio = self._conclusions.effects.get("difference")
            if self.findings.measure.is_ratio and not (ratio and ratio.sign):
                yield (
                    "The relative effect is not shown to differ: one and the same ratio gives "
                    "a larger absolute effect to people at higher risk."
                )

    def on_stability(self) -> str:
        """Return how far the subgroup depends on these very people."""
        changed = self.section.share_changing_sides
        if isnan(changed):
            return "How stable the subgroup is was not measured."
        grade = (
            "stable"
            if changed <= STABLE
            else "fairly stable"
            if changed <= FAIRLY_STABLE
            else "unstable"
        )
        what = "sides or arms" if self.findings.measure.has_several_arms else "sides"
        return (
            f"The subgroup is {grade}: about {changed:.0%} of all people change {what} when "
            "the search is run again without them."
        )

    def in_absolute_terms(self, group: str) -> Iterator[str]:
        """Yield a group's chance under each arm, and any number needed to treat."""
        section, names = self.section, self.names
        means = section.arms.get(group, {})
        if not self.findings.measure.is_chance or isnan(
            means.get("mean_control", float("nan"))
        ):
            return
        treated, control = (
            format_percent(means[f"mean_{arm}"], 1) for arm in ("treated", "control")
        )
        whom = "Overall" if group == "everyone" else f"In {SIDES[group]}"
        yield (
            f"{whom}, {names.chance}{names.among} is estimated at {treated} with "
            f"{names.treated} and {control} with {names.control}."
        )
        numbers = section.numbers_needed.get(group)
        if numbers and not isinf(numbers["estimate"]) and not isnan(numbers["estimate"]):
            yield f"The number needed to treat is {number_needed_in_words(numbers)}."


def number_needed_in_words(numbers: Row) -> str:
    """Return a number needed to treat and its limits, each rounded up as is the custom."""
    if isnan(numbers["estimate"]):
        return "none"
    if isinf(numbers["estimate"]):
        return "no benefit"
    estimate, least = (f"{ceil(numbers[name] - 1e-9):,}" for name in ("estimate", "low"))
    most = "no benefit" if isinf(numbers["high"]) else f"{ceil(numbers['high'] - 1e-9):,}"
    return f"{estimate} ({least} to {most})"

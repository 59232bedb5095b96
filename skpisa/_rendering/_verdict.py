"""Put the conclusions into words. The summary and the report both take them from here."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil, isfinite, isinf, isnan, nan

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
from ._names import SAMPLE_WEIGHTING, Names
from ._reasons import SIDES, Reasons
from ._standards import standard_of

SEED_NOTE = (
    "A limit is so near {} that another random_state could change the conclusion. "
    "Do not pick among seeds: make more refits, as with refit_cv=48."
)
# The people who change sides, over the size of the smaller side, up to which a subgroup is
# called stable, or fairly so.
STABLE, FAIRLY_STABLE = 0.1, 0.3
WHOM = {"subgroup": "the subgroup only", "everybody": "everybody", "nobody": "nobody"}


def seed_note(margin: float | None) -> str:
    """Return the advice for a result that another seed could reverse."""
    return SEED_NOTE.format("no effect" if margin is None else "the margin")


def standard_errors(section: Section) -> list[float]:
    """Return the effects' standard errors, which set the decimals of every figure."""
    return [section.effects[group]["standard_error"] for group in section.groups]


@dataclass(frozen=True)
class Verdict:
    """The sentences about the subgroup at the threshold that was `asked` for."""

    findings: Findings
    asked: Section
    names: Names

    @property
    def section(self) -> Section:
        """The results whose figures are quoted."""
        return self.asked.shown

    @property
    def conclusions(self) -> Conclusions:
        """Those on which the decision rests."""
        return self.asked.decisive.conclusions

    def in_full(self) -> str:
        """Return the summary's opening paragraph."""
        sentences = [
            self.decision(),
            *self.reasons(),
            *self.on_everyone(),
            *self.on_subgroup(),
            *self.on_variation(),
        ]
        if self.findings.measure.has_weights:
            sentences.append(SAMPLE_WEIGHTING)
        if self.section.hangs_on_seed:
            sentences.append("Another random seed could reverse this conclusion.")
        return " ".join(sentences)

    def decision(self) -> str:
        """Return whom to treat, in which population, and on what proviso."""
        findings = self.findings
        proviso = ", on this outcome alone" if findings.provenance.is_other_outcome else ""
        if findings.response_bends:
            proviso = ", only on average over the doses given"
        rests_on_the_subgroup = self.conclusions.basis not in ("overall", "one group")
        if (
            findings.correction in ("ignored", "unknown", "unmeasured")
            and rests_on_the_subgroup
        ):
            proviso += " (uncorrected)"
        return f"Decision{proviso}: {self.action()}."

    def action(self) -> str:
        """Return what the decision says to do."""
        conclusions, names, measure = self.conclusions, self.names, self.findings.measure
        whom = WHOM.get(conclusions.decision)
        action = names.treat(whom) if whom else "undecided"
        if conclusions.decision == "subgroup" and measure.has_several_arms:
            if self.section.effects["subgroup"]["n"] == self.section.n_judged:
                action = "treat the subgroup, which is everyone"
            action += ", each with their best arm"
        if conclusions.decision == "everybody" and conclusions.arm:
            action = f"give everybody {names.arm(conclusions.arm)}"
        if not names.is_for_some:
            return action
        if conclusions.decision == "everybody":
            return f"treat {names.people}"
        return f"{action}, among {names.people}"

    def reasons(self) -> Iterator[str]:
        """Yield what the decision rests on, and what the data cannot rule out."""
        return iter(Reasons(self.findings, self.asked, self.names))

    def figure(self, row: Row) -> str:
        """Return an estimate with its interval."""
        precision = standard_errors(self.section), self.findings.measure.is_ratio
        (estimate,) = format_numbers([row["estimate"]], *precision)
        (limits,) = format_ranges([row["low"]], [row["high"]], *precision)
        return f"{estimate} ({100 * self.findings.level:g}% interval {limits})"

    def on_everyone(self) -> Iterator[str]:
        """Yield the overall result; with several arms, that of each against control."""
        names, section, measure = self.names, self.section, self.findings.measure
        start = f"Taking {names.better} as better, the overall {names.name}"
        if measure.has_several_arms:
            each = [
                f"{self.figure(row)} for {names.arm(arm)}"
                for arm, row in enumerate(section.by_arm.values(), 1)
                if not isnan(row["estimate"])
            ]
            yield f"{start}, against {names.control}, is {listed(each) or 'not known'}."
        elif isnan((row := section.effects["everyone"])["estimate"]):
            yield f"{start} cannot be judged; the warnings say why."
        else:
            source = "from a study of" if names.is_for_some else "in all"
            if not measure.is_dose:
                source = f"for {names.treated} against {names.control} {source}"
            against = "" if measure.margin is None else ", against the margin"
            yield (
                f"{start} is {self.figure(row)}, "
                f"{source} {names.study_size(section)} ({format_p(row['pvalue'])}{against})."
            )

    def on_subgroup(self) -> Iterator[str]:
        """Yield what is shown of the subgroup's own effect, if there is a subgroup."""
        if self.section.is_lopsided:
            return
        findings, names, row = self.findings, self.names, self.section.effects["subgroup"]
        part = "all" if row["n"] == self.section.n_judged else f"{row['n']:,} of"
        subgroup = f"the subgroup ({part} {names.counted(self.section.n_judged)})"
        if isnan(row["estimate"]):
            yield f"The effect in {subgroup} cannot be judged on this scale."
            return
        treatment = names.treatment
        if findings.measure.has_several_arms:
            treatment = "the arms that the model gives them"
        standard = standard_of(names, counts_cost=not findings.measure.is_ratio)
        if sign := self.conclusions.effects["subgroup"].sign:
            claim = f"{subgroup} {standard.of_group[sign < 0].format(treatment)}:"
        elif self.conclusions.basis == "overall":  # a smaller group's doubt is no finding
            claim = f"in {subgroup},"
        else:
            claim = f"the data neither show nor rule out that {subgroup} {standard.in_doubt}:"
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
        if not self.section.is_lopsided:
            yield from (
                self._on_targeting() if self.conclusions.targeting else self._on_the_rest()
            )
        yield from self._on_heterogeneity()

    def _on_targeting(self) -> Iterator[str]:
        claim, rival = self.conclusions.targeting, "giving everyone the best single arm"
        assert claim is not None
        start = "Targeting"
        if self.findings.measure.margin is not None:
            start = "With the margin left aside, targeting"
        if not claim.is_judged:
            yield "Targeting cannot be compared with the best single arm."
            return
        yield {
            1: f"{start} beats {rival} ({format_p(claim.pvalue)}).",
            0: f"{start} is not shown to beat {rival}.",
            -1: f"{start} does worse than {rival}.",
        }[claim.sign]

    def _on_the_rest(self) -> Iterator[str]:
        claims, worth = self.conclusions.effects, self.conclusions.worth
        claim, treatment = claims["difference"], self.names.any_treatment
        test = f"on the {claim.scale.replace('_', ' ')} scale ({format_p(claim.pvalue)})"
        is_non_inferior = self.findings.measure.tests_non_inferiority(self.findings.side)
        benefits = claims["subgroup"].sign > 0 and not is_non_inferior
        if claim.sign > 0:
            more = "benefits more" if benefits else f"responds better to {treatment}"
            yield f"It {more} than the rest, {test}."
        elif claim.sign < 0:
            yield f"It responds less well to {treatment} than the rest, {test}."
        elif worth["subgroup"].sign * worth["rest"].sign < 0:
            return  # opposite results on the two sides have already shown a difference
        elif claim.is_judged:
            yield f"How it compares with the rest is not settled, {test}."
        else:
            yield "It cannot be compared with the rest on this scale."

    def _on_heterogeneity(self) -> Iterator[str]:
        claim = self.conclusions.heterogeneity
        effect = f"the effect{self.names.among}, as a difference,"
        if claim is None:
            yield "Heterogeneity was not tested, because the model could not be fitted again."
        elif claim.sign:
            yield (
                f"The search found heterogeneity: {effect} varies between people "
                f"({format_p(claim.pvalue)})."
            )
            ratios = self.conclusions.effects.get("difference")
            if (
                self.findings.measure.is_ratio
                and ratios
                and ratios.is_judged
                and not ratios.sign
            ):
                yield "The relative effect is not shown to differ, nor to be the same."
        elif not self.conclusions.differs:  # this test cannot unsay what another has shown
            yield (
                "The search found no clear evidence of heterogeneity "
                f"({format_p(claim.pvalue)}), though {effect} may still vary between people."
            )

    def on_stability(self) -> str:
        """Return how far the subgroup depends on these very people, beside its smaller side."""
        rows, names = self.section.effects, self.names
        n_changed = rows["subgroup"]["instability"] * rows["subgroup"]["n"]
        if isnan(n_changed):
            return "How stable the subgroup is was not measured."
        side = min((side for side in SIDES if side in rows), key=lambda side: rows[side]["n"])
        grade = "stable" if n_changed <= STABLE * rows[side]["n"] else "fairly stable"
        if n_changed > FAIRLY_STABLE * rows[side]["n"]:
            grade = "unstable"
        what = "sides or arms" if self.findings.measure.has_several_arms else "sides"
        who = f"about {n_changed:,.0f}" if n_changed >= 1.5 else "hardly any"
        return (
            f"The subgroup is {grade}: {who} {names.rows} change {what} when the search is run "
            f"again without them, compared with {rows[side]['n']:,} in {SIDES[side]}."
        )

    def in_absolute_terms(self, group: str) -> Iterator[str]:
        """Yield a group's chance under each arm, and any number needed to treat or to harm."""
        section, names = self.section, self.names
        means = section.arms.get(group, {})
        if not self.findings.measure.is_chance or isnan(means.get("mean_control", nan)):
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
        if numbers and isfinite(numbers["estimate"]):
            yield f"The number needed to treat is {number_needed_in_words(numbers)}."
        yield from on_number_to_harm((section.numbers_to_harm or {}).get(group))


def on_number_to_harm(numbers: Row | None) -> Iterator[str]:
    """Yield the number needed to harm, if a harm is shown."""
    if numbers and isfinite(numbers["high"]):
        yield f"The number needed to harm is {number_needed_in_words(numbers, 'no harm')}."


def number_needed_in_words(numbers: Row, if_infinite: str = "no benefit") -> str:
    """Return a number needed to treat, or to harm, and its limits, each rounded up."""
    if isnan(numbers["estimate"]):
        return "none"
    if isinf(numbers["estimate"]):
        return if_infinite
    estimate, least, most = (
        if_infinite if isinf(numbers[name]) else f"{ceil(numbers[name] - 1e-9):,}"
        for name in ("estimate", "low", "high")
    )
    return f"{estimate} ({least} to {most})"


def on_cox_ratios(findings: Findings, names: Names) -> Iterator[str]:
    """Yield which hazard ratio this is, and Cox's for everyone beside it."""
    if not findings.cox_ratios:
        return

    def figure(row: Row) -> str:
        if isnan(row["estimate"]):
            return "undefined"
        estimate, low, high = (f"{row[name]:.2f}" for name in ("estimate", "low", "high"))
        return f"{estimate} ({low} to {high})"

    def for_each_arm(rows: dict[int, Row]) -> str:
        if not findings.measure.has_several_arms:
            return figure(rows[1])
        return listed([f"{figure(row)} for {names.arm(arm)}" for arm, row in rows.items()])

    by_arm = dict(enumerate(findings.cox_ratios, 1))
    kind = "cause-specific ratio" if findings.measure.has_competing_events else "ratio"
    yield f"This hazard ratio is that of the cumulative hazards at {names.time}, and not Cox's."
    but = " but the sample weights" if findings.measure.has_weights else ""
    yield (
        f"For everyone, with no adjustment{but}, Cox's {kind} up to that time is "
        f"{for_each_arm({arm: r.to_horizon for arm, r in by_arm.items()})}."
    )
    if whole := {arm: r.in_all_follow_up for arm, r in by_arm.items() if r.in_all_follow_up}:
        yield f"Over the whole follow-up it is {for_each_arm(whole)}."
    if weighted := {arm: r.weighted for arm, r in by_arm.items() if r.weighted}:
        yield (
            "But the arms hold different kinds of people. With weights that make them alike"
            f"{names.among}, Cox's ratio up to {names.time} is {for_each_arm(weighted)}."
        )

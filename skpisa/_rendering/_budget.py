"""Put a budget's findings into words and tables, for the summary and the report alike."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from math import isinf, isnan

from ..results._budget import BudgetUse
from ..results._criteria import Profile
from ..results._findings import Findings, Row, Section
from ..results._provenance import CORRECTION_LABELS
from ._formatting import (
    capitalised,
    format_numbers,
    format_percent,
    format_ranges,
    format_value,
    listed,
)
from ._names import SAMPLE_WEIGHTING, Names
from ._privacy import FEW_PEOPLE
from ._reasons import MAY_NOT_HOLD
from ._shared_sections import Cells, contrast_means, estimates

N_DIFFERENCES = 2
NOTICEABLE_TIES, LEAST_SHARE = 0.01, 0.0005  # of the people
PROVISOS = {
    "corrected": "The gains are corrected for choosing the policy on the same data.",
    "held out": (
        "The figures are for a like policy that was fitted on one half of the people, and "
        "judged on the other."
    ),
    "unneeded": "The model has not seen these people, so the gains need no correction.",
    "ignored": "The gains are not corrected for choosing the policy on the same data.",
    "unknown": (
        "The gains are not corrected, which is right only if the model comes from other data."
    ),
    "unmeasured": (
        "The gains rest on a random subset of the people, with no refits to measure the "
        "selection bias."
    ),
}


@dataclass(frozen=True)
class BudgetVerdict:
    """The sentences about one budget."""

    findings: Findings
    section: Section
    names: Names

    @property
    def use(self) -> BudgetUse:
        assert self.section.budget_use is not None
        return self.section.budget_use

    def in_full(self) -> str:
        """Return the summary's opening paragraph."""
        sentences = [self.decision(), *self.reasons(), *self.on_spending(), *self.on_gain()]
        if self.findings.measure.has_weights:
            sentences.append(SAMPLE_WEIGHTING)
        return " ".join(sentences)

    def decision(self) -> str:
        """Return what to do with the budget, and on what proviso."""
        findings, conclusions = self.findings, self.section.conclusions
        proviso = ", on this outcome alone" if findings.provenance.is_other_outcome else ""
        if findings.correction in ("ignored", "unknown", "unmeasured"):
            proviso += " (uncorrected)"
        action = {
            "subgroup": "spend the budget by this policy",
            "everybody": f"give {self._everybody} {self.names.arm(conclusions.arm or 1)}",
            "nobody": "do not spend the budget by this policy",
            "undecided": "undecided",
        }[conclusions.decision]
        if findings.measure.population != "all":
            action += f", among {self.names.people}"
        return f"Decision{proviso}: {action}."

    @property
    def _everybody(self) -> str:
        return "everybody who can get it" if self.use.has_barred_rows else "everybody"

    @property
    def _among(self) -> str:
        preposition = "in" if self.findings.measure.population == "all" else "among"
        return f"{preposition} {self.names.people}"

    def reasons(self) -> Iterator[str]:
        """Yield how the policy compares with nobody, and with what else the budget buys."""
        conclusions, use, names = self.section.conclusions, self.use, self.names
        if not use.share:
            yield f"The policy treats nobody, so it gains nothing. {gain_meaning(names)}"
            return
        if conclusions.basis == "overall":
            overall = self.figure(self.section.effects["everyone"])
            yield (
                f"{capitalised(names.treatment)} is shown to be worth giving overall, and the "
                f"budget pays for that. {capitalised(self._among)}, the {names.name} is "
                f"{overall}. The model's policy "
                f"{self._shown('affordable', 'treating everybody')}, and its own intervals are "
                "longer where the data could have chosen otherwise."
            )
            return
        yield f"The policy {self._shown('nobody', 'treating nobody')}."
        if conclusions.basis == "one group":
            if conclusions.decision == "undecided" and conclusions.worth["nobody"].sign > 0:
                yield f"It treats everybody. {MAY_NOT_HOLD}"
            return
        at_random = "spending as much" if use.has_prices else "treating as many people"
        yield f"It {self._shown('random', f'{at_random} at random')}."
        if len(use.affordable) == 1:
            rival = f"giving {names.arm(use.affordable[0])} to {self._everybody}"
            shown = self._shown("affordable", "that")
            yield f"The budget would also pay for {rival}, and the policy {shown}."
        elif use.affordable:
            arms = listed([*map(names.arm, use.affordable)], "or")
            yield (
                f"The budget would also pay for giving {arms} to {self._everybody}, and the "
                f"policy {self._shown('affordable', 'the best of those')}."
            )

    def _shown(self, rival: str, words: str) -> str:
        claim = self.section.conclusions.worth[rival]
        if not claim.is_judged:
            return f"cannot be compared with {words}"
        return {
            1: f"is shown to beat {words}",
            0: f"is not shown to beat {words}",
            -1: f"is shown to do worse than {words}",
        }[claim.sign]

    def on_spending(self) -> Iterator[str]:
        """Yield what the policy spends, and how many get each arm."""
        use, names = self.use, self.names
        whom = f"{'new' if use.is_for_new_people else 'these'} {names.rows}"
        if self.findings.measure.population != "all":
            whom = names.people
        share = f"{_percent(use.share)} of {whom}"
        if isinf(use.budget):
            limit = "With no limit on the budget"
        elif use.has_prices:
            limit = f"With a budget of {format_value(use.budget)} a {names.row}"
        else:
            limit = f"With a budget for {format_value(100 * use.budget)}% of the {names.rows}"
        spend = (
            f" and spends {format_value(use.spend, 3)} a {names.row}" if use.has_prices else ""
        )
        yield f"{limit}, it treats {share}{spend}."
        if self.findings.measure.has_several_arms and use.share:
            rows = enumerate(self.section.by_arm.values(), 1)
            given = [
                f"{names.arm(arm)} to {_percent(row['share'])}"
                for arm, row in rows
                if row["share"] >= LEAST_SHARE
            ]
            yield f"It gives {listed(given)}."
        if not use.is_binding and use.spend < use.budget:
            yield "More money would change nothing: the model predicts no further benefit."
        if use.tied_share > NOTICEABLE_TIES:
            yield (
                f"Where the money runs out, {format_percent(use.tied_share)} of all the people "
                "tie, so a lottery decides among them."
            )

    def on_gain(self) -> Iterator[str]:
        """Yield the gain over treating nobody, and how far it is corrected."""
        findings, section = self.findings, self.section
        if isnan(section.gains["nobody"]["estimate"]):
            yield "Its gain cannot be judged; the warnings say why."
        elif self.use.share:
            yield (
                f"Over treating nobody, it gains {self.figure(section.gains['nobody'])} for "
                f"each {self.names.row} {self._among}, whether or not it treats them. "
                f"{gain_meaning(self.names)}"
            )
            yield PROVISOS[findings.correction]

    def on_the_treated(self) -> Iterator[str]:
        """Yield the effect among those whom the policy treats."""
        row = self.section.effects["subgroup"]
        if self.use.share and not isnan(row["estimate"]):
            yield (
                f"Among those whom it treats, the {self.names.name} is {self.figure(row)}, "
                f"against {self.names.control}."
            )

    def figure(self, row: Row) -> str:
        """Return an estimate with its interval."""
        return figure(row, self.findings.level)

    def arms_table(self) -> Cells:
        """Return each treated arm's share and price, beside its effect if all were given it."""
        rows, use = self.section.by_arm, self.use
        table = {
            "": [self.names.arm(arm + 1) for arm in range(len(rows))],
            "Given it": [_percent(row["share"]) for row in rows.values()],
        }
        if use.has_prices:
            header = "Mean price" if use.has_personal_prices else "Price"
            table[header] = [
                "barred" if isnan(price) else format_value(price, 3)
                for price in use.mean_prices
            ]
        errors = [row["standard_error"] for row in rows.values()]
        effects = estimates(rows, self.findings.level, errors, False)
        return table | {"Effect for all": effects.pop("Estimate"), **effects}

    def gains_table(self) -> Cells:
        """Return the gain against each rival, marking those that the budget cannot pay for."""
        use, gains = self.use, self.section.gains
        over = "" if len(use.affordable) == len(use.mean_prices) else " (over budget)"
        is_partly = " (any price)" if use.affordable and over else over
        rivals = {
            "nobody": "treating nobody",
            "random": "the same spend at random",
            "everybody": f"treating everybody{over}",
            "best arm": f"the best single arm{is_partly}",
            "best affordable arm": "the best single arm in budget",
        }
        label = CORRECTION_LABELS[self.findings.correction]
        return {
            f"Gain, {label}": [f"against {rivals[str(rival)]}" for rival in gains],
            **estimates(gains, self.findings.level, self.section.difference_errors, False),
        }

    def on_each_arm(self) -> Iterator[str]:
        """Yield who gets each of several arms."""
        for arm, profile in enumerate(self.use.profiles, 1):
            if profile and (words := self.on_people(profile)):
                yield f"Those who get {self.names.arm(arm)} {words}"

    def on_people(self, profile: Profile) -> str:
        """Return how some people differ from the others, as the end of a sentence."""
        if profile.n_smaller < FEW_PEOPLE:
            return ""
        if criteria := profile.criteria:
            rule = (", or " if criteria.any_suffices else ", and ").join(
                map(self.names.criterion, criteria.each)
            )
            return (
                f"are {'here exactly' if profile.agreement == 1 else 'roughly'} those for whom "
                f"{rule}. That rule agrees with the policy for "
                f"{format_percent(profile.agreement)} of people."
            )
        differences = [
            "{} ({} against {})".format(self.names.trait(c.trait), *contrast_means(c))
            for c in profile.contrasts[:N_DIFFERENCES]
            if c.trait
        ]
        return f"differ most from the others in {listed(differences)}." if differences else ""


def _percent(share: float) -> str:
    """Write a share with a decimal where it is near 0 or 1, as a budget may be."""
    return format_percent(share, int(LEAST_SHARE <= min(share, 1 - share) < 0.015))


def figure(row: Row, level: float) -> str:
    """Return an estimate of a difference with its interval."""
    (estimate,) = format_numbers([row["estimate"]], row["standard_error"])
    (limits,) = format_ranges([row["low"]], [row["high"]], row["standard_error"])
    return f"{estimate} ({100 * level:g}% interval {limits})"


def gain_meaning(names: Names) -> str:
    """Return the sentence that says what a gain measures."""
    change = "fall" if names.measure.direction is False else "rise"
    cost = ", net of cost" if names.measure.has_cost else ""
    return f"A gain is a {change} in {names.mean}{cost}."

"""Work out the findings about a policy that spends a budget, for a summary or a report."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._analysis._analysis import Analysis, question
from ..._diagnostics._selection import borrowed_direction
from ..._inference._intervals import IntervalWithDiagnostics
from ..._inference._request import EVERYONE, OPPOSITE, Request
from ..._inference._scales import read_scale
from ..._policies._allocated import Allocated
from ..._policies._policy import drawn
from ..._policies._prices import prices_of, spend
from ..._policies._rivals import Rival
from ..._types import Floats, Ints, Prices, Table
from ..._warnings import Diagnostic
from ...results._budget import BudgetUse, FurtherGain
from ...results._conclusions import Replication
from ...results._findings import Findings, Row, RowsByLabel, Section
from ._conclusions import conclude_on_a_budget
from ._findings import check_sections, people_in, subgroup_findings
from ._observed import observed_row
from ._profile import People, describe
from ._sections import ESTIMATES, row_of

MAX_DESCRIBED_ARMS = 6  # each takes a search for a short rule


@question
def budget_findings(
    analysis: Analysis, request: Request, budget: ArrayLike, price: Prices, X: Table | None
) -> Findings:
    """Return whom each budget treats, with which arm, what it spends and what it gains."""
    if (request.scale, request.side) != ("difference", "above"):
        raise ValueError(
            f"A budget's gain is a difference for those whom it treats, so scale="
            f"{request.scale!r} with side={request.side!r} has no meaning for it. Leave both "
            "out."
        )
    people = None if X is None else people_in(analysis, X)
    if people and people.positions is None:
        raise ValueError(
            "With a budget, X must hold the rows that were analysed, and these are others. To "
            "see whom the policy treats among them, use SubgroupPolicy.from_estimator."
        )
    # A gain is a benefit, so where lower is better its alternative is the opposite one.
    is_turned = analysis.evidence.sample.sign < 0
    of_gain = (
        replace(request, alternative=OPPOSITE[request.alternative]) if is_turned else request
    )
    prices, notes = prices_of(analysis, price)
    of_gain, allocated, caveats = spend(analysis, of_gain, budget, price, prices)
    check_sections(of_gain)
    overall = subgroup_findings(analysis, replace(request, cuts=EVERYONE, simultaneous=False))
    budgets = _BudgetGains(allocated, overall, has_prices=price is not None)
    of_gains = (one for answer in budgets.gains.values() for one in answer.diagnostics)
    of_direction = [one for one in overall.diagnostics if one.code == "unstated_direction"]
    diagnostics = [*dict.fromkeys([*of_direction, *notes, *caveats, *of_gains])]
    return replace(
        overall,
        sections=[budgets.section(t, people) for t in range(allocated.fitted.size)],
        simultaneous=request.simultaneous,
        is_scalar=of_gain.cuts.is_scalar,
        warnings=[*map(str, diagnostics)],
        diagnostics=diagnostics,
        is_described=people is not None,
    )


@question
def further_gain(
    analysis: Analysis, request: Request, budget: float, price: Prices, section: Section
) -> FurtherGain:
    """Return the gain of what a section decides, over treating nobody, in further data."""
    evidence = analysis.evidence
    allocated, _, notes = _as_decided(analysis, request, budget, price, section)
    answer = allocated.gain("nobody", [Rival.of_one_arm(0, evidence.sample)])
    is_borrowed = evidence.provenance.has_borrowed_direction
    of_direction = [borrowed_direction(evidence.direction)] if is_borrowed else []
    return FurtherGain(
        analysis.measure(),
        row_of(answer, 0, *ESTIMATES),
        [*of_direction, *notes, *answer.diagnostics],
        has_own_direction=not (is_borrowed or evidence.direction is None),
    )


@question
def replicate_a_budget(
    new: Analysis, request: Request, budget: float, price: Prices, section: Section
) -> tuple[FurtherGain, Replication]:
    """Judge a budget's decision on new rows, against each rival that it had to beat."""
    further = further_gain(new, request, budget, price, section)
    if any(one.code == "reused_rows" for one in further.diagnostics):
        return further, Replication("reused", {})
    signs = {"nobody": _sign_of(further.gain)}
    assert section.budget_use is not None
    conclusions, affordable = section.conclusions, section.budget_use.affordable
    if conclusions.decision == "subgroup" and affordable:
        signs["affordable"] = None
        if new.evidence.arm_sample.had_no_chance is None:  # a log cannot judge one arm for all
            allocated, prices, _ = _as_decided(new, request, budget, price, section)
            rivals = [Rival.of_one_arm(arm, new.evidence.sample, prices) for arm in affordable]
            signs["affordable"] = _sign_of(row_of(allocated.gain("arm", rivals), 0, *ESTIMATES))
    # What was decided was shown to beat treating nobody, or else the policy's own result
    # stands.
    expected = 1 if conclusions.decision == "everybody" else conclusions.worth["nobody"].sign
    if not expected:
        return further, Replication("untested", signs)
    if -expected in signs.values():
        return further, Replication("contradicted", signs)
    return further, Replication(
        "confirmed" if {*signs.values()} == {expected} else "open", signs
    )


def _sign_of(gain: Row) -> int | None:
    return None if np.isnan(gain["estimate"]) else int(gain["low"] > 0) - int(gain["high"] < 0)


def _as_decided(
    analysis: Analysis, request: Request, budget: float, price: Prices, section: Section
) -> tuple[Allocated, Floats, list[Diagnostic]]:
    """Return the budget's policy in further data, or treating everybody if that was decided."""
    prices, notes = prices_of(analysis, price)
    if section.conclusions.basis == "overall":  # nothing was chosen, so nothing is corrected
        request = analysis.request(request.level, method="naive")
        arms = np.ones(len(analysis.evidence.rows_before), int)
        return Allocated.by_arms(analysis.evidence, request, arms, prices), prices, notes
    method = "auto" if analysis.provenance.has_new_rows else request.method
    request = analysis.request(request.level, method=method)
    _, allocated, caveats = spend(analysis, request, budget, price, prices)
    return allocated, prices, [*notes, *caveats]


class _BudgetGains:
    """The gains of some budgets over each rival, beside the findings for everyone."""

    def __init__(self, allocated: Allocated, overall: Findings, has_prices: bool) -> None:
        assert allocated.budgets is not None
        self.allocated, self.overall, self.has_prices = allocated, overall, has_prices
        self.amounts, self.prices, self.margin, self.new_people = allocated.budgets
        sample = allocated.fitted.sample
        arms = range(sample.n_treated_arms + 1)
        self.for_all = [Rival.of_one_arm(arm, sample, self.prices) for arm in arms]
        rivals = {"nobody": self.for_all[:1], "random": [Rival(prices=self.prices)]}
        rivals |= (
            {"best arm": self.for_all} if len(arms) > 2 else {"everybody": self.for_all[1:]}
        )
        self.gains = {name: allocated.gain(name, each) for name, each in rivals.items()}
        weights = sample.population_weights
        self.weights: Floats = weights / weights.sum()
        can_get = np.isfinite(self.prices) * self.weights
        self.spends_on_all = np.sum(np.nan_to_num(self.prices, posinf=0) * can_get, axis=1)
        self.mean_prices = self.spends_on_all / can_get.sum(axis=1)

    def section(self, t: int, people: People | None) -> Section:
        """Return the results of one budget."""
        allocated, (everyone,) = self.allocated, self.overall.sections
        evidence, fitted = allocated.view.evidence, allocated.fitted
        over_nobody = self.gains["nobody"]
        assert over_nobody.shares is not None
        assert over_nobody.spends is not None
        picks, n_arms = fitted.picks(np.array([t])), evidence.n_treated_arms
        # A row's place in the fit's random order serves as its draw.
        arms = drawn(picks, n_arms, lambda rows: evidence.rows_before[rows] / len(self.weights))
        arms *= self.weights > 0
        is_in_budget = self.spends_on_all <= self.amounts[t] * (1 + 1e-9)
        affordable = 1 + np.flatnonzero(is_in_budget & ~np.isnan(self.mean_prices))
        gains = self._gains(t, affordable)
        # A policy that treats none, or all, of these rows is described as doing just that.
        is_uniform = np.isclose(fitted.shares[t], [0, 1], rtol=0, atol=1e-9).any()
        share = float(fitted.shares[t].round() if is_uniform else over_nobody.shares[t])
        by_arm = fitted.by_arm[:, t]
        if allocated.refitted and self.new_people and not is_uniform:
            by_arm = self.new_people.shares_by_arm(by_arm, fitted.spends[t])
        is_tied = np.isin(np.arange(len(arms)), picks.tie_row)
        use = BudgetUse(
            budget=float(self.amounts[t]),
            spend=float(over_nobody.spends[t]),
            is_binding=bool(self.margin.shadow_price[t] > 0),
            is_for_new_people=allocated.refitted is not None,
            has_prices=self.has_prices,
            mean_prices=tuple(self.mean_prices.tolist()),
            has_personal_prices=self.prices.shape[1] > 1,
            has_barred_rows=bool(np.isinf(self.prices).any()),
            affordable=tuple(affordable.tolist()),
            share=share,
            tied_share=float(self.weights @ is_tied) if is_tied.sum() > 1 else 0.0,
            profiles=_profiles(people, arms, n_arms) if people and n_arms > 1 else (),
        )
        is_one_arm = bool(np.ptp(arms[self.weights > 0]) == 0 and arms.any())
        observed = observed_row(
            evidence, arms > 0, arms - 1, read_scale("difference", evidence)
        )
        return Section(
            threshold=float(self.margin.shadow_price[t]),
            effects={
                "subgroup": self._effect(gains["nobody"], share, arms, over_nobody, t),
                "everyone": everyone.effects["everyone"],
            },
            conclusions=conclude_on_a_budget(
                gains, everyone.conclusions, use, int(arms.max()) if is_one_arm else None
            ),
            arms={
                "subgroup": {"mean_treated": np.nan, "mean_control": np.nan} | observed,
                "everyone": everyone.arms["everyone"],
            },
            gains=gains,
            by_arm={
                label: row | {"share": of_arm}
                for (label, row), of_arm in zip(everyone.by_arm.items(), by_arm, strict=True)
            },
            difference_errors=[row["standard_error"] for row in gains.values()],
            profile=describe(people.X, people.names, arms[people.positions] > 0, people.weights)
            if people
            else None,
            budget_use=use,
        )

    def _gains(self, t: int, affordable: Ints) -> RowsByLabel:
        """Return one budget's gains. With several arms, it may pay for only some of them."""
        gains: RowsByLabel = {
            name: row_of(answer, t, *ESTIMATES) for name, answer in self.gains.items()
        }
        if 0 < len(affordable) < len(self.prices):
            rivals = [self.for_all[arm] for arm in (0, *affordable)]
            gains["best affordable arm"] = row_of(
                self.allocated.gain("best arm", rivals), t, *ESTIMATES
            )
        return gains

    def _effect(
        self, gain: Row, share: float, arms: Ints, answer: IntervalWithDiagnostics, t: int
    ) -> Row:
        """Return the effect in those who are treated: the gain over the share that they are."""
        sample = self.allocated.fitted.sample
        factor = np.divide(sample.sign, share)
        low, high = (factor * gain[limit] for limit in ("low", "high")[:: sample.sign])
        naive = np.divide(sample.sign * gain["naive_estimate"], self.allocated.fitted.shares[t])
        refitted = self.allocated.refitted
        return {
            "n": int(answer.interval.n_subgroup[t]),
            "n_treated": int(np.sum((arms > 0) & (sample.treatment == arms))),
            "n_control": int(np.sum((arms > 0) & (sample.treatment == 0))),
            "estimate": factor * gain["estimate"],
            "low": low,
            "high": high,
            "standard_error": abs(factor) * gain["standard_error"],
            "pvalue": gain["pvalue"],
            "naive_estimate": naive,
            "optimism": naive - factor * gain["estimate"] if refitted else np.nan,
            "instability": refitted.overlaps.selection("above").instability[t]
            if refitted
            else np.nan,
        }


def _profiles(people: People, arms: Ints, n_treated_arms: int) -> tuple[Any, ...]:
    """Describe those who get each treated arm beside all the others, for the commonest arms."""
    counts = np.bincount(arms, minlength=n_treated_arms + 1)[1:]
    described = np.argsort(-counts, kind="stable")[:MAX_DESCRIBED_ARMS]
    return tuple(
        describe(people.X, people.names, arms[people.positions] == k + 1, people.weights)
        if k in described
        else None
        for k in range(n_treated_arms)
    )

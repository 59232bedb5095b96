"""The summary that users get back, which is a view of the findings."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

from ._export import as_json, data_frame
from ._findings import Findings, Row, RowsByLabel, Section
from ._heterogeneity import HeterogeneityTest
from ._printing import Printable, in_brief

if TYPE_CHECKING:
    from pandas import DataFrame

Value = TypeVar("Value")


@dataclass(frozen=True, repr=False, eq=False)
class Summary(Printable):
    """The result of `summary`, which prints as text and shows as HTML in a notebook.

    For a dose, each effect is that of one more unit, and to treat is to raise the dose. The
    tables `arms`, `by_arm`, `gains` and `balance` are then None, the others have no columns on
    arms, `study` has one row, and `effects` gains each group's `mean_dose`.

    Attributes
    ----------
    decision : {"subgroup", "everybody", "nobody", "undecided"}
        Whom to treat, within the `population`; a list for an array of thresholds.

        - "subgroup": treatment is shown to help the subgroup and to harm the rest.
        - "everybody": it is shown to help people overall, and no side is shown to be harmed.
          If the effect is shown to vary, it must also be shown to help both sides, and those
          below the mean prediction. With several arms, it means the arm that the verdict names.
        - "nobody": the mirror image of that.

        With a `margin`, to help is to beat it and to harm is to fall short of it. Where the
        threshold leaves a side too small to judge, the split at the mean prediction decides.
        "subgroup" then means that of `threshold="mean"`, as the verdict says, while the tables
        below keep the threshold that was asked for.

        With a budget, "subgroup" means that its policy is shown to beat treating nobody and any
        one arm for all that it would pay for, and "nobody" that the policy is shown to lose.
    verdict : str
        The opening sentences, which start with the decision; likewise a list.
    study : DataFrame
        What was read, with a row for each arm: `n`, `missing`, the unadjusted `mean`
        (Kaplan-Meier's or Aalen-Johansen's for a time) and, where they apply, `events`,
        `competing`, `censored` and `n_clusters`.
    effects : DataFrame
        Sizes, estimates, limits and p-values of the subgroup, the rest, their difference
        (their ratio on a ratio scale) and everyone. With several arms there are only the
        subgroup and everyone, and "treated" counts those who got their best arm. With a budget
        there are the same two, and the subgroup is those whom the policy treats. The p-values
        are against any `margin`, except that of the difference.
    arms : DataFrame
        Each arm's mean outcome in those groups, with counts of events and of clusters. The
        columns `seen_treated`, `seen_control` and `seen_estimate` are unadjusted.
    by_arm : DataFrame
        Each treated arm against control, for everyone: `estimate`, `low`, `high`,
        `standard_error`, `pvalue`, and the `share` of people whom the model gives that arm.
    gains : DataFrame
        The change in the population's mean outcome from treating only the subgroup, against
        treating "nobody" and "everybody"; with several arms, against "nobody" and the single
        "best arm". It is a difference, net of cost, and ignores a margin. With
        `greater_is_better=False` it is the fall in the outcome, so a positive number is still a
        gain. A budget adds "random", and with several arms perhaps "best affordable arm".
    heterogeneity : HeterogeneityTest or None
        None without refits.
    covariates : DataFrame or None
        Means (or shares) inside and outside the subgroup, by falling standardised
        difference. None without X.
    rule : str or None
        A short rule for the subgroup, if one agrees with it well beyond chance; a list for
        an array of thresholds. For `SubgroupRule` with several arms, it says who gets which.
    agreement : float or None
        The share of rows that the rule puts on the right side; likewise a list.
    balance : DataFrame
        For each covariate, the largest standardised difference of an arm from control,
        `as_seen` and `weighted` by the propensities; and the `bias`, which is how many standard
        errors the overall effect would move if that column were balanced exactly. A large table
        is checked on 10,000 rows, or a twentieth.
    robustness : float or None
        The share of the residual outcome and of the allocation that a hidden confounder must
        explain to undo the verdict's claim about the subgroup, or about everyone if the
        overall result decides. It is 0 if there is no claim, and None if the propensities are
        known or come from strata; a list for an array of thresholds.
    tipping_point : float or None
        How far the subgroup's missing outcomes must lie from what was assumed, in the outcome's
        unit and in both arms at once, to undo that claim. It is 0 if there is no claim,
        infinite if no values could, and None if no outcome is missing; likewise a list.
    warnings : list of str
        The reasons to doubt the intervals.
    """

    _content: Findings

    @property
    def decision(self) -> str | list[str]:
        return self._by_threshold([str(s.conclusions.decision) for s in self._sections])

    @property
    def verdict(self) -> str | list[str]:
        return self._by_threshold(in_brief(self._content))

    @property
    def effects(self) -> DataFrame:
        return self._frame([section.effects for section in self._sections])

    @property
    def arms(self) -> DataFrame | None:
        return self._frame([section.arms for section in self._sections])

    @property
    def gains(self) -> DataFrame | None:
        return self._frame([section.gains for section in self._sections])

    @property
    def by_arm(self) -> DataFrame | None:
        return self._frame([section.by_arm for section in self._sections])

    @property
    def study(self) -> DataFrame | None:
        return _frame([*self._content.study.items()])

    @property
    def balance(self) -> DataFrame | None:
        return _frame([*self._content.checks.balance.items()])

    @property
    def covariates(self) -> DataFrame | None:
        return self._frame([_covariates(section) for section in self._sections])

    @property
    def heterogeneity(self) -> HeterogeneityTest | None:
        return self._content.heterogeneity

    @property
    def robustness(self) -> float | list[float | None] | None:
        return self._by_threshold([section.robustness for section in self._sections])

    @property
    def tipping_point(self) -> float | list[float | None] | None:
        return self._by_threshold([section.tipping_point for section in self._sections])

    @property
    def rule(self) -> str | list[str | None] | None:
        return self._by_threshold([section.rule for section in self._sections])

    @property
    def agreement(self) -> float | list[float | None] | None:
        return self._by_threshold([section.agreement for section in self._sections])

    @property
    def warnings(self) -> list[str]:
        return list(self._content.warnings)

    def to_dict(self) -> dict[str, Any]:
        """Return every attribute as strict JSON, with a table as a dict of its rows.

        It also names the question: the `side`, `scale`, `alternative` and `method`, any
        `margin`, and any `budget` with its `spend`. `decided_at` is the threshold on which the
        decision rests. For an array of thresholds, each entry that depends on the
        threshold is a list. NaN becomes None, and an infinite number becomes the text "inf" or
        "-inf".

        See Also
        --------
        skpisa.PostHocSubgroupInference.report : The same findings, for a reader.

        Examples
        --------
        >>> from skpisa import PostHocSubgroupInference
        >>> from skpisa.datasets import make_trial
        >>> trial = make_trial("strong", 1000, random_state=0)
        >>> model = PostHocSubgroupInference(random_state=0)
        >>> model = model.fit(trial.data, trial.target, trial.treatment)
        >>> model.summary().to_dict()["decision"]
        'subgroup'
        """
        findings = self._content
        names = "threshold", "effects", "arms", "gains", "by_arm", "conclusions", "rule"
        by_threshold = {
            name: [getattr(section, name) for section in self._sections]
            for name in (*names, "agreement", "robustness", "tipping_point")
        }
        by_threshold["covariates"] = [*map(_covariates, self._sections)]
        by_threshold["decided_at"] = [section.decisive.threshold for section in self._sections]
        for name in ("budget", "spend"):
            by_threshold[name] = [getattr(s.budget_use, name, None) for s in self._sections]
        whole = {
            "decision": self.decision,
            "verdict": self.verdict,
            **{name: self._by_threshold(values) for name, values in by_threshold.items()},
            "confidence_level": findings.level,
            "side": findings.side,
            "scale": findings.measure.scale,
            "margin": findings.measure.margin,
            "cox_ratios": findings.cox_ratios or None,
            "alternative": findings.alternative,
            "method": findings.method,
            "correction": findings.correction,
            "measure": findings.measure,
            "provenance": findings.provenance,
            "study": findings.study,
            "balance": findings.checks.balance,
            "heterogeneity": self.heterogeneity and self.heterogeneity.to_dict(),
            "warnings": self.warnings,
        }
        return dict(as_json(whole))

    @property
    def _sections(self) -> list[Section]:
        return self._content.sections

    def _by_threshold(self, values: list[Value]) -> Value | list[Value]:
        return values[0] if self._content.is_scalar else values

    def _frame(self, tables: list[RowsByLabel]) -> DataFrame | None:
        """Stack each threshold's table, with the threshold and any money as last columns."""
        return _frame(
            [
                (label, row | {"threshold": section.threshold} | _money(section))
                for section, table in zip(self._sections, tables, strict=True)
                for label, row in table.items()
            ]
        )


def _money(section: Section) -> Row:
    use = section.budget_use
    return {"budget": use.budget, "spend": use.spend} if use else {}


def _covariates(section: Section) -> RowsByLabel:
    names = ("inside", "outside", "standardised_difference")
    contrasts = section.profile.contrasts if section.profile else []
    return {c.name: {name: getattr(c, name) for name in names} for c in contrasts}


def _frame(rows: list[tuple[Hashable, Row]]) -> DataFrame | None:
    if not rows:
        return None
    columns = {name: [row[name] for _, row in rows] for name in rows[0][1]}
    return data_frame(columns, index=[label for label, _ in rows])

"""Word and lay out a summary, as text and as HTML."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np

from .._inference._request import Request
from .._inputs._vectors import Arms
from ._formatting import data_frame, format_numbers, format_pvalue, html_table, text_table
from ._profile import Contrast, Profile, as_date

TEXT_WIDTH = 84
MAX_SHOWN_COVARIATES = 12
METHOD_NOTES = {
    "debiased": "corrected for choosing the subgroup on the same data",
    "perturbation": "from a random subset of the rows, which dilutes the selection bias",
    "naive": "not corrected for choosing the subgroup on the same data",
    "split": "for the subgroup of a model fitted on one half, judged on the other half",
}


class Heading(str):
    """A line to set as a heading."""


Block = str | Mapping[str, Sequence[str]]  # a paragraph, or a table by column


@dataclass(frozen=True)
class Overlap:
    lowest: float
    highest: float
    known: bool
    n_clipped: int


@dataclass(frozen=True)
class Section:
    threshold: float
    rows: dict[str, dict[str, Any]]
    profile: Profile | None


class Summary:
    """A report on a subgroup, which prints as text and shows as HTML in a notebook.

    Attributes
    ----------
    effects : DataFrame
        Sizes, estimates, limits and p-values of the subgroup, the rest, their difference
        and everyone.
    covariates : DataFrame or None
        Means (or shares) inside and outside the subgroup, by falling standardised
        difference. None without X.
    rule : str or None
        A short approximation of the subgroup; a list for an array of thresholds.
    agreement : float or None
        The share of rows that the rule puts on the right side; likewise a list.
    warnings : list of str
        The reasons to doubt the intervals.
    """

    def __init__(
        self,
        request: Request,
        arms: Arms,
        overlap: Overlap,
        sections: list[Section],
        warnings: list[str],
        described: bool,
    ) -> None:
        self._request, self._arms, self._overlap = request, arms, overlap
        self._sections, self._described = sections, described
        self.warnings = warnings

    @property
    def effects(self) -> Any:
        return self._frame([(s, *row) for s in self._sections for row in s.rows.items()])

    @property
    def covariates(self) -> Any:
        names = ("inside", "outside", "standardised_difference")
        rows = [
            (section, contrast.name, {name: getattr(contrast, name) for name in names})
            for section in self._sections
            for contrast in (section.profile.contrasts if section.profile else [])
        ]
        return self._frame(rows) if rows else None

    @property
    def rule(self) -> Any:
        return self._of_rule("rule")

    @property
    def agreement(self) -> Any:
        return self._of_rule("agreement")

    def _of_rule(self, name: str) -> Any:
        profiles = [section.profile for section in self._sections]
        values = [getattr(p, name) if p and p.rule else None for p in profiles]
        return values[0] if self._request.cuts.is_scalar else values

    @staticmethod
    def _frame(rows: list[tuple[Section, str, dict[str, Any]]]) -> Any:
        columns = {name: [values[name] for _, _, values in rows] for name in rows[0][2]}
        columns["threshold"] = [section.threshold for section, _, _ in rows]
        return data_frame(columns, index=[label for _, label, _ in rows])

    def __repr__(self) -> str:
        def as_text(block: Block) -> str:
            if isinstance(block, Heading):
                return f"{block}\n{'-' * len(block)}"
            if isinstance(block, str):
                return textwrap.fill(block, TEXT_WIDTH, break_on_hyphens=False)
            return text_table(block, n_labels=1)

        return "\n\n".join(map(as_text, self._blocks()))

    def _repr_html_(self) -> str:
        def as_html(block: Block) -> str:
            if isinstance(block, str):
                tag = "h4" if isinstance(block, Heading) else "p"
                return f"<{tag}>{escape(block)}</{tag}>"
            return html_table(block, n_labels=1)

        # The classes stop a notebook from reading "$" in a name as mathematics.
        start = '<div class="tex2jax_ignore mathjax_ignore" style="max-width:52em">'
        return start + "\n".join(map(as_html, self._blocks())) + "</div>"

    def _blocks(self) -> Iterator[Block]:
        request = self._request
        for section in self._sections:
            relation = "below" if request.side == "below" else "at least"
            yield Heading(f"Subgroup: predicted effect {relation} {section.threshold:.4g}")
            yield (
                f"Effect of arm {self._arms.treated!r} against arm {self._arms.control!r}. "
                f"Intervals are {request.method}: {METHOD_NOTES[request.method]}."
                + " They hold for all these thresholds at once." * request.simultaneous
                + " Limits and p-values are one-sided." * (request.alternative != "two-sided")
            )
            yield _effects_table(section.rows, request.level)
            yield _on_selection(section.rows, request.method)
            if self._described:
                yield Heading("Who is in the subgroup")
                yield from _on_people(section.profile, request.method)
        yield Heading("Checks")
        yield _on_overlap(self._overlap)
        yield from [f"Warning {warning}" for warning in self.warnings] or ["No warnings."]


def _standard_errors(rows: dict[str, dict[str, Any]]) -> list[float]:
    return [row["standard_error"] for row in rows.values()]


def _effects_table(rows: dict[str, dict[str, Any]], level: float) -> Block:
    def numbers(name: str) -> list[str]:
        return format_numbers([row[name] for row in rows.values()], _standard_errors(rows))

    def counts(name: str) -> list[str]:
        return ["" if group == "difference" else str(row[name]) for group, row in rows.items()]

    limits = zip(numbers("low"), numbers("high"), strict=True)
    table = {
        "": [group.capitalize() for group in rows],
        "People": counts("n"),
        "Treated": counts("n_treated"),
        "Control": counts("n_control"),
        "Naive": numbers("naive_estimate"),
        "Estimate": numbers("estimate"),
        f"{100 * level:g}% interval": [f"{low} to {high}" for low, high in limits],
        "p-value": [format_pvalue(row["pvalue"]) for row in rows.values()],
    }
    return {name: ["none" if "nan" in c else c for c in cells] for name, cells in table.items()}


def _on_selection(rows: dict[str, dict[str, Any]], method: str) -> str:
    row = rows["subgroup"]
    if np.isnan(row["estimate"]):
        return "The subgroup's effect cannot be judged; the warnings say why."
    if np.isnan(row["optimism"]):
        return "No refits could measure the naive estimate's optimism, or the instability."
    naive, optimism, estimate = format_numbers(
        [row["naive_estimate"], row["optimism"], row["estimate"]], _standard_errors(rows)
    )
    return (
        f"The naive estimate for the subgroup is {naive}. Refits put the luck of choosing it "
        f"on the same data (the optimism) at {optimism}"
        + (f", which leaves {estimate}." if method == "debiased" else ".")
        + f" For every 100 people in the subgroup, {100 * row['instability']:.0f} would "
        "enter or leave it if the model had not seen them (the instability)."
    )


def _on_overlap(overlap: Overlap) -> str:
    source = "known" if overlap.known else "estimated"
    lowest, highest = f"{overlap.lowest:.1%}", f"{overlap.highest:.1%}"
    extent = f"is {lowest} for everyone" if lowest == highest else f"is {lowest} to {highest}"
    clipped = "" if overlap.known else f"; {overlap.n_clipped} values were clipped"
    return f"Overlap: the {source} chance of treatment {extent}{clipped}."


def _on_people(profile: Profile | None, method: str) -> Iterator[Block]:
    if profile is None:
        yield "All rows of X lie on one side of the threshold, so there is none to compare."
        return
    if method == "split":
        yield "This is the whole-data model's subgroup, not the half-sample model's."
    if profile.rule is None:
        yield "No short rule describes the subgroup."
    else:
        yield f"Roughly: {profile.rule}"
        yield (
            f"This rule agrees with the model for {profile.agreement:.0%} of people, and takes "
            f"in {profile.captured:.0%} of the subgroup. The interval belongs to the model's "
            "subgroup, not to this rule."
        )
    shown = profile.contrasts[:MAX_SHOWN_COVARIATES]
    yield {
        "Mean or share": [contrast.name for contrast in shown],
        "Inside": [_mean(contrast.inside, contrast) for contrast in shown],
        "Outside": [_mean(contrast.outside, contrast) for contrast in shown],
        "Standardised difference": [f"{c.standardised_difference:+.2f}" for c in shown],
    }
    if n_hidden := len(profile.contrasts) - len(shown):
        yield f"{n_hidden} more, which differ less, are in the summary's covariates table."


def _mean(value: float, contrast: Contrast) -> str:
    if contrast.is_date:
        return as_date(value)
    if contrast.is_share:
        return f"{value:.0%}"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}"

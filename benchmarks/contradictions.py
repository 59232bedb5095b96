"""Find the ways in which results that are printed together disagree.

Each check works the claim out again from the public numbers, and compares it with the words.
They are for the crossed designs: differences and ratios of means, two-sided at 95%.
"""

import html
import re
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import numpy as np

SHOWS_VARIATION = "found heterogeneity|benefits more|responds (better|less well)|argeting beats"
DENIES_VARIATION = "no clear evidence of heterogeneity|not shown to differ from|nothing shows"


def _shown(row: Any, null: float = 0.0) -> int:
    return int(row.low > null) - int(row.high < null)


def _sign_of(model: Any) -> int:
    return -1 if model.greater_is_better is False else 1


def _null_of(question: dict[str, Any]) -> float:
    """Return the margin, or else no effect."""
    margin = question.get("margin")
    return float(question["scale"] != "difference") if margin is None else margin


def _decisive(summary: Any, model: Any) -> Any:
    """Return the summary at the threshold on which the decision rests."""
    asked = summary.to_dict()
    if asked["decided_at"] == asked["threshold"]:
        return summary
    return model.summary(threshold="mean", scale=asked["scale"], margin=asked["margin"])


def in_summary(summary: Any, model: Any) -> Iterator[str]:
    """Yield each contradiction within a summary."""
    yield from _in_tables(summary, model)
    if re.search(SHOWS_VARIATION, summary.verdict) and re.search(
        DENIES_VARIATION, summary.verdict
    ):
        yield "the verdict both shows and denies that the effect varies"
    decisive = _decisive(summary, model)
    if decisive.decision != summary.decision:
        yield "the decision is not that of the split at the mean"

    asked, sign, effects = summary.to_dict(), _sign_of(model), decisive.effects
    has_margin, has_two_arms = asked["margin"] is not None, "rest" in effects.index
    has_gains = decisive.gains is not None  # a dose has none
    if (
        has_gains
        and not has_margin
        and (summary.decision == "subgroup") != bool((decisive.gains.low > 0).all())
    ):
        yield "the decision and the gains disagree"
    if not has_margin and asked["scale"] != "difference":
        return  # the sides are then judged by differences, which the table does not hold
    shown = {group: sign * _shown(row, _null_of(asked)) for group, row in effects.iterrows()}
    is_claimed = bool(re.search("benefits from|does no worse", summary.verdict))
    has_subgroups_figure = "he subgroup (" in summary.verdict
    if has_subgroups_figure and is_claimed != (shown["subgroup"] > 0):
        yield "the verdict and the subgroup's interval disagree"
    if has_two_arms and (summary.decision == "subgroup") != (
        (shown["subgroup"], shown["rest"]) == (1, -1)
    ):
        yield "the decision and the two sides disagree"
    for_all = {"everybody": 1, "nobody": -1}.get(summary.decision)
    if (
        for_all
        and has_two_arms
        and -for_all in (shown[g] for g in ("everyone", "subgroup", "rest"))
    ):
        yield "the decision for all and a group's result disagree"
    if for_all == 1 and has_two_arms and "found heterogeneity" in summary.verdict:
        below = model.confidence_interval(threshold="mean", side="below", scale=asked["scale"])
        if sign * _shown(below, _null_of(asked)) < 1:
            yield "everybody is treated, though the effect varies and is not shown for all"


def _in_tables(summary: Any, model: Any) -> Iterator[str]:
    effects, gains, asked = summary.effects, summary.gains, summary.to_dict()
    is_ratio, sign = asked["scale"] != "difference", _sign_of(model)
    for table in (effects,) if gains is None else (effects, gains):
        for row in table.dropna(subset=["estimate", "pvalue"]).itertuples():
            null = float(is_ratio) if row.Index == "difference" else _null_of(asked)
            if not row.low <= row.estimate <= row.high:
                yield f"{row.Index}: the estimate is outside its interval"
            if (row.pvalue < 0.05) != bool(_shown(row, null if table is effects else 0)):
                yield f"{row.Index}: the p-value and the interval disagree"
    if gains is None:
        return
    for group, rival, turn in [("subgroup", "nobody", sign), ("rest", "everybody", -sign)]:
        if is_ratio or group not in effects.index:
            continue
        if turn * _shown(effects.loc[group]) != _shown(gains.loc[rival]):
            yield f"the effect in the {group} and the gain over {rival} disagree"
    if "best arm" in gains.index:
        columns = ["estimate", "low", "high"]
        if (gains.loc["best arm", columns] > gains.loc["nobody", columns] + 1e-12).any():
            yield "the gain over the best arm is above that over nobody"


def first_page_of(model: Any, **options: Any) -> str:
    """Return the text of a report's first page. The later pages' curves are not drawn."""
    undrawn = patch("skpisa._rendering._report._figures._picture", lambda caption, *_: caption)
    with TemporaryDirectory() as folder, undrawn:
        model.report(path := Path(folder) / "report.html", **options)
        page = path.read_text("utf-8").split("<body>")[1].split("</section>")[0]
    return " ".join(html.unescape(re.sub("<[^>]+>", " ", page)).split())


def on_first_page(model: Any, other: Any, new: Any, question: dict[str, Any]) -> Iterator[str]:
    """Yield each way in which a report's first page misstates a harm, or what new data show."""
    page = first_page_of(model, other_outcomes={"rash": other}, confirmation=new, **question)
    summary = model.summary(**question)
    decision, has_two_arms = summary.decision, len(model.arms_) == 2
    asked = summary.to_dict()
    cut = {
        "threshold": "mean"
        if asked["decided_at"] != asked["threshold"]
        else float(asked["threshold"])
    }
    if re.search(SHOWS_VARIATION, page) and re.search(
        f"{DENIES_VARIATION}|That is not shown", page
    ):
        yield "the first page both shows and denies that the effect varies"

    if decision in ("subgroup", "everybody"):
        of_other = other.summary(**cut)
        if decision == "subgroup":
            treated = of_other.effects.loc["subgroup"]
        else:
            arm = 1 if has_two_arms else int(re.search(r"give everybody arm (\d)", page)[1])
            treated = of_other.by_arm.iloc[arm - 1]
        if _sign_of(other) * _shown(treated) < 0 and not re.search(
            "On rash, [^.]* worse", page
        ):
            yield "a harm to those who are treated is not on the first page"

    is_contradicted = "New data contradicted" in page
    if is_contradicted and "Decision: undecided" not in page:
        yield "the first page keeps a decision that new data contradict"
    if not has_two_arms or decision == "undecided":
        return
    # Without a margin, the sides are judged as differences whatever the scale.
    of_sides = question if "margin" in question else {"scale": "difference"}
    on_new, null = new.summary(**of_sides, **cut), _null_of(of_sides)
    shown = [
        _sign_of(model) * _shown(on_new.effects.loc[g], null) for g in ("subgroup", "rest")
    ]
    implied = {"subgroup": [1, -1], "everybody": [1, 1], "nobody": [-1, -1]}[decision]
    if np.any(np.multiply(shown, implied) < 0) and not is_contradicted:
        yield "new data show the opposite for one side, and the first page does not say so"
    if is_contradicted and on_new.decision == decision == "subgroup":
        yield "new data are said to contradict a decision that they reach too"
    if "New data confirmed" in page and new.summary(**question, **cut).decision != decision:
        yield "new data are said to confirm a decision that they do not reach"

"""Write a summary, its figures and its provenance as one self-contained HTML file."""

from __future__ import annotations

import base64
import io
import os
import platform
from collections.abc import Callable, Iterator, Mapping
from importlib import metadata
from pathlib import Path
from secrets import token_hex
from typing import Any

from .._document import Block, Heading, Picture, as_html
from .._factor_table import FactorTable
from ._summary import Summary

PACKAGES = ("skpisa", "scikit-learn", "numpy", "scipy")
MAX_SETTING_LENGTH = 400
PAGE = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Subgroup analysis</title>
<style>
body {{ font: 15px/1.5 system-ui, sans-serif; color: #111; background: #fff; max-width: 56em;
  margin: 2em auto; padding: 0 1em; overflow-wrap: break-word }}
h2 {{ font-size: 1.2em; margin-top: 1.8em; border-bottom: 1px solid #ccc; break-after: avoid }}
p:has(+ div) {{ break-after: avoid }}
h1 + p {{ font-size: 1.1em }}
table {{ font-size: .92em }}
td:first-child {{ white-space: pre-wrap !important }}
img {{ max-width: 100% }}
figure {{ margin: 1em 0 }}
figcaption {{ font-size: .9em; color: #444 }}
figure, tr, div, [role=alert] {{ break-inside: avoid }}
@media print {{ body {{ font-size: 9.5pt; margin: 0; max-width: none }}
  div {{ overflow: visible !important }} }}
</style></head><body><h1>Subgroup analysis</h1>
{}
</body></html>
"""
METHODS = {
    "debiased": (
        "To correct for choosing the subgroup on the same data, the learner was refitted "
        "along chains of growing parts of the data, and each refit was judged on people that "
        "it had not seen. The estimate was shrunk toward the overall effect."
    ),
    "perturbation": (
        "The interval is that of Algorithm 1 of Xu and Guo (2026), which perturbs the estimate "
        "from a random subset of the people."
    ),
    "naive": "The interval treats the subgroup as if it had been named in advance.",
    "split": "The subgroup was found on one half of the people, and judged on the other half.",
}
Drawing = tuple[str, Callable[[Any], object]]  # a caption, and what draws on a figure


def check_path(path: Any) -> Path:
    path = Path(path)
    if path.is_dir() or not path.parent.is_dir():
        error = IsADirectoryError if path.is_dir() else FileNotFoundError
        raise error(f"path must name a file in a folder that exists; got {str(path)!r}.")
    return path


def write_report(
    path: Path,
    summary: Summary,
    table: FactorTable | None,
    drawings: list[Drawing],
    settings: Mapping[str, Any],
) -> None:
    blocks: list[Any] = [
        *summary._opening(table.warnings if table else []),
        *summary._body(),
        *([Heading("Effects by factor"), table._caption(), table._cells()] if table else []),
        Heading("Figures"),
        *_pictures(drawings),
        *summary._closing(),
        Heading("Methods"),
        _methods(summary, settings),
        Heading("Versions and settings"),
        ", ".join([f"Python {platform.python_version()}", *_versions()]) + ".",
        ", ".join(f"{k}={_described(v)}" for k, v in settings.items() if v is not None),
    ]
    page = PAGE.format("\n".join(as_html(block, "h2") for block in blocks))
    unfinished = path.with_name(f".{token_hex(8)}.part")
    try:
        unfinished.write_text(page, encoding="utf-8", errors="replace")
        os.replace(unfinished, path)
    finally:
        unfinished.unlink(missing_ok=True)


def _pictures(drawings: list[Drawing]) -> Iterator[Block]:
    try:
        from matplotlib import figure, style
    except ImportError:
        yield "There are none, because matplotlib is not installed."
        return
    for caption, draw in drawings:
        with style.context("default"):  # the page is white, whatever the user's style
            sheet, content = figure.Figure((7, 4.8), layout="constrained"), io.BytesIO()
            draw(sheet)
            sheet.savefig(content, format="png", dpi=160, metadata={"Software": None})
        width = round(100 * sheet.get_figwidth())
        yield Picture(caption, base64.b64encode(content.getvalue()).decode(), width)


def _versions() -> Iterator[str]:
    for name in PACKAGES:
        try:
            yield f"{name} {metadata.version(name)}"
        except metadata.PackageNotFoundError:  # run from a clone
            yield f"{name} (not installed)"


def _described(value: Any) -> str:
    """Folds that were given row by row are left out, since they list the rows."""
    is_folds = (
        isinstance(value, (list, tuple)) and value and isinstance(value[0], (list, tuple))
    )
    text = f"{len(value)} given folds" if is_folds else " ".join(repr(value).split())
    return text[:MAX_SETTING_LENGTH] + "…" * (len(text) > MAX_SETTING_LENGTH)


def _methods(summary: Summary, settings: Mapping[str, Any]) -> str:
    request, measure, section = summary._request, summary._measure, summary._sections[0]
    learner, source = settings["estimator"], summary._background.source
    name = "a penalised linear model" if learner is None else type(learner).__name__
    if settings.get("predicted_effects"):
        name = "a model whose predictions were supplied"
    fitted_on = {
        "fit": "all of them",
        "new rows": "other people",
        "another outcome": "another outcome",
    }
    sentences = [
        f"We analysed {section.rows['everyone']['n']} people with skpisa, and estimated the "
        f"{measure.name} of {measure.arms[1]} against {measure.arms[0]}, taking "
        f"{measure.better(request.side)} as better.",
        f"The subgroup was defined by a threshold on the {measure.ranked_by}, from {name} "
        f"fitted on {fitted_on[source]}; the target is its average effect in new people (Xu "
        "and Guo, 2026, arXiv:2605.03141).",
        "Effects were estimated from cross-fitted doubly robust scores, with "
        f"{'known' if summary._overlap.known else 'estimated'} chances of treatment.",
        "Censoring was taken to be independent of the event, given the arm and the covariates."
        * measure.is_survival,
        "Competing events were counted as such, and not as censoring."
        * measure.has_competing_events,
        "Missing outcomes were taken to be missing at random, given the arm and the covariates."
        * (section.tipping is not None),
        "Standard errors allow for clustering."
        * ("n_clusters" in (section.arms or {})["everyone"]),
        METHODS[request.method],
        "That correction was carried over to this outcome as far as the two are correlated."
        * (source == "another outcome" and request.method == "debiased"),
        f"Intervals are {'two' if request.alternative == 'two-sided' else 'one'}-sided, at "
        f"{100 * request.level:g}%.",
    ]
    return " ".join(filter(None, sentences))

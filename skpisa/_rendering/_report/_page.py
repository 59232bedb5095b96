"""Set the report as one self-contained HTML file, for a phone, a screen and A4."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from secrets import token_hex

from ...results._report import ReportFindings
from .._document import as_html
from .._formatting import NONE
from .._names import Wording
from . import _budget
from ._appendix import appendix
from ._body import results
from ._first_page import first_page, title_of
from ._html_forest import Forest
from ._parts import Bullets, Harm, Lead, Part, Report

PHONE_CHARACTERS = 27  # a table whose figures need more is set as a list on a phone
PAGE = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>
{style}</style></head><body>
<section class="first"><h1>{title}</h1>
{first}
</section>
<section>
{results}
</section>
<section class="appendix">
{appendix}
</section>
</body></html>
"""


def check_path(path: str | os.PathLike[str]) -> Path:
    """Return the path, or refuse one that cannot be a new file."""
    path = Path(path)
    if path.is_dir() or not path.parent.is_dir():
        error = IsADirectoryError if path.is_dir() else FileNotFoundError
        raise error(f"path must name a file in a folder that exists; got {str(path)!r}.")
    return path


def write_report(path: Path, findings: ReportFindings, wording: Wording) -> None:
    """Write the report, and replace a file that is there only once the new one is whole."""
    report = Report(findings, wording)
    page = PAGE.format(
        title=escape(title_of(report)),
        style=files(__package__).joinpath("report.css").read_text("utf-8"),
        first=_html((_budget.first_page if findings.main.has_budgets else first_page)(report)),
        results=_html((_budget.results if findings.main.has_budgets else results)(report)),
        appendix=_html(appendix(report)),
    )
    path = path.resolve()  # a link stays a link
    unfinished = path.with_name(f".{token_hex(8)}.part")
    try:
        unfinished.touch()
        if path.exists():  # a private file stays private
            shutil.copymode(path, unfinished)
        unfinished.write_text(page, encoding="utf-8", errors="replace")
        os.replace(unfinished, path)
    finally:
        unfinished.unlink(missing_ok=True)


def _html(blocks: Iterable[Part]) -> str:
    return "\n".join(map(_block, blocks))


def _block(block: Part) -> str:
    if isinstance(block, Forest):
        return block.html()
    if isinstance(block, Lead):
        return f'<p class="lead">{escape(block)}</p>'
    if isinstance(block, Harm):
        return f'<p class="harm">{escape(block)}</p>'
    if isinstance(block, Bullets):
        return f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in block)}</ul>"
    return _table(block) if isinstance(block, Mapping) else as_html(block, "h2")


def _table(columns: Mapping[str, Sequence[str]]) -> str:
    """Return a table whose cells each carry their header, for a phone to show beside them."""
    headers = [escape(header.strip()) for header in columns]
    rows = [
        f'<tr><th scope="row">{escape(label)}</th>'
        + "".join(
            f'<td data-label="{header}">{"&ndash;" if text == NONE else escape(text)}</td>'
            for header, text in zip(headers[1:], cells, strict=True)
        )
        + "</tr>"
        for label, *cells in zip(*columns.values(), strict=True)
    ]
    widths = [max(map(len, [*header.split(), *cells])) + 1 for header, cells in columns.items()]
    kind = "wide" if sum(widths[1:]) > PHONE_CHARACTERS else "narrow"
    head = "".join(f'<th scope="col">{header}</th>' for header in headers)
    body = "".join(rows)
    return f'<table class="{kind}"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>'

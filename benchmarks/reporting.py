"""Print results as Markdown, and write them into the docs."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
DATA = ROOT.parent / "shared" / "data"  # public studies, which are not in the repository


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def publish(page: str, name: str, text: str, write: bool) -> None:
    """Print `text`; with `write`, also put it between the page's markers for `name`."""
    print(f"\n{name}\n\n{text}", flush=True)
    if not write:
        return
    path = DOCS / page
    start, end = f"<!-- {name} -->", f"<!-- end of {name} -->"
    content, n_found = re.subn(
        f"{re.escape(start)}.*?{re.escape(end)}",
        lambda _: f"{start}\n\n{text}\n\n{end}",
        path.read_text(encoding="utf-8"),
        flags=re.DOTALL,
    )
    if n_found != 1:
        raise ValueError(f"{path} must hold the markers {start} and {end} once.")
    path.write_text(content, encoding="utf-8")

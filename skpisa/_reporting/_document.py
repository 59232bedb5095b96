"""Set a report's paragraphs, headings, warnings and tables as text or as HTML."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import NamedTuple

from ._formatting import TEXT_WIDTH, html_table, text_table

# Translucent, to suit light and dark notebooks alike.
CAUTION_STYLE = "border-left:4px solid #E69F00;background:#E69F0026;padding:.5em .8em"


class Heading(str):
    """A line to set as a heading."""


class Caution(str):
    """A paragraph to set as a warning."""


class Picture(NamedTuple):
    caption: str
    png: str  # in base 64
    width: int


Block = str | Picture | Mapping[str, Sequence[str]]  # a table is given by column


class Document:
    """A result that prints as text, and shows as HTML in a notebook."""

    def _blocks(self) -> Iterable[Block]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n\n".join(map(_as_text, self._blocks()))

    def _repr_html_(self) -> str:
        # The classes stop a notebook from reading "$" in a name as mathematics.
        start = '<div class="tex2jax_ignore mathjax_ignore" style="max-width:56em">'
        return start + "\n".join(map(as_html, self._blocks())) + "</div>"


def _as_text(block: Block) -> str:
    if isinstance(block, Picture):
        return block.caption
    if isinstance(block, Heading):
        return f"{block}\n{'-' * min(len(block), TEXT_WIDTH)}"
    if isinstance(block, str):
        text = f"Warning: {block}" if isinstance(block, Caution) else block
        return textwrap.fill(text, TEXT_WIDTH, break_on_hyphens=False)
    return text_table(block, n_labels=1)


def as_html(block: Block, heading: str = "h4") -> str:
    if isinstance(block, Picture):
        caption = escape(block.caption)
        source = f"data:image/png;base64,{block.png}"
        image = f'<img src="{source}" width="{block.width}" alt="{caption}">'
        return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"
    if isinstance(block, Caution):
        text = f"<strong>Warning:</strong> {escape(block)}"
        return f'<p role="alert" style="{CAUTION_STYLE}">{text}</p>'
    if isinstance(block, str):
        tag = heading if isinstance(block, Heading) else "p"
        return f"<{tag}>{escape(block)}</{tag}>"
    return html_table(block, n_labels=1)

"""Set a report's paragraphs, headings, warnings and tables as text or as HTML."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from typing import NamedTuple, TypeVar

from ..results import _printing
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


Renderer = TypeVar("Renderer", bound=Callable[..., Iterable[Block]])


def prints(kind: type) -> Callable[[Renderer], Renderer]:
    """Register a function that yields blocks as the way to show this kind of content."""

    def register(blocks: Renderer) -> Renderer:
        def text(content: object) -> str:
            return "\n\n".join(map(_as_text, blocks(content)))

        def html(content: object) -> str:
            # The classes stop a notebook from reading "$" in a name as mathematics.
            start = '<div class="tex2jax_ignore mathjax_ignore" style="max-width:56em">'
            return start + "\n".join(map(as_html, blocks(content))) + "</div>"

        _printing.as_text.register(kind, text)
        _printing.as_html.register(kind, html)
        return blocks

    return register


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
    """Return a block as HTML, with every name in it escaped."""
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

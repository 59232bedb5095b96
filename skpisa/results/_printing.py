"""The ways in which a result is shown. `_rendering` registers them for each kind of content.

A result hands its content to these functions, and so needs to import no renderer.
"""

from __future__ import annotations

from functools import singledispatch
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@singledispatch
def as_text(content: object) -> str:
    """Return the content as text for a terminal."""
    raise NotImplementedError(type(content))


@singledispatch
def as_html(content: object) -> str:
    """Return the content as HTML for a notebook."""
    raise NotImplementedError(type(content))


@singledispatch
def in_brief(content: object) -> list[str]:
    """Return the few sentences that stand for the content, such as a summary's verdicts."""
    raise NotImplementedError(type(content))


@singledispatch
def draw(content: object, ax: Axes | None) -> Axes:
    """Draw the content with matplotlib, and return the axes."""
    raise NotImplementedError(type(content))


class Printable:
    """A result that prints its `_content` as text, and shows it as HTML in a notebook."""

    _content: object

    def __repr__(self) -> str:
        return as_text(self._content)

    def _repr_html_(self) -> str:
        return as_html(self._content)

"""A Markdown extension that turns LaTeX into MathML, so the site needs no outside script."""

import html
import re

from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.postprocessors import Postprocessor

FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


class Typesetter(Postprocessor):
    def run(self, text: str) -> str:
        return FORMULA.sub(
            lambda found: convert(
                html.unescape(found[2]), display="block" if found[1] == "div" else "inline"
            ),
            text,
        )


class Typeset(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        md.postprocessors.register(Typesetter(md), "typeset", 0)

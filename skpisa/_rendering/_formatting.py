"""Numbers and tables as a reader should see them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from html import escape

import numpy as np
from numpy.typing import ArrayLike

TEXT_WIDTH = 84
NONE = "none"


def format_value(value: float, digits: int = 4) -> str:
    """Show so many significant digits, or all before the point, with no exponent."""
    if abs(value) >= 10**digits:
        return f"{value:.0f}"
    return np.format_float_positional(value + 0.0, digits, fractional=False, trim="-")


def format_numbers(
    values: Iterable[float], standard_errors: ArrayLike, are_ratios: bool = False
) -> list[str]:
    """Show as many decimals as give the least standard error two digits."""
    errors = np.ravel(standard_errors)
    errors = errors[(errors > 0) & np.isfinite(errors)]
    if not len(errors):
        return [NONE if np.isnan(value) else format_value(value, 3) for value in values]
    least = errors.min() * (3 if are_ratios else 1)  # journals give most ratios two decimals
    decimals = max(2 * are_ratios, 1 - int(np.floor(np.log10(least))))
    return [
        NONE if np.isnan(value) else f"{round(float(value), decimals) + 0.0:.{decimals}f}"
        for value in values
    ]


def format_ranges(
    lows: Iterable[float],
    highs: Iterable[float],
    standard_errors: ArrayLike,
    are_ratios: bool = False,
) -> list[str]:
    """Write intervals as "low to high", with the decimals of `format_numbers`."""

    def written(values: list[float]) -> list[str]:
        texts = format_numbers(values, standard_errors, are_ratios)
        # A limit that is rounded to 0 would hide on which side of 0 it lies.
        return [
            format_value(value, 1) if abs(value) > least and float(text) == 0 else text
            for value, text in zip(values, texts, strict=True)
        ]

    least = 1e-4 * np.nanmax(np.append(standard_errors, 0))
    limits = written([*lows]), written([*highs])
    return [
        NONE if low == NONE else f"{low} to {high}" for low, high in zip(*limits, strict=True)
    ]


def format_pvalue(pvalue: float) -> str:
    """Write a p-value for a table."""
    if np.isnan(pvalue):
        return NONE
    return "<0.001" if pvalue < 0.001 else f"{pvalue:.3f}"


def format_percent(share: float, decimals: int = 0) -> str:
    """Write a share as a percentage, which is 100% only for all."""
    if np.isnan(share):
        return NONE
    return "over 99%" if 0.99 < share < 1 and not decimals else f"{share:.{decimals}%}"


def format_p(pvalue: float) -> str:
    """Write a p-value for use in a sentence."""
    text = format_pvalue(pvalue)
    return f"p < {text[1:]}" if text.startswith("<") else f"p = {text}"


def text_table(cells: Mapping[str, Sequence[str]], n_labels: int = 0) -> str:
    """Align columns: the first `n_labels` to the left, the others to the right."""
    columns = []
    for j, (header, values) in enumerate(cells.items()):
        width = max(len(text) for text in [header, *values])
        align = str.ljust if j < n_labels else str.rjust
        columns.append([align(text, width) for text in [header, *values]])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def html_table(cells: Mapping[str, Sequence[str]], n_labels: int = 0) -> str:
    """Return a notebook's table: the first `n_labels` columns to the left, the others right."""

    def row(tag: str, texts: Iterable[str]) -> str:
        scope = ' scope="col"' if tag == "th" else ""
        return "".join(
            f'<{tag}{scope} style="padding:.2em .7em;border-bottom:1px solid '
            "#8884;white-space:pre;"
            f'text-align:{"left" if j < n_labels else "right"}">{escape(text)}</{tag}>'
            for j, text in enumerate(texts)
        )

    body = "".join(f"<tr>{row('td', r)}</tr>" for r in zip(*cells.values(), strict=True))
    return (
        '<div style="overflow-x:auto;margin:1em 0">'
        '<table style="border-collapse:collapse;font-variant-numeric:tabular-nums">'
        f"<thead><tr>{row('th', cells)}</tr></thead><tbody>{body}</tbody></table></div>"
    )


def capitalised(text: str) -> str:
    """Return the text with a capital first letter, unless it starts with a name like "mRNA"."""
    return text[:1].upper() + text[1:] if text.partition(" ")[0].islower() else text


def listed(items: Sequence[str], conjunction: str = "and") -> str:
    """Join items as a sentence does: "a, b and c"."""
    if len(items) < 2:
        return "".join(items)
    return f"{', '.join(items[:-1])} {conjunction} {items[-1]}"

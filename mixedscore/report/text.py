"""A report as blocks, and its two renderings: 80 columns of text, and HTML."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape
from typing import TypeAlias

WIDTH = 80


@dataclass(frozen=True)
class Fields:
    """Labelled lines. An empty label continues the one above."""

    rows: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Table:
    """Short cells under a header: a name, then numbers."""

    rows: Sequence[Sequence[str]]


Block: TypeAlias = Fields | Table | str


class Summary(str):
    """Text that shows itself without quotes at a prompt, and as HTML in a notebook."""

    _html: str

    @staticmethod
    def of(title: str, blocks: Sequence[Block]) -> "Summary":
        summary = Summary(_as_text(title, blocks))
        summary._html = _as_html(title, blocks)
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def printable(text: str) -> str:
    """One line, with control characters spelt out so that they cannot move the cursor."""
    return "".join(
        ascii(char)[1:-1] if _is_control(char) else char for char in " ".join(text.split())
    )


def _is_control(char: str) -> bool:
    reorders = "\u202a" <= char <= "\u202e" or "\u2066" <= char <= "\u2069"
    return reorders or unicodedata.category(char) in ("Cc", "Cs")


def width(text: str) -> int:
    """Columns on a terminal: two for a wide character, none for a combining mark."""
    if text.isascii():
        return len(text)
    return sum(
        1 + (unicodedata.east_asian_width(char) in "WF")
        for char in text
        if unicodedata.category(char) not in ("Mn", "Me", "Cf")
    )


def wrap(text: str, columns: int) -> list[str]:
    """Like `textwrap.wrap`, which counts characters where a terminal counts columns."""
    lines: list[str] = []
    for word in _words(printable(text), columns):
        for piece in _pieces(word, columns):
            if lines and width(lines[-1]) + 1 + width(piece) <= columns:
                lines[-1] += f" {piece}"
            else:
                lines.append(piece)
    return lines or [""]


def _words(text: str, columns: int) -> Iterator[str]:
    """A string in a suggested call stays on one line if it can, so that the call can be pasted."""
    for word in re.findall(r"\w+[(=]'[^']*'\S*|\S+", text):
        yield from [word] if width(word) <= columns else word.split()


def _pieces(word: str, columns: int) -> Iterator[str]:
    start = used = 0
    for end, char in enumerate(word):
        if used + width(char) > columns:
            yield word[start:end]
            start, used = end, 0
        used += width(char)
    yield word[start:]


def _as_text(title: str, blocks: Sequence[Block]) -> str:
    labels = [label for block in blocks if isinstance(block, Fields) for label, _ in block.rows]
    indent = max(map(len, labels), default=0) + 2
    paragraphs = ["\n".join(_text_lines(block, indent)) for block in blocks]
    return f"{title}\n" + "\n\n".join(paragraphs)


def _text_lines(block: Block, indent: int) -> Iterator[str]:
    if isinstance(block, str):
        yield from wrap(block, WIDTH)
    elif isinstance(block, Fields):
        for label, value in block.rows:
            for i, line in enumerate(wrap(value, WIDTH - indent)):
                yield (f"{label}:" if label and not i else "").ljust(indent) + line
    else:
        first, *widths = (max(map(len, column)) for column in zip(*block.rows, strict=True))
        for name, *cells in block.rows:
            numbers = (cell.rjust(size + 3) for cell, size in zip(cells, widths, strict=True))
            yield (name.ljust(first) + "".join(numbers)).rstrip()


def _as_html(title: str, blocks: Sequence[Block]) -> str:
    return without_mathematics(
        '<div class="mixedscore" style="max-width:48em;overflow-wrap:anywhere">\n'
        f"<p><strong>{_html_text(title)}</strong></p>\n"
        + "\n".join(map(_html_block, blocks))
        + "\n</div>"
    )


def without_mathematics(html: str) -> str:
    """Keep MathJax from reading a pair of dollar signs in a name as mathematics."""
    # Viewers that ignore these classes still cannot pair dollars in separate elements.
    apart = html.replace("$", "<span>$</span>")
    return f'<div class="tex2jax_ignore mathjax_ignore">{apart}</div>'


def _html_text(text: str) -> str:
    return escape(printable(text))


def _cell(tag: str, text: str, align: str) -> str:
    style = f"text-align:{align};vertical-align:top;padding:0.25em 0.6em"
    style += ";white-space:nowrap" * (tag == "th")
    return f'<{tag} style="{style}">{_html_text(text)}</{tag}>'


def _html_block(block: Block) -> str:
    if isinstance(block, str):
        return f"<p>{_html_text(block)}</p>"
    align = "left" if isinstance(block, Fields) else "right"
    lines = []
    for i, (name, *cells) in enumerate(block.rows):
        tag = "th" if isinstance(block, Table) and not i else "td"
        row = _cell("th", name, "left") + "".join(_cell(tag, cell, align) for cell in cells)
        lines.append(f"<tr>{row}</tr>")
    return '<table style="margin-left:0;table-layout:auto">\n' + "\n".join(lines) + "\n</table>"

"""Formula text to tokens, with errors that point at the place."""

import re
from typing import NamedTuple

from mixedscore.design.limits import MAX_NESTING
from mixedscore.design.syntax.nodes import NAME_PATTERN
from mixedscore.errors import FormulaError, SizeError

_TOKEN = re.compile(
    rf"""(?P<space>\s+|\#[^\n]*)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?L?)
    |(?:[A-Za-z][A-Za-z0-9]*::)?(?P<name>{NAME_PATTERN})
    |(?P<quoted>`(?:[^`\\]|\\.)*`)
    |(?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<symbol>%in%|%%|%/%|\*\*|\|\||&&|[<>=!]=|[-+*/^:~|&!<>=,()\[\]{{}}])""",
    re.VERBOSE | re.DOTALL,
)
CLOSERS = {"(": ")", "[": "]", "{": "}"}
_SYNONYMS = {"**": "^", "&&": "&"}


class Token(NamedTuple):
    kind: str
    text: str
    start: int


def error_at(source: str, position: int, message: str) -> FormulaError:
    """Build an error that shows the formula with a caret under `position`."""
    start = max(0, position - 50)
    excerpt = re.sub(r"\s", " ", source[start : position + 25])
    return FormulaError(f"{message}\n    {excerpt}\n    {' ' * (position - start)}^")


def too_deep() -> SizeError:
    return SizeError(
        f"The formula nests more than {MAX_NESTING} levels deep, which is the limit. "
        "Compute the inner expressions as columns of the data."
    )


def tokenize(source: str) -> list[Token]:
    tokens: list[Token] = []
    position = 0
    while position < len(source):
        match = _TOKEN.match(source, position)
        if match is None:
            raise _unreadable(source, position)
        kind = str(match.lastgroup)
        text = match[kind]
        if kind == "name":
            _check_name(source, text, match.start(kind))
        elif kind in ("quoted", "text"):
            text = re.sub(r"""\\([\\`'"])""", r"\1", text[1:-1])
        elif kind == "symbol":
            text = _SYNONYMS.get(text, text)
        if kind != "space":
            tokens.append(Token(kind, text, position))
        position = match.end()
    _check_brackets(source, tokens)
    return [*tokens, Token("end", "", len(source))]


def _check_name(source: str, name: str, start: int) -> None:
    for offset, character in enumerate(name):
        if not character.isascii() and not ("_" + character).isidentifier():
            raise _unreadable(source, start + offset)


def _unreadable(source: str, position: int) -> FormulaError:
    character = source[position]
    if character in "`'\"":
        return error_at(source, position, f"This {character} is never closed.")
    if character == "$":
        return error_at(source, position, "Name a column alone: write x, not data$x.")
    return error_at(
        source,
        position,
        f"{character!r} has no meaning in a formula. Type operators and quotes in plain ASCII, "
        "and put a column name that holds such a character in backticks.",
    )


def _check_brackets(source: str, tokens: list[Token]) -> None:
    opened: list[Token] = []
    for token in tokens:
        if token.kind != "symbol":
            continue
        if token.text in CLOSERS:
            opened.append(token)
            if len(opened) > MAX_NESTING:
                raise too_deep()
        elif token.text in CLOSERS.values() and (
            not opened or CLOSERS[opened.pop().text] != token.text
        ):
            message = f"Unbalanced bracket: this {token.text!r} has no opening partner."
            raise error_at(source, token.start, message)
    if opened:
        message = f"Unbalanced bracket: this {opened[-1].text!r} is never closed."
        raise error_at(source, opened[-1].start, message)

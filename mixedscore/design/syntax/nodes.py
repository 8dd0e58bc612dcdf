"""The syntax tree of a formula, and its text in R's spelling."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

NAME_PATTERN = r"(?:[^\W\d]|\.(?!\d))(?:[\w.]|[^\x00-\x7f\s])*"
CONSTANTS: dict[str, bool | float] = {
    "TRUE": True,
    "FALSE": False,
    "True": True,
    "False": False,
    "NA": float("nan"),
    "Inf": float("inf"),
}


@dataclass(frozen=True)
class Name:
    """A column. In backticks, even ``.`` and ``TRUE`` are columns."""

    name: str
    quoted: bool = False

    def __str__(self) -> str:
        if self.quoted and not _is_word(self.name):
            return "`" + self.name.replace("\\", "\\\\").replace("`", "\\`") + "`"
        return self.name


@dataclass(frozen=True)
class Constant:
    value: float | bool | str

    @property
    def _key(self) -> float | bool | str | None:
        """NA is the same constant wherever it is written, although NaN equals nothing."""
        return self.value if self.value == self.value else None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Constant) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __str__(self) -> str:
        if isinstance(self.value, bool):
            return str(self.value).upper()
        if isinstance(self.value, str):
            return '"' + self.value.replace("\\", "\\\\").replace('"', '\\"') + '"'
        text = repr(self.value).removesuffix(".0")
        return {"nan": "NA", "inf": "Inf"}.get(text, text)


@dataclass(frozen=True)
class Call:
    function: str
    arguments: tuple["Node", ...]
    keywords: tuple[tuple[str, "Node"], ...] = ()

    def __str__(self) -> str:
        parts = [*map(str, self.arguments), *(f"{key} = {value}" for key, value in self.keywords)]
        return f"{self.function}({', '.join(parts)})"


@dataclass(frozen=True)
class Brackets:
    inner: "Node"

    def __str__(self) -> str:
        return f"({self.inner})"


@dataclass(frozen=True)
class Prefix:
    operator: str
    operand: "Node"

    def __str__(self) -> str:
        return f"{self.operator}{self.operand}"


@dataclass(frozen=True)
class Chain:
    """Operators of one precedence, left to right. Flat, so that a long sum is not deep."""

    first: "Node"
    rest: tuple[tuple[str, "Node"], ...]

    @property
    def operator(self) -> str:
        return self.rest[0][0]

    def __str__(self) -> str:
        return str(self.first) + "".join(
            f"{sign}{node}" if sign in (":", "^", "/", "%%", "%/%") else f" {sign} {node}"
            for sign, node in self.rest
        )


Node: TypeAlias = Name | Constant | Call | Brackets | Prefix | Chain
DOT = Name(".")


def _is_word(name: str) -> bool:
    if name == "." or name in CONSTANTS or not re.fullmatch(NAME_PATTERN, name):
        return False
    return ("_" + name).replace(".", "_").isidentifier()


def unbracket(node: Node) -> Node:
    while isinstance(node, Brackets):
        node = node.inner
    return node


def is_bar(node: Node) -> bool:
    return isinstance(node, Chain) and node.operator in ("|", "||")


def walk(node: Node) -> Iterator[Node]:
    """Yield the node and everything within it."""
    yield node
    match node:
        case Brackets(child) | Prefix(_, child):
            yield from walk(child)
        case Call(_, arguments, keywords):
            for child in (*arguments, *(value for _, value in keywords)):
                yield from walk(child)
        case Chain(first, rest):
            for child in (first, *(value for _, value in rest)):
                yield from walk(child)


def names_in(node: Node) -> Iterator[str]:
    """Yield every name that could be a column."""
    return (child.name for child in walk(node) if isinstance(child, Name))

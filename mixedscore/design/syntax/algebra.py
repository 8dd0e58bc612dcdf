"""Wilkinson and Rogers's operators: one side of a formula to a list of terms, in R's order."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from mixedscore.design.limits import MAX_NESTING, MAX_TERM_PAIRS, MAX_TERMS
from mixedscore.design.syntax.nodes import (
    DOT,
    Brackets,
    Call,
    Chain,
    Constant,
    Name,
    Node,
    Prefix,
    is_bar,
)
from mixedscore.errors import FormulaError, SizeError

Term = frozenset[int]
_Terms = dict[Term, None]  # an ordered set


@dataclass(frozen=True)
class TermList:
    """Terms by degree, each the sorted positions of its members in `variables`."""

    intercept: bool
    terms: tuple[tuple[int, ...], ...]
    variables: tuple[Node, ...]  # with those that `-` removed, whose missing rows R still drops
    offsets: tuple[Node, ...] = ()

    def used(self) -> list[int]:
        return sorted({index for term in self.terms for index in term})

    def text(self, term: tuple[int, ...]) -> str:
        return ":".join(str(self.variables[index]) for index in term)


def expand(node: Node, dot: Sequence[str] | None = None) -> TermList:
    """Expand `node`. `dot` holds the columns that ``.`` stands for, where it is allowed."""
    expander = _Expander(dot)
    terms = expander.visit(node, adding=True)
    variables = tuple(expander.nodes)
    offsets = {i for i, v in enumerate(variables) if isinstance(v, Call) and v.function == "offset"}
    for index in offsets:
        if [term for term in terms if index in term] != [{index}]:
            raise FormulaError(
                f"{variables[index]} can only be added with +. It has no coefficient, so it cannot "
                "be crossed or removed; to subtract it, write offset(-x)."
            )
    ordered = sorted((tuple(sorted(term)) for term in terms if not term & offsets), key=len)
    return TermList(
        expander.intercept, tuple(ordered), variables, tuple(variables[i] for i in sorted(offsets))
    )


def _too_many() -> SizeError:
    return SizeError(
        f"The formula expands to too many terms: the limit is {MAX_TERMS:,}, from at most "
        f"{MAX_TERM_PAIRS:,} pairs. Lower the power after ^, or list the interactions you need."
    )


class _Expander:
    def __init__(self, dot: Sequence[str] | None) -> None:
        self.dot = dot
        self.intercept = True
        self.nodes: list[Node] = []
        self.positions: dict[str, int] = {}
        self.pairs = 0

    def visit(self, node: Node, adding: bool) -> _Terms:
        match node:
            case Brackets(inner) | Prefix("+", inner):
                return self.visit(inner, adding)
            case Prefix("-", inner):
                self.visit(inner, not adding)
                return {}
            case Constant(value):
                if isinstance(value, str) or value not in (0, 1):
                    raise FormulaError(
                        f"{node} is not a term: only 0 and 1 stand alone. Put arithmetic inside "
                        "I(), and a column name in backticks."
                    )
                self.intercept = bool(value) == adding
                return {}
            case Chain() if is_bar(node):
                raise FormulaError(
                    f"The random term ({node}) must be added with +; it cannot be crossed, nested "
                    "or removed. For a random slope write (x | g); for 'or' write I(a | b)."
                )
            case Chain() if node.operator in ("+", "-", "*", "/", ":", "^", "%in%"):
                return self._chain(node, adding)
        if node == DOT:
            if self.dot is None:
                raise FormulaError("'.' stands for other columns in the fixed part only.")
            return self._variables(Name(column, quoted=True) for column in self.dot)
        return self._variables([node])

    def _variables(self, nodes: Iterable[Node]) -> _Terms:
        terms: _Terms = {}
        for node in nodes:
            index = self.positions.setdefault(str(node), len(self.nodes))
            if index == len(self.nodes):
                self.nodes.append(node)
            if index >= MAX_TERMS:
                raise _too_many()
            terms[frozenset([index])] = None
        return terms

    def _chain(self, chain: Chain, adding: bool) -> _Terms:
        terms = self.visit(chain.first, adding)
        for operator, node in chain.rest:
            if operator == "+":
                terms.update(self.visit(node, adding))
            elif operator == "-":
                for term in self.visit(node, not adding):
                    terms.pop(term, None)
            elif operator == "^":
                terms = self._power(terms, node)
            else:
                right = self.visit(node, adding)
                if not terms or not right or operator in ("%%", "%/%"):
                    raise FormulaError(
                        f"In {chain}, {operator} does not join two terms. For arithmetic, write "
                        f"I({chain})."
                    )
                terms = self._join(terms, operator, right)
            if len(terms) > MAX_TERMS:
                raise _too_many()
        return terms

    def _join(self, left: _Terms, operator: str, right: _Terms) -> _Terms:
        if operator == ":":
            return self._interact(left, right)
        if operator == "*":
            return left | right | self._interact(left, right)
        if operator == "/":
            return left | self._interact({Term().union(*left): None}, right)
        return self._interact(left, {Term().union(*right): None})

    def _interact(self, left: _Terms, right: _Terms) -> _Terms:
        self.pairs += len(left) * len(right)
        if self.pairs > MAX_TERM_PAIRS:
            raise _too_many()
        terms: _Terms = {}
        for first in left:
            terms.update({first | second: None for second in right})
            if len(terms) > MAX_TERMS:
                raise _too_many()
        if max(map(len, terms), default=0) > MAX_NESTING:
            raise SizeError(
                f"A term nests or crosses more than {MAX_NESTING} variables, which is the limit. "
                "Combine them into one column of the data."
            )
        return terms

    def _power(self, base: _Terms, exponent: Node) -> _Terms:
        value = exponent.value if isinstance(exponent, Constant) else None
        if not isinstance(value, float) or not value.is_integer() or value < 1:
            raise FormulaError(
                f"The power after ^ crosses terms, so it must be a positive whole number, not "
                f"{exponent}. For arithmetic, write I(x^{exponent})."
            )
        terms = base
        for _ in range(1, min(int(value), len(base))):
            terms = self._interact(base, terms)
        return terms

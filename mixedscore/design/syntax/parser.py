"""Tokens to a syntax tree, with R's operator precedence."""

from functools import lru_cache

from mixedscore.design.limits import MAX_NESTING
from mixedscore.design.syntax.nodes import (
    CONSTANTS,
    Brackets,
    Call,
    Chain,
    Constant,
    Name,
    Node,
    Prefix,
)
from mixedscore.design.syntax.tokens import Token, error_at, tokenize, too_deep
from mixedscore.errors import FormulaError

_INFIX = {
    **dict.fromkeys(("|", "||"), 1),
    "&": 2,
    **dict.fromkeys(("<", ">", "<=", ">=", "==", "!="), 4),
    **dict.fromkeys(("+", "-"), 5),
    **dict.fromkeys(("*", "/"), 6),
    **dict.fromkeys(("%in%", "%%", "%/%"), 7),
    ":": 8,
    "^": 10,
}
_PREFIX = {"!": 3, "+": 9, "-": 9}


@lru_cache(maxsize=128)
def parse(source: str) -> tuple[Node | None, Node]:
    """Return the two sides of ``~``. The left is None when there is no response."""
    return _Parser(source).formula()


class _Parser:
    def __init__(self, source: str) -> None:
        self.source = source
        self.tokens = tokenize(source)
        self.index = 0
        self.depth = 0

    def formula(self) -> tuple[Node | None, Node]:
        left = None
        if self._accept("~"):
            right = self._expression()
        else:
            right = self._expression()
            if self._accept("~"):
                left, right = right, self._expression()
        if self.tokens[self.index].kind != "end":
            raise self._unexpected()
        return left, right

    def _symbol(self, ahead: int = 0) -> str:
        token = self.tokens[self.index + ahead]
        return token.text if token.kind == "symbol" else ""

    def _next(self) -> Token:
        self.index += 1
        return self.tokens[self.index - 1]

    def _accept(self, symbol: str) -> bool:
        found = self._symbol() == symbol
        self.index += found
        return found

    def _expect(self, symbol: str) -> None:
        if not self._accept(symbol):
            raise self._unexpected()

    def _unexpected(self) -> FormulaError:
        token = self.tokens[self.index]
        if token.kind == "end":
            message = "The formula ends where a term should follow."
        elif token.kind != "symbol" or token.text == "(":
            message = (
                f"An operator such as + is missing before {token.text!r}. Put a column name "
                "that has spaces or starts with a digit in backticks: `my column`."
            )
        elif token.text == "~":
            message = "A formula has one ~, between the response and the terms."
        elif token.text == "=":
            message = "Unexpected '='. Write ~ after the response, or == to compare."
        elif token.text == "[":
            message = "Indexing with [ ] is not offered. Make the values a column of the data."
        else:
            message = f"Unexpected {token.text!r}: a term is missing or misplaced here."
        return error_at(self.source, token.start, message)

    def _expression(self, floor: int = 0) -> Node:
        """Read operators that bind more tightly than `floor`."""
        self.depth += 1
        if self.depth > 2 * MAX_NESTING:
            raise too_deep()
        node = self._operand()
        while (level := _INFIX.get(self._symbol(), 0)) > floor:
            rest = []
            while _INFIX.get(self._symbol()) == level:
                operator = self._next().text
                rest.append((operator, self._expression(level - (operator == "^"))))
            node = Chain(node, tuple(rest))
        self.depth -= 1
        return node

    def _operand(self) -> Node:
        if self._symbol() in _PREFIX:
            operator = self._next().text
            return Prefix(operator, self._expression(_PREFIX[operator]))
        if self._accept("("):
            inner = self._expression()
            self._expect(")")
            return Brackets(inner)
        if self._accept("{"):
            return self._call("I", "}")
        if self._accept("["):
            return self._call("c", "]")
        if self.tokens[self.index].kind in ("symbol", "end"):
            raise self._unexpected()
        kind, text, _ = self._next()
        if kind == "number":
            return Constant(float(text.removesuffix("L")))
        if kind == "text":
            return Constant(text)
        if kind == "quoted":
            return Name(text, quoted=True)
        if self._accept("("):
            return self._call(text, ")")
        return Constant(CONSTANTS[text]) if text in CONSTANTS else Name(text)

    def _call(self, function: str, closer: str) -> Node:
        arguments: list[Node] = []
        keywords: dict[str, Node] = {}
        while not self._accept(closer):
            if arguments or keywords:
                self._expect(",")
            if self.tokens[self.index].kind == "name" and self._symbol(1) == "=":
                key = self._next()
                if key.text in keywords:
                    raise error_at(self.source, key.start, f"{key.text!r} is given twice.")
                self._next()
                keywords[key.text] = self._expression()
            else:
                arguments.append(self._expression())
        match function, arguments:
            case "Q", [Constant(str(name))] if not keywords:
                return Name(name, quoted=True)
        return Call(function, tuple(arguments), tuple(keywords.items()))

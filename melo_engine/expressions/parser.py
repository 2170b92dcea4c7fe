"""Recursive descent over this grammar, in which -x^2 is -(x^2) and x^y^z is x^(y^z):

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | atom ["^" signed]
atom    = number | name | `any name` | function "(" sum ")" | "(" sum ")"
"""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

from melo_engine.common.errors import InputError, quote
from melo_engine.expressions.program import (
    COMPARISONS,
    FUNCTIONS,
    NEGATE,
    OPERATORS,
    Expression,
    Operation,
    Step,
)

MAX_LENGTH = 1000
MAX_DEPTH = 32
TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    r"|(?P<name>[^\W\d][\w.]*(?:\[[^\[\]]*\])?)"
    r"|(?P<quoted>`[^`]+`)"
    r"|(?P<symbol>\*\*|[<>]=|\S)"
)


class Token(NamedTuple):
    kind: str
    text: str
    start: int


def parse(text: str) -> Expression:
    return Parser(text).parse()


def fault(text: str, index: int, cause: str, code: str = "invalid_expression") -> InputError:
    return InputError(code, f"In the expression {quote(text)} at position {index + 1}: {cause}.")


def require_short(text: str) -> None:
    if len(text) > MAX_LENGTH:
        raise fault(text, MAX_LENGTH, f"it is longer than {MAX_LENGTH} characters")


class Parser:
    def __init__(self, text: str) -> None:
        require_short(text)
        self.text = text
        tokens = [Token(str(m.lastgroup), m.group(), m.start()) for m in TOKEN.finditer(text)]
        self.tokens = [Token("end", "", len(text)), *reversed(tokens)]
        self.steps: list[Step] = []
        self.consumed = self.depth = 0

    def parse(self) -> Expression:
        self._expression()
        if self._next.kind != "end":
            raise self._unexpected("an operator (+ - * / ^)")
        return Expression(self.text, self.steps)

    @property
    def _next(self) -> Token:
        return self.tokens[-1]

    def _take(self) -> Token:
        token = self.tokens.pop()
        self.consumed = token.start + len(token.text)
        return token

    def _emit(self, action: float | str | Operation, start: int) -> None:
        self.steps.append(Step(action, start, self.consumed))

    def _unexpected(self, wanted: str) -> InputError:
        found = "the end" if self._next.kind == "end" else quote(self._next.text)
        hint = "; write a power with ^" if self._next.text == "**" else ""
        return fault(self.text, self._next.start, f"expected {wanted}, found {found}{hint}")

    def _chain(self, symbols: tuple[str, str], operand: Callable[[], None]) -> None:
        start = self._next.start
        operand()
        while self._next.text in symbols:
            operation = OPERATORS[self._take().text]
            operand()
            self._emit(operation, start)

    def _expression(self) -> None:
        self._sum()
        if self._next.text in COMPARISONS:
            cause = "only columns can be compared. Put a parameter that is so named in back quotes"
            raise fault(self.text, self._next.start, cause)

    def _sum(self) -> None:
        self._chain(("+", "-"), self._product)

    def _product(self) -> None:
        self._chain(("*", "/"), self._signed)

    def _signed(self) -> None:
        start = self._next.start
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise fault(self.text, start, f"it is nested more than {MAX_DEPTH} deep")
        if self._next.text in ("+", "-"):
            negative = self._take().text == "-"
            self._signed()
            if negative:
                self._emit(NEGATE, start)
        else:
            self._atom()
            if self._next.text == "^":
                self._take()
                self._signed()
                self._emit(OPERATORS["^"], start)
        self.depth -= 1

    def _atom(self) -> None:
        if self._next.text == "(":
            self._bracketed()
            return
        if self._next.kind in ("symbol", "end"):
            raise self._unexpected("a number, a name or '('")
        kind, text, start = self._take()
        if kind == "number":
            if math.isinf(float(text)):
                raise fault(self.text, start, f"the number {quote(text)} is too large")
            self._emit(float(text), start)
        elif kind == "name" and self._next.text == "(":
            if text not in FUNCTIONS:
                cause = f"{quote(text)} is not one of the functions {', '.join(FUNCTIONS)}"
                raise fault(self.text, start, cause)
            self._bracketed()
            self._emit(FUNCTIONS[text], start)
        else:
            self._emit(text[1:-1] if kind == "quoted" else text, start)

    def _bracketed(self) -> None:
        self._take()
        self._expression()
        if self._next.text != ")":
            raise self._unexpected("')'")
        self._take()

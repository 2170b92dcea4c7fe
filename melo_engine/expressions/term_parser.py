"""What a regression's term adds to arithmetic: `lag(x)`, `lag(x, 2)`, `a:b` and `x >= 0`."""

from collections.abc import Container
from dataclasses import replace

from melo_engine.expressions.parser import TOKEN, Parser, fault
from melo_engine.expressions.program import COMPARISONS, OPERATORS, Expression

LONGEST_LAG = 1000


def parse_term(text: str) -> Expression:
    """A lag of an expression is that expression of its names' lags, which their steps hold."""
    return _TermParser(text).parse()


def split_outside_brackets(text: str, symbols: Container[str]) -> list[str]:
    pieces, depth, start = [], 0, 0
    for token in TOKEN.finditer(text):
        depth += (token[0] in ("(", "[")) - (token[0] in (")", "]"))
        if not depth and token.lastgroup == "symbol" and token[0] in symbols:
            pieces.append(text[start : token.start()].strip())
            start = token.end()
    return [*pieces, text[start:].strip()]


class _TermParser(Parser):
    def _expression(self) -> None:
        start = self._next.start
        self._sum()
        if self._next.text in COMPARISONS:
            operation = COMPARISONS[self._take().text]
            self._sum()
            self._emit(operation, start)
        if self._next.text in COMPARISONS:
            cause = "write a range as a product of comparisons, as in (x > 1)*(x < 3)"
            raise fault(self.text, self._next.start, cause)

    def _product(self) -> None:
        start = self._next.start
        super()._product()
        while self._next.text == ":":
            self._take()
            super()._product()
            self._emit(OPERATORS["*"], start)

    def _atom(self) -> None:
        if self._next.text != "lag" or self.tokens[-2].text != "(":
            super()._atom()
            return
        start, first = self._take().start, len(self.steps)
        self._take()
        self._expression()
        periods = self._periods()
        if self._next.text != ")":
            raise self._unexpected("')'")
        self._take()
        for index, step in enumerate(self.steps[first:], first):
            if isinstance(step.action, str):
                if step.lag + periods > LONGEST_LAG:
                    raise fault(self.text, start, f"a lag is at most {LONGEST_LAG} periods")
                self.steps[index] = replace(step, lag=step.lag + periods)
        self.steps[-1] = replace(self.steps[-1], start=start, end=self.consumed)

    def _periods(self) -> int:
        if self._next.text != ",":
            return 1
        self._take()
        if self._next.kind != "number" or not self._next.text.isdigit():
            raise self._unexpected(f"a whole number of periods from 0 to {LONGEST_LAG}")
        return int(self._take().text)

"""Expressions over parameters, whose names may be lags and interactions."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

from melo_engine.expressions.parser import Parser
from melo_engine.expressions.program import Expression
from melo_engine.expressions.term_parser import split_outside_brackets

LAG = re.compile(r"\blag\s*\(")


class ParameterNames:
    def __init__(self, names: Sequence[str]) -> None:
        self._names = dict.fromkeys(names)

    def parse(self, text: str) -> Expression:
        """A name that is the whole text wins, however odd. Unknown names stay as written."""
        if text in self._names:
            return Expression.of_name(text)
        steps = [
            replace(step, action=self.find(step.action) or step.action)
            if isinstance(step.action, str) and step.action not in self._names
            else step
            for step in _ParameterParser(text, self).parse().steps
        ]
        return Expression(text, steps)

    def find(self, text: str) -> str | None:
        """The parameter so named, or else the only one that is another spelling of it."""
        if text in self._names:
            return text
        matches = self._by_meaning.get(_meaning(text), [])
        return matches[0] if len(matches) == 1 else None

    @cached_property
    def _by_meaning(self) -> dict[tuple[str, ...], list[str]]:
        found: dict[tuple[str, ...], list[str]] = {}
        for name in self._names:
            if any(sign in name for sign in ":[`") or LAG.search(name):
                found.setdefault(_meaning(name), []).append(name)
        return found


def _meaning(name: str) -> tuple[str, ...]:
    """The same whatever the spaces and the parts' order, for lag(x, 1), and for patsy's [T.b]."""
    name = re.sub(r"(\[[^\]]*\])|[\s`]", lambda match: match[1] or "", name)
    return tuple(sorted(split_outside_brackets(name.replace(",1)", ")").replace("[T.", "["), ":")))


class _ParameterParser(Parser):
    def __init__(self, text: str, names: ParameterNames) -> None:
        super().__init__(text)
        self._names = names
        self._is_plain = ":" not in text and not LAG.search(text)

    def _atom(self) -> None:
        start = self._next.start
        spans = [] if self._is_plain else [self.text[start:end] for end in self._name_ends()]
        name = next(filter(self._names.find, spans), None)
        if name is None and spans:
            # No arithmetic reads so: it is a name that the model lacks.
            is_interaction = len(split_outside_brackets(spans[-1], ":")) > 1
            name = spans[-1] if is_interaction or LAG.match(spans[-1]) else None
        if name is None:
            super()._atom()
            return
        while self.consumed < start + len(name):
            self._take()
        self._emit(name, start)

    def _name_ends(self) -> Iterator[int]:
        """Where a lag or an interaction that starts here could end: before a power, or after."""
        ends, end, depth, is_interaction = list[int](), self._next.start, 0, False
        for token in reversed(self.tokens):
            if token.kind == "end" or (not depth and token.text in ("+", "-", "*", "/", ")")):
                break
            if not depth and token.text == "^":
                ends.append(end)
            elif not depth and token.text == ":":
                ends, is_interaction = [], True
            depth += (token.text in ("(", "[")) - (token.text in (")", "]"))
            end = token.start + len(token.text)
        ends.append(end)
        if is_interaction:
            yield from ends
        elif self._next.kind == "name" and LAG.search(self.text, self._next.start, ends[0]):
            yield ends[0]

"""The error that bad input raises, and how messages quote users' text."""

import difflib
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """The input admits no answer. `code` is stable; the message names the cause and remedy."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.code, str(self)), self.__dict__


class UnknownFieldError(InputError, TypeError):
    """Python raises a `TypeError` for an unknown keyword, and callers may catch that."""


def quote(value: object, longest: int = 60) -> str:
    """A short, escaped rendering of a name or a cell."""
    text = repr(value[: longest + 1] if isinstance(value, str) else value)
    return text if len(text) <= longest + 2 else text[:longest] + "…"


def quote_all(values: Iterable[object], most: int = 8) -> str:
    listed = list(values)
    shown = ", ".join(quote(value) for value in listed[:most])
    return shown if len(listed) <= most else f"{shown} and {len(listed) - most} more"


def closest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known name that `name` most resembles, whatever the letter case."""
    by_folded = {each[:100].casefold(): each for each in known}
    close = difflib.get_close_matches(name[:100].casefold(), by_folded, 1, cutoff)
    return by_folded[close[0]] if close else None


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence to append to the refusal of an unknown name; empty if none resembles it."""
    close = closest(name, known)
    return "" if close is None else f" Did you mean {quote(close)}?"


def numerical_failure(what: str) -> InputError:
    return InputError(
        "numerical_failure",
        f"{what} cannot be computed in floating point. Rescale extreme values, "
        "and remove columns that nearly repeat each other.",
    )

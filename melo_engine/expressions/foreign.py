"""Terms as Stata, R and patsy write them, and our spelling of each."""

import re
from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

from melo_engine.expressions.term_parser import split_outside_brackets

NAME = r"[^\W\d][\w.]*"
START = r"(?<![\w.])"
LAG_RANGE = re.compile(rf"{START}(?:[Ll]\(\d+/\d+\)\.|(?:[Ll]|lag)\({NAME},\s*\d+:\d+\))")
MOST_CROSSED = 3
CATEGORICAL = [
    rf"{START}(?:C|factor|as\.factor|i)\(\s*({NAME})\s*(?:,.*?\)?)?\)",
    rf"{START}i(?:b?\d+|bn)?\.({NAME})",
    rf"{START}({NAME})\[[^\]]*\]",
]


def _lag(name: str, periods: str | None) -> str:
    return f"lag({name})" if periods in (None, "", "1") else f"lag({name}, {periods})"


REWRITES: list[tuple[str, str | Callable[[re.Match[str]], str]]] = [
    (r"\*\*", "^"),
    (rf"{START}(?:np|numpy|math)\.(?=\w+\()", ""),
    (rf"{START}(?:ln|Log|LOG|LN)\(", "log("),
    (rf"{START}log1p\(", "log(1 + "),
    (rf"{START}c\.(?=\w)", ""),
    (r"^I\((.*)\)$", r"\1"),
    (rf"{START}I\(", "("),
    (rf"{START}(?:l|L|Lag|LAG|shift)\(", "lag("),
    (r",\s*[kn]\s*=\s*", ", "),
    (rf"{START}({NAME})\.shift\((\d*)\)", lambda m: _lag(m[1], m[2])),
    (rf"{START}[Ll](\d*)\.?[Dd]\.({NAME})", lambda m: _lag(f"{m[2]} - lag({m[2]})", m[1])),
    (rf"{START}[Ll](\d*)\.({NAME})", lambda m: _lag(m[2], m[1])),
    (
        rf"^(?:[Dd]1?\.({NAME})|(?:d|diff)\(({NAME})\)|({NAME})\.diff\(1?\))$",
        r"\1\2\3 - lag(\1\2\3)",
    ),
    (rf"{START}[Dd]1?\.({NAME})", r"(\1 - lag(\1))"),
    (r"(lag\([^(),]*),\s*1\)", r"\1)"),
]


class Translation(NamedTuple):
    terms: list[str]
    categorical: list[str]


def translate(text: str) -> Translation:
    """A guess, which the caller checks against the data."""
    categorical: list[str] = []
    for pattern in CATEGORICAL:
        categorical += re.findall(pattern, text)
        text = re.sub(pattern, r"\1", text)
    for pattern, replacement in REWRITES:
        text = re.sub(pattern, replacement, text)
    terms = crossed(text.split("##")) if "##" in text else [text]
    if categorical and len(terms) == 1:
        terms = as_formula(text)
    return Translation([term.replace("#", ":") for term in terms], list(dict.fromkeys(categorical)))


def as_formula(text: str) -> list[str]:
    """The terms that `a*b + c` stands for in a formula."""
    summands = split_outside_brackets(text, "+")
    return [term for each in summands for term in crossed(split_outside_brackets(each, "*"))]


def crossed(parts: list[str]) -> list[str]:
    sizes = range(1, len(parts) + 1) if len(parts) <= MOST_CROSSED else [len(parts)]
    terms = (":".join(map(str.strip, some)) for size in sizes for some in combinations(parts, size))
    return list(dict.fromkeys(terms))

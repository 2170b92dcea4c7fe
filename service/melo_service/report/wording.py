"""The page's words for warnings and estimates."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from melo_engine import Estimate, Result, ResultWarning

LONGEST_NAME, KEPT_END = 80, 24

COLUMN_WORDS = {
    "robust_confidence_set": "the robust set",
    "confidence_interval": "the confidence interval",
    "credible_interval": "the credible interval",
}
# Messages quote users' names, which must stay as they are.
FIELD_NAME = re.compile(rf"(?<![\w'\"])({'|'.join(COLUMN_WORDS)})(?![\w'\"])")


@dataclass(frozen=True)
class PlainWarning:
    code: str
    severity: str
    headline: str
    message: str


@dataclass(frozen=True)
class Label:
    name: str
    context: str = ""


def plain_warning(warning: ResultWarning) -> PlainWarning:
    return PlainWarning(
        warning.code,
        warning.severity,
        warning.title,
        FIELD_NAME.sub(lambda match: COLUMN_WORDS[match[1]], warning.message),
    )


def level_text(result: Result) -> str:
    return f"{100 * result.settings.confidence_level:g}%"


def shorten(name: str) -> str:
    """The end stays, because a fund's share class or a dummy's level is there."""
    if len(name) <= LONGEST_NAME:
        return name
    return f"{name[: LONGEST_NAME - KEPT_END - 1]}…{name[-KEPT_END:]}"


def shorten_apart(names: Iterable[str]) -> dict[str, str]:
    """Each name's short form. Names that would come out alike stay whole."""
    short = {name: shorten(name) for name in names}
    uses = Counter(short.values())
    return {name: text if uses[text] == 1 else name for name, text in short.items()}


def shown_of(shown: int, total: int, things: str, which: str = "first") -> str:
    return f"Only the {which} {shown:,} of {total:,} {things} are shown." if shown < total else ""


def plain_labels(entries: Sequence[Estimate]) -> list[Label]:
    names = shorten_apart(entry.name for entry in entries)
    return [Label(names[entry.name], shorten(entry.equation or "")) for entry in entries]

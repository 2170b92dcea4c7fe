"""The page's words for warnings and estimates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from melo_engine import Estimate, Result, ResultWarning

LONGEST_NAME = 60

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
    return name if len(name) <= LONGEST_NAME else name[: LONGEST_NAME - 1] + "…"


def shown_of(shown: int, total: int, things: str, which: str = "first") -> str:
    return f"Only the {which} {shown:,} of {total:,} {things} are shown." if shown < total else ""


def plain_labels(entries: Sequence[Estimate]) -> list[Label]:
    return [Label(shorten(entry.name), shorten(entry.equation or "")) for entry in entries]

"""Markdown tables, and the blocks of a page that the command rewrites."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

ABSENT = "–"
BLOCK = re.compile(r"(<!-- generated: ([\w-]+) -->\n).*?(<!-- end -->)", re.DOTALL)


def number(value: float, digits: int = 3) -> str:
    if math.isnan(value):
        return ABSENT
    if 10 ** (digits - 1) <= abs(value) < 1e6:
        return f"{value:,.0f}"
    return f"{value:#.{digits}g}"


def percent(share: float) -> str:
    return ABSENT if math.isnan(share) else f"{100 * share:.1f}"


def table(rows: Sequence[Mapping[str, str]]) -> str:
    """Columns that no row fills are left out."""
    headings = [name for name in rows[0] if any(row[name] != ABSENT for row in rows)]
    lines = [headings, ["---"] * len(headings), *([row[h] for h in headings] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def folded(title: str, body: str) -> str:
    return f"<details><summary>{title}</summary>\n\n{body}\n\n</details>"


def fill(page: Path, blocks: Mapping[str, str]) -> None:
    text = page.read_text(encoding="utf-8")
    if unmatched := {match[2] for match in BLOCK.finditer(text)} ^ set(blocks):
        raise ValueError(f"{page} and the studies disagree on the blocks {sorted(unmatched)}.")
    filled = BLOCK.sub(lambda match: f"{match[1]}\n{blocks[match[2]]}\n\n{match[3]}", text)
    page.write_text(filled, encoding="utf-8")

"""Markdown tables, and the blocks of a page that the command rewrites."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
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


def fill(page: Path, blocks: Mapping[str, str], others: Collection[str] = ()) -> None:
    """`others` are the page's blocks that another run writes."""
    text = page.read_text(encoding="utf-8")
    if unmatched := block_names(page) ^ {*blocks, *others}:
        raise ValueError(f"{page} and the studies disagree on the blocks {sorted(unmatched)}.")

    def filled(match: re.Match[str]) -> str:
        return match[0] if match[2] in others else f"{match[1]}\n{blocks[match[2]]}\n\n{match[3]}"

    page.write_text(BLOCK.sub(filled, text), encoding="utf-8")


def block_names(page: Path) -> set[str]:
    return {match[2] for match in BLOCK.finditer(page.read_text(encoding="utf-8"))}

"""Panels of labelled figures, for diagnostics and settings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

from melo_engine import (
    Result,
)
from melo_engine.results import Coefficient
from melo_service.report.numerals import ABSENT, with_error
from melo_service.report.wording import shorten, shown_of

MOST_COEFFICIENTS = 20


@dataclass(frozen=True)
class Panel:
    title: str
    facts: list[tuple[str, str]]
    omitted: str = ""

    @classmethod
    def of(cls, title: str, facts: Mapping[str, str | None], omitted: str = "") -> "Panel":
        known = [(name, text) for name, text in facts.items() if text and text != ABSENT]
        return cls(title, known, omitted)


@dataclass(frozen=True)
class Panels:
    shape: ClassVar[str] = "overview"
    title: str
    caption: str
    panels: list[Panel]


def settings(result: Result) -> Panel:
    used, diagnostics = result.settings, getattr(result, "diagnostics", None)
    facts = {
        "Prior": used.prior,
        "Standard errors": used.standard_errors,
        "Newey–West lags": count(used.hac_lags),
        "Sampler": used.algorithm,
        "Likelihood": used.likelihood,
        "Draws": count(used.draws),
        "Effective draws": count(getattr(diagnostics, "effective_draws", None)),
        "Burn-in": count(used.burn_in),
        "Seed": None if used.seed is None else str(used.seed),
        "Version": used.version,
    }
    return Panel.of("Settings", facts)


def sample_panel(result: Result) -> Panel:
    facts: dict[str, str | None] = {}
    if used := result.sample:
        facts = {"Rows read": count(used.rows_read), "Rows used": count(used.rows_used)}
        facts |= {f"Dropped for {cause}": count(n) for cause, n in used.causes().items()}
        facts |= {"First": shorten(used.first or ""), "Last": shorten(used.last or "")}
    diagnostics = getattr(result, "diagnostics", None)
    for name, n_levels in (getattr(diagnostics, "absorbed", None) or {}).items():
        facts[f"Absorbed levels of {shorten(name)}"] = count(n_levels)
    is_weighted = getattr(diagnostics, "weighted", False)
    return Panel.of("Sample", facts | {"Rows": "Weighted" if is_weighted else None})


def coefficient_panel(title: str, entries: Sequence[Coefficient]) -> Panel:
    return Panel(
        f"{title} (std. error)",
        [(shorten(entry.name), coefficient_text(entry)) for entry in entries[:MOST_COEFFICIENTS]],
        shown_of(MOST_COEFFICIENTS, len(entries), title.lower()),
    )


def coefficient_text(entry: Coefficient) -> str:
    return with_error(entry.estimate, entry.std_error)


def count(value: float | None) -> str | None:
    return None if value is None else f"{value:,.0f}"

"""The table of estimates."""

from dataclasses import dataclass

from melo_engine import Estimate, Result
from melo_service.report.numerals import ABSENT, confidence_set, figure, measured, span, with_error
from melo_service.report.wording import Label, shown_of

MOST_ROWS = 100


@dataclass(frozen=True)
class EstimatesTable:
    headings: list[str]
    rows: list[tuple[Label, list[str]]]
    omitted: str


def first_estimates(result: Result) -> tuple[list[Estimate], str]:
    return result.estimates[:MOST_ROWS], shown_of(MOST_ROWS, len(result.estimates), "estimates")


def estimates_table(entries: list[Estimate], labels: list[Label], omitted: str) -> EstimatesTable:
    cells = [_cells(entry) for entry in entries]
    headings = [name for name in cells[0] if any(row[name] != ABSENT for row in cells)]
    rows = [[row[name] for name in headings] for row in cells]
    return EstimatesTable(headings, list(zip(labels, rows, strict=True)), omitted)


def _cells(entry: Estimate) -> dict[str, str]:
    error, plug_in = entry.std_error, entry.plug_in
    robust, credible = entry.robust_confidence_set, entry.credible_interval
    return {
        "MELO": measured(entry.estimate, error),
        "Std. error": figure(error, digits=3),
        "Confidence interval": span(entry.confidence_interval),
        "Robust set": ABSENT if robust is None else confidence_set(robust, error),
        "Credible interval": span(credible) if credible else ABSENT,
        "Monte Carlo error": figure(entry.mc_error, digits=1),
        "Plug-in (std. error)": with_error(plug_in.estimate, plug_in.std_error)
        if plug_in
        else "none",
    }

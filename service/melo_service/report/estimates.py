"""The table of estimates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from melo_engine import Estimate, Result
from melo_service.report.numerals import ABSENT, confidence_set, figure, measured, span, with_error
from melo_service.report.tables import Table
from melo_service.report.wording import Label, shown_of

MOST_ROWS = 100


@dataclass(frozen=True)
class Listing:
    """The estimates that the page lists."""

    entries: Sequence[Estimate]
    omitted: str
    """What it says of those that it leaves out."""
    folded: Sequence[Estimate] = ()
    """Those that the reader must unfold, under `folded_title`."""
    folded_title: str = ""


@dataclass(frozen=True)
class EstimatesTables:
    listing: Listing
    shown: Table
    folded: Table | None


def first_estimates(result: Result) -> Listing:
    omitted = shown_of(MOST_ROWS, len(result.estimates), "estimates")
    return Listing(result.estimates[:MOST_ROWS], omitted)


def estimates_tables(
    listing: Listing, labels: Callable[[Sequence[Estimate]], list[Label]]
) -> EstimatesTables:
    n_shown, names = len(listing.entries), labels([*listing.entries, *listing.folded])
    folded = [_cells(entry) for entry in listing.folded]
    return EstimatesTables(
        listing,
        Table.of(names[:n_shown], [_cells(entry) for entry in listing.entries]),
        Table.of(names[n_shown:], folded) if folded else None,
    )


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

"""MELO beside the plug-in, each estimate on a scale of its own."""

from collections.abc import Callable, Sequence

from melo_engine import Estimate, Result
from melo_service.report.strips import Series, Strip, Strips, melo_series, plug_in_series, strip
from melo_service.report.wording import Label, level_text, plain_labels, shown_of

MOST_STRIPS = 12


def comparison(
    result: Result,
    labels: Callable[[Sequence[Estimate]], list[Label]] = plain_labels,
    entries: Sequence[Estimate] | None = None,
) -> Strips:
    """`entries` puts the estimates in another order."""
    entries = (entries or result.estimates)[:MOST_STRIPS]
    return Strips(
        "MELO beside the plug-in",
        f"Estimates with {level_text(result)} intervals; the plug-in's is the normal "
        "approximation. An arrowhead means that an interval runs on. "
        + shown_of(len(entries), len(result.estimates), "estimates"),
        [
            _strip(label, entry, result)
            for label, entry in zip(labels(entries), entries, strict=True)
        ],
    )


def _strip(label: Label, entry: Estimate, result: Result) -> Strip:
    series, error = [melo_series(entry), plug_in_series(entry, result)], entry.std_error
    if (robust := entry.robust_confidence_set) is not None:
        remark = "" if robust else "empty: no value fits the data"
        series.append(Series("Robust set", "robust", None, robust, error, remark))
    if entry.credible_interval:
        series.append(Series("Credible", "credible", None, [entry.credible_interval], error))
    return strip(label, series[0].values, series)

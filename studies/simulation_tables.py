"""The simulations' blocks of studies.md and study-tables.md, in docs/evidence."""

import math
from collections.abc import Mapping, Sequence
from statistics import NormalDist

from studies.catalogue import STUDIES, Study
from studies.markdown import ABSENT, folded, number, percent, table
from studies.published import published
from studies.summary import Summary

Summaries = Mapping[str, Sequence[Summary]]
"""By study key."""

LEVEL = 0.95
MANY_SILENT_MISSES = 2 * (1 - LEVEL)
TIE = 0.02
"""Errors within this share of each other count as equal."""
DESIGN_CHECK_CELLS = (("0.1", "20"), ("1", "100"))


def simulation_blocks(summaries: Summaries) -> dict[str, str]:
    blocks = {
        "overview": table([_overview(study, summaries[study.key]) for study in STUDIES]),
        "robust-sets": _robust_sets(summaries),
        "silent-misses": _silent_misses(summaries),
        "design-check": _design_check(summaries["market"]),
    }
    for study in STUDIES:
        rows = summaries[study.key]
        errors = table([_place(row, rows) | _errors(study, row) for row in rows])
        coverage = coverage_table(rows)
        blocks[study.key] = (
            f"{folded('Errors', errors)}\n{folded('Coverage and warnings, %', coverage)}"
        )
    return blocks


def coverage_table(rows: Sequence[Summary]) -> str:
    return table([_place(row, rows) | _coverage(row) for row in rows])


def _place(row: Summary, study_rows: Sequence[Summary]) -> dict[str, str]:
    several = len({other.target for other in study_rows}) > 1
    return {**row.labels, "Target": row.target if several else ABSENT}


def _errors(study: Study, row: Summary) -> dict[str, str]:
    def beside_paper(figure: str) -> str:
        ours, theirs = number(getattr(row, figure)), published(study.key, row, figure)
        return f"{ours} ({theirs})" if theirs else ours

    return {
        "MELO mean": beside_paper("mean_error"),
        "Sampler mean": number(row.sampler_mean_error) if _has_two_methods(row) else ABSENT,
        "Plug-in mean": beside_paper("plug_in_mean_error"),
        "MELO median": beside_paper("median_error"),
        "Plug-in median": beside_paper("plug_in_median_error"),
        "MELO squared": beside_paper("mean_squared_error"),
        "No plug-in, %": percent(row.plug_in_missing or math.nan),
        "Refused": str(row.refused or ABSENT),
    }


def _has_two_methods(row: Summary) -> bool:
    return not math.isclose(row.sampler_mean_error, row.mean_error)


def _coverage(row: Summary) -> dict[str, str]:
    return {
        "SE/spread": f"{row.std_error_over_spread:.2f}",
        "Wald": percent(row.wald_coverage),
        "Sampler Wald": percent(row.sampler_wald_coverage) if _has_two_methods(row) else ABSENT,
        "Plug-in Wald": percent(row.plug_in_coverage),
        "Credible": percent(row.credible_coverage),
        "Robust set": percent(row.set_coverage),
        "Unbounded": percent(row.set_unbounded),
        "Warned": percent(row.warned),
        "Mostly": f"`{row.commonest_warning}`" if row.commonest_warning else ABSENT,
        "Wald, unwarned": _unwarned(row),
        "Silent misses": percent(row.silent_misses),
    }


def _unwarned(row: Summary) -> str:
    return f"{percent(row.unwarned_coverage)} (n = {row.unwarned})" if row.unwarned else ABSENT


def _overview(study: Study, rows: Sequence[Summary]) -> dict[str, str]:
    means = [row.mean_error / row.plug_in_mean_error for row in rows]
    medians = [row.median_error / row.plug_in_median_error for row in rows]
    return {
        "Study": study.title if study.from_paper else f"*{study.title}*",
        "Mean error": _tally(means),
        "Median error": _tally(medians),
        "Wald covers, %": _span([row.wald_coverage for row in rows]),
        "Robust set covers, %": _span([row.set_coverage for row in rows]),
        "Silent misses, %": _span([row.silent_misses for row in rows]),
    }


def _tally(ratios: Sequence[float]) -> str:
    better, worse = sum(r < 1 - TIE for r in ratios), sum(r > 1 + TIE for r in ratios)
    return f"{better} / {len(ratios) - better - worse} / {worse}"


def _span(shares: Sequence[float]) -> str:
    known = [share for share in shares if not math.isnan(share)]
    return f"{percent(min(known))} to {percent(max(known))}" if known else ABSENT


def _robust_sets(summaries: Summaries) -> str:
    rows = [row for rows in summaries.values() for row in rows if not math.isnan(row.set_coverage)]
    error = math.sqrt(LEVEL * (1 - LEVEL) / min(row.replications for row in rows))
    margin = NormalDist().inv_cdf(1 - (1 - LEVEL) / 2 / len(rows)) * error
    outside = sum(abs(row.set_coverage - LEVEL) > margin for row in rows)
    mean = sum(row.set_coverage for row in rows) / len(rows)
    return (
        f"The robust sets cover {percent(mean)}% on average over {len(rows)} cases. Simulation "
        f"error allows 95 ± {percent(margin)} points for that many cases at once (Bonferroni, 5%); "
        f"{outside or 'none'} of them {'lie' if outside > 1 else 'lies'} outside."
    )


def _silent_misses(summaries: Summaries) -> str:
    rows = [
        {
            "Study": study.title,
            "Cell": ", ".join(f"{name} {value}" for name, value in row.labels.items()),
            "Target": row.target,
            "Warned, %": percent(row.warned),
            "Wald, unwarned, %": _unwarned(row),
            "Silent misses, %": percent(row.silent_misses),
        }
        for study in STUDIES
        for row in summaries[study.key]
        if row.silent_misses > MANY_SILENT_MISSES
    ]
    return table(rows) if rows else "There is no such case."


def _design_check(market: Sequence[Summary]) -> str:
    return table(
        [
            {
                **row.labels,
                "Target": row.target,
                "MELO mean error": f"{row.mean_error:.2f}",
                "Paper": published("market", row, "mean_error"),
            }
            for row in market
            if tuple(row.labels.values()) in DESIGN_CHECK_CELLS and row.target.endswith("slope")
        ]
    )

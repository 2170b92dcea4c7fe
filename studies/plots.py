"""One picture of all the simulations: a row for each study, a mark for each case."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from studies.catalogue import STUDIES
from studies.simulation_tables import LEVEL, Summaries

BLUE, ORANGE, GREEN, RED, GREY = "#1f5fbf", "#d9822b", "#1d8a62", "#c0392b", "#666666"
SMALLEST_RATIO = 1 / 16


def plot_simulations(summaries: Summaries, path: Path) -> None:
    figure = Figure(figsize=(11, 5.2), layout="constrained")
    errors, coverage = figure.subplots(1, 2, sharey=True)
    for position, study in enumerate(STUDIES):
        rows = summaries[study.key]
        means = np.array([row.mean_error / row.plug_in_mean_error for row in rows])
        medians = np.array([row.median_error / row.plug_in_median_error for row in rows])
        wald, robust = np.array([(row.wald_coverage, row.set_coverage) for row in rows]).T
        silent = np.array([row.silent_misses for row in rows])
        marks = [
            (errors, np.maximum(means, SMALLEST_RATIO), -0.16, BLUE, "o", "mean error"),
            (errors, np.maximum(medians, SMALLEST_RATIO), 0.16, ORANGE, "D", "median error"),
            (coverage, 100 * wald, -0.24, RED, "o", "Wald covers"),
            (coverage, 100 * (1 - silent), 0, GREY, "D", "Wald covers, or a warning"),
            (coverage, 100 * robust, 0.24, GREEN, "s", "robust set covers"),
        ]
        for axes, values, shift, colour, marker, label in marks:
            axes.scatter(
                values,
                np.full(len(values), position + shift),
                s=20,
                color=colour,
                marker=marker,
                alpha=0.65,
                linewidths=0,
                label=None if position else label,
            )
    figure.legend(loc="outside upper right", ncols=5, frameon=False, handletextpad=0)
    errors.set_xscale("log")
    errors.set_xticks(
        [SMALLEST_RATIO, 1 / 8, 1 / 4, 1 / 2, 1, 2], ["≤ 1/16", "1/8", "1/4", "1/2", "1", "2"]
    )
    errors.minorticks_off()
    errors.set_yticks(range(len(STUDIES)), [study.title for study in STUDIES])
    errors.set_ylim(len(STUDIES) - 0.5, -0.5)
    _finish(errors, "MELO's error over the plug-in's (below 1: MELO wins)", 1)
    _finish(coverage, "Share of samples, % (nominal: 95)", 100 * LEVEL)
    for top, label in (
        (-0.42, "the paper's designs"),
        (_n_from_paper() - 0.42, "unkind designs"),
    ):
        coverage.text(0, top, label, va="top", color=GREY, style="italic")
    figure.savefig(path, dpi=110, metadata={"Software": None})


def _n_from_paper() -> int:
    return sum(study.from_paper for study in STUDIES)


def _finish(axes: Axes, title: str, reference: float) -> None:
    axes.axvline(reference, color="black", linewidth=0.8, zorder=0)
    axes.axhspan(_n_from_paper() - 0.5, len(STUDIES) - 0.5, color="#f3f3f0", zorder=-1)
    axes.set_xlabel(title)
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right", "left"]].set_visible(False)

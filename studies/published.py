"""The figures that Ramírez-Hassan and Correa-Giraldo print for their simulations."""

import csv
from functools import cache
from pathlib import Path

from studies.summary import Summary


@cache
def _rows() -> dict[tuple[str, str, str], dict[str, str]]:
    with Path(__file__).with_name("published.csv").open(encoding="utf-8") as file:
        return {(row["study"], row["cell"], row["target"]): row for row in csv.DictReader(file)}


def published(study: str, summary: Summary, figure: str) -> str:
    """The paper's value of a field of `Summary`, as printed; empty where it gives none."""
    cell = " ".join(summary.labels.values())
    return _rows().get((study, cell, summary.target), {}).get(figure, "")

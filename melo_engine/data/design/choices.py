"""Rows that are the alternatives of choices, for a conditional logit."""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np

from melo_engine.common.errors import InputError, quote
from melo_engine.data.design.subsample import subsample
from melo_engine.data.sample import CLUSTER, FREQUENCY, SECOND_CLUSTER, WEIGHT, Quotas, Sample
from melo_engine.numerics.arrays import Floats, Integers, Mask
from melo_engine.results.warning_codes import ResultWarning, Severity

MOST_SUBSETS = 1000
"""Ways to choose as many rows of a group as were chosen, where that is more than one."""
RARE_SHARE = 0.1
SHARED_ROLES = {
    WEIGHT: "weights",
    FREQUENCY: "weights",
    CLUSTER: "cluster",
    SECOND_CLUSTER: "cluster",
}


class Choices:
    """The groups of a sample's one fixed effect, whose outcome marks the chosen rows."""

    def __init__(self, sample: Sample, outcome: str) -> None:
        ((self.column, codes),) = sample.effects.items()
        self.codes = codes.astype(np.intp)
        self.is_chosen: Mask = sample.columns([outcome])[0] == 1
        self.sizes = np.bincount(self.codes)
        self.n_chosen = np.bincount(self.codes, self.is_chosen).astype(np.intp)

    def patterns(self) -> list[tuple[int, int, Mask]]:
        """Each size and number chosen that occurs, with the groups that have it."""
        keys = self.sizes * (base := int(self.n_chosen.max()) + 1) + self.n_chosen
        return [(*divmod(key, base), keys == key) for key in np.unique(keys).tolist()]

    def n_rivals(self) -> int:
        """How many rows `contrasts` makes."""
        return sum(
            (math.comb(size, chosen) - 1) * int(groups.sum())
            for size, chosen, groups in self.patterns()
        )

    def contrasts(self, columns: list[Floats]) -> tuple[list[Floats], Integers, Integers]:
        """Each column at every rival of a choice, less its value at the choice; where each
        group's rivals start; and a row of the sample for each group, in that order.

        Where several rows were chosen, a rival is any other set of as many, and its value their
        sum. That is the exact conditional likelihood (Chamberlain, 1980)."""
        order = np.lexsort((~self.is_chosen, self.codes))
        firsts = np.cumsum(self.sizes) - self.sizes
        parts: list[list[Floats]] = [[] for _ in columns]
        counts, representatives = [], []
        for size, chosen, groups in self.patterns():
            rows = order[firsts[groups, None] + np.arange(size)]
            subsets = np.array(list(combinations(range(size), chosen)))
            for part, column in zip(parts, columns, strict=True):
                values = column[rows]
                sums = (values - values[:, :1])[:, subsets].sum(axis=2)
                part.append((sums[:, 1:] - sums[:, :1]).ravel())
            counts.append(np.full(len(rows), len(subsets) - 1))
            representatives.append(rows[:, 0])
        rivals = np.concatenate(counts)
        starts = np.cumsum(rivals) - rivals
        return list(map(np.concatenate, parts)), starts, np.concatenate(representatives)


def informative_choices(sample: Sample, outcome: str, quotas: Quotas) -> Sample:
    """Without the groups in which all rows were chosen, or none, which fit any coefficients."""
    choices = Choices(sample, outcome)
    is_idle = (choices.n_chosen == 0) | (choices.n_chosen == choices.sizes)
    if is_idle.all():
        raise InputError(
            "too_few_rows",
            f"No group of {quote(choices.column)} has both a chosen row and one that was not. "
            "Send a row for each alternative, and name in `group` the column that they share.",
        )
    if is_idle.any():
        sample = _without_idle(sample, choices, is_idle)
        choices = Choices(sample, outcome)
    _require_shared(sample, choices)
    _require_few_subsets(choices)
    n_cells = choices.n_rivals() * len(sample.names)
    quotas.enforce("max_cells", n_cells, "cells once each choice's rivals are listed")
    if 0 < (several := choices.n_chosen > 1).mean() < RARE_SHARE:
        message = (
            f"{several.sum():,} of the {len(several):,} groups of {quote(choices.column)} have "
            "more than one chosen row, and are taken as choices of a set. If each choice has one "
            "answer, check them for repeated rows or labels."
        )
        sample.warnings.append(ResultWarning("implausible_input", message, "caution"))
    return sample


def _without_idle(sample: Sample, choices: Choices, is_idle: Mask) -> Sample:
    dropped = is_idle[choices.codes]
    message = (
        f"In {is_idle.sum():,} of the {len(is_idle):,} groups of {quote(choices.column)}, no row "
        f"was chosen or all were. They say nothing about the coefficients, so their "
        f"{dropped.sum():,} rows were dropped. If choosing nothing was an option, give it a row."
    )
    severity: Severity = "caution" if is_idle.mean() >= RARE_SHARE else "info"
    return replace(
        subsample(sample, ~dropped),
        warnings=[*sample.warnings, ResultWarning("rows_dropped", message, severity)],
        used=sample.used and sample.used.without("no_choice", int(dropped.sum())),
    )


def _require_shared(sample: Sample, choices: Choices) -> None:
    for role in SHARED_ROLES.keys() & sample.carried.keys():
        values, of_group = sample.carried[role], np.empty(len(choices.sizes))
        of_group[choices.codes] = values
        if not np.array_equal(of_group[choices.codes], values):
            field = SHARED_ROLES[role]
            raise InputError(
                "invalid_weights" if field == "weights" else "invalid_request",
                f"`{field}` differs between the rows of one group of {quote(choices.column)}. A "
                "choice is one observation, so give all its rows the same value.",
            )


def _require_few_subsets(choices: Choices) -> None:
    for size, chosen, _ in choices.patterns():
        # The first test spares the count where it would be vast.
        if chosen > 1 and (size > MOST_SUBSETS or math.comb(size, chosen) > MOST_SUBSETS):
            raise InputError(
                "invalid_outcome",
                f"A group of {quote(choices.column)} has {chosen:,} chosen rows of {size:,}. "
                f"Several may be chosen only where there are at most {MOST_SUBSETS:,} ways to do "
                "so. If the group holds several choices, name what tells them apart in `group`, "
                "as in 'respondent:task'.",
            )

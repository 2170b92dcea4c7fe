"""Columns whose means are wanted in each group of rows."""

from collections.abc import Sequence

import numpy as np

from melo_engine.common.errors import InputError, quote, quote_all
from melo_engine.common.options import Options
from melo_engine.data.cells.labels import Labels
from melo_engine.data.design.builder import Design
from melo_engine.data.sample import CLUSTER, FREQUENCY, PERIOD, SECOND_CLUSTER, UNIT, Quotas, Sample
from melo_engine.data.terms import Term, find_column
from melo_engine.numerics.arrays import Floats, Integers, chosen, require_distinct, require_rows

BY = "by"
"""The role of each row's code from 0, and the key in `Sample.dummies` of the groups' labels."""
ANSWERS = {"yes": 1.0, "y": 1.0, "no": 0.0, "n": 0.0}


def read_groups(
    design: Design,
    columns: Sequence[str],
    by: str | Sequence[str] | None,
    options: Options,
    quotas: Quotas,
) -> Sample:
    quotas.enforce("max_dummies", len(columns), "means")
    require_distinct(columns, "List it once in `means.columns`.")
    for column in columns:
        _add_measure(design, column)
    if not by:
        sample = design.build()
        sample.carried[BY] = np.zeros(sample.n_rows)
        require_rows(sample.n_obs, 2)
        return sample

    splits = [find_column(design.table, each) for each in ([by] if isinstance(by, str) else by)]
    require_distinct(splits, "List it once in `means.by`.")
    by, labels = ":".join(splits), design.table.labels(splits[0])
    for column in splits[1:]:
        labels = _crossed(labels, design.table.labels(column), quotas)
    design.compare(by, labels)
    sample = design.build()
    require_rows(sample.n_obs, 2)
    present, groups = np.unique(labels.codes[design.kept_rows], return_inverse=True)
    count = len(present) * len(columns)
    quotas.enforce("max_dummies", count, f"means, one for each column and level of {quote(by)}")
    sample.carried[BY] = groups.astype(float)
    sample.dummies[BY] = levels = [labels.levels[code] for code in present.tolist()]
    if not options.uses_periods:
        sample.carried.pop(UNIT, None)
    for counts, code, unit in (
        (np.bincount(groups, sample.carried.get(FREQUENCY)), "too_few_rows", "complete row"),
        (independent_units(sample), "one_cluster", "period" if options.uses_periods else "cluster"),
    ):
        if lone := chosen(levels, counts < 2):
            raise InputError(
                code,
                f"Only one {unit} has {quote_all(lone)} in {quote(by)}, so that group's variance "
                "is unknown. Check the label's spelling, or leave the group out.",
            )
    if are_dependent(sample, options):
        quotas.enforce("max_cells", count * sample.n_rows, "means times rows")
    return sample


def _add_measure(design: Design, text: str) -> None:
    """A column of yes and no counts as 1 and 0, so that its mean is a share."""
    try:
        design.add_number(text)
    except InputError:
        term = Term.of(text, design.table)
        for source in term.columns.values():
            column = term.lags[source][0] if source in term.lags else source
            labels = design.table.labels(column)
            answers = [ANSWERS.get(level.casefold()) for level in labels.levels]
            if None not in answers:
                design.sources[column] = np.array([*answers, np.nan])[labels.codes]
        design.add_number(text)


def _crossed(first: Labels, second: Labels, quotas: Quotas) -> Labels:
    """The combinations that occur, labelled like `B,mobile`."""
    known, width = (first.codes >= 0) & (second.codes >= 0), len(second.levels)
    codes = np.full(len(known), -1)
    pairs, codes[known] = np.unique(
        (first.codes * width + second.codes)[known], return_inverse=True
    )
    quotas.enforce("max_dummies", len(pairs), "combinations of the columns in `means.by`")
    levels = [f"{first.levels[p // width]},{second.levels[p % width]}" for p in pairs.tolist()]
    require_distinct(levels, "Two groups get that label, so take the commas out of their own.")
    return Labels(codes, levels)


def mean_names(sample: Sample) -> list[str]:
    if BY not in sample.dummies:
        return sample.names
    return [f"{column}[{level}]" for level in sample.dummies[BY] for column in sample.names]


def split_rows(groups: Integers) -> list[Integers]:
    order, ends = groups.argsort(kind="stable"), np.bincount(groups).cumsum().tolist()
    return [order[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def independent_units(sample: Sample) -> Floats:
    """Each group's observations, its clusters in the column that has fewer, or its periods."""
    groups = sample.carried[BY].astype(np.intp)
    counts = np.bincount(groups, sample.carried.get(FREQUENCY)).astype(float)
    # A panel's errors count its periods.
    roles = {CLUSTER, SECOND_CLUSTER} | ({PERIOD} if UNIT in sample.carried else set())
    for role in sample.carried.keys() & roles:
        pairs = np.sort(sample.carried[role].astype(np.intp) * len(counts) + groups)
        pairs = pairs[np.diff(pairs, prepend=-1) > 0]
        counts = np.minimum(counts, np.bincount(pairs % len(counts)))
    return counts


def are_dependent(sample: Sample, options: Options) -> bool:
    """Whether the groups' means may be correlated, through a cluster or nearby periods."""
    if options.uses_periods or SECOND_CLUSTER in sample.carried:
        return True
    if CLUSTER not in sample.carried:
        return False
    clusters, groups = sample.carried[CLUSTER].astype(np.intp), sample.carried[BY]
    some_group = np.zeros(clusters.max() + 1)
    some_group[clusters] = groups
    return bool((some_group[clusters] != groups).any())

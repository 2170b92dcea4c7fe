"""Some of a sample's rows, for a fit that finds it cannot use them all."""

from dataclasses import replace

import numpy as np

from melo_engine.common.errors import InputError, quote
from melo_engine.data.coded_columns import at_rows, of_parts
from melo_engine.data.comparisons import Comparison
from melo_engine.data.design.carried import renumbered
from melo_engine.data.sample import EFFECT, FREQUENCY, PERIOD, WEIGHT, Sample
from melo_engine.numerics.arrays import Integers, Mask


def subsample(sample: Sample, rows: Mask | Integers) -> Sample:
    """The others leave holes in a time series. The caller says in `used` why they went."""
    carried = {PERIOD: np.arange(float(sample.n_rows))} | sample.carried
    carried = {
        role: renumbered(values[rows]) if role.startswith(EFFECT) else values[rows]
        for role, values in carried.items()
    }
    if WEIGHT in carried:
        carried[WEIGHT] /= np.average(carried[WEIGHT], weights=carried.get(FREQUENCY))
    kept = replace(sample, values=of_parts(at_rows(sample.values, rows)), carried=carried)
    kept.comparisons = [_recounted(each, kept) for each in sample.comparisons]
    return kept


def _recounted(comparison: Comparison, sample: Sample) -> Comparison:
    copies = sample.carried.get(FREQUENCY, np.ones(sample.n_rows))
    if not (n_obs := round(float(copies[comparison.rows(sample.carried)].sum()))):
        raise InputError(
            "too_few_rows",
            f"The fit can use none of the rows over which {quote(comparison.effect.name)} is "
            "averaged. Remove them from the data.",
        )
    return replace(comparison, effect=replace(comparison.effect, n_obs=n_obs))

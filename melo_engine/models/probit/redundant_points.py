"""A probit's points, where some of its dummies are redundant."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from melo_engine.common.errors import InputError, quote
from melo_engine.data.design.redundancy import Redundancy, find_aliases
from melo_engine.data.sample import Label, Sample
from melo_engine.numerics.arrays import coefficient_names


def without_redundant_dummies(
    sample: Sample, regressors: Sequence[str], at: Sequence[Mapping[str, Label]], intercept: bool
) -> Sample | None:
    """A point must obey the relation that makes a dummy redundant, as every row does."""
    aliases = find_aliases(sample, regressors, intercept)
    if not aliases:
        return None
    redundancy, names = Redundancy(sample, aliases), sample.expand(regressors)
    means = [1.0] * intercept
    means += [float(np.average(each, weights=sample.weights)) for each in sample.columns(names)]
    defaults = dict(zip(coefficient_names(names, intercept), means, strict=True))
    points = []
    for index, (given, point) in enumerate(zip(at or [{}], sample.points, strict=True)):
        if redundancy.unmet(_numbers(point, defaults)):
            # The product of the parts' shares gives weight to an empty cell; its own mean doesn't.
            unset = sample.expand(
                term
                for term in regressors
                if term in sample.dummies and not _is_mentioned(term, given)
            )
            point = {name: value for name, value in point.items() if name not in unset}
        if unmet := redundancy.unmet(_numbers(point, defaults)):
            raise InputError(
                "collinear_columns",
                f"`at[{index}]` needs the effect of {quote(unmet[0].column)}, which these rows "
                "cannot tell from the other columns' effects. Give the point a combination of "
                f"levels that the data has, or remove {quote(unmet[0].term)}.",
            )
        points.append(point)
    return Redundancy(replace(sample, points=points), aliases).reduced()


def _numbers(point: Mapping[str, float | str], defaults: Mapping[str, float]) -> dict[str, float]:
    return {name: float(point.get(name, default)) for name, default in defaults.items()}


def _is_mentioned(term: str, point: Mapping[str, Label]) -> bool:
    """Whether the point sets a column of the term, or a dummy of it or of one of its parts."""
    columns = (key.partition("[")[0].strip() for key in point)
    return any(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", term, re.I) for name in columns)

"""Targets that are the turning point of a quadratic, and whether the data reach it."""

from functools import cache
from itertools import islice, product

import numpy as np

from melo_engine.common.errors import quote
from melo_engine.data.sample import Sample
from melo_engine.numerics.arrays import Floats
from melo_engine.results.warning_codes import ResultWarning
from melo_engine.targets.target_set import TargetSet

TOLERANCE = 1e-4
"""A stored square may have been rounded."""
FIRST_ROWS = 200
MOST_PAIRS = 25
"""Of a coefficient in a target's numerator with one in its denominator."""


def extrapolation_warnings(targets: TargetSet, melo: Floats, sample: Sample) -> list[ResultWarning]:
    """A turning point is (… − β₁)/(… + 2c·β₂), where β₂'s column is c·x² plus a line in x, and
    β₁'s is x. That is judged by the values, so a stored square counts too."""
    ratios, parameters = targets.ratios, targets.parameters.names
    columns = dict(zip(sample.names, sample.values, strict=True))

    @cache
    def curvature(line: int, square: int) -> float:
        if line == square or not {parameters[line], parameters[square]} <= columns.keys():
            return 0.0
        x, curve = columns[parameters[line]], columns[parameters[square]]
        step = len(x) // FIRST_ROWS
        return (
            0.0 if step > 1 and _curvature(x[::step], curve[::step]) == 0 else _curvature(x, curve)
        )

    sentences = []
    for target, estimand in enumerate(targets.estimands):
        top, bottom = ratios.numerator_gradient[target], ratios.denominator_gradient[target]
        pairs = product(top.nonzero()[0].tolist(), bottom.nonzero()[0].tolist())
        for line, square in islice(pairs, MOST_PAIRS):
            if abs(2 * curvature(line, square) * top[line] / bottom[square] + 1) < 10 * TOLERANCE:
                plug_in = ratios.numerator[target] / ratios.denominator[target]
                x = parameters[line]
                estimate = np.log(melo[target]) if estimand.is_log else melo[target]
                sentences += _outside(estimand.name, estimate, plug_in, x, columns[x])
                break
    return [ResultWarning("extrapolation", " ".join(sentences))] if sentences else []


def _curvature(x: Floats, curve: Floats) -> float:
    """c, where `curve` is c·x² plus a line. Zero if it is not; NaN if x has under three values."""
    low, high = x.argmin(), x.argmax()
    rise = x - x[low]
    bow = rise * (x - x[high])
    off_chord = curve - curve[low] - rise * ((curve[high] - curve[low]) / rise[high])
    size, overlap = bow @ bow, bow @ off_chord
    if not size:
        return np.nan
    return (
        float(overlap / size)
        if overlap**2 > (1 - TOLERANCE) * size * (off_chord @ off_chord)
        else 0.0
    )


def _outside(name: str, melo: float, plug_in: float, variable: str, values: Floats) -> list[str]:
    low, high = values.min(), values.max()
    span = f"outside the observed {quote(variable)}, {low:.8g} to {high:.8g}"
    if not low <= melo <= high:
        return [
            f"The turning point {quote(name)}, {melo:.8g}, lies {span}, where the curve is "
            "untested."
        ]
    if np.isfinite(plug_in) and not low <= plug_in <= high:
        return [
            f"The plug-in of the turning point {quote(name)}, {plug_in:.8g}, lies {span}. The "
            "estimate is inside only because MELO shrinks toward the middle."
        ]
    return []

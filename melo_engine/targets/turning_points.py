"""Targets that are the turning point of a quadratic, and whether the data reach it."""

from itertools import islice, product

import numpy as np

from melo_engine.common.errors import quote
from melo_engine.data.sample import Sample
from melo_engine.numerics.arrays import Floats
from melo_engine.results.warning_codes import ResultWarning
from melo_engine.targets.target_set import TargetSet

ROUNDING = 0.01
"""A stored square may have been rounded."""
MOST_PAIRS = 25
"""Of a coefficient in a target's numerator with one in its denominator."""


def extrapolation_warnings(targets: TargetSet, melo: Floats, sample: Sample) -> list[ResultWarning]:
    """A turning point is (… − β₁)/(… + 2c·β₂), where β₂'s column is c·x² plus a line in x, and
    β₁'s is x. That is judged by the values, so a stored square counts too."""
    ratios, parameters = targets.ratios, targets.parameters.names
    positions = {name: position for position, name in enumerate(sample.names)}

    sentences = []
    for target, estimand in enumerate(targets.estimands):
        top, bottom = ratios.numerator_gradient[target], ratios.denominator_gradient[target]
        pairs = product(top.nonzero()[0].tolist(), bottom.nonzero()[0].tolist())
        for line, square in islice(pairs, MOST_PAIRS):
            first, second = positions.get(parameters[line]), positions.get(parameters[square])
            if first is None or second is None or first == second:
                continue
            x, curve = sample.values[first], sample.values[second]
            if _is_quadratic(x, curve, float(-bottom[square] / top[line] / 2)):
                plug_in = ratios.numerator[target] / ratios.denominator[target]
                estimate = np.log(melo[target]) if estimand.is_log else melo[target]
                sentences += _outside(estimand.name, estimate, plug_in, parameters[line], x)
                break
    return [ResultWarning("extrapolation", " ".join(sentences))] if sentences else []


def _is_quadratic(x: Floats, curve: Floats, curvature: float) -> bool:
    """Whether `curve` is curvature·x² plus a line. The first three rows refute most."""
    (x0, x1, x2), (y0, y1, y2) = x[:3].tolist(), curve[:3].tolist()
    misfit = (y2 - y0) * (x1 - x0) - (y1 - y0 + curvature * (x1 - x0) * (x2 - x1)) * (x2 - x0)
    if abs(misfit) > ROUNDING * (abs(y0) + abs(y1) + abs(y2)) * (abs(x1 - x0) + abs(x2 - x0)):
        return False
    low, high = x.argmin(), x.argmax()
    rise = x - x[low]
    bow = curvature * rise * (x - x[high])
    rest = curve - curve[low] - rise * ((curve[high] - curve[low]) / rise[high]) - bow
    return bool(rest @ rest < ROUNDING**2 * (bow @ bow))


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

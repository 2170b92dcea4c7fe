"""The intervals and robust sets of ratios, within the range that each can have."""

import numpy as np

from melo_engine.expressions.program import FUNCTIONS
from melo_engine.expressions.shape import EVERYTHING, Shape
from melo_engine.inference.intervals import SIDES, capped_exp, interval_within, logit_interval
from melo_engine.models.ratio.sources import Parameters
from melo_engine.models.ratio.targets import BoundTargets, is_monotone
from melo_engine.models.ratio.welch import welch_set
from melo_engine.numerics.arrays import Floats, Mask
from melo_engine.numerics.distributions import critical_t
from melo_engine.posterior.binary.profile import profile_intervals
from melo_engine.posterior.disagreement import plain_band
from melo_engine.posterior.ratios import Ratios
from melo_engine.posterior.reporting import Values
from melo_engine.results.types import ConfidenceSet

GRID = 257


def wald_intervals(values: Values, critical_values: Floats) -> Floats:
    return np.asarray(values.estimate + np.outer(SIDES, critical_values * values.std_error))


def confidence_intervals(
    bound: BoundTargets,
    parameters: Parameters,
    melo: Values,
    chances: Values,
    plug_in: Values | None,
    critical_values: Floats,
) -> tuple[Floats, Mask]:
    """The ends, shape (2, targets), and which are images of an index's interval.

    `chances` holds the probability behind each of `bound.odds`.
    """
    ends = wald_intervals(melo, critical_values)
    is_image = np.zeros(len(bound.names), dtype=bool)
    for target, shape in bound.shapes.items():
        if shape.range == EVERYTHING and target not in bound.of_index:
            continue
        critical = critical_values[target]
        estimate, reach = float(melo.estimate[target]), critical * melo.std_error[target]
        of_link = _follows_link(bound, parameters, target)
        if of_link and target in bound.odds:
            place = bound.odds.index(target)
            reach = critical * chances.std_error[place]
            values = capped_exp(logit_interval(chances.estimate[place], reach))
        elif of_link and _is_probability(shape):
            values = interval_within(estimate, reach, *shape.range)
        elif shape.index:
            gradient = bound.index_gradient(target)
            spread = np.linalg.norm(parameters.sampling_root(gradient[None]))
            index = gradient @ parameters.estimate + SIDES * critical * spread
            values = _along_index(bound, target, index)
            is_image[target] = values.size and np.isfinite(values).all()
        else:
            # Near a bound MELO is off centre by a multiple of the variance; the plug-in is not.
            centre = plug_in or melo
            scale = EVERYTHING if shape.reaches_bounds else shape.range
            reach = critical * centre.std_error[target]
            values = interval_within(centre.estimate[target], reach, *scale)
        if not (values.size and np.isfinite(values).all()):
            values = interval_within(estimate, critical * melo.std_error[target], *shape.range)
        values = np.append(values, estimate)
        ends[:, target] = np.clip([values.min(), values.max()], *shape.range)
    return ends, is_image


def plug_in_band(bound: BoundTargets, parameters: Parameters, plug_in: Values) -> Floats:
    """The plug-in ± one standard error, on the scale on which each interval is formed."""
    ends = plain_band(plug_in)
    for target, shape in bound.shapes.items():
        values = np.empty(0)
        if shape.index:
            gradient = bound.index_gradient(target)
            spread = np.linalg.norm(parameters.sampling_root(gradient[None]))
            values = _along_index(bound, target, gradient @ parameters.estimate + SIDES * spread)
        elif not shape.reaches_bounds:
            values = interval_within(
                plug_in.estimate[target], plug_in.std_error[target], *shape.range
            )
        if values.size:
            ends[:, target] = values.min(), values.max()
    return ends


def robust_sets(
    bound: BoundTargets, parameters: Parameters, ratios: Ratios, near: Floats, level: float
) -> list[ConfidenceSet | None]:
    """Fieller's for a linear ratio; the profile likelihood's for one monotone in an index."""
    sets: list[ConfidenceSet | None] = [None] * len(bound.names)
    if parameters.source == "draws" or parameters.separated:
        return sets
    fit = parameters.binary
    critical = critical_t(level, fit.large_sample_degrees if fit else parameters.reference_degrees)
    for target, linear in enumerate(bound.linear):
        if linear and parameters.means:
            sets[target] = welch_set(ratios, target, parameters.means, level, near[target])
        elif linear:
            sets[target] = ratios.fieller(target, parameters.sampling_root, critical, near[target])
    if fit and (indexed := [target for target, shape in bound.shapes.items() if shape.index]):
        profiles = profile_intervals(fit, np.array(list(map(bound.index_gradient, indexed))), level)
        for target, index in zip(indexed, profiles.T, strict=True):
            sets[target] = _monotone_image(_along_index(bound, target, index))
    return sets


def _follows_link(bound: BoundTargets, parameters: Parameters, target: int) -> bool:
    """Whether it takes one index through a probit's normal_cdf, or a logit's exp."""
    steps = (step for side in bound.pairs[target] for step in side.steps)
    is_normal = any(step.action is FUNCTIONS["normal_cdf"] for step in steps)
    family = "probit" if is_normal else "logit"
    return parameters.source == family and bound.shapes[target].index is not None


def _is_probability(shape: Shape) -> bool:
    return shape.is_bounded and not (shape.has_denominator or shape.reaches_bounds)


def _along_index(bound: BoundTargets, target: int, ends: Floats) -> Floats:
    """The target's values, where it is defined, as its index goes from one end to the other."""
    corners = [corner for corner in bound.shapes[target].corners if ends[0] < corner < ends[1]]
    grid = np.sort(np.append(np.linspace(ends[0], ends[1], GRID), corners))
    values = bound.at_index(target, grid)
    return np.asarray(values[~np.isnan(values)])


def _monotone_image(values: Floats) -> ConfidenceSet | None:
    """None if the values turn back, as they do at a pole."""
    finite = values[np.isfinite(values)]
    if not (finite.size and is_monotone(finite)):
        return None
    low, high = (float(end) if np.isfinite(end) else None for end in (values.min(), values.max()))
    return [(low, high)]

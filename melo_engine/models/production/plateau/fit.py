"""A plateau curve by least squares, and the linear regression that approximates it there."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from melo_engine.common.errors import InputError, quote
from melo_engine.common.options import Options
from melo_engine.data.design.within import Within, absorbing_work
from melo_engine.data.sample import Sample
from melo_engine.inference.covariance import covariance_of
from melo_engine.models.production.estimate import input_range
from melo_engine.models.production.plateau.profile import Doses, PlateauCurve, Profile
from melo_engine.numerics.arrays import Floats, require_distinct
from melo_engine.numerics.work import CALL, CELL, MULTIPLICATION, factoring
from melo_engine.posterior.student import LeastSquares, fit_regression
from melo_engine.results.types import Interval

MOST_DOSES_WITH_EFFECTS = 500
"""Absorbed effects are removed from a dummy for each distinct input."""
KNEES_TRIED = 5000


@dataclass(frozen=True)
class PlateauFit:
    profile: Profile
    tangent: LeastSquares
    """The output on z, z's derivative by the knee, and the controls: a Gauss–Newton step."""
    tangent_terms: list[Floats]
    input_range: Interval
    columns: dict[str, Floats]
    """The input, then the controls."""
    outputs: Floats


def fit_plateau(
    sample: Sample,
    output: str,
    input: str,
    controls: Sequence[str],
    curve: PlateauCurve,
    options: Options,
) -> PlateauFit:
    inputs, *held, outputs = sample.columns([input, *controls, output])
    names = [input, *controls, output]
    require_distinct(names, "The model makes the curve from the input itself.")
    within = Within(sample)
    within.require_rows(len(controls) + 5 + (not within.absorbed))
    low, high = input_range(input, inputs)
    scaled = (inputs - low) / (high - low)
    factor = within.factor(names, [scaled, *held, outputs], not within.absorbed)
    factor.require_independent(outcome=output)
    doses = Doses(scaled, held, outputs, within)
    if within.absorbed and len(doses.values) > MOST_DOSES_WITH_EFFECTS:
        raise InputError(
            "invalid_request",
            f"With `absorb`, a plateau curve allows {MOST_DOSES_WITH_EFFECTS} different inputs, "
            f"and {quote(input)} has {len(doses.values):,}. Round the input, or name the effects "
            "in `controls` and `categorical`.",
        )
    profile = Profile(doses, curve)
    if profile.first_knee == 1:
        raise InputError(
            "collinear_columns",
            f"Once the controls and fixed effects are held, {quote(input)} takes two values only. "
            "A curve needs at least three different levels.",
        )
    terms = [term[doses.codes] for term in _tangent_terms(profile)]
    shortfall = f"knee - {input}" if profile.power == 1 else f"(knee - {input})^2"
    names = [shortfall, "knee", *controls, output]
    tangent = fit_regression(
        names, [*terms, *held, outputs], sample, covariance_of(sample, options)
    )
    columns = dict(zip([input, *controls], [inputs, *held], strict=True))
    return PlateauFit(profile, tangent, terms, (low, high), columns, outputs)


def _tangent_terms(profile: Profile) -> list[Floats]:
    """z and its derivative at each dose. They differ only if two doses lie below the knee."""
    doses, knee = profile.doses.values, float(profile.best.knees[0])
    next_dose = doses[doses.searchsorted(profile.first_knee) + 1]
    knee = max(knee, profile.first_knee + 1e-3 * (next_dose - profile.first_knee))
    derivative = 2 * np.maximum(knee - doses, 0) if profile.power == 2 else (doses < knee) * 1.0
    return [profile.shortfall(knee), derivative]


def plateau_work(sample: Sample, input: str) -> float:
    """Rough seconds for the search, beyond a linear regression's."""
    rows, size = sample.n_rows, len(sample.names) + 1
    seconds = 200 * CALL + 3 * factoring(rows, size) + (rows + KNEES_TRIED) * (60 + 2 * size) * CELL
    if sample.effects:
        doses = min(len(np.unique(sample.columns([input])[0])), MOST_DOSES_WITH_EFFECTS)
        seconds += doses * (absorbing_work(sample) / len(sample.names) + rows * CELL + CALL)
        seconds += KNEES_TRIED * doses * (CELL + doses * MULTIPLICATION)
    return seconds

"""The points at which a probit's answer is in doubt, or cannot be given."""

from collections.abc import Mapping, Sequence

import numpy as np

from melo_engine.common.errors import InputError, quote
from melo_engine.models.probit.result import RegressorSummary
from melo_engine.numerics.arrays import Floats, Mask, row_norms
from melo_engine.posterior.likelihood.fit import LikelihoodFit
from melo_engine.posterior.reporting import Values
from melo_engine.results.warning_codes import ResultWarning, Severity

LARGEST_LOG_ODDS = 340.0
"""Beyond this the variance of the odds leaves floating point."""


def _describe(points: Sequence[Mapping[str, float]], chosen: Sequence[int]) -> str:
    def one(index: int) -> str:
        shown = [f"{quote(name)} = {value:.6g}" for name, value in list(points[index].items())[:3]]
        return f"point {index + 1} ({', '.join(shown)}{', …' if len(points[index]) > 3 else ''})"

    more = f" and {len(chosen) - 4} more" if len(chosen) > 4 else ""
    return ", ".join(map(one, chosen[:4])) + more


def require_representable(odds: Floats, smaller: Floats, points: list[dict[str, float]]) -> None:
    fits = (np.abs(np.log(odds)) < LARGEST_LOG_ODDS) & (smaller > 0) & (smaller < 1)
    if not fits.all():
        raise InputError(
            "numerical_failure",
            f"The odds at {_describe(points, np.flatnonzero(~fits).tolist())} are too extreme for "
            "floating point: the outcome there is all but certain. Choose points nearer the data.",
        )


def extrapolation_warnings(
    fit: LikelihoodFit,
    located: Floats,
    points: list[dict[str, float]],
    summaries: list[RegressorSummary],
) -> list[ResultWarning]:
    # The rows are orthonormalised, so a length is a leverage: it catches unseen combinations.
    remote = row_norms(located) > row_norms(fit.likelihood.rows).max() * (1 + 1e-9)
    for index, point in enumerate(points):
        remote[index] |= any(not s.minimum <= point[s.name] <= s.maximum for s in summaries)
    if not remote.any():
        return []
    where = _describe(points, np.flatnonzero(remote).tolist())
    message = f"The data doesn't reach {where}. The answer rests on the probit's shape."
    return [ResultWarning("extrapolation", message)]


def plug_in_warnings(
    plug_in: Values | None, identified: Mask, points: list[dict[str, float]]
) -> list[ResultWarning]:
    if not plug_in:
        return []
    if (finite := np.isfinite(plug_in.estimate + plug_in.std_error)[::2] | ~identified).all():
        return []
    where = _describe(points, np.flatnonzero(~finite).tolist())
    return [
        ResultWarning("undefined_plug_in", f"The plug-in odds at {where} overflow, and are null.")
    ]


def tail_warnings(
    thin: Mask, points: list[dict[str, float]], severity: Severity
) -> list[ResultWarning]:
    if not thin.any():
        return []
    where = _describe(points, np.flatnonzero(thin).tolist())
    message = (
        f"The odds at {where} rest on a thin tail of the posterior, where the "
        "event is least likely. They understate the risk and may even fall as it rises; go by "
        "the probability."
    )
    return [ResultWarning("tail_weighted", message, severity)]

"""A lagged outcome beside unit effects is biased in a short panel (Nickell, 1981)."""

from collections.abc import Mapping, Sequence

import numpy as np

from melo_engine.common.errors import quote
from melo_engine.numerics.arrays import Floats
from melo_engine.numerics.codes import is_nested
from melo_engine.results.warning_codes import ResultWarning

SHORT_PANEL = 30
"""Periods. With so many, the bias is still about 0.05 in a coefficient of 0.5."""


def short_panel_warnings(
    outcome_lags: Sequence[str], units: Floats, effects: Mapping[str, Floats]
) -> list[ResultWarning]:
    """`effects` are the codes of the absorbed and categorical columns."""
    if not (outcome_lags and len(units)):
        return []
    n_periods = len(units) / np.count_nonzero(np.bincount(units.astype(np.intp)))
    column = next((name for name, codes in effects.items() if is_nested(codes, units)), None)
    if n_periods >= SHORT_PANEL or column is None:
        return []
    message = (
        f"The lagged outcome {quote(outcome_lags[0])} stands beside the effects of "
        f"{quote(column)}, with {n_periods:.3g} periods to a unit. Its coefficient is then too "
        f"low, by about {1.5 / n_periods:.2f} if the truth is 0.5, and long-run effects are "
        "biased with it, however many units there are (Nickell's bias). Use more periods, or take "
        "first differences in an `iv_system`, with the outcome's second lag as the instrument."
    )
    return [ResultWarning("dynamic_panel_bias", message, "caution")]

"""Errors and options, on which everything else builds."""

from melo_engine.common.errors import closest, numerical_failure, quote, quote_all
from melo_engine.common.options import (
    DEFAULT_SEED,
    FEWEST_DRAWS,
    Algorithm,
    Method,
    Progress,
    StandardErrors,
)

__all__ = [
    "DEFAULT_SEED",
    "FEWEST_DRAWS",
    "Algorithm",
    "Method",
    "Progress",
    "StandardErrors",
    "closest",
    "numerical_failure",
    "quote",
    "quote_all",
]

"""Errors and options, on which everything else builds."""

from melo_engine.common.errors import numerical_failure, quote, quote_all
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
    "numerical_failure",
    "quote",
    "quote_all",
]

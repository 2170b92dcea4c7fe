"""Errors, options and the declaration of fields, on which everything else builds."""

from melo_engine.common.errors import numerical_failure, quote, quote_all
from melo_engine.common.fields import Length, Range, declarations, field_paths, is_part, unwrapped
from melo_engine.common.hints import dotted, no_such_field
from melo_engine.common.options import (
    GENERAL_OPTIONS,
    SAMPLER_OPTIONS,
    Algorithm,
    Method,
    Progress,
    StandardErrors,
)

__all__ = [
    "GENERAL_OPTIONS",
    "SAMPLER_OPTIONS",
    "Algorithm",
    "Length",
    "Method",
    "Progress",
    "Range",
    "StandardErrors",
    "declarations",
    "dotted",
    "field_paths",
    "is_part",
    "no_such_field",
    "numerical_failure",
    "quote",
    "quote_all",
    "unwrapped",
]

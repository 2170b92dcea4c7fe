"""Arithmetic over named values, which is parsed and never run as Python."""

from melo_engine.expressions.parser import parse

__all__ = ["parse"]

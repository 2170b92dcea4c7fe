"""Structural coefficients by instrumental variables."""

from melo_engine.models.iv_system.specification import IvSystem

__all__ = ["IvSystem"]

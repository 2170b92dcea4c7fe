"""The two steps, and a package for each model."""

from melo_engine.models.steps import Prepared, Specification, prepare, run

__all__ = ["Prepared", "Specification", "prepare", "run"]

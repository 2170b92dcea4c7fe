"""The steps of an estimation, and a package for each model."""

from melo_engine.models.library import request_paths
from melo_engine.models.steps import Prepared, Specification, fit, prepare, run

__all__ = ["Prepared", "Specification", "fit", "prepare", "request_paths", "run"]

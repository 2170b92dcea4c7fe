"""The steps of an estimation, and a package for each model."""

from melo_engine.models.library import request_paths
from melo_engine.models.screening import can_screen, passes_screen
from melo_engine.models.steps import Prepared, Specification, fit, prepare, run

__all__ = [
    "Prepared",
    "Specification",
    "can_screen",
    "fit",
    "passes_screen",
    "prepare",
    "request_paths",
    "run",
]

"""What an estimation returns, and how people see it."""

from melo_engine.results.added import ADDED
from melo_engine.results.display import printable
from melo_engine.results.effects import AveragedEffect
from melo_engine.results.types import Coefficient, HypothesisTest
from melo_engine.results.warning_codes import gravest_first

__all__ = ["ADDED", "AveragedEffect", "Coefficient", "HypothesisTest", "gravest_first", "printable"]

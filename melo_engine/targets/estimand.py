"""A kind of target is a subclass of `Estimand`: one ratio l(θ)/m(θ), over any fit."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from melo_engine.expressions.shape import EVERYTHING, Range
from melo_engine.inference.intervals import interval_within
from melo_engine.numerics.arrays import Floats
from melo_engine.posterior.parameters.interface import Parameters
from melo_engine.results.types import ConfidenceSet, PlugIn
from melo_engine.results.warning_codes import ResultWarning


class Tangent(NamedTuple):
    """A function's value at a point, and its gradient there."""

    value: float
    gradient: Floats


class Sides(NamedTuple):
    """l and m at each draw. Where either is not finite, the target is undefined."""

    numerator: Floats
    denominator: Floats | float = 1.0
    has_pole: bool = False
    """Whether either divides by something that changes sign among these draws."""


@dataclass(frozen=True)
class Averaged:
    """MELO of some ratios from draws. The arrays may be changed in place."""

    estimate: Floats
    root: Floats
    mc_root: Floats


@dataclass(frozen=True)
class Figures:
    """What a target's interval is formed from."""

    estimate: float
    std_error: float
    critical: float
    plug_in: PlugIn | None
    integrals: Averaged
    """Of all its `integrands`."""

    @property
    def margin(self) -> float:
        return self.critical * self.std_error


class Estimand(ABC):
    """Only `linearise` and `sides` are required. The defaults suit a smooth ratio in a range."""

    used: list[int]
    """The positions of the parameters that it involves."""
    range: Range = EVERYTHING
    is_linear = False
    """Whether l and m are linear. It then has Fieller's set, and may have a closed form."""
    index: Floats | None = None
    """The gradient of the one linear combination through which the parameters enter, if any."""
    is_log = False
    """Whether its exponential is reported."""
    n_integrands = 1

    def __init__(self, name: str, parameters: Parameters) -> None:
        self.name, self.parameters = name, parameters

    @abstractmethod
    def linearise(self, point: Floats) -> tuple[Tangent, Tangent]:
        """l and m at these parameters."""

    @abstractmethod
    def sides(self, draws: Floats) -> Sides:
        """`draws` has the shape (draws, parameters)."""

    @property
    def is_bounded(self) -> bool:
        return math.isfinite(self.range[1] - self.range[0])

    def linearise_plug_in(self) -> tuple[Tangent, Tangent]:
        return self.linearise(self.parameters.plug_in.estimate)

    @property
    def is_identified(self) -> bool:
        """True if it has a plug-in even where its gradient involves unidentified parameters."""
        return False

    def can_be_weak(self, critical: float) -> bool:
        """False if the denominator cannot reach zero, however large its standard error."""
        return True

    def integrands(self, draws: Floats, sides: Sides) -> list[Sides]:
        """The ratios whose MELO is taken from the draws. The first gives the estimate."""
        return [sides]

    def finish(self, integrals: Averaged) -> None:  # noqa: B027
        """Turns the first integral's figures into the target's, where they are not already."""

    def interval(self, figures: Figures) -> Floats:
        """Values whose least and greatest are the confidence interval's ends."""
        return interval_within(figures.estimate, figures.margin, *self.range)

    def plug_in_band(self, plug_in: PlugIn) -> Floats:
        """The same for the plug-in ± one standard error, on the interval's scale."""
        return interval_within(plug_in.estimate, plug_in.std_error, *self.range)

    def image(self, index_ends: Floats) -> ConfidenceSet | None:
        """The robust set, from that of `index`."""
        return None

    def warnings(self) -> list[ResultWarning]:
        """Those that are peculiar to its kind."""
        return []

    def which_to_trust(self) -> str:
        """Why MELO and the plug-in may be far apart, and which to go by."""
        if self.is_linear:
            return self.parameters.which_to_trust
        if self.is_bounded:
            return (
                "The target curves within the parameters' uncertainty. Trust MELO, which allows "
                "for that and for the prior, as the plug-in does not."
            )
        return (
            "The target curves within the parameters' uncertainty, so the posterior's tails move "
            "MELO and the plug-in's standard error is a poor guide. Trust the plug-in as the "
            "central value, and credible_interval for the range."
        )

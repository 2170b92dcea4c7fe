"""Some of a system's coefficients, as the parameters of targets.

The ratios of the reduced form's draws have no moments, so the posterior is the large-sample one:
Student's t about MELO's coefficients, with their covariance of the requested kind. MELO leans
toward OLS, so the sets rest on 2SLS.
"""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from melo_engine.common.errors import quote, quote_all
from melo_engine.inference.covariance import NO_ROWS
from melo_engine.models.iv_system.fit import SystemFit
from melo_engine.models.iv_system.warnings import WEAK_F, once_each
from melo_engine.numerics.arrays import Floats, Mask, chosen
from melo_engine.numerics.factor import orthonormalise
from melo_engine.posterior.parameters.interface import Parameters
from melo_engine.posterior.parameters.student import StudentParameters
from melo_engine.posterior.ratios import Ratios
from melo_engine.posterior.reporting import Values
from melo_engine.posterior.student import StudentPosterior
from melo_engine.results.types import ConfidenceSet
from melo_engine.results.warning_codes import ResultWarning

PRIOR = "Jeffreys' on the reduced form"
LEANS_TOWARD_OLS = (
    "MELO leans toward OLS, the more so with more instruments. Trust the plug-in, or LIML, and the "
    "robust set."
)
FEWEST_DEGREES = 3
"""With fewer, as from three clusters, the posterior would have no variance."""

Place = tuple[int, int]
"""An equation's position in the system, and a coefficient's in that equation."""


class _Coefficients(StudentParameters):
    def __init__(
        self, system: SystemFit, names: list[str], places: list[Place], values: list[Values | None]
    ) -> None:
        self._system, self._places = system, places
        self._equations = np.array([equation for equation, _ in places])
        width = max((each.root.shape[1] for each in values if each), default=1)
        estimate, root = np.zeros(len(places)), np.zeros((len(places), width))
        for position, (equation, at) in enumerate(places):
            if own := values[equation]:
                estimate[position], root[position] = own.estimate[at], own.root[at]
        # Under a sandwich the root has a column for each row, and each would take a draw.
        self.rotation, upper = orthonormalise(root.T)
        """From the coordinates of this posterior's root to those of the coefficients' own."""
        degrees = min(system.forms[equation].degrees for equation, _ in places)
        posterior = StudentPosterior(estimate, upper.T, max(degrees, FEWEST_DEGREES), NO_ROWS)
        super().__init__(names, posterior, PRIOR)
        self.reference_degrees = degrees

    def _involve(self, gradients: Floats, equations: Sequence[bool]) -> Mask:
        """Which of gradients·θ involve any of the equations that are marked."""
        return np.asarray(gradients[:, np.array(equations)[self._equations]].any(axis=1))


class IvParameters(_Coefficients):
    interval_is_robust_set = True
    which_to_trust = LEANS_TOWARD_OLS

    def __init__(self, system: SystemFit, names: list[str], places: list[Place]) -> None:
        super().__init__(system, names, places, list(system.values))

    @cached_property
    def plug_in(self) -> Parameters:
        values = [fit.plug_in for fit in self._system.equations]
        return _TwoStage(self._system, self.names, self._places, values)

    def identifies(self, gradients: Floats) -> Mask:
        return ~self._involve(gradients, [fit.plug_in is None for fit in self._system.equations])

    def warnings(
        self, names: Sequence[str], gradients: Floats, used: list[int], is_bounded: Mask
    ) -> list[ResultWarning]:
        found = []
        for equation in sorted({each for each, _ in self._places}):
            fit, is_own = self._system.equations[equation], self._equations == equation
            form, strength = fit.melo.form, fit.diagnostics.effective_f
            if not (is_involved := np.asarray(gradients[:, is_own].any(axis=1))).any():
                continue
            involved = chosen(names, is_involved)
            own = np.zeros((len(involved), form.n_coefficients))
            own[:, [at for each, at in self._places if each == equation]] = gradients[
                np.ix_(is_involved, is_own)
            ]
            weights = partial(fit.melo.row_weights, own)
            found += form.covariance.least_squares_warnings(involved, weights)
            if strength < WEAK_F:
                message = (
                    f"Target {quote_all(involved)} rests on equation {quote(form.name)}, whose "
                    f"effective F is {strength:.3g}. Below {WEAK_F} a set from 2SLS would not hold "
                    "its level, so there is none, and confidence_interval covers too rarely."
                )
                found.append(ResultWarning("weak_instruments", message))
        return once_each(found)


class _TwoStage(_Coefficients):
    def ratio_set(
        self, ratios: Ratios, position: int, level: float, near: float
    ) -> ConfidenceSet | None:
        sides = ratios.numerator_gradient[position], ratios.denominator_gradient[position]
        if self._are_weak(np.array(sides)).any():
            return None
        return super().ratio_set(ratios, position, level, near)

    def index_intervals(self, gradients: Floats, level: float) -> Floats:
        ends = super().index_intervals(gradients, level)
        return np.where(self._are_weak(gradients), np.nan, ends)

    def _are_weak(self, gradients: Floats) -> Mask:
        fits = self._system.equations
        return self._involve(gradients, [fit.diagnostics.effective_f < WEAK_F for fit in fits])

"""The maximum of a smooth, strictly concave function."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import scipy

from melo_engine.numerics.arrays import Floats
from melo_engine.numerics.factor import invert_upper
from melo_engine.numerics.solvers.checked import first_verified

MOST_STEPS = 200
MOST_HALVINGS = 60
TOLERANCE = 1e-16
"""Of the squared Newton decrement, which is twice the height left to gain, over the height."""


@dataclass(frozen=True)
class Local:
    """A function's value, gradient and negative Hessian at a point."""

    height: float
    gradient: Floats
    curvature: Floats

    @cached_property
    def root(self) -> Floats:
        """Of the inverse curvature."""
        return invert_upper(np.linalg.cholesky(self.curvature).T)

    @cached_property
    def step(self) -> Floats:
        return self.root @ (self.gradient @ self.root)

    @property
    def is_maximum(self) -> bool:
        return bool(self.step @ self.gradient < TOLERANCE * max(1.0, abs(self.height)) < np.inf)


Function = Callable[[Floats], Local]


def maximise(function: Function, start: Floats, what: str) -> tuple[Floats, Floats]:
    """The maximiser, and a root of the inverse curvature there.

    Newton's method fails where the curvature underflows on the way; a trust region doesn't.
    """
    point, local = first_verified(
        (lambda: _newton(function, start), lambda: _trust_region(function, start)),
        lambda found: found[1].is_maximum,
        what,
    )
    return point + local.step, local.root


def _newton(function: Function, point: Floats) -> tuple[Floats, Local] | None:
    local = function(point)
    for _ in range(MOST_STEPS):
        if local.is_maximum:
            return point, local
        step, floor = local.step, local.height - 1e-12 * abs(local.height)
        for _ in range(MOST_HALVINGS):
            local = function(point + step)
            if local.height >= floor:
                break
            step = step / 2
        else:
            return None
        point = point + step
    return None


def _trust_region(function: Function, start: Floats) -> tuple[Floats, Local] | None:
    at = cache(lambda *point: function(np.array(point)))
    found = scipy.optimize.minimize(
        lambda point: -at(*point).height,
        start,
        method="trust-exact",
        jac=lambda point: -at(*point).gradient,
        hess=lambda point: at(*point).curvature,
        options={"maxiter": MOST_STEPS},
    )
    # It stops sooner than the check allows, but near enough for Newton's steps.
    return _newton(function, found.x)

"""The ratios to estimate, parsed and bound to a model's parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from melo_engine.common.errors import InputError, quote, quote_all
from melo_engine.common.fields import AsJson, Title
from melo_engine.expressions.parameters import ParameterNames
from melo_engine.expressions.parser import fault
from melo_engine.expressions.program import Expression, Operation
from melo_engine.expressions.shape import shape_of
from melo_engine.numerics.arrays import Floats, chosen, require_distinct
from melo_engine.posterior.monte_carlo import Terms
from melo_engine.posterior.ratios import Ratios
from melo_engine.results.warning_codes import ResultWarning

MOST_UNDEFINED = 0.05
LARGEST_RATIO = 1e300
FROM_A_CORNER = np.outer([-1, 1], np.append(0, np.geomspace(1e-12, 1e12, 385))).ravel()
"""Where a function of an index is tried, whatever the index's units."""


@dataclass(frozen=True)
class Target:
    """A ratio of two expressions in the parameters' names."""

    name: Title
    """Labels its estimate."""
    numerator: str
    """An expression over the parameters."""
    denominator: Annotated[str, AsJson(str | None, default=None)] = "1"
    """An expression over the parameters. Without it, the estimate is a posterior mean."""

    def __post_init__(self) -> None:
        if self.denominator is None:
            object.__setattr__(self, "denominator", "1")


def is_monotone(values: Floats) -> bool:
    before, after = values[:-1], values[1:]
    rounding = 1e-12 * np.minimum(np.abs(before), np.abs(after))
    return not ((after - before > rounding).any() and (before - after > rounding).any())


class BoundTargets:
    """Evaluates the targets on draws, and remembers what went wrong on the way."""

    def __init__(
        self, targets: Sequence[Target], parameters: Sequence[str], binary: bool, supplied: bool
    ) -> None:
        if not targets:
            raise InputError("invalid_request", "Give at least one target.")
        self.names = [target.name for target in targets]
        require_distinct(self.names, "Give each target its own name.")
        self.positions = {name: position for position, name in enumerate(parameters)}
        self._names = ParameterNames(parameters)
        self.pairs = [(self._bind(t.numerator), self._bind(t.denominator)) for t in targets]
        self.linear = [top.is_linear and bottom.is_linear for top, bottom in self.pairs]
        self.shapes = {
            target: shape_of(*pair)
            for target, pair in enumerate(self.pairs)
            if not self.linear[target]
        }
        """Of the nonlinear targets."""
        self.odds = [target for target, shape in self.shapes.items() if binary and shape.is_odds]
        """A binary regression's odds, whose probabilities are estimated after the targets."""
        self.of_index = [] if supplied else list(filter(self._follows_its_index, self.shapes))
        """Those that are estimated as a function of their index's estimate."""
        self.n_draws = 0
        self.n_undefined = np.zeros(len(targets))
        self.crosses_zero = np.zeros(len(targets), dtype=bool)

    @property
    def used_positions(self) -> list[int]:
        sides = (side for pair in self.pairs for side in pair)
        return sorted({self.positions[name] for side in sides for name in side.names})

    def index_gradient(self, target: int) -> Floats:
        weights = self.shapes[target].index or {}
        return np.array([weights.get(name, 0.0) for name in self.positions])

    def at_index(self, target: int, index: Floats) -> Floats:
        gradient = self.index_gradient(target)
        # One parameter can carry the whole index.
        carrier = int(np.abs(gradient).argmax())
        point = {
            name: index / gradient[carrier] if position == carrier else 0.0
            for name, position in self.positions.items()
        }
        numerator, denominator = (side.evaluate(point) for side in self.pairs[target])
        return np.broadcast_to(numerator / denominator, index.shape)

    def slope_at_index(self, target: int, index: float) -> float:
        gradient = self.index_gradient(target)
        direction = gradient / (gradient @ gradient)
        (_, slopes), (constant, _) = (
            side.linearise(self.positions, index * direction) for side in self.pairs[target]
        )
        return float(slopes @ direction / constant)

    def _follows_its_index(self, target: int) -> bool:
        """Whether it is monotone in one index on the whole line, with no denominator to weight by.

        The posterior mean of such a function, if it is unbounded, is drawn far into its tail.
        """
        shape = self.shapes[target]
        if not shape.index or shape.has_denominator or shape.is_bounded:
            return False
        values = self.at_index(target, np.unique(np.add.outer(shape.corners, FROM_A_CORNER)))
        return not np.isnan(values).any() and is_monotone(values)

    def _bind(self, text: str) -> Expression:
        expression = self._names.parse(text)
        odd = {"".join(name.split()): name for name in self.positions}
        for step in expression.steps:
            if isinstance(step.action, str) and step.action not in self.positions:
                cause = (
                    f"{quote(step.action)} is not a parameter. The parameters are "
                    f"{quote_all(self.positions, 20)}; put an odd name in back quotes"
                )
                raise fault(text, step.start, cause, "unknown_parameter")
            twin = odd.get("".join(text[step.start : step.end].split()))
            if twin and isinstance(step.action, Operation):
                cause = (
                    f"{quote(twin)} is also a parameter's name. Put it in back quotes to mean that "
                    "parameter, or bracket the inner name to mean the arithmetic"
                )
                raise fault(text, step.start, cause)
        return expression

    def linearise(self, point: Floats) -> Ratios:
        tops, bottoms = (
            [pair[side].linearise(self.positions, point) for pair in self.pairs] for side in (0, 1)
        )
        for name, linear, top, bottom in zip(self.names, self.linear, tops, bottoms, strict=True):
            if linear and not np.isfinite(np.hstack([*top, *bottom])).all():
                raise InputError(
                    "undefined_target", f"Target {quote(name)} divides by zero or overflows."
                )
        return Ratios(
            np.array([value for value, _ in tops]),
            np.array([value for value, _ in bottoms]),
            np.array([gradient for _, gradient in tops]),
            np.array([gradient for _, gradient in bottoms]),
        )

    def values(self, draws: Floats) -> Floats:
        """Each ratio at each draw, and NaN where it is undefined."""
        named = dict(zip(self.positions, draws.T, strict=True))
        ratios = np.empty((len(draws), len(self.pairs)))
        for index, (top, bottom) in enumerate(self.pairs):
            ratios[:, index] = top.evaluate(named) / bottom.evaluate(named)
        return np.asarray(np.clip(ratios, -LARGEST_RATIO, LARGEST_RATIO))

    def terms(self, draws: Floats) -> Terms:
        """A draw at which a target is undefined gets no weight in it. Keeps l/m, then m."""
        values = dict(zip(self.positions, draws.T, strict=True))
        sides = np.empty((2, len(draws), len(self.pairs)))
        for index, pair in enumerate(self.pairs):
            divisors: list[Floats] = []
            for side, expression in zip(sides, pair, strict=True):
                side[:, index] = expression.evaluate(values, divisors.append)
            self.crosses_zero[index] |= any((d > 0).any() and (d < 0).any() for d in divisors)
        ratios = sides[0] / sides[1]
        for target in self.of_index:
            sides[0, :, target], sides[1, :, target] = draws @ self.index_gradient(target), 1
        undefined = np.asarray(~(np.abs(sides) < 1e150).all(axis=0))
        self.n_draws += len(draws)
        self.n_undefined += undefined.sum(axis=0)
        sides[:, undefined], ratios[undefined] = 0, np.nan
        numerator, denominator = sides
        chances = numerator[:, self.odds]
        return Terms.of_ratios(
            np.hstack([numerator, chances]),
            np.hstack([denominator, 1.0 - undefined[:, self.odds]]),
            np.hstack([np.clip(ratios, -LARGEST_RATIO, LARGEST_RATIO), denominator]),
        )

    def undefined_warnings(self) -> list[ResultWarning]:
        shares = self.n_undefined / max(self.n_draws, 1)
        worst = int(shares.argmax())
        if not shares[worst]:
            return []
        cause = (
            f"Target {quote(self.names[worst])} is undefined on {100 * shares[worst]:.2g}% of the "
            "posterior draws (a log or root of a negative number, a division by zero, or an "
            "overflow)"
        )
        if shares[worst] > MOST_UNDEFINED:
            raise InputError("undefined_target", f"{cause}. Rewrite it to be defined throughout.")
        shares[worst] = 0
        if others := chosen(self.names, shares > 0):
            cause += f", and {quote_all(others)} on no more"
        return [ResultWarning("undefined_draws", f"{cause}. They are left out.")]

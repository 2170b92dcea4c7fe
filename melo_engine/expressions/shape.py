"""What a ratio of expressions can be, whatever its names' values: its range, and its index.

Each subexpression is held as a weighted sum of atoms: the number one, names, and the results of
nonlinear operations. Equal atoms are recognised, and each has a range by interval arithmetic.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from melo_engine.expressions.program import FUNCTIONS, NEGATE, OPERATORS, Expression, Operation

Range = tuple[float, float]
Sum = dict[int, float]
"""Each atom's weight, which is never zero."""

EVERYTHING: Range = (-math.inf, math.inf)
ONE = 0
"""The atom whose weight is a sum's constant."""
EVEN = FUNCTIONS["abs"], FUNCTIONS["normal_pdf"]
"""The functions that turn at zero."""


@dataclass(frozen=True)
class Shape:
    range: Range
    denominator_range: Range
    reaches_bounds: bool
    """Whether it may take a bound, as a square or root does, rather than only approach it."""
    is_odds: bool
    """Whether it is p over 1 − p, for a p between 0 and 1."""
    index: dict[str, float] | None
    """The weights of the one linear combination through which the names enter, if there is one."""
    corners: list[float]
    """Values of the index at which an operand is zero, where the ratio may turn or end."""

    @property
    def is_bounded(self) -> bool:
        return math.isfinite(self.range[1] - self.range[0])

    @property
    def has_denominator(self) -> bool:
        return self.denominator_range[0] != self.denominator_range[1]


def shape_of(numerator: Expression, denominator: Expression) -> Shape:
    algebra = _Algebra()
    with np.errstate(all="ignore"):
        top, bottom = (
            side.fold(_constant, algebra.name, algebra.combine) for side in (numerator, denominator)
        )
        whole = algebra.combine(OPERATORS["/"], [top, bottom])
        low, high = algebra.range(top)
        is_odds = _add(top, bottom) == {ONE: 1} and 0 <= low < high <= 1
        return Shape(
            algebra.range(whole),
            algebra.range(bottom),
            algebra.reaches_bounds,
            is_odds,
            *algebra.index(whole),
        )


class _Algebra:
    def __init__(self) -> None:
        self.atoms: dict[Hashable, int] = {1: ONE}
        self.ranges: list[Range] = [(1.0, 1.0)]
        self.operands: list[Sum] = []
        """Of the nonlinear operations."""
        self.reaches_bounds = False

    def name(self, name: str) -> Sum:
        return self._atom(name, EVERYTHING)

    def range(self, total: Sum) -> Range:
        parts = [_times((weight, weight), self.ranges[atom]) for atom, weight in total.items()]
        return _known(sum(low for low, _ in parts), sum(high for _, high in parts))

    def combine(self, operation: Operation, operands: list[Sum]) -> Sum:
        first, last = operands[0], operands[-1]
        if all(map(_is_constant, operands)):
            return _constant(float(operation.apply(*(each.get(ONE, 0.0) for each in operands))))
        if operation is NEGATE:
            return _scale(first, -1)
        if operation in (OPERATORS["+"], OPERATORS["-"]):
            return _add(first, _scale(last, operation.apply(0, 1)))
        if operation in (OPERATORS["*"], OPERATORS["/"]) and _is_constant(last):
            return _scale(first, operation.apply(1, last.get(ONE, 0.0)))
        if operation is OPERATORS["*"] and _is_constant(first):
            return _scale(last, first.get(ONE, 0.0))
        self.operands += operands
        is_square = operation is OPERATORS["*"] and first == last
        if is_square or operation in (OPERATORS["^"], FUNCTIONS["sqrt"], *EVEN):
            low, high = self.range(first)
            self.reaches_bounds |= low < 0 < high
        if operation in (OPERATORS["*"], OPERATORS["/"]):
            return self._product_or_quotient(operation, first, last)
        if operation is OPERATORS["^"]:
            ends = _power(self.range(first), self.range(last))
            return self._atom((id(operation), _key(first), _key(last)), ends)
        if operation is FUNCTIONS["normal_cdf"] and first[max(first)] < 0:
            return _add({ONE: 1}, _scale(self.combine(operation, [_scale(first, -1)]), -1))
        if operation in EVEN:
            low, high = self.range(first)
            ends = _known(*sorted(operation.apply(np.array([max(low, -high, 0), max(-low, high)]))))
            return self._atom((id(operation), _key(first)), ends)
        # Every other function rises, and is undefined only below some point at or under zero.
        low, high = operation.apply(self.range(first))
        ends = _known(operation.apply(0.0) if math.isnan(low) else low, high)
        return self._atom((id(operation), _key(first)), ends)

    def index(self, whole: Sum) -> tuple[dict[str, float] | None, list[float]]:
        names = {atom: key for key, atom in self.atoms.items() if isinstance(key, str)}
        sums = [each for each in [*self.operands, whole] if names.keys() & each.keys()]
        weights = np.array([[each.get(atom, 0.0) for atom in names] for each in sums])
        if not sums or not np.isfinite(weights).all():
            return None, []
        multiples = weights @ weights[0] / (weights[0] @ weights[0])
        if not np.allclose(weights, np.outer(multiples, weights[0]), rtol=1e-12, atol=0):
            return None, []
        corners = -np.array([each.get(ONE, 0.0) for each in sums]) / multiples
        return dict(zip(names.values(), weights[0].tolist(), strict=True)), corners.tolist()

    def _atom(self, key: Hashable, ends: Range) -> Sum:
        if key not in self.atoms:
            self.atoms[key] = len(self.ranges)
            self.ranges.append(ends)
        return {self.atoms[key]: 1.0}

    def _product_or_quotient(self, operation: Operation, first: Sum, last: Sum) -> Sum:
        if not first:
            return {}
        # Constant factors are taken out, so that 2*p*q and q*p share an atom.
        left, right = first[max(first)], last[max(last)]
        first = {atom: weight / left for atom, weight in first.items()}
        last = {atom: weight / right for atom, weight in last.items()}
        keys = [_key(first), _key(last)]
        if operation is OPERATORS["/"]:
            plain = _times(self.range(first), _reciprocal(self.range(last)))
            lows, highs = zip(plain, self._share(first, last), strict=True)
            ends = max(lows), min(highs)
        elif first == last:
            ends = _power(self.range(first), (2, 2))
        else:
            ends, keys = _times(self.range(first), self.range(last)), sorted(keys)
        return _scale(self._atom((id(operation), *keys), ends), operation.apply(left, right))

    def _share(self, top: Sum, bottom: Sum) -> Range:
        """The range of p/(p + q) and its kin: Σaᵢuᵢ/Σbᵢuᵢ lies among the aᵢ/bᵢ if no bᵢuᵢ < 0."""
        if self.range(bottom)[1] <= 0:
            top, bottom = _scale(top, -1), _scale(bottom, -1)
        constant, pairs = np.array([top.get(ONE, 0.0), bottom.get(ONE, 0.0)]), []
        for atom in (top.keys() | bottom.keys()) - {ONE}:
            pair = np.array([top.get(atom, 0.0), bottom.get(atom, 0.0)])
            # Here u is the atom's distance from the end of its range at which the divisor is least.
            falls = bool(pair[1] < 0)
            constant += pair * self.ranges[atom][falls]
            pairs.append(-pair if falls else pair)
        if not (np.isfinite(constant).all() and constant[1] >= 0):
            return EVERYTHING
        ratios = [above / below for above, below in [constant, *pairs] if above or below]
        return _known(np.min(ratios), np.max(ratios))


def _constant(number: float) -> Sum:
    return {ONE: number} if number else {}


def _is_constant(total: Sum) -> bool:
    return total.keys() <= {ONE}


def _key(total: Sum) -> tuple[tuple[int, float], ...]:
    return tuple(sorted(total.items()))


def _scale(total: Sum, factor: float) -> Sum:
    return {atom: product for atom, weight in total.items() if (product := float(weight * factor))}


def _add(first: Sum, second: Sum) -> Sum:
    return _scale({atom: first.get(atom, 0) + second.get(atom, 0) for atom in first | second}, 1)


def _known(low: float, high: float) -> Range:
    return -math.inf if math.isnan(low) else float(low), math.inf if math.isnan(high) else float(
        high
    )


def _times(first: Range, second: Range) -> Range:
    corners = [left * right if left and right else 0.0 for left in first for right in second]
    return _known(np.min(corners), np.max(corners))


def _reciprocal(ends: Range) -> Range:
    low, high = ends
    if low < 0 < high:
        return EVERYTHING
    return 1 / high if high else -math.inf, 1 / low if low else math.inf


def _power(base: Range, exponent: Range) -> Range:
    low, high = base
    if exponent[0] == exponent[1] and exponent[0] % 1 == 0:
        if exponent[0] < 0:
            return _reciprocal(_power(base, (-exponent[0], -exponent[0])))
        if exponent[0] % 2 == 0:
            low, high = max(low, -high, 0.0), max(-low, high)
        return _known(*np.power([low, high], float(exponent[0])))
    # Any other power of a negative number is undefined.
    corners = np.power.outer([max(low, 0.0), max(high, 0.0)], exponent)
    return _known(corners.min(), corners.max())

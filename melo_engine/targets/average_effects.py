"""Average slopes, differences and ratios of a regression's predictions. The rows are held fixed."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from melo_engine.common.errors import InputError
from melo_engine.data.comparisons import Columns, Comparison, resolved
from melo_engine.data.sample import Sample
from melo_engine.numerics.arrays import INTERCEPT, Floats
from melo_engine.posterior.parameters.interface import Parameters
from melo_engine.posterior.parameters.likelihood import FEW_EVENTS
from melo_engine.posterior.responses import IDENTITY, Response
from melo_engine.results.warning_codes import ResultWarning
from melo_engine.targets.estimand import Estimand, Sides, Tangent

BLOCK_CELLS = 2**17
PROBES = 16
TOLERANCE = 0.02
"""Of the expansion's error over the effect's own spread, among the draws at which it is checked."""
NO_PREDICTIONS = (
    "needs a prediction for each row, which a fit whose effects or groups are conditioned away "
    "doesn't give. Ask for a target such as exp(b) instead. A Poisson regression may also take "
    "its absorbed columns as `categorical` regressors."
)


def bind_effects(sample: Sample, parameters: Parameters) -> list[Estimand]:
    if not sample.comparisons:
        return []
    if parameters.response is None:
        raise InputError("invalid_request", f"`average_effects` {NO_PREDICTIONS}")
    return [Effect(each, sample, parameters, parameters.response) for each in sample.comparisons]


class _Rows:
    """The rows that are averaged. Their matrices are formed anew each time, which saves memory."""

    def __init__(self, comparison: Comparison, sample: Sample, parameters: Parameters) -> None:
        self._sample, self._names = sample, parameters.names
        self._rows = rows = comparison.rows(sample.carried)
        weights = (np.ones(sample.n_rows) if sample.weights is None else sample.weights)[rows]
        self.shares = weights / weights.sum()
        self.offset = np.broadcast_to(parameters.offset, sample.n_rows)[rows]

    def design(self, changed: Columns) -> Floats:
        observed = dict(zip(self._sample.names, self._sample.values, strict=True))
        columns = {INTERCEPT: 1.0, **observed, **resolved(changed, self._sample.carried)}
        return self._matrix([columns[name] for name in self._names])

    def slopes(self, changed: Columns) -> tuple[list[int], Floats]:
        """The positions of the columns that move, and their derivatives."""
        columns = resolved(changed, self._sample.carried)
        moving = [position for position, name in enumerate(self._names) if name in columns]
        return moving, self._matrix([columns[self._names[position]] for position in moving])

    def _matrix(self, columns: Sequence[Floats | float]) -> Floats:
        matrix = np.empty((len(self.shares), len(columns)), order="F")
        for position, values in enumerate(columns):
            matrix[:, position] = values[self._rows] if isinstance(values, np.ndarray) else values
        return matrix


class _Prediction:
    """The mean of F(x′θ), with some columns changed."""

    def __init__(self, rows: _Rows, response: Response, changed: Columns) -> None:
        self.rows, self.derivatives, self.changed = rows, response.derivatives, changed

    def at(self, draws: Floats) -> Floats:
        design, rows = self.rows.design(self.changed), self.rows
        return np.concatenate(
            [
                self.derivatives[0](block @ design.T + rows.offset) @ rows.shares
                for block in _blocks(draws, len(design))
            ]
        )

    def tangent(self, point: Floats) -> Tangent:
        design, rows = self.rows.design(self.changed), self.rows
        mean, slope = (each(design @ point + rows.offset) for each in self.derivatives[:2])
        return Tangent(float(mean @ rows.shares), (slope * rows.shares) @ design)

    def hessian(self, point: Floats) -> Floats:
        design, rows = self.rows.design(self.changed), self.rows
        weights = self.derivatives[2](design @ point + rows.offset) * rows.shares
        return np.asarray((design.T * weights) @ design)


class _Slope(_Prediction):
    """The mean of F′(x′θ)·d′θ, where d is the derivative of x."""

    def at(self, draws: Floats) -> Floats:
        design, rows = self.rows.design({}), self.rows
        moving, slopes = rows.slopes(self.changed)
        slopes *= rows.shares[:, None]
        sums = [
            self.derivatives[1](block @ design.T + rows.offset) @ slopes
            for block in _blocks(draws, len(design))
        ]
        return np.asarray(np.vecdot(np.concatenate(sums), draws[:, moving]))

    def tangent(self, point: Floats) -> Tangent:
        design, moving, slopes, (first, second) = self._parts(point, 1)
        rate = slopes @ point[moving]
        gradient = (second * rate) @ design
        gradient[moving] += first @ slopes
        return Tangent(float(first @ rate), gradient)

    def hessian(self, point: Floats) -> Floats:
        design, moving, slopes, (second, third) = self._parts(point, 2)
        half = (design.T * (third * (slopes @ point[moving]))) @ design / 2
        half[moving] += (slopes.T * second) @ design
        return np.asarray(half + half.T)

    def _parts(self, point: Floats, order: int) -> tuple[Floats, list[int], Floats, list[Floats]]:
        """With two successive derivatives of F in each row, times the row's share."""
        design, rows = self.rows.design({}), self.rows
        index = design @ point + rows.offset
        weights = [each(index) * rows.shares for each in self.derivatives[order : order + 2]]
        return design, *rows.slopes(self.changed), weights


class Effect(Estimand):
    """A slope or a difference is a posterior mean, and a ratio is MELO's of two predictions.

    Each draw costs a pass over the rows. So the averages are expanded to the second order about
    the estimate, if that agrees with the exact ones at some of the draws.
    """

    def __init__(
        self, comparison: Comparison, sample: Sample, parameters: Parameters, response: Response
    ) -> None:
        super().__init__(comparison.effect.name, parameters)
        self._comparison, self._sample, self._response = comparison, sample, response
        self._contrast, self._averages = comparison.effect.contrast, self._averages_of(parameters)
        changed = comparison.columns[0]
        self._own = [place for place, name in enumerate(parameters.names) if name in changed]
        self.used, self.is_linear = list(range(len(parameters.names))), response is IDENTITY
        span = response.range[1] - response.range[0]
        self._is_probability = math.isfinite(span)
        if self._contrast == "difference":
            self.range = -span, span
        elif self._contrast == "ratio" and not self.is_linear:
            self.range = 0.0, math.inf
        self._tangents = [each.tangent(parameters.estimate) for each in self._averages]
        self._checked_spread: float | None = math.inf if self.is_linear else 0.0
        """The widest spread of draws at which the expansion was good; None once it was not."""

    @property
    def is_bounded(self) -> bool:
        """A row that is predicted perfectly adds little to an effect on a probability, unless it
        is the variable itself that predicts it and the effect is a ratio."""
        if self._is_probability and self._contrast == "ratio":
            return self.is_identified
        return self._is_probability

    @property
    def is_identified(self) -> bool:
        """Separated rows stay certain while a variable that doesn't separate them changes. An
        average over those rows alone would be zero with no error."""
        own = np.eye(len(self.used))[self._own]
        if not (self._is_probability and self.parameters.identifies(own).all()):
            return False
        return not _Rows(self._comparison, self._sample, self.parameters.plug_in).offset.all()

    def warnings(self) -> list[ResultWarning]:
        if not (self._is_probability and self._contrast == "slope"):
            return []
        n_coefficients, n_obs = len(self.used), self._sample.n_obs
        rows = _Rows(replace(self._comparison, group=None), self._sample, self.parameters)
        share = _Prediction(rows, self._response, {}).at(self.parameters.estimate[None])[0]
        if min(share, 1 - share) * n_obs >= FEW_EVENTS * n_coefficients:
            return []
        message = (
            f"The rarer outcome occurs under {FEW_EVENTS} times for each of the {n_coefficients} "
            "coefficients, so the intervals of an average slope are somewhat too short. Use fewer "
            "regressors or more rows."
        )
        return [ResultWarning("unreliable_interval", message)]

    def can_be_weak(self, critical: float) -> bool:
        return self.is_linear

    def linearise(self, point: Floats) -> tuple[Tangent, Tangent]:
        if point is self.parameters.estimate:
            return self._contrasted(self._tangents)
        return self._contrasted([each.tangent(point) for each in self._averages])

    def linearise_plug_in(self) -> tuple[Tangent, Tangent]:
        source = self.parameters.plug_in
        return self._contrasted(
            [each.tangent(source.estimate) for each in self._averages_of(source)]
        )

    def _averages_of(self, parameters: Parameters) -> list[_Prediction]:
        rows = _Rows(self._comparison, self._sample, parameters)
        kind = _Slope if self._comparison.effect.contrast == "slope" else _Prediction
        return [kind(rows, self._response, changed) for changed in self._comparison.columns]

    def _contrasted(self, tangents: Sequence[Tangent]) -> tuple[Tangent, Tangent]:
        values = self._sides([np.array(each.value) for each in tangents])
        gradients = self._sides([each.gradient for each in tangents])
        below = gradients.denominator if self._contrast == "ratio" else 0 * gradients.numerator
        return (
            Tangent(float(values.numerator), gradients.numerator),
            Tangent(float(values.denominator), np.asarray(below)),
        )

    def sides(self, draws: Floats) -> Sides:
        if self._checked_spread is not None:
            expanded = self._expanded(draws)
            if self._is_accurate(draws, expanded.numerator / expanded.denominator):
                return expanded
            self._checked_spread = None
        return self._exact(draws)

    def _sides(self, averages: Sequence[Floats]) -> Sides:
        if self._contrast == "ratio":
            return Sides(averages[1], averages[0])
        return Sides(averages[0] if self._contrast == "slope" else averages[1] - averages[0])

    def _exact(self, draws: Floats) -> Sides:
        return self._sides([each.at(draws) for each in self._averages])

    def _expanded(self, draws: Floats) -> Sides:
        steps = draws - self.parameters.estimate
        averages = [value + steps @ gradient for value, gradient in self._tangents]
        for average, hessian in zip(averages, self._hessians, strict=False):
            average += np.vecdot(steps @ hessian, steps) / 2
        return self._sides(averages)

    @cached_property
    def _hessians(self) -> list[Floats]:
        point = self.parameters.estimate
        return [] if self.is_linear else [each.hessian(point) for each in self._averages]

    def _is_accurate(self, draws: Floats, expanded: Floats) -> bool:
        """Draws that spread little more than some that passed need no check."""
        top, bottom = self.linearise(self.parameters.estimate)
        changes = expanded - top.value / bottom.value
        spread = float(np.median(np.abs(changes)))
        if spread <= 1.5 * (self._checked_spread or 0.0):
            return True
        probes = slice(None, None, math.ceil(len(draws) / PROBES))
        exact = self._exact(draws[probes])
        errors = exact.numerator / exact.denominator - expanded[probes]
        self._checked_spread = spread
        return bool(np.linalg.norm(errors) <= TOLERANCE * np.linalg.norm(changes[probes]))


def _blocks(draws: Floats, n_rows: int) -> list[Floats]:
    step = max(1, BLOCK_CELLS // n_rows)
    return [draws[start : start + step] for start in range(0, len(draws), step)]

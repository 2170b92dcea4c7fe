"""Several targets over one fit, estimated together so that they have a joint covariance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from melo_engine.common.errors import InputError, quote, quote_all
from melo_engine.common.options import Options
from melo_engine.inference.confidence_sets import is_unbounded
from melo_engine.inference.intervals import interval_within
from melo_engine.numerics.arrays import Floats, Mask, chosen, require_distinct
from melo_engine.posterior.disagreement import disagreement_warnings, plain_band
from melo_engine.posterior.parameters.interface import Parameters
from melo_engine.posterior.ratios import Ratios
from melo_engine.posterior.reporting import Values
from melo_engine.results.types import ConfidenceSet, PlugIn
from melo_engine.targets.closed_form import linear_melo
from melo_engine.targets.estimand import Estimand, Figures, Tangent
from melo_engine.targets.estimates import Estimates
from melo_engine.targets.signs import SignProbabilities, student_signs
from melo_engine.targets.simulation import Simulation, simulate
from melo_engine.targets.transforms import exponentiated
from melo_engine.targets.warnings import (
    denominator_warnings,
    interval_warnings,
    one_a_code,
    plug_in_warnings,
)


@dataclass(frozen=True)
class _PlugIns:
    ratios: Ratios
    exist: Mask
    values: Values | None

    def of(self, position: int) -> PlugIn | None:
        if self.values is None or not self.exist[position]:
            return None
        return PlugIn(self.values.estimate[position], self.values.std_error[position])


class TargetSet:
    """Making one refuses every fault that can be found without draws."""

    def __init__(self, parameters: Parameters, estimands: Sequence[Estimand]) -> None:
        if not estimands:
            raise InputError("invalid_request", "Give at least one target.")
        self.parameters, self.estimands = parameters, estimands
        self.names = [each.name for each in estimands]
        require_distinct(self.names, "Give each target its own name.")
        self.is_linear = all(each.is_linear for each in estimands)
        self.ratios = ratios = self._linearised(
            [each.linearise(parameters.estimate) for each in estimands]
        )
        if (reason := parameters.unidentified_reason) and not (exist := self._identified()).all():
            names = quote_all(chosen(self.names, ~exist))
            detail = f"Target {names} cannot be estimated, since {reason}."
            raise InputError("undefined_target", detail)
        root = parameters.sampling_root(ratios.denominator_gradient)
        self.denominator = Values(ratios.denominator, root)
        is_zero = (ratios.denominator == 0) & (self.denominator.std_error == 0)
        if zero := [e.name for e, z in zip(estimands, is_zero, strict=True) if z and e.is_linear]:
            detail = f"The denominator of {quote_all(zero)} is always zero."
            raise InputError("undefined_target", detail)

    @property
    def sampled_part(self) -> str | None:
        """What has no closed form, in words. None if all has one."""
        if self.parameters.moments is None:
            return "A ratio from posterior draws"
        return None if self.is_linear else "A target that is not linear over linear"

    def estimate(self, options: Options) -> Estimates:
        parameters, ratios, level = self.parameters, self.ratios, options.confidence_level
        if parameters.moments and self.is_linear:
            drawn = Simulation.needless(*linear_melo(ratios, parameters.moments, options))
        else:
            drawn = simulate(parameters, self.estimands, options)
        melo, plug_ins = drawn.melo, self._plug_ins()
        gaps = ratios.gap_gradient(melo.estimate)
        interval = self._intervals(drawn, plug_ins, parameters.critical_values(level, gaps))
        sets = self._robust_sets(plug_ins, melo.estimate, level)
        if parameters.interval_is_robust_set:
            self._take_sets(interval, sets, melo.estimate, plug_ins, level)
        weak = self._weak(level, sets)
        used = sorted({position for each in self.estimands for position in each.used})
        is_bounded = np.array([each.is_bounded for each in self.estimands])
        warnings = parameters.warnings(self.names, gaps, used, is_bounded) + drawn.warnings
        if drawn.sampled and (sized := ~(is_bounded | (self.denominator.std_error > 0))).any():
            warnings += parameters.size_warnings(chosen(self.names, sized))
        warnings += disagreement_warnings(
            self.names,
            melo.estimate,
            plug_ins.values,
            drawn.sampled,
            lambda position: self.estimands[position].which_to_trust(),
            explained=weak | drawn.is_thin | drawn.has_pole,
            band=None if self.is_linear else self._bands(plug_ins),
        )
        warnings += {w.message: w for each in self.estimands for w in each.warnings()}.values()
        warnings += denominator_warnings(self.names, drawn.has_pole, weak)
        warnings += plug_in_warnings(self.names, plug_ins.values, plug_ins.exist)
        warnings += interval_warnings(self.names, interval, sets, drawn.sampled, exempt=weak)
        found = Estimates(
            self.names,
            melo,
            interval,
            plug_ins.values,
            drawn.sampled,
            sets,
            one_a_code(warnings),
            drawn.signs,
        )
        are_logs = [each.is_log for each in self.estimands]
        return exponentiated(found, np.array(are_logs)) if any(are_logs) else found

    def parts(self, found: Estimates) -> tuple[Values, list[SignProbabilities]]:
        """The numerators, and the signs of the targets whose denominator is uncertain."""
        ratios, below = self.ratios, self.denominator
        above = Values(ratios.numerator, self.parameters.sampling_root(ratios.numerator_gradient))
        positions = (below.std_error > 0).nonzero()[0].tolist()
        if found.sampled_signs:
            return above, list(map(found.sampled_signs, positions))
        degrees = self.parameters.degrees(ratios.denominator_gradient)
        correlations = np.vecdot(above.root, below.root) / above.std_error / below.std_error
        tops = above.estimate / above.std_error
        figures = np.array(
            [tops, below.estimate / below.std_error, correlations, degrees]
        ).T.tolist()
        return above, [student_signs(self.names[at], *figures[at]) for at in positions]

    def _linearised(self, tangents: list[tuple[Tangent, Tangent]]) -> Ratios:
        tops, bottoms = zip(*tangents, strict=True)
        ratios = Ratios(
            np.array([top.value for top in tops]),
            np.array([bottom.value for bottom in bottoms]),
            np.array([top.gradient for top in tops]),
            np.array([bottom.gradient for bottom in bottoms]),
        )
        for each, is_finite in zip(self.estimands, ratios.are_finite(), strict=True):
            if each.is_linear and not is_finite:
                detail = f"Target {quote(each.name)} divides by zero or overflows."
                raise InputError("undefined_target", detail)
        return ratios

    def _identified(self) -> Mask:
        identifies, ratios = self.parameters.identifies, self.ratios
        return identifies(ratios.numerator_gradient) & identifies(ratios.denominator_gradient)

    def _plug_ins(self) -> _PlugIns:
        parameters, ratios, exist = self.parameters, self.ratios, self._identified()
        if not (all_exist := np.count_nonzero(exist) == len(exist)):
            exist |= [each.is_identified for each in self.estimands]
            if not exist.any():
                return _PlugIns(ratios, exist, None)
        if parameters.plug_in is not parameters:
            ratios = self._linearised([each.linearise_plug_in() for each in self.estimands])
        values = ratios.plug_in(parameters.plug_in.sampling_root)
        if not all_exist:
            values.estimate[~exist] = np.nan
        return _PlugIns(ratios, exist, values)

    def _intervals(self, drawn: Simulation, plug_ins: _PlugIns, critical: Floats) -> Floats:
        melo = drawn.melo
        margin = critical * melo.std_error
        ends = np.array([melo.estimate - margin, melo.estimate + margin])
        for position, each in enumerate(self.estimands):
            if each.is_linear:
                continue
            figures = Figures(
                float(melo.estimate[position]),
                float(melo.std_error[position]),
                critical[position],
                plug_ins.of(position),
                drawn.integrals[position],
            )
            values = each.interval(figures)
            if not (values.size and np.isfinite(values).all()):
                values = interval_within(figures.estimate, figures.margin, *each.range)
            values = np.append(values, figures.estimate)
            ends[:, position] = np.clip([values.min(), values.max()], *each.range)
        return ends

    def _robust_sets(
        self, plug_ins: _PlugIns, near: Floats, level: float
    ) -> list[ConfidenceSet | None]:
        """Fieller's for a linear ratio, and the image of its index's for a function of one."""
        sets: list[ConfidenceSet | None] = [None] * len(self.names)
        source, indexes = self.parameters.plug_in, dict[int, Floats]()
        for position, each in enumerate(self.estimands):
            if plug_ins.exist[position] and each.is_linear:
                sets[position] = source.ratio_set(plug_ins.ratios, position, level, near[position])
            elif plug_ins.exist[position] and each.index is not None:
                indexes[position] = each.index
        if indexes:
            intervals = source.index_intervals(np.array(list(indexes.values())), level)
            for position, ends in zip(indexes, intervals.T, strict=True):
                sets[position] = self.estimands[position].image(ends)
        return sets

    def _take_sets(
        self,
        ends: Floats,
        sets: list[ConfidenceSet | None],
        melo: Floats,
        plug_ins: _PlugIns,
        level: float,
    ) -> None:
        """A target that is too curved for a set takes the plug-in's own interval, provided that
        its linearisation has a set."""
        for position, (each, own) in enumerate(zip(self.estimands, sets, strict=True)):
            if own is None and not each.is_linear and (plug_in := plug_ins.of(position)):
                gap = plug_ins.ratios.gap_gradient(np.full(len(melo), plug_in.estimate))[[position]]
                source = self.parameters.plug_in
                if np.isfinite(source.index_intervals(gap, level)).all():
                    margin = source.critical_values(level, gap)[0] * plug_in.std_error
                    own = [tuple(interval_within(plug_in.estimate, margin, *each.range))]
            if own and not is_unbounded(own):
                values = np.append(np.array(own), melo[position])
                ends[:, position] = values.min(), values.max()

    def _weak(self, level: float, sets: list[ConfidenceSet | None]) -> Mask:
        """The denominators that cannot be told from zero."""
        critical = self.parameters.critical_values(level, self.ratios.denominator_gradient)
        weak = np.abs(self.denominator.estimate) <= critical * self.denominator.std_error
        for position in weak.nonzero()[0].tolist():
            weak[position] = self.estimands[position].can_be_weak(critical[position])
        if self.parameters.plug_in is not self.parameters:
            # The sets rest on other estimates, whose denominator may be the weaker.
            pairs = zip(self.estimands, sets, strict=True)
            weak |= [each.is_linear and is_unbounded(own) for each, own in pairs]
        return np.asarray(weak)

    def _bands(self, plug_ins: _PlugIns) -> Floats | None:
        if plug_ins.values is None:
            return None
        ends = plain_band(plug_ins.values)
        for position, each in enumerate(self.estimands):
            plug_in = None if each.is_linear else plug_ins.of(position)
            if plug_in and (values := each.plug_in_band(plug_in)).size:
                ends[:, position] = values.min(), values.max()
        return ends

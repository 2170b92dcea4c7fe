"""Targets over the coefficients of one equation or several."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from melo_engine.common.options import Options
from melo_engine.data.coded_columns import only
from melo_engine.data.sample import Sample
from melo_engine.inference.covariance import NO_ROWS
from melo_engine.models.iv_system.fit import SystemFit
from melo_engine.models.iv_system.parameters import PRIOR, IvParameters
from melo_engine.numerics.arrays import require_distinct
from melo_engine.posterior.parameters.student import StudentParameters
from melo_engine.posterior.reporting import Values
from melo_engine.posterior.student import StudentPosterior
from melo_engine.targets.binding import Target, bind_all
from melo_engine.targets.estimates import Estimates
from melo_engine.targets.target_set import TargetSet
from melo_engine.targets.turning_points import extrapolation_warnings


def parameter_names(
    equations: dict[str, list[str]], targets: Sequence[Target]
) -> list[dict[str, str]]:
    """For each equation, its coefficients by their names in targets, such as `demand.price`.

    With one equation they go by their own names, unless the targets name the equation."""
    if len(equations) == 1:
        ((equation, names),) = equations.items()
        prefix = f"{equation}."
        is_named = any(prefix in f"{each.numerator} {each.denominator}" for each in targets)
        if not is_named or any(prefix in name for name in names):
            return [{name: name for name in names}]
    found = [{f"{each}.{name}": name for name in names} for each, names in equations.items()]
    require_distinct([name for own in found for name in own], "Rename one of the equations.")
    return found


class IvTargets:
    """The posterior holds only the coefficients that the targets use, however many there are."""

    def __init__(self, system: SystemFit, targets: Sequence[Target]) -> None:
        by_equation = parameter_names({form.name: form.names for form in system.forms}, targets)
        names = [name for own in by_equation for name in own]
        places = [(each, at) for each, own in enumerate(by_equation) for at in range(len(own))]
        used = _used(targets, names)
        self._parameters = parameters = IvParameters(
            system, [names[at] for at in used], [places[at] for at in used]
        )
        self._targets = TargetSet(parameters, bind_all(targets, parameters))
        self.sampled_part = self._targets.sampled_part
        sample = system.forms[0].sample
        positions = {name: position for position, name in enumerate(sample.names)}
        columns = {name: own for each in by_equation for name, own in each.items()}
        named = [name for name in parameters.names if columns[name] in positions]
        values = only(sample.values, [positions[columns[name]] for name in named])
        self._columns = Sample(named, values)

    def estimate(self, options: Options) -> Estimates:
        found = self._targets.estimate(options)
        melo = found.melo
        found.warnings.extend(extrapolation_warnings(self._targets, melo.estimate, self._columns))
        if not options.include_covariance:
            return replace(found, melo=Values(melo.estimate, melo.std_error[:, None]))
        rotation = self._parameters.rotation
        shared, rest = np.hsplit(melo.root, [rotation.shape[1]])
        return replace(found, melo=Values(melo.estimate, np.hstack([shared @ rotation.T, rest])))


def _used(targets: Sequence[Target], names: list[str]) -> list[int]:
    """The positions of the coefficients that the targets name, or else the first."""
    unfitted = StudentPosterior(np.zeros(len(names)), np.empty((len(names), 0)), np.inf, NO_ROWS)
    estimands = bind_all(targets, StudentParameters(names, unfitted, PRIOR))
    return sorted({position for each in estimands for position in each.used}) or [0]

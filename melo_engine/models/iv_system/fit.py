"""Each equation by MELO and by two-stage least squares, worked out when it is first needed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from melo_engine.models.iv_system.diagnostics import EquationDiagnostics, diagnose
from melo_engine.models.iv_system.joint import joint_values, separate_values
from melo_engine.models.iv_system.k_class import Canonical, KClass
from melo_engine.models.iv_system.reduced_form import EquationForm
from melo_engine.posterior.reporting import Values


@dataclass(frozen=True)
class EquationFit:
    melo: KClass
    values: Values
    two_stage: KClass | None
    plug_in: Values | None
    """None where the instruments explain nothing."""
    diagnostics: EquationDiagnostics

    @property
    def bias(self) -> float:
        """The largest of the instrumented coefficients', in standard errors."""
        errors = self.values.std_error[: len(self.melo.slopes)]
        return float(max(np.abs(self.melo.bias / errors).tolist()))


@dataclass(frozen=True)
class SystemFit:
    forms: list[EquationForm]
    has_targets: bool
    include_covariance: bool
    """Either calls for roots that give the covariance across equations."""

    @cached_property
    def melos(self) -> list[KClass]:
        return list(map(_melo, self.forms))

    @cached_property
    def values(self) -> list[Values]:
        is_joint = self.has_targets or self.include_covariance
        return (joint_values if is_joint else separate_values)(self.melos, is_melo=True)

    @cached_property
    def equations(self) -> list[EquationFit]:
        two_stages = [KClass.solve(melo.form, melo.canonical, 0.0) for melo in self.melos]
        values_of = joint_values if self.has_targets else separate_values
        plug_ins = iter(values_of([each for each in two_stages if each], is_melo=False))
        fits = []
        for melo, values, two_stage in zip(self.melos, self.values, two_stages, strict=True):
            plug_in = next(plug_ins) if two_stage else None
            diagnostics = diagnose(melo, two_stage, plug_in)
            fits.append(EquationFit(melo, values, two_stage, plug_in, diagnostics))
        return fits


def _melo(form: EquationForm) -> KClass:
    canonical = Canonical.of(form.excluded[:, 1:], form.errors[:, 1:])
    melo = KClass.solve(form, canonical, form.shrinkage)
    assert melo is not None
    return melo

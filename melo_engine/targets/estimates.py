"""Some estimates as arrays, before they become a result's fields."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from melo_engine.common.options import Options
from melo_engine.numerics.arrays import Floats
from melo_engine.posterior.reporting import ResultFields, Sampled, Values, result_fields
from melo_engine.results.types import ConfidenceSet
from melo_engine.results.warning_codes import ResultWarning
from melo_engine.targets.signs import SignProbabilities


@dataclass(frozen=True)
class Estimates:
    names: list[str]
    melo: Values
    interval: Floats
    plug_in: Values | None
    sampled: Sampled | None
    robust_sets: list[ConfidenceSet | None]
    warnings: list[ResultWarning]
    sampled_signs: Callable[[int], SignProbabilities] | None = None
    """Of the target at a position, where they have no closed form."""

    def fields(self, options: Options, n_obs: int | None, prior: str) -> ResultFields:
        return result_fields(
            self.names,
            self.melo,
            self.interval,
            self.plug_in,
            self.sampled,
            options=options,
            n_obs=n_obs,
            prior=prior,
            warnings=self.warnings,
            robust_sets=self.robust_sets,
        )

    def followed_by(self, later: "Estimates") -> "Estimates":
        """Both must come from one method, and have roots in the same coordinates.

        The run that is described is the one with fewer effective draws."""
        sampled = None
        if self.sampled and later.sampled:
            both = self.sampled, later.sampled
            run = min((each.run for each in both), key=lambda run: run.effective_draws)
            sampled = Sampled(
                np.concatenate([each.mc_error for each in both]),
                np.hstack([each.credible_interval for each in both]),
                replace(run, jacobian_noise=max(each.run.jacobian_noise for each in both)),
            )
        return Estimates(
            self.names + later.names,
            _joined(self.melo, later.melo),
            np.hstack([self.interval, later.interval]),
            _joined(self._plug_in_or_gaps(), later._plug_in_or_gaps()),
            sampled,
            self.robust_sets + later.robust_sets,
            _merged(self.warnings, later.warnings),
        )

    def _plug_in_or_gaps(self) -> Values:
        if self.plug_in is None:
            return Values(np.full(len(self.names), np.nan), np.zeros((len(self.names), 1)))
        return Values(self.plug_in.estimate, self.plug_in.std_error[:, None])


def _merged(first: list[ResultWarning], later: list[ResultWarning]) -> list[ResultWarning]:
    """A warning about the fit comes with both, and the later may have added to it."""
    kept = [each for each in first if not any(each.message in own.message for own in later)]
    return kept + later


def _joined(first: Values, second: Values) -> Values:
    width = max(first.root.shape[1], second.root.shape[1])
    roots = [
        np.pad(each.root, ((0, 0), (0, width - each.root.shape[1]))) for each in (first, second)
    ]
    return Values(np.concatenate([first.estimate, second.estimate]), np.vstack(roots))

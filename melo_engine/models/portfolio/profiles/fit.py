"""Each profile's posterior and limits. Profiles share whatever they have in common."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from melo_engine.common.options import Options
from melo_engine.data.sample import Sample
from melo_engine.models.portfolio.constraints.feasible_set import asset_positions
from melo_engine.models.portfolio.constraints.requested import Constraints
from melo_engine.models.portfolio.profiles.requested import Profile, naming_profile
from melo_engine.models.portfolio.target.fit import TargetFit, fit_target
from melo_engine.numerics.arrays import Floats, finite_array
from melo_engine.results.warning_codes import ResultWarning


@dataclass(frozen=True)
class ProfileFit:
    profile: Profile
    target: TargetFit
    model_weights: Floats | None
    """`target_weights`, over the investable assets."""
    warnings: list[ResultWarning]
    """About input that the request's own estimate does not use."""


def fit_profiles(
    profiles: Mapping[str, Profile], request: TargetFit, sample: Sample, options: Options
) -> dict[str, ProfileFit]:
    fits, found = [request], {}
    samples = {request.specification.constraints.excluded_assets: sample}
    known = sample.warnings + request.warnings
    for name, profile in profiles.items():
        constraints = profile.constraints(request.specification.constraints)
        own = samples.setdefault(constraints.excluded_assets, sample.variants.get(name, sample))
        with naming_profile(name):
            fit = _fit_under(constraints, fits, own, options)
            weights = _model_weights(profile, fit)
        fits.append(fit)
        warnings = [each for each in own.warnings + fit.warnings if each not in known]
        found[name] = ProfileFit(profile, fit, weights, warnings)
    return found


def _fit_under(
    constraints: Constraints, earlier: list[TargetFit], sample: Sample, options: Options
) -> TargetFit:
    for fit in earlier:
        if fit.specification.constraints == constraints:
            return fit
    for fit in earlier:
        if fit.specification.constraints.excluded_assets == constraints.excluded_assets:
            return fit.under(constraints)
    return fit_target(replace(earlier[0].specification, constraints=constraints), sample, options)


def _model_weights(profile: Profile, fit: TargetFit) -> Floats | None:
    if (given := profile.target_weights) is None:
        return None
    index = {asset: place for place, asset in enumerate(fit.universe.assets)}
    weights = np.zeros(len(index))
    places = asset_positions(list(given), index, "`target_weights`")
    weights[places] = finite_array(list(given.values()), "`target_weights`")
    return weights[fit.universe.investable]

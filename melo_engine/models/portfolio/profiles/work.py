"""The seconds that the profiles and the risk figures take."""

from collections.abc import Mapping

from melo_engine.models.portfolio.constraints.requested import Constraints
from melo_engine.models.portfolio.profiles.requested import Profile
from melo_engine.models.portfolio.risk.cross_validation import BLOCKS
from melo_engine.models.portfolio.risk.measures import risk_work
from melo_engine.models.portfolio.target.work import frontier_work, melo_work, posterior_work
from melo_engine.numerics.work import Work


def profiles_work(
    profiles: Mapping[str, Profile],
    of_request: Constraints,
    has_risk: bool,
    n_periods: int,
    n_assets: int,
) -> Work:
    """Profiles with the same limits share a frontier, and those with the same assets a fit."""
    sharing: list[tuple[Constraints, list[Profile]]] = [(of_request, [Profile()] * has_risk)]
    for profile in profiles.values():
        constraints = profile.constraints(of_request)
        if (members := next((group for key, group in sharing if key == constraints), None)) is None:
            sharing.append((constraints, members := []))
        members.append(profile)
    posterior, validated = posterior_work(n_periods, n_assets), set()
    rest = (len(profiles) + has_risk) * risk_work(1, n_periods, n_assets)
    for constraints, members in sharing:
        each = melo_work(n_assets, constraints) * any(p.target_weights is None for p in members)
        if any(profile.target_volatility for profile in members):
            each += frontier_work(n_assets, constraints)
        if any(profile.is_cross_validated(has_risk) for profile in members):
            validated.add(constraints.excluded_assets)
            each *= BLOCKS + 1
        rest += each
    fits = len({constraints.excluded_assets for constraints, _ in sharing}) - 1
    checks = fits * posterior + sum(limits.work(n_assets) for limits, _ in sharing[1:])
    return Work(checks, rest + len(validated) * BLOCKS * posterior)

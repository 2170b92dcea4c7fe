"""The samples of profiles that exclude other assets than the request does.

An excluded asset's history is unchecked, and cuts no period from the others'. So such a profile
reads the table as a request with its limits would, and the request's own sample stays as it is.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields

from melo_engine.data.returns.read import ReturnRoles, read_returns
from melo_engine.data.sample import Sample
from melo_engine.data.table import Table
from melo_engine.models.portfolio.constraints.requested import Constraints
from melo_engine.models.portfolio.profiles.requested import Profile, naming_profile


@dataclass(frozen=True, kw_only=True)
class _ProfileRoles(ReturnRoles):
    excluded: frozenset[str]
    prices: Mapping[str, float]

    @property
    def excluded_assets(self) -> frozenset[str]:
        return self.excluded

    @property
    def current_prices(self) -> Mapping[str, float]:
        return self.prices


def read_profile_samples(
    profiles: Mapping[str, Profile],
    roles: ReturnRoles,
    of_request: Constraints,
    table: Table,
    sample: Sample,
) -> dict[str, Sample]:
    """Each is under the name of the first profile that needs it."""
    seen, found = {of_request.excluded_assets}, dict[str, Sample]()
    is_uncut = sample.used is not None and not sample.used.dropped
    for name, profile in profiles.items():
        excluded = profile.constraints(of_request).excluded_assets
        if excluded in seen or (is_uncut and excluded > of_request.excluded_assets):
            continue
        seen.add(excluded)
        cells = (len(found) + 2) * len(sample.names) * sample.n_rows
        table.quotas.enforce("max_cells", cells, "cells with the profiles' own histories")
        shared = {field.name: getattr(roles, field.name) for field in fields(ReturnRoles)}
        own = _ProfileRoles(**shared, excluded=excluded, prices=roles.current_prices)
        with naming_profile(name):
            found[name] = read_returns(own, table)
    return found

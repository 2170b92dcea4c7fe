"""The constraints as a request states them, before the assets are known."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from melo_engine.models.portfolio.constraints.feasible_set import Bounds, FeasibleSet, Group
from melo_engine.numerics.work import CALL, CELL


@dataclass(frozen=True)
class Constraints:
    bounds: Bounds | None
    groups: Sequence[Group]
    max_gross_leverage: float | None
    needed_assets: frozenset[str] = frozenset()
    """Those whose history is used even if they may not be held."""

    @property
    def are_given(self) -> bool:
        return bool(self.bounds or self.groups) or self.max_gross_leverage is not None

    def work(self, n_assets: int) -> float:
        """The seconds that checking them takes."""
        return 25 * CALL + 8 * len(self.groups) * n_assets * CELL if self.groups else 0.0

    def feasible_set(self, assets: Sequence[str]) -> FeasibleSet | None:
        if not self.are_given:
            return None
        return FeasibleSet.of(assets, self.bounds or Bounds(), self.groups, self.max_gross_leverage)

    @property
    def excluded_assets(self) -> frozenset[str]:
        """Those that may not be short, and are capped at zero alone or in a group of such."""
        lower, upper = (self.bounds.lower, self.bounds.upper) if self.bounds else (None, None)
        capped = [group.assets for group in self.groups if group.upper == 0]
        if isinstance(upper, Mapping):
            capped += [[asset] for asset, cap in upper.items() if cap == 0]
        if not capped:
            return frozenset()
        floors = {str(a): low for a, low in lower.items()} if isinstance(lower, Mapping) else None

        def is_long_only(asset: str) -> bool:
            floor = lower if floors is None else floors.get(asset)
            return floor == 0 or self.max_gross_leverage == 1

        named = ([str(asset) for asset in assets] for assets in capped)
        held_at_zero = (a for assets in named if all(map(is_long_only, assets)) for a in assets)
        return frozenset(held_at_zero) - self.needed_assets

"""How API keys share what is scarce, so that none can take all of it from the others.

Half of a capacity is reserved, in equal shares. A key may go past its share as long as the total
leaves room for every other key's. `jobs/lua/admission.lua` applies the same rule inside Redis.
"""

from dataclasses import dataclass
from typing import Self

from melo_service.settings import Settings


@dataclass(frozen=True)
class Shares:
    keys: int

    @classmethod
    def of(cls, settings: Settings) -> Self:
        return cls(max(len(set(settings.api_keys)), 1))

    def share(self, capacity: int) -> int:
        """What each key is sure of. A lone key has nobody to be protected from, and needs none."""
        return max(capacity // (2 * self.keys), 1) if self.keys > 1 else 0

    def admits(self, own: int, total: int, capacity: int) -> bool:
        """Whether a key may come to hold `own`, which brings all keys to `total`."""
        share = self.share(capacity)
        return total <= capacity - (0 if own <= share else (self.keys - 1) * share)

"""What one API may hold at once, and each key's share of it."""

from collections import Counter

from melo_service.problems import Problem
from melo_service.shares import Shares

RETRY = {"Retry-After": "2"}


def busy() -> Problem:
    return Problem(
        "busy",
        "Too many requests are being read. Try again shortly, or have the operator add an API "
        "process or raise MELO_MAX_OPEN_BODIES and MELO_MAX_SPOOLED_BYTES.",
        503,
        RETRY,
    )


class Budget:
    def __init__(self, capacity: int, shares: Shares, unit: str, setting: str) -> None:
        self._capacity = capacity
        self._shares = shares
        self._unit = unit
        self._setting = setting
        self._held: Counter[str] = Counter()
        self.total = 0

    def take(self, owner: str, amount: int, *, regardless: bool = False) -> None:
        own = self._held[owner] + amount
        if not (regardless or self._shares.admits(own, self.total + amount, self._capacity)):
            raise self._refusal(own, self._held[owner])
        self._held[owner] = own
        self.total += amount

    def give_back(self, owner: str, amount: int) -> None:
        self._held[owner] -= amount
        self.total -= amount

    def _refusal(self, wanted: int, held: int) -> Problem:
        share = self._shares.share(self._capacity)
        if not 0 < share < wanted:
            return busy()
        detail = (
            f"This key is past its share of {share:,} {self._unit}: it holds {held:,}, and the "
            "rest is in use or kept for other keys. Let its other requests finish and try again, "
            f"or have the operator raise {self._setting}."
        )
        return Problem("busy", detail, 503, RETRY)

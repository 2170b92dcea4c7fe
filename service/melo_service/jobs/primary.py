"""Where the primary is, and whether connections made earlier still lead to it."""

import functools
import mmap
import secrets
import threading
import time

from redis import RedisError

from melo_service.jobs.address import Address, parse_address
from melo_service.jobs.faults import report
from melo_service.jobs.sentinels import Location, SentinelClient
from melo_service.settings import Settings

FRESH_SECONDS = 0.5
ERA_BYTES = 8


class Primary:
    """An era ends when the primary may have moved. No connection is reused in a later one."""

    def __init__(self, address: Address) -> None:
        self.address = address
        # Shared with forked processes, so that a worker's whole pool moves at once.
        self._era = mmap.mmap(-1, ERA_BYTES)
        self._sentinel = SentinelClient(address, address.sentinels) if address.sentinels else None
        self._lock = threading.Lock()
        self._located: Location | None = None
        self._followed: Location | None = None
        self._asked = (b"", 0.0)

    @property
    def era(self) -> bytes:
        return self._era[:]

    def end_era(self, era: bytes) -> None:
        if era == self.era:
            self._era[:] = secrets.token_bytes(ERA_BYTES)

    def locate(self) -> Location:
        """The host and port that the sentinels give, or last gave if they give none."""
        assert self._sentinel
        with self._lock:
            era, (asked_era, asked_at) = self.era, self._asked
            if self._located and era == asked_era and time.monotonic() < asked_at + FRESH_SECONDS:
                return self._located
            try:
                self._located = self._sentinel.find_primary()
            except RedisError as error:
                if self._located is None:
                    raise
                report(error)
            assert self._located
            self._asked = (era, time.monotonic())
            self._followed = self._followed or self._located
            return self._located

    def follow(self) -> None:
        """Leave a primary that the sentinels have replaced: it takes writes for a while yet."""
        if self._sentinel and (located := self.locate()) != self._followed:
            self._followed = located
            self.end_era(self.era)


def primary_of(settings: Settings) -> Primary:
    """The one that all the clients of this process share."""
    return _primary_at(settings.required_redis_url())


@functools.cache
def _primary_at(url: str) -> Primary:
    return Primary(parse_address(url))

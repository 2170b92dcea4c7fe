"""Where the primary is, and whether connections made earlier still lead to it."""

import functools
import mmap
import secrets
import threading
import time
from typing import Any

from redis import RedisError
from redis.sentinel import Sentinel

from melo_service.jobs.address import Address, parse_address
from melo_service.jobs.faults import report
from melo_service.settings import Settings

# Short, so that a request outlasts two silent sentinels.
SENTINEL_TIMEOUT_SECONDS = 0.5
FRESH_SECONDS = 0.5
ERA_BYTES = 8


class Primary:
    """An era ends when the primary may have moved. No connection is reused in a later one."""

    def __init__(self, address: Address) -> None:
        self.address = address
        # Shared with forked processes, so that a worker's whole pool moves at once.
        self._era = mmap.mmap(-1, ERA_BYTES)
        self._sentinel = _sentinel_client(address)
        self._lock = threading.Lock()
        self._located: tuple[str, int] | None = None
        self._followed: tuple[str, int] | None = None
        self._asked = (b"", 0.0)

    @property
    def era(self) -> bytes:
        return self._era[:]

    def end_era(self, era: bytes) -> None:
        if era == self.era:
            self._era[:] = secrets.token_bytes(ERA_BYTES)

    def locate(self) -> tuple[str, int]:
        """The host and port that the sentinels give, or last gave if they give none."""
        assert self._sentinel and self.address.sentinels
        with self._lock:
            era, (asked_era, asked_at) = self.era, self._asked
            if self._located and era == asked_era and time.monotonic() < asked_at + FRESH_SECONDS:
                return self._located
            try:
                self._located = self._sentinel.discover_master(self.address.sentinels.master_name)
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


def _sentinel_client(address: Address) -> Any:
    if address.sentinels is None:
        return None
    options = {
        "username": address.sentinels.username,
        "password": address.sentinels.password,
        "socket_timeout": SENTINEL_TIMEOUT_SECONDS,
        "socket_connect_timeout": SENTINEL_TIMEOUT_SECONDS,
        "protocol": 2,
        "ssl": address.uses_tls,
        **{name: value for name, value in address.options.items() if name.startswith("ssl_")},
    }
    return Sentinel(address.sentinels.hosts, sentinel_kwargs=options)

"""Redis clients whose connections leave a server that has stopped being the primary."""

import asyncio
from typing import Any

import redis
import redis.asyncio

from melo_service.jobs.faults import NotPrimaryError, shows_replica
from melo_service.jobs.primary import Primary, primary_of
from melo_service.settings import Settings

DEFAULT_OPTIONS = {"db": 0, "socket_timeout": 2, "socket_connect_timeout": 2, "protocol": 2}
API_CONNECTIONS = 32


def connect(settings: Settings) -> redis.Redis:
    return redis.Redis.from_pool(redis.ConnectionPool(**pool_options(primary_of(settings))))


def connect_async(settings: Settings) -> redis.asyncio.Redis:
    primary = primary_of(settings)
    pool = redis.asyncio.BlockingConnectionPool(
        max_connections=primary.address.max_connections or API_CONNECTIONS,
        timeout=None,
        **pool_options(primary) | {"connection_class": _async_connection_class(primary)},
    )
    return redis.asyncio.Redis.from_pool(pool)


def pool_options(primary: Primary) -> dict[str, Any]:
    """What the store, the worker and the broker all connect with."""
    options = DEFAULT_OPTIONS | primary.address.options
    return options | {"connection_class": _connection_class(primary)}


def _base_class(library: Any, primary: Primary) -> Any:
    if "path" in primary.address.options:
        return library.UnixDomainSocketConnection
    return library.SSLConnection if primary.address.uses_tls else library.Connection


def _connection_class(primary: Primary) -> type:
    class Connection(_base_class(redis, primary)):  # type: ignore[misc]
        era = b""

        def connect(self) -> None:
            # A pool calls this whenever it lends the connection.
            if self.is_connected and self.era != primary.era:
                self.disconnect()
            super().connect()

        def _connect(self) -> Any:
            self.era = primary.era
            if primary.address.sentinels:
                self.host, self.port = primary.locate()
            return super()._connect()

        def read_response(self, *arguments: Any, **options: Any) -> Any:
            try:
                return super().read_response(*arguments, **options)
            except redis.ResponseError as error:
                if not shows_replica(error):
                    raise
                primary.end_era(self.era)
                self.disconnect()
                raise NotPrimaryError from None

    return Connection


def _async_connection_class(primary: Primary) -> type:
    class Connection(_base_class(redis.asyncio, primary)):  # type: ignore[misc]
        era = b""

        async def connect(self) -> None:
            if self.is_connected and self.era != primary.era:
                await self.disconnect(nowait=True)
            await super().connect()

        async def _connect(self) -> None:
            self.era = primary.era
            if primary.address.sentinels:
                self.host, self.port = await asyncio.to_thread(primary.locate)
            await super()._connect()

        async def read_response(self, *arguments: Any, **options: Any) -> Any:
            try:
                return await super().read_response(*arguments, **options)
            except redis.ResponseError as error:
                if not shows_replica(error):
                    raise
                primary.end_era(self.era)
                await self.disconnect(nowait=True)
                raise NotPrimaryError from None

    return Connection

"""Finds the primary as Sentinel's client specification prescribes.

redis-py's own client asks `SENTINEL MASTERS`, which a restricted user may not, and which names the
old primary until the slowest replica has followed the new one.
"""

from typing import Any

from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.exceptions import AuthenticationError, ConnectionError, NoPermissionError
from redis.retry import Retry
from redis.sentinel import MasterNotFoundError

from melo_service.jobs.address import Address, Sentinels

# Short, so that a request outlasts two silent sentinels.
TIMEOUT_SECONDS = 0.5
REFUSALS = (AuthenticationError, NoPermissionError)

Location = tuple[str, int]


class SentinelClient:
    def __init__(self, address: Address, sentinels: Sentinels) -> None:
        self._address = address
        self._name = sentinels.master_name
        self._servers: dict[Location, Any] = {}
        self._clients = [
            self._client(location, sentinels.username, sentinels.password)
            for location in sentinels.hosts
        ]

    def find_primary(self) -> Location:
        """The first server that a sentinel names and that agrees that it is the primary.

        If none agrees, it is the first that was named, and using it will show what is wrong.
        """
        named: list[Location] = []
        error: RedisError | None = None
        for client in self._clients:
            try:
                answer = client.execute_command("SENTINEL", "GET-MASTER-ADDR-BY-NAME", self._name)
            except RedisError as failure:
                # A refusal says more than another sentinel's absence.
                error = error if isinstance(error, REFUSALS) else failure
                continue
            if not answer or (location := (answer[0].decode(), int(answer[1]))) in named:
                continue
            if self._is_primary(location):
                self._clients.remove(client)
                self._clients.insert(0, client)
                return location
            named.append(location)
        if named:
            return named[0]
        raise MasterNotFoundError from error

    def _is_primary(self, location: Location) -> bool:
        if location not in self._servers:
            credentials = map(self._address.options.get, ("username", "password"))
            self._servers[location] = self._client(location, *credentials)
        try:
            # It gives the role as ROLE does, and no ACL rule can forbid it.
            greeting = self._servers[location].execute_command("HELLO", 2)
        except RedisError:
            return False
        return bool(greeting[greeting.index(b"role") + 1] == b"master")

    def _client(self, location: Location, username: str | None, password: str | None) -> Any:
        options = self._address.options
        return Redis(
            *location,
            username=username,
            password=password,
            socket_timeout=TIMEOUT_SECONDS,
            socket_connect_timeout=TIMEOUT_SECONDS,
            retry=Retry(NoBackoff(), 1, (ConnectionError,)),
            protocol=2,
            ssl=self._address.uses_tls,
            **{name: value for name, value in options.items() if name.startswith("ssl_")},
        )

"""Whether this host's API or worker is alive, for a container's health check."""

import socket
from http.client import HTTPConnection, HTTPException
from typing import Any

from redis import RedisError

from melo_service.jobs.connections import connect
from melo_service.jobs.scripts import WORKERS_KEY
from melo_service.settings import Settings

TIMEOUT_SECONDS = 3


def api_is_alive(settings: Settings) -> bool:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(settings.host, settings.host)
    connection = HTTPConnection(host, settings.port, timeout=TIMEOUT_SECONDS)
    try:
        connection.request("GET", "/health/live")
        return connection.getresponse().status == 200
    except (OSError, HTTPException):
        return False
    finally:
        connection.close()


def worker_is_alive(settings: Settings) -> bool:
    try:
        with connect(settings) as redis:
            seconds, microseconds = redis.time()
            now = seconds * 1000 + microseconds // 1000
            names: list[Any] = redis.zrangebyscore(WORKERS_KEY, now, "+inf")
    except RedisError:
        return False
    return any(name.decode().endswith(f"@{socket.gethostname()}") for name in names)

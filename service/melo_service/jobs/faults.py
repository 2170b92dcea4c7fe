"""Why Redis cannot be used, in our own words: the server's and the library's can quote a secret."""

import logging
import math
import ssl
import time
from collections.abc import Iterator
from typing import NamedTuple

from redis import exceptions
from redis.sentinel import MasterNotFoundError

from melo_service.logs import log

REPEAT_SECONDS = 60


class Fault(NamedTuple):
    event: str
    words: str


UNREACHABLE = Fault(
    "redis_unreachable", "Redis does not answer. Accepted jobs are kept; try again shortly."
)
LOADING = Fault("redis_loading", "Redis is loading its data. Try again shortly.")
PASSWORD = Fault(
    "redis_password_refused",
    "Redis refuses the user name or password. Have the operator correct MELO_REDIS_URL.",
)
REPLICA = Fault(
    "redis_is_replica",
    "Redis is a read-only replica. Try again after the failover, "
    "or have the operator point MELO_REDIS_URL at the primary.",
)
CERTIFICATE = Fault(
    "redis_tls_failed",
    "Redis's TLS certificate is not trusted, has expired or is for another host. "
    "Have the operator check the host and ssl_ca_certs in MELO_REDIS_URL.",
)
HANDSHAKE = Fault(
    "redis_tls_failed",
    "The TLS handshake with Redis failed. Have the operator check that the port speaks TLS, "
    "and whether it needs ssl_certfile in MELO_REDIS_URL.",
)
DATABASE = Fault(
    "redis_database_missing",
    "Redis has no database of this number. Have the operator correct db in MELO_REDIS_URL.",
)
NO_PRIMARY = Fault(
    "redis_primary_unknown",
    "No sentinel names a live Redis primary. Try again after the failover, "
    "or have the operator check the sentinels and master_name in MELO_REDIS_URL.",
)
SENTINEL_PASSWORD = Fault(
    "redis_password_refused",
    "The Redis sentinels refuse the user name or password. "
    "Have the operator correct sentinel_password in MELO_REDIS_URL.",
)
SENTINEL_PERMISSION = Fault(
    "redis_permission_missing",
    "The sentinels' user may not ask for the Redis primary. "
    "Have the operator allow it +sentinel|get-master-addr-by-name.",
)
FULL = Fault(
    "redis_refuses_writes",
    "Redis refuses writes: its memory is full. Delete ended jobs, "
    "or have the operator raise maxmemory.",
)
DISK = Fault("redis_refuses_writes", "Redis refuses writes: it cannot save to its disk.")
FEW_REPLICAS = Fault(
    "redis_refuses_writes", "Redis refuses writes: fewer than min-replicas-to-write follow it."
)
REFUSED = Fault(
    "redis_refuses_commands",
    "Redis answers with an error. Have the operator check that it is version 7 or later, "
    "and neither a cluster nor a sentinel.",
)

_last_reported: dict[Fault, float] = {}


class NotPrimaryError(exceptions.ConnectionError):
    """A connection error, so that Celery too connects again."""


class MissingPermissionsError(exceptions.ConnectionError):
    def __init__(self, commands: list[str]) -> None:
        super().__init__(", ".join(commands))


def shows_replica(error: exceptions.ResponseError) -> bool:
    # A demoted primary ends its blocking reads with UNBLOCKED.
    kinds = (exceptions.ReadOnlyError, exceptions.MasterDownError)
    return isinstance(error, kinds) or str(error).startswith("UNBLOCKED")


def is_silence(error: BaseException | None) -> bool:
    """A host that has vanished closes no connection, and its name may lead elsewhere by now."""
    return isinstance(error, TimeoutError | exceptions.TimeoutError)


def diagnose(error: BaseException) -> Fault:
    return next(filter(None, map(_recognise, _causes(error))), UNREACHABLE)


def report(error: BaseException) -> Fault:
    """Log the error's cause, at most once a minute."""
    fault, now = diagnose(error), time.monotonic()
    if now >= _last_reported.get(fault, -math.inf) + REPEAT_SECONDS:
        _last_reported[fault] = now
        log(fault.event, logging.WARNING, exception=type(error).__name__, advice=fault.words)
    return fault


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__


def _lacking(what: str) -> Fault:
    return Fault(
        "redis_permission_missing",
        f"The Redis user lacks permission for {what}. Have the operator extend its ACL rule.",
    )


def _recognise(error: BaseException) -> Fault | None:
    text = str(error)
    match error:
        case NotPrimaryError():
            return REPLICA
        case MissingPermissionsError():
            return _lacking(f"{text} on the keys melo:*")
        case MasterNotFoundError():
            match error.__cause__:
                case exceptions.AuthenticationError():
                    return SENTINEL_PASSWORD
                case exceptions.NoPermissionError():
                    return SENTINEL_PERMISSION
            is_untrusted = "CERTIFICATE_VERIFY_FAILED" in str(error.__cause__)
            return CERTIFICATE if is_untrusted else NO_PRIMARY
        case exceptions.AuthenticationError():
            return PASSWORD
        case exceptions.BusyLoadingError():
            return LOADING
        case exceptions.OutOfMemoryError():
            return FULL
        case ssl.SSLCertVerificationError():
            return CERTIFICATE
        case ssl.SSLError() if not isinstance(error, ssl.SSLEOFError | ssl.SSLZeroReturnError):
            return HANDSHAKE
        case exceptions.NoPermissionError():
            return _lacking("a command or a key")
        case exceptions.ResponseError():
            return next((fault for sign, fault in _SIGNS if sign in text), REFUSED)
    return None


_SIGNS = (
    ("The user executing the script", _lacking("a command or a key")),
    ("ACL failure in script", _lacking("a command or a key")),
    ("DB index is out of range", DATABASE),
    ("MISCONF", DISK),
    ("NOREPLICAS", FEW_REPLICAS),
)

"""MELO_REDIS_URL, read once for every client. No message quotes a value: it may be a secret."""

import re
import ssl
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import SplitResult, parse_qsl, unquote, urlsplit

from redis.connection import URL_QUERY_ARGUMENT_PARSERS

Parsers = dict[str, Callable[[str], Any]]

MAX_URL_LENGTH = 20_000
SCHEMES = ("redis", "rediss", "unix", "sentinel", "redis+sentinel", "rediss+sentinel")
MALFORMED = "the host or port is malformed; percent-encode a password"


def _between(kind: Callable[[str], float], least: float, most: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        if not least <= (number := kind(text)) <= most:
            raise ValueError
        return number

    return parse


def _matching(pattern: str) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError
        return text

    return parse


def _as_in_redis_py(*names: str) -> Parsers:
    known: dict[str, Any] = dict(URL_QUERY_ARGUMENT_PARSERS)
    return {name: known.get(name, str) for name in names}


COMMON_OPTIONS: Parsers = {
    "db": _between(int, 0, 2**31),
    "protocol": _between(int, 2, 3),
    "socket_timeout": _between(float, 0.001, 86_400),
    "socket_connect_timeout": _between(float, 0.001, 86_400),
    "socket_read_size": _between(int, 1, 2**30),
    "health_check_interval": _between(int, 0, 86_400),
    # The API keeps one for its subscription.
    "max_connections": _between(int, 2, 2**31),
    "client_name": _matching(r"[!-~]+"),
    "encoding": _matching(r"(?i)utf-?8"),
    **_as_in_redis_py("username", "password", "retry_on_timeout", "retry_on_error"),
}
TCP_OPTIONS = _as_in_redis_py("socket_keepalive")
TLS_OPTIONS: Parsers = {
    "ssl_cert_reqs": lambda text: ssl.VerifyMode[f"CERT_{text.upper().removeprefix('CERT_')}"],
    "ssl_min_version": lambda text: ssl.TLSVersion(int(text)),
    **_as_in_redis_py("ssl_ca_certs", "ssl_ca_path", "ssl_ca_data", "ssl_check_hostname"),
    **_as_in_redis_py("ssl_certfile", "ssl_keyfile", "ssl_password", "ssl_ciphers"),
    **_as_in_redis_py("ssl_include_verify_flags", "ssl_exclude_verify_flags"),
}
SENTINEL_OPTIONS: Parsers = {"master_name": str, "sentinel_username": str, "sentinel_password": str}


@dataclass(frozen=True)
class Sentinels:
    hosts: list[tuple[str, int]]
    master_name: str
    username: str | None
    password: str | None = field(repr=False)


@dataclass(frozen=True)
class Address:
    """`options` are the arguments of a redis-py connection."""

    options: dict[str, Any] = field(repr=False)
    uses_tls: bool
    max_connections: int | None
    sentinels: Sentinels | None


def parse_address(url: str) -> Address:
    """Raises ValueError, naming the part that cannot be honoured."""
    scheme, separator, _ = url.partition("://")
    if not separator or scheme not in SCHEMES:
        raise ValueError(f"the URL must start with {', '.join(f'{name}://' for name in SCHEMES)}")
    if len(url) > MAX_URL_LENGTH:
        raise ValueError(f"the URL has more than {MAX_URL_LENGTH:,} characters")
    uses_tls, uses_sentinel = scheme.startswith("rediss"), scheme.endswith("sentinel")
    parsers = COMMON_OPTIONS | (TCP_OPTIONS if scheme != "unix" else {})
    parsers |= (TLS_OPTIONS if uses_tls else {}) | (SENTINEL_OPTIONS if uses_sentinel else {})

    parts = [_split(part) for part in re.split(r";(?=sentinel://)", url)]
    if len(parts) > 1 and scheme != "sentinel":
        raise ValueError("only sentinel:// URLs can be joined with semicolons")
    options: dict[str, Any] = {}
    for name, text in (pair for part in parts for pair in _named_texts(part) if pair[1]):
        if name not in parsers:
            raise ValueError(_unknown_option(name, scheme, parts))
        try:
            value = parsers[name](text)
        except (ValueError, KeyError):
            raise ValueError(f"the value of `{name}` is not valid") from None
        if options.setdefault(name, value) != value:
            raise ValueError(f"`{name}` is given twice, with different values")
    if uses_tls:
        _check_tls(options)

    sentinels = None
    if uses_sentinel:
        sentinels = _take_sentinels(parts, options)
    elif scheme == "unix":
        if not parts[0].path:
            raise ValueError("give the socket's path, as in unix:///run/redis.sock")
        options["path"] = unquote(parts[0].path)
    else:
        options["host"], options["port"] = _host_and_port(parts[0].netloc, 6379)
    return Address(options, uses_tls, options.pop("max_connections", None), sentinels)


def _split(url: str) -> SplitResult:
    try:
        # urlsplit would take a list of hosts, one of them in brackets, for one bad host.
        head, netloc, tail = re.split(r"(?<=://)([^/?#]*)", url, maxsplit=1)
        parts = urlsplit(f"{head}host{tail}")._replace(netloc=netloc)
    except ValueError:
        raise ValueError(MALFORMED) from None
    if "@" in parts.fragment or ("@" in parts.path and parts.scheme != "unix"):
        raise ValueError(MALFORMED)
    return parts


def _named_texts(parts: SplitResult) -> Iterator[tuple[str, str]]:
    """The options that a URL gives, in its query or by their place."""
    yield "username", unquote(parts.username or "")
    yield "password", unquote(parts.password or "")
    path = parts.path.strip("/")
    if parts.scheme.endswith("+sentinel"):
        master_name, _, path = path.partition("/")
        yield "master_name", unquote(master_name)
    if parts.scheme != "unix":
        yield "db", unquote(path)
    for piece in filter(None, parts.query.split("&")):
        # A bare name must not pass for an option that took effect.
        yield from parse_qsl(piece) if "=" in piece else [(f"{piece}=", piece)]


def _unknown_option(name: str, scheme: str, parts: list[SplitResult]) -> str:
    # After a password's unescaped ? or &, what looks like a name is a piece of the password.
    may_be_secret = any("@" in part.query for part in parts) or (
        name.endswith("=") and any("password=" in part.query for part in parts)
    )
    if may_be_secret or not re.fullmatch(r"[\w.-]{1,40}=?", name, re.ASCII):
        return "an option is unknown or malformed; percent-encode a password"
    if name.endswith("="):
        return f"the option `{name[:-1]}` has no value"
    if name in TLS_OPTIONS:
        return f"the option `{name}` needs rediss:// or rediss+sentinel://"
    return f"the option `{name}` is not supported with {scheme}://"


def _host_and_port(netloc: str, default_port: int) -> tuple[str, int]:
    try:
        parts = urlsplit("//" + netloc.rpartition("@")[2])
        host = unquote(parts.hostname or "localhost")
        host.encode("idna")
        if "," in host:
            raise ValueError
        return host, parts.port or default_port
    except ValueError:
        raise ValueError(MALFORMED) from None


def _take_sentinels(parts: list[SplitResult], options: dict[str, Any]) -> Sentinels:
    if "master_name" not in options:
        raise ValueError("give the sentinels' `master_name`, as in redis+sentinel://HOST/NAME")
    hosts = [host for part in parts for host in part.netloc.rpartition("@")[2].split(",")]
    return Sentinels(
        [_host_and_port(host, 26379) for host in hosts],
        options.pop("master_name"),
        options.pop("sentinel_username", None),
        options.pop("sentinel_password", None),
    )


def _check_tls(options: dict[str, Any]) -> None:
    """A file that cannot be used would otherwise look like a server that is down."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    for name, argument in (("ssl_ca_certs", "cafile"), ("ssl_ca_data", "cadata")):
        if name in options:
            with _blaming(f"`{name}` gives no readable certificate in PEM form"):
                context.load_verify_locations(**{argument: options[name]})
    if "ssl_ca_path" in options and not Path(options["ssl_ca_path"]).is_dir():
        raise ValueError("`ssl_ca_path` is not a folder")
    if options.keys() & {"ssl_certfile", "ssl_keyfile"}:
        with _blaming("`ssl_certfile`, `ssl_keyfile` and `ssl_password` give no usable key pair"):
            context.load_cert_chain(
                options.get("ssl_certfile", ""),
                options.get("ssl_keyfile"),
                options.get("ssl_password", ""),
            )
    if "ssl_ciphers" in options:
        with _blaming("`ssl_ciphers` selects no cipher"):
            context.set_ciphers(options["ssl_ciphers"])


@contextmanager
def _blaming(message: str) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, TypeError):
        raise ValueError(message) from None

"""Which URLs may be called. What is compared is what is sent, and nothing is parsed twice.

A spelling that two programs could read in different ways is refused, not interpreted.
"""

import ipaddress
import re
import string
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from urllib.parse import unquote

MAX_URL_LENGTH = 2_000
DEFAULT_PORTS = {"http": 80, "https": 443}

_PARTS = re.compile(
    r"(?P<scheme>https?)://(?P<authority>[^/?]*)(?P<path>[^?]*)(?P<query>\?.*)?", re.IGNORECASE
)
_AUTHORITY = re.compile(
    r"(?:(?P<name>[\w-]{1,63}(?:\.[\w-]{1,63})*\.?)|\[(?P<ipv6>[0-9a-f:.]+)\])(?::(?P<port>\d{1,5}))?"
)
_NEEDS_ENCODING = re.compile(r"[^\w.~:/?\[\]@!$&'()*+,;=%-]|%(?![0-9A-Fa-f]{2})", re.ASCII)
_UNRESERVED = frozenset(string.ascii_letters + string.digits + "-._~")


class BadUrl(ValueError):
    """The message completes "The URL ...", and never quotes it, since it may hold a secret."""


@dataclass(frozen=True)
class WebhookUrl:
    scheme: str
    host: str
    port: int
    path: str
    query: str
    """With its question mark, or empty."""

    @property
    def authority(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return host if self.port == DEFAULT_PORTS[self.scheme] else f"{host}:{self.port}"

    @property
    def origin(self) -> str:
        return f"{self.scheme}://{self.authority}"

    @property
    def target(self) -> str:
        return self.path + self.query

    def __str__(self) -> str:
        return self.origin + self.target

    def is_under(self, prefix: "WebhookUrl") -> bool:
        folder = prefix.path.removesuffix("/") + "/"
        return self.origin == prefix.origin and f"{self.path}/".startswith(folder)


def parse_url(text: str) -> WebhookUrl:
    if len(text) > MAX_URL_LENGTH:
        raise BadUrl(f"is longer than {MAX_URL_LENGTH:,} characters")
    if stray := _NEEDS_ENCODING.search(text):
        raise BadUrl(
            f"has {stray[0]!r} at position {stray.start() + 1}, which must be percent-encoded"
        )
    if not (parts := _PARTS.fullmatch(text)):
        raise BadUrl("does not begin with http:// or https://")
    scheme = parts["scheme"].lower()
    host, port = _host_and_port(parts["authority"].lower(), DEFAULT_PORTS[scheme])
    for segment in parts["path"].split("/"):
        _check_segment(segment)
    path = re.sub(r"%..", _normal_escape, parts["path"]) or "/"
    return WebhookUrl(scheme, host, port, path, parts["query"] or "")


def parse_prefix(text: str) -> WebhookUrl:
    if (prefix := parse_url(text)).query:
        raise BadUrl("has a query, which a prefix cannot have")
    return prefix


def allowed_url(text: str, prefixes: Iterable[WebhookUrl]) -> WebhookUrl:
    url = parse_url(text)
    if not any(map(url.is_under, prefixes)):
        raise BadUrl(
            "is under none of the prefixes that the operator has listed in MELO_WEBHOOK_URLS. "
            "The scheme, the host, the port and whole segments of the path must match"
        )
    return url


def _host_and_port(authority: str, default_port: int) -> tuple[str, int]:
    if "@" in authority:
        raise BadUrl("has a user name or a password; the signature is what proves the sender")
    if not (parts := _AUTHORITY.fullmatch(authority)):
        raise BadUrl("has no valid host and port")
    if not 0 < (port := int(parts["port"] or default_port)) < 2**16:
        raise BadUrl("has a port outside 1 to 65535")
    try:
        return parts["name"] or str(ipaddress.IPv6Address(parts["ipv6"])), port
    except ValueError:
        raise BadUrl("has no valid IPv6 address between its brackets") from None


def _check_segment(segment: str) -> None:
    """Refuse whatever a receiver, or a proxy before it, could take for a way out of a prefix."""
    try:
        decoded = unicodedata.normalize("NFKC", unquote(segment, errors="strict"))
    except UnicodeDecodeError:
        raise BadUrl("has percent-encoded bytes in its path that are not UTF-8") from None
    if re.search(r"[/\\%?#\x00-\x1f\x7f]", decoded):
        raise BadUrl("has an encoded /, \\, %, ?, # or control character in its path")
    # Some servers drop a segment's ;parameters and its trailing spaces before they resolve it.
    if re.fullmatch(r" *\.[. ]*(;.*)?", decoded):
        raise BadUrl("has a segment of dots, such as /../, in its path")


def _normal_escape(escape: re.Match[str]) -> str:
    character = unquote(escape[0])
    return character if character in _UNRESERVED else escape[0].upper()

"""The API's listening socket."""

import errno
import ipaddress
import socket

from service.logs import log
from service.settings import Settings, StartupError


def listen(settings: Settings) -> socket.socket:
    where = f"{settings.host}:{settings.port}"
    try:
        found = socket.getaddrinfo(
            settings.host or "0.0.0.0", settings.port, type=socket.SOCK_STREAM
        )
        family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        is_guarded = settings.api_keys or settings.allow_unauthenticated
        if not is_guarded and not ipaddress.ip_address(address[0]).is_loopback:
            raise StartupError(
                f"Other machines could reach {where}, and no key is set. Set MELO_API_KEYS, "
                "or MELO_ALLOW_UNAUTHENTICATED=true if something else controls access."
            )
        return socket.create_server(address, family=family, backlog=2048)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise StartupError(
                f"Port {settings.port} is already in use. Free it, or give another --port."
            ) from None
        raise StartupError(f"Cannot listen on {where}: {error.strerror}.") from None


def announce(listener: socket.socket) -> None:
    host, port = listener.getsockname()[:2]
    url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    log("listening", url=url, docs=f"{url}/docs")

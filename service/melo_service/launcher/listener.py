"""The API's listening socket."""

import contextlib
import errno
import ipaddress
import json
import socket
import time

from melo_service.logs import log
from melo_service.problems import Problem
from melo_service.settings import Settings, StartupError

LINGER_SECONDS = 0.05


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


def turn_away(listener: socket.socket) -> None:
    """Give a 503 to the callers who wait for an API that cannot start."""
    problem = Problem("api_unavailable", "The API cannot start; the service's log says why.", 503)
    body = json.dumps(problem.document())
    answer = (
        "HTTP/1.1 503 Service Unavailable\r\nContent-Type: application/problem+json\r\n"
        f"Content-Length: {len(body)}\r\nRetry-After: 5\r\nConnection: close\r\n\r\n{body}"
    )
    listener.setblocking(False)
    deadline = time.monotonic() + 10 * LINGER_SECONDS
    while time.monotonic() < deadline:
        try:
            connection, _ = listener.accept()
        except OSError:
            return
        with connection, contextlib.suppress(OSError):
            connection.settimeout(LINGER_SECONDS)
            connection.sendall(answer.encode())
            connection.shutdown(socket.SHUT_WR)
            # Closing on an unread request would reset the connection, and lose the answer.
            while connection.recv(2**16) and time.monotonic() < deadline:
                pass

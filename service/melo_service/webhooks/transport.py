"""One POST on a connection of its own, of whose answer only the status is read.

A full HTTP client would parse the URL afresh, keep cookies, and heed proxies and .netrc.
"""

import asyncio
import ssl
from collections.abc import Mapping

import h11

from melo_engine import __version__
from melo_service.webhooks.urls import WebhookUrl

READ_BYTES = 2**14


class NotDelivered(Exception):
    """The message is a word for the log, and holds nothing that the receiver said."""


async def post(
    url: WebhookUrl, headers: Mapping[str, str], body: bytes, tls: ssl.SSLContext, seconds: float
) -> None:
    """Return if the receiver answers 2xx within `seconds`, and otherwise raise NotDelivered."""
    try:
        async with asyncio.timeout(seconds):
            status = await _exchange(url, headers, body, tls)
    except TimeoutError:
        raise NotDelivered("timeout") from None
    except ssl.SSLError:
        raise NotDelivered("tls_failed") from None
    except OSError:
        raise NotDelivered("unreachable") from None
    except h11.RemoteProtocolError:
        raise NotDelivered("no_answer") from None
    if not 200 <= status < 300:
        raise NotDelivered("not_accepted")


async def _exchange(
    url: WebhookUrl, headers: Mapping[str, str], body: bytes, tls: ssl.SSLContext
) -> int:
    all_headers = {
        "Host": url.authority,
        "User-Agent": f"melo/{__version__}",
        "Content-Type": "application/json",
        "Content-Length": str(len(body)),
        "Connection": "close",
        **headers,
    }
    protocol = h11.Connection(h11.CLIENT)
    head = h11.Request(method="POST", target=url.target, headers=list(all_headers.items()))
    message = protocol.send(head) + protocol.send(h11.Data(body))
    reader, writer = await asyncio.open_connection(
        url.host, url.port, ssl=tls if url.scheme == "https" else None
    )
    try:
        writer.write(message)
        while not isinstance(event := protocol.next_event(), h11.Response):
            if event is h11.NEED_DATA:
                protocol.receive_data(await reader.read(READ_BYTES))
            elif not isinstance(event, h11.InformationalResponse):
                raise NotDelivered("no_answer")
        return event.status_code
    finally:
        writer.transport.abort()

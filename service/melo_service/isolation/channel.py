"""Messages between two processes: a JSON header, then the raw parts whose sizes it lists."""

import json
import socket
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

LENGTH_BYTES = 4


@dataclass(frozen=True)
class Part:
    """Bytes that are sent piece by piece, so that the sender need not hold them all."""

    size: int
    chunks: Iterable[bytes]

    @classmethod
    def of(cls, content: bytes) -> "Part":
        return cls(len(content), [content])


def send(channel: socket.socket, header: dict[str, Any], parts: Sequence[Part] = ()) -> None:
    encoded = json.dumps({**header, "sizes": [part.size for part in parts]}).encode()
    channel.sendall(len(encoded).to_bytes(LENGTH_BYTES) + encoded)
    for part in parts:
        for chunk in part.chunks:
            channel.sendall(chunk)


def receive(channel: socket.socket) -> tuple[dict[str, Any], list[bytes]]:
    """The next message; EOFError if the other process has gone."""
    header = json.loads(_read(channel, int.from_bytes(_read(channel, LENGTH_BYTES))))
    return header, [_read(channel, size) for size in header.pop("sizes")]


def _read(channel: socket.socket, size: int) -> bytes:
    content = b""
    while len(content) < size:
        # One call reads it all, with no copy, unless a signal interrupts it.
        piece = channel.recv(size - len(content), socket.MSG_WAITALL)
        if not piece:
            raise EOFError
        content += piece
    return content

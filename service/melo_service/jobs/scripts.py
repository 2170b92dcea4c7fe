"""The Lua scripts that change job records, and the names that Python shares with them."""

import json
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import redis
import redis.asyncio

ENDED_CHANNEL = "melo:ended"
TOTALS_KEY = "melo:totals"
WORKERS_KEY = "melo:workers"
# Inputs and results move in chunks, so that no command holds up the server or outlasts a time-out.
# For a while Redis keeps a buffer of this size for the connection, which counts as used memory.
CHUNK_BYTES = 2**20
# Lua passes at most 8,000 values to a command.
SMALLEST_COUNTED_BYTES = 2**10

# Accepted jobs must end, and be read and deleted, even past the memory limit. These need not.
REFUSED_WHEN_FULL = ("create", "writable")
# These files are put before every script, in this order.
SHARED_FILES = ("events", "common", "storage", "turns", "index", "admission")

Chunk = bytes | memoryview


def job_key(job_id: str) -> str:
    return f"melo:job:{job_id}"


def request_key(job_id: str) -> str:
    return f"melo:request:{job_id}"


def input_key(job_id: str) -> str:
    return f"melo:input:{job_id}"


def result_key(job_id: str) -> str:
    return f"melo:result:{job_id}"


def milliseconds(seconds: float) -> int:
    return round(seconds * 1000)


def chunks_of(content: bytes) -> list[Chunk]:
    view = memoryview(content)
    return [view[start : start + CHUNK_BYTES] for start in range(0, len(view), CHUNK_BYTES)]


def batches(chunks: Sequence[Chunk]) -> list[tuple[list[Chunk], dict[str, int]]]:
    """The chunks of each call, and its arguments. All calls but the last only stage theirs."""
    calls: list[tuple[list[Chunk], dict[str, int]]] = []
    remaining, room = sum(map(len, chunks)), -1
    for index, chunk in enumerate(chunks):
        if max(len(chunk), SMALLEST_COUNTED_BYTES) > room:
            calls.append(([], {"staged": index, "remaining_bytes": remaining}))
            room = CHUNK_BYTES
        calls[-1][0].append(chunk)
        remaining -= len(chunk)
        room -= max(len(chunk), SMALLEST_COUNTED_BYTES)
    return calls


def _first_line(script: str) -> str:
    """No script is flagged no-writes, so a replica refuses even reads, which could be stale."""
    return "#!lua\n" if script in REFUSED_WHEN_FULL else "#!lua flags=allow-oom\n"


class Scripts:
    """Calls a script by its file's name. With an asynchronous client, await the answer."""

    def __init__(self, client: redis.Redis | redis.asyncio.Redis) -> None:
        folder = files("melo_service.jobs") / "lua"
        sources = {file.name.removesuffix(".lua"): file.read_text() for file in folder.iterdir()}
        common = "".join(map(sources.pop, SHARED_FILES))
        self._scripts = {
            name: client.register_script(_first_line(name) + common + source)
            for name, source in sources.items()
        }

    def __call__(self, script: str, /, *chunks: Chunk, **arguments: Any) -> Any:
        return self._scripts[script](args=[json.dumps(arguments), *chunks])

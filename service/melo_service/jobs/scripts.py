"""The Lua scripts that change job records, and the names that Python shares with them."""

import json
from collections.abc import Iterator
from importlib.resources import files
from typing import Any

import redis
import redis.asyncio

ENDED_CHANNEL = "melo:ended"
WORKERS_KEY = "melo:workers"
# Inputs and results move in chunks, so that no command holds up the server or outlasts a time-out.
CHUNK_BYTES = 4 * 2**20

# Accepted jobs must end, and be read and deleted, even past the memory limit. These need not.
REFUSED_WHEN_FULL = ("create", "writable")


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


class Chunks:
    """Content cut for storing: all but the last chunk are staged, and the last commits them."""

    def __init__(self, content: bytes) -> None:
        self._content = memoryview(content)
        self.staged_count = max(len(content) - 1, 0) // CHUNK_BYTES
        self.last = self._content[self.staged_count * CHUNK_BYTES :]

    def staged(self) -> Iterator[tuple[memoryview, dict[str, int]]]:
        """Each chunk before the last, with its arguments to the `stage` script."""
        for index in range(self.staged_count):
            rest = self._content[index * CHUNK_BYTES :]
            yield rest[:CHUNK_BYTES], {"index": index, "remaining_bytes": len(rest)}


def _first_line(script: str) -> str:
    """No script is flagged no-writes, so a replica refuses even reads, which could be stale."""
    return "#!lua\n" if script in REFUSED_WHEN_FULL else "#!lua flags=allow-oom\n"


class Scripts:
    """Calls a script by its file's name. With an asynchronous client, await the answer."""

    def __init__(self, client: redis.Redis | redis.asyncio.Redis) -> None:
        folder = files("melo_service.jobs") / "lua"
        sources = {file.name.removesuffix(".lua"): file.read_text() for file in folder.iterdir()}
        common = sources.pop("events") + sources.pop("common") + sources.pop("index")
        self._scripts = {
            name: client.register_script(_first_line(name) + common + source)
            for name, source in sources.items()
        }

    def __call__(self, script: str, chunk: bytes | memoryview = b"", /, **arguments: Any) -> Any:
        return self._scripts[script](args=[json.dumps(arguments), chunk])

"""Real servers on loopback, for as long as a measurement lasts."""

import contextlib
import http.client
import json
import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import psutil

from service.processes import python_command

START_SECONDS = 60


@contextlib.contextmanager
def running(module: str, *arguments: object, **variables: str) -> Iterator[psutil.Popen]:
    inherited = {name: value for name, value in os.environ.items() if "MELO_" not in name}
    process = psutil.Popen(
        python_command(module, *arguments),
        env=inherited | variables | {"PYTHONPATH": os.curdir},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    try:
        yield process
    finally:
        process.terminate()
        process.wait()


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def connect(port: int, path: str) -> http.client.HTTPConnection:
    """A connection, once `path` answers 200."""
    deadline = time.monotonic() + START_SECONDS
    while time.monotonic() < deadline:
        connection = http.client.HTTPConnection("127.0.0.1", port)
        with contextlib.suppress(OSError):
            connection.request("GET", path)
            response = connection.getresponse()
            if response.read() and response.status == 200:
                return connection
        connection.close()
        time.sleep(0.2)
    raise TimeoutError(f"Nothing answers on port {port}.")


@dataclass(frozen=True)
class Melo:
    port: int
    worker: psutil.Process
    connection: http.client.HTTPConnection

    def ask(self, method: str, path: str, body: bytes | None = None) -> dict[str, Any]:
        self.connection.request(method, path, body, {"Content-Type": "application/json"})
        response = self.connection.getresponse()
        document: dict[str, Any] = json.load(response)
        if response.status > 202 or document.get("error"):
            raise RuntimeError(document)
        return document

    def finish(self, job: dict[str, Any]) -> dict[str, Any]:
        while job["status"] != "succeeded":
            job = self.ask("GET", f"/jobs/{job['id']}?wait=30")
        return job


@contextlib.contextmanager
def melo_serve(workers: int) -> Iterator[Melo]:
    port = free_port()
    with (
        tempfile.TemporaryDirectory() as folder,
        running(
            "service", "serve", "--port", port, "--data-dir", folder, "--workers", workers
        ) as launcher,
        contextlib.closing(connect(port, "/health/ready")) as connection,
    ):
        (worker,) = (child for child in launcher.children() if "worker" in child.cmdline())
        yield Melo(port, worker, connection)

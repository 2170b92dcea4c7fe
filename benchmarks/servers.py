"""Real servers on loopback, for as long as a measurement lasts."""

import contextlib
import http.client
import json
import os
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from harness.processes import Program
from harness.serve import Serve


@contextlib.contextmanager
def running(module: str, *arguments: object, **variables: str) -> Iterator[None]:
    """A program to compare with, which keeps this process's limit on threads."""
    command, env = [sys.executable, "-m", module, *arguments], os.environ | variables
    with tempfile.TemporaryDirectory() as folder, Program(command, Path(folder, "log"), env):
        yield


@dataclass(frozen=True)
class Melo:
    port: int
    worker: psutil.Process
    connection: http.client.HTTPConnection

    def ask(
        self, method: str, path: str, body: bytes | None = None, kind: str = "application/json"
    ) -> dict[str, Any]:
        self.connection.request(method, path, body, {"Content-Type": kind})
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
def melo_serve(**settings: Any) -> Iterator[Melo]:
    with tempfile.TemporaryDirectory() as folder, Serve(Path(folder), **settings) as serve:
        connection = http.client.HTTPConnection("127.0.0.1", serve.port)
        with contextlib.closing(connection):
            yield Melo(serve.port, serve.part("worker"), connection)

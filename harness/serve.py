"""`melo serve`, with its data and its log in a folder."""

import contextlib
import signal
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import httpx
import psutil

from harness.processes import Program, environment, wait_until

MELO = (sys.executable, "-m", "melo_service")


def answers(url: str) -> bool:
    """Whether a GET there gets 200."""
    try:
        # Plain HTTP needs no certificates, and loading them takes longer than the request.
        return httpx.get(url, trust_env=False, verify=False).status_code == httpx.codes.OK
    except httpx.TransportError:
        return False


class Serve:
    """On a free port, and ready once it is made. Keyword arguments are settings."""

    program_type = Program

    def __init__(
        self,
        folder: Path,
        *,
        command: Sequence[object] = MELO,
        options: Mapping[str, Any] | None = None,
        **settings: object,
    ) -> None:
        self.data_dir = folder / "data"
        self._command = [*command, "serve", "--data-dir", self.data_dir, "--port"]
        self._options = {"env": environment(**{"workers": 1, **settings}), **(options or {})}
        log_file = folder / f"serve-{time.monotonic_ns()}.log"
        self.program = program = self.program_type([*self._command, 0], log_file, **self._options)
        try:
            self.url: str = program.first_event("listening")["url"]
            wait_until(lambda: any(map(program.events, ("worker_ready", "process_died"))))
            if program.events("process_died"):
                raise RuntimeError(log_file.read_text())
            wait_until(lambda: answers(f"{self.url}/health/ready"))
        except BaseException:
            program.kill()
            raise

    @property
    def port(self) -> int:
        return int(self.url.rpartition(":")[2])

    def parts(self, role: str) -> list[psutil.Process]:
        """The live process of `redis`, `api` or `worker`; none while it is being restarted."""
        latest = self.program.events("process_started", role=role)[-1]["pid"]
        return [child for child in self.program.process.children() if child.pid == latest]

    def part(self, role: str) -> psutil.Process:
        return wait_until(lambda: self.parts(role))[0]

    def kill_and_restart(self) -> None:
        """On the same port and with the same log, without waiting for it."""
        self.program.kill()
        command = [*self._command, self.port]
        self.program = self.program_type(command, self.program.log_file, **self._options)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        # Repeated Ctrl-C is quick, and lets it remove its temporary folder.
        with contextlib.suppress(psutil.NoSuchProcess):
            for _attempt in range(50):
                self.program.process.send_signal(signal.SIGINT)
                time.sleep(0.05)
                if self.program.process.poll() is not None:
                    break
        self.program.kill()

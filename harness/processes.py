"""Programs that are started on loopback, watched through their logs, and ended by their ids."""

import contextlib
import json
import os
import socket
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self, TypeVar

import psutil

ROOT = Path(__file__).parents[1]
Event = dict[str, Any]
Found = TypeVar("Found")


def wait_until(condition: Callable[[], Found | None], seconds: float = 60) -> Found:
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"still false after {seconds} s")
        time.sleep(0.02)
    return value


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def environment(**settings: object) -> dict[str, str]:
    """This process's environment, with exactly these MELO_* settings."""
    inherited = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("MELO_") and not name.endswith("_NUM_THREADS")
    }
    return inherited | {f"MELO_{name.upper()}": str(value) for name, value in settings.items()}


def is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Fork(psutil.Process):
    """A forked process with the methods of a Popen. Its parent reaps it in `exit_status`."""

    def __init__(self, process_id: int, exit_status: Callable[[int], int]) -> None:
        super().__init__(process_id)
        self._exit_status = exit_status
        self.returncode: int | None = None

    def poll(self) -> int | None:
        if self.returncode is None and not is_alive(self):
            self.returncode = self._exit_status(self.pid)
        return self.returncode

    def wait(self, timeout: float | None = None) -> int:
        wait_until(lambda: self.poll() is not None, timeout or 60)
        return int(self.returncode or 0)

    def terminate(self) -> None:
        if self.poll() is None:
            super().terminate()


class Program:
    """A long-running command, whose output is added to a file."""

    process: psutil.Popen | Fork

    def __init__(
        self,
        command: Sequence[object],
        log_file: Path,
        env: Mapping[str, str] | None = None,
        **options: Any,
    ) -> None:
        self.log_file = log_file
        with log_file.open("ab") as output:
            self.process = psutil.Popen(
                [str(word) for word in command],
                env=env or environment(),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                **{"cwd": ROOT, **options},
            )

    def events(self, event: str, **fields: object) -> list[Event]:
        """The log's records of this event that have these fields."""
        lines = self.log_file.read_text().split("\n")[:-1]
        records = (json.loads(line) for line in lines if line.startswith("{") and event in line)
        wanted = ({"event": event} | fields).items()
        return [record for record in records if record.items() >= wanted]

    def first_event(self, event: str, **fields: object) -> Event:
        def found() -> list[Event]:
            if self.process.poll() is not None:
                raise RuntimeError(self.log_file.read_text())
            return self.events(event, **fields)

        return wait_until(found)[0]

    def family(self) -> list[psutil.Process]:
        return [self.process, *self.process.children(recursive=True)]

    def kill(self) -> None:
        """SIGKILL for the program and all that it started."""
        family = self.family() if self.process.poll() is None else []
        for member in family:
            with contextlib.suppress(psutil.NoSuchProcess):
                member.kill()
        self.process.wait()
        wait_until(lambda: not any(map(is_alive, family)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

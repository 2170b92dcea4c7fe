"""Real processes for tests: started on loopback, watched through their logs, ended by their ids."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[2]
MELO = [sys.executable, "-m", "service"]


def wait_until(condition, seconds=60):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {seconds} s"
        time.sleep(0.03)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def environment(**settings):
    """This process's environment, with exactly these MELO_* settings."""
    inherited = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("MELO_") and not name.endswith("_NUM_THREADS")
    }
    return inherited | {f"MELO_{name.upper()}": str(value) for name, value in settings.items()}


def melo(*arguments, **settings):
    """Run a command to its end."""
    command = [*MELO, *map(str, arguments)]
    env = environment(**settings)
    return subprocess.run(command, env=env, cwd=ROOT, capture_output=True, text=True, timeout=60)


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Program:
    """A long-running command, whose output goes to a file."""

    def __init__(self, command, log_file, env=None, **options):
        self.log_file = log_file
        with log_file.open("wb") as output:
            self.process = psutil.Popen(
                [str(word) for word in command],
                env=env or environment(),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                **{"cwd": ROOT, **options},
            )

    def events(self, event, **fields):
        """The log's records of this event that have these fields."""
        lines = self.log_file.read_text().split("\n")[:-1]
        records = (json.loads(line) for line in lines if line.startswith("{"))
        return [
            record for record in records if record.items() >= ({"event": event} | fields).items()
        ]

    def first_event(self, event, **fields):
        def found():
            assert self.process.poll() is None, self.log_file.read_text()
            return self.events(event, **fields)

        return wait_until(found)[0]

    def family(self):
        return [self.process, *self.process.children(recursive=True)]

    def kill(self):
        """SIGKILL for the program and all that it started."""
        family = self.family() if self.process.poll() is None else []
        for member in family:
            with contextlib.suppress(psutil.NoSuchProcess):
                member.kill()
        self.process.wait()
        wait_until(lambda: not any(map(is_alive, family)))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

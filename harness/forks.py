"""`melo` commands that are forked from a process which has already imported the service."""

import atexit
import functools
import json
import subprocess
import sys
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path

from harness.processes import ROOT, Fork, Program, environment
from harness.serve import MELO

_turn = threading.Lock()


@functools.cache
def _server() -> subprocess.Popen[str]:
    """It ends, and its forks with it, when this process closes its input."""
    command = [sys.executable, "-m", "harness.fork_server"]
    pipe = subprocess.PIPE
    server = subprocess.Popen(
        command, stdin=pipe, stdout=pipe, text=True, cwd=ROOT, env=environment()
    )
    atexit.register(server.communicate)
    return server


def _ask(**request: object) -> int:
    with _turn:
        server = _server()
        assert server.stdin and server.stdout
        print(json.dumps(request), file=server.stdin, flush=True)
        if not (answer := server.stdout.readline()):
            raise RuntimeError("The fork server has ended; its standard error says why.")
        return int(answer)


def fork_melo(
    arguments: Sequence[object], env: Mapping[str, str], stdout: Path, stderr: Path
) -> Fork:
    """Start `melo` with these arguments. Its output is added to the files."""
    stdout.touch()
    stderr.touch()
    words, outputs = list(map(str, arguments)), [str(stdout), str(stderr)]
    process_id = _ask(arguments=words, env=dict(env), outputs=outputs)
    return Fork(process_id, lambda ended: _ask(wait=ended))


class ForkedProgram(Program):
    """For a command that starts with MELO."""

    def __init__(
        self, command: Sequence[object], log_file: Path, env: Mapping[str, str] | None = None
    ) -> None:
        assert tuple(command[: len(MELO)]) == MELO
        self.log_file = log_file
        self.process = fork_melo(command[len(MELO) :], env or environment(), log_file, log_file)

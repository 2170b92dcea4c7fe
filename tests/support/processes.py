"""The `melo` command, run to its end."""

import subprocess
import tempfile
from pathlib import Path

from harness.forks import fork_melo
from harness.processes import ROOT, environment
from harness.serve import MELO


def melo(*arguments, env=None, **settings):
    """In a fork, which repeats no import."""
    with tempfile.TemporaryDirectory() as folder:
        outputs = Path(folder, "stdout"), Path(folder, "stderr")
        status = fork_melo(arguments, env or environment(**settings), *outputs).wait()
        texts = [file.read_text() for file in outputs]
    return subprocess.CompletedProcess(arguments, status, *texts)


def cold_melo(*arguments, **settings):
    """In a new interpreter."""
    command = [*MELO, *map(str, arguments)]
    env = environment(**settings)
    return subprocess.run(command, env=env, cwd=ROOT, capture_output=True, text=True, timeout=60)

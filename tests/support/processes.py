"""The `melo` command, run to its end."""

import subprocess

from harness.processes import ROOT, environment
from harness.serve import MELO


def melo(*arguments, **settings):
    command = [*MELO, *map(str, arguments)]
    env = environment(**settings)
    return subprocess.run(command, env=env, cwd=ROOT, capture_output=True, text=True, timeout=60)

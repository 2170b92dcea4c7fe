"""`melo estimate` on a long CSV file, as a whole process, against one that only reads it."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd  # type: ignore[import-untyped]

from benchmarks.data import market
from benchmarks.timing import Row, medians, near_floor

ROWS, CONTROLS = 500_000, 10
DIGITS = {"17 digits": None, "5 decimals": 5}


def measure() -> Iterator[Row]:
    frame = pd.DataFrame(market(ROWS, CONTROLS))
    outcome, endogenous, instrument, *controls = frame.columns
    equation = {"outcome": outcome, "endogenous": [endogenous], "exogenous": controls}
    request = {"model": "iv_system", "equations": [equation], "instruments": [instrument]}
    with tempfile.TemporaryDirectory() as folder:
        request_file, data_file = Path(folder, "request.json"), Path(folder, "data.csv")
        request_file.write_text(json.dumps(request))
        for name, decimals in DIGITS.items():
            (frame.round(decimals) if decimals else frame).to_csv(data_file, index=False)
            work = f"`melo estimate`, an IV from a CSV of {ROWS:,} × {frame.shape[1]}, {name}"
            for threads in sorted({1, os.cpu_count() or 1}):
                ours, theirs = _seconds(request_file, data_file, threads)
                label = f"{work}, {threads} thread{'s' * (threads > 1)}"
                yield near_floor(label, ours, "a process that calls `pandas.read_csv`", theirs)


def _seconds(request_file: Path, data_file: Path, threads: int) -> list[float]:
    """Left alone, both read on every core."""
    peer = f"import pandas as pd; pd.set_option('mode.max_threads', {threads})"
    commands = (
        ["-m", "melo_service", "estimate", str(request_file), "--data", str(data_file)],
        ["-c", f"{peer}; pd.read_csv({str(data_file)!r})"],
    )
    run = partial(subprocess.check_output, env=os.environ | {"OMP_NUM_THREADS": str(threads)})
    return medians(*(partial(run, [sys.executable, *words]) for words in commands), seconds=15)

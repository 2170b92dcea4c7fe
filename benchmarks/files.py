"""`melo estimate` on a long CSV file, as a whole process, against one that only reads it."""

import json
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
            commands = (
                ["-m", "service", "estimate", str(request_file), "--data", str(data_file)],
                ["-c", f"import pandas; pandas.read_csv({str(data_file)!r})"],
            )
            ours, theirs = medians(
                *(partial(subprocess.check_output, [sys.executable, *words]) for words in commands)
            )
            work = f"`melo estimate`, an IV from a CSV of {ROWS:,} × {frame.shape[1]}, {name}"
            yield near_floor(work, ours, "a process that calls `pandas.read_csv`", theirs, 1.5)

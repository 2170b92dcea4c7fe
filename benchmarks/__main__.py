"""Prints the table of docs/evidence/benchmarks.md."""

import argparse
import importlib
import logging
import os
import platform
from importlib.metadata import version

from benchmarks.timing import HEADER

PARTS = (
    "probit",
    "families",
    "files",
    "panels",
    "iv_system",
    "regression_work",
    "portfolio",
    "small_calls",
    "trading",
    "backtest",
    "serving",
    "sharing",
    "crowds",
    "growth",
)
PACKAGES = (
    "numpy",
    "scipy",
    "statsmodels",
    "pyfixest",
    "pandas",
    "skfolio",
    "linearmodels",
    "pyportfolioopt",
    "cvxpy",
    "fastapi",
    "celery",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parts = parser.parse_args().only
    logging.disable(logging.INFO)  # A peer turns on every library's log.
    versions = ", ".join(f"{name} {version(name)}" for name in PACKAGES)
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, {versions}\n\n{HEADER}")
    for part in parts:
        for row in importlib.import_module(f"benchmarks.{part}").measure():
            print(row.markdown(), flush=True)


main()

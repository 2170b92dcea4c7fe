"""python -m studies"""

import argparse
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from studies.pages import (
    write_backtests,
    write_families,
    write_instruments,
    write_plateaus,
    write_regressions,
    write_simulations,
    write_solver_checks,
    write_standard_errors,
    write_targets,
    write_warning_rates,
)

SETS = (
    "paper",
    "regressions",
    "errors",
    "targets",
    "instruments",
    "families",
    "plateaus",
    "portfolio",
    "solvers",
    "warnings",
)


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m studies",
        description="Rerun the studies, and rewrite the tables and the plot in their pages.",
    )
    parser.add_argument(
        "--only",
        choices=SETS,
        help="one set of studies",
    )
    parser.add_argument(
        "--data", type=Path, help="folder with the files that the studies' pages name"
    )
    parser.add_argument("--replications", type=int, default=1000, help="a cell (default: 1000)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, help="processes (default: one a core)")
    parser.add_argument(
        "--docs",
        type=Path,
        default=Path(__file__).parents[1] / "docs/evidence",
        help="the pages' folder",
    )
    arguments = parser.parse_args()
    if arguments.replications < 2:
        parser.error("--replications must be at least 2")
    if arguments.data and not arguments.data.is_dir():
        parser.error(f"--data: {arguments.data} is not a folder")

    # Spawned workers load their BLAS afresh, and so take one thread each.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
    pool = ProcessPoolExecutor(arguments.workers, multiprocessing.get_context("spawn"))
    try:
        if arguments.only in (None, "paper"):
            write_simulations(
                pool, arguments.docs, arguments.data, arguments.replications, arguments.seed
            )
        if arguments.only in (None, "regressions"):
            write_regressions(pool, arguments.docs, arguments.replications, arguments.seed)
        if arguments.only in (None, "errors"):
            write_standard_errors(pool, arguments.docs, arguments.replications, arguments.seed)
        if arguments.only in (None, "targets"):
            write_targets(pool, arguments.docs, arguments.replications, arguments.seed)
        if arguments.only in (None, "instruments"):
            write_instruments(pool, arguments.docs, arguments.replications, arguments.seed)
        if arguments.only in (None, "families"):
            write_families(pool, arguments.docs, arguments.replications, arguments.seed)
        if arguments.only in (None, "plateaus"):
            write_plateaus(pool, arguments.docs, arguments.replications, arguments.seed)
        if arguments.only in (None, "portfolio"):
            write_backtests(pool, arguments.docs, arguments.data)
        if arguments.only in (None, "solvers"):
            write_solver_checks(pool, arguments.docs)
        if arguments.only in (None, "warnings"):
            write_warning_rates(pool, arguments.docs, arguments.data)
    finally:
        pool.shutdown(cancel_futures=True)
    spent = os.times()
    print(f"{sum(spent[:4]):.0f} s of CPU time")


if __name__ == "__main__":
    main()

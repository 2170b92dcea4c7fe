"""Runs the studies on a pool of processes and writes their figures into the docs."""

from collections import Counter
from concurrent.futures import Executor
from functools import partial
from pathlib import Path

from studies import families, instruments, plateaus
from studies.applications import application_blocks
from studies.catalogue import REGRESSIONS, STUDIES
from studies.markdown import block_names, fill
from studies.plots import plot_simulations
from studies.rolling import cases, compare
from studies.rolling_tables import rolling_blocks
from studies.simulation import simulate
from studies.simulation_tables import coverage_table, simulation_blocks
from studies.solver_checks import REQUESTS, solver_table, tally
from studies.standard_errors import DESIGNS, coverage, coverage_blocks
from studies.summary import summarise
from studies.targets import DESIGNS as TARGET_DESIGNS
from studies.targets import outcomes, outcomes_table
from studies.warning_rates import rate_blocks, surveys

OVERVIEW_BLOCKS = ("run", "overview", "robust-sets", "silent-misses")
REGRESSIONS_BLOCK = "regressions"


def write_simulations(
    pool: Executor, docs: Path, data: Path | None, replications: int, seed: int
) -> None:
    # The applications go first, so that a bad data file costs seconds.
    blocks = application_blocks(data)
    pending = [
        [pool.submit(simulate, design, replications, seed) for design in study.designs]
        for study in STUDIES
    ]
    summaries = {}
    for study, cells in zip(STUDIES, pending, strict=True):
        summaries[study.key] = [row for cell in cells for row in summarise(cell.result())]
        print(f"{study.title}: {len(cells)} cells", flush=True)
    blocks |= {"run": _run(replications, seed)} | simulation_blocks(summaries)
    fill(docs / "studies.md", {name: blocks.pop(name) for name in OVERVIEW_BLOCKS})
    fill(docs / "study-tables.md", blocks, others=[REGRESSIONS_BLOCK])
    (docs / "images").mkdir(exist_ok=True)
    plot_simulations(summaries, docs / "images" / "studies.png")


def write_regressions(pool: Executor, docs: Path, replications: int, seed: int) -> None:
    pending = [pool.submit(simulate, design, replications, seed) for design in REGRESSIONS]
    rows = [row for cell in pending for row in summarise(cell.result())]
    page, block = docs / "study-tables.md", f"{_run(replications, seed)}\n\n{coverage_table(rows)}"
    fill(page, {REGRESSIONS_BLOCK: block}, others=block_names(page) - {REGRESSIONS_BLOCK})
    print(f"Panels, surveys, time series and means: {len(pending)} cells", flush=True)


def write_standard_errors(pool: Executor, docs: Path, replications: int, seed: int) -> None:
    pending = [pool.submit(coverage, design, replications, seed) for design in DESIGNS]
    blocks = coverage_blocks([cell.result() for cell in pending])
    fill(docs / "standard-errors-study.md", blocks | {"run": _run(replications, seed)})
    print(f"Few clusters and panels: {len(pending)} designs", flush=True)


def write_targets(pool: Executor, docs: Path, replications: int, seed: int) -> None:
    pending = [pool.submit(outcomes, design, replications, seed) for design in TARGET_DESIGNS]
    block = outcomes_table([row for cell in pending for row in cell.result()])
    fill(docs / "targets-study.md", {"run": _run(replications, seed), "coverage": block})
    print(f"Average effects and other targets: {len(pending)} designs", flush=True)


def write_instruments(pool: Executor, docs: Path, replications: int, seed: int) -> None:
    rates = partial(instruments.rates, replications=replications, seed=seed)
    pending = pool.map(rates, instruments.TARGETS), pool.map(rates, instruments.SETS)
    blocks = instruments.rate_blocks(*map(list, pending))
    fill(docs / "instruments-study.md", blocks | {"run": _run(replications, seed)})
    print(f"After IV: {len(instruments.TARGETS) + len(instruments.SETS)} designs", flush=True)


def write_families(pool: Executor, docs: Path, replications: int, seed: int) -> None:
    pending = [
        pool.submit(families.replicate, each, replications, seed) for each in families.DESIGNS
    ]
    block = families.family_table([cell.result() for cell in pending])
    fill(docs / "families-study.md", {"run": _run(replications, seed), "families": block})
    print(f"Counts and choices: {len(pending)} designs", flush=True)


def write_plateaus(pool: Executor, docs: Path, replications: int, seed: int) -> None:
    outcome = partial(plateaus.replicate, replications=replications, seed=seed)
    pending = (
        pool.map(outcome, plateaus.TRIALS),
        pool.map(outcome, plateaus.OTHER_ERRORS),
        pool.map(partial(outcome, curve="quadratic"), plateaus.FITTED_AS_QUADRATICS),
    )
    outcomes = list(map(list, pending))
    blocks = plateaus.plateau_blocks(*outcomes) | {"run": _run(replications, seed)}
    fill(docs / "plateaus-study.md", blocks)
    print(f"Plateau curves: {sum(map(len, outcomes))} designs", flush=True)


def write_backtests(pool: Executor, docs: Path, data: Path | None) -> None:
    pending = [pool.submit(compare, *case) for case in cases(data)]
    fill(docs / "portfolio-study.md", rolling_blocks([test.result() for test in pending]))
    print(f"Rolling portfolios: {len(pending)} pairs of backtests", flush=True)


def write_solver_checks(pool: Executor, docs: Path) -> None:
    batches = (range(first, first + 500) for first in range(0, REQUESTS, 500))
    counts = sum(pool.map(tally, batches), Counter[str]())
    fill(docs / "solver-study.md", {"counts": solver_table(counts)})
    print(f"Solvers: {REQUESTS:,} requests", flush=True)


def write_warning_rates(pool: Executor, docs: Path, data: Path | None) -> None:
    pending = [pool.submit(survey) for survey in surveys(data)]
    fill(docs / "warning-rates.md", rate_blocks([tally.result() for tally in pending]))
    print(f"Warning rates: {len(pending)} surveys", flush=True)


def _run(replications: int, seed: int) -> str:
    return f"The figures come from {replications:,} replications a cell, with seed {seed}."

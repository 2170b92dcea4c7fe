"""The estimate of work for linear regressions and IV, against the time that they take."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd  # type: ignore[import-untyped]

from benchmarks.data import market
from benchmarks.panels import CONTROLS, panel, workers
from benchmarks.timing import Row, digits, medians
from melo_engine import Equation, Options, Regression, Target
from melo_engine.models.iv_system import IvSystem
from melo_engine.models.library import read_data
from melo_engine.models.ratio import Ratio
from melo_engine.models.steps import Prepared, prepare, run

Case = tuple[str, pd.DataFrame, list[str], dict[str, Any]]
"""A name, the data, the controls, and the request's other fields."""
CLUSTERED = {"standard_errors": "cluster", "cluster": "state"}
JACKKNIFE = {"standard_errors": "cluster_jackknife", "cluster": "state"}
TWO_WAY = {"standard_errors": "cluster", "cluster": ["state", "industry"]}


def cases() -> Iterator[Case]:
    for rows, count in ((64, 0), (3010, 14), (200_000, 10)):
        controls = [f"w{index}" for index in range(count)]
        yield f"N = {rows:,}", pd.DataFrame(market(rows, count)), controls, {}
    large = panel(500_000).assign(
        year=lambda frame: frame.industry % 10,
        town=lambda frame: frame.state * 4 + frame.industry % 4,
    )
    for name, fields in (
        ("robust", {"standard_errors": "robust"}),
        ("Newey–West", {"standard_errors": "hac"}),
        ("clustered", CLUSTERED),
        ("clustered, by the sampler", CLUSTERED | {"method": "sampler"}),
        ("two-way", TWO_WAY),
        ("two large effects", CLUSTERED | {"absorb": ["firm", "town"]}),
        ("two effects", CLUSTERED | {"absorb": ["industry", "firm"]}),
        ("jackknife", JACKKNIFE),
        ("jackknife of 30,000 clusters", JACKKNIFE | {"cluster": "firm"}),
        ("jackknife with effects", JACKKNIFE | {"absorb": ["state", "year"]}),
    ):
        yield name, large, CONTROLS, fields
    effects = CLUSTERED | {"cluster": "firm", "absorb": ["worker", "firm"]}
    yield "moves to any firm", workers(200_000, None), ["w0", "w1"], effects
    yield "moves to nearby firms", workers(200_000, 3), ["w0", "w1"], effects
    data, levels = panel(40_000), {"categorical": ["industry"]}
    for kind, errors in (
        ("classical", {}),
        ("robust", {"standard_errors": "robust"}),
        ("clustered", CLUSTERED),
    ):
        yield f"500 levels, {kind}", data, [*CONTROLS, "industry"], levels | errors
    data, slopes = panel(20_000), ["w0", "industry", "industry:w0"]
    yield "500 slopes", data, slopes, levels | CLUSTERED
    flat = data.assign(w0=np.where(data.industry == 7, 1.0, data.w0))
    yield "500 slopes, one redundant", flat, slopes, levels | CLUSTERED
    data = data.assign(year=data.firm % 100, sector=data.firm % 37, decade=data.firm % 100 // 10)
    for name, other in (("of full rank", "sector"), ("redundant", "decade")):
        fields = CLUSTERED | {"categorical": ["year", other], "absorb": ["state"]}
        yield f"dummies beside effects, {name}", data, ["w0", "year", other], fields
    yield "dummies, two-way", data, ["w0", "year"], TWO_WAY | {"categorical": ["year"]}


def prepared(case: Case) -> Iterator[tuple[str, Prepared[Any]]]:
    name, data, controls, fields = case
    fields = dict(fields)
    options = Options(
        **{each: fields.pop(each) for each in ("method", "standard_errors") if each in fields}
    )
    system = IvSystem(equations=[Equation("y", ["x"], controls)], instruments=["z"], **fields)
    yield f"IV, {name}", prepare(system, read_data(data, {}), options)
    regression, targets = Regression(None, "y", ["x", *controls]), [Target("ratio", "1", "x")]
    ratio = Ratio(regression=regression, targets=targets, **fields)
    yield f"least squares, {name}", prepare(ratio, read_data(data, {}), options)


def measure() -> Iterator[Row]:
    ratios = {
        name: each.work.seconds / medians(partial(run, each), seconds=0.2)[0]
        for case in cases()
        for name, each in prepared(case)
    }
    low, high = (choose(ratios, key=ratios.__getitem__) for choose in (min, max))
    yield Row(
        f"Estimated work over the time taken, {len(ratios)} linear regressions and IV systems",
        "",
        "",
        f"{digits(ratios[low])} ({low}) to {digits(ratios[high])} ({high})",
    )

"""The simulation studies at a fraction of their size. Margins are about three simulation errors."""

from dataclasses import replace

import numpy as np
import pytest

from melo_engine import InputError, estimate_production
from studies.catalogue import STUDIES
from studies.designs.instruments import StrongEndogeneity, SupplyAndDemand
from studies.designs.portfolio import Tangency
from studies.designs.probit import Odds
from studies.designs.production import OptimalInput
from studies.designs.regressions import LongRun, Panel, SkewedMeans, SmoothedReturns, Survey
from studies.published import published
from studies.simulation import Target, simulate
from studies.summary import summarise

REPLICATIONS = 150
LEAST_COVERAGE = 0.95 - 3 * (0.95 * 0.05 / REPLICATIONS) ** 0.5


def run(design, replications=REPLICATIONS):
    return {row.target: row for row in summarise(simulate(design, replications))}


@pytest.mark.parametrize(
    ("signal", "rows", "demand", "supply"), [(0.1, 20, 0.80, 1.17), (1, 100, 0.20, 0.16)]
)
def test_the_market_has_the_papers_errors(signal, rows, demand, supply):
    found = run(SupplyAndDemand(signal, rows))
    for target, printed in (("demand slope", demand), ("supply slope", supply)):
        row = found[target]
        assert float(published("market", row, "mean_error")) == printed
        assert row.mean_error == pytest.approx(printed, rel=0.2)
        assert row.sampler_mean_error == pytest.approx(row.mean_error, rel=0.02)
        assert row.set_coverage > LEAST_COVERAGE


def test_melo_wins_at_a_central_optimum_and_its_interval_fails_at_a_far_one():
    (central,), (far,) = run(OptimalInput(1, 20)).values(), run(OptimalInput(1, 20, 2.5)).values()
    assert central.median_error < 0.7 * central.plug_in_median_error
    assert far.mean_error > 5 * central.mean_error
    assert far.wald_coverage < 0.6
    assert far.set_coverage > LEAST_COVERAGE
    assert far.silent_misses < 1 - LEAST_COVERAGE


def test_many_instruments_mislead_melo_but_not_in_silence():
    (row,) = run(StrongEndogeneity(16, 12), 60).values()
    assert row.median_error > 1.3 * row.plug_in_median_error
    assert row.wald_coverage < 0.6
    assert row.commonest_warning == "weak_instruments"
    assert row.silent_misses < 0.14


def test_melo_tames_the_odds_of_small_samples():
    row = run(Odds(20), 30)["odds at (0, 0)"]
    assert row.mean_error < min(2.5, row.plug_in_mean_error)
    assert row.plug_in_missing > 0


def test_portfolio_errors_are_honest_with_few_assets_and_flagged_with_many():
    (few,) = run(Tangency(10, 600, "premium")).values()
    (many,) = run(Tangency(100, 120, "premium"), 20).values()
    assert few.std_error_over_spread == pytest.approx(1, abs=0.1)
    assert few.wald_coverage > LEAST_COVERAGE
    assert few.warned < 0.05
    assert many.silent_misses < 0.05


class Scripted:
    """Four samples about a truth of 0: a refusal, a warned miss, a silent miss and a hit."""

    def __init__(self):
        self.labels, self.targets = {}, {"x": Target([0], [0.0])}
        self.script = iter([None, (3.0, True), (-6.0, False), (0.0, False)])

    def replicate(self, rng):
        if (step := next(self.script)) is None:
            raise InputError("too_few_rows", "")
        value, warned = step
        data = {"x": np.arange(9.0), "y": np.arange(9.0) ** 2 + rng.normal(size=9)}
        convex = estimate_production(data, output="y", input="x", output_price=1, input_price=1)
        entry = replace(
            convex.estimates[0],
            estimate=value,
            confidence_interval=(value - 1, value + 1),
            robust_confidence_set=[(None, value), (9.0, None)],
            plug_in=None,
        )
        return [replace(convex, estimates=[entry], warnings=convex.warnings * warned)]


def test_the_summary_counts_what_happened():
    (row,) = run(Scripted(), 4).values()
    assert (row.replications, row.refused, row.unwarned, row.plug_in_missing) == (3, 1, 2, 1)
    assert (row.mean_error, row.median_error, row.mean_squared_error) == (3, 3, 15)
    assert (row.wald_coverage, row.unwarned_coverage, row.silent_misses) == (1 / 3, 1 / 2, 1 / 3)
    assert (row.set_coverage, row.set_unbounded, row.warned) == (2 / 3, 1, 1 / 3)


def test_the_seed_decides_the_samples():
    def errors(seed):
        return simulate(STUDIES[0].designs[0], 3, seed).outcomes["optimal input"].error.tolist()

    assert errors(1) == errors(1) != errors(2)


@pytest.mark.parametrize(
    "design",
    [
        Panel(50),
        Survey(1000, 3),
        LongRun(500, 0.3),
        SmoothedReturns(600, 0.2),
        SkewedMeans(300, 30, 0.5),
    ],
    ids=lambda design: type(design).__name__,
)
def test_the_sets_of_mild_panels_surveys_series_and_means_cover(design):
    for row in run(design).values():
        assert row.set_coverage > LEAST_COVERAGE

"""Data for tests of the numbers, and short ways to read a result."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from melo_engine import InputError, Options
from melo_service.examples import load_examples

SHARED = Path(__file__).resolve().parents[3] / "shared"
needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="the reference data, which may not be redistributed, is absent"
)
KINDS = ["classical", "robust", "cluster"]


def challenger_flights():
    return pd.DataFrame(load_examples()["challenger"].request["data"])


def production_trial(seed=0, rows=80, noise=0.3, curvature=-0.012):
    """At prices 0.3 and 0.06, the default curve's optimum is 12.5."""
    rng = np.random.default_rng(seed)
    feed, heat, pen = rng.uniform(1, 20, rows), rng.normal(size=rows), np.arange(rows) % 40
    errors = noise * rng.normal(size=rows) * (0.5 + feed / 20)
    weight = 0.2 + 0.5 * feed + curvature * feed**2 + 0.1 * heat + errors
    return pd.DataFrame({"weight": weight, "feed": feed, "heat": heat, "pen": pen})


def market(seed=0, rows=200, strength=1.0):
    """y on the endogenous x1 and x2 and the exogenous w, with the instruments z1 to z3."""
    rng = np.random.default_rng(seed)
    z1, z2, z3, w, u, v1, v2 = rng.normal(size=(7, rows))
    x1 = strength * (z1 + 0.5 * z2) + 0.3 * w + 0.5 * u + v1
    x2 = strength * (z3 - 0.7 * z2) + 0.4 * u + v2
    y = 1 + 0.8 * x1 + 0.5 * w + u * (0.6 + 0.4 * np.abs(z1))
    columns = {"y": y, "x1": x1, "x2": x2, "w": w, "z1": z1, "z2": z2, "z3": z3}
    return pd.DataFrame(columns | {"town": np.arange(rows) % 40})


def choices(seed=0, rows=300):
    rng = np.random.default_rng(seed)
    a, b, u = rng.normal(size=(3, rows))
    y = (0.2 + 0.7 * a - 0.5 * b + u > 0).astype(float)
    return pd.DataFrame({"y": y, "a": a, "b": b, "town": np.arange(rows) % 50})


def returns(seed=0, periods=120, assets=5, premium=0.02):
    rng = np.random.default_rng(seed)
    factor = rng.normal(0, 0.03, (periods, 1)) * rng.uniform(0.5, 1.5, assets)
    values = factor + rng.normal(premium * rng.uniform(0.3, 1.5, assets), 0.03, (periods, assets))
    return pd.DataFrame(values, columns=[f"A{index}" for index in range(assets)])


def with_errors(kind, clusters, **options):
    return Options(
        standard_errors=kind, clusters=clusters if kind == "cluster" else None, **options
    )


def statsmodels_errors(kind, clusters):
    return {
        "classical": {},
        "robust": {"cov_type": "HC1", "use_t": True},
        "cluster": {"cov_type": "cluster", "cov_kwds": {"groups": clusters}, "use_t": True},
    }[kind]


def codes(result):
    return [warning.code for warning in result.warnings]


def figures(result, field="estimate"):
    return np.array([getattr(entry, field) for entry in result.estimates])


def plug_ins(result, field="estimate"):
    return np.array([getattr(entry.plug_in, field) for entry in result.estimates])


def refusal(code, function, *arguments, **options):
    """The message with which the call is refused."""
    with pytest.raises(InputError) as caught:
        function(*arguments, **options)
    assert caught.value.code == code, caught.value
    return str(caught.value)

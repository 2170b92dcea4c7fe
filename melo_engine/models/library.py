"""What the `estimate_*` functions share: from a Python call to the two steps."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from melo_engine.common.errors import InputError
from melo_engine.common.options import Method, Options, StandardErrors
from melo_engine.common.parts import as_part
from melo_engine.data.cells.column import Reading
from melo_engine.data.frames import table_of
from melo_engine.data.sample import Missing, WeightsKind
from melo_engine.data.table import Table
from melo_engine.models.steps import Answer, Specification, prepare, run

SAMPLER_OPTIONS = ("draws", "seed", "algorithm", "burn_in")
OTHER_OPTIONS = ("method", "confidence_level", "standard_errors", "hac_lags", "include_covariance")
DEFAULT_OPTIONS, DEFAULT_READING = Options(), Reading()


class Keywords(TypedDict, total=False):
    """What every model takes, named like the fields of the HTTP request."""

    missing: Missing
    categorical: Sequence[str]
    cluster: str | Sequence[str] | None
    weights: str | None
    weights_kind: WeightsKind
    absorb: Sequence[str]
    time_column: str | None
    panel_column: str | None
    reading: Reading | Mapping[str, Any] | None
    method: Method | None
    confidence_level: float
    standard_errors: StandardErrors
    hac_lags: int | None
    include_covariance: bool
    sampler: Mapping[str, Any] | None


def estimate(
    specify: Callable[..., Specification[Any, Answer]],
    table: Table | None,
    options: Options | None,
    keywords: Mapping[str, Any],
    **fields: Any,
) -> Answer:
    """`fields` are the model's own."""
    options = _options(options or DEFAULT_OPTIONS, keywords)
    taken = (*OTHER_OPTIONS, "sampler", "reading")
    fields |= {name: value for name, value in keywords.items() if name not in taken}
    if options.clusters is not None:
        if fields.get("cluster") is not None:
            raise InputError("invalid_request", "Give `cluster` or options.clusters, not both.")
        if table is not None:
            fields["cluster"] = table.add_column("clusters", _codes(options.clusters))
    return run(prepare(specify(**fields), table, options))


def read_data(data: Any, keywords: Keywords) -> Table:
    return table_of(data, reading_of(keywords))


def reading_of(keywords: Keywords) -> Reading:
    reading: Reading = as_part(Reading, keywords.get("reading") or DEFAULT_READING, "reading")
    return reading


def _options(options: Options, keywords: Mapping[str, Any]) -> Options:
    changes = {name: keywords[name] for name in OTHER_OPTIONS if name in keywords}
    if keywords.get("cluster") is not None and options.standard_errors == "classical":
        changes.setdefault("standard_errors", "cluster")
    sampler = keywords.get("sampler") or {}
    if not sampler.keys() <= set(SAMPLER_OPTIONS):
        raise InputError("invalid_request", f"`sampler` takes {', '.join(SAMPLER_OPTIONS)}.")
    changes |= {name: value for name, value in sampler.items() if value is not None}
    return replace(options, **changes) if changes else options


def _codes(clusters: ArrayLike) -> Any:
    """Labels that come apart from the table are taken just as they are."""
    labels = np.asarray(clusters)
    if labels.ndim != 1 or np.any(labels != labels):
        raise InputError("ragged_columns", "Clusters need a label for each row.")
    return np.unique(labels, return_inverse=True)[1]

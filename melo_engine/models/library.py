"""What the `estimate_*` functions share: from a Python call to a result."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from melo_engine.common.checks import Fault, as_part, checked_fields
from melo_engine.common.deprecated import is_blank, warn_deprecated
from melo_engine.common.errors import InputError
from melo_engine.common.fields import declarations, field_paths
from melo_engine.common.options import (
    GENERAL_OPTIONS,
    SAMPLER_OPTIONS,
    Method,
    Options,
    StandardErrors,
)
from melo_engine.data.cells.column import Reading
from melo_engine.data.frames import table_of
from melo_engine.data.sample import Missing, WeightsKind
from melo_engine.data.table import Table
from melo_engine.models.steps import Answer, Specification, run_at_once

DEFAULT_OPTIONS, DEFAULT_READING = Options(), Reading()
_NOT_THE_MODELS = (*GENERAL_OPTIONS, "sampler", "reading")


class Keywords(TypedDict, total=False):
    """The fields that every model takes, listed for type checkers and editors."""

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
    model: type[Specification[Any, Answer]],
    table: Table | None,
    arguments: Mapping[str, Any],
    **fields: Any,
) -> Answer:
    """`arguments` are those of an `estimate_*` function, and `fields` what it made of them."""
    declared, keywords = declarations(model), arguments["keywords"]
    given = {name: value for name, value in arguments.items() if name in declared} | fields
    given |= {name: value for name, value in keywords.items() if name not in _NOT_THE_MODELS}
    options = _options(model, arguments["options"] or DEFAULT_OPTIONS, keywords)
    if table is None:
        reading_of(keywords)
    if options.clusters is not None:
        if given.get("cluster") is not None:
            raise InputError("invalid_request", "Give `cluster` or options.clusters, not both.")
        if table is not None:
            given["cluster"] = table.add_column("clusters", _codes(options.clusters))
    specification = model(**checked(model, **given))
    specification.check(options)
    for reason in specification.needless_fields(options):
        warn_deprecated(f"{reason} Leave it out: it has no effect.")
    return run_at_once(specification, table, options)


def checked(model: type, /, **fields: Any) -> dict[str, Any]:
    """Some of a model's fields, as the engine takes them."""
    try:
        return checked_fields(model, fields)
    except Fault as fault:
        raise fault.refusal(request_paths(model)) from None


def request_paths(model: type) -> Iterator[str]:
    """Every field that a request for the model may have, apart from its data."""
    yield from (*field_paths(model), *_NOT_THE_MODELS, *field_paths(Reading, "reading."))
    yield from (f"sampler.{name}" for name in SAMPLER_OPTIONS)


def read_data(data: Any, keywords: Keywords) -> Table:
    return table_of(data, reading_of(keywords))


def reading_of(keywords: Keywords) -> Reading:
    if (given := _part(keywords, "reading")) is None:
        return DEFAULT_READING
    try:
        reading: Reading = as_part(Reading, given)
    except Fault as fault:
        raise fault.within("reading").refusal(field_paths(Reading, "reading.")) from None
    return reading


def _part(keywords: Mapping[str, Any], name: str) -> Any:
    given = keywords.get(name)
    if given is not None and not isinstance(given, dict) and is_blank(given):
        warn_deprecated(f"`{name}`: should be a dict or None.")
        return None
    return given


def _options(model: type, options: Options, keywords: Mapping[str, Any]) -> Options:
    if not keywords:
        return options
    changes = {name: keywords[name] for name in GENERAL_OPTIONS if name in keywords}
    if keywords.get("cluster") is not None and options.standard_errors == "classical":
        changes.setdefault("standard_errors", "cluster")
    if (sampler := _part(keywords, "sampler")) is not None:
        if not isinstance(sampler, Mapping):
            raise Fault("should be a dict", "sampler").refusal()
        if unknown := [name for name in sampler if name not in SAMPLER_OPTIONS]:
            raise Fault(None, "sampler", str(unknown[0])).refusal(request_paths(model))
        changes |= {name: value for name, value in sampler.items() if value is not None}
    return replace(options, **changes) if changes else options


def _codes(clusters: ArrayLike) -> Any:
    """Labels that come apart from the table are taken just as they are."""
    labels = np.asarray(clusters)
    if labels.ndim != 1 or np.any(labels != labels):
        raise InputError("ragged_columns", "Clusters need a label for each row.")
    return np.unique(labels, return_inverse=True)[1]

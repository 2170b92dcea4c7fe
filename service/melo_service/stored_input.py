"""A job's input as bytes, in stored format 3.

    8 bytes   the header's length, little-endian
    header    JSON: the request without its table, and the other fields of the sample
    values    little-endian float64, a column at a time; then a column for each role in `carried`
              and then the same for each of the sample's `variants`

Dummies are stored as a column of codes, and then a column of amounts if they are an interaction's.
The header's `runs` say where those columns are, and how many dummies they stand for.

Formats 1 and 2 have no `used`, so their results have no `sample`. Format 1 has no `carried` either:
cluster codes follow the values if the request has a `cluster`. Stored jobs outlive releases, so a
change here needs a migration.
"""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic_core import from_json, to_json

from melo_engine import InputError, ResultWarning, UsedSample
from melo_engine.data import CLUSTER, Comparison, Dummies, Sample, of_parts, parts_of
from melo_engine.expressions import parse
from melo_engine.results import AveragedEffect
from melo_service.schemas.common import ModelRequest
from melo_service.schemas.requests import validate_request

FLOAT = np.dtype("<f8")
WORD = 8
Run = tuple[int, int, bool]
"""The stored column of some dummies' codes, their number, and whether amounts follow."""


def pack_input(request: ModelRequest, sample: Sample) -> bytes:
    header = to_json({"request": request.model_dump(exclude_unset=True), **_described(sample)})
    # Padding aligns the numbers, so that they can be used where they lie.
    header += b" " * (-len(header) % WORD)
    numbers = (
        np.ascontiguousarray(column, FLOAT).data
        for each in (sample, *sample.variants.values())
        for column in (*_stored(each)[0], *each.carried.values())
    )
    return b"".join([len(header).to_bytes(WORD, "little"), header, *numbers])


def unpack_input(packed: bytes) -> tuple[ModelRequest, Sample]:
    start = WORD + int.from_bytes(packed[:WORD], "little")
    header = from_json(packed[WORD:start])
    request = validate_request(header["request"])
    roles = header.get("carried", [CLUSTER] if header["request"].get("cluster") else [])
    sample, start = _sample(_with_runs(header), roles, packed, start)
    for name, variant in header.get("variants", {}).items():
        sample.variants[name], start = _sample(variant, variant["carried"], packed, start)
    if "carried" not in header:
        _form_terms(sample)
    return request, sample


def _stored(sample: Sample) -> tuple[list[NDArray[Any]], list[Run]]:
    columns, runs = list[NDArray[Any]](), list[Run]()
    for part in parts_of(sample.values):
        if isinstance(part, Dummies):
            runs.append((len(columns), part.width, part.amounts is not None))
            columns += [part.codes] if part.amounts is None else [part.codes, part.amounts]
        else:
            columns.append(part)
    return columns, runs


def _opened(columns: NDArray[Any], runs: list[Run]) -> Sequence[NDArray[Any]] | NDArray[Any]:
    if not runs:
        return columns
    parts: list[NDArray[Any] | Dummies] = list(columns)
    for place, width, has_amounts in reversed(runs):
        amounts = columns[place + 1] if has_amounts else None
        dummies = Dummies(width, columns[place].astype(np.intp), amounts)
        parts[place : place + 1 + has_amounts] = [dummies]
    return of_parts(parts)


def _with_runs(header: dict[str, Any]) -> dict[str, Any]:
    """Format 2 kept at most one term as codes, and named it in place of its dummies."""
    if not isinstance(term := header.get("coded"), str):
        return header
    names, dummies = header["names"], header["dummies"][term]
    place = names.index(term)
    names = [*names[:place], *dummies, *names[place + 1 :]]
    return header | {"names": names, "coded": [term], "runs": [(place, len(dummies), False)]}


def _described(sample: Sample) -> dict[str, Any]:
    columns, runs = _stored(sample)
    return {
        "names": sample.names,
        "shape": (len(columns), sample.n_rows),
        "runs": runs,
        "carried": list(sample.carried),
        "dummies": sample.dummies,
        "coded": sample.coded,
        "points": sample.points,
        "warnings": sample.warnings,
        "used": sample.used,
        "comparisons": sample.comparisons,
        "variants": {name: _described(variant) for name, variant in sample.variants.items()},
    }


def _sample(
    header: dict[str, Any], roles: list[str], packed: bytes, start: int
) -> tuple[Sample, int]:
    """With the place where its numbers end."""
    n_columns, n_rows = header["shape"]
    shape = (n_columns + len(roles), n_rows)
    numbers = np.frombuffer(packed, FLOAT, shape[0] * n_rows, start).reshape(shape)
    sample = Sample(
        header["names"],
        _opened(numbers[:n_columns], header.get("runs", [])),
        dict(zip(roles, numbers[n_columns:], strict=True)),
        header["dummies"],
        header["points"],
        [ResultWarning(**warning) for warning in header["warnings"]],
        header.get("coded") or [],
        UsedSample(**header["used"]) if header.get("used") else None,
        list(map(_comparison, header.get("comparisons", ()))),
    )
    return sample, start + numbers.nbytes


def _comparison(stored: dict[str, Any]) -> Comparison:
    effect = AveragedEffect(**stored["effect"])
    if effect.between:
        effect.between = effect.between[0], effect.between[1]
    return Comparison(effect, stored["columns"], stored["group"])


def _form_terms(sample: Sample) -> None:
    """Format 1 left a point's terms out unless it named their columns, and then averaged them."""
    means = (
        dict(zip(sample.names, np.mean(sample.values, axis=1).tolist(), strict=False))
        if sample.points
        else {}
    )
    for name in means:
        with contextlib.suppress(InputError, KeyError):
            term = parse(name)
            for point in sample.points if len(term.steps) > 1 else ():
                values = {part: float(point.get(part, means[part])) for part in term.names}
                point.setdefault(name, float(term.evaluate(values)))

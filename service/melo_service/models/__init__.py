"""The registry. The requests' and results' unions, the examples and the report follow from it."""

from collections.abc import Iterator, Mapping
from functools import cache
from importlib import import_module

from melo_service.models.model import Model

PACKAGES = {
    "probit": "probit",
    "quadratic_production": "production",
    "iv_system": "iv_system",
    "portfolio": "portfolio",
    "ratio": "ratio",
}
"""By the `model` of their requests."""


class _Models(Mapping[str, Model]):
    """Imports each model when it is first asked for, since `melo estimate` needs only one."""

    def __getitem__(self, name: str) -> Model:
        return _imported(PACKAGES[name])

    def __iter__(self) -> Iterator[str]:
        return iter(PACKAGES)

    def __len__(self) -> int:
        return len(PACKAGES)


@cache
def _imported(package: str) -> Model:
    model: Model = import_module(f"{__name__}.{package}").MODEL
    return model


MODELS: Mapping[str, Model] = _Models()

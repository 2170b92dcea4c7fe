"""What the service needs of a model."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

from melo_engine import Estimate, Result
from melo_service.report.estimates import Listing, first_estimates
from melo_service.report.panels import Panel
from melo_service.report.wording import Label, plain_labels
from melo_service.schemas.common import ModelRequest


@dataclass(frozen=True)
class Example:
    """A request that Swagger UI offers: `examples/NAME.json` in the model's package."""

    package: str
    name: str
    summary: str
    description: str
    synchronous: bool
    """Whether /estimate/sync takes it."""

    @property
    def body(self) -> bytes:
        return files(self.package).joinpath(f"examples/{self.name}.json").read_bytes()

    @property
    def request(self) -> dict[str, Any]:
        request: dict[str, Any] = json.loads(self.body)
        return request


@dataclass(frozen=True)
class Report:
    """A model's part of the page. Each function takes its result."""

    title: str
    figures: Callable[[Any], Sequence[object | None]]
    """Each has a `shape`, which names its macro in plots.html. None is left out."""
    panels: Callable[[Any], list[Panel]]
    labels: Callable[[Sequence[Estimate]], list[Label]] = plain_labels
    """What tells the estimates apart."""
    listed: Callable[[Any], Listing] = first_estimates
    """The estimates that the table shows, and what it says of the others."""
    leading: Callable[[Any], Sequence[object | None]] = lambda result: ()
    """Figures that go before the table of estimates."""


@dataclass(frozen=True)
class Model:
    request: type[ModelRequest]
    result: type[Result]
    report: Report
    examples: Sequence[Example]

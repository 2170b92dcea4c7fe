"""The unions of the models' requests and of their results. They import every model."""

import operator
from functools import reduce
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from melo_engine import Result
from melo_service.models import MODELS
from melo_service.schemas import results  # noqa: F401 (it configures the results' schemas)

EstimateRequest: Any = Annotated[
    reduce(operator.or_, (model.request for model in MODELS.values())),
    Field(discriminator="model", description="An estimation; `model` selects the schema."),
]

if TYPE_CHECKING:
    EstimateResult = Result
else:
    EstimateResult = Annotated[
        reduce(operator.or_, (model.result for model in MODELS.values())),
        Field(discriminator="model", description="Estimates; `model` selects the schema."),
    ]

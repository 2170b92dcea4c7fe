"""The requests that Swagger UI offers."""

from melo_service.models import MODELS
from melo_service.models.model import Example


def load_examples() -> dict[str, Example]:
    return {example.name: example for model in MODELS.values() for example in model.examples}

"""The registry. The requests' and results' unions, the examples and the report follow from it."""

from importlib import import_module

from melo_service.models.model import Model

PACKAGES = ("probit", "production", "iv_system", "portfolio", "ratio")

MODELS: dict[str, Model] = {
    model.name: model for model in (import_module(f"{__name__}.{name}").MODEL for name in PACKAGES)
}

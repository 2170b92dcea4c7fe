"""Joins each model's request to its estimator."""

from typing import Any

from service.models import iv_system, portfolio, probit, production, ratio
from service.models.model import Model

MODELS: dict[str, Model[Any]] = {
    "quadratic_production": Model(production.read, production.work, production.estimate),
    "probit": Model(probit.read, probit.work, probit.estimate),
    "iv_system": Model(iv_system.read, iv_system.work, iv_system.estimate),
    "portfolio": Model(portfolio.read, portfolio.work, portfolio.estimate),
    "ratio": Model(ratio.read, ratio.work, ratio.estimate),
}

"""The odds and the probability of a binary outcome."""

from melo_engine.models.probit.specification import Probit

__all__ = ["Probit"]

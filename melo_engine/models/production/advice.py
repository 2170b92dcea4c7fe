"""How to ask the model `ratio` for an optimum that this model cannot give."""

from collections.abc import Sequence

from melo_engine.targets.binding import Target


def ratio_advice(outcome: str, regressors: Sequence[str], targets: Sequence[Target]) -> str:
    """Names and expressions are given whole, so that they can be copied."""
    ratios = "; ".join(f"{t.name!r} is {t.numerator!r} over {t.denominator!r}" for t in targets)
    return (
        f"use the model 'ratio' with the same data and settings, and a regression of {outcome!r} "
        f"on {', '.join(map(repr, regressors))}. As a target, {ratios}."
    )

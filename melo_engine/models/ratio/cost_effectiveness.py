"""Cost-effectiveness ratios whose signs turn their meaning round."""

import re
from collections.abc import Sequence

from melo_engine.common.errors import quote
from melo_engine.results.warning_codes import ResultWarning
from melo_engine.targets.binding import Target
from melo_engine.targets.signs import SignProbabilities

COST = re.compile(r"cost|spend|expen[ds]|(?<![a-z])icer(?![a-z])", re.IGNORECASE)
"""Other ratios of two negative parts, such as a value of time, mean just what they seem to."""
COST_EFFECTIVENESS = re.compile(r"cost.?(effectiveness|per)|(?<![a-z])icer(?![a-z])", re.IGNORECASE)
"""Among a regression's coefficients a cost is usually a regressor, so only a name can tell."""


def named_for_cost_effectiveness(targets: Sequence[Target]) -> bool:
    return any(COST_EFFECTIVENESS.search(each.name) for each in targets)


def sign_warnings(
    targets: Sequence[Target], signs: Sequence[SignProbabilities]
) -> list[ResultWarning]:
    by_name, sentences = {target.name: target for target in targets}, []
    for each in signs:
        target = by_name.get(each.name)
        if target and each.has_negative_denominator and _is_of_a_cost(target):
            sentences.append(_reading(each))
    advice = " Go by diagnostics.signs, or by the net benefit at your threshold."
    return [ResultWarning("misleading_signs", " ".join(sentences) + advice)] if sentences else []


def _is_of_a_cost(target: Target) -> bool:
    is_above = COST.search(f"{target.name} {target.numerator}")
    return bool(is_above and not COST.search(target.denominator))


def _reading(signs: SignProbabilities) -> str:
    if signs.both_negative >= signs.only_numerator_positive:
        return (
            f"Both parts of {quote(signs.name)} are negative, with probability "
            f"{signs.both_negative:.2f}. It is then a saving for each unit of effect that is lost, "
            "so a higher ratio is better, not worse."
        )
    return (
        f"The cost in {quote(signs.name)} rises while the effect falls, with probability "
        f"{signs.only_numerator_positive:.2f}. Its negative value is then no saving."
    )

"""Follows a message that says how to ask the model `ratio`."""

import re

from tests.support.estimates import run


def follow(message, data, **settings):
    regression, targets = message.partition("a regression of ")[2].split(". As a target, ")
    outcome, *regressors = re.findall(r"'(.*?)'", regression)
    found = re.findall(r"'(.*?)' is '(.*?)' over '(.*?)'", targets)
    targets = [dict(zip(("name", "numerator", "denominator"), each, strict=True)) for each in found]
    regression = {"outcome": outcome, "regressors": regressors}
    return run(
        {"model": "ratio", "regression": regression, "targets": targets, "data": data, **settings}
    )

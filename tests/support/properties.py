"""A property test that allows a refusal must not pass on refusals alone."""

import functools

_answers = []


def answered(result=None):
    """Note that an example was not refused."""
    _answers.append(True)
    return result


def often_answered(test, fewest=5):
    """Goes above `given`. The test fails unless some of its examples call `answered`."""

    @functools.wraps(test)
    def run(*arguments, **keywords):
        _answers.clear()
        test(*arguments, **keywords)
        assert len(_answers) >= fewest, "nearly every example was refused"

    return run

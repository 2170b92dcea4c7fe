"""Fixtures that read tables."""

import pytest

from melo_engine import InputError
from melo_service.limits import Limits
from melo_service.problems import Problem
from melo_service.readers.files import read_file
from melo_service.readers.json_shapes import table_from_json
from melo_service.schemas.reading import ReadOptions


@pytest.fixture(scope="session")
def from_json():
    def read(data, limits=None, **options):
        return table_from_json(data, Limits.model_construct(**limits or {}), ReadOptions(**options))

    return read


@pytest.fixture(scope="session")
def from_file():
    def read(content, limits=None, **options):
        content = content.encode() if isinstance(content, str) else content
        return read_file(content, Limits.model_construct(**limits or {}), ReadOptions(**options))

    return read


@pytest.fixture(scope="session")
def refusal():
    """The detail of the problem with this code that the call raises."""

    def detail(code, function, *arguments, **options):
        with pytest.raises((Problem, InputError)) as caught:
            function(*arguments, **options)
        assert caught.value.code == code, str(caught.value)
        return str(caught.value)

    return detail

import pytest

from service.limits import Limits
from service.problems import Problem
from service.schemas.reading import ReadOptions
from service.tables import table_from_json
from service.tables.files import read_file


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
        with pytest.raises(Problem) as caught:
            function(*arguments, **options)
        assert caught.value.code == code, caught.value.detail
        return caught.value.detail

    return detail

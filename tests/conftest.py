import gc
import os
import shutil

import pytest
from hypothesis import settings

from melo_service.cli.parser import BLAS_THREAD_VARIABLES

# As in the service: BLAS's idle threads spin beside the other workers, and change the rounding.
os.environ.update(dict.fromkeys(BLAS_THREAD_VARIABLES, "1"))
# Until the tests are collected, nearly all that is made is modules, which are never garbage.
gc.disable()
pytest.register_assert_rewrite("tests.support")
# Every property test inherits this, so each draws the same examples on every run.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

from tests.support.service import Service  # noqa: E402
from tests.support.tables import from_file, from_json, refusal  # noqa: E402, F401

CHROMIUM_NAMES = ("chromium", "chromium-browser", "google-chrome")
NO_BACKGROUND_TRAFFIC = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]


def pytest_collection_modifyitems(items):
    """Spread the files that start a service or a browser over the first part of the run.

    Their waits then overlap the other files' arithmetic, and no long file is left to the end.
    """
    slow = dict.fromkeys(item.path for item in items if _starts_processes(item))
    others = dict.fromkeys(item.path for item in items if item.path not in slow)
    place = {path: 0.6 * index / len(slow) for index, path in enumerate(slow)}
    place |= {path: index / len(others) for index, path in enumerate(others)}
    items.sort(key=lambda item: (place[item.path], item.path))


def _starts_processes(item):
    starters = {"Service", "ColdService", "ForkedProgram"}
    return "browser" in item.fixturenames or not starters.isdisjoint(vars(item.module))


def pytest_collection_finish():
    gc.freeze()
    gc.set_threshold(20_000)
    gc.enable()


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One real `melo serve` with default settings, shared by the tests that leave it healthy."""
    with Service(tmp_path_factory.mktemp("service"), workers=2, short_job_seconds=0.5) as running:
        yield running


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    names = (os.environ.get("CHROMIUM", "chromium"), *CHROMIUM_NAMES)
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop("Chromium is not installed; install it, or set CHROMIUM to its path")
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path, args=NO_BACKGROUND_TRAFFIC)
        yield chromium
        chromium.close()

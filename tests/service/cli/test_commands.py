import json
import subprocess
import sys

import pytest

from harness.processes import ROOT, environment
from melo_service.logs import describe_fault
from tests.support.processes import melo


def test_help_loads_no_library():
    command = [sys.executable, "-X", "importtime", "-m", "melo_service", "--help"]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    assert "serve" in run.stdout
    assert [name for name in ("numpy", "pydantic", "celery", "redis") if name in run.stderr] == []


def test_blas_starts_no_threads_to_compete_with_the_processes():
    code = (
        "import psutil; from melo_service.cli import main; main(['openapi']); "
        "print(psutil.Process().num_threads())"
    )
    command = [sys.executable, "-c", code]
    run = subprocess.run(command, cwd=ROOT, env=environment(), capture_output=True, check=True)
    assert run.stdout.split()[-1] == b"1"


@pytest.mark.parametrize(
    ("arguments", "settings", "message"),
    [
        (["worker"], {}, "Set MELO_REDIS_URL"),
        (["api"], {}, "Set MELO_REDIS_URL"),
        (["serve", "--workers", "0"], {}, "MELO_WORKERS"),
        (["serve", "--host", "0.0.0.0"], {}, "MELO_ALLOW_UNAUTHENTICATED"),
        (["serve", "--port", "0", "--data-dir", __file__], {}, "Cannot use the data folder"),
        (["serve"], {"api_keys": " , "}, "MELO_API_KEYS"),
        (["serve"], {"api_keys": "top secret"}, "MELO_API_KEYS"),
        (["api"], {"redis_url": "http://:secret@localhost"}, "must start with redis://"),
        (["api"], {"redis_url": "redis://:secret@localhost:port"}, "MELO_REDIS_URL"),
    ],
)
def test_a_bad_setting_is_one_clear_line(arguments, settings, message):
    run = melo(*arguments, **settings)
    assert run.returncode == 1
    (line,) = run.stderr.splitlines()
    assert message in line
    assert "secret" not in line


def test_a_misspelt_setting_is_pointed_out():
    warning = json.loads(melo("worker", api_key="secret").stderr.splitlines()[0])
    assert (warning["event"], warning["name"]) == ("unknown_setting", "MELO_API_KEY")


def test_a_fault_is_logged_without_its_message():
    with pytest.raises(ValueError, match="confidential") as raised:
        float("confidential")
    described = describe_fault(raised.value)
    assert described["exception"] == "ValueError"
    assert __file__ in described["stack"][0]
    assert "confidential" not in json.dumps(described)

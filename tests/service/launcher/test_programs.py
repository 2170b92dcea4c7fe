"""Which server runs on a data folder, tried with the installed one and the bundled one."""

import os
import tempfile
from pathlib import Path

import pytest
from redis import Redis

from harness.processes import Program, wait_until
from melo_service.launcher.embedded import EmbeddedServer, server_binary
from melo_service.launcher.programs import choose_program
from melo_service.settings import StartupError
from tests.support.service import redis_program

BUNDLED = str(server_binary())


@pytest.fixture
def folder():
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        yield Path(name)


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Empties the PATH, and puts a script around the real Redis in a new folder at its end."""
    real = redis_program()
    if "redis" not in Path(real).resolve().name:
        pytest.skip("these need Redis itself, whose format is not the bundled Valkey's")
    monkeypatch.setenv("PATH", str(tmp_path))

    def install(place, first_line=""):
        program = tmp_path / place / "redis-server"
        program.parent.mkdir()
        program.write_text(f'#!/bin/sh\n{first_line}\nexec {real} "$@"\n')
        program.chmod(0o755)
        monkeypatch.setenv("PATH", f"{os.environ['PATH']}:{program.parent}")
        return str(program)

    return install


def count_a_start(folder, program):
    server = EmbeddedServer(folder, folder / "redis.sock", {"appendonly": "yes"})
    with Program([*server.command(program), "--appendfsync", "always"], server.log_file):
        wait_until(server.answers, seconds=10)
        with Redis.from_url(server.url) as redis:
            return redis.incr("starts")


def refusal(folder, named=None):
    def contents():
        return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}

    before = contents()
    with pytest.raises(StartupError) as raised:
        choose_program(folder, named)
    assert contents() == before
    return str(raised.value)


def test_a_new_folder_gets_the_first_fit_server_on_the_path_or_else_the_bundled(folder, install):
    install("old", 'echo "Redis server v=6.2.14 sha=0"; exit')
    install("broken", '[ "$1" = --version ] || exit 1')
    assert choose_program(folder, None).path == BUNDLED
    fit = install("fit")
    assert choose_program(folder, None).path == fit
    assert choose_program(folder, BUNDLED).description.startswith("Valkey 9")


def test_a_named_server_that_is_unfit_is_refused_and_not_replaced(folder, install):
    install("fit")
    old = install("old", 'echo "Redis server v=6.2.14 sha=0"; exit')
    broken = install("broken", '[ "$1" = --version ] || { echo No licence; exit 1; }')
    assert "is Redis 6.2.14, and version 7 or later is needed" in refusal(folder, old)
    assert "does not start: No licence" in refusal(folder, broken)
    assert "does not give the version" in refusal(folder, install("other", "exit"))
    assert "MELO_REDIS_SERVER: there is no program absent" in refusal(folder, "absent")


def test_a_folder_of_the_bundled_server_stays_with_it(folder, install):
    count_a_start(folder, BUNDLED)
    redis = install("new")
    message = refusal(folder, redis)
    assert "written by Valkey 9" in message and f"{redis} cannot read it" in message
    assert count_a_start(folder, choose_program(folder, None).path) == 2


def test_a_folder_follows_its_server_and_waits_while_that_is_gone(folder, install):
    first = install("first")
    count_a_start(folder, first)
    Path(first).unlink()
    assert "written by Redis" in refusal(folder)
    moved = install("moved")
    assert choose_program(folder, None).path == moved
    assert count_a_start(folder, moved) == 2


@pytest.mark.parametrize(
    ("header", "words"), [(b"REDIS0079", "cannot read it"), (bytes(9), "is damaged")]
)
def test_a_later_servers_folder_or_a_damaged_one_is_left_alone(folder, install, header, words):
    count_a_start(folder, install("downgraded"))
    (snapshot,) = folder.glob("appendonlydir/*.rdb")
    snapshot.write_bytes(header + snapshot.read_bytes()[len(header) :])
    assert words in refusal(folder)

"""The life of `melo serve`: starting, crashing, restarting and stopping."""

import os
import signal
import stat
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import pytest

from harness.processes import is_alive, wait_until
from melo_service.launcher.child import restart_interval
from melo_service.launcher.embedded import server_binary
from tests.support.processes import cold_melo, melo
from tests.support.requests import challenger
from tests.support.service import ColdService, Service, assert_problem, redis_program


def test_after_everything_is_killed_jobs_resume_within_30_seconds_and_sigterm_drains(tmp_path):
    with Service(tmp_path) as first:
        running, _, expected = first.hold(challenger())
        cancelled, waiting = first.submit(challenger()), first.submit(challenger())
        first.client.delete(f"/jobs/{cancelled}")
        first.program.kill()

    with Service(tmp_path) as second:
        job = second.job(running, wait=30)
        assert (job["status"], job["attempts"], job["result"]) == ("succeeded", 2, expected)
        assert second.result(waiting) == expected
        assert second.job(cancelled)["status"] == "cancelled"

        draining, computation, _ = second.hold(challenger())
        family, api = second.program.family(), second.part("api")
        with ThreadPoolExecutor() as pool:
            held = pool.submit(second.job, draining, wait=30)
            wait_until(lambda: second.job(draining, wait=0.5))
            second.program.process.terminate()
            assert held.result(timeout=15)["status"] == "running"
        wait_until(lambda: not is_alive(api))
        computation.resume()
        assert second.program.process.wait(60) == 0
        assert not any(map(is_alive, family))
        assert second.program.events("job_ended", job_id=draining, status="succeeded")


def test_a_job_that_outlasts_ctrl_c_is_kept_and_a_killed_launcher_leaves_nothing(tmp_path):
    # The folder's name is also more than a socket's address can hold.
    folder = tmp_path / ("a long name, " * 9)
    folder.mkdir()
    # The bundled server writes the folder, and so must be chosen again over an installed one.
    with Service(folder, drain_seconds=0.2, redis_server=server_binary()) as first:
        job_id, _, expected = first.hold(challenger())
        family = first.program.family()
        first.program.process.send_signal(signal.SIGINT)
        assert first.program.process.wait(60) == 0
        assert not any(map(is_alive, family))

    with ColdService(folder) as second:
        assert second.program.events("redis_server", program=str(server_binary()))
        job = second.ended(job_id)
        assert (job["attempts"], job["result"]) == (1, expected)
        family = second.program.family()
        second.program.process.kill()
        wait_until(lambda: not any(map(is_alive, family)), seconds=10)


def test_a_second_service_on_the_same_folder_or_port_is_refused(service, tmp_path):
    same_folder = melo("serve", "--port", 0, "--data-dir", service.data_dir)
    assert same_folder.returncode == 1
    assert f"{service.data_dir} is already in use" in same_folder.stderr

    port = urlsplit(service.url).port
    same_port = melo("serve", "--port", port, "--data-dir", tmp_path)
    assert same_port.returncode == 1
    assert f"Port {port} is already in use" in same_port.stderr
    assert service.estimate(challenger())["estimates"]


def test_only_its_owner_can_reach_the_embedded_server(service):
    with service.redis() as redis:
        options = redis.config_get("port", "unixsocketperm")
    assert options == {"port": "0", "unixsocketperm": "600"}
    assert stat.S_IMODE((service.data_dir / "redis").stat().st_mode) == 0o700


def test_the_tests_run_on_the_installed_server(service):
    assert service.program.events("redis_server", program=redis_program())


@pytest.fixture
def damage(tmp_path, monkeypatch):
    """While this file exists, the API cannot import its server."""
    flag = tmp_path / "damaged"
    (tmp_path / "sitecustomize.py").write_text(
        f"import os, sys\nif os.path.exists({str(flag)!r}): sys.modules['uvicorn'] = None\n"
    )
    paths = [str(tmp_path), *filter(None, [os.environ.get("PYTHONPATH")])]
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(paths))
    return flag


def test_a_part_that_has_never_started_ends_the_command_with_its_cause(tmp_path, damage):
    damage.touch()
    run = cold_melo("serve", "--port", 0, "--data-dir", tmp_path)
    assert run.returncode == 1
    assert "api process cannot start. ModuleNotFoundError: import of uvicorn" in run.stderr


def test_a_server_that_cannot_load_its_files_ends_the_command_with_its_words(tmp_path):
    files = tmp_path / "redis/appendonlydir"
    files.mkdir(parents=True)
    (files / "appendonly.aof.manifest").write_text("file changes.aof seq 1 type i\n")
    (files / "changes.aof").write_text("not a command\n")
    run = melo("serve", "--port", 0, "--data-dir", tmp_path)
    assert run.returncode == 1
    assert "Bad file format" in run.stderr.splitlines()[-1]


def test_parts_that_have_been_ready_are_tried_until_they_start_again(tmp_path, damage):
    program = tmp_path / "server"
    program.symlink_to(server_binary())
    with ColdService(tmp_path, redis_server=program) as service:
        damage.touch()
        program.unlink()
        for role in ("api", "redis"):
            service.part(role).kill()
        cause = f"Cannot run {program}: No such file or directory"
        wait_until(lambda: len(service.program.events("process_died", cause=cause)) >= 2)
        assert service.program.events("process_died", cause=cause)[1]["retry_seconds"] > 1
        program.symlink_to(server_binary())
        assert_problem(service.client.post("/estimate", json=challenger()), 503, "api_unavailable")
        damage.unlink()
        service.wait_until_ready()


def test_restarts_back_off_to_a_limit():
    assert [restart_interval(count) for count in (0, 1, 2, 3, 6, 10**4)] == [1, 1, 2, 4, 30, 30]

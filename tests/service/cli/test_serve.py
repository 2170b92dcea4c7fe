"""The life of `melo serve`: starting, crashing, restarting and stopping."""

import signal
import stat
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

from harness.processes import is_alive, wait_until
from tests.support.processes import melo
from tests.support.requests import challenger
from tests.support.service import Service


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
    with Service(folder, drain_seconds=0.2) as first:
        job_id, _, expected = first.hold(challenger())
        family = first.program.family()
        first.program.process.send_signal(signal.SIGINT)
        assert first.program.process.wait(60) == 0
        assert not any(map(is_alive, family))

    with Service(folder) as second:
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

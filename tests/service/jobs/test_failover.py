"""A whole service on a Redis that fails over, as a user with few permissions."""

import re

import pytest

from harness.processes import ROOT, environment, wait_until
from harness.replication import HOST, NamedPair, Server, WatchedPair
from melo_service.jobs.permissions import NEEDED
from tests.support.requests import challenger, portfolio
from tests.support.service import Service, assert_problem, redis_program

NEEDED_NAMES = {command.split()[0] for command in NEEDED}
LEAST_RULE = "~melo:* &melo:ended +info +publish +subscribe +select +evalsha +script|load " + (
    " ".join(f"+{name.lower()}" for name in sorted(NEEDED_NAMES))
)
COMMON_RULE = "~* resetchannels +@all -@dangerous"


def start(pair, folder):
    url = pair.url.replace("://", "://melo:top%2Fsecret@") + "?db=5"
    return Service(folder, redis_url=url, api_keys="a-key", key="a-key", lease_seconds=3)


def assert_jobs_outlive(service, fail_over):
    running, computation, expected = service.hold(challenger())
    waiting = service.submit(challenger())
    fail_over()
    computation.resume()
    wait_until(lambda: service.client.get("/health/ready").is_success, seconds=10)
    for job_id in (running, waiting, service.submit(challenger())):
        job = service.job(job_id, wait=10)
        assert (job["status"], job["attempts"], job["result"]) == ("succeeded", 1, expected)
        service.program.first_event("job_ended", job_id=job_id)
        assert len(service.program.events("job_ended", job_id=job_id)) == 1
    assert not service.program.events("process_died")
    assert "secret" not in service.program.log_file.read_text()


def connections_of_the_service(server):
    return [client for client in server.admin.client_list() if client["user"] == "melo"]


def test_every_command_of_the_scripts_is_known_to_be_needed():
    scripts = "".join(
        path.read_text() for path in (ROOT / "service/melo_service/jobs/lua").iterdir()
    )
    assert set(re.findall(r"redis\.call\('(\w+)'", scripts)) - NEEDED_NAMES == {"INFO", "PUBLISH"}


def test_the_variables_of_another_celery_application_have_no_effect(tmp_path):
    with Server(redis_program(), tmp_path) as other:
        url = f"redis://{HOST}:{other.port}"
        names = ("BROKER_URL", "BROKER_READ_URL", "BROKER_WRITE_URL", "RESULT_BACKEND")
        inherited = {f"CELERY_{name}": url for name in names}
        inherited |= {"CELERY_CONFIG_MODULE": "absent.config", "CELERY_LOADER": "absent.Loader"}
        inherited |= {"CELERY_BROKER_READ_URL": "memory://", "DJANGO_SETTINGS_MODULE": "absent"}
        connections = other.admin.info()["total_connections_received"]
        with Service(tmp_path, options={"env": environment(workers=1) | inherited}) as service:
            assert service.estimate(portfolio())["estimates"]
            assert not service.program.events("publish_failed")
        assert other.admin.info()["total_connections_received"] == connections


def test_with_the_least_rule_it_leaves_a_demoted_primary(tmp_path):
    user = [f"user melo on >top/secret {LEAST_RULE}"]
    with NamedPair(redis_program(), tmp_path, user) as pair, start(pair, tmp_path) as service:

        def fail_over_with_a_gap():
            # For a while, the name leads to a replica.
            pair.primary.admin.replicaof(HOST, pair.replica.port)
            detail = assert_problem(service.client.get("/health/ready"), 503, "queue_unavailable")
            assert "replica" in detail
            service.program.first_event("redis_is_replica")
            pair.primary.admin.replicaof("NO", "ONE")
            pair.fail_over()

        assert_jobs_outlive(service, fail_over_with_a_gap)
        wait_until(lambda: pair.primary.admin.pubsub_numsub("melo:ended")[0][1], seconds=10)
        left = {client["cmd"] for client in connections_of_the_service(pair.replica)}
        assert not left & {"subscribe", "brpop"}

        job_id = service.submit(portfolio())
        service.result(job_id)
        assert service.client.delete(f"/jobs/{job_id}").is_success
        assert service.client.get("/metrics").is_success
        assert service.client.get("/jobs").json()["jobs"]
        denied = [
            entry for server in (pair.primary, pair.replica) for entry in server.admin.acl_log()
        ]
        # The library offers its version, and does not mind a refusal.
        assert {entry["object"] for entry in denied} <= {"client|setinfo"}
        assert not service.program.events("redis_permission_advised")


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    folder, user = tmp_path_factory.mktemp("watched"), [f"user melo on >top/secret {COMMON_RULE}"]
    with WatchedPair(redis_program(), folder, user) as pair, start(pair, folder) as service:
        yield pair, service


def test_it_follows_the_sentinel_and_says_once_what_it_may_not_do(watched):
    pair, service = watched
    assert_jobs_outlive(service, pair.fail_over)
    info, channel = service.program.events("redis_permission_advised")
    assert "maxmemory" in info["advice"]
    assert "melo:ended" in channel["advice"]


def test_without_info_a_full_server_still_refuses_new_jobs(watched):
    pair, service = watched
    job_id = service.submit(portfolio())
    expected = service.result(job_id)
    pair.primary.admin.config_set("maxmemory", 1)
    try:
        assert_problem(service.client.post("/estimate", json=portfolio()), 503, "storage_full")
        assert service.result(job_id) == expected
    finally:
        pair.primary.admin.config_set("maxmemory", 0)

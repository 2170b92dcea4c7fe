"""Every form of MELO_REDIS_URL leads the store, the worker and the broker to the same place."""

import asyncio
import socket
import subprocess
from urllib.parse import quote

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from redis import Redis, RedisError

from harness.processes import free_port
from harness.replication import HOST, Server
from melo_service.jobs import faults
from melo_service.jobs.address import parse_address
from melo_service.jobs.broker import create_celery, publish
from melo_service.jobs.connections import connect
from melo_service.jobs.lanes import NEW_QUEUE
from melo_service.jobs.store import JobStore
from melo_service.problems import Problem
from melo_service.settings import Settings, StartupError, load_settings
from tests.support.service import redis_program

PASSWORD = "secret/@:;?#%+&é"
ENCODED = quote(PASSWORD, safe="")
USER = f"ann:{ENCODED}"


def has_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


def make_certificate(folder, name, *options):
    key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
    files = ["-keyout", f"{name}.key", "-out", f"{name}.pem", "-subj", f"/CN={name}"]
    command = ["openssl", "req", "-x509", *key, *files, *options]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


@pytest.fixture(scope="module")
def place(tmp_path_factory):
    """A server with TCP, TLS and a socket, and two sentinels; the words to fill a URL with."""
    folder, tls_port, tls_sentinel = tmp_path_factory.mktemp("url"), free_port(), free_port()
    make_certificate(folder, "ca")
    make_certificate(folder, "other")
    signed = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", f"subjectAltName=IP:{HOST}"]
    make_certificate(folder, "server", *signed)
    tls = [
        f"tls-cert-file {folder}/server.pem",
        f"tls-key-file {folder}/server.key",
        f"tls-ca-cert-file {folder}/ca.pem",
        "tls-auth-clients optional",
    ]
    lines = [
        f"bind {HOST} -::1",
        f"unixsocket {folder}/s",
        f"tls-port {tls_port}",
        *tls,
        f'user ann on ">{PASSWORD}" ~* &* +@all',
        "user reader on >secret ~* +@all -@write",
        "user outsider on >secret ~other:* +@all",
        "user scriptless on >secret ~* +@all -@scripting",
    ]
    with Server(redis_program(), folder, lines) as server:
        watch = [
            f"sentinel monitor jobs {HOST} {server.port} 1",
            f"sentinel monitor safe {HOST} {tls_port} 1",
            "sentinel down-after-milliseconds safe 600000",
            f"tls-port {tls_sentinel}",
            *tls,
            "user guard on >secret +sentinel|get-master-addr-by-name",
            "user idler on >secret +ping",
        ]
        with Server(redis_program(), folder, watch) as sentinel:
            yield {
                "server": server,
                "tcp": f"{HOST}:{server.port}",
                "tls": f"{HOST}:{tls_port}",
                "tls_port": tls_port,
                "sentinel": f"{HOST}:{sentinel.port}",
                "tls_sentinel": f"{HOST}:{tls_sentinel}",
                "folder": folder,
                "ca": f"ssl_ca_certs={folder}/ca.pem",
                "user": USER,
                "password": ENCODED,
                "absent": f"unix://{folder}/absent",
            }


def readiness(url):
    """What the API would say against being ready, if anything."""

    async def ask():
        store = JobStore(Settings(redis_url=url))
        try:
            await store.check_writable()
            await store.redis.set("melo:api", 1)
        except Problem as problem:
            return problem.detail
        finally:
            await store.redis.aclose()

    return asyncio.run(ask())


def is_published(url):
    with create_celery(Settings(redis_url=url)) as celery:
        return publish(celery, "an-id")


@pytest.mark.parametrize(
    ("form", "database"),
    [
        ("redis://{tcp}", 0),
        ("redis://{tcp}/3", 3),
        ("redis://{tcp}?db=5", 5),
        ("redis://{user}@{tcp}/2?client_name=melo&socket_timeout=3&protocol=3", 2),
        ("redis://{tcp}/?username=ann&password={password}&health_check_interval=9", 0),
        pytest.param(
            "redis://{user}@[::1]:{server.port}/1",
            1,
            marks=pytest.mark.skipif(not has_ipv6(), reason="loopback has no IPv6"),
        ),
        ("unix://{user}@{folder}/s?db=4", 4),
        ("unix://{folder}/s?username=ann&password={password}&retry_on_timeout=true", 0),
        ("rediss://{user}@{tls}/6?{ca}", 6),
        ("rediss://{tls}?{ca}&ssl_certfile={folder}/server.pem&ssl_keyfile={folder}/server.key", 0),
        ("rediss://{tls}?ssl_cert_reqs=CERT_NONE", 0),
        ("rediss://localhost:{tls_port}?{ca}&ssl_check_hostname=false", 0),
        ("redis+sentinel://{user}@{tcp},{sentinel}/jobs/7", 7),
        ("sentinel://{user}@{tcp};sentinel://{user}@{sentinel}/8?master_name=jobs", 8),
        ("redis+sentinel://{sentinel}/jobs?sentinel_username=guard&sentinel_password=secret", 0),
        ("rediss+sentinel://{user}@{tls_sentinel}/safe/9?{ca}", 9),
    ],
)
def test_all_three_clients_reach_the_same_database(place, form, database):
    url = form.format(**place)
    place["server"].admin.flushall()
    assert readiness(url) is None
    assert is_published(url)
    with connect(Settings(redis_url=url)) as worker:
        worker.set("melo:worker", worker.acl_whoami())
    with Redis(HOST, place["server"].port, database) as observer:
        assert set(observer.keys()) == {b"melo:api", b"melo:worker", NEW_QUEUE.encode()}
        assert observer.get("melo:worker") == (b"ann" if "ann" in url else b"default")


@pytest.mark.parametrize(
    ("form", "event", "words"),
    [
        ("{absent}", "redis_unreachable", "does not answer"),
        ("redis://ann:wrong-secret@{tcp}", "redis_password_refused", "user name or password"),
        ("redis://:secret@{tcp}", "redis_password_refused", "user name or password"),
        ("unix://ann:secret@{folder}/s", "redis_password_refused", "user name or password"),
        ("redis://reader:secret@{tcp}", "redis_permission_missing", "HSET"),
        ("redis://outsider:secret@{tcp}", "redis_permission_missing", "melo:*"),
        ("redis://{tcp}/99", "redis_database_missing", "no database"),
        ("rediss://{tls}", "redis_tls_failed", "certificate"),
        ("rediss://{tls}?ssl_ca_certs={folder}/other.pem", "redis_tls_failed", "certificate"),
        ("rediss://localhost:{tls_port}?{ca}", "redis_tls_failed", "another host"),
        ("rediss+sentinel://{tls_sentinel}/safe", "redis_tls_failed", "certificate"),
        (
            "redis+sentinel://{sentinel}/jobs?sentinel_username=idler&sentinel_password=secret",
            "redis_permission_missing",
            "get-master-addr-by-name",
        ),
        ("redis+sentinel://{sentinel}/misspelt", "redis_primary_unknown", "master_name"),
        (
            "redis+sentinel://{sentinel}/jobs?sentinel_username=guard&sentinel_password=no-secret",
            "redis_password_refused",
            "sentinel_password",
        ),
    ],
)
def test_each_fault_has_its_own_words_and_no_secret(place, form, event, words, caplog, monkeypatch):
    monkeypatch.setattr(faults, "_last_reported", {})
    url = form.format(**place)
    detail = readiness(url)
    assert words in detail
    assert readiness(url) == detail
    assert not is_published(url)
    logged, failure = caplog.records
    assert (logged.msg, logged.fields["advice"]) == (event, detail)
    assert (failure.msg, failure.fields["cause"]) == ("publish_failed", event)
    assert "secret" not in f"{logged.fields} {failure.fields}"
    with pytest.raises(RedisError) as raised, connect(Settings(redis_url=url)) as worker:
        worker.set("melo:worker", 1)
    assert faults.diagnose(raised.value).event == event


def test_a_sentinel_that_names_a_replica_is_passed_over(place, tmp_path):
    with Server(redis_program(), tmp_path, [f"replicaof {HOST} {place['server'].port}"]) as replica:
        watch = [f"sentinel monitor jobs {HOST} {replica.port} 2"]
        with Server(redis_program(), tmp_path, watch) as stale:
            assert "replica" in readiness(f"redis+sentinel://{HOST}:{stale.port}/jobs")
            both = f"redis+sentinel://{HOST}:{stale.port},{place['sentinel']}/jobs"
            assert readiness(both) is None


def test_a_user_who_may_run_no_script_is_told_of_permission(place):
    assert "lacks permission" in readiness("redis://scriptless:secret@{tcp}".format(**place))


@pytest.mark.parametrize(
    ("change", "undo", "words"),
    [
        ("CONFIG SET min-replicas-to-write 1", "CONFIG SET min-replicas-to-write 0", "min-repl"),
        ("CONFIG SET maxmemory 1", "CONFIG SET maxmemory 0", "memory is full"),
        ("REPLICAOF 127.0.0.1 {server.port}", "REPLICAOF NO ONE", "read-only replica"),
    ],
)
def test_it_is_not_ready_while_writes_fail(place, change, undo, words):
    url, admin = "redis://{tcp}".format(**place), place["server"].admin
    admin.execute_command(*change.format(**place).split())
    try:
        assert words in readiness(url)
    finally:
        admin.execute_command(*undo.split())
    assert readiness(url) is None


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("redis://:secret@host?decode_responses=true", "`decode_responses`"),
        ("redis://:secret@host?ssl_ca_certs=/ca.pem", "`ssl_ca_certs` needs rediss://"),
        ("redis://:secret@host?master_name=jobs", "`master_name`"),
        ("redis://:secret@host?ssl", "`ssl` has no value"),
        ("redis://:secret@host/jobs", "`db`"),
        ("redis://:secret@host/1?db=2", "`db` is given twice"),
        ("redis://:secret@host?socket_timeout=nan", "`socket_timeout`"),
        ("rediss://:secret@host?ssl_cert_reqs=maybe", "`ssl_cert_reqs`"),
        ("rediss://:secret@host?ssl_validate_ocsp=true", "`ssl_validate_ocsp`"),
        (f"rediss://:secret@host?ssl_ca_certs={quote(__file__)}", "`ssl_ca_certs`"),
        (f"rediss://:secret@host?ssl_keyfile={quote(__file__)}", "`ssl_keyfile`"),
        ("sentinel://:secret@host", "`master_name`"),
        ("sentinel://:secret@one;sentinel://:other@two?master_name=m", "`password` is given twice"),
        ("redis://:secret@one,two", "malformed"),
        ("redis://:1?secret=x@host", "percent-encode"),
        ("redis://:1/secret@host", "percent-encode"),
        ("redis://:1#secret@host", "percent-encode"),
        ("redis://host?password=top&secret", "percent-encode"),
        ("unix://", "path"),
        pytest.param("redis://host?client_name=" + "x" * 20_000, "20,000", id="long"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(url, words):
    with pytest.raises(StartupError, match="MELO_REDIS_URL") as raised:
        load_settings(redis_url=url)
    assert words in str(raised.value)
    assert "secret" not in str(raised.value)


@settings(max_examples=50)
@given(*[st.text(PASSWORD + "[],= \\", min_size=1)] * 2)
def test_any_encoded_name_and_password_come_back(name, password):
    credentials = f"{quote(name, safe='')}:{quote(password, safe='')}"
    address = parse_address(f"redis+sentinel://{credentials}@[::1]:1,two/jobs")
    assert address.options == {"username": name, "password": password}
    assert address.sentinels.hosts == [("::1", 1), ("two", 26379)]

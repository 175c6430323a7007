import asyncio
import os
import subprocess

import aiomqtt
import pytest
import trustme
from pydantic import ValidationError

from bmsd import broker as connection
from bmsd.broker import BrokerSettings, round_trip, stay_connected
from tests.support.broker import free_port, require_program
from tests.support.publisher import listening
from tests.support.waiting import running, until
from tools.rig.process import DaemonProcess

PASSWORD = "s3cret é "


@pytest.fixture(autouse=True)
def _fast(monkeypatch):
    monkeypatch.setattr(connection, "FIRST_RETRY_S", 0.01)
    monkeypatch.setattr(connection, "LAST_RETRY_S", 0.1)


async def idle(client):
    await round_trip(client)
    await anext(client.messages)


async def outcome(**settings):
    """The first attempt's fault, or None if it connects."""
    faults = []
    async with running(stay_connected(BrokerSettings(**settings), idle, faults.append)):
        return (await until(lambda: faults))[0]


@pytest.fixture
def locked(broker, tmp_path):
    passwords = tmp_path / "passwords"
    subprocess.run([require_program("mosquitto_passwd"), "-c", "-b", passwords, "van", PASSWORD], check=True)
    broker.stop()
    broker.start(f"allow_anonymous false\npassword_file {passwords}")
    return broker


async def test_logs_in_from_the_config_or_the_environment(locked, monkeypatch):
    monkeypatch.setenv("BMSD_USER", "van")
    monkeypatch.setenv("BMSD_PASSWORD", PASSWORD)
    assert await outcome(port=locked.port, username="van", password=PASSWORD) is None
    assert await outcome(port=locked.port, username_env="BMSD_USER", password_env="BMSD_PASSWORD") is None
    assert "not set" in await outcome(port=locked.port, username="van", password_env="BMSD_UNSET")


@pytest.mark.parametrize(("encoding", "end"), [("utf-8", ""), ("utf-8-sig", "\r\n"), ("utf-16", "\n\n")])
async def test_logs_in_from_files_as_editors_save_them(locked, tmp_path, encoding, end):
    for name, text in (("user", "van"), ("password", PASSWORD)):
        (tmp_path / name).write_bytes((text + end).encode(encoding))
    files = {"username_file": tmp_path / "user", "password_file": tmp_path / "password"}
    assert await outcome(port=locked.port, **files) is None


async def test_a_refused_password_is_named_but_not_shown_and_can_be_mended(locked, tmp_path):
    secret = tmp_path / "password"
    settings = BrokerSettings(port=locked.port, username="van", password_file=secret)
    faults = []
    async with running(stay_connected(settings, idle, faults.append)):
        await until(lambda: faults and "cannot be read" in faults[-1])
        secret.write_text("hunter2")
        await until(lambda: "refused the login" in faults[-1])
        secret.write_text(PASSWORD, "utf-8")
        await until(lambda: faults[-1] is None)
    assert "hunter2" not in str(faults)


@pytest.fixture
def pem(broker, tmp_path):
    """Make the broker demand a client certificate, and give the files."""
    authority = trustme.CA()
    server, client = authority.issue_cert("127.0.0.1"), authority.issue_cert("van", common_name="van")
    blobs = {
        "ca": authority.cert_pem,
        "other_ca": trustme.CA().cert_pem,
        "server": server.private_key_and_cert_chain_pem,
        "cert": client.cert_chain_pems[0],
        "key": client.private_key_pem,
    }
    files = {name: tmp_path / f"{name}.pem" for name in blobs}
    for name, blob in blobs.items():
        blob.write_to_path(files[name])
    broker.stop()
    broker.start(
        f"cafile {files['ca']}\ncertfile {files['server']}\nkeyfile {files['server']}\n"
        "require_certificate true\nuse_identity_as_username true"
    )
    return files


def test_a_daemon_trusts_the_systems_authorities_while_its_dashboard_loads(broker, pem, tmp_path):
    daemon = DaemonProcess(
        tmp_path, broker.port, tls={"cert_file": str(pem["cert"]), "key_file": str(pem["key"])}
    )
    daemon.add_string("house", {"device": "vedirect", "port": str(tmp_path / "unplugged")})
    daemon.config["http"] = {"port": 0}
    late = "import ssl, time; ssl.create_default_context = lambda *a, f=ssl.create_default_context, **k: "
    daemon.start(late + "time.sleep(0.05) or f(*a, **k)", {"SSL_CERT_FILE": str(pem["ca"])})
    try:
        daemon.wait_for_log("connected to the broker")
        assert not daemon.logged("cannot publish")
    finally:
        daemon.stop()


async def test_tls_with_a_client_certificate(broker, pem, monkeypatch):
    tls = {"ca_file": pem["ca"], "cert_file": pem["cert"], "key_file": pem["key"]}
    assert await outcome(port=broker.port, tls=tls) is None
    assert "check tls.ca_file" in await outcome(port=broker.port, tls={**tls, "ca_file": pem["other_ca"]})
    assert "names this host" in await outcome(host="localhost", port=broker.port, tls=tls)
    assert "belong together" in await outcome(port=broker.port, tls={**tls, "key_file": pem["server"]})
    assert "readable PEM file" in await outcome(port=broker.port, tls={"ca_file": pem["key"]})
    monkeypatch.setattr(connection, "ANSWER_TIMEOUT_S", 0.3)
    assert "client certificate" in await outcome(port=broker.port, tls={"ca_file": pem["ca"]})
    assert "needs tls" in await outcome(port=broker.port)


async def test_the_will_is_sent_when_the_connection_ends(broker):
    faults = []
    will = aiomqtt.Will("status", "offline")
    async with listening(broker.port) as heard:
        async with running(stay_connected(BrokerSettings(port=broker.port), idle, faults.append, will=will)):
            await until(lambda: faults)
        await heard.last_is("status", "offline")
    assert faults == [None]


async def test_a_cancellation_that_comes_with_the_brokers_loss_still_stops_it(broker):
    async def fail_when_cancelled(client):
        try:
            await idle(client)
        except asyncio.CancelledError:
            raise aiomqtt.MqttError("lost") from None

    faults = []
    task = asyncio.create_task(
        stay_connected(BrokerSettings(port=broker.port), fail_when_cancelled, faults.append)
    )
    await until(lambda: faults)
    task.cancel()
    await until(task.cancelled)


async def test_retries_slow_down_to_a_limit(monkeypatch):
    delays, sleep = [], asyncio.sleep

    async def note(delay_s):
        if asyncio.current_task() is task and delay_s:
            delays.append(delay_s)
        await sleep(0)

    monkeypatch.setattr("random.uniform", max)
    monkeypatch.setattr(connection.asyncio, "sleep", note)
    async with running(stay_connected(BrokerSettings(port=free_port()), idle, lambda fault: None)) as task:
        await until(lambda: len(delays) >= 6)
    assert delays[:6] == [0.01, 0.02, 0.04, 0.08, 0.1, 0.1]


async def test_attempts_on_a_frozen_broker_leave_no_socket_open(broker, monkeypatch):
    monkeypatch.setattr(connection, "ANSWER_TIMEOUT_S", 0.02)
    broker.freeze()
    open_files = []

    def count(fault):
        open_files.append(len(os.listdir("/proc/self/fd")))  # noqa: PTH208

    async with running(stay_connected(BrokerSettings(port=broker.port), idle, count)):
        await until(lambda: len(open_files) >= 6)
    assert open_files[-1] <= open_files[0]


@pytest.mark.parametrize(
    ("settings", "problem"),
    [
        ({"host": "mqtt://broker"}, "bare name"),
        ({"host": "broker:1883"}, "bare name"),
        ({"password": "hunter2"}, "needs a username"),
        ({"username": "van", "password": "hunter2", "password_env": "X"}, "keep one"),
        ({"tls": {"key_file": "key.pem"}}, "needs cert_file"),
    ],
)
def test_contradictory_settings_are_refused(settings, problem):
    with pytest.raises(ValidationError, match=problem) as refusal:
        BrokerSettings(**settings)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(("tls", "port"), [(False, 1883), (True, 8883), (None, 8883), ({}, 8883)])
def test_the_default_port_follows_tls(tls, port):
    assert BrokerSettings(tls=tls).address == ("127.0.0.1", port)


def test_a_numeric_password_stays_text_and_hidden():
    settings = BrokerSettings(username="van", password=123456)
    assert settings.password.get_secret_value() == "123456"
    assert "123456" not in repr(settings)


async def test_a_write_that_is_scheduled_as_the_socket_closes_raises_nothing(broker):
    loop, errors = asyncio.get_running_loop(), []
    loop.set_exception_handler(lambda _, context: errors.append(context))
    client = await connection._new_client(BrokerSettings(port=broker.port), None, None)
    await client.__aenter__()
    client._client.publish("last", "words")
    client._client._sock_close()
    await client.aclose()
    assert errors == []


async def test_tls_accepts_an_authority_made_as_mosquittos_manual_says(broker, tmp_path):
    (tmp_path / "names").write_text("subjectAltName=IP:127.0.0.1")
    key = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
    for command in (
        f"req -new -x509 {key} -subj /CN=ca -keyout ca.key -out ca.crt",
        f"req -new {key} -subj /CN=server -keyout server.key -out server.csr",
        "x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -extfile names -out server.crt",
    ):
        arguments = [require_program("openssl"), *command.split()]
        await asyncio.to_thread(subprocess.run, arguments, cwd=tmp_path, check=True, capture_output=True)
    broker.stop()
    broker.start(f"allow_anonymous true\ncertfile {tmp_path}/server.crt\nkeyfile {tmp_path}/server.key")
    assert await outcome(port=broker.port, tls={"ca_file": tmp_path / "ca.crt"}) is None

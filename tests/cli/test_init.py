import asyncio
import io
import shutil
import socket
import sys
from pathlib import Path

import pytest

from bmsd.cli import bluetooth_scan
from bmsd.cli.setup import scan, suggest
from bmsd.config import load
from bmsd.demo.world import DBC
from bmsd.records import Sample
from bmsd.sources import probe, registry
from tests.support import rack_frames as racks
from tests.support.bluez import KEY, Bluetoothd, SmartShunt, private_bus
from tests.support.broker import free_port
from tests.support.device_examples import SERIAL
from tests.support.wires import Port

LABEL = ["--chemistry", "LiFePO4", "--series", "12V", "--capacity-ah", "100Ah"]
SHUNT = ["--device", "smartshunt", "--port", "/dev/ttyUSB7"]
OUT = Path("bmsd.yaml")


@pytest.fixture(autouse=True)
def answer(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)

    def type_in(*lines):
        monkeypatch.setattr(sys, "stdin", io.StringIO("".join(f"{line}\n" for line in lines)))

    type_in()
    return type_in


def test_the_label_and_the_device_are_enough(bmsd):
    advice = "Try it with `bmsd run bmsd.yaml`, or start the service with `bmsd install bmsd.yaml`."
    assert bmsd("init", *LABEL, *SHUNT) == (0, "", f"Wrote bmsd.yaml. {advice}\n")
    config = load(OUT)
    string = config.strings["battery"]
    assert (string.battery.chemistry, string.battery.series, string.battery.capacity_ah) == ("lfp", 4, 100)
    assert (string.source[0].port, string.stop_start) == ("/dev/ttyUSB7", None)
    assert (config.mqtt.address, config.http.port) == (("127.0.0.1", 1883), 8080)
    assert (config.mqtt.interval_s, config.http.host) == (10, "127.0.0.1")
    assert f"{socket.gethostname().lower().partition('.')[0]}.local" in config.http.allowed_hosts
    assert bmsd("check", OUT)[0] == 0


def test_every_flag_reaches_the_config(bmsd):
    flags = "--name no --device ivt-s --bus slcan:/dev/ttyACM0 --set bus.bitrate=250000 --stop-start"
    assert bmsd("init", *LABEL, *flags.split(), "--mqtt", "nas:1884", "--http-port", "none")[0] == 0
    config = load(OUT)
    string = config.strings["no"]
    assert string.source[0].bus == {"interface": "slcan", "channel": "/dev/ttyACM0", "bitrate": 250_000}
    assert string.stop_start is not None
    assert (config.mqtt.address, config.http) == (("nas", 1884), None)


def test_a_bad_answer_is_explained_and_asked_again(bmsd, answer, broker):
    answer(
        "a/b",
        "van",
        "agn",
        "agm",
        "six",
        "6",
        "70",
        "vedirekt",
        "vedirect",
        "/dev/ttyS0",
        "y",
        f"127.0.0.1:{broker.port}",
        "me",
        "p: #w",
        "",
    )
    status, _, said = bmsd("init")
    assert status == 0
    assert all(
        words in said
        for words in (
            "cannot hold '/'",
            "did you mean 'agm'",
            "did you mean 'vedirect'",
            "The broker answers",
        )
    )
    config = load(OUT)
    assert config.strings["van"].stop_start is not None
    assert (config.mqtt.username, config.mqtt.password.get_secret_value()) == ("me", "p: #w")
    assert OUT.stat().st_mode & 0o777 == 0o600


def test_a_device_that_needs_more_is_asked_for_it_and_its_file_is_found_from_elsewhere(bmsd, answer):
    shutil.copy(DBC, "my.dbc")
    Path("etc").mkdir()
    answer("", "dbc", "", "dbc=my.dbc", "dbc=my.dbc signals.voltage=Voltage signals.current=Current")
    assert bmsd("init", *LABEL, "--mqtt", "none", "--out", "etc/car.yaml")[0] == 0
    assert load(Path("etc/car.yaml")).strings["battery"].source[0].dbc == Path("my.dbc").absolute()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (SHUNT, "--chemistry is required"),
        ([*LABEL, "--device", "dbc"], "--set dbc: is required"),
        ([*LABEL, *SHUNT, "--series", "0"], "--series: must be greater"),
        ([*LABEL, *SHUNT, "--name", "a+b"], "--name: a name cannot hold '+'"),
        ([*LABEL, *SHUNT, "--mqtt", "mqtt://nas"], "--mqtt: host: must be a bare name"),
        ([*LABEL, *SHUNT, "--http-port", "99999"], "--http-port: port: must be less"),
        ([*LABEL, "--device", "mqtt", "--set", "topic=bms", "--mqtt", "none"], "add an `mqtt` section"),
    ],
)
def test_bad_flags_write_nothing(bmsd, flags, message):
    status, _, error = bmsd("init", *flags)
    assert (status, OUT.exists()) == (2, False)
    assert message in error


def test_a_config_is_replaced_only_on_request(bmsd):
    OUT.write_text("mine")
    status, _, error = bmsd("init", *LABEL, *SHUNT)
    assert (status, OUT.read_text()) == (2, "mine")
    assert "--force" in error
    assert bmsd("init", *LABEL, *SHUNT, "--force")[0] == 0
    assert "battery" in load(OUT).strings


@pytest.fixture
def plugged(monkeypatch):
    """Says where a scan looks, so that none touches this machine's own ports."""
    monkeypatch.setattr(probe, "LISTEN_S", 0.1)
    monkeypatch.setattr(probe, "LISTEN_ROUNDS", 0.0)
    monkeypatch.setattr(scan, "SETTLE_S", 0.1)
    return lambda *places: monkeypatch.setattr(scan, "places", lambda: list(places))


def test_a_scan_finds_two_batteries_whose_readings_give_the_labels_and_the_bank(
    bmsd, answer, plugged, broker
):
    with Port(SERIAL["jbd"].traffic) as one, Port(SERIAL["jbd"].traffic) as two:
        plugged({"port": one.name}, {"port": two.name}, {"port": "/dev/ttyGone"})
        per_battery = [
            ""
        ] * 7  # the device, the label's three, the name, the engine, and whether there is more
        brokers = [f"127.0.0.1:{free_port()}", "", "no", f"127.0.0.1:{broker.port}", ""]
        answer("", *per_battery * 2, "", "house", *brokers, "", "yes", "hunter2")
        status, _, said = bmsd("init", "--scan")
    assert status == 0
    for words in (
        f"2. jbd on {two.name}, 12.760 V, -2.040 A",
        "/dev/ttyGone",
        "no connection",
        "on your phone",
    ):
        assert words in said
    config = load(OUT)
    assert [string.source[0].port for string in config.strings.values()] == [one.name, two.name]
    battery = config.strings["battery2"].battery
    assert (battery.chemistry, battery.series, battery.capacity_ah) == ("lfp", 4, 5.4)
    assert config.banks["house"].strings == ("battery1", "battery2")
    assert (config.mqtt.port, config.http.host, config.http.read_password()) == (
        broker.port,
        "0.0.0.0",
        "hunter2",
    )
    assert OUT.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("device", ["jk-pb", "pylontech-rs485", "pace", "seplos", "seplos-v3", "renogy"])
def test_a_rack_says_its_capacity(device):
    address = registry.load(device).model_fields["address"].default
    decoder = registry.load(device)(device=device).decoder()
    readings = decoder.feed(b"".join(racks.ADDRESSED[device](address, 10).values()))
    assert {reading.get("device_capacity_ah") for reading in readings} - {None} == {100}


async def test_a_shunt_on_bluetooth_is_read_once_its_key_is_given(
    bmsd, answer, plugged, monkeypatch, tmp_path_factory
):
    monkeypatch.setattr(bluetooth_scan, "SCAN_S", 0.5)
    plugged({"adapter": "hci0"})
    with private_bus(tmp_path_factory.mktemp("bus")) as address:
        monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", address)
        bluez = Bluetoothd(address)
        await bluez.start()
        bluez.peripherals.append(SmartShunt())
        answer("", "", KEY, "", "24V", "no", "", "", "280Ah")
        status, _, said = await asyncio.to_thread(bmsd, "init", "--scan", "--mqtt", "none")
        await bluez.crash()
    assert status == 0
    assert ("13.250 V, -4.500 A" in said, "8 lfp cells have 20.0 to" in said, KEY in said) == (
        True,
        True,
        False,
    )
    string = load(OUT).strings["battery"]
    assert (string.battery.series, string.battery.capacity_ah, string.source[0].secret()) == (4, 280, KEY)


@pytest.mark.parametrize(
    ("device", "sample", "label"),
    [
        ("vedirect", Sample(0, 12.6, -1), ("agm", 6)),
        ("vedirect", Sample(0, 26.4, -5), ("lfp", 8)),
        ("vedirect", Sample(0, 13.3, 20), None),  # either, under charge
        ("pylontech", Sample(0, 49.6, 0), ("lfp", 15)),
        ("pylontech", Sample(0, 52.9, 0), ("lfp", 16)),
        ("daly", Sample(0, 54.6, 0, cell_min_v=3.89, cell_max_v=3.91), ("nmc", 14)),
        ("jk", Sample(0, 14.2, 5, device_soc=1, cells_v=(3.55,) * 4), ("lfp", 4)),
    ],
)
def test_what_a_reading_suggests(device, sample, label):
    chemistry = suggest.chemistry([device], sample)
    assert (chemistry and (chemistry, suggest.series([device], sample, chemistry))) == label

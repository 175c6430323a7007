"""On every kind of link, a decoder's own exception is a bug in the log, and no fault of the wire."""

import aiomqtt
import can
import pytest
from structlog.testing import capture_logs

from bmsd.broker import BrokerSettings
from bmsd.sources.links import base
from bmsd.tables.log import LogReader
from tests.support.device_examples import SERIAL, h
from tests.support.waiting import until
from tests.support.wires import Port, running_hub, string_source

BUS = {"interface": "virtual", "channel": "bugs"}
LEAF = can.Message(arbitration_id=0x1DB, is_extended_id=False, data=h("CA 80 BF AA 00 E5 41 31"))


@pytest.fixture
def lines():
    with capture_logs() as captured:
        yield captured


@pytest.fixture
def break_decoder(monkeypatch):
    def patch(source, method, times):
        kind = type(string_source(source)[0].decoder())
        sound, failures = getattr(kind, method), iter(range(times))

        def faulty(*arguments):
            if next(failures, None) is not None:
                raise IndexError("a slip")
            return sound(*arguments)

        monkeypatch.setattr(kind, method, faulty)

    return patch


def assert_one_bug(hub, lines):
    assert "has a bug (IndexError)" in hub.status("a").fault
    (line,) = [line for line in lines if "has a bug" in line["event"]]
    assert line["log_level"] == "error"
    assert line["exc_info"]


async def test_on_a_can_bus_it_costs_only_its_frames_and_clears_later(break_decoder, lines, monkeypatch):
    source = {"device": "nissan-leaf", "bus": BUS}
    break_decoder(source, "decode", 2)
    with can.Bus(**BUS) as bus:
        async with running_hub({"a": source}) as (hub, samples):
            for _ in range(3):
                bus.send(LEAF)
            await until(lambda: samples["a"])
            assert_one_bug(hub, lines)
            assert hub.status("a").bad_frames == 2
            monkeypatch.setattr(base, "BUG_SHOWN_S", 0)
            bus.send(LEAF)
            await until(lambda: hub.status("a").fault is None)


async def test_in_choosing_frames_it_spares_the_bus_s_other_strings(break_decoder, lines):
    source = {"device": "ivt-s", "bus": BUS}
    leaf = {"device": "nissan-leaf", "bus": BUS}
    break_decoder(source, "wants", 1)
    with can.Bus(**BUS) as bus:
        async with running_hub({"a": source, "b": leaf}) as (hub, samples):
            bus.send(LEAF)
            await until(lambda: samples["b"])
            assert_one_bug(hub, lines)
            assert hub.status("b").fault is None


@pytest.mark.parametrize("method", ["parse", "polls"])
async def test_on_a_serial_port_the_next_poll_is_read(break_decoder, lines, method):
    with Port(SERIAL["jbd"].traffic) as port:
        source = {"device": "jbd", "port": port.name, "period_s": 0.05}
        break_decoder(source, method, 1)
        async with running_hub({"a": source}) as (hub, samples):
            await until(lambda: samples["a"])
            assert_one_bug(hub, lines)


async def test_from_a_broker_the_next_message_is_read(break_decoder, lines, broker):
    source = {"device": "mqtt", "topics": {"voltage": "v"}}
    break_decoder(source, "decode", 1)
    async with (
        running_hub({"a": source}, BrokerSettings(port=broker.port)) as (hub, samples),
        aiomqtt.Client("127.0.0.1", broker.port) as client,
    ):
        for payload in ("12.1", "12.2"):
            await client.publish("v", payload, qos=1)
        await until(lambda: samples["a"])
        assert_one_bug(hub, lines)
    assert samples["a"][0].voltage_v == 12.2


async def test_in_a_file_it_ends_the_playing(tmp_path, lines, monkeypatch):
    path = tmp_path / "log.csv"
    path.write_text("time_s,voltage_v,current_a\n0,12,1\n")
    monkeypatch.setattr(LogReader, "__iter__", lambda _: [][0])
    async with running_hub({"a": {"device": "file", "path": path}}) as (hub, _):
        assert_one_bug(hub, lines)

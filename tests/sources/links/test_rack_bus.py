"""Simulated racks on a pty: several packs to a port, and a port that has a master."""

import asyncio
import time
from itertools import pairwise

import pytest

from bmsd.sources import hub as hub_module
from bmsd.sources.links import serial_port
from tests.support import rack_frames as racks
from tests.support.waiting import until
from tests.support.wires import Port, running_hub, string_source


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    monkeypatch.setattr(serial_port, "LISTEN_FIRST_S", 0.0)


def strings(device, port, addresses, **more):
    return {
        str(n): {"device": device, "port": port.name, "address": n, "period_s": 0.1, **more}
        for n in addresses
    }


def currents(samples):
    return {name: {sample.current_a for sample in found} for name, found in samples.items() if found}


@pytest.mark.parametrize("device", racks.ADDRESSED)
async def test_packs_share_a_port_whose_adapter_echoes(device):
    pack = racks.ADDRESSED[device]
    with Port(pack(3, 30) | pack(4, 40), echo=True) as port:
        async with running_hub(strings(device, port, (3, 4))) as (hub, samples):
            await until(lambda: all(any(s.protections == () for s in samples[name]) for name in "34"))
            assert hub.status("3") == (None, 0, 0)
    assert currents(samples) == {"3": {3}, "4": {4}}


async def test_a_pack_that_is_off_is_not_told_to_take_its_neighbours_address(monkeypatch):
    monkeypatch.setattr(hub_module, "_FIRST_WORD_S", 0.0)
    with Port(racks.pace(1)) as port:
        async with running_hub(strings("pace", port, (1, 2))) as (hub, samples):
            await until(lambda: samples["1"] and hub.status("2").fault)
            assert "no readings from pace" in hub.status("2").fault
            assert "`address: 1`" not in hub.status("2").fault


async def test_a_pack_is_not_called_silent_before_it_has_been_asked(monkeypatch):
    monkeypatch.setattr(hub_module, "_FIRST_WORD_S", 0.0)
    monkeypatch.setattr(serial_port, "LISTEN_FIRST_S", 600)
    with Port(racks.pace(1) | racks.pace(2)) as port:
        async with running_hub(strings("pace", port, (1, 2))) as (hub, _):
            await asyncio.sleep(0.4)  # over three periods
            assert (port.heard, hub.status("2").fault) == (b"", None)


async def test_nor_while_a_slow_start_keeps_its_port_from_being_opened(monkeypatch):
    monkeypatch.setattr(hub_module, "_FIRST_WORD_S", 0.0)
    with Port() as port:
        hub = hub_module.Hub({"1": string_source(strings("pace", port, [1])["1"])}, print)
        await asyncio.sleep(0.4)
        assert hub.status("1").fault is None


async def test_a_refusal_ends_the_wait_for_a_reply(monkeypatch):
    monkeypatch.setattr("bmsd.sources.devices.racks.ascii_frames.AsciiDecoder.REPLY_TIMEOUT_S", 600)
    unit = racks.pylontech_rs485()
    unit[next(iter(unit))] = racks.ascii_frame(0x20, 2, 0x46, 4)
    with Port(unit) as port:
        async with running_hub(strings("pylontech-rs485", port, [2])) as (_, samples):
            await until(lambda: len(samples["2"]) >= 3)
    assert samples["2"][-1].charge_limit_a is None


async def test_a_jk_gets_its_pause_between_polls(monkeypatch):
    times_s, write = [], serial_port.os.write
    unit = racks.jk_pb()

    def timed(file, data):
        if data in unit:
            times_s.append(time.monotonic())
        return write(file, data)

    monkeypatch.setattr(serial_port.os, "write", timed)
    with Port(unit) as port:
        async with running_hub(strings("jk-pb", port, [1], period_s=0.01)):
            await until(lambda: len(times_s) >= 4)
    assert min(later - earlier for earlier, later in pairwise(times_s)) >= 0.12


async def test_naming_the_jk_master_silences_the_whole_port():
    with Port() as port:
        async with running_hub(strings("jk-pb", port, (0, 1))) as (_, samples):
            await asyncio.sleep(0.2)
            await port.send(racks.jk_status(0, 5000) + racks.jk_poll(1) + racks.jk_status(1, 1000))
            await until(lambda: samples["0"] and samples["1"])
    assert (currents(samples), port.heard) == ({"0": {5}, "1": {1}}, b"")


@pytest.mark.parametrize("device", ["jk-pb", "pylontech-rs485", "seplos-v3"])
async def test_a_master_that_is_heard_at_the_start_is_never_talked_over(device, monkeypatch):
    monkeypatch.setattr(serial_port, "LISTEN_FIRST_S", 0.4)
    traffic = b"".join(poll + answer for poll, answer in racks.ADDRESSED[device](3).items())
    with Port() as port:
        async with running_hub(strings(device, port, [3])) as (_, samples):
            await port.send(traffic)
            await until(lambda: samples["3"])
            await asyncio.sleep(0.5)
    assert port.heard == b""


async def test_polls_stop_when_a_master_comes_and_go_on_when_it_has_gone(monkeypatch):
    monkeypatch.setattr(hub_module, "_FIRST_WORD_S", 0.0)
    monkeypatch.setattr(serial_port, "_IDLE_S", 0.05)
    with Port(racks.pylontech_rs485()) as port:
        async with running_hub(strings("pylontech-rs485", port, [2])) as (hub, samples):
            await until(lambda: len(samples["2"]) >= 3)
            await port.send(racks.ascii_frame(0x20, 2, 0x46, 0x61))
            await until(lambda: "another master polls this port" in (hub.status("2").fault or ""))
            heard, count = port.heard, len(samples["2"])
            await asyncio.sleep(0.3)
            assert port.heard == heard
            monkeypatch.setattr(serial_port, "MASTER_GONE_S", 0.1)
            await until(lambda: len(samples["2"]) > count)


def test_a_pack_is_expected_as_often_as_its_rack_comes_round():
    def rack(device, port, addresses, **more):
        return {f"{port}{n}": {"device": device, "port": port, "address": n, **more} for n in addresses}

    sources = (
        rack("pace", "long", range(16)) | rack("pace", "short", (1, 2)) | rack("jk-pb", "master", (0, 1))
    )
    sources |= rack("pace", "set", range(8), period_s=2)
    hub = hub_module.Hub({name: string_source(source) for name, source in sources.items()}, print)
    periods_s = [hub.period_s(name) for name in ("long3", "short1", "master1", "set1")]
    assert periods_s == pytest.approx([7.4, 1, 7, 2])

import asyncio
import contextlib
import json

import aiomqtt
import pytest

from bmsd.sources.links import mqtt as link
from tests.support.waiting import running, until
from tests.support.wires import running_hub, string_source

PORTAL = "c0619ab12345"
HOUSE = {"Dc/0/Voltage": 13.2, "Dc/0/Current": -4.5, "Dc/0/Temperature": None, "Soc": 80, "Connected": 1}
RACK = HOUSE | {"Dc/0/Voltage": 52.1, "Io/AllowToCharge": 0, "Info/MaxChargeCurrent": 25}


class Gx:
    """A simulated GX device: silent until it gets a keep-alive, and then it sends only changes."""

    def __init__(self, client, batteries):
        self.batteries = batteries
        self.requests = []
        self._client = client

    async def send(self, path, value):
        await self._client.publish(
            f"N/{PORTAL}/{path}", b"" if value == b"" else json.dumps({"value": value})
        )
        if asyncio.current_task().cancelling():  # on Python 3.11, publishing can swallow a cancellation
            raise asyncio.CancelledError

    async def answer(self):
        async for message in self._client.messages:
            self.requests.append((message.topic.value, message.payload))
            if b"suppress-republish" not in message.payload:
                await self.send("system/0/Serial", PORTAL)
                for instance, values in self.batteries.items():
                    for path, value in values.items():
                        await self.send(f"battery/{instance}/{path}", value)
                await self.send("full_publish_completed", 1)

    async def beat(self):
        while not await asyncio.sleep(0.05):
            if self.requests:
                await self.send("heartbeat", 1)


@contextlib.asynccontextmanager
async def venus(broker, batteries, **settings):
    async with aiomqtt.Client("127.0.0.1", broker.port) as client:
        await client.subscribe([("R/#", 0), ("W/#", 0)])
        await client.publish(f"N/{PORTAL}/system/0/Serial", json.dumps({"value": PORTAL}), qos=1, retain=True)
        gx = Gx(client, batteries)
        source = {"device": "venus", "broker": {"port": broker.port}, "period_s": 0.1, **settings}
        async with running(gx.answer()), running(gx.beat()), running_hub({"a": source}) as (hub, samples):
            yield gx, hub, samples["a"]


async def test_the_only_battery_is_found_kept_alive_and_held_between_changes(broker, monkeypatch):
    monkeypatch.setattr(link, "RENEW_S", 0.3)
    async with venus(broker, {512: HOUSE}) as (gx, hub, samples):
        await until(lambda: len(samples) >= 3 and b"suppress-republish" in gx.requests[-1][1])
        assert {(*sample[1:4], sample.device_soc) for sample in samples} == {(13.2, -4.5, None, 0.8)}
        gx.batteries[512] = HOUSE | {"Dc/0/Current": 7}
        await gx.send("battery/512/Dc/0/Current", 7)
        await until(lambda: samples[-1][1:3] == (13.2, 7))
        assert hub.status("a") == (None, 0, 0)
    assert {topic for topic, _ in gx.requests} == {f"R/{PORTAL}/keepalive"}


async def test_of_two_batteries_none_is_guessed(broker):
    async with venus(broker, {1: HOUSE, 512: RACK}) as (_, hub, samples):
        await until(lambda: "set `instance` to 1 or 512" in (hub.status("a").fault or ""))
        assert samples == []


@pytest.mark.parametrize(("path", "gone", "back"), [("Connected", 0, 1), ("Dc/0/Voltage", b"", 52.1)])
async def test_a_battery_that_has_gone_gives_no_samples_though_the_heartbeat_goes_on(
    broker, path, gone, back
):
    async with venus(broker, {1: HOUSE, 512: RACK}, instance=512, portal_id=PORTAL) as (gx, hub, samples):
        await until(lambda: samples and samples[-1].charge_limit_a == 25)
        assert (samples[-1].voltage_v, samples[-1].charge_enabled) == (52.1, False)
        await gx.send(f"battery/512/{path}", gone)
        await gx.send("battery/512/Soc", "damaged")
        await until(lambda: hub.status("a").bad_frames)
        count = len(samples)
        await asyncio.sleep(0.6)
        assert len(samples) == count
        await gx.send(f"battery/512/{path}", back)
        await gx.send("battery/512/Dc/0/Current", 3)
        await until(lambda: samples[-1][1:3] == (52.1, 3))


def test_of_two_gx_devices_none_is_woken():
    decoder = string_source({"device": "venus"})[0].decoder()
    for portal in ("aa", "bb"):
        decoder.recall(f"N/{portal}/system/0/Serial", b"{}")
    assert decoder.requests(renew=True) == ()
    assert "set `portal_id` to aa or bb" in decoder.warning

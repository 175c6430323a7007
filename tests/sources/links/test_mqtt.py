import asyncio
import json
from pathlib import Path

import aiomqtt
import pytest

from bmsd.broker import BrokerSettings
from bmsd.pacing import TokenBucket
from bmsd.sources.links import mqtt as link
from bmsd.sources.links.mqtt import MAX_PAYLOAD_BYTES
from tests.support.broker import Mosquitto
from tests.support.waiting import until
from tests.support.wires import running_hub, string_source

ACL_PLUGIN = next(Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"), None)
SOURCE = {"device": "mqtt", "topics": {"voltage": "b/v", "current": "b/i", "temperature": "b/t"}}


async def publish(broker, *messages, retain=False):
    async with aiomqtt.Client("127.0.0.1", broker.port) as client:
        for topic, payload in messages:
            await client.publish(topic, payload, qos=1, retain=retain)


async def test_a_retained_old_value_is_no_sample_but_a_new_one_is(broker):
    await publish(broker, ("b/v", "11"), ("b/i", "1"), retain=True)
    async with running_hub({"a": SOURCE}, BrokerSettings(port=broker.port)) as (_, samples):
        await publish(broker, ("b/t", "21"), ("b/v", "13.2"), ("b/i", "-4"), retain=True)
        await until(lambda: samples["a"])
    assert [sample[1:4] for sample in samples["a"]] == [(13.2, -4, 21)]


async def test_bad_and_oversized_payloads_are_counted(broker):
    source = {"device": "mqtt", "topic": "b", "broker": {"port": broker.port}}
    good = '{"voltage": 13.2, "current": -4, "soc": 80}'
    payloads = [b"\xff", "[" * 5000, "13.2", good.ljust(MAX_PAYLOAD_BYTES + 1), good]
    async with running_hub({"a": source}) as (hub, samples):
        await publish(broker, *(("b", payload) for payload in payloads))
        await until(lambda: samples["a"])
        assert hub.status("a") == (None, 3, 1)
    assert [(s.voltage_v, s.current_a, s.device_soc) for s in samples["a"]] == [(13.2, -4, 0.8)]


async def test_it_subscribes_again_after_an_outage_and_after_a_reload(broker):
    settings = BrokerSettings(port=broker.port)
    async with running_hub({"a": SOURCE}, settings) as (hub, samples):
        broker.stop()
        await until(lambda: "broker" in (hub.status("a").fault or ""))
        broker.start()
        while not samples["a"]:
            await publish(broker, ("b/v", "13.2"), ("b/i", "-4"))
        hub.reload({"c": string_source({"device": "mqtt", "topics": {"voltage": "c"}})}, settings)
        while not samples["c"]:
            await publish(broker, ("c", "12.1"))
    assert samples["c"][0][1:3] == (12.1, None)


@pytest.mark.parametrize(
    ("payload", "fields", "reading"),
    [
        (b" 13.2\n", {}, {"voltage_v": 13.2}),
        (b'"13.2"', {}, {"voltage_v": 13.2}),
        (b'{"value": 13.2}', {}, {"voltage_v": 13.2}),
        (b'{"value": null}', {}, {"voltage_v": None}),
        (b"nan", {}, {"voltage_v": None}),
        (b'{"Dc": {"U": 13.2}}', {"voltage": "Dc.U"}, {"voltage_v": 13.2}),
        (b'{"value": 13.2}', {"voltage": "U"}, {}),
        (b"1e999", {}, {}),
    ],
)
def test_payloads(payload, fields, reading):
    (source,) = string_source(SOURCE | {"fields": fields})
    assert source.decoder().decode("b/v", payload) == reading


async def test_every_reading_of_a_burst_is_a_sample_or_is_counted(broker, monkeypatch):
    monkeypatch.setattr(link, "TokenBucket", lambda *_: TokenBucket(per_s=0, burst=2500))
    source = {"device": "mqtt", "topic": "b"}
    payload = b'{"v": 13.2, "i": -4}'
    packet = bytes([0x30, 3 + len(payload), 0, 1]) + b"b" + payload
    async with running_hub({"a": source}, BrokerSettings(port=broker.port)) as (hub, samples):
        reader, writer = await asyncio.open_connection("127.0.0.1", broker.port)
        writer.write(b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x3c\x00\x00" + packet * 3000)
        await reader.readexactly(4)
        await until(lambda: (len(samples["a"]), hub.status("a").dropped_frames) == (2500, 500))
        writer.close()


async def test_a_refused_subscription_is_named_and_costs_only_its_own_string(broker, tmp_path):
    if ACL_PLUGIN is None:
        pytest.skip("needs mosquitto's dynamic security plug-in")
    rules = {
        "defaultACLAccess": {"publishClientSend": True, "publishClientReceive": True, "subscribe": False},
        "roles": [{"rolename": "r", "acls": [{"acltype": "subscribePattern", "topic": "c", "allow": True}]}],
        "groups": [{"groupname": "g", "roles": [{"rolename": "r"}]}],
        "anonymousGroup": "g",
    }
    (tmp_path / "rules.json").write_text(json.dumps(rules))
    broker.stop()
    broker.start(
        f"allow_anonymous true\nplugin {ACL_PLUGIN}\nplugin_opt_config_file {tmp_path / 'rules.json'}"
    )
    sources = {"a": SOURCE, "c": {"device": "mqtt", "topics": {"voltage": "c"}}}
    async with running_hub(sources, BrokerSettings(port=broker.port)) as (hub, samples):
        assert "refused a subscription to b/i" in hub.status("a").fault
        await publish(broker, ("c", "12.1"))
        await until(lambda: samples["c"])
        assert hub.status("c").fault is None


async def test_values_do_not_stand_while_the_broker_is_away(broker):
    await publish(broker, ("b/v", "13"), ("b/i", "1"), ("b/up", "online"), retain=True)
    source = SOURCE | {"availability": "b/up", "period_s": 0.1}
    async with running_hub({"a": source}, BrokerSettings(port=broker.port)) as (hub, samples):
        await until(lambda: len(samples["a"]) >= 2)
        broker.stop()
        await until(lambda: hub.status("a").fault)
        count = len(samples["a"])
        await asyncio.sleep(1.1)
        assert len(samples["a"]) == count


async def test_values_do_not_stand_after_a_reload_to_another_broker(broker, tmp_path):
    await publish(broker, ("b/v", "13"), ("b/i", "1"), ("b/up", "online"), retain=True)
    source = SOURCE | {"availability": "b/up", "period_s": 0.1}
    async with running_hub({"a": source}, BrokerSettings(port=broker.port)) as (hub, samples):
        await until(lambda: len(samples["a"]) >= 2)
        other = Mosquitto(tmp_path)
        other.start()
        try:
            hub.reload({"a": string_source(source)}, BrokerSettings(port=other.port))
            await hub.tried()
            count = len(samples["a"])
            await asyncio.sleep(1.1)
        finally:
            other.stop()
        assert len(samples["a"]) == count

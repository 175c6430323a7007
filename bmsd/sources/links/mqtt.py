"""One connection to a broker, for all the sources that read from it."""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable, Sequence
from functools import lru_cache

import aiomqtt
from paho.mqtt.client import topic_matches_sub
from paho.mqtt.reasoncodes import ReasonCode

from bmsd.broker import BrokerSettings, stay_connected
from bmsd.pacing import TokenBucket
from bmsd.sources.links.base import Clock, Feed, Link, reason
from bmsd.sources.on_change import ONLINE
from bmsd.sources.topics import TopicDecoder

MAX_PAYLOAD_BYTES = 16_384
MAX_MESSAGES_PER_S = 1000  # on each topic
RENEW_S = 30.0  # requests to the publishers, and subscriptions that were refused
_REFUSED = 0x80
_BURST_MESSAGES = 5000
_CACHED_TOPICS = 8192

Feeds = Sequence[Feed[TopicDecoder]]


def _is_refusal(code: object) -> bool:
    return bool(code.is_failure) if isinstance(code, ReasonCode) else code == _REFUSED


class MqttLink(Link[TopicDecoder]):
    def __init__(self, broker: BrokerSettings, clock: Clock) -> None:
        super().__init__(clock)
        self._broker = broker
        self._changed = asyncio.Event()
        self._refused: set[str] = set()
        self._attached = False
        self.attach(())

    def attach(self, feeds: Feeds) -> None:
        self._void([feed for feed in feeds if feed not in self.feeds])  # one may come from another broker
        super().attach(feeds)

        @lru_cache(_CACHED_TOPICS)
        def route(topic: str) -> tuple[TokenBucket, Feeds]:
            return TokenBucket(MAX_MESSAGES_PER_S, _BURST_MESSAGES), [
                feed
                for feed in feeds
                if topic in feed.decoder.topics
                or any("+" in each and topic_matches_sub(each, topic) for each in feed.decoder.topics)
            ]

        self._route: Callable[[str], tuple[TokenBucket, Feeds]] = route
        self._attached = True
        self._changed.set()

    def explain(self, error: Exception) -> str:
        return f"reading from the broker failed: {reason(error)}"

    def fault_of(self, feed: Feed[TopicDecoder]) -> str | None:
        if self.fault is None and (refused := self._refused.intersection(feed.decoder.topics)):
            return f"the broker refused a subscription to {min(refused)}; let this login read it, in its ACL"
        return self.fault

    async def serve(self) -> None:
        await stay_connected(self._broker, self._session, self._note_fault, receive=self._receive)

    def _note_fault(self, fault: str | None) -> None:
        self.fault = fault
        if fault:
            self.tried.set()
            self._void(self.feeds)  # a change may be missed from here on

    def _void(self, feeds: Feeds) -> None:
        for feed in feeds:
            with feed.bug_trap:
                feed.decoder.restart()
                if feed.source.sends_on_change():
                    feed.deliver(self.clock(), {ONLINE: False})

    async def _session(self, client: aiomqtt.Client) -> None:
        async with asyncio.TaskGroup() as group:
            group.create_task(self._keep_subscribed(client))
            await anext(client.messages)  # raises when the connection ends; messages go to `_receive`

    async def _keep_subscribed(self, client: aiomqtt.Client) -> None:
        subscribed: set[str] = set()
        self._attached, renewed_s = True, -math.inf
        while True:
            self._changed.clear()
            if due := time.monotonic() - renewed_s >= RENEW_S:
                renewed_s = time.monotonic()
            if self._attached:  # all again, so that a new decoder gets what is retained
                self._attached = False
                wanted = {topic for feed in self.feeds for topic in feed.decoder.topics}
                if old := subscribed - wanted:
                    await client.unsubscribe(list(old))
                await self._subscribe(client, subscribed := wanted)
            elif due:
                await self._subscribe(client, self._refused)
            self.opened()
            requests = [each for feed in self.feeds for each in feed.decoder.requests(renew=due)]
            for topic, payload in dict.fromkeys(requests):
                await client.publish(topic, payload)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(renewed_s + RENEW_S - time.monotonic()):
                    await self._changed.wait()

    async def _subscribe(self, client: aiomqtt.Client, topics: set[str]) -> None:
        if ordered := sorted(topics):
            codes = await client.subscribe([(topic, 0) for topic in ordered])
            self._refused = {topic for topic, code in zip(ordered, codes, strict=False) if _is_refusal(code)}

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        bucket, feeds = self._route(topic)
        allowed = len(payload) <= MAX_PAYLOAD_BYTES and bucket.take()
        for feed in feeds:
            if not allowed:
                feed.dropped_frames += 1
                continue
            with feed.bug_trap:
                decode = feed.decoder.recall if retained else feed.decoder.decode
                if reading := decode(topic, payload):
                    feed.deliver(self.clock(), reading)
                if feed.decoder.has_request:
                    self._changed.set()

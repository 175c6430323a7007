"""A serial port: reads it, and polls the devices on it one at a time."""

import asyncio
import contextlib
import math
import os
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import serial
import structlog

from bmsd.pacing import TokenBucket
from bmsd.sources.decoder import SerialDecoder
from bmsd.sources.links import ports
from bmsd.sources.links.base import MAX_BURST_FRAMES, MAX_FRAMES_PER_S, Clock, Feed, Link, reason, spread

MAX_BYTES_PER_S = 100_000
MAX_BURST_BYTES = 1_000_000
LIN_REPLY_TIMEOUT_S = 0.06
LISTEN_FIRST_S = 1.0  # for a master, before the first poll of a device that may have one
MASTER_GONE_S = 30.0  # after its last poll
_TALKING_S = 0.05  # bytes this recent are a reply that is still coming
_LONGEST_REPLY_S = 0.5
_READ_BYTES = 4096
_IDLE_S = 1.0  # between looks at whether a master has gone
_REST_S = 0.02  # between reads, while over the limit
_MID_STREAM_S = 0.03  # bytes this soon after opening were already on their way

_log = structlog.get_logger()


def _send_break(port: serial.Serial) -> None:
    """A zero at half speed holds the line low for 18 bit times; LIN asks for 13."""
    baud = port.baudrate
    port.baudrate = baud // 2
    os.write(port.fileno(), b"\0")
    port.flush()
    port.baudrate = baud


def _restart(feed: Feed[SerialDecoder], *, mid_stream: bool) -> None:
    with feed.bug_trap:
        feed.decoder.restart(mid_stream=mid_stream)


@dataclass
class _Turn:
    """How one source stands on the port."""

    due_s: float = 0.0
    misses: int = 0  # polls in a row with no answer
    heard_s: float = -math.inf
    asked: bool = False


class SerialLink(Link[SerialDecoder]):
    def __init__(self, options: dict[str, Any], clock: Clock) -> None:
        super().__init__(clock)
        self.listen_first_s = LISTEN_FIRST_S
        self.max_reply_timeout_s = math.inf
        self._options = options
        self._frames = TokenBucket(MAX_FRAMES_PER_S, MAX_BURST_FRAMES)
        self._bytes = TokenBucket(MAX_BYTES_PER_S, MAX_BURST_BYTES)
        self._asked: Feed[SerialDecoder] | None = None
        self._sent: bytes | None = None  # while an adapter may echo it
        self._answered = asyncio.Event()
        self._attached = asyncio.Event()
        self._second_reader = ports.SecondReader()
        self._bytes_s = self._master_s = -math.inf
        self._turns: dict[Feed[SerialDecoder], _Turn] = {}

    def attach(self, feeds: Sequence[Feed[SerialDecoder]]) -> None:
        super().attach(feeds)
        self._turns = {feed: self._turns.get(feed) or _Turn() for feed in feeds}
        self._attached.set()

    def hears_master(self) -> bool:
        """Whether something else has lately polled on this port."""
        return time.monotonic() - self._master_s < MASTER_GONE_S

    def asked_all(self) -> bool:
        """Whether each source has had a turn to poll."""
        return all(turn.asked for turn in self._turns.values())

    def advice(self) -> str | None:
        if self.hears_master():
            return "another master polls this port, so bmsd only listens; use a socket that has no master"
        if self._must_be_silent():
            return "bmsd only listens on this port; check the wiring, and that a master polls this pack"
        return None

    def explain(self, error: Exception) -> str:
        while isinstance(error, ExceptionGroup):
            error = error.exceptions[0]
        remedy = ports.remedy(self._options["port"], error) or "check the adapter and its cable"
        return f"{self._options['port']}: {reason(error)}; {remedy}"

    async def serve(self) -> None:
        with serial.Serial(**self._options, timeout=0, exclusive=True) as port:
            self.opened(self._first_poll_in_s())
            try:
                async with asyncio.TaskGroup() as group:
                    polling = group.create_task(self._poll(port))
                    await self._listen(port.fileno())
                    polling.cancel()
            finally:
                # Closing waits for unsent bytes, for half a minute on a wedged adapter.
                with contextlib.suppress(Exception):
                    if port.out_waiting:
                        port.reset_output_buffer()

    async def _listen(self, descriptor: int) -> None:
        opened_s = time.monotonic()
        data = await self._read(descriptor)
        for feed in self.feeds:
            _restart(feed, mid_stream=time.monotonic() - opened_s < _MID_STREAM_S)
        while data:
            self._bytes_s = time.monotonic()
            if self._bytes.take(len(data)):
                for feed, turn in self._turns.items():
                    with feed.bug_trap:
                        self._decode(feed, turn, data)
            else:
                for feed in self.feeds:
                    feed.dropped_frames += 1
                    _restart(feed, mid_stream=True)
                await asyncio.sleep(_REST_S)
            data = await self._read(descriptor)

    async def _read(self, descriptor: int) -> bytes:
        """The next bytes, or none after a long silence."""
        loop = asyncio.get_running_loop()
        readable = asyncio.Event()
        loop.add_reader(descriptor, readable.set)
        try:
            async with asyncio.timeout(self.patience_s()):
                while await readable.wait():
                    data = self._second_reader.read(descriptor, _READ_BYTES)
                    shared = self._second_reader.seen_lately()
                    self.fault = f"{self._options['port']}: {ports.SECOND_READER}" if shared else None
                    if data:
                        return data
                    loop.remove_reader(descriptor)  # and with it a call that is already scheduled
                    readable.clear()
                    loop.add_reader(descriptor, readable.set)
        except TimeoutError:
            pass
        finally:
            loop.remove_reader(descriptor)
        return b""

    def _decode(self, feed: Feed[SerialDecoder], turn: _Turn, data: bytes) -> None:
        try:
            readings = feed.decoder.feed(data)
        except Exception:
            _restart(feed, mid_stream=True)  # or the frame would stay in its buffer, and fail again
            raise
        self._note_traffic(feed, answered=bool(readings))
        if not readings:
            return
        since_s, turn.heard_s = turn.heard_s, self.clock()
        if self._frames.take(len(readings)):
            times = spread(len(readings), since_s, turn.heard_s, feed.source.usual_period_s())
            for time_s, reading in zip(times, readings, strict=True):
                feed.deliver(time_s, reading)
        else:
            feed.dropped_frames += len(readings)

    def _note_traffic(self, feed: Feed[SerialDecoder], *, answered: bool) -> None:
        decoder = feed.decoder
        if feed is self._asked and (answered or decoder.refused):
            self._answered.set()
        if decoder.overheard_poll not in (None, self._sent):
            if not self._must_be_silent():
                _log.info("another master polls this port, so bmsd only listens", port=self._options["port"])
            self._master_s = time.monotonic()
        decoder.overheard_poll, decoder.refused = None, False

    def _must_be_silent(self) -> bool:
        """A bus has one master: two would garble each other, and an inverter may then lose its battery."""
        return self.hears_master() or any(feed.decoder.has_master for feed in self.feeds)

    def _first_poll_in_s(self) -> float:
        return self.listen_first_s if any(feed.decoder.MAY_HAVE_MASTER for feed in self.feeds) else 0.0

    async def _poll(self, port: serial.Serial) -> None:
        if listen_s := self._first_poll_in_s():
            await asyncio.sleep(listen_s)
        while True:
            feed, turn = min(self._turns.items(), key=lambda item: item[1].due_s)
            if (wait_s := _IDLE_S if self._must_be_silent() else turn.due_s - time.monotonic()) > 0:
                self._attached.clear()
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(min(wait_s, _IDLE_S)):
                        await self._attached.wait()
                continue
            turn.due_s = time.monotonic() + feed.source.usual_period_s()
            polls: Sequence[bytes] = ()
            with feed.bug_trap:
                if not (polls := feed.decoder.polls()):
                    turn.due_s = math.inf
            if 0 < len(polls) <= turn.misses:  # a dead device must not hold up the others
                polls = [polls[turn.misses % len(polls)]]
            for poll in polls:
                if self._must_be_silent():
                    break
                await self._ask(port, feed, poll)
                turn.misses = 0 if self._answered.is_set() else turn.misses + 1
            turn.asked = True

    async def _ask(self, port: serial.Serial, feed: Feed[SerialDecoder], poll: bytes) -> None:
        decoder = feed.decoder
        self._asked, self._sent = feed, poll
        self._answered.clear()
        with contextlib.suppress(BlockingIOError):  # nobody is reading
            if decoder.BREAK_BEFORE_POLL:
                await asyncio.to_thread(_send_break, port)
            os.write(port.fileno(), poll)
            timeout_s = LIN_REPLY_TIMEOUT_S if decoder.BREAK_BEFORE_POLL else decoder.REPLY_TIMEOUT_S
            await self._await_answer(min(timeout_s, self.max_reply_timeout_s))
        await asyncio.sleep(decoder.POLL_SPACING_S)
        self._sent = None

    async def _await_answer(self, timeout_s: float) -> None:
        """A reply that has begun in time is not talked over."""
        give_up_s = time.monotonic() + timeout_s + _LONGEST_REPLY_S
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(timeout_s):
                    await self._answered.wait()
            now_s, timeout_s = time.monotonic(), _TALKING_S
            if self._answered.is_set() or now_s - self._bytes_s > _TALKING_S or now_s > give_up_s:
                return

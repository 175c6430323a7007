"""What all links share: the sources that they feed, reopening with back-off, and the limits on frames."""

import asyncio
import math
import os
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from types import TracebackType
from typing import Generic, TypeVar

import structlog

from bmsd.pacing import Backoff
from bmsd.sources.decoder import Decoder, Reading
from bmsd.sources.source import Source, correct

Clock = Callable[[], float]
DecoderT = TypeVar("DecoderT", bound=Decoder)

MAX_FRAMES_PER_S = 10_000  # so that a babbling device cannot starve the others
MAX_BURST_FRAMES = 30_000
FIRST_RETRY_S = 0.25
LAST_RETRY_S = 5.0
REOPEN_AFTER_S = 60.0  # of silence: some drivers never report that their device has gone
BUG_SHOWN_S = 60.0  # at least; after that, until the next reading

_log = structlog.get_logger()


class BugTrap:
    """Goes around a decoder's code, so that its exception costs one frame and is not blamed on the wire."""

    def __init__(self, source: Source, decoder: Decoder) -> None:
        self.fault: str | None = None
        self._source = source
        self._decoder = decoder
        self._caught_s = 0.0
        self._logged: set[type] = set()  # a traceback for every frame would starve the other sources

    def __enter__(self) -> None:
        pass

    def __exit__(self, _kind: object, error: BaseException | None, _trace: TracebackType | None) -> bool:
        if not isinstance(error, Exception):
            return False
        device, place = self._source.device, self._source.place()
        self.fault = f"the {device} decoder has a bug ({type(error).__name__}); please report the log"
        self._caught_s = time.monotonic()
        self._decoder.bad_frames += 1
        if type(error) not in self._logged:
            self._logged.add(type(error))
            _log.error("a decoder has a bug; please report this", device=device, source=place, exc_info=error)
        return True

    def note_reading(self) -> None:
        if self.fault and time.monotonic() - self._caught_s > BUG_SHOWN_S:
            self.fault = None
            self._logged.clear()


class Feed(Generic[DecoderT]):
    """One source of one string."""

    def __init__(self, source: Source, decoder: DecoderT, take: Callable[[float, Reading], None]) -> None:
        self.source = source
        self.decoder = decoder
        self.dropped_frames = 0
        self.bug_trap = BugTrap(source, decoder)
        self._take = take
        self._corrections = source.corrections()

    def deliver(self, time_s: float, reading: Reading) -> None:
        self.bug_trap.note_reading()
        if self._corrections:
            correct(reading, self._corrections)
        self._take(time_s, reading)


def spread(count: int, since_s: float, now_s: float, period_s: float) -> list[float]:
    """Times for things that came in one read: evenly since the last read, at most a period apart."""
    step_s = min(period_s, (now_s - since_s) / max(count, 1))
    return [now_s - step_s * behind for behind in reversed(range(count))]


def reason(error: BaseException) -> str:
    """An error in a few words, without the wrapping that libraries add."""
    number = getattr(error, "errno", None)
    if isinstance(number, int) and number > 0:
        return os.strerror(number)
    if isinstance(error.__cause__, OSError):
        return reason(error.__cause__)
    return str(error) or type(error).__name__


class Link(ABC, Generic[DecoderT]):
    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.feeds: Sequence[Feed[DecoderT]] = ()
        self.fault: str | None = None
        self.bad_frames = 0  # those that belong to no one source
        self.tried = asyncio.Event()
        self.ready_s = -math.inf  # monotonic: when a device could first have been heard

    def attach(self, feeds: Sequence[Feed[DecoderT]]) -> None:
        """Serve these sources from now on, staying open."""
        self.feeds = feeds

    @abstractmethod
    async def serve(self) -> None:
        """Open, call `opened`, read and close. Raise on failure; return to be opened again at once."""

    @abstractmethod
    def explain(self, error: Exception) -> str:
        """A failure of `serve` in plain words, with the remedy."""

    def fault_of(self, feed: Feed[DecoderT]) -> str | None:
        return self.fault

    def advice(self) -> str | None:
        """Why a source may be silent although the link is open, with the remedy."""
        return None

    def opened(self, first_poll_in_s: float = 0.0) -> None:
        if self.ready_s == -math.inf:  # a silent link is reopened often, and its fault must not flicker
            self.ready_s = time.monotonic() + first_poll_in_s
        self.fault = None
        self.tried.set()

    def patience_s(self) -> float:
        """How long a silence must last before the link is reopened."""
        return max([REOPEN_AFTER_S, *(10 * feed.source.usual_period_s() for feed in self.feeds)])

    async def run(self) -> None:
        backoff = Backoff(FIRST_RETRY_S, LAST_RETRY_S)
        while True:
            started_s = time.monotonic()
            try:
                await self.serve()
            except Exception as error:  # noqa: BLE001  # drivers raise anything; only this link may suffer
                self.fault = self.explain(error)
                self.tried.set()
                await asyncio.sleep(backoff.wait_s(time.monotonic() - started_s))

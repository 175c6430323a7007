"""Runs every string's sources, with one link for each port, bus, broker or file."""

import asyncio
import time
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, NoReturn

from bmsd.broker import BrokerSettings
from bmsd.errors import InputError
from bmsd.records import Sample, SourceStatus
from bmsd.sources.combine import Combiner
from bmsd.sources.devices.file import File
from bmsd.sources.links.base import Clock, Feed, Link
from bmsd.sources.links.log_file import FileLink
from bmsd.sources.links.mqtt import MqttLink
from bmsd.sources.links.serial_port import SerialLink
from bmsd.sources.preference import describe
from bmsd.sources.radio import BluetoothSource
from bmsd.sources.settings import StringSource, check_together, link_options, paced
from bmsd.sources.source import SerialSource, Source
from bmsd.sources.topics import TopicSource

_TICK_S = 0.5
_ALIVE_S = 5.0
_FIRST_WORD_S = 3.0  # a new source is not called silent for this long, or three periods

_Links = dict[Hashable, Link[Any]]


def _is_taken(source: Source, changes: Mapping[str, object], taken: Iterable[Source]) -> bool:
    """Whether the changes lead to another string's battery, as when one pack of a rack is off."""
    return any(
        (other.device, other.place()) == (source.device, source.place())
        and all(getattr(other, key) == value for key, value in changes.items())
        for other in taken
    )


class _String:
    def __init__(self, sources: StringSource, emit: Callable[[Sample], None]) -> None:
        self.sources = sources
        self.emit = emit
        self.combiner = Combiner(sources, emit)
        self.feeds = [
            Feed(source, source.decoder(), partial(self.combiner.add, index))
            for index, source in enumerate(sources)
        ]
        self.links: list[Link[Any]] = []
        self.started_s = time.monotonic()

    def fault(self, index: int, now_s: float, taken: Iterable[Source]) -> str | None:
        fault = self._own_fault(index, now_s, taken)
        if stand_ins := self.combiner.stand_ins(index):
            others = " and ".join(dict.fromkeys(self.sources[other].device for other in stand_ins.values()))
            fault = fault or f"{self.sources[index].device} has no value"
            return f"{fault}; meanwhile {others} gives the {' and '.join(stand_ins)}"
        return fault

    def _own_fault(self, index: int, now_s: float, taken: Iterable[Source]) -> str | None:
        feed, link = self.feeds[index], self.links[index]
        if (fault := link.fault_of(feed)) or isinstance(link, FileLink):
            return fault
        if feed.bug_trap.fault:
            return feed.bug_trap.fault
        missing = self.combiner.missing(index, now_s)
        grace_s = max(_FIRST_WORD_S, 3 * feed.source.usual_period_s())
        waited_s = time.monotonic() - max(self.started_s, link.ready_s) if link.tried.is_set() else 0.0
        if not missing or waited_s < grace_s:
            return feed.decoder.warning
        changes = ""
        with feed.bug_trap:
            if (better := feed.decoder.suggest()) and not _is_taken(feed.source, better, taken):
                changes = " and ".join(f"`{key}: {value}`" for key, value in better.items())
        remedy = (
            f"try {changes}" if changes else feed.decoder.warning or link.advice() or feed.source.IF_SILENT
        )
        return f"no {' or '.join(missing)} from {feed.source.device} on {feed.source.place()}; {remedy}"


class Hub:
    """Calls `on_sample` in the event loop with each string's samples, stamped by `clock`."""

    def __init__(
        self,
        sources: Mapping[str, StringSource],
        on_sample: Callable[[str, Sample], None],
        broker: BrokerSettings | None = None,
        clock: Clock = time.monotonic,
    ) -> None:
        self._on_sample = on_sample
        self._clock = clock
        self._strings: dict[str, _String] = {}
        self._links: _Links = {}
        self._tasks: dict[Link[Any], asyncio.Task[None]] = {}
        self._wake = asyncio.Event()
        self._failure: Exception | None = None
        self._ticked_s = time.monotonic()
        self.reload(sources, broker)

    def reload(self, sources: Mapping[str, StringSource], broker: BrokerSettings | None) -> set[str]:
        """Change over, leaving open the links that are still needed. Give the new and changed strings."""
        try:
            check_together(sources, has_broker=broker is not None)
        except ValueError as error:
            raise InputError(str(error)) from None
        sources = paced(sources)
        kept = {name: old for name, old in self._strings.items() if old.sources == sources.get(name)}
        self._strings = {
            name: kept.get(name) or _String(parts, partial(self._emit, name))
            for name, parts in sources.items()
        }
        self._connect(broker)
        self._wake.set()
        return self._strings.keys() - kept.keys()

    async def run(self) -> NoReturn:
        """Until cancelled, or until `on_sample` raises."""
        try:
            while self._failure is None:
                self._wake.clear()
                await self._start_and_stop_links()
                for string in self._strings.values():
                    string.combiner.flush(self._clock())
                self._ticked_s = time.monotonic()
                timer = asyncio.get_running_loop().call_later(_TICK_S, self._wake.set)
                await self._wake.wait()
                timer.cancel()
            raise self._failure
        finally:
            await self._stop(list(self._tasks))

    async def tried(self) -> None:
        """Wait until each link is open, or has failed to open."""
        for link in list(self._links.values()):
            await link.tried.wait()

    def alive(self) -> bool:
        """Whether every link is being read or retried."""
        recent = time.monotonic() - self._ticked_s < _ALIVE_S
        return recent and self._failure is None and not any(task.done() for task in self._tasks.values())

    def period_s(self, name: str) -> float:
        """The usual time between a string's samples, which follows a device that proves slower."""
        string = self._strings[name]
        link = string.links[0]
        return link.period_s if isinstance(link, FileLink) else string.combiner.period_s()

    def status(self, name: str) -> SourceStatus:
        string = self._strings[name]
        faults = dict.fromkeys(
            string.fault(index, self._clock(), self._sources()) for index in range(len(string.feeds))
        )
        return SourceStatus(
            ". ".join(filter(None, faults)) or None,
            sum(feed.decoder.bad_frames for feed in string.feeds)
            + sum(link.bad_frames for link in set(string.links)),
            sum(feed.dropped_frames for feed in string.feeds),
        )

    def origins(self) -> dict[str, list[str]]:
        """What each source gives now, for the strings that have several."""
        return {
            name: describe(string.sources, string.combiner.givers)
            for name, string in self._strings.items()
            if len(string.sources) > 1
        }

    def _sources(self) -> Iterator[Source]:
        for string in self._strings.values():
            yield from string.sources

    def _emit(self, name: str, sample: Sample) -> None:
        if name not in self._strings:  # read before a reload removed it
            return
        try:
            self._on_sample(name, sample)
        except Exception as error:  # noqa: BLE001  # `run` raises it; a link would blame the device
            self._failure = error
            self._wake.set()

    def _connect(self, broker: BrokerSettings | None) -> None:
        options: dict[str | None, dict[str, Any]] = {}
        for string in self._strings.values():
            for source in string.sources:
                options.setdefault(source.place(), {}).update(link_options(source))
        links: _Links = {}
        feeds: dict[Hashable, list[Feed[Any]]] = {}
        for string in self._strings.values():
            string.links = []
            for feed in string.feeds:
                key, create = self._plan(string, feed.source, options[feed.source.place()], broker)
                if key not in links:
                    links[key] = self._links.get(key) or create(self._clock)
                string.links.append(links[key])
                feeds.setdefault(key, []).append(feed)
        for key, link in links.items():
            link.attach(feeds[key])
        self._links = links

    def _plan(
        self, string: _String, source: Source, options: dict[str, Any], broker: BrokerSettings | None
    ) -> tuple[Hashable, Callable[[Clock], Link[Any]]]:
        """What tells a source's link from any other, and how to make it."""
        if isinstance(source, File):
            return string, partial(FileLink, source, string.emit)
        if isinstance(source, TopicSource) and (chosen := source.broker or broker):
            return chosen, partial(MqttLink, chosen)
        if isinstance(source, BluetoothSource):
            from bmsd.sources.links.bluetooth import BluetoothLink

            return ("bluetooth", source.adapter), partial(BluetoothLink, source.adapter)
        key = repr(sorted(options.items()))
        if isinstance(source, SerialSource):
            return key, partial(SerialLink, options)
        from bmsd.sources.links.can_bus import CanLink  # python-can is slow to import

        return key, partial(CanLink, options)

    async def _start_and_stop_links(self) -> None:
        # Old links close first: a new one may want the same port at another speed.
        await self._stop([link for link in self._tasks if link not in self._links.values()])
        for link in self._links.values():
            if link not in self._tasks:
                self._tasks[link] = asyncio.create_task(link.run())

    async def _stop(self, links: list[Link[Any]]) -> None:
        tasks = [self._tasks.pop(link) for link in links]
        for task in tasks:
            task.cancel()
        if tasks:
            await asyncio.wait(tasks)

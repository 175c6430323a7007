"""Finds the device on a port or a bus, and follows its readings."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from contextlib import asynccontextmanager
from itertools import chain
from operator import attrgetter
from typing import Any, NamedTuple

from bmsd.background import in_background
from bmsd.errors import BmsdError
from bmsd.sources.decoder import SerialDecoder
from bmsd.sources.devices.racks.pack import Pack
from bmsd.sources.links.base import Link
from bmsd.sources.links.can_bus import CanLink
from bmsd.sources.links.serial_port import SerialLink
from bmsd.sources.listener import Listener
from bmsd.sources.settings import link_options
from bmsd.sources.source import SerialSource, Source

LISTEN_S = 3.5  # two periods of the slowest device that talks unasked
LISTEN_ROUNDS = 1.1  # of a master, if that is longer
ASK_S = 2.0
MASTER_S = 16.0  # two rounds of the slowest master
HURRIED_REPLY_S = 0.2
_CHECK_S = 0.1
_FURTHER_BAUDS = {"serial-lines": (115_200,), "pylontech-rs485": (9600,), "seplos": (19_200,)}


class Round(NamedTuple):
    """Sources that are tried together."""

    sources: Sequence[Source]
    neighbours: Sequence[Source] = ()  # every address, to be asked once a pack is found
    hurried: bool = False


def _polls(source: Source) -> bool:
    decoder = source.decoder()
    return isinstance(decoder, SerialDecoder) and bool(decoder.polls())


def _speeds(source: Source) -> list[Source]:
    bauds = () if "baud" in source.model_fields_set else _FURTHER_BAUDS.get(source.device, ())
    return [source, *(source.model_copy(update={"baud": baud}) for baud in bauds)]


def _addresses(source: Source) -> list[Source]:
    if not isinstance(source, Pack) or "address" in source.model_fields_set:
        return [source]
    return [source.model_copy(update={"address": address}) for address in source.ADDRESSES]


def _listening(source: Source) -> Source:
    can_listen = "listen_only" in type(source).model_fields
    return source.model_copy(update={"listen_only": True}) if can_listen else source


def rounds(sources: Sequence[Source]) -> list[Round]:
    """Listening comes first, so a bus that has a master is not polled. Unusual addresses come last."""
    listening: dict[str, list[Source]] = {}
    usual, unusual = [], []
    for source in chain.from_iterable(map(_speeds, sources)):
        everywhere = _addresses(source)
        if not _polls(_listening(source)):
            listening.setdefault(repr(link_options(source)), []).extend(map(_listening, everywhere))
        if _polls(source):
            usual.append(Round([source], everywhere if isinstance(source, Pack) else ()))
            if len(everywhere) > 1:
                unusual.append(Round(everywhere, everywhere, hurried=len(sources) > 1))
    return [*map(Round, listening.values()), *usual, *unusual]


@asynccontextmanager
async def _opened(listeners: Sequence[Listener]) -> AsyncIterator[Link[Any]]:
    source = listeners[0].source
    kind = SerialLink if isinstance(source, SerialSource) else CanLink
    link = kind(link_options(source), time.monotonic)
    if isinstance(link, SerialLink):
        link.listen_first_s = 0.0  # the first rounds do that
    _attach(link, listeners)
    async with in_background(link.run()):
        await link.tried.wait()
        if link.fault:
            raise BmsdError(link.fault)
        yield link


def _attach(link: Link[Any], listeners: Sequence[Listener]) -> None:
    if listeners:
        link.attach([listener.feed for listener in listeners])


def _found(listeners: Iterable[Listener]) -> list[Listener]:
    return [listener for listener in listeners if listener.recognises()]


def _hears_master(link: Link[Any]) -> bool:
    return isinstance(link, SerialLink) and link.hears_master()


async def _until(condition: Callable[[], object], limit_s: float) -> None:
    end_s = time.monotonic() + limit_s
    while not condition() and time.monotonic() < end_s:  # noqa: ASYNC110  # decoders raise no event
        await asyncio.sleep(_CHECK_S)


async def _search(link: Link[Any], listeners: list[Listener]) -> list[Listener]:
    source = listeners[0].source
    start_s = time.monotonic()
    periods_s = [each.source.usual_period_s() for each in listeners if isinstance(each.source, Pack)]
    limit_s = ASK_S if _polls(source) else max(LISTEN_S, LISTEN_ROUNDS * max(periods_s, default=0.0))
    while (elapsed_s := time.monotonic() - start_s) < limit_s:
        await asyncio.sleep(_CHECK_S)
        if isinstance(source, SerialSource) and any(
            not isinstance(listener.source, Pack) for listener in _found(listeners)
        ):
            return _found(listeners)  # a bus may have more devices; such a port has one
        for index, listener in enumerate(listeners):
            if elapsed_s > limit_s / 2 and (better := listener.better_source()):
                listeners[index] = Listener(better)
                _attach(link, listeners)
    if isinstance(source, SerialSource) and (_hears_master(link) or _found(listeners)):
        # The master has been all the way round once each pack is heard again.
        await _until(lambda: min((each.believable for each in _found(listeners)), default=0) > 1, MASTER_S)
    return _found(listeners)


async def _sweep(link: SerialLink, sources: Iterable[Source], *, hurried: bool = False) -> list[Listener]:
    """Knock at each address once, and then read the packs that answered."""
    if not (listeners := [Listener(source) for source in sources if _polls(source)]):
        return []
    link.max_reply_timeout_s = HURRIED_REPLY_S if hurried else math.inf
    _attach(link, listeners)
    await _until(lambda: link.asked_all() or link.hears_master(), ASK_S * len(listeners))
    await asyncio.sleep(HURRIED_REPLY_S if len(listeners) > 1 else 0.0)  # for a late one
    link.max_reply_timeout_s = math.inf
    answered = [listener for listener in listeners if listener.feed.decoder.has_answered()]
    _attach(link, answered)
    await _until(lambda: _found(answered) == answered, ASK_S * (3 + len(answered)))
    return _found(answered)


async def _search_rack(link: SerialLink, attempt: Round) -> list[Listener]:
    found = await _sweep(link, attempt.sources, hurried=attempt.hurried)
    if found and (attempt.hurried or attempt.sources != attempt.neighbours):
        known = [listener.source.model_dump() for listener in found]
        found += await _sweep(link, [each for each in attempt.neighbours if each.model_dump() not in known])
    if link.hears_master():  # it was between two rounds while we listened
        listeners = [Listener(_listening(source)) for source in attempt.neighbours]
        _attach(link, listeners)
        return await _search(link, listeners)
    return sorted(found, key=attrgetter("source.address"))


@asynccontextmanager
async def find(
    sources: Sequence[Source], announce: Callable[[Sequence[Source]], None]
) -> AsyncIterator[tuple[Link[Any], list[Listener]]]:
    """Give the link and the devices that it found, which go on gathering samples."""
    has_master = False
    for attempt in rounds(sources):
        if has_master and any(map(_polls, attempt.sources)):
            break
        announce(attempt.sources)
        # A rack's port opens in silence, and its sweep then says whom to ask.
        listeners = [Listener(_listening(each) if attempt.neighbours else each) for each in attempt.sources]
        async with _opened(listeners) as link:
            if attempt.neighbours and isinstance(link, SerialLink):
                found = await _search_rack(link, attempt)
            else:
                found = await _search(link, listeners)
            if found:
                _attach(link, found)
                yield link, found
                return
            has_master |= _hears_master(link)
    if has_master:
        raise BmsdError(
            f"a master polls on {sources[0].place()}, and no known device answers it; "
            "a bus takes one master, so use another socket of the battery, or unplug that master"
        )
    raise BmsdError(
        f"found no known device on {sources[0].place()}; check its power, the wiring and the speed "
        "(--set baud=N, or --set bus.bitrate=N)"
    )

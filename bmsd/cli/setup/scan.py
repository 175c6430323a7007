"""Looks for devices on every port and bus, and over Bluetooth, all at once."""

import asyncio
import contextlib
import re
from collections.abc import Awaitable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from serial.tools.list_ports import comports

from bmsd.background import in_background
from bmsd.cli import bluetooth_scan
from bmsd.cli.devices import config_of, describe, name_of, stable_name
from bmsd.cli.setup.interview import Section, say
from bmsd.errors import BmsdError
from bmsd.records import Sample
from bmsd.sources import probe
from bmsd.sources.hub import Hub
from bmsd.sources.listener import candidates
from bmsd.sources.radio import DEFAULT_ADAPTER, lacking
from bmsd.sources.settings import StringSource
from bmsd.sources.source import CanSource, SerialSource

READ_S = 20.0  # a Bluetooth BMS has to be found again, and connected
SETTLE_S = 1.5  # for the frames with the cells and the capacity

_NETWORKS = Path("/sys/class/net")
_ADAPTERS = Path("/sys/class/bluetooth")
_ARPHRD_CAN = "280"
_SERIAL_CAN = re.compile("(?i)canable|slcan|cantact|usbtin")


class Found(NamedTuple):
    """A device that answered, or was heard."""

    source: Section  # as a config has it
    label: str
    sample: Sample | None

    def __str__(self) -> str:
        return ", ".join([self.label, *(describe(self.sample) if self.sample else ())])


def places() -> list[Section]:
    """A port on the board itself may be a console, so only those on USB are tried unasked."""
    found: list[Section] = []
    for port in sorted(comports()):
        if _SERIAL_CAN.search(port.description):
            say(f"{port.device} is a CAN adapter. To try it: --bus slcan:{port.device} --set bus.bitrate=N")
        elif port.vid is not None:
            found.append({"port": stable_name(port.device)})
    for kind in sorted(_NETWORKS.glob("*/type")):
        with contextlib.suppress(OSError):
            if kind.read_text().strip() == _ARPHRD_CAN:
                found.append({"bus": {"interface": "socketcan", "channel": kind.parent.name}})
    if (_ADAPTERS / DEFAULT_ADAPTER).exists():
        if missing := lacking("bleak"):
            say(f"Bluetooth is left out: {missing}")
        else:
            found.append({"adapter": DEFAULT_ADAPTER})
    return found


def place_name(place: Mapping[str, Any]) -> str:
    return str(place.get("port") or (place["bus"]["channel"] if "bus" in place else "Bluetooth"))


async def scan(where: Sequence[Section]) -> list[Found]:
    async def told(place: Section, search: Awaitable[list[Found]]) -> list[Found]:
        try:
            found = await search
        except BmsdError as error:
            say(f"  {error}")
            return []
        say(f"  {place_name(place)}: found {len(found)}")
        return found

    searches = (
        told(place, _on_the_air(place) if "adapter" in place else _on_a_wire(place)) for place in where
    )
    return [each for found in await asyncio.gather(*searches) for each in found]


async def _on_a_wire(place: Section) -> list[Found]:
    sources = candidates(SerialSource if "port" in place else CanSource, place)
    if not sources:
        raise BmsdError(f"no driver takes these settings for {place_name(place)}; check --bus and --set")
    async with probe.find(sources, lambda _: None) as (_, listeners):
        await asyncio.sleep(SETTLE_S)
        return [
            Found(
                config_of(each.source),
                f"{name_of(each.source)} on {place_name(place)}",
                [None, *each.take()][-1],
            )
            for each in listeners
        ]


async def _on_the_air(place: Section) -> list[Found]:
    """Only by advertisements: a battery in range may be a neighbour's, so none is connected to yet."""
    heard = await bluetooth_scan.in_range(place["adapter"], bluetooth_scan.SCAN_S)
    return [
        Found(each.source, f"{each.source['device']}: {each.label}", None) for each in heard if each.source
    ]


async def read(sources: StringSource) -> Sample | str:
    """A live sample, taken as the daemon would; or why there is none."""
    samples: list[Sample] = []
    hub = Hub({"": sources}, lambda _, sample: samples.append(sample))
    async with in_background(hub.run()):
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(READ_S):
                await hub.tried()
                while not samples and not hub.status("").fault:  # noqa: ASYNC110  # a fault raises no event
                    await asyncio.sleep(0.1)
                await asyncio.sleep(SETTLE_S if samples else 0)
        return samples[-1] if samples else hub.status("").fault or f"it is silent; {sources[0].IF_SILENT}"

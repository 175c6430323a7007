"""`bmsd devices --bluetooth`: lists the batteries and shunts in range, each with its config."""

import asyncio
import sys
from typing import Any, NamedTuple

from bmsd.cli.common import warn
from bmsd.errors import BmsdError, InputError
from bmsd.quoting import printable
from bmsd.sources.devices import bluetooth, victron_ble
from bmsd.sources.links.scanning import scanning
from bmsd.sources.radio import DEFAULT_ADAPTER, lacking

SCAN_S = 10


class Heard(NamedTuple):
    source: dict[str, Any]  # as a config has it, but for a key; empty if the device is not recognised
    label: str
    address: str


async def list_in_range(settings: dict[str, Any], seconds: int | None) -> None:
    adapter = str(settings.pop("adapter", DEFAULT_ADAPTER))
    if settings:
        raise InputError(f"--set {min(settings)}: a scan takes only adapter; put the rest in the config")
    if seconds is not None and seconds < 1:
        raise InputError("--seconds: a scan needs at least 1")
    if missing := lacking("bleak"):
        raise BmsdError(missing)
    heard = await in_range(adapter, seconds or SCAN_S)
    for source, label, _ in heard:
        keys = ", ".join(f'{key}: "{x}"' if key == "address" else f"{key}: {x}" for key, x in source.items())
        if source.get("device") == "victron-ble":
            print(f"Found {label}. For a config, with its key from VictronConnect in that file:")
            print(f"  source: {{{keys}, key_file: shunt.key}}")
        elif source:
            print(f"Found {label}. For a config:\n  source: {{{keys}}}")
    others = [f"  {address}  {label}" for source, label, address in heard if not source]
    if others:
        print("Not recognised:", *others, sep="\n")
    if len(others) == len(heard):
        raise BmsdError(
            "found no known battery or shunt; come closer, and stop bmsd and the battery's phone app, "
            "since a BMS is silent while it is connected"
        )


async def in_range(adapter: str, seconds: int) -> list[Heard]:
    if no_makes := bluetooth.unavailable():
        warn(f"only Victron's shunts can be recognised: {no_makes}")
    adverts, monitors = await _scan(adapter, seconds)
    heard = []
    for address, advert in adverts:
        # A name is any stranger's text, and must not be able to steer the terminal.
        name = printable(advert.local_name or "").strip()
        where = {"address": address} | ({} if adapter == DEFAULT_ADAPTER else {"adapter": adapter})
        source = {}
        if address in monitors:
            source = {"device": "victron-ble", **where}
        elif not no_makes and (make := await bluetooth.identify(address, advert)):
            source = {"device": "bluetooth", **where, "make": make}
        heard.append(Heard(source, f"{name or 'no name'} ({advert.rssi} dBm)", address))
    return heard


async def _scan(adapter: str, seconds: int) -> tuple[list[tuple[str, Any]], set[str]]:
    """Each address with its last advertisement, the nearest first; and those that are Victron's monitors."""
    adverts: dict[str, Any] = {}
    monitors: set[str] = set()

    def hear(device: Any, advert: Any) -> None:
        adverts[device.address] = advert
        if victron_ble.is_monitor(advert.manufacturer_data.get(victron_ble.MANUFACTURER, b"")):
            monitors.add(device.address)

    print(f"Scanning for {seconds} s ...", file=sys.stderr)
    async with scanning(adapter, hear):
        await asyncio.sleep(seconds)
        return sorted(adverts.items(), key=lambda item: -item[1].rssi), monitors

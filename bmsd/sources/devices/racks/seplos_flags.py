"""The flags and switches of Seplos's BMSs, and EG4's. Most limits have a warning's bit, then a trip's."""

import struct
from collections.abc import Sequence

from bmsd.sources.decoder import Reading, raised


def _pairs(*trips: str) -> tuple[str | None, ...]:
    return tuple(code for trip in trips for code in ("bms_warning", trip))


HARDWARE = ("bms_fault",) * 8
VOLTAGE = _pairs("bms_cell_high", "bms_cell_low", "bms_pack_high", "bms_pack_low")
TEMPERATURE = _pairs("bms_charge_hot", "bms_charge_cold", "bms_hot", "bms_cold")
AIR_AND_SWITCHES = (*_pairs("bms_hot", "bms_cold", "bms_hot"), None, None)  # bit 6 is the heater
CURRENT = (
    *_pairs("bms_charge_current", "bms_discharge_current"),
    *("bms_discharge_current", "bms_short_circuit") * 2,
)


def switches(flags: int) -> Reading:
    return {"discharge_enabled": bool(flags & 1), "charge_enabled": bool(flags & 2)}


def alarms(offset: int, codes: Sequence[str | None], rest: bytes) -> Reading:
    """From the end of an ASCII reply, whose five bytes of events begin at that offset."""
    events, states = struct.unpack_from("5sxB", rest, offset)
    return switches(states) | {"protections": raised(int.from_bytes(events, "little"), codes)}

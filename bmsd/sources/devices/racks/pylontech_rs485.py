"""The RS-485 protocol of Pylontech's low-voltage modules, which many other BMSs imitate."""

import struct
from typing import Annotated

from pydantic import Field

from bmsd.sources.decoder import Reading, raised
from bmsd.sources.devices.racks.ascii_frames import ALARMS, LIMITS, MEASUREMENTS, AsciiDecoder, Dialect
from bmsd.sources.devices.racks.pack import Pack, PackDecoder, fraction
from bmsd.sources.source import Baud

_WIDE_CAPACITIES = 4  # a module of over 65 Ah gives them again, in 24 bits
_US2000_MAH = 50_000
_PADDED_ALARM_BYTES = 10  # as some Pace BMSs imitate it; Pylontech's own has 9, and its document 8
_LIMITS = struct.Struct(">xHHhhB")
_MAY_CHARGE, _MAY_DISCHARGE = 0x80, 0x40
_TRIPS = (
    *("bms_pack_high", "bms_cell_low", "bms_charge_current", None),
    *("bms_discharge_current", "bms_hot", "bms_charge_hot", "bms_pack_low"),
)


def _measurements(rest: bytes) -> Reading:
    remaining, fields, full, cycles = struct.unpack_from(">HBHH", rest)
    if fields == _WIDE_CAPACITIES:
        remaining, full = int.from_bytes(rest[7:10]), int.from_bytes(rest[10:13])
    is_mah = fields == _WIDE_CAPACITIES or full == _US2000_MAH  # Pace's imitation counts 10 mAh in 16 bits
    return {
        "device_soc": fraction(remaining, full),
        "device_capacity_ah": full / 1000 if full and is_mah else None,
        "device_cycles": cycles,
    }


def _alarms(rest: bytes) -> Reading:
    trips, switches = struct.unpack_from("BB", rest, 5 if len(rest) == _PADDED_ALARM_BYTES else 3)
    return {
        "protections": raised(trips, _TRIPS),
        "charge_enabled": bool(switches & 2),
        "discharge_enabled": bool(switches & 4),
    }


def _limits(info: bytes) -> Reading:
    highest_mv, lowest_mv, charge, discharge, permissions = _LIMITS.unpack(info)
    if highest_mv <= lowest_mv:
        return {}
    return {
        "charge_limit_a": abs(charge) / 10 if permissions & _MAY_CHARGE else 0.0,
        "discharge_limit_a": abs(discharge) / 10 if permissions & _MAY_DISCHARGE else 0.0,
    }


class _Decoder(AsciiDecoder):
    DIALECTS = (
        Dialect(
            version=0x20,
            kind=0x46,
            cycle=(LIMITS, ALARMS, MEASUREMENTS),
            steps_per_v=1000,
            steps_per_a=10,
            cell_probes=slice(1, None),
            measurements=_measurements,
            alarms=_alarms,
            limits=_limits,
        ),
    )
    LOOKALIKE = ("seplos", 100)


class PylontechRs485(Pack):
    """Pylontech US and UP modules, and BMSs that imitate them, on RS-485."""

    ADDRESSES = (*range(2, 18), 1, 0)

    baud: Baud = 115_200
    address: Annotated[int, Field(ge=0, le=254)] = 2

    def decoder(self) -> PackDecoder:
        return _Decoder(self.address, has_master=self.listen_only)

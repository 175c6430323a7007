"""The ASCII protocol of Pace's BMSs, and its older dialect in the EG4 LifePower4."""

import struct
from functools import partial
from typing import Annotated

from pydantic import Field

from bmsd.sources.decoder import Reading, raised
from bmsd.sources.devices.racks import seplos_flags as flags
from bmsd.sources.devices.racks.ascii_frames import ALARMS, MEASUREMENTS, AsciiDecoder, Dialect
from bmsd.sources.devices.racks.pack import Pack, PackDecoder, fraction

_PACE_FLAGS = (
    *("bms_cell_high", "bms_cell_low", "bms_pack_high", "bms_pack_low"),
    *("bms_charge_current", "bms_discharge_current", "bms_short_circuit", None),
    *("bms_charge_hot", "bms_hot", "bms_charge_cold", "bms_cold"),
    *("bms_hot", "bms_hot", "bms_cold", None),  # the last means full
    *(None,) * 16,
    *flags.HARDWARE,
    *(None,) * 16,  # the cells being balanced
    *("bms_warning",) * 16,
)
_EG4_FLAGS = (
    *(None, None, None, None, "bms_warning", "bms_fault", "bms_fault", None),
    *flags.VOLTAGE,
    *("bms_warning", "bms_hot", "bms_warning", "bms_cold", "bms_hot", "bms_fault", None, None),
    *flags.TEMPERATURE,
    *flags.CURRENT,
)


def _pace_measurements(rest: bytes) -> Reading:
    remaining, full, cycles = struct.unpack_from(">HxHH", rest)
    return {
        "device_soc": fraction(remaining, full),
        "device_capacity_ah": full / 100 or None,
        "device_cycles": cycles,
    }


def _pace_alarms(rest: bytes) -> Reading:
    status = rest[3:]
    return {
        "protections": raised(int.from_bytes(status, "little"), _PACE_FLAGS),
        "charge_enabled": bool(status[2] & 2),
        "discharge_enabled": bool(status[2] & 4),
    }


def _eg4_measurements(rest: bytes) -> Reading:
    cycles, soc = struct.unpack_from(">4xHxH", rest)
    return {"device_soc": fraction(soc, 100), "device_cycles": cycles}


class _Decoder(AsciiDecoder):
    DIALECTS = (
        Dialect(
            version=0x25,
            kind=0x46,
            cycle=(ALARMS, MEASUREMENTS),
            steps_per_v=1000,
            steps_per_a=100,
            cell_probes=slice(4),
            measurements=_pace_measurements,
            alarms=_pace_alarms,
            zero_c_dk=2730,
        ),
        Dialect(
            version=0x20,
            kind=0x4A,
            cycle=(ALARMS, MEASUREMENTS),
            steps_per_v=100,
            steps_per_a=100,
            cell_probes=slice(None),
            measurements=_eg4_measurements,
            alarms=partial(flags.alarms, 5, _EG4_FLAGS),
            uncounted_probes=2,
            repeats_address=False,
        ),
    )


class Pace(Pack):
    """Pace BMS, as in many racks, and the EG4 LifePower4; on RS-232 or RS-485."""

    ADDRESSES = range(16)

    address: Annotated[int, Field(ge=0, le=254)] = 1

    def decoder(self) -> PackDecoder:
        return _Decoder(self.address, has_master=self.listen_only)

"""The ASCII protocol of Seplos's V2 BMSs."""

import struct
from functools import partial
from typing import Annotated

from pydantic import Field

from bmsd.sources.decoder import Reading
from bmsd.sources.devices.racks import seplos_flags as flags
from bmsd.sources.devices.racks.ascii_frames import ALARMS, MEASUREMENTS, AsciiDecoder, Dialect
from bmsd.sources.devices.racks.pack import Pack, PackDecoder, fraction

_FLAGS = (*flags.HARDWARE, *flags.VOLTAGE, *flags.TEMPERATURE, *flags.AIR_AND_SWITCHES, *flags.CURRENT)


def _measurements(rest: bytes) -> Reading:
    full, soc, cycles = struct.unpack_from(">3xHH2xH", rest)
    return {
        "device_soc": fraction(soc, 1000),
        "device_capacity_ah": full / 100 or None,
        "device_cycles": cycles,
    }


class _Decoder(AsciiDecoder):
    DIALECTS = (
        Dialect(
            version=0x20,
            kind=0x46,
            cycle=(ALARMS, MEASUREMENTS),
            steps_per_v=100,
            steps_per_a=100,
            cell_probes=slice(4),
            measurements=_measurements,
            alarms=partial(flags.alarms, 3, _FLAGS),
        ),
    )
    LOOKALIKE = ("pylontech-rs485", 1000)


class Seplos(Pack):
    """Seplos V2 BMS, on RS-485."""

    ADDRESSES = range(16)

    address: Annotated[int, Field(ge=0, le=254)] = 0

    def decoder(self) -> PackDecoder:
        return _Decoder(self.address, has_master=self.listen_only)

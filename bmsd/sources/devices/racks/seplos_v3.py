"""The Modbus protocol of Seplos's V3 BMSs."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from bmsd.sources.decoder import Reading, probe_temperatures, raised
from bmsd.sources.devices.racks import seplos_flags as flags
from bmsd.sources.devices.racks.modbus import COILS, INPUTS, ModbusDecoder, read_poll, signed, words
from bmsd.sources.devices.racks.pack import (
    CELL_MV,
    ZERO_C_DK,
    Pack,
    PackDecoder,
    Polls,
    Reply,
    cells,
    fraction,
)
from bmsd.sources.source import Baud

_POWER, _CELLS, _STATE = 0x1000, 0x1100, 0x1200  # the maker's blocks A, B and C
_POWER_REGISTERS, _CELL_REGISTERS, _STATE_BYTES = 18, 26, 18
_AIR_DK = range(2000, 4000)
_FLAGS = (
    *flags.VOLTAGE,
    *flags.TEMPERATURE,
    *flags.AIR_AND_SWITCHES,
    *("bms_warning", "bms_charge_current", "bms_charge_current"),
    *("bms_warning", "bms_discharge_current", "bms_discharge_current", "bms_short_circuit", None),
    *("bms_short_circuit", None, "bms_charge_current", "bms_discharge_current", *(None,) * 4),  # latched
    *(
        None,
        None,
        "bms_warning",
        "bms_pack_low",
        "bms_warning",
        None,
        None,
        None,
    ),  # SOC, and the cells' spread
    *(None,) * 16,
    *flags.HARDWARE,
)


def _power(values: Sequence[int]) -> Reading:
    return {
        "voltage_v": values[0] / 100,
        "current_a": signed(values[1]) / 100,
        "device_soc": fraction(values[5], 1000),
        "device_capacity_ah": values[3] / 100 or None,
        "device_cycles": values[7],
        "discharge_limit_a": float(values[0xF]),
        "charge_limit_a": float(values[0x10]),
    }


def _cells(values: Sequence[int]) -> Reading:
    cells_mv = list(values[:0x10])
    while cells_mv and not cells_mv[-1]:  # a pack of fewer than 16
        cells_mv.pop()
    # The bank's own blocks can be as long, and have a percentage where the air's temperature lies.
    if max(cells_mv, default=0) not in CELL_MV or values[0x18] not in _AIR_DK:
        return {}
    return cells(cells_mv) | probe_temperatures((each - ZERO_C_DK) / 10 for each in values[0x10:0x14])


def _state(data: bytes) -> Reading:
    return flags.switches(data[15]) | {"protections": raised(int.from_bytes(data[9:], "little"), _FLAGS)}


class _Decoder(ModbusDecoder):
    def dialects(self) -> Sequence[Polls]:
        cycle = [
            read_poll(self.address, INPUTS, _CELLS, _CELL_REGISTERS),
            read_poll(self.address, COILS, _STATE, 8 * _STATE_BYTES),
            read_poll(self.address, INPUTS, _POWER, _POWER_REGISTERS),
        ]
        return [Polls(cycle, cycle[0])]

    def reply(self, address: int, function: int, data: bytes) -> Reply | None:
        values = words(data)
        if function == COILS and len(data) == _STATE_BYTES and self.asked_for(_STATE):
            return Reply(address, _state(data))
        if function == INPUTS and len(values) == _CELL_REGISTERS and self.asked_for(_CELLS):
            return Reply(address, _cells(values))
        # The maker's app asks for one register fewer.
        if function == INPUTS and _POWER_REGISTERS - len(values) in (0, 1) and self.asked_for(_POWER):
            return Reply(address, _power(values))
        return None


class SeplosV3(Pack):
    """Seplos V3 BMS, on RS-485."""

    ADDRESSES = range(16)

    baud: Baud = 19_200
    address: Annotated[int, Field(ge=0, le=127)] = 0

    def decoder(self) -> PackDecoder:
        return _Decoder(self.address, has_master=self.listen_only)

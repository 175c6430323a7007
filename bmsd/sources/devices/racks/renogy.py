"""The Modbus protocol of Renogy's smart lithium batteries."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from bmsd.sources.decoder import Reading, probe_temperatures, raised
from bmsd.sources.devices.racks.modbus import HOLDING, ModbusDecoder, read_poll, signed, words
from bmsd.sources.devices.racks.pack import Pack, PackDecoder, Polls, Reply, cells, fraction

_CELLS, _POWER, _STATE = 5000, 5042, 5104
_CELL_REGISTERS, _POWER_REGISTERS, _STATE_REGISTERS = 34, 11, 28
_FEWEST_POWER_REGISTERS = 6  # as Renogy's app asks
_TRIES = 3
_SLOTS = 16
_VOLTAGE_DV, _CAPACITY_MAH = range(10, 1000), range(1000, 2_000_000)
_FLAGS = (
    *("bms_short_circuit", None, None, None, "bms_charge_current", "bms_discharge_current"),
    *("bms_pack_high", "bms_cell_low", "bms_cell_high", "bms_charge_current", "bms_discharge_current"),
    *("bms_cold", "bms_hot", "bms_charge_cold", "bms_charge_hot", "bms_pack_low"),
    *("bms_warning",) * 8,
)


def _cells(values: Sequence[int]) -> Reading:
    cell_count, *cells_dv = values[: 1 + _SLOTS]
    probe_count, *probes_dc = values[1 + _SLOTS :]
    if not 0 < cell_count <= _SLOTS or probe_count > _SLOTS:
        return {}
    return {
        **cells(100 * each for each in cells_dv[:cell_count]),
        **probe_temperatures(signed(each) / 10 for each in probes_dc[:probe_count]),
    }


def _state(values: Sequence[int]) -> Reading:
    status, warnings = values[2:4]
    return {
        "protections": raised(warnings << 16 | status, _FLAGS),
        "charge_enabled": bool(status & 2),
        "discharge_enabled": bool(status & 4),
    }


def _power(values: Sequence[int]) -> Reading:
    remaining, full = values[2] << 16 | values[3], values[4] << 16 | values[5]
    if values[1] not in _VOLTAGE_DV or full not in _CAPACITY_MAH:  # the name or the alarms, as long as this
        return {}
    reading: Reading = {
        "current_a": signed(values[0]) / 100,
        "voltage_v": values[1] / 10,
        "device_soc": fraction(remaining, full),
        "device_capacity_ah": full / 1000,
    }
    if len(values) > _FEWEST_POWER_REGISTERS:
        reading["device_cycles"] = values[6]
    if len(values) == _POWER_REGISTERS:
        reading |= {"charge_limit_a": values[9] / 100, "discharge_limit_a": abs(signed(values[10])) / 100}
    return reading


class _Decoder(ModbusDecoder):
    _has_power = False
    _cycles_without_power = 0

    def dialects(self) -> Sequence[Polls]:
        # The limits are in Renogy's document, but a battery may answer only the app's shorter poll.
        count = _POWER_REGISTERS if self._cycles_without_power <= _TRIES else _FEWEST_POWER_REGISTERS
        blocks = {_CELLS: _CELL_REGISTERS, _STATE: _STATE_REGISTERS, _POWER: count}
        cycle = [read_poll(self.address, HOLDING, *block) for block in blocks.items()]
        return [Polls(cycle, cycle[0])]

    def reply(self, address: int, function: int, data: bytes) -> Reply | None:
        values = words(data) if function == HOLDING else ()
        if len(values) == _CELL_REGISTERS and self.asked_for(_CELLS):
            self._cycles_without_power += address == self.address and not self._has_power
            return Reply(address, _cells(values))
        if len(values) == _STATE_REGISTERS and self.asked_for(_STATE):
            return Reply(address, _state(values))
        if _FEWEST_POWER_REGISTERS <= len(values) <= _POWER_REGISTERS and self.asked_for(_POWER):
            self._has_power |= address == self.address
            return Reply(address, _power(values))
        return None


class Renogy(Pack):
    """Renogy smart lithium battery, on RS-485."""

    ADDRESSES = (*range(48, 64), 247)

    address: Annotated[int, Field(ge=1, le=255)] = 48

    def decoder(self) -> PackDecoder:
        return _Decoder(self.address, has_master=self.listen_only)

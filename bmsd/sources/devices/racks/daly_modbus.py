"""The Modbus protocol of Daly's H, K, M and S series, in its two register maps."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

from pydantic import Field

from bmsd.sources.decoder import Reading, probe_temperatures, raised
from bmsd.sources.devices.daly_family import FLAG_BITS, SignCheck
from bmsd.sources.devices.racks.modbus import HOLDING, ModbusDecoder, read_poll, words
from bmsd.sources.devices.racks.pack import CELL_MV, Pack, PackDecoder, Polls, Reply, cells, fraction

_NEW, _OLD = 0, 1
_NEW_POLLED, _NEW_SENDER, _OLD_SENDER = 0x80, 0x50, 0xD2  # the first two are added to the address
_ADDRESSES = range(1, 17)
_OLD_ADDRESS = 1
_NEW_STATE = 0x41
_POWER_REGISTERS, _STATE_REGISTERS, _LONG_OLD_REGISTERS = 0x40, 0x3E, 0x50
_ZERO_A, _ZERO_C = 30_000, 40
_MAX_PROBES = 8
_LEVEL_AT = (0, 3, 8, 11)  # three bits each: 1 is a warning, more is a trip
_LEVELS = {
    0x6D: ("bms_cell_high", "bms_cell_low", "bms_cell_spread", "bms_charge_hot"),
    0x6E: ("bms_charge_cold", "bms_hot", "bms_cold", "bms_warning"),
    0x6F: ("bms_pack_high", "bms_pack_low", "bms_charge_current", "bms_discharge_current"),
}


class _Map(NamedTuple):
    """The first register of each. Cells begin at 0, and end where the probes begin."""

    probes: int
    power: int  # voltage, current, SOC
    counts: int  # of cells, of probes
    state: int
    cycles: int
    switches: int


_MAPS = {_NEW: _Map(0x30, 0x38, 0x3C, 0x48, 0x4C, 0x52), _OLD: _Map(0x20, 0x28, 0x31, 0x2F, 0x33, 0x35)}


def _power(values: Sequence[int], at: _Map) -> Reading:
    cell_count, probe_count = values[at.counts : at.counts + 2]
    if (
        not 0 < cell_count <= at.probes
        or probe_count > _MAX_PROBES
        or max(values[:cell_count]) not in CELL_MV
    ):
        return {}  # a block of settings, as long as this
    voltage, current, soc = values[at.power : at.power + 3]
    return {
        **cells(values[:cell_count]),
        **probe_temperatures(float(each - _ZERO_C) for each in values[at.probes : at.probes + probe_count]),
        "voltage_v": voltage / 10,
        "current_a": (current - _ZERO_A) / 10,
        "device_soc": fraction(soc, 1000),
    }


def _state(values: Sequence[int], at: _Map, protections: tuple[str, ...]) -> Reading:
    return {
        "device_cycles": values[at.cycles],
        "charge_enabled": values[at.switches] == 1,
        "discharge_enabled": values[at.switches + 1] == 1,
        "protections": protections,
    }


def _new_protections(values: Sequence[int]) -> tuple[str, ...]:
    codes = [
        "bms_warning" if level == 1 else code
        for register, trips in _LEVELS.items()
        for at, code in zip(_LEVEL_AT, trips, strict=True)
        if (level := values[register] >> at & 7)
    ]
    if values[0x6F] & 0x40:
        codes.append("bms_short_circuit")
    if values[0x72] & 0xFF00 or values[0x73] & 0xFF:
        codes.append("bms_fault")
    return tuple(dict.fromkeys(codes))


class _Decoder(ModbusDecoder):
    def __init__(self, source: "DalyModbus") -> None:
        super().__init__(source.address, has_master=source.listen_only)
        self._sign = SignCheck(inverted=source.invert_current)
        self._state = 0
        # The older map has no address. Beside newer packs, any of them might answer it as pack 1.
        self._may_be_old = source.address == _OLD_ADDRESS

    def dialects(self) -> Sequence[Polls]:
        power = read_poll(_NEW_POLLED + self.address, HOLDING, 0, _POWER_REGISTERS)
        state = read_poll(_NEW_POLLED + self.address, HOLDING, _NEW_STATE, _STATE_REGISTERS)
        old = read_poll(_OLD_SENDER, HOLDING, 0, _STATE_REGISTERS)
        return [Polls([state, power], power), *([Polls([old], old)] if self._may_be_old else [])]

    def sender(self, address: int) -> int:
        return _OLD_ADDRESS if address == _OLD_SENDER else address - _NEW_SENDER

    def reply(self, address: int, function: int, data: bytes) -> Reply | None:
        dialect = _OLD if address == _OLD_SENDER else _NEW
        address, values = self.sender(address), words(data)
        if function != HOLDING or address not in _ADDRESSES:
            return None
        self._may_be_old &= dialect == _OLD
        if dialect == _OLD and self.address == _OLD_ADDRESS and not self._may_be_old:
            return Reply(address, {})
        at, state = _MAPS[dialect], None
        if dialect == _OLD and len(values) in (_STATE_REGISTERS, _LONG_OLD_REGISTERS) and self.asked_for(0):
            flags = sum(word << 16 * index for index, word in enumerate(values[0x3A:0x3D]))
            reading = _power(values, at)
            reading, state = (
                reading and reading | _state(values, at, raised(flags, FLAG_BITS)),
                values[at.state],
            )
        elif dialect == _NEW and len(values) == _POWER_REGISTERS and self.asked_for(0):
            reading = _power(values, at)
        elif dialect == _NEW and len(values) == _STATE_REGISTERS and self.asked_for(_NEW_STATE):
            values = (0,) * _NEW_STATE + values
            reading, state = _state(values, at, _new_protections(values)), values[at.state]
        else:
            return None
        if address == self.address:
            self._check_sign(reading, state)
        return Reply(address, reading, dialect)

    def _check_sign(self, reading: Reading, state: int | None) -> None:
        self._state = self._state if state is None else state
        if "current_a" in reading:
            self.warning = self._sign.warning(reading["current_a"], self._state)
            self._state = 0


class DalyModbus(Pack):
    """Daly BMS of the H, K, M or S series, on UART or RS-485."""

    ADDRESSES = _ADDRESSES

    address: Annotated[int, Field(ge=1, le=16)] = 1

    def decoder(self) -> PackDecoder:
        return _Decoder(self)

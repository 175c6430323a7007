"""The RS-485 protocol that joins JK's PB (inverter) BMSs."""

import re
import struct
from collections.abc import Iterable, Sequence
from typing import Annotated

from pydantic import Field

from bmsd.sources.decoder import Reading, probe_temperatures, raised
from bmsd.sources.devices.crc import modbus_crc
from bmsd.sources.devices.racks.modbus import is_sound
from bmsd.sources.devices.racks.pack import Pack, PackDecoder, Polls, Reply, cells, fraction
from bmsd.sources.source import Baud

# A poll is a Modbus write of zero to a trigger register. Its neighbours shut the BMS down, replace its
# settings or give out its passwords, so these are whole constants, and no code here builds a write.
_ASK_STATUS = bytes.fromhex("10 16 20 00 01 02 00 00")
_ASK_SETTINGS = bytes.fromhex("10 16 1E 00 01 02 00 00")

_MARK, _WRITE = bytes.fromhex("55 AA EB 90"), bytes.fromhex("10 16")
_SETTINGS, _STATUS = 1, 2
_RECORD_BYTES, _ACKNOWLEDGEMENT_BYTES, _POLL_BYTES = 300, 8, 11
_MASTER = 0
_MASTER_PERIOD_S = 7.0
_CYCLES_PER_SETTINGS = 30
_PROBE_AT_BY_BIT = {1: 162, 2: 164, 4: 256, 5: 258}
_FLAGS = (
    *("bms_fault", "bms_hot", "bms_fault", "bms_fault", "bms_cell_high", "bms_pack_high"),
    *("bms_charge_current", "bms_short_circuit", "bms_charge_hot", "bms_charge_cold", "bms_fault"),
    *("bms_cell_low", "bms_pack_low", "bms_discharge_current", "bms_short_circuit", "bms_hot"),
    *("bms_fault", "bms_fault", None, None, None, "bms_hot"),  # bit 19 only asks for a new password
)


def _number(record: bytes, at: int, size: int = 4) -> int:
    return int.from_bytes(record[at : at + size], "little", signed=True)


def _status(record: bytes) -> Reading:
    present, cells_mv = _number(record, 70), struct.unpack_from("<32H", record, 6)
    return {
        **cells(cell_mv for index, cell_mv in enumerate(cells_mv) if present >> index & 1),
        **probe_temperatures(
            _number(record, at, 2) / 10 for bit, at in _PROBE_AT_BY_BIT.items() if record[214] >> bit & 1
        ),
        "voltage_v": _number(record, 150) / 1000,
        "current_a": _number(record, 158) / 1000,
        "protections": raised(_number(record, 166), _FLAGS),
        "device_soc": fraction(record[173], 100),
        "device_capacity_ah": _number(record, 178) / 1000 or None,
        "device_cycles": _number(record, 182),
        "charge_enabled": record[198] == 1,
        "discharge_enabled": record[199] == 1,
    }


def _limits(record: bytes) -> Reading:
    return {"charge_limit_a": _number(record, 50) / 1000, "discharge_limit_a": _number(record, 62) / 1000}


class _Decoder(PackDecoder):
    POLL_SPACING_S = 0.12
    STARTS = re.compile(rb"(?s)\x55\xaa\xeb\x90|.\x10\x16|.{1,3}\Z")

    def __init__(self, address: int, *, has_master: bool) -> None:
        super().__init__(address, has_master=has_master)
        self._limits: Reading = {}
        self._statuses_to_settings = 0

    def dialects(self) -> Sequence[Polls]:
        requests = [bytes([self.address]) + ask for ask in (_ASK_SETTINGS, _ASK_STATUS)]
        settings, status = (request + modbus_crc(request) for request in requests)
        return [Polls([settings, status] if self._statuses_to_settings <= 0 else [status], status)]

    def measure(self, start: int) -> int | None:
        data = self.buffer[start : start + _RECORD_BYTES + 1 + _ACKNOWLEDGEMENT_BYTES]
        if not data.startswith(_MARK):
            return None if len(data) < _POLL_BYTES else _POLL_BYTES * is_sound(data[:_POLL_BYTES])
        # Only the acknowledgement names the sender, so it is part of the frame. Some adapters put a 0 first.
        at = _RECORD_BYTES + (not data.startswith(_WRITE, _RECORD_BYTES + 1))
        end = at + _ACKNOWLEDGEMENT_BYTES
        if len(data) < end:
            return None
        sums = sum(data[: _RECORD_BYTES - 1]) % 256 == data[_RECORD_BYTES - 1]
        return end if sums and data.startswith(_WRITE, at + 1) and is_sound(data[at:end]) else 0

    def read(self, frame: bytes) -> Iterable[Reply]:
        if not frame.startswith(_MARK):
            self.overheard_poll = frame
            return
        address, kind = frame[-_ACKNOWLEDGEMENT_BYTES], frame[len(_MARK)]
        if address == _MASTER:  # it reports unasked, and then polls the others
            self.overheard_poll = frame[-_ACKNOWLEDGEMENT_BYTES:]
        if address != self.address:
            if kind == _STATUS:
                self.addresses.add(address)
        elif kind == _SETTINGS:
            self._limits, self._statuses_to_settings = _limits(frame), _CYCLES_PER_SETTINGS
            yield Reply(address, dict(self._limits))
        elif kind == _STATUS:
            self._statuses_to_settings -= 1
            yield Reply(address, _status(frame) | self._limits)


class JkPb(Pack):
    """JK PB (inverter) BMS, on the RS-485 sockets that join packs."""

    ADDRESSES = range(16)

    baud: Baud = 115_200
    address: Annotated[int, Field(ge=0, le=15)] = 1

    def decoder(self) -> PackDecoder:
        return _Decoder(self.address, has_master=self._has_master())

    def usual_period_s(self) -> float:
        return self.period_s or (_MASTER_PERIOD_S if self._has_master() else self.PERIOD_S)

    def _has_master(self) -> bool:
        return self.listen_only or self.address == _MASTER

"""The `A5` protocol of Daly battery management systems."""

import math
from collections.abc import Sequence
from typing import Annotated

import pydantic

from bmsd.sources.decoder import (
    FramedDecoder,
    Reading,
    SerialDecoder,
    cell_voltages,
    probe_temperatures,
    raised,
)
from bmsd.sources.devices.daly_family import FLAG_BITS, SignCheck
from bmsd.sources.devices.layout import Field, read_fields
from bmsd.sources.source import BMS_MEASURES, SerialSource

_POWER, _CELL_RANGE, _PROBE_RANGE, _STATE, _COUNTS, _CELLS, _PROBES = range(0x90, 0x97)
_FLAGS = 0x98
_COUNTS_EVERY = 30  # periods
_FIRST_HOST_ADDRESS = 0x40  # asks board 1
_DATA_BYTES, _FRAME_BYTES = 8, 13
_FILL = b"\xaa" * _DATA_BYTES  # its UART keeps in step by edges, and drops more polls of zeros
_MAX_PARTS = 16
_ZERO_C = 40
_FIELDS = {
    _POWER: (
        Field("voltage_v", 0, 2, 10, range(0x10000)),
        Field("current_a", 4, 2, -10, range(0x10000), zero=30_000),
        Field("device_soc", 6, 2, 1000, range(1001)),
    ),
    _CELL_RANGE: (
        Field("cell_max_v", 0, 2, 1000, range(1, 0xFFFF)),
        Field("cell_min_v", 3, 2, 1000, range(0xFFFF)),
    ),
}


def _probes(raws: bytes) -> Reading:
    return probe_temperatures([float(raw - _ZERO_C) for raw in raws])


class _LongReply:
    """A reply in numbered frames. More may come than its values need, padded with stale ones."""

    def __init__(self, bytes_a_frame: int) -> None:
        self.size = 0  # of its values, in bytes
        self.was_whole = False
        self._bytes_a_frame = bytes_a_frame
        self._parts: dict[int, bytes] = {}
        self._first = 1  # as real units count; the maker says 0
        self._last = _MAX_PARTS

    def add(self, data: bytes) -> bool:
        """Take a frame, and say whether it is the one that the last reply ended with."""
        if (number := data[0]) <= _MAX_PARTS:
            self._first = min(self._first, number)
            self._parts[number] = data[1 : 1 + self._bytes_a_frame]
        return number == self._last

    def take(self) -> bytes:
        """The values that have come since the last call; empty unless all have."""
        parts, self._parts = self._parts, {}
        self._last = max(parts, default=_MAX_PARTS)
        needed = range(self._first, self._first + math.ceil(self.size / self._bytes_a_frame))
        self.was_whole = bool(needed) and all(number in parts for number in needed)
        return b"".join(parts[number] for number in needed)[: self.size] if self.was_whole else b""


class _Decoder(FramedDecoder):
    START = b"\xa5"
    HEADER_BYTES = 4

    def __init__(self, source: "Daly") -> None:
        super().__init__()
        self._source = source
        self._current_a = 0.0
        self._sign = SignCheck(inverted=source.invert_current)
        self._other_address: int | None = None
        self._answered = False
        self._cells, self._probes = _LongReply(6), _LongReply(7)
        self._cycles: int | None = None
        self._periods = 0

    def polls(self) -> Sequence[bytes]:
        asks = [_COUNTS] if self._cycles is None or self._periods % _COUNTS_EVERY == 0 else []
        self._periods += 1
        for reply, each, extremes in (
            (self._probes, _PROBES, _PROBE_RANGE),
            (self._cells, _CELLS, _CELL_RANGE),
        ):
            asks += ([] if reply.was_whole else [extremes]) + ([each] if reply.size else [])
        host = _FIRST_HOST_ADDRESS + self._source.address - 1
        bodies = [
            self.START + bytes([host, ask, _DATA_BYTES]) + _FILL for ask in (*asks, _FLAGS, _POWER, _STATE)
        ]
        return [body + bytes([sum(body) % 256]) for body in bodies]

    def suggest(self) -> dict[str, object]:
        return {"address": self._other_address} if self._other_address and not self._answered else {}

    def length(self, header: bytes) -> int | None:
        return _FRAME_BYTES if header[3] == _DATA_BYTES else None

    def parse(self, frame: bytes) -> Reading | None:
        if sum(frame[:-1]) % 256 != frame[-1]:
            return None
        address, command, data = frame[1], frame[2], frame[4:-1]
        if address != self._source.address:
            if address <= 16:
                self._other_address = address
            return {}
        self._answered = True
        return self._read(command, data)

    def _read(self, command: int, data: bytes) -> Reading:
        if command in (_CELLS, _PROBES):
            # The values wait for the voltage: a reading now would let the next poll talk over the padding.
            self.refused |= (self._cells if command == _CELLS else self._probes).add(data)
            return {}
        if command == _COUNTS:
            self._cells.size, self._probes.size, self._cycles = (
                2 * data[0],
                data[1],
                int.from_bytes(data[5:7]),
            )
            return {"device_cycles": self._cycles}
        if command == _PROBE_RANGE:
            return _probes(bytes([data[2], data[0]]))
        if command == _FLAGS:
            return {"protections": raised(int.from_bytes(data, "little"), FLAG_BITS)}
        if command == _STATE:
            self.warning, self._current_a = self._sign.warning(self._current_a, data[0]), 0.0
            return {"charge_enabled": bool(data[1]), "discharge_enabled": bool(data[2])}
        reading = read_fields(_FIELDS.get(command, ()), data, "big")
        if command == _POWER:
            self._current_a = reading["current_a"] or 0.0
            reading["device_cycles"] = self._cycles
            if cells := self._cells.take():
                reading |= cell_voltages(
                    int.from_bytes(cells[at : at + 2]) / 1000 for at in range(0, len(cells), 2)
                )
            if probes := self._probes.take():
                reading |= _probes(probes)
        return reading


class Daly(SerialSource):
    """Daly smart BMS."""

    MEASURES = BMS_MEASURES

    address: Annotated[int, pydantic.Field(ge=1, le=16)] = 1

    def decoder(self) -> SerialDecoder:
        return _Decoder(self)

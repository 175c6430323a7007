"""Modbus RTU, as the racks speak it. Only reads are built here."""

import re
import struct
from abc import abstractmethod
from collections.abc import Iterable
from typing import Literal

from bmsd.sources.devices.crc import modbus_crc
from bmsd.sources.devices.racks.pack import PackDecoder, Reply

Read = Literal[1, 3, 4]
COILS: Read = 1
HOLDING: Read = 3
INPUTS: Read = 4

_REFUSAL = 0x80
_POLL_BYTES, _FRAMING_BYTES = 8, 5


def read_poll(address: int, function: Read, register: int, count: int) -> bytes:
    request = struct.pack(">BBHH", address, function, register, count)
    return request + modbus_crc(request)


def is_sound(frame: bytes | bytearray) -> bool:
    return modbus_crc(frame[:-2]) == frame[-2:]


def words(data: bytes) -> tuple[int, ...]:
    return struct.unpack_from(f">{len(data) // 2}H", data)


def signed(word: int) -> int:
    return word - 0x10000 if word & 0x8000 else word


def _bytes_asked(poll: bytes | bytearray) -> int:
    count = int.from_bytes(poll[4:6])
    return (count + 7) // 8 if poll[1] == COILS else 2 * count


class ModbusDecoder(PackDecoder):
    STARTS = re.compile(rb"(?s).(?:[\x01\x03\x04\x81\x83\x84]|\Z)")

    _asked: tuple[int, int, int] | None = None  # by the last poll overheard: function, bytes, first register

    @abstractmethod
    def reply(self, address: int, function: int, data: bytes) -> Reply | None:
        """A reply does not name its registers, so it is known by its length and its values."""

    def asked_for(self, register: int) -> bool:
        """False if the reply being read is known to start elsewhere."""
        return self._asked is None or self._asked[2] == register

    def sender(self, address: int) -> int:
        """The pack that replies with this first byte."""
        return address

    def measure(self, start: int) -> int | None:
        head = self.buffer[start : start + 3]
        if len(head) < 3:
            return None
        # A poll's register and a reply's length lie in the same byte, so only the checksum tells them apart.
        lengths = [_FRAMING_BYTES] if head[1] & _REFUSAL else sorted({_POLL_BYTES, _FRAMING_BYTES + head[2]})
        for length in lengths:
            frame = self.buffer[start : start + length]
            if len(frame) < length:
                return None
            # One reply in 65,536 opens with a poll's checksum, but then asks for more than a reply holds.
            if is_sound(frame) and (length != _POLL_BYTES or 0 < _bytes_asked(frame) <= 0xFF):
                return length
        return 0

    def read(self, frame: bytes) -> Iterable[Reply]:
        function, data = frame[1], frame[3:-2]
        if len(frame) == _POLL_BYTES:
            self.overheard_poll = frame
            self._asked = function, _bytes_asked(frame), int.from_bytes(frame[2:4])
            return []
        if self._asked and self._asked[:2] != (function, len(data)):
            self._asked = None
        reply = (
            Reply(self.sender(frame[0]), {}) if function & _REFUSAL else self.reply(frame[0], function, data)
        )
        self._asked = None
        return [reply] if reply else []

"""What the racks' drivers share: finding frames on a busy wire, keeping to one pack, and what to poll."""

import re
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import ClassVar, NamedTuple

from bmsd.sources.decoder import Reading, SerialDecoder, cell_voltages
from bmsd.sources.source import BMS_MEASURES, SerialSource

CELL_MV = range(500, 5001)
ZERO_C_DK = 2731  # in tenths of a kelvin

_TURN_BITS, _TURN_PAUSES_S = 3000, 0.15  # roughly, for 16 cells in any of these protocols
_SILENT_CYCLES = 3  # after so many, a pack is looked for anew
_SHORT_FRAME_BYTES = 11  # one this short can turn up by chance within a long one


def cells(cells_mv: Iterable[int]) -> Reading:
    return cell_voltages(cell_mv / 1000 for cell_mv in cells_mv)


def fraction(part: int, whole: int) -> float | None:
    """An SOC. A BMS may count a little past full before it learns its capacity."""
    return round(min(part / whole, 1.0), 4) if whole and 0 <= part <= 1.1 * whole else None


class Polls(NamedTuple):
    """What one dialect of a protocol sends."""

    cycle: Sequence[bytes]  # the reply to the last makes the sample
    knock: bytes  # sent alone until the pack answers, so that an empty address takes little time


class Reply(NamedTuple):
    address: int
    reading: Reading  # empty for a refusal
    dialect: int = 0


class PackDecoder(SerialDecoder):
    """Each pack's decoder sees the whole bus, so frames are found by pattern, not tried at every byte."""

    MAY_HAVE_MASTER = True
    STARTS: ClassVar[re.Pattern[bytes]]  # where a frame may begin, including one cut off by the buffer's end
    NOISE_BYTES: ClassVar[int] = 4  # so many between frames are an adapter turning round, not damage

    def __init__(self, address: int, *, has_master: bool) -> None:
        super().__init__()
        self.address = address
        self.has_master = has_master
        self.addresses: set[int] = set()  # of every pack that was heard
        self._dialect: int | None = None
        self._silent_cycles = 0
        self._noise_bytes = 0

    @abstractmethod
    def dialects(self) -> Sequence[Polls]: ...

    @abstractmethod
    def measure(self, start: int) -> int | None:
        """The length of the sound frame at that place in the buffer; 0 if none, None if too soon to say."""

    @abstractmethod
    def read(self, frame: bytes) -> Iterable[Reply]: ...

    def polls(self) -> Sequence[bytes]:
        if self.has_master:
            return ()
        self._silent_cycles += 1
        dialects = self.dialects()
        if self._dialect is None or self._dialect >= len(dialects) or self._silent_cycles > _SILENT_CYCLES:
            self._dialect = None
            return [polls.knock for polls in dialects]
        return dialects[self._dialect].cycle

    def has_answered(self) -> bool:
        return self.address in self.addresses

    def suggest(self) -> dict[str, object]:
        return {"address": min(self.addresses)} if self.addresses and not self.has_answered() else {}

    def feed(self, data: bytes) -> list[Reading]:
        self.buffer += data
        readings = []
        while frame := self._next_frame():
            for address, reading, dialect in self.read(frame):
                if not reading:
                    self.refused |= address == self.address
                    continue
                self.addresses.add(address)
                if address == self.address:
                    readings.append(reading)
                    self._dialect = dialect if self._dialect is None else self._dialect
                    self._silent_cycles = 0
        return readings

    def _next_frame(self) -> bytes:
        # The search goes on past an unfinished frame, or a false length would hold up good ones.
        unfinished = None
        for start in self._starts():
            length = self.measure(start)
            if length is None:
                unfinished = start if unfinished is None else unfinished
            elif length > (0 if unfinished is None else _SHORT_FRAME_BYTES):
                self._skip(start)
                frame = bytes(self.buffer[:length])
                del self.buffer[:length]
                self._noise_bytes = 0
                return frame
        self._skip(len(self.buffer) if unfinished is None else unfinished)
        return b""

    def _starts(self) -> Iterable[int]:
        start = -1
        while (match := self.STARTS.search(self.buffer, start + 1)) and match.start() > start:
            yield (start := match.start())

    def _skip(self, count: int) -> None:
        self.bad_frames += self._noise_bytes <= self.NOISE_BYTES < self._noise_bytes + count
        self._noise_bytes += count
        del self.buffer[:count]


class Pack(SerialSource):
    """One pack on a bus that others may share."""

    MEASURES = BMS_MEASURES
    ADDRESSES: ClassVar[Sequence[int]]  # those that `bmsd devices` tries

    address: int
    listen_only: bool = False

    @abstractmethod
    def decoder(self) -> PackDecoder: ...

    def turn_s(self) -> float:
        return _TURN_BITS / self.baud + _TURN_PAUSES_S

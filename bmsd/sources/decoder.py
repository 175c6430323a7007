"""What a decoder is: frames or bytes in, readings out. No decoder has I/O or a clock."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Sequence
from typing import Any, ClassVar

Reading = dict[str, Any]
"""What one frame says, under the names, and in the types and units, of Sample's fields.

A quantity that the frame does not carry is absent; one that it marks as not available is None.
"""

EXTENDED = 1 << 31
"""Set in the id of a frame with a 29-bit identifier."""

_MAX_STANDARD_ID = 0x7FF
_USUAL_SCALE_C = (-40.0, 120.0)


def frame_id(identifier: int, *, extended: bool = False) -> int:
    return identifier | EXTENDED if extended or identifier > _MAX_STANDARD_ID else identifier


def cell_range(cells_v: Collection[float]) -> Reading:
    return {"cell_min_v": min(cells_v, default=None), "cell_max_v": max(cells_v, default=None)}


def cell_voltages(cells_v: Iterable[float]) -> Reading:
    """Every cell of the string, cell 1 first, and their extremes."""
    cells_v = tuple(cells_v)
    return {"cells_v": cells_v} | cell_range(cells_v)


def probe_temperatures(
    probes_c: Iterable[float | None], scale_c: tuple[float, float] = _USUAL_SCALE_C
) -> Reading:
    """The probes on the cells, and the mean of the good ones.

    An open or shorted probe reads an end of the device's scale, so one at or past an end is lost.
    """
    low_c, high_c = scale_c
    kept = tuple(each if each is not None and low_c < each < high_c else None for each in probes_c)
    good_c = [probe_c for probe_c in kept if probe_c is not None]
    return {"probes_c": kept, "temperature_c": round(sum(good_c) / len(good_c), 2) if good_c else None}


def raised(flags: int, codes: Sequence[str | None]) -> tuple[str, ...]:
    """The codes of the bits that are set, from bit 0, each once. None stands for a bit to ignore."""
    return tuple(dict.fromkeys(code for bit, code in enumerate(codes) if code and flags >> bit & 1))


class Decoder:
    bad_frames = 0
    out_of_range = 0  # those of them that are sound, but outside a range that the settings can lift
    warning: str | None = None  # what makes the readings doubtful, with the remedy

    def suggest(self) -> dict[str, object]:
        """Settings that would suit the frames heard so far, where the present ones do not."""
        return {}


class CanDecoder(Decoder, ABC):
    @abstractmethod
    def wants(self, frame_id: int) -> bool:
        """Whether `decode` should see such frames. The answer is cached, so it must never change."""

    @abstractmethod
    def decode(self, frame_id: int, data: bytes) -> Reading: ...

    def reject(self) -> Reading:
        """Count a damaged frame, and say nothing."""
        self.bad_frames += 1
        return {}


class SerialDecoder(Decoder, ABC):
    BREAK_BEFORE_POLL: ClassVar[bool] = False
    REPLY_TIMEOUT_S: ClassVar[float] = 0.3
    POLL_SPACING_S: ClassVar[float] = 0.025
    MAY_HAVE_MASTER: ClassVar[bool] = False  # then it is polled only on a port where none is heard

    has_master = False  # its settings say so
    # `feed` sets these two, and the link clears them.
    overheard_poll: bytes | None = None
    refused = False  # the device answered a poll, with no reading

    def __init__(self) -> None:
        self.buffer = bytearray()

    @abstractmethod
    def feed(self, data: bytes) -> list[Reading]:
        """The readings that these bytes complete, however the stream is cut up."""

    def polls(self) -> Sequence[bytes]:
        """What to send in the next period. Each waits for a reading, or a timeout, after the last."""
        return ()

    def finish(self) -> list[Reading]:
        """The readings that the end of a capture completes."""
        return []

    def restart(self, *, mid_stream: bool) -> None:
        """The port was opened anew, perhaps while the device was talking."""
        self.buffer.clear()


class FramedDecoder(SerialDecoder):
    """For binary frames that open with a marker, give their length and end in a checksum."""

    START: bytes
    HEADER_BYTES: ClassVar[int]  # enough for `length` to judge by
    NOISE_IS_BAD: ClassVar[bool] = True  # not so on a wire that other protocols share

    _in_step = True

    @abstractmethod
    def length(self, header: bytes) -> int | None:
        """The whole frame's length, or None if no frame starts so."""

    @abstractmethod
    def parse(self, frame: bytes) -> Reading | None:
        """None if the frame is damaged; empty if it is sound but of no use."""

    def is_damage(self, frame: bytes) -> bool:
        """Whether a frame that `parse` refused should be counted."""
        return True

    def feed(self, data: bytes) -> list[Reading]:
        self.buffer += data
        readings = []
        while (reading := self._next_frame()) is not None:
            if reading:
                readings.append(reading)
        return readings

    def _next_frame(self) -> Reading | None:
        # The search goes on past an unfinished frame, or a false length would hold up good ones.
        unfinished = None
        start = -1
        while (start := self.buffer.find(self.START[:1], start + 1)) >= 0:
            frame = self._frame_at(start)
            if frame is None:
                unfinished = start if unfinished is None else unfinished
            elif frame and (reading := self.parse(frame)) is not None:
                self._skip(start)
                del self.buffer[: len(frame)]
                self._in_step = True
                return reading
            elif frame and unfinished is None and self.is_damage(frame):
                self.bad_frames += 1
                self._in_step = False
        self._skip(len(self.buffer) if unfinished is None else unfinished)
        return None

    def _frame_at(self, start: int) -> bytes | None:
        """Empty if no frame starts there, and None if it is too soon to say."""
        header = bytes(self.buffer[start : start + self.HEADER_BYTES])
        if len(header) < self.HEADER_BYTES:
            return None
        length = self.length(header) if header.startswith(self.START) else None
        if length is None:
            return b""
        frame = bytes(self.buffer[start : start + length])
        return frame if len(frame) == length else None

    def _skip(self, count: int) -> None:
        if count:
            self.bad_frames += self._in_step and self.NOISE_IS_BAD
            self._in_step = False
            del self.buffer[:count]

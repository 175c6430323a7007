"""The `~` frames of hexadecimal text that Pylontech, Pace, EG4 and Seplos share."""

import contextlib
import re
import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import ClassVar, Literal, NamedTuple

from bmsd.sources.decoder import Reading, probe_temperatures
from bmsd.sources.devices.racks.pack import CELL_MV, ZERO_C_DK, PackDecoder, Polls, Reply, cells

Command = Literal[0x42, 0x44, 0x92]  # the only ones sent: others switch the pack off, or write its settings
MEASUREMENTS: Command = 0x42
ALARMS: Command = 0x44
LIMITS: Command = 0x92

_TEXT = re.compile(rb"[0-9A-Fa-f]*")
_HEAD_BYTES, _LIMITS_BYTES, _CHECKSUM_CHARACTERS = 6, 10, 4
_MIN_CHARACTERS, _MAX_CHARACTERS = 16, 4111
_COMMANDS = frozenset(range(0x40, 0xE0)) - {0x90, 0x91}  # the rest are a reply's error codes
_MAX_POLL_CHARACTERS = 24
_MAX_CELLS, _MAX_PROBES = 32, 16
_STATES = frozenset({0, 1, 2, *range(0x80, 0x100)})  # of a cell or probe: normal, low, high, the maker's own
_SAME_VOLTAGE = 0.2  # as a share


class Dialect(NamedTuple):
    version: int
    kind: int
    cycle: Sequence[Command]
    steps_per_v: int
    steps_per_a: int
    cell_probes: slice  # the others are the board's and the air's
    measurements: Callable[[bytes], Reading]  # of what follows the voltage
    alarms: Callable[[bytes], Reading]  # of what follows the probes' states
    limits: Callable[[bytes], Reading] | None = None
    zero_c_dk: int = ZERO_C_DK
    uncounted_probes: int = 0
    repeats_address: bool = True


class _Module(NamedTuple):
    cells_mv: Sequence[int]
    probes_dk: Sequence[int]
    current: int
    voltage: int
    end: int

    def adds_up(self, steps_per_v: float) -> bool:
        return abs(self.voltage / steps_per_v * 1000 / sum(self.cells_mv) - 1) < _SAME_VOLTAGE


def _checksum(text: bytes | bytearray) -> bytes:
    return b"%04X" % (-sum(text) % 0x10000)


def _poll(dialect: Dialect, address: int, command: Command) -> bytes:
    info = b"E002%02X" % address if dialect.repeats_address else b"0000"  # its length, and that one's check
    text = b"%02X%02X%02X%02X" % (dialect.version, address, dialect.kind, command) + info
    return b"~" + text + _checksum(text) + b"\r"


def _module(info: bytes, at: int, dialect: Dialect) -> _Module | None:
    """The measurements whose cell count lies there, if the layout fits."""
    try:
        cells_mv = struct.unpack_from(f">{info[at]}H", info, at + 1)
        at += 1 + 2 * len(cells_mv)
        counted = info[at]
        layout = f">{counted}h{2 * dialect.uncounted_probes}xhH"
        *probes_dk, current, voltage = struct.unpack_from(layout, info, at + 1)
    except (IndexError, struct.error):
        return None
    if not 0 < len(cells_mv) <= _MAX_CELLS or counted > _MAX_PROBES:
        return None
    if sorted(cells_mv)[len(cells_mv) // 2] not in CELL_MV:  # the median: one cell may have lost its lead
        return None
    return _Module(cells_mv, probes_dk, current, voltage, at + 1 + struct.calcsize(layout))


def _modules(info: bytes, dialect: Dialect) -> Iterator[_Module]:
    """A master may ask for all modules at once. Firmwares add fields, so each next one is searched for."""
    module = _module(info, 2, dialect)
    while module:
        yield module
        later = (_module(info, at, dialect) for at in range(module.end, len(info)))
        module = next((each for each in later if each and each.adds_up(dialect.steps_per_v)), None)


def _after_states(info: bytes) -> bytes | None:
    """What follows the states of the cells and the probes, if this is a reply of alarms."""
    rest = info[2:]
    for counts in (range(1, _MAX_CELLS + 1), range(_MAX_PROBES + 1)):
        if not rest or rest[0] not in counts or not _STATES.issuperset(rest[1 : 1 + rest[0]]):
            return None
        rest = rest[1 + rest[0] :]
    return rest


class AsciiDecoder(PackDecoder):
    """A reply does not name its command, so it is known by its layout."""

    REPLY_TIMEOUT_S = 0.5
    STARTS = re.compile(rb"~")
    NOISE_BYTES = 24
    DIALECTS: ClassVar[Sequence[Dialect]]
    LOOKALIKE: ClassVar[tuple[str, int] | None] = (
        None  # a device with the same header, and its steps to a volt
    )

    def dialects(self) -> Sequence[Polls]:
        return [
            Polls(
                [_poll(each, self.address, ask) for ask in each.cycle],
                _poll(each, self.address, MEASUREMENTS),
            )
            for each in self.DIALECTS
        ]

    def finish(self) -> list[Reading]:
        return self.feed(b"\r")

    def measure(self, start: int) -> int | None:
        # Clones get the length field wrong, and the checksum covers it, so the text's own end counts.
        match = _TEXT.match(self.buffer, start + 1, start + 2 + _MAX_CHARACTERS)
        text = match[0] if match else b""
        if len(text) > _MAX_CHARACTERS:
            return 0
        if start + 1 + len(text) == len(self.buffer):
            return None
        body, checksum = text[:-_CHECKSUM_CHARACTERS], text[-_CHECKSUM_CHARACTERS:]
        return 1 + len(text) if len(text) >= _MIN_CHARACTERS and checksum.upper() == _checksum(body) else 0

    def read(self, frame: bytes) -> Iterable[Reply]:
        text = frame[1:-_CHECKSUM_CHARACTERS].decode()
        data = bytes.fromhex(text[: len(text) // 2 * 2])
        (version, address, kind, code), info = data[:4], data[_HEAD_BYTES:]
        if code in _COMMANDS and len(frame) <= _MAX_POLL_CHARACTERS:
            self.overheard_poll = frame + b"\r"
        elif code:
            yield Reply(address, {})
        else:
            for index, dialect in enumerate(self.DIALECTS):
                if (version, kind) == (dialect.version, dialect.kind):
                    for later, reading in enumerate(self._readings(info, dialect)):
                        yield Reply(address + later, reading, index)

    def _readings(self, info: bytes, dialect: Dialect) -> Iterator[Reading]:
        with contextlib.suppress(IndexError, struct.error):  # a reply to some other command
            if dialect.limits and len(info) == _LIMITS_BYTES:
                yield dialect.limits(info)
            elif (rest := _after_states(info)) is not None:
                yield dialect.alarms(rest)
            elif modules := list(_modules(info, dialect)):
                if self.LOOKALIKE and modules[0].adds_up(self.LOOKALIKE[1]):
                    self.warning = f"the replies are those of device `{self.LOOKALIKE[0]}`; name that one"
                    return
                self.warning = None
                for module in modules:
                    yield _measurements(module, info, dialect)


def _measurements(module: _Module, info: bytes, dialect: Dialect) -> Reading:
    return {
        **cells(module.cells_mv),
        **probe_temperatures(
            (each - dialect.zero_c_dk) / 10 for each in module.probes_dk[dialect.cell_probes]
        ),
        **dialect.measurements(info[module.end :]),
        "voltage_v": module.voltage / dialect.steps_per_v,
        "current_a": module.current / dialect.steps_per_a,
    }

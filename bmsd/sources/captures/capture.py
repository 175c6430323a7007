"""Opens a capture, and finds its format by its content."""

import contextlib
import gzip
import io
import logging
import re
import shutil
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from itertools import chain, islice, pairwise, takewhile
from pathlib import Path
from typing import IO, Any

from bmsd.errors import InputError, cannot_read
from bmsd.sources.captures.line_formats import FORMATS, Frame, LineFormat
from bmsd.sources.decoder import frame_id
from bmsd.tables.text_rows import find_encoding

MAX_LINE_CHARACTERS = 8192
MAX_HEAD_LINES = 1000  # the first frame must be among these

_GZIP_MARK = b"\x1f\x8b\x08"
_BINARY_READERS = {b"LOGG": ".blf", b"MDF ": ".mf4", b"UnFinMF ": ".mf4", b"SQLite format 3\0": ".db"}
_TEXT_READERS = {
    ".trc": re.compile(r";\$FILEVERSION|\d+\)\s+[\d.]+\s", re.I),
    ".asc": re.compile(r"base\s+(hex|dec)|[\d.]+\s+(\d+\s+\w+\s+[RT]x\s|CANFD\s)", re.I),
}
_TRACE_1_1 = re.compile(r"\d+\)\s+[\d.]+\s+[RT]x\s", re.I)
_READER_ERRORS = (ValueError, LookupError, OverflowError, NotImplementedError)
_GZIP_ERRORS = (EOFError, zlib.error, gzip.BadGzipFile)
_TABLE_HEADER = re.compile(r"time ?stamp|parserflags", re.I)
_CHUNK_BYTES = 65_536
_OTHER_FORMATS = ("PCAN trace", "Vector ASC and BLF", "MF4", "python-can SQLite")

Lines = Iterator[tuple[int, str]]


class _LineFile(io.TextIOBase):
    """Hands python-can our decoded lines, and remembers the last."""

    def __init__(self, lines: Iterable[tuple[int, str]]) -> None:
        self._lines = iter(lines)
        self.number = 0

    def __next__(self) -> str:  # type: ignore[override]
        self.number, line = next(self._lines)
        return line


class Capture:
    """A capture that can be read again and again. `warnings` tells what the last reading skipped."""

    def __init__(self, path: Path, readable: Path | None = None) -> None:
        self.path = path
        self._readable = readable or path
        self._skipped = 0
        self._first_skipped = 0
        self._cut_short = False

    @classmethod
    @contextlib.contextmanager
    def open(cls, path: Path) -> Iterator["Capture"]:
        """Like the constructor, but a pipe is first copied aside."""
        if path.is_char_device():
            raise InputError(f"{path}: is a device; record it to a file first, or use `bmsd devices --port`")
        if not path.is_fifo():
            yield cls(path)
            return
        with tempfile.NamedTemporaryFile() as copy, path.open("rb") as pipe:
            shutil.copyfileobj(pipe, copy)
            copy.flush()
            yield cls(path, Path(copy.name))

    @property
    def warnings(self) -> list[str]:
        found = ["is cut short or damaged; all before that was read"] if self._cut_short else []
        if self._skipped:
            found.append(
                f"skipped {self._skipped:,} unreadable line(s), the first at line {self._first_skipped}"
            )
        return found

    def chunks(self) -> Iterator[bytes]:
        with self._open() as file:
            while chunk := file.read1(_CHUNK_BYTES):
                yield chunk

    def frames(self) -> Iterator[Frame]:
        self._skipped = 0
        with self._open() as file:
            start = file.peek(64)[:64]
            for mark, suffix in _BINARY_READERS.items():
                if start.startswith(mark):
                    yield from self._binary_frames(file, suffix)
                    return
            with io.TextIOWrapper(file, find_encoding(start, None), "replace") as text:
                yield from self._text_frames(self._lines(text))

    @contextlib.contextmanager
    def _open(self) -> Iterator[io.BufferedReader | gzip.GzipFile]:
        try:
            with self._readable.open("rb") as file:
                if not (start := file.peek(len(_GZIP_MARK))):
                    raise InputError(f"{self.path}: is empty; record the capture again")
                yield gzip.GzipFile(fileobj=file) if start.startswith(_GZIP_MARK) else file
        except _GZIP_ERRORS:
            self._cut_short = True
        except OSError as error:
            raise InputError(cannot_read(self.path, error)) from None

    def _skip(self, number: int) -> None:
        self._first_skipped = self._first_skipped if self._skipped else number
        self._skipped += 1

    def _lines(self, text: IO[str]) -> Lines:
        try:
            for number, line in enumerate(iter(lambda: text.readline(MAX_LINE_CHARACTERS + 1), ""), 1):
                if len(line) > MAX_LINE_CHARACTERS and not line.endswith("\n"):
                    raise InputError(
                        f"{self.path}:{number}: is longer than the limit of {MAX_LINE_CHARACTERS:,} "
                        "characters a line; is this a CAN log?"
                    )
                if line := line.replace("\xa0", " ").strip(" \t\n\0\x1a\ufeff"):
                    yield number, line
        except _GZIP_ERRORS:
            self._cut_short = True

    def _text_frames(self, lines: Lines) -> Iterator[Frame]:
        head = list(islice(lines, MAX_HEAD_LINES))
        for _, line in head:
            for line_format in FORMATS:
                with contextlib.suppress(ValueError):
                    line_format.parse(line)
                    return self._line_frames(line_format, chain(head, lines))
            for suffix, pattern in _TEXT_READERS.items():
                if pattern.match(line):
                    return self._library_text_frames(suffix, head, lines)
        for number, line in head:
            if _TABLE_HEADER.search(line):
                raise InputError(
                    f"{self.path}:{number}: no frame follows this header in the columns and number format "
                    "that a CAN logger writes; use the file as it was recorded"
                )
        names = ", ".join([*(line_format.name for line_format in FORMATS), *_OTHER_FORMATS])
        raise InputError(f"{self.path}: holds no CAN frames in a known format; save it as one of: {names}")

    def _line_frames(self, line_format: LineFormat, lines: Lines) -> Iterator[Frame]:
        frames = self._parse_lines(line_format, lines)
        head = list(islice(frames, MAX_HEAD_LINES))
        if not (line_format.may_give_intervals and _are_intervals(head)):
            yield from chain(head, frames)
            return
        time_s = 0.0
        for frame in chain(head, frames):
            time_s += frame.time_s or 0.0
            yield frame._replace(time_s=time_s)

    def _parse_lines(self, line_format: LineFormat, lines: Lines) -> Iterator[Frame]:
        for number, line in lines:
            try:
                if frame := line_format.parse(line):
                    yield frame
            except ValueError:
                if _is_data(line):
                    self._skip(number)

    def _library_text_frames(self, suffix: str, head: list[tuple[int, str]], rest: Lines) -> Iterator[Frame]:
        """python-can's readers stop at a damaged line, so a new one takes over after each."""
        header = list(takewhile(lambda item: not item[1][0].isdigit(), head))
        body = chain(head[len(header) :], rest)
        if suffix == ".trc":
            header = [item for item in header if item[1].startswith(";")]
            # With its header cut off, a trace would be taken for version 1.0, which has no direction.
            if any(_TRACE_1_1.match(line) for _, line in head):
                header.append((0, ";$FILEVERSION=1.1"))
        header.append((0, ""))  # a reader may swallow the line that ends its header
        try:
            list(_reader(suffix, _LineFile(header)))
        except _READER_ERRORS as error:
            raise InputError(f"{self.path}: has a damaged header ({error}); export it again") from None
        while True:
            file = _LineFile(chain(header, body))
            try:
                yield from _data_frames(_reader(suffix, file))
            except _READER_ERRORS:
                self._skip(file.number)
            else:
                return

    def _binary_frames(self, file: io.BufferedIOBase, suffix: str) -> Iterator[Frame]:
        if suffix == ".mf4":
            import asammdf  # noqa: F401  # if it is missing, the command names the extra

        # A copy, since SQLite wants a real file and asammdf may write to an unfinished one.
        with tempfile.NamedTemporaryFile(suffix=suffix) as copy:
            shutil.copyfileobj(file, copy)
            copy.flush()
            try:
                with _reader(suffix, copy.name) as reader:
                    yield from _data_frames(reader)
            except Exception:  # noqa: BLE001  # each reader has its own ways to fail on damage
                self._cut_short = True


def _reader(suffix: str, file: object) -> Any:
    from can.io.player import MESSAGE_READERS

    for name in ("can.io", "asammdf"):
        logging.getLogger(name).setLevel(logging.CRITICAL)  # we report damage ourselves
    return MESSAGE_READERS[suffix](file)  # type: ignore[arg-type]


def _data_frames(messages: Iterable[Any]) -> Iterator[Frame]:
    for message in messages:
        if not (message.is_error_frame or message.is_remote_frame):
            identifier = frame_id(message.arbitration_id, extended=bool(message.is_extended_id))
            yield Frame(float(message.timestamp), identifier, bytes(message.data), str(message.channel))


def _is_data(line: str) -> bool:
    """Whether a line that is no frame was meant as one, unlike a comment, header or title."""
    return not (line.startswith(("#", "//")) or _TABLE_HEADER.search(line)) and any(map(str.isdigit, line))


def _are_intervals(frames: list[Frame]) -> bool:
    """`candump -td` prints the time since the last frame, in the same shape as a clock."""
    times = [frame.time_s for frame in frames if frame.time_s is not None]
    return times[:1] == [0] and 5 * sum(later <= time for time, later in pairwise(times)) > len(times)

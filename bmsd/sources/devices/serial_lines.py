"""Lines of CSV or JSON from a home-made board."""

import re
from collections.abc import Sequence
from typing import Literal

from pydantic import field_validator

from bmsd.sources.decoder import Reading, SerialDecoder
from bmsd.sources.devices.named_values import ROLES, Role, find, look_up, parse_json, to_reading
from bmsd.sources.source import Measure, SerialSource
from bmsd.tables.ambiguity import AmbiguousError
from bmsd.tables.columns import locate
from bmsd.tables.options import LogOptions
from bmsd.tables.units import Unit, find_unit

MAX_LINE_BYTES = 1024

Column = Role | Literal["time", "skip"]

_DEFAULT_COLUMNS: tuple[Column, ...] = ("voltage", "current", "temperature")
_SEPARATORS = ";\t,"


def _cells(line: str) -> list[str]:
    separator = next((mark for mark in _SEPARATORS if mark in line), None)
    return [cell.strip(' "') for cell in line.split(separator)]


class _Decoder(SerialDecoder):
    def __init__(self, source: "SerialLines") -> None:
        super().__init__()
        self._source = source
        self._columns: Sequence[Column] = source.columns
        self._units: dict[str, Unit] = {}  # by quantity, as the last header gave them
        self._in_broken_line = False

    def restart(self, *, mid_stream: bool) -> None:
        super().restart(mid_stream=mid_stream)
        self._in_broken_line = mid_stream  # with no checksum, '2.6' from '12.6' would pass

    def feed(self, data: bytes) -> list[Reading]:
        *lines, rest = re.split(rb"[\r\n]", bytes(self.buffer) + data)
        self.buffer[:] = rest[: MAX_LINE_BYTES + 1]  # enough to tell that it is too long
        if lines and self._in_broken_line:
            self._in_broken_line = False
            self.bad_frames += bool(lines.pop(0))
        readings = []
        for line in lines:
            try:
                readings.append(self._parse(line))
            except (ValueError, AmbiguousError):
                self.bad_frames += 1
        return [reading for reading in readings if reading]

    def finish(self) -> list[Reading]:
        return self.feed(b"\n")

    def _parse(self, raw: bytes) -> Reading:
        if len(raw) > MAX_LINE_BYTES:
            raise ValueError("too long")
        line = raw.decode("utf-8-sig").strip(" ")
        if not line.strip() or line.startswith("#"):
            return {}
        if line.startswith("{"):
            return self._parse_json(line)
        cells = _cells(line)
        if all(re.match(r"[^\d.+-]", cell) for cell in cells if cell):
            header, units = self._header(cells)
            is_prose = "skip" in header and not any(mark in line for mark in _SEPARATORS)
            if set(header) & ROLES.keys() and not is_prose:
                if not self._source.columns:
                    self._columns, self._units = header, units
                return {}
        columns = self._columns or _DEFAULT_COLUMNS[: max(len(cells), 2)]
        if len(cells) == len(columns) + 1 and not cells[-1]:
            cells.pop()
        values = dict(zip(columns, cells, strict=True))
        reading = to_reading({role: values[role] for role in ROLES if role in values})
        for quantity, unit in self._units.items():
            if (value := reading[quantity]) is not None:
                reading[quantity] = unit.convert(value)
        return reading | ({"time_s": float(values["time"].replace(",", "."))} if "time" in values else {})

    def _parse_json(self, line: str) -> Reading:
        record = parse_json(line)
        reading = to_reading({role: find(record, role, self._source.fields) for role in ROLES})
        if not reading:
            raise ValueError("no known field")
        time_s = look_up(record, "time_s")
        return reading | ({"time_s": time_s} if isinstance(time_s, float) else {})

    def _header(self, cells: list[str]) -> tuple[list[Column], dict[str, Unit]]:
        """The columns that these cells name, as we or a log would, and the units that they state."""
        fields = self._source.fields
        known: dict[str, Column] = {"time_s": "time"}
        for role, (_, _, names) in ROLES.items():
            known |= dict.fromkeys((fields[role].lower(),) if role in fields else names, role)
        columns = [known.get(cell.lower(), "skip") for cell in cells]
        units = {}
        for wanted in LogOptions.wanted:
            ours = known.get(wanted.name, "skip")
            if ours in _DEFAULT_COLUMNS and ours not in columns and (place := locate(cells, wanted, None)):
                columns[place.position] = ours
                if unit := find_unit(place.unit or "", wanted.units):
                    units[wanted.name] = unit
        return columns, units


class SerialLines(SerialSource):
    """A home-made board that prints lines of CSV or JSON."""

    columns: tuple[Column, ...] = ()
    fields: dict[Role, str] = {}  # noqa: RUF012  # pydantic copies it

    @field_validator("columns", mode="before")
    @classmethod
    def _check_columns(cls, value: object) -> object:
        columns = [name.strip() for name in value.split(",")] if isinstance(value, str) else value
        if isinstance(columns, list):
            for name in columns:
                if name not in (*ROLES, "time", "skip") or (name != "skip" and columns.count(name) > 1):
                    raise ValueError(f"'{name}' is unknown or repeated; use {', '.join(ROLES)}, time or skip")
        return columns

    def measures(self) -> tuple[Measure, ...]:
        roles = [role for role in ROLES if role in self.columns or not self.columns]
        return tuple(dict.fromkeys(ROLES[role][0] for role in roles))

    def decoder(self) -> SerialDecoder:
        return _Decoder(self)

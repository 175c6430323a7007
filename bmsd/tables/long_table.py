"""Turns a table with one reading a row into one with a column for each series, oldest first."""

import re
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from bmsd.tables.ambiguity import AmbiguousError
from bmsd.tables.header import Cells, cell_at
from bmsd.tables.number_cells import StoredNumber, starts_as_number
from bmsd.tables.text_rows import BrokenRow, NumberedRows
from bmsd.tables.words import plain_name

MAX_SERIES = 2000

_MAY_BE_A_NAME = re.compile(r"[^-\d].{0,40}").fullmatch
_VALUES = ("value", "state", "reading", "val", "payload", "mean", "last")
_UNITS = ("unit", "units", "unitofmeasurement")
_NAMES = re.compile(
    "(entity|statistic|field|measurement|sensor|metric|parameter|signal|channel|variable|series|device|battery)(id|name)?"
    "|name|pid|topic|key|tags?|path|quantity|type|host|instance|id|source|item"
)
_NOT_INFLUX_TAGS = ("", "result", "table", "start", "stop", "time", "value", "domain", "friendlyname")

_Key = tuple[tuple[str, str], ...]  # each naming column, and the row's text in it


class LongHeader(NamedTuple):
    """Where a row has its reading, and what says whose it is."""

    value: int
    unit: int | None
    names: dict[str, int]

    @property
    def on_change(self) -> bool:
        """Home Assistant records a value only when it changes."""
        return "entityid" in self.names


def long_header(cells: Cells) -> LongHeader | None:
    names = {plain_name(text): n for n, text in enumerate(cells) if _MAY_BE_A_NAME(text)}
    value = next((names[name] for name in _VALUES if name in names), None)
    if value is None:
        return None
    unit = next((names[name] for name in _UNITS if name in names), None)
    if "field" in names:
        naming = {name: n for name, n in names.items() if name not in _NOT_INFLUX_TAGS and n != unit}
    else:
        naming = {name: n for name, n in names.items() if _NAMES.fullmatch(name)}
    if "entityid" in naming and "measurement" in naming:
        unit = naming.pop("measurement")  # as Home Assistant fills InfluxDB
    return LongHeader(value, unit, naming) if naming else None


class Pivot:
    """Sorts on disk, since such tables come one series after another and may be of any length."""

    def __init__(
        self, layout: LongHeader, head: Sequence[Cells], read_time: Callable[[Cells], float]
    ) -> None:
        ids = {cell_at(row, layout.names["id"]) for row in head} if "id" in layout.names else ()
        if len(ids) == len(head) and len(layout.names) > 1:  # a database's row numbers
            layout = layout._replace(names={name: n for name, n in layout.names.items() if name != "id"})
        self._layout = layout
        self._read_time = read_time
        self._series: dict[_Key, tuple[int, str]] = {}  # each one's number and unit

    def rows(
        self,
        rows: NumberedRows,
        wanted: Callable[[Cells], Sequence[int]],
        skip: Callable[[int, str], None],
    ) -> NumberedRows:
        """A header, a row of units, and a row for each time. `wanted` picks among the series' names."""
        try:
            # The `file` device reads from one worker thread after another.
            with closing(sqlite3.connect("", check_same_thread=False)) as database:
                database.execute("CREATE TABLE readings (time_s, line, series, text)")
                database.executemany("INSERT INTO readings VALUES (?, ?, ?, ?)", self._readings(rows, skip))
                names, units = self._names(), [unit for _, unit in self._series.values()]
                kept = {series: place for place, series in enumerate(wanted(names), 1)}
                yield 1, ["time_s", *(names[series] for series in kept)]
                yield 1, ["s", *(units[series] for series in kept)]
                query = f"SELECT * FROM readings WHERE series IN ({','.join(map(str, kept))}) ORDER BY 1, 2"
                yield from _by_time(database.execute(query), kept)
        except sqlite3.Error as error:
            raise AmbiguousError(f"cannot be sorted ({error}); set TMPDIR to a folder with room") from None

    def _readings(
        self, rows: NumberedRows, skip: Callable[[int, str], None]
    ) -> Iterator[tuple[float, int, int, str]]:
        layout = self._layout
        for line, cells in rows:
            try:
                time_s = self._read_time(cells)
            except ValueError:
                if again := long_header(cells):
                    layout = again  # InfluxDB writes a header for each set of tags
                elif any(map(str.strip, cells)) and not cells[0].startswith("#"):
                    skip(line, "its time cannot be read")
                continue
            if isinstance(cells, BrokenRow):
                skip(line, "it is cut short")
                continue
            key = tuple((name, cell_at(cells, n).strip()) for name, n in layout.names.items())
            unit = "" if layout.unit is None else cell_at(cells, layout.unit)
            if key not in self._series:
                if len(self._series) == MAX_SERIES:
                    raise AmbiguousError(f"has over {MAX_SERIES:,} series; export only the battery's")
                self._series[key] = len(self._series), unit
            series, first_unit = self._series[key]
            text = cell_at(cells, layout.value)
            if unit != first_unit and starts_as_number(text):
                text = f"{text} {unit}"
            yield time_s, line, series, text.encode(errors="replace").decode()

    def _names(self) -> Cells:
        """What every series has in common tells none apart, and is left out."""
        common = set.intersection(*map(set, self._series)) if len(self._series) > 1 else set()
        return [" ".join(part[1] for part in key if part not in common) for key in self._series]


def _by_time(readings: Iterator[tuple[float, int, int, str]], places: dict[int, int]) -> NumberedRows:
    for time_s, group in groupby(readings, itemgetter(0)):
        cells: Cells = [StoredNumber(time_s), *[""] * len(places)]
        for _, line, series, text in group:
            if cells[places[series]] not in ("", text):
                yield line, cells
                cells = [cells[0], *[""] * len(places)]
            cells[places[series]] = text
        yield line, cells

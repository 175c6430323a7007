"""Works out from a table's first rows how each of its columns is to be read."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from statistics import median
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from bmsd.tables.ambiguity import AmbiguousError, decoded, shown
from bmsd.tables.choice import choose
from bmsd.tables.columns import Column, Place, place_of, which
from bmsd.tables.header import Cells, StackedHeader, cell_at
from bmsd.tables.number_cells import NumberReader, mark_shown, starts_as_number
from bmsd.tables.options import TableOptions
from bmsd.tables.time_cells import (
    ClockReader,
    DateReader,
    are_date_and_clock,
    are_packed_clocks,
    day_first_shown,
    is_clock,
    is_date,
)
from bmsd.tables.time_column import SINCE_1970_S, best_clocks, doubt_of_seconds, is_elapsed
from bmsd.tables.units import FRACTION, SECONDS, Unit, find_unit
from bmsd.tables.words import plain_name

_FLAGS = {"0": 0, "false": 0, "no": 0, "off": 0, "1": 1, "true": 1, "yes": 1, "on": 1}
_MARKS = {"point": ".", "comma": ","}
_NO_UNIT = re.compile(r"[\W_]*")
_TIME_FORMAT = re.compile(r"(?i)\W*(utc|gmt|local|iso.*|unix|epoch|[ymdhs]+([-:/. T]+[ymdhsf0]+)+)\W*")
_DATE_NAME = re.compile("(log|local|utc)?(date|data|day)(local|utc)?")
_SPREADSHEET_DAYS = (25_569, 73_051)  # the years 1970 to 2100, counted in days from 1900
_LOGGER_DECIMALS = 4

Read = Callable[[str], Any]


class CellReader(NamedTuple):
    """How one column's cell is found in a row, and read."""

    column: Column
    position: int
    read: Read
    plain: bool  # whether `float` gives the same, for every finite number within the limits


def _flag(text: str) -> bool:
    word = text if text in _FLAGS else re.sub(r"[.,]0*$", "", text.strip().lower())
    if word not in _FLAGS:
        raise ValueError(text)
    return bool(_FLAGS[word])


def _text(text: str) -> str:
    if not text.strip():
        raise ValueError(text)
    return decoded(text).strip()


def _within(read: Read, low: float, high: float) -> Read:
    def checked(text: str) -> Any:
        if not low <= (value := read(text)) <= high:
            raise ValueError(text)
        return value

    return checked


def _readable(read: Read, texts: Iterable[str]) -> Iterator[Any]:
    for text in texts:
        with suppress(ValueError):
            yield read(text)


class Layout:
    """The fields of a table. Raises AmbiguousError where its first rows leave a doubt."""

    def __init__(
        self,
        columns: Sequence[Column],
        header: Cells,
        head: Sequence[Cells],
        options: TableOptions,
        warn: Callable[[str], None],
    ) -> None:
        self._header = header
        self._options = options
        self._warn = warn
        self.assumed: dict[str, str] = {}  # the unit of each key whose column states none
        self._head = head
        clocks = [c for c in columns if c.kind == "time" and c.key not in options.column]
        self._places = choose(header, [c for c in columns if c not in clocks], options.column, warn)
        self.unit_row = self._find_unit_row(head)
        self._places = {c: self._clock(c) for c in clocks} | self._places
        if len({place.position for place in self._places.values()}) < len(self._places):
            raise AmbiguousError("one column would serve for two keys; give each its own with --column")
        self.unit_row = self._find_unit_row(head)
        self.joins = self._find_joins()  # the cells that are read as one
        self._head = [self.joined(cells) for cells in head if cells != self.unit_row]
        marks = {self._mark(place) for column, place in self._places.items() if column.units} - {None}
        self._table_mark = marks.pop() if len(marks) == 1 else None
        self.fields = [
            field for column, place in self._places.items() if (field := self._field(column, place))
        ]
        if self.assumed:
            units = ", ".join(f"{key} in {symbol}" for key, symbol in self.assumed.items())
            warn(f"states no unit, so read with {units}; --unit KEY=UNIT changes that")

    def _clock(self, column: Column) -> Place:
        def times_at(position: int) -> list[float]:
            options = self._options.model_copy(update={"column": {column.key: str(position + 1)}})
            head = [cells for cells in self._head if cells != self.unit_row]
            try:
                trial = Layout([column], self._header, head, options, lambda _: None)
                texts = trial._texts(trial._places[column])
                return list(_readable(trial.fields[0].read, texts))
            except (AmbiguousError, LookupError):
                return []

        positions = best_clocks(self._header, column, times_at)
        if len(positions) > 1:
            raise which(self._header, column, positions)
        return place_of(self._header, positions[0], column)

    def joined(self, cells: Cells) -> Cells:
        """The row with a date put before its time of day, and a unit after its number."""
        whole = list(cells)
        for position, parts in self.joins.items():
            if cell_at(cells, position):
                whole[position] = " ".join(cell_at(cells, n).strip() for n in parts)
        return whole

    def _find_unit_row(self, head: Sequence[Cells]) -> Cells | None:
        measured = [(column, place) for column, place in self._places.items() if column.units]
        for cells in head:
            texts = [(cell_at(cells, place.position), column) for column, place in measured]
            if sum(starts_as_number(text) for text, _ in texts) * 2 > len(texts):
                break
            if any(find_unit(text, column.units) for text, column in texts if not starts_as_number(text)):
                return cells
        return None

    def _find_joins(self) -> dict[int, tuple[int, int]]:
        names = [plain_name(re.split(r"[(\[]", text)[0]) for text in self._header]
        joins = {}
        for column, (position, _) in self._places.items():
            if column.kind == "time" and not is_elapsed(self._header[position], column):
                for date in (
                    n for n, name in enumerate(names) if _DATE_NAME.fullmatch(name) and n != position
                ):
                    if any(
                        are_date_and_clock(cell_at(row, date), cell_at(row, position)) for row in self._head
                    ):
                        joins[position] = date, position
            elif cell_at(names, position + 1) in ("unit", "units") and any(
                find_unit(cell_at(row, position + 1), column.units) for row in self._head
            ):
                joins[position] = position, position + 1
        return joins

    def _texts(self, place: Place) -> list[str]:
        return [cell_at(cells, place.position) for cells in self._head]

    def _field(self, column: Column, place: Place) -> CellReader | None:
        read: Read | NumberReader
        try:
            if column.kind == "time":
                read = self._time_reader(column, place)
            elif column.kind == "number":
                read = self._number_reader(column, place)
            else:
                read = _flag if column.kind == "flag" else _text
        except AmbiguousError as error:
            if self._is_guess(column, place):
                return None
            raise AmbiguousError(f"column {shown(self._header[place.position])}: {error}") from None
        plain = isinstance(read, NumberReader) and read.is_plain
        read = read.read if isinstance(read, NumberReader) else read
        return CellReader(
            column, place.position, _within(read, *column.limits) if column.limits else read, plain
        )

    def _is_guess(self, column: Column, place: Place) -> bool:
        """Whether an extra column was taken by a name that another program gave it."""
        own_name = plain_name(self._header[place.position]) == plain_name(column.name)
        return column.extra and not own_name and column.key not in self._options.column

    def _stated_unit(self, column: Column, place: Place) -> Unit | None:
        if given := self._options.unit.get(column.key) or self._options.unit.get(_unit_key(column)):
            return find_unit(given, column.units)
        written = [
            text
            for text in (place.unit or "", cell_at(self.unit_row or [], place.position))
            if find_unit(text, column.units) or not (_NO_UNIT.fullmatch(text) or _TIME_FORMAT.fullmatch(text))
        ]
        units = {find_unit(text, column.units) for text in written}
        if None in units or len(units) > 1:
            problem = "is not known" if len(written) == 1 else "is in doubt"
            raise AmbiguousError(f"the unit {' or '.join(map(shown, written))} {problem}; {_remedy(column)}")
        return next(iter(units), None)

    def _mark(self, place: Place) -> str | None:
        given = _MARKS.get(self._options.decimal or "")
        return given or next(filter(None, map(mark_shown, self._texts(place))), None)

    def _numbers(self, column: Column, place: Place, unit: Unit) -> NumberReader:
        return NumberReader(column.units, unit, self._mark(place), self._table_mark)

    def _first_number(self, column: Column, place: Place) -> tuple[str, float] | None:
        read = self._numbers(column, place, column.units[0]).read
        return next(((text, value) for text in self._texts(place) for value in _readable(read, [text])), None)

    def _number_reader(self, column: Column, place: Place) -> NumberReader:
        unit = self._stated_unit(column, place)
        if unit == column.units[0] and plain_name(self._header[place.position]) == "v":
            self._check_size(column, place)  # a name as much as a unit: VE.Direct's V is in mV
        if unit is None and self._is_guess(column, place):
            unit = self._unit_by_size(column, place)
        if unit is None and (first := self._first_number(column, place)) and first[0].strip()[-1].isdigit():
            self._check_size(column, place)
            if column.units != FRACTION:
                self.assumed[_unit_key(column)] = column.units[0].symbol
        return self._numbers(column, place, unit or column.units[0])

    def _check_size(self, column: Column, place: Place) -> None:
        first = self._first_number(column, place)
        if (
            first
            and first[1] > column.doubt_above
            and not column.extra
            and column.key not in self._options.unit
        ):
            raise AmbiguousError(f"{shown(first[0])} is too high for its usual unit; {_remedy(column)}")

    def _unit_by_size(self, column: Column, place: Place) -> Unit:
        values = list(_readable(self._numbers(column, place, column.units[0]).read, self._texts(place)))
        for unit in column.units[:2]:
            if values and 0 < unit.convert(median(values)) <= column.doubt_above:
                return unit
        raise AmbiguousError(_remedy(column))

    def _zone(self) -> ZoneInfo | None:
        name = self._options.time_zone
        if not name and isinstance(self._header, StackedHeader):
            name = self._header.time_zone
        try:
            return ZoneInfo(name) if name else None
        except (LookupError, ValueError, OSError):
            return None

    def _time_reader(self, column: Column, place: Place) -> Read | NumberReader:
        texts = self._texts(place)
        if sum(map(is_date, texts)) * 2 > sum(map(starts_as_number, texts)):
            order = self._options.date_order
            day_first = order == "dmy" if order else day_first_shown(texts)
            return DateReader(day_first, self._zone(), self._warn)
        unit = self._stated_unit(column, place)
        if sum(map(is_clock, texts)) * 2 > sum(map(starts_as_number, texts)):
            return ClockReader(unit)
        if unit is None and are_packed_clocks(texts):
            self._warn("the times look like hhmmss, and are read so; --unit time=s reads them as seconds")
            return ClockReader(None).packed
        first = self._first_number(column, place)
        if first and column.key not in self._options.unit and unit in (None, SECONDS[0]):
            unit = self._unit_of_count(column, place, first[1], stated=unit is not None)
        return self._numbers(column, place, unit or SECONDS[0])

    def _unit_of_count(self, column: Column, place: Place, first: float, *, stated: bool) -> Unit:
        """Counts from 1970 give their unit away by their size."""
        for unit in SECONDS:
            if unit.scale <= 1 and SINCE_1970_S[0] < first * unit.scale < SINCE_1970_S[1]:
                if stated and unit.scale < 1:
                    self._warn(
                        f"the times are too large for seconds, and are read in {unit.symbol} since 1970"
                    )
                return unit
        if not stated:
            dated = re.search("date|stamp", plain_name(self._header[place.position]))
            counts = list(_readable(self._numbers(column, place, SECONDS[0]).read, self._texts(place)))
            finer_than_a_logger = any(round(count, _LOGGER_DECIMALS) != count for count in counts)
            if (dated or finer_than_a_logger) and _SPREADSHEET_DAYS[0] < first < _SPREADSHEET_DAYS[1]:
                raise AmbiguousError(f"{first} may be a spreadsheet's count of days; {_remedy(column)}")
            if doubt := doubt_of_seconds(counts):
                raise AmbiguousError(f"it states no unit and {doubt}, or --unit time=s")
            self.assumed[column.key] = "s"
        return SECONDS[0]


def _unit_key(column: Column) -> str:
    return "current" if column.key.endswith("charge_current") else column.key


def _remedy(column: Column) -> str:
    return (
        f"give --unit {_unit_key(column)}=UNIT, with one of {', '.join(unit.symbol for unit in column.units)}"
    )

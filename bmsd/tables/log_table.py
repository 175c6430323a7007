"""A table that holds a log, in whichever shape another program gave it."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

from bmsd.errors import InputError
from bmsd.tables import sparse
from bmsd.tables.ambiguity import shown
from bmsd.tables.blocks import Block, blocks_of, rows_of
from bmsd.tables.columns import Column, candidates, named
from bmsd.tables.derived import stand_ins, with_current
from bmsd.tables.direction import Direction, find_direction, given_direction
from bmsd.tables.header import Cells, cell_at
from bmsd.tables.layout import Layout
from bmsd.tables.log_columns import POWER, STAND_INS, TIME, cell_columns
from bmsd.tables.long_table import LongHeader, Pivot, long_header
from bmsd.tables.number_cells import starts_as_number
from bmsd.tables.options import LogOptions
from bmsd.tables.strangers import OneBattery, Summaries, without_appendix
from bmsd.tables.table import HEAD_ROWS, TableReader
from bmsd.tables.text_rows import NumberedRows
from bmsd.tables.words import plain_name


class LogTable(TableReader):
    """Yields the rows of one battery, each with all that is known at its time."""

    _options: LogOptions

    def __init__(self, path: Path, columns: Sequence[Column], options: LogOptions) -> None:
        super().__init__(path, columns, options)
        self.cell_keys: list[str] = []
        self.direction: Direction | None = None
        self._long: LongHeader | None = None

    def name_of(self, key: str) -> str:
        """A column's header; empty if there is none."""
        return next((self.header[field.position] for field in self.fields if field.column.key == key), "")

    def _is_header(self, cells: Cells) -> bool:
        return super()._is_header(cells) or self._long_header(cells) is not None

    def _missing(self, cells: Cells) -> list[Column]:
        return [
            c
            for c in super()._missing(cells)
            if c.key != "current" or not stand_ins(cells, self._options.column)
        ]

    def _no_column(self, missing: Sequence[Column], cells: Cells) -> InputError:
        error = super()._no_column(missing, cells)
        if any(c.key == "current" for c in missing) and any("power" in plain_name(text) for text in cells):
            return InputError(
                f"{error}. If it gives the battery's power and no current, use --column power=NAME"
            )
        return error

    def _long_header(self, cells: Cells) -> LongHeader | None:
        header = long_header(cells)
        return header if header and candidates(cells, TIME, self._options.column.get("time")) else None

    def _shaped(self, rows: NumberedRows) -> NumberedRows:
        if self._options.only:
            rows = self._selected(self._positions("--only", self._options.only), rows)
        if self._missing(self.header) and (layout := self._long_header(self.header)):
            self._long = layout
            rows = self._pivoted(layout, rows)
        if others := stand_ins(self.header, self._options.column):
            self._columns = [*(column for column in self._columns if column.key != "current"), *others]
            self._required -= {"current"}
        if "soc_sigma" in self.header:  # then `soc` is bmsd's own estimate
            self._columns = [c._replace(aliases=()) if c.key == "device_soc" else c for c in self._columns]
        taken = {
            n for c in self._columns for n in candidates(self.header, c, self._options.column.get(c.key))
        }
        cells = cell_columns(self.header)
        if {self.header[n] for n in taken}.isdisjoint(cell.header for cell in cells):
            self._columns = [*self._columns, *cells]
        return rows

    def _positions(self, flag: str, texts: dict[str, str]) -> list[tuple[int, str]]:
        names = [plain_name(text) for text in self.header]
        for name in texts:
            if plain_name(name) not in names:
                raise InputError(f"{self.path}: {flag}: there is no column {shown(name)}; check its spelling")
        return [(names.index(plain_name(name)), text.strip()) for name, text in texts.items()]

    def _selected(self, wanted: Sequence[tuple[int, str]], rows: NumberedRows) -> NumberedRows:
        found = False
        for line, cells in rows:
            if all(cell_at(cells, position).strip() == text for position, text in wanted):
                found = True
                yield line, cells
            elif not any(map(starts_as_number, cells)):  # a row of units, or another header
                yield line, cells
        if not found:
            raise InputError(f"{self.path}: --only: no row has that value; check its spelling")

    def _pivoted(self, long: LongHeader, rows: NumberedRows) -> NumberedRows:
        head = list(islice(rows, HEAD_ROWS))
        first = [cells for _, cells in head]
        layout = Layout([TIME], self.header, first, self._options, self.warn)
        self.assumed |= layout.assumed
        _, position, read, _ = layout.fields[0]
        pivot = Pivot(long, first, lambda cells: read(cell_at(layout.joined(cells), position)))
        chosen, units = (
            {k: v for k, v in d.items() if k != "time"} for d in (self._options.column, self._options.unit)
        )
        self._options = self._options.model_copy(update={"column": chosen, "unit": units | {"time": "s"}})
        rows = pivot.rows(chain(head, rows), self._wanted_series, self.skipped.add)
        _, self.header = next(rows)
        return rows

    def _wanted_series(self, names: Cells) -> Sequence[int]:
        if not names:
            raise self.nothing_read()
        if any(name.isdecimal() for name in self._options.column.values()):
            raise InputError(f"{self.path}: has one reading a row; give --column a name, not a number")
        if missing := self._missing(["time_s", *names]):
            raise self._no_column(missing, names)
        chosen = self._options.column
        columns = (*self._columns[1:], *stand_ins(names, chosen))
        return sorted(
            {n for c in columns for n in (*named(names, c), *candidates(names, c, chosen.get(c.key)))}
        )

    def _read(self, rows: NumberedRows, head: Sequence[Cells], layout: Layout) -> Iterator[Block]:
        positions = {field.column.key: field.position for field in self.fields}
        cells = [column.key for column in cell_columns(self.header)]
        self.cell_keys = cells if all(key in positions for key in cells) else []
        data = [row for row in head if starts_as_number(cell_at(row, positions["time"]))] or head
        others = [positions[column.key] for column in STAND_INS if column.key in positions]
        currents = [positions["current"]] if "current" in positions else others
        if self._options.discharge_when:
            self.direction = given_direction(
                self._positions("--discharge-when", self._options.discharge_when)
            )
        elif "current" in positions or POWER.key in positions:
            self.direction = find_direction(self.header, head, currents[0])
        apart = bool(currents) and (
            bool(self._long) or sparse.is_sparse(data, positions["voltage"], currents)
        )
        if apart:
            self._required = {"time"}
        if len(self.header) > len(positions):
            rows = self._without_summaries(rows, Summaries(self.header, data, positions.values()))
        read = OneBattery(self.header, data, positions.values()).checked(super()._read(rows, head, layout))
        if others:
            read = with_current(read, None if apart else self.skipped)
        if POWER.key in positions and POWER.key not in self._options.column:
            self.warn(
                f"has no current, so {shown(self.name_of(POWER.key))} is divided by the voltage; "
                "if a column holds the current, give --column current=NAME"
            )
        if not apart:
            return without_appendix(read, self.skipped)
        on_change = bool(self._long and self._long.on_change)
        return blocks_of(sparse.joined(rows_of(read), self.fields, self.skipped, on_change=on_change))

    def _without_summaries(self, rows: NumberedRows, summaries: Summaries) -> NumberedRows:
        for line, cells in rows:
            if summaries.holds(cells) and any(map(starts_as_number, cells)):
                self.skipped.add(line, "it sums up other rows")
            else:
                yield line, cells

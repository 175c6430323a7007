"""A table that holds a log, in whichever shape another program gave it."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

from bmsd.errors import InputError
from bmsd.tables import sparse
from bmsd.tables.ambiguity import shown
from bmsd.tables.blocks import Block, blocks_of, rows_of
from bmsd.tables.columns import Column, candidates, named, plain_name
from bmsd.tables.direction import Direction, find_direction
from bmsd.tables.header import Cells
from bmsd.tables.layout import Layout, cell_at
from bmsd.tables.log_columns import BOTH_WAYS, CURRENT, TIME, cell_columns
from bmsd.tables.long_table import LongHeader, Pivot, long_header
from bmsd.tables.number_cells import starts_as_number
from bmsd.tables.options import TableOptions
from bmsd.tables.strangers import OneBattery, Summaries, without_appendix
from bmsd.tables.table import HEAD_ROWS, TableReader
from bmsd.tables.text_rows import NumberedRows


class LogTable(TableReader):
    """Yields the rows of one battery, each with all that is known at its time."""

    def __init__(self, path: Path, columns: Sequence[Column], options: TableOptions, only: dict[str, str]):
        super().__init__(path, columns, options)
        self.cell_keys: list[str] = []
        self.direction: Direction | None = None
        self._only = only
        self._long: LongHeader | None = None

    def _is_header(self, cells: Cells) -> bool:
        return super()._is_header(cells) or self._long_header(cells) is not None

    def _missing(self, cells: Cells) -> list[Column]:
        missing = super()._missing(cells)
        if [column.key for column in missing] == ["current"] and self._has_two_currents(cells):
            return []
        return missing

    def _has_two_currents(self, cells: Cells) -> bool:
        has_one = "current" in self._options.column or named(cells, CURRENT)
        return not has_one and all(named(cells, column) for column in BOTH_WAYS)

    def _long_header(self, cells: Cells) -> LongHeader | None:
        header = long_header(cells)
        return header if header and candidates(cells, TIME, self._options.column.get("time")) else None

    def _shaped(self, rows: NumberedRows) -> NumberedRows:
        if self._only:
            rows = self._selected(self.header, rows)
        if self._missing(self.header):
            self._long = self._long_header(self.header)
            rows = self._pivoted(rows)
        if self._has_two_currents(self.header):
            self._columns = [*(column for column in self._columns if column.key != "current"), *BOTH_WAYS]
            self._required = {column.key for column in self._columns if column.required}
        if "soc_sigma" in self.header:  # then `soc` is bmsd's own estimate
            self._columns = [c._replace(aliases=()) if c.key == "device_soc" else c for c in self._columns]
        taken = {
            n for c in self._columns for n in candidates(self.header, c, self._options.column.get(c.key))
        }
        cells = cell_columns(self.header)
        if {self.header[n] for n in taken}.isdisjoint(cell.header for cell in cells):
            self._columns = [*self._columns, *cells]
        return rows

    def _selected(self, header: Cells, rows: NumberedRows) -> NumberedRows:
        names = [plain_name(text) for text in header]
        for name in self._only:
            if plain_name(name) not in names:
                raise InputError(f"{self.path}: --only: there is no column {shown(name)}; check its spelling")
        wanted = [(names.index(plain_name(name)), text.strip()) for name, text in self._only.items()]
        found = False
        for line, cells in rows:
            if all(cell_at(cells, position).strip() == text for position, text in wanted):
                found = True
                yield line, cells
            elif not any(map(starts_as_number, cells)):  # a row of units, or another header
                yield line, cells
        if not found:
            raise InputError(f"{self.path}: --only: no row has that value; check its spelling")

    def _pivoted(self, rows: NumberedRows) -> NumberedRows:
        head = list(islice(rows, HEAD_ROWS))
        layout = Layout([TIME], self.header, [cells for _, cells in head], self._options, self.warn)
        _, position, read, _ = layout.fields[0]
        pivot = Pivot(self.header, lambda cells: read(cell_at(layout.joined(cells), position)))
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
        if missing := super()._missing(["time_s", *names]):
            raise self._no_column(missing, names)
        chosen = self._options.column
        wanted = {n for c in self._columns[1:] for n in named(names, c)}
        wanted |= {
            n for c in self._columns[1:] if c.key in chosen for n in candidates(names, c, chosen[c.key])
        }
        return sorted(wanted)

    def _read(self, rows: NumberedRows, head: Sequence[Cells], layout: Layout) -> Iterator[Block]:
        positions = {field.column.key: field.position for field in self.fields}
        cells = [column.key for column in cell_columns(self.header)]
        self.cell_keys = cells if all(key in positions for key in cells) else []
        data = [row for row in head if starts_as_number(cell_at(row, positions["time"]))] or head
        apart = False
        if "current" in positions:
            self.direction = find_direction(self.header, head, positions["current"])
            apart = bool(self._long) or sparse.is_sparse(data, positions["voltage"], positions["current"])
        if apart:
            self._required = {"time"}
        if len(self.header) > len(positions):
            rows = self._without_summaries(rows, Summaries(self.header, data))
        read = OneBattery(self.header, data, positions.values()).checked(super()._read(rows, head, layout))
        if "charge_current" in positions:
            read = map(_with_net_current, read)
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


def _with_net_current(block: Block) -> Block:
    if block.usable:
        both = zip(block.values["charge_current"], block.values["discharge_current"], strict=True)
        block.values["current"] = [abs(in_a) - abs(out_a) for in_a, out_a in both]
    return block

"""Streams the wanted columns of a table, and keeps count of what it could not read."""

import re
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from itertools import chain, islice, takewhile
from math import isfinite
from operator import itemgetter
from pathlib import Path
from typing import Any

from bmsd.errors import InputError
from bmsd.quoting import names_a_secret
from bmsd.tables.ambiguity import AmbiguousError, is_undecoded, shown
from bmsd.tables.blocks import BLOCK_ROWS, Block, TableRow, Tally, rows_of
from bmsd.tables.columns import Column, candidates, is_foreign
from bmsd.tables.header import MAX_TITLE_ROWS, Cells, cell_at
from bmsd.tables.layout import CellReader, Layout
from bmsd.tables.number_cells import is_blank, starts_as_number
from bmsd.tables.options import TableOptions
from bmsd.tables.rows import read_rows
from bmsd.tables.text_rows import BrokenRow, NumberedRows
from bmsd.tables.words import plain_name

HEAD_ROWS = 200  # looked at first, to learn how the file writes its numbers and dates

_MAX_SHOWN_COLUMNS = 20
_OTHER_SEPARATOR = re.compile(r"[;|\t]")
_IS_NUMBER = re.compile(r"[-+\d.,: ]*").fullmatch


class TableReader:
    """Iterates once over a table's rows. Afterwards `skipped` and `warnings` tell what was amiss."""

    def __init__(self, path: Path, columns: Sequence[Column], options: TableOptions) -> None:
        self.path = path
        self.header: Cells = []
        self.fields: Sequence[CellReader] = ()
        self.assumed: dict[str, str] = {}  # the unit of each key whose column states none
        self.skipped = Tally()
        self.warnings: list[str] = []
        self._header_line = 0
        self._columns = columns
        self._options = options
        self._needed = [column for column in columns if column.required or options.column.get(column.key)]
        self._required = {column.key for column in columns if column.required}
        self._nearest: Cells = []  # the best try at a header
        self._nearest_faults = (True, len(self._needed), 0)
        self._ignored = Tally()

    def warn(self, message: str) -> None:
        if (warning := f"{self.path}: {message}") not in self.warnings:
            self.warnings.append(warning)

    def nothing_read(self) -> InputError:
        """The error for a table that turned out to have no usable row."""
        if not self.skipped.count:
            return InputError(f"{self.path}: has a header but no rows; is it the right file?")
        trouble = self.skipped.describe("row", "skipped")
        return InputError(f"{self.path}: has no row that can be read: {trouble}; mend it, or see --column")

    def __iter__(self) -> Iterator[TableRow]:
        return rows_of(self.blocks())

    def blocks(self) -> Iterator[Block]:
        try:
            with closing(read_rows(self.path, self._options, self._is_header, self.warn)) as rows:
                shaped = self._shaped(chain(self._read_header(rows), rows))
                head = list(islice(shaped, HEAD_ROWS))
                first = [cells for _, cells in head]
                layout = Layout(self._columns, self.header, first, self._options, self.warn)
                self.fields = layout.fields
                self.assumed |= layout.assumed
                self._point_out_unused()
                yield from self._read(chain(head, shaped), first, layout)
        except AmbiguousError as error:
            raise InputError(f"{self.path}:{error.line or self._header_line}: {error}") from None
        if self.skipped.count:
            self.warn(self.skipped.describe("unreadable row", "skipped"))
        if self._ignored.count:
            self.warn(self._ignored.describe("unreadable cell", "taken as empty"))

    def _shaped(self, rows: NumberedRows) -> NumberedRows:
        """For a kind of table that comes in several shapes. It may set another header."""
        return rows

    def _missing(self, cells: Cells) -> list[Column]:
        # Passing over the numbers keeps a search of data rows quick.
        words = [text for text in cells if not _IS_NUMBER(text)]
        chosen = self._options.column
        return [
            c
            for c in self._needed
            if not candidates(cells if c.key in chosen else words, c, chosen.get(c.key))
        ]

    def _is_header(self, cells: Cells) -> bool:
        missing = self._missing(cells)
        badly_split = len(cells) < 2 or any(map(_OTHER_SEPARATOR.search, cells))
        faults = badly_split, len(self._needed if missing and _is_data(cells) else missing), -len(cells)
        if faults < self._nearest_faults:
            self._nearest, self._nearest_faults = cells, faults
        return not missing

    def _read_header(self, rows: NumberedRows) -> list[tuple[int, Cells]]:
        """Returns the rows below it that had to be looked at."""
        head = list(islice(rows, HEAD_ROWS + 1))
        if not head:
            raise self._no_header()
        # A title row may list the channels. Right below a header, though, is where its units stand.
        titles = takewhile(lambda row: not _is_data(row[1]), head)
        start = max((n for n, (_, cells) in enumerate(titles) if n > 1 and self._is_header(cells)), default=0)
        self._header_line, self.header = head[start]
        return head[start + 1 :]

    def _no_header(self) -> InputError:
        cells = self._nearest
        missing = self._needed if _is_data(cells) else self._missing(cells)
        if len(missing) == len(self._needed) and (len(cells) < 2 or any(map(starts_as_number, cells))):
            return InputError(
                f"{self.path}: has no header that names {self._names(missing)} within {MAX_TITLE_ROWS} rows "
                "of its top; if it is a table, add a first line that names its columns"
            )
        return self._no_column(missing, cells)

    def _names(self, columns: Sequence[Column]) -> str:
        return ", ".join(self._options.column.get(column.key) or column.name for column in columns)

    def _no_column(self, missing: Sequence[Column], cells: Cells) -> InputError:
        wanted = self._names(missing)
        # The file may be a config, split at the spaces and commas in a password.
        harmless = takewhile(lambda text: not names_a_secret(text), cells[:_MAX_SHOWN_COLUMNS])
        present = ", ".join(shown(text) for text in harmless if text.strip())
        flags = " ".join(f"--column {column.key}=NAME" for column in missing)
        if any(map(is_undecoded, cells)):
            flags += ", or name the file's encoding, as in --encoding cp1251 or gbk"
        return InputError(f"{self.path}: has no column for {wanted}, only {present}; say which with {flags}")

    def _point_out_unused(self) -> None:
        used = {field.column.key for field in self.fields} | self._options.column.keys()
        for column in self._columns:
            if column.hint and column.key not in used:
                for text in self.header:
                    if re.search(column.hint, plain_name(text)) and not is_foreign(text):
                        self.warn(
                            f"column {shown(text)} is not used; --column {column.key}={shown(text)} uses it"
                        )

    def _read(self, rows: NumberedRows, head: Sequence[Cells], layout: Layout) -> Iterator[Block]:
        while batch := list(islice(rows, BLOCK_ROWS)):
            block, odd = self._block(batch, layout)
            yield from block.split(self._unusable(block, odd, layout))

    def _unusable(self, block: Block, odd: set[int], layout: Layout) -> Iterator[tuple[int, bool]]:
        for n in sorted(odd):
            row = block.row(n)
            empty = self._holds_no_data(row, layout)
            if empty or not self._judge(row, layout):
                yield n, not empty

    def _block(self, batch: Sequence[tuple[int, Cells]], layout: Layout) -> tuple[Block, set[int]]:
        """The rows with their values, and which of them need a closer look."""
        lines, cells = zip(*batch, strict=True)
        width = len(self.header)
        odd = set()
        whole = [layout.joined(row) for row in cells] if layout.joins else cells
        if set(map(len, cells)) != {width} or BrokenRow in set(map(type, cells)):
            odd = {n for n, row in enumerate(cells) if len(row) > width or isinstance(row, BrokenRow)}
            whole = [row + [""] * (width - len(row)) for row in whole]
        values = {
            field.column.key: self._column(field, list(map(itemgetter(field.position), whole)), lines, odd)
            for field in self.fields
        }
        return Block(lines, cells, values), odd

    def _column(self, field: CellReader, texts: Cells, lines: Sequence[int], odd: set[int]) -> list[Any]:
        """Adds to `odd` the rows that lack a value which they should have."""
        values: list[Any]
        if field.plain:
            with suppress(ValueError):
                values, limits = list(map(float, texts)), field.column.limits
                if isfinite(sum(values)) and (
                    not limits or limits[0] <= min(values) <= max(values) <= limits[1]
                ):
                    return values
        values = [None] * len(texts)
        read, required = field.read, field.column.key in self._required
        for n, text in enumerate(texts):
            try:
                if text:
                    values[n] = read(text)
                elif required:
                    odd.add(n)
            except ValueError:
                odd.add(n)
            except AmbiguousError as error:
                raise AmbiguousError(str(error), lines[n]) from None
        return values

    def _holds_no_data(self, row: TableRow, layout: Layout) -> bool:
        """Whether a row is empty, a rule, a comment, or the header again."""
        line, cells, values, _ = row
        if any(isinstance(value, float) for value in values.values()) and not cells[0].startswith("# "):
            return False
        names = [plain_name(text) for text in cells]
        if not any(names) or cells == layout.unit_row or (cells[0].startswith("#") and "/" not in cells[0]):
            return True
        if names == [plain_name(text) for text in self.header]:
            return True
        if self._is_header(cells):
            raise AmbiguousError(
                "a second table starts here, with other columns; give each its own file", line
            )
        return False

    def _judge(self, row: TableRow, layout: Layout) -> bool:
        """Count what is wrong with a row, and say whether it can be used all the same."""
        line, cells, values, _ = row
        if isinstance(cells, BrokenRow):
            self.skipped.add(line, "it is cut short")
            return False
        if any(text.strip() for text in cells[len(self.header) :]):
            self.skipped.add(line, f"it has {len(cells)} cells, but the header has {len(self.header)}")
            return False
        whole = layout.joined(cells)
        failed = [(f.column, cell_at(whole, f.position)) for f in self.fields if f.column.key not in values]
        for column, text in failed:
            if column.key in self._required:
                self.skipped.add(line, _complaint(column, text))
                return False
        for column, text in failed:
            if not is_blank(text):
                self._ignored.add(line, _complaint(column, text))
        return True


def _is_data(cells: Cells) -> bool:
    return len(list(islice(filter(starts_as_number, cells), 2))) == 2


def _complaint(column: Column, text: str) -> str:
    if not text.strip():
        return f"{column.key} is empty"
    limits = f", not a number from {column.limits[0]:g} to {column.limits[1]:g}" if column.limits else ""
    return f"{column.key} is {shown(text)}{limits}"

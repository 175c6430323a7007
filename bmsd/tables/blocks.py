"""A table's rows once they are read, and the count of those that could not be."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

from bmsd.tables.header import Cells

BLOCK_ROWS = 200


class TableRow(NamedTuple):
    """One row below the header."""

    line: int
    cells: Cells
    values: dict[str, Any]  # by key, of the cells that could be read
    usable: bool  # False if it was counted as skipped


class Block(NamedTuple):
    """Rows that follow each other. They are held by column, since a column is read in one call."""

    lines: Sequence[int]
    cells: Sequence[Cells]
    values: dict[str, list[Any]]  # by key; None for a cell that is empty or unreadable
    usable: bool = True  # a skipped row is a block of its own

    def part(self, start: int, stop: int | None = None, *, usable: bool = True) -> "Block":
        values = {key: column[start:stop] for key, column in self.values.items()}
        return Block(self.lines[start:stop], self.cells[start:stop], values, usable)

    def split(self, unusable: Iterable[tuple[int, bool]]) -> Iterator["Block"]:
        """Cuts at these rows, given in order, each with whether it stays as a skipped row or is left out."""
        start = 0
        for n, stays in unusable:
            if start < n:
                yield self.part(start, n)
            if stays:
                yield self.part(n, n + 1, usable=False)
            start = n + 1
        if start < len(self.lines):
            yield self.part(start) if start else self

    def row(self, n: int) -> TableRow:
        values = {key: column[n] for key, column in self.values.items() if column[n] is not None}
        return TableRow(self.lines[n], self.cells[n], values, self.usable)


def rows_of(blocks: Iterator[Block]) -> Iterator[TableRow]:
    return (block.row(n) for block in blocks for n in range(len(block.lines)))


def blocks_of(usable: Iterator[TableRow]) -> Iterator[Block]:
    while rows := list(islice(usable, BLOCK_ROWS)):
        lines, cells, values, _ = zip(*rows, strict=True)
        yield Block(lines, cells, {key: [each.get(key) for each in values] for key in set().union(*values)})


class Tally:
    """Counts one kind of trouble, and remembers where it began."""

    def __init__(self) -> None:
        self.count = 0
        self.first = ""
        self._line = 0

    def add(self, line: int, detail: str) -> None:
        if not self.count or line < self._line:
            self._line, self.first = line, f"line {line}: {detail}"
        self.count += 1

    def describe(self, noun: str, what: str) -> str:
        if self.count == 1:
            return f"1 {noun} {what} ({self.first})"
        return f"{self.count:,} {noun}s {what} (the first on {self.first})"

"""Predicts each check-up of a table from its cell's first."""

from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple, TextIO

from bmsd.errors import InputError
from bmsd.health.ageing import AgeingModel
from bmsd.health.usage import Usage
from bmsd.offline.ageing.table import AgeingTable, Cell, Checkup
from bmsd.tables.ambiguity import AmbiguousError, decoded
from bmsd.tables.blocks import TableRow
from bmsd.tables.csv_writer import CsvWriter
from bmsd.tables.layout import CellReader
from bmsd.tables.number_cells import starts_as_number
from bmsd.tables.table import TableReader

_ADDED = ("predicted_relative_capacity", "predicted_life_days", "in_trained_range")
_ROWS_AT_ONCE = 1000  # each is held against every support vector
_FORMULA_STARTS = ("=", "+", "-", "@")


class Prediction(NamedTuple):
    """What the model makes of one check-up."""

    checkup: Checkup
    relative_capacity: float
    life_days: float | None  # the elapsed days at end of life, if use goes on as it has so far
    outside: Sequence[str]  # the ways in which that use is outside the trained range


def predict(model: AgeingModel, cell: Cell, end_of_life_capacity: float) -> Iterator[Prediction]:
    start, start_days = cell[0].relative_capacity or 1.0, cell[0].row.values["elapsed"]
    all_usages = list(accumulate((checkup.usage for checkup in cell), Usage.then))
    for first in range(0, len(cell), _ROWS_AT_ONCE):
        part = slice(first, first + _ROWS_AT_ONCE)
        usages = all_usages[part]
        results = model.relative_capacities(start, usages), model.lifetimes(usages)
        for checkup, usage, capacity, lifetime in zip(cell[part], usages, *results, strict=True):
            if not usage.days:
                yield Prediction(checkup, capacity, None, ())
                continue
            days_left = lifetime.days_between(1 - start, 1 - end_of_life_capacity)
            yield Prediction(checkup, capacity, start_days + days_left, model.outside(usage))


def write_predictions(file: TextIO, table: AgeingTable, predictions: Sequence[Prediction]) -> None:
    """Write the rows in their own order: known columns with clean names and units, others as they were."""
    reader = table.reader
    fields = {field.position: field for field in reader.fields}
    kept = [n for n, name in enumerate(reader.header) if name.strip() not in ("", *_ADDED)]
    names = (fields[n].column.name if n in fields else _as_text(reader.header[n], reader, 1) for n in kept)
    writer = CsvWriter(file, [(name, str) for name in (*names, *_ADDED)])
    for checkup, capacity, life_days, outside in sorted(predictions, key=lambda each: each.checkup.row.line):
        cells = (_cell(checkup.row, n, fields.get(n), reader) for n in kept)
        life = None if life_days is None else round(life_days)
        writer.write([*cells, f"{capacity:.4f}", life, int(not outside)])


def _cell(row: TableRow, position: int, field: CellReader | None, reader: TableReader) -> str:
    text = row.cells[position].strip() if position < len(row.cells) else ""
    if field is None or field.column.kind == "text":
        return _as_text(text, reader, row.line)
    value = row.values.get(field.column.key)
    if value is None:
        return ""
    return text if text.isdigit() and text == f"{value:.0f}" else repr(value)


def _as_text(text: str, reader: TableReader, line: int) -> str:
    """Keep a spreadsheet from running a user's text as a formula."""
    try:
        plain = decoded(text).strip()
    except AmbiguousError as error:
        raise InputError(f"{reader.path}:{line}: {error}") from None
    is_number = starts_as_number(plain) and not plain.strip("+-0123456789.,eE")
    return f"'{plain}" if plain.startswith(_FORMULA_STARTS) and not is_number else plain

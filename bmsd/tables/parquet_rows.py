"""Reads a Parquet file's rows as the text that a CSV file would hold."""

from pathlib import Path
from typing import IO, Any

from bmsd.errors import InputError, missing_extra
from bmsd.tables.blocks import BLOCK_ROWS
from bmsd.tables.header import Cells, IsHeader
from bmsd.tables.number_cells import StoredNumber
from bmsd.tables.text_rows import NumberedRows

_BUFFER_BYTES = 65_536  # without one, a whole group of rows is held in memory


def parquet_rows(file: IO[bytes], path: Path, is_header: IsHeader) -> NumberedRows:
    """The names as row 1, and then the rows; none if the names are not the wanted ones."""
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        remedy = missing_extra("pyarrow", "parquet")
        raise InputError(f"{path}: is a Parquet file; export it as CSV, or to read it, {remedy}") from None
    try:
        table = parquet.ParquetFile(file, buffer_size=_BUFFER_BYTES, pre_buffer=False)
        if is_header(names := table.schema_arrow.names):
            yield 1, names
            batches = table.iter_batches(BLOCK_ROWS, use_threads=False)
            rows = (row for batch in batches for row in zip(*map(_texts, batch.columns), strict=True))
            yield from enumerate(map(list, rows), 2)
    except (ArrowException, OSError, UnicodeError):
        raise InputError(f"{path}: is a Parquet file that is cut off or damaged; copy it again") from None


def _texts(column: Any) -> Cells:
    from pyarrow import ArrowException, types

    try:
        texts = column.cast("string").fill_null("").to_pylist()
    except ArrowException:  # lists and raw bytes hold no reading
        return [""] * len(column)
    if types.is_duration(column.type):
        return [text and f"{text} {column.type.unit}" for text in texts]
    is_number = types.is_floating(column.type) or types.is_decimal(column.type)
    return list(map(StoredNumber if is_number else str, texts))

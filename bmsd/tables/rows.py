"""Opens a table by its content, whatever its name: text, gzip, xlsx or Parquet."""

import gzip
import io
import zlib
from collections.abc import Callable, Generator
from contextlib import ExitStack
from pathlib import Path

from bmsd.errors import InputError, cannot_read
from bmsd.tables.header import Cells, IsHeader
from bmsd.tables.options import TableOptions
from bmsd.tables.parquet_rows import parquet_rows
from bmsd.tables.text_rows import text_rows

_GZIP = b"\x1f\x8b"
_ZIP = b"PK\x03\x04"
_PARQUET = b"PAR1"
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook; save it as xlsx or CSV",
    b"BZh": "packed with bzip2; unpack it",
    b"\xfd7zXZ": "packed with xz; unpack it",
    b"\x28\xb5\x2f\xfd": "packed with zstd; unpack it",
    _GZIP: "packed with gzip twice; unpack it",
    b'{"': "JSON; export it as CSV",
    b"MATLAB ": "a MATLAB file; export it as CSV",
    b"SQLite format": "a database; `bmsd export` writes a history as a log",
}


def read_rows(
    path: Path, options: TableOptions, is_header: IsHeader, warn: Callable[[str], None]
) -> Generator[tuple[int, Cells], None, None]:
    """The rows from the header on, with their line numbers; none if there is no header."""
    try:
        with ExitStack() as stack:
            file = stack.enter_context(path.open("rb"))
            if file.peek().startswith(_GZIP):
                file = stack.enter_context(io.BufferedReader(gzip.GzipFile(fileobj=file)))
            _refuse_other_formats(file.peek(), path)
            if file.peek().startswith(_ZIP):
                from bmsd.tables.workbook_rows import workbook_rows

                yield from workbook_rows(file, path, options.sheet, is_header, warn)
            elif file.peek().startswith(_PARQUET):
                yield from parquet_rows(file, path, is_header)
            else:
                yield from text_rows(file, path, options.encoding, is_header)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(
            f"{path}: is a gzip file that is cut off or damaged; copy it again, "
            "or keep what is left of it with: gzip -dc FILE > rest.csv"
        ) from None
    except UnicodeError:
        raise InputError(f"{path}: is not {options.encoding} text; give another --encoding") from None
    except OSError as error:
        raise InputError(cannot_read(path, error)) from None


def _refuse_other_formats(start: bytes, path: Path) -> None:
    if not start:
        raise InputError(f"{path}: is empty; is it the right file?")
    for magic, description in _OTHER_FORMATS.items():
        if start.startswith(magic):
            raise InputError(f"{path}: is {description}")

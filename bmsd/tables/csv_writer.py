"""The form of every CSV file that bmsd writes."""

import csv
from collections.abc import Callable, Sequence
from types import NoneType
from typing import Any, TextIO

Format = Callable[[Any], str] | str
"""A function, or for what needs no quotes a conversion such as `%.7g`, which is several times faster."""


class CsvWriter:
    """Writes the header at once, and then rows. A value that is not known is an empty cell."""

    def __init__(self, file: TextIO, columns: Sequence[tuple[str, Format]]) -> None:
        self._file = file
        self._formats = [each.__mod__ if isinstance(each, str) else each for _, each in columns]
        self._conversions = [each for _, each in columns if isinstance(each, str)]
        self._templates: dict[tuple[type, ...], str] = {}  # by the types in a row, which show its Nones
        self._writer = csv.writer(file, lineterminator="\n")
        self._writer.writerow(name for name, _ in columns)

    def write(self, values: Sequence[object]) -> None:
        if len(self._conversions) < len(self._formats):
            pairs = zip(values, self._formats, strict=True)
            self._writer.writerow(["" if value is None else to_text(value) for value, to_text in pairs])
            return
        types = tuple(map(type, values))
        self._file.write((self._templates.get(types) or self._template(types)) % tuple(values))

    def _template(self, types: tuple[type, ...]) -> str:
        pairs = zip(types, self._conversions, strict=True)
        cells = ("%.0s" if kind is NoneType else conversion for kind, conversion in pairs)
        return self._templates.setdefault(types, ",".join(cells) + "\n")

"""Reads tables of capacity check-ups."""

import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from functools import reduce
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from bmsd.errors import InputError
from bmsd.health.usage import PastUse, Usage
from bmsd.tables import units
from bmsd.tables.ambiguity import shown
from bmsd.tables.blocks import TableRow
from bmsd.tables.columns import Column
from bmsd.tables.log_columns import TEMPERATURE
from bmsd.tables.options import TableOptions
from bmsd.tables.table import TableReader

MAX_ROWS = 200_000

_MAX_RELATIVE_CAPACITY = 1.5
_CURRENT_LIMITS_A = (-1e6, 1e6)


def _fraction(key: str, aliases: str) -> Column:
    return Column(key, key, (aliases,), units.FRACTION, doubt_above=1, limits=(0, 1))


def _current(key: str, word: str) -> Column:
    aliases = (f"(mean|avg|average)?{word}(current)?",)
    return Column(key, f"{key}_a", aliases, units.AMPERES, limits=_CURRENT_LIMITS_A)


_COLUMNS = (
    Column("cell", "cell", ("(cell|battery)(id|name|no|number)?", "id|name|serial"), kind="text"),
    Column("elapsed", "elapsed_days", ("elapsed(time)?|age|days?", "time"), units.DAYS, limits=(0, 1e5)),
    Column("throughput", "throughput_ah", ("(charge|ah)?throughput",), units.AMPERE_HOURS, limits=(0, 1e12)),
    TEMPERATURE._replace(aliases=(*TEMPERATURE.aliases, "ambient(temp(erature)?)?"), limits=(-60, 120)),
    _fraction("soc_min", "soc(min(imum)?|low)|(min(imum)?|low(est)?)soc"),
    _fraction("soc_max", "soc(max(imum)?|high)|(max(imum)?|high(est)?)soc"),
    _current("mean_charge", "charge"),
    _current("mean_discharge", "discharge"),
    Column(
        "capacity",
        "capacity_ah",
        ("(discharge)?capacity",),
        units.AMPERE_HOURS,
        required=False,
        limits=(1e-6, 1e6),
    ),
    Column(
        "relative_capacity",
        "relative_capacity",
        ("rel(ative)?capacity|(capacity)?retention",),
        units.FRACTION,
        required=False,
        doubt_above=_MAX_RELATIVE_CAPACITY,
        limits=(1e-3, _MAX_RELATIVE_CAPACITY),
    ),
)


class AgeingOptions(TableOptions):
    """What a user says of an ageing table where the file itself does not."""

    wanted = _COLUMNS


class Checkup(NamedTuple):
    """One row of a cell."""

    row: TableRow
    usage: Usage  # since the row before
    relative_capacity: float | None


Cell = Sequence[Checkup]
"""A cell's check-ups, oldest first. The first has a capacity."""


def usage_between(cell: Cell, first: int, last: int) -> Usage:
    return reduce(Usage.then, (checkup.usage for checkup in cell[first + 1 : last + 1]), Usage())


class AgeingTable:
    """A table's cells by name. Raises InputError."""

    def __init__(self, path: Path, options: AgeingOptions) -> None:
        self.reader = TableReader(path, _COLUMNS, options)
        rows: defaultdict[str, list[TableRow]] = defaultdict(list)
        for count, row in enumerate(self.reader, 1):
            if count > MAX_ROWS:
                raise self._refuse(row, f"is past the limit of {MAX_ROWS:,} rows; keep fewer check-ups")
            if row.usable:
                rows[unicodedata.normalize("NFKC", row.values["cell"])].append(row)
        if not rows:
            raise self.reader.nothing_read()
        self.cells = {name: self._cell(own) for name, own in rows.items()}

    def _refuse(self, row: TableRow, message: str) -> InputError:
        return InputError(f"{self.reader.path}:{row.line}: {message}")

    def _cell(self, rows: list[TableRow]) -> Cell:
        rows.sort(key=lambda row: (row.values["elapsed"], row.values["throughput"]))
        first = rows[0].values
        if "capacity" not in first:
            raise self._refuse(
                rows[0], f"the first row of cell {shown(first['cell'])} has no capacity_ah; fill it in"
            )
        start = first.get("relative_capacity", 1.0)
        new_ah = first["capacity"] / start
        later = (
            Checkup(row, self._use(before, row).usage(new_ah), self._relative_capacity(row, new_ah))
            for before, row in pairwise(rows)
        )
        return [Checkup(rows[0], Usage(), start), *later]

    def _relative_capacity(self, row: TableRow, new_ah: float) -> float | None:
        relative: float | None = row.values.get("relative_capacity")
        if relative is None and "capacity" in row.values:
            relative = row.values["capacity"] / new_ah
        if relative is not None and relative > _MAX_RELATIVE_CAPACITY:
            raise self._refuse(row, f"the capacity is {relative:.1f} times the cell's first; check both rows")
        return relative

    def _use(self, before: TableRow, row: TableRow) -> PastUse:
        values = row.values
        if values["throughput"] < before.values["throughput"]:
            raise self._refuse(row, f"throughput_ah is below that of line {before.line}; give running totals")
        if values["soc_max"] < values["soc_min"]:
            raise self._refuse(row, "soc_max is below soc_min; swap them")
        return PastUse(
            elapsed_days=values["elapsed"] - before.values["elapsed"],
            throughput_ah=values["throughput"] - before.values["throughput"],
            temperature_c=values["temperature"],
            soc_min=values["soc_min"],
            soc_max=values["soc_max"],
            mean_charge_a=abs(values["mean_charge"]),
            mean_discharge_a=abs(values["mean_discharge"]),
        )

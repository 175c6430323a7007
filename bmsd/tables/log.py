"""Reads a log as a stream of samples."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain, repeat
from operator import sub
from pathlib import Path
from typing import Any, NamedTuple

from bmsd.errors import InputError
from bmsd.records import Sample
from bmsd.tables.ambiguity import AmbiguousError
from bmsd.tables.blend import Blend
from bmsd.tables.blocks import Block
from bmsd.tables.charge_scale import ChargeScale
from bmsd.tables.direction import Direction
from bmsd.tables.header import Cells
from bmsd.tables.holes import Holes
from bmsd.tables.log_columns import COLUMNS
from bmsd.tables.log_table import LogTable
from bmsd.tables.options import LogOptions
from bmsd.tables.order import OrderCheck
from bmsd.tables.sign import SignCheck

_UNKNOWN = Sample(0, 0, None)._asdict()
_new = tuple.__new__  # a third of the time that a named tuple's own constructor takes


class LogRow(NamedTuple):
    """One row of a log."""

    sample: Sample
    soc_ref: float | None


class LogReader:
    """Iterates over a log's rows. Afterwards `skipped_rows` and `warnings` tell what was amiss.

    The battery's capacity, where it is known, sharpens the checks of holes, units and the sign.
    """

    def __init__(
        self, path: Path, options: LogOptions, *, need_current: bool = True, capacity_ah: float | None = None
    ) -> None:
        self.path = path
        self.skipped_rows = 0
        self.warnings: list[str] = []
        self._options = options
        self._capacity_ah = capacity_ah
        self._columns = [c._replace(required=need_current) if c.key == "current" else c for c in COLUMNS]

    def __iter__(self) -> Iterator[LogRow]:
        return chain.from_iterable(self._blocks())

    def _blocks(self) -> Iterator[Iterator[LogRow]]:
        options, capacity_ah = self._options, self._capacity_ah
        table = LogTable(self.path, self._columns, options)
        self.warnings = table.warnings
        holes = Holes(capacity_ah, options.max_interval_s)
        sign, order = SignCheck(capacity_ah), OrderCheck(table)
        scale = ChargeScale(table, capacity_ah) if capacity_ah else None
        blend = Blend(table, capacity_ah)
        last_s = math.inf
        try:
            for block in _usable(table):
                samples, times_s = self._samples(table, block), block.values["time"]
                steps_s, last_s = list(map(sub, times_s, [last_s, *times_s])), times_s[-1]
                if options.max_interval_s or not table.name_of("gap"):
                    holes.mark(samples, steps_s, block.lines)
                sign.add(samples)
                order.add(samples, steps_s, block.lines)
                blend.add(block, samples)
                if scale:
                    scale.add(samples, steps_s, block.lines)
                references = block.values.get("soc_ref") or repeat(None)
                yield map(_new, repeat(LogRow), zip(samples, references, strict=False))
            if scale:
                scale.finish()
        except AmbiguousError as error:
            raise InputError(f"{self.path}:{error.line}: {error}") from None
        self.skipped_rows = table.skipped.count
        holes.finish(table.warn)
        order.finish()
        blend.finish()
        if suspicion := sign.finish(table.name_of("current"), inverted=options.invert_current):
            table.warn(suspicion)

    def _samples(self, table: LogTable, block: Block) -> list[Sample]:
        values = {c.name: block.values[c.key] for c in COLUMNS if c.key in block.values}
        if "current_a" in values and (table.direction or self._options.invert_current):
            values["current_a"] = list(
                map(self._signed, values["current_a"], block.cells, repeat(table.direction))
            )
        if table.cell_keys:
            values |= _cells(block, table.cell_keys)
        columns = [values.get(name) or repeat(unknown) for name, unknown in _UNKNOWN.items()]
        return list(map(_new, repeat(Sample), zip(*columns, strict=False)))

    def _signed(self, current_a: float | None, cells: Cells, direction: Direction | None) -> float | None:
        if current_a and direction and (signed_a := direction.signed(current_a, cells)):
            return signed_a
        return -current_a if current_a and self._options.invert_current else current_a


def _cells(block: Block, keys: Sequence[str]) -> dict[str, list[Any]]:
    """Each row's cells, and their extremes where the log gives none."""
    unknown = [None] * len(block.lines)
    # With one cell missing, the others would take wrong numbers.
    rows = [
        () if None in row else row for row in zip(*(block.values.get(k, unknown) for k in keys), strict=True)
    ]
    found: dict[str, list[Any]] = {"cells_v": rows}
    for key, extreme in (("cell_min", min), ("cell_max", max)):
        given = zip(block.values.get(key, unknown), rows, strict=True)
        found[f"{key}_v"] = [extreme(row) if row and not given_v else given_v for given_v, row in given]
    return found


def _usable(table: LogTable) -> Iterator[Block]:
    """A skipped row hands its gap on to the next."""
    gap = any_usable = any_current = any_voltage = False
    for block in table.blocks():
        values = block.values
        if block.usable:
            values["gap"] = list(map(bool, values["gap"])) if "gap" in values else [False] * len(block.lines)
            values["gap"][0] |= gap
            yield block
            gap, any_usable = False, True
        else:
            row = block.row(0).values
            gap |= row.get("gap", False)
            any_current |= "current" in row
            any_voltage |= "voltage" in row
    if any_usable:
        return
    if any_voltage and not any_current and table.skipped.first.endswith("current is empty"):
        raise InputError(
            f"{table.path}: has no current, only voltage, and charge cannot be counted without it; "
            "record the log with a device that measures current"
        )
    raise table.nothing_read()

"""Reads a log as a stream of samples."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain, repeat
from operator import sub
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import Field

from bmsd.errors import InputError
from bmsd.records import Sample
from bmsd.schema import Positive
from bmsd.tables.ambiguity import AmbiguousError
from bmsd.tables.blocks import Block, Tally
from bmsd.tables.direction import Direction
from bmsd.tables.header import Cells
from bmsd.tables.holes import Holes
from bmsd.tables.log_columns import COLUMNS
from bmsd.tables.log_table import LogTable
from bmsd.tables.options import TableOptions
from bmsd.tables.sign import SignCheck
from bmsd.tables.table import TableReader
from bmsd.tables.time_scale import TimeScale

_STEPS_FOR_NEWEST_FIRST = 5
_MOSTLY = 2  # rows that share a time, for each that has its own
_UNKNOWN = Sample(0, 0, None)._asdict()
_new = tuple.__new__  # a third of the time that a named tuple's own constructor takes


class LogOptions(TableOptions):
    """What a user says of a log where the file itself does not."""

    wanted = COLUMNS

    invert_current: bool = False
    only: dict[str, str] = Field(default_factory=dict)  # a column's header, and the text of the wanted rows
    max_interval_s: Positive | None = None  # any longer one is a hole, and no other


class LogRow(NamedTuple):
    """One row of a log."""

    sample: Sample
    soc_ref: float | None


class _OrderCheck:
    """Follows how a log's time moves from row to row."""

    def __init__(self, table: TableReader) -> None:
        self._table = table
        self._last: Sample | None = None
        self._forward = 0
        self._backward, self._standing = Tally(), Tally()

    def add(self, samples: Sequence[Sample], steps_s: Sequence[float], lines: Sequence[int]) -> None:
        befores, self._last = [self._last, *samples[:-1]], samples[-1]
        if min(steps_s) > 0:
            self._forward += len(samples)
            return
        for last, sample, dt_s, line in zip(befores, samples, steps_s, lines, strict=True):
            if dt_s > 0:
                self._forward += 1
            elif last is None or sample.gap:
                continue
            elif dt_s < 0:
                self._backward.add(line, f"by {-dt_s:g} s")
                if self._backward.count >= _STEPS_FOR_NEWEST_FIRST and not self._forward:
                    raise InputError(f"{self._table.path}: has its newest row first; sort it oldest first")
            elif sample != last:
                self._standing.add(line, f"{sample.time_s:.15g} s")

    def finish(self) -> None:
        warn = self._table.warn
        if self._backward.count:
            warn(f"{self._backward.describe('step', 'back in time')}; the rows should be oldest first")
        if self._standing.count > _MOSTLY * (self._forward + 1):
            trouble = self._standing.describe("row", "with new values but no new time")
            warn(f"{trouble}; they add no charge, so if the times were rounded, export finer ones")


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
        table = LogTable(self.path, self._columns, options, options.only)
        self.warnings = table.warnings
        holes, found = Holes(capacity_ah, options.max_interval_s), Tally()
        sign, order = SignCheck(capacity_ah), _OrderCheck(table)
        scale = TimeScale(capacity_ah) if capacity_ah else None
        last_s = math.inf
        try:
            for block in _usable(table):
                samples, times_s = self._samples(table, block), block.values["time"]
                steps_s, last_s = list(map(sub, times_s, [last_s, *times_s])), times_s[-1]
                if options.max_interval_s or all(field.column.key != "gap" for field in table.fields):
                    for n in holes.among(samples, steps_s):
                        if not samples[n].gap:
                            found.add(block.lines[n], f"{steps_s[n]:,.0f} s")
                            samples[n] = samples[n]._replace(gap=True)
                sign.add(samples)
                order.add(samples, steps_s, block.lines)
                if scale and "time" in table.assumed:
                    for sample, line in zip(samples, block.lines, strict=True):
                        scale.add(sample, line)
                references = block.values.get("soc_ref") or repeat(None)
                yield map(_new, repeat(LogRow), zip(samples, references, strict=False))
            if scale:
                scale.finish()
        except AmbiguousError as error:
            raise InputError(f"{self.path}:{error.line or block.lines[-1]}: {error}") from None
        self.skipped_rows = table.skipped.count
        if found.count and options.max_interval_s is None:
            table.warn(
                f"{found.describe('hole', 'where nothing was logged')}; no charge is counted there. "
                "If the current did flow, give --max-interval-s with a longer time"
            )
        order.finish()
        if suspicion := sign.finish(inverted=options.invert_current):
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

"""Follows how a log's time moves from row to row."""

from collections.abc import Sequence

from bmsd.errors import InputError
from bmsd.records import Sample
from bmsd.tables.ambiguity import shown
from bmsd.tables.blocks import Tally
from bmsd.tables.columns import named
from bmsd.tables.log_columns import TIME
from bmsd.tables.log_table import LogTable

_STEPS_FOR_NEWEST_FIRST = 5
_MANY = 0.75  # rows that share a time, for each that has its own
_ROWS_TO_JUDGE = 5


class OrderCheck:
    def __init__(self, table: LogTable) -> None:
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
        table = self._table
        if self._backward.count:
            remedy = "sort the rows or, if another test or battery starts there, split the file"
            if others := [
                name for n in named(table.header, TIME) if (name := table.header[n]) != table.name_of("time")
            ]:
                remedy += f", or try --column time={shown(others[0])}"
            table.warn(f"{self._backward.describe('step', 'back in time')}; {remedy}")
        if self._standing.count > max(_MANY * self._forward, _ROWS_TO_JUDGE):
            table.warn(
                f"{self._standing.describe('row', 'with new values but no new time')}; they add no charge. "
                "If the times were rounded, export finer ones; "
                "if the rows are of several batteries, split the file"
            )

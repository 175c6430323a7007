"""Notices the rows of several batteries that take turns, though no column is named for them."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import median

from bmsd.records import Sample
from bmsd.tables.ambiguity import shown
from bmsd.tables.blocks import Block
from bmsd.tables.header import Cells, cell_at
from bmsd.tables.strangers import take_turns
from bmsd.tables.table import TableReader

_WINDOW_ROWS, _LEAST_ROWS = 48, 20
_PASSED_OVER = 0.05  # the rows between two windows, as a share of all so far
_SUSPECT_SHARE = 0.25  # of the windows
_MOST_BATTERIES = 4
_CONTRAST = 8.0  # how much nearer a row is to its own battery's last than to the row above
_STRICT_SHARE, _QUANTA = 0.95, 3.0
_LEAST_JUMP, _LEAST_JUMP_C_RATE = 0.001, 0.01
# The share by which a battery's voltage follows a step of 1 C: from a power cell's to a cold, worn one's.
_LEAST_RESPONSE, _MOST_RESPONSE = 0.005, 0.5


class Blend:
    """Such rows jump between levels in a way that one battery's resistance does not explain."""

    def __init__(self, table: TableReader, capacity_ah: float | None) -> None:
        self._table = table
        self._capacity_ah = capacity_ah
        self._window: list[tuple[int, Cells, Sample]] = []
        self._rows = self._next_row = self._windows = self._suspect = 0
        self._warning = ""

    def add(self, block: Block, samples: Sequence[Sample]) -> None:
        first, self._rows = self._rows, self._rows + len(samples)
        while self._next_row < self._rows:
            n = self._next_row - first
            self._window.append((block.lines[n], block.cells[n], samples[n]))
            self._next_row += 1
            if len(self._window) == _WINDOW_ROWS:
                self._judge()
                self._next_row += int(_PASSED_OVER * self._next_row)

    def finish(self) -> None:
        if len(self._window) >= _LEAST_ROWS:
            self._judge()
        if self._suspect and self._suspect >= _SUSPECT_SHARE * self._windows:
            self._table.warn(self._warning)

    def _judge(self) -> None:
        lines, cells, samples = zip(*self._window, strict=True)
        self._window = []
        self._windows += 1
        if self._is_blend(samples):
            self._suspect += 1
            self._warning = self._warning or (
                f"from line {lines[0]} the rows jump between levels, as those of several batteries do, "
                f"but are read as one battery's; {self._remedy(cells)}"
            )

    def _is_blend(self, samples: Sequence[Sample]) -> bool:
        volts, amps = [each.voltage_v for each in samples], [each.current_a or 0.0 for each in samples]
        if (level_v := median(volts)) <= 0:
            return False
        jump = median(_jumps(volts)) / level_v
        jump_c_rate = median(_jumps(amps)) / (self._capacity_ah or max(map(abs, amps)) or 1.0)
        if jump > max(_LEAST_JUMP, _MOST_RESPONSE * jump_c_rate):
            return _alternates(volts)
        # Packs in parallel share their voltage.
        parallel = self._capacity_ah and jump_c_rate > max(_LEAST_JUMP_C_RATE, jump / _LEAST_RESPONSE)
        return bool(parallel) and _alternates(amps)

    def _remedy(self, rows: Sequence[Cells]) -> str:
        used = {field.position for field in self._table.fields}
        for position, name in enumerate(map(str.strip, self._table.header)):
            texts = [cell_at(row, position).strip() for row in rows]
            if name and position not in used and take_turns(texts):
                return f"if column {shown(name)} tells them apart, give --only {shown(f'{name}={texts[0]}')}"
        return "export each battery to a file of its own"


def _jumps(values: Sequence[float]) -> list[float]:
    return [abs(b - a) for a, b in pairwise(values)]


def _alternates(values: Sequence[float]) -> bool:
    jumps = _jumps(values)
    own = [
        min(abs(values[n] - earlier) for earlier in values[n - _MOST_BATTERIES : n - 1])
        for n in range(_MOST_BATTERIES, len(values))
    ]
    # A last digit that flickers gives two levels too, but not in strict turns.
    strict = sum(map(bool, jumps)) >= _STRICT_SHARE * len(jumps)
    coarse = median(jumps) <= _QUANTA * min(_jumps(sorted(set(values))))
    return median(jumps) > _CONTRAST * median(own) and (strict or not coarse)

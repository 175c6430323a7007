"""Checks times and currents that state no unit against the charge that they would count."""

from collections.abc import Sequence

from bmsd.records import Sample
from bmsd.tables.ambiguity import AmbiguousError
from bmsd.tables.table import TableReader
from bmsd.units import HOUR_S

_SAME_CURRENT = 0.2
# Read from milliseconds or milliamperes, most of a capacity flows while the voltage stands still.
_MUCH, _STILL_SLOPE = 0.8, 0.006
_WORKING_C_RATE = 0.05  # a float charge may go on for ever
# Read from minutes, a whole discharge counts as a sixtieth of the capacity.
_LITTLE, _SWEEP = 0.025, 0.02
_NO_RELAXATION = 0.7  # the later part of a spell's sweep, against the earlier
_SWEEP_ROWS, _SWEEP_SHARE = 20, 0.1
_SWEEP_C_RATE = 3.0  # a heavier load pulls the voltage down by itself


class ChargeScale:
    """Follows each spell of steady current. Raises AmbiguousError where seconds cannot be right."""

    def __init__(self, table: TableReader, capacity_ah: float) -> None:
        self._table = table
        self._capacity_ah = capacity_ah
        self._spell_a = self._spell_share = self._low_v = self._high_v = 0.0
        self._marks_v: list[float] = []  # at the spell's start, and at its rows 1, 2, 4, 8 and so on
        self._spell_rows = 0
        self._throughput = self._swept_share = 0.0
        self._swept_line = 0

    def add(self, samples: Sequence[Sample], steps_s: Sequence[float], lines: Sequence[int]) -> None:
        if not self._table.assumed.keys().isdisjoint(("time", "current")):
            for sample, dt_s, line in zip(samples, steps_s, lines, strict=True):
                self._add(
                    sample.voltage_v, sample.current_a or 0.0, 0.0 if sample.gap else max(dt_s, 0), line
                )

    def _add(self, voltage_v: float, current_a: float, dt_s: float, line: int) -> None:
        c_rate = abs(current_a) / self._capacity_ah
        share = c_rate * dt_s / HOUR_S
        self._throughput += share
        if c_rate < _WORKING_C_RATE or abs(current_a - self._spell_a) > _SAME_CURRENT * abs(current_a):
            self._spell_a, self._spell_share, self._spell_rows = current_a, share, 0
            self._low_v = self._high_v = voltage_v
            self._marks_v = [voltage_v]
            return
        self._spell_share += share
        self._spell_rows += 1
        if self._spell_rows.bit_count() == 1:
            self._marks_v.append(voltage_v)
        self._low_v, self._high_v = min(self._low_v, voltage_v), max(self._high_v, voltage_v)
        still = self._high_v - self._low_v < _STILL_SLOPE * self._spell_share * voltage_v
        if still and self._spell_share > _MUCH and self._spell_rows > 2:
            self._too_much(line)
        if self._spell_rows >= _SWEEP_ROWS and c_rate < _SWEEP_C_RATE and voltage_v > self._marks_v[0] / 2:
            first_v, mark_v = self._marks_v[0], self._marks_v[-2]
            if abs(voltage_v - mark_v) > max(_SWEEP * first_v, _NO_RELAXATION * abs(mark_v - first_v)):
                self._swept_line = self._swept_line or line
                self._swept_share = max(self._swept_share, self._spell_share)

    def _too_much(self, line: int) -> None:
        finding = "most of the capacity flows while the voltage stands still"
        if "time" in self._table.assumed:
            or_current = ", or --unit current=mA with time=s" * ("current" in self._table.assumed)
            raise _refusal(finding, f"time=ms or time=us{or_current}", line)
        self._table.warn(
            f"the current states no unit, and read in A, {finding}; "
            "check --capacity-ah, or give --unit current=mA"
        )

    def finish(self) -> None:
        # A sweep within a pulse or two of a busy log is the load's doing.
        swept = self._swept_share > _SWEEP_SHARE * self._throughput
        if swept and self._throughput < _LITTLE and "time" in self._table.assumed:
            finding = "the voltage moves on and on while next to no charge flows"
            raise _refusal(finding, "time=min or time=h", self._swept_line)


def _refusal(finding: str, units: str, line: int) -> AmbiguousError:
    return AmbiguousError(
        f"the time states no unit, and read as seconds, {finding}; check --capacity-ah, "
        f"and give --unit {units} (time=s alone if it is seconds)",
        line,
    )

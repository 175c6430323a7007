"""Checks times that state no unit against the charge that they would count."""

from bmsd.records import Sample
from bmsd.tables.ambiguity import AmbiguousError
from bmsd.units import HOUR_S

_SAME_CURRENT = 0.2
# Read from milliseconds, most of a capacity flows while the voltage stands still.
_MUCH, _STILL = 0.8, 0.005
_WORKING_C_RATE = 0.05  # a float charge may go on for ever
# Read from minutes, a whole discharge counts as a sixtieth of the capacity.
_LITTLE, _SWEEP = 0.025, 0.12
_SWEEP_ROWS = 20
_SWEEP_C_RATE = 3.0  # a heavier load pulls the voltage down by itself


class TimeScale:
    """Follows each spell of steady current. Raises AmbiguousError where seconds cannot be right."""

    def __init__(self, capacity_ah: float) -> None:
        self._capacity_ah = capacity_ah
        self._last_s: float | None = None
        self._spell_a = self._spell_share = self._first_v = self._low_v = self._high_v = 0.0
        self._spell_rows = 0
        self._throughput = 0.0
        self._swept = False

    def add(self, sample: Sample, line: int) -> None:
        last_s, self._last_s = self._last_s, sample.time_s
        current_a, voltage_v = sample.current_a or 0.0, sample.voltage_v
        c_rate = abs(current_a) / self._capacity_ah
        share = 0.0 if last_s is None or sample.gap else c_rate * max(sample.time_s - last_s, 0) / HOUR_S
        self._throughput += share
        if c_rate < _WORKING_C_RATE or abs(current_a - self._spell_a) > _SAME_CURRENT * abs(current_a):
            self._spell_a, self._spell_share, self._spell_rows = current_a, share, 0
            self._first_v = self._low_v = self._high_v = voltage_v
            return
        self._spell_share += share
        self._spell_rows += 1
        self._low_v, self._high_v = min(self._low_v, voltage_v), max(self._high_v, voltage_v)
        if (
            self._spell_share > _MUCH
            and self._high_v - self._low_v < _STILL * voltage_v
            and self._spell_rows > 2
        ):
            raise _refusal("most of the capacity flows while the voltage stands still", "ms", line)
        if self._spell_rows >= _SWEEP_ROWS and c_rate < _SWEEP_C_RATE and voltage_v > self._first_v / 2:
            self._swept |= abs(voltage_v - self._first_v) > _SWEEP * self._first_v

    def finish(self) -> None:
        if self._swept and self._throughput < _LITTLE:
            raise _refusal("the voltage crosses its range while next to no charge flows", "min", None)


def _refusal(finding: str, unit: str, line: int | None) -> AmbiguousError:
    return AmbiguousError(
        f"the time states no unit, and read as seconds, {finding}; check --capacity-ah, "
        f"and give --unit time={unit} or another unit (time=s if it is seconds)",
        line,
    )

"""Tells a hole in a log from rows that are merely far apart, by each row and those before it."""

import math
from collections import deque
from collections.abc import Sequence

from bmsd.records import Sample
from bmsd.units import HOUR_S

_SHORTEST_S = 120.0
_LONG_S = 1800.0
_PACE_ROWS = 50
_ROWS_TO_KNOW_THE_PACE = 3
# How far an interval must exceed the recent ones, and the share of the capacity that must be at stake.
_SHORT_RATIO, _SHORT_SHARE = 10.0, 0.05
_LONG_RATIO, _LONG_SHARE = 5.0, 0.01
_IMPOSSIBLE_RATIO = 3.0  # where more than the whole capacity would flow
_SAME_PACE = 0.25
_REST_C_RATE, _REST_SHARE, _STEADY_REST_SHARE = 0.005, 0.1, 0.5  # a rest may be logged very seldom
_SAME_CURRENT = 0.05
# The least that the voltage moves, as a share of itself, for a whole capacity: under a steady current on
# the flat of LFP, and where a change of current may have moved it too.
_STEADY_SLOPE, _SLOPE = 0.01, 0.15


class Holes:
    """A hole is far longer than the rows before it, and would count charge that the voltage does not show."""

    def __init__(self, capacity_ah: float | None, max_interval_s: float | None) -> None:
        self._capacity_ah = capacity_ah
        self._max_interval_s = max_interval_s
        self._shortest_s = max_interval_s or _SHORTEST_S
        self._intervals_s: deque[float] = deque(maxlen=_PACE_ROWS)
        self._last: Sample | None = None
        self._last_step_s = 0.0
        self._peak_a = 0.0

    def among(self, samples: Sequence[Sample], steps_s: Sequence[float]) -> list[int]:
        """Which of the next samples end a hole, given the interval that ends at each."""
        found = []
        if self._capacity_ah and min(steps_s) > 0 and max(steps_s) <= self._shortest_s:
            self._intervals_s.extend(steps_s[-_PACE_ROWS:])
            self._last, self._last_step_s = samples[-1], steps_s[-1]
            return []
        for n, (sample, dt_s) in enumerate(zip(samples, steps_s, strict=True)):
            if not self._capacity_ah:
                self._peak_a = max(self._peak_a, abs(sample.current_a or 0.0))
            if dt_s > self._shortest_s:
                if self._last and self._is_hole(self._last, sample, dt_s):
                    found.append(n)
            elif dt_s > 0:
                self._intervals_s.append(dt_s)
            self._last, self._last_step_s = sample, dt_s
        return found

    def _is_hole(self, last: Sample, sample: Sample, dt_s: float) -> bool:
        if self._max_interval_s:
            return True
        last_v, last_a, current_a = last.voltage_v, last.current_a or 0.0, sample.current_a or 0.0
        pace_s = max(self._intervals_s, default=math.inf)
        ratio, least = (_LONG_RATIO, _LONG_SHARE) if dt_s > _LONG_S else (_SHORT_RATIO, _SHORT_SHARE)
        # Without a label, the largest current so far stands for 1 C.
        c_rate = abs(current_a) / (self._capacity_ah or self._peak_a or 1.0)
        share = c_rate * dt_s / HOUR_S
        if (
            dt_s < (ratio if share < 1 else _IMPOSSIBLE_RATIO) * pace_s
            or abs(dt_s - self._last_step_s) < _SAME_PACE * dt_s
        ):
            self._intervals_s.append(dt_s)
            return False
        if len(self._intervals_s) < _ROWS_TO_KNOW_THE_PACE:
            least = 1.0
        steady = abs(current_a - last_a) <= _SAME_CURRENT * abs(current_a)
        if share < least or (
            c_rate <= _REST_C_RATE and share < (_STEADY_REST_SHARE if steady else _REST_SHARE)
        ):
            return False
        moved_v = (sample.voltage_v - last_v) * math.copysign(1, current_a)
        return share > 1 or moved_v < (_STEADY_SLOPE if steady else _SLOPE) * share * last_v

"""Tells a hole in a log from rows that are merely far apart, by each row and those before it."""

import math
from collections import deque
from collections.abc import Callable, Sequence

from bmsd.clamp import clamp
from bmsd.records import Sample
from bmsd.tables.blocks import Tally
from bmsd.units import HOUR_S

_SHORTEST_S = 120.0
_LONG_S = 1800.0
_PACE_ROWS = 50
_ROWS_TO_KNOW_THE_PACE = 3
_REGULAR_SHARE, _REGULAR_SPREAD = 0.75, 2.0  # a logger on a timer has most intervals near their median
# How far an interval must exceed the pace, and the share of the capacity that must be at stake.
_SHORT_RATIO, _SHORT_SHARE = 10.0, 0.05
_LONG_RATIO, _LONG_SHARE = 5.0, 0.01
_IMPOSSIBLE_RATIO = 3.0  # where more than the whole capacity would flow
_SAME_PACE = 0.25
_REST_C_RATE, _REST_SHARE, _STEADY_REST_SHARE = 0.005, 0.1, 0.5  # a rest may be logged very seldom
_SAME_CURRENT = 0.05
# The least that the voltage moves, as a share of itself, for a whole capacity: under a steady current on
# the flat of LFP, and where a change of current may have moved it too.
_STEADY_SLOPE, _SLOPE = 0.01, 0.15
_STOPPING_VOTES, _MOST_VOTES = 2, 5


class Holes:
    """A hole is far longer than the rows before it, and would count charge that the voltage does not show.

    A logger that keeps leaving such holes, as a car's does, is known to stop. Its later pauses need no proof.
    """

    def __init__(self, capacity_ah: float | None, max_interval_s: float | None) -> None:
        self._capacity_ah = capacity_ah
        self._max_interval_s = max_interval_s
        self._shortest_s = max_interval_s or _SHORTEST_S
        self._intervals_s: deque[float] = deque(maxlen=_PACE_ROWS)
        self._last: Sample | None = None
        self._last_step_s = 0.0
        self._peak_a = 0.0
        self._found = Tally()
        self._doubtful_s = 0.0  # an interval like a hole, too near the start to tell
        self._votes = 0.0  # proven holes, less the long intervals in which the current did flow

    def mark(self, samples: list[Sample], steps_s: Sequence[float], lines: Sequence[int]) -> None:
        """Sets `gap` in the samples that end a hole, given the interval that ends at each."""
        if self._capacity_ah and min(steps_s) > 0 and max(steps_s) <= self._shortest_s:
            self._intervals_s.extend(steps_s[-_PACE_ROWS:])
            self._last, self._last_step_s = samples[-1], steps_s[-1]
            return
        for n, (sample, dt_s, line) in enumerate(zip(samples, steps_s, lines, strict=True)):
            if not self._capacity_ah:
                self._peak_a = max(self._peak_a, abs(sample.current_a or 0.0))
            if dt_s <= self._shortest_s:
                if dt_s > 0:
                    self._intervals_s.append(dt_s)
            elif self._max_interval_s:
                samples[n] = sample._replace(gap=True)
            elif self._last and self._is_hole(self._last, sample, dt_s) and not sample.gap:
                samples[n] = sample._replace(gap=True)
                self._found.add(line, f"{dt_s:,.0f} s")
            self._last, self._last_step_s = sample, dt_s

    def finish(self, warn: Callable[[str], None]) -> None:
        if self._found.count:
            warn(
                f"{self._found.describe('hole', 'where nothing was logged')}; no charge is counted there. "
                "If the current did flow, give --max-interval-s with a longer time"
            )
        if self._doubtful_s:
            warn(
                f"charge is counted over {self._doubtful_s:,.0f} s near the start, though the voltage does "
                "not show it; if the logger was off, give --max-interval-s with a shorter time"
            )

    def _is_hole(self, last: Sample, sample: Sample, dt_s: float) -> bool:
        current_a = sample.current_a or 0.0
        # Without a label, the largest current so far stands for 1 C.
        c_rate = abs(current_a) / (self._capacity_ah or self._peak_a or 1.0)
        share = c_rate * dt_s / HOUR_S
        steady = abs(current_a - (last.current_a or 0.0)) <= _SAME_CURRENT * abs(current_a)
        moved_v = (sample.voltage_v - last.voltage_v) * math.copysign(1, current_a)
        shown = share <= 1 and moved_v >= (_STEADY_SLOPE if steady else _SLOPE) * share * last.voltage_v
        flowed = shown and steady and c_rate > _REST_C_RATE
        recent_s = sorted(self._intervals_s) or [math.inf]
        usual_s = recent_s[int(_REGULAR_SHARE * len(recent_s))]
        stops = self._votes >= _STOPPING_VOTES and usual_s <= _REGULAR_SPREAD * recent_s[len(recent_s) // 2]
        # The longest counts half, so that a hole which passed does not hide the next.
        pace_s = usual_s if stops else max(recent_s[-1] / 2, recent_s[-2:][0])
        ratio = _IMPOSSIBLE_RATIO if share >= 1 else _LONG_RATIO if dt_s > _LONG_S else _SHORT_RATIO
        if dt_s < ratio * pace_s or abs(dt_s - self._last_step_s) < _SAME_PACE * dt_s:
            self._intervals_s.append(dt_s)
            proven = hole = False
        else:
            proven = not shown and share >= _least_share(dt_s, c_rate, steady=steady)
            if proven and len(self._intervals_s) < _ROWS_TO_KNOW_THE_PACE and share < 1:
                proven, self._doubtful_s = False, dt_s
            hole = proven or (stops and not flowed)
        self._votes = clamp(self._votes + proven - flowed, 0, _MOST_VOTES)
        return hole


def _least_share(dt_s: float, c_rate: float, *, steady: bool) -> float:
    if c_rate <= _REST_C_RATE:
        return _STEADY_REST_SHARE if steady else _REST_SHARE
    return _LONG_SHARE if dt_s > _LONG_S else _SHORT_SHARE

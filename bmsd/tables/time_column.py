"""Chooses a table's clock, and its unit, from how the first rows move."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from math import isclose
from statistics import fmean, median

from bmsd.tables.columns import Column, named, rank
from bmsd.tables.words import plain_name
from bmsd.units import HOUR_S

SINCE_1970_S = (9.5e8, 4.1e9)  # the years 2000 to 2099

_ELAPSED = 1  # the rank of the names for a whole test's duration
_AGREEMENT = 0.05  # of the span
_ROUNDING_S = 2.0
_STEPS_TO_JUDGE = 5
_LEAST_STEP_MS, _SLOW_STEP_MS = 100, 1000
_REGULAR, _SAME_STEP, _SAME_FRACTION = 0.1, 0.02, 0.003
_USUAL_PERIODS_S = [
    60 * m for m in (2, 2.5, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60, 120, 180, 240, 360, 720, 1440)
]
_SHORT_PERIODS_S = (1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600)


def is_elapsed(header: str, column: Column) -> bool:
    return rank(header, column) == _ELAPSED


def best_clocks(header: Sequence[str], column: Column, times_at: Callable[[int], list[float]]) -> list[int]:
    """The positions of the best time columns: several only if they are named as well and disagree."""
    ranks = named(header, column)
    order = sorted(ranks, key=ranks.__getitem__)
    best = [n for n in order if ranks[n] == ranks[order[0]]]
    if len(order) < 2 or (ranks[order[0]] == 0 and len(best) == 1):
        return best
    times = {n: times_at(n) for n in order}
    # A step's own time starts again with each step.
    rising = [n for n in order if _rises(times[n])]
    if not rising:
        return best
    first = rising[0]
    calendars = [n for n in rising if times[n][0] > SINCE_1970_S[0] and _is_fine(times[n])]
    if calendars and first not in calendars and ranks[first] > _ELAPSED:
        steps = [name for name in map(plain_name, header) if "step" in name]
        may_be_the_steps = steps and not any(re.search("time|sec|^t", name) for name in steps)
        if may_be_the_steps or not _agree(times[first], times[calendars[0]]):
            return calendars[:1]
    if not times[order[0]] and first not in calendars:
        return best  # it could not be read, and its own reader will say why
    return [
        n for n in rising if n == first or (ranks[n] == ranks[first] and not _agree(times[n], times[first]))
    ]


def _rises(times: Sequence[float]) -> bool:
    return (
        bool(times) and all(a <= b for a, b in pairwise(times)) and (len(times) < 2 or times[0] < times[-1])
    )


def _is_fine(times: Sequence[float]) -> bool:
    return len(set(times)) > 0.9 * len(times)


def _agree(one: Sequence[float], other: Sequence[float]) -> bool:
    span_s = one[-1] - one[0]
    return abs(other[-1] - other[0] - span_s) <= _AGREEMENT * span_s + _ROUNDING_S


def doubt_of_seconds(counts: Sequence[float]) -> str | None:
    """What speaks for another unit, and its flag: nobody logs every 1,000 seconds, or every 0.00833."""
    times = sorted(set(counts))
    steps = [b - a for a, b in pairwise(times)]
    if len(steps) < _STEPS_TO_JUDGE:
        return None
    step = median(steps)
    usual = [each for each in steps if abs(each - step) <= _REGULAR * step]
    regular = len(usual) > 0.75 * len(steps)
    if all(time.is_integer() for time in times):
        odd = not any(isclose(step, period_s, rel_tol=_SAME_STEP) for period_s in _USUAL_PERIODS_S)
        if odd and step >= (_LEAST_STEP_MS if regular else _SLOW_STEP_MS):
            return f"rises by {step:g} a row, as a board's timer does; give --unit time=ms, --unit time=us"
    elif regular and any(isclose(fmean(usual) * HOUR_S, s, rel_tol=_SAME_FRACTION) for s in _SHORT_PERIODS_S):
        return f"rises by {step:.3g} a row, as hours or minutes do; give --unit time=h, --unit time=min"
    return None

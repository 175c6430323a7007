"""Joins readings that come in different frames, at different rates or from different devices.

Each voltage makes one sample, with the mean current since the last. Nothing is used past its
time: a late temperature is left out, and a late voltage or current stops the samples,
unless another source has one.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from bmsd.records import Sample
from bmsd.sources.decoder import Reading
from bmsd.sources.on_change import OnChange
from bmsd.sources.preference import rank
from bmsd.sources.source import QUANTITIES, Measure, Source

_HOLD_PERIODS = 3
_MIN_HOLD_S = 0.5
_MIN_GAP_S = 5.0
_MAX_WAIT_S = 1.0  # for a current to go with a voltage
_NEAR = 0.75  # of the current's interval: past this, the next current is the better partner
_MANY_VOLTAGES = 3  # to one current: then no voltage waits for a partner
_JITTER_S = 0.005
_MIN_STEP_S = 1e-6
_FIRST_PERIOD_S = 1.0  # at least, until two readings show the pace
_PERIOD_GROWTH = 4.0  # at most, so that one outage does not pass for the device's pace
_PERIOD_DECAY = 0.95
# Devices send these less often than voltage and current.
_MIN_PERIOD_S = {
    "temperature": 10.0,
    "soc": 10.0,
    "cells": 5.0,
    "min_voltage": 1.0,
    "engine": 0.5,
    "ignition": 0.5,
    "bms": 5.0,
}
_PAIR: tuple[Measure, ...] = ("voltage", "current")
# A table of fields gives these as floats.
_CASTS = {
    "engine_running": bool,
    "ignition_on": bool,
    "device_calibrated": bool,
    "charge_enabled": bool,
    "discharge_enabled": bool,
    "device_cycles": int,
}


def _gap_after_s(period_s: float) -> float:
    return max(period_s * _HOLD_PERIODS, _MIN_GAP_S)


def _is_known(value: object) -> bool:
    return any(each is not None for each in value) if isinstance(value, tuple) else value is not None


class _Part:
    """The latest value of one quantity, and how long it holds."""

    __slots__ = ("_usual_s", "expires_s", "interval_s", "period_s", "time_s", "value")

    def __init__(self, usual_s: float) -> None:
        self.value: Any = None
        self.time_s = self.expires_s = -math.inf
        self.interval_s = math.inf
        self._usual_s = usual_s
        self.period_s = max(usual_s, _FIRST_PERIOD_S)

    def update(self, time_s: float, value: object) -> None:
        interval_s, period_s = time_s - self.time_s, self.period_s
        if interval_s != math.inf:
            remembered_s = 0.0 if self.interval_s == math.inf else period_s * _PERIOD_DECAY
            period_s = max(self._usual_s, remembered_s, min(interval_s, period_s * _PERIOD_GROWTH))
        self.value, self.time_s, self.interval_s, self.period_s = value, time_s, interval_s, period_s
        self.expires_s = time_s + max(period_s * _HOLD_PERIODS, _MIN_HOLD_S)


class _Charge:
    """The charge since the last sample. Each current stands for the interval that ends at it."""

    def __init__(self) -> None:
        self._measured_s = self._counted_s = math.inf
        self._charge_as = self._span_s = 0.0
        self._currents = 0
        self._gap = False

    def add(self, time_s: float, current_a: float, period_s: float) -> None:
        if time_s - self._measured_s > _gap_after_s(period_s):
            self._gap = True
        elif (dt_s := time_s - self._counted_s) > 0:
            self._charge_as += current_a * dt_s
            self._span_s += dt_s
            self._currents += 1
            self._counted_s = time_s
        self._measured_s = time_s

    def take(self, time_s: float, latest_a: float | None) -> tuple[float | None, bool]:
        """The mean current, and whether part of the interval went unmeasured."""
        mean_a, gap = latest_a, self._gap
        if latest_a is not None and self._currents > 1 and not gap:
            tail_s = max(time_s - self._counted_s, 0.0)
            mean_a = (self._charge_as + latest_a * tail_s) / (self._span_s + tail_s)
        self._counted_s = time_s
        self._charge_as = self._span_s = 0.0
        self._currents = 0
        self._gap = False
        return mean_a, gap


class Combiner:
    """Makes one string's samples. With no source of voltage, their voltage is NaN."""

    def __init__(self, sources: Sequence[Source], emit: Callable[[Sample], None]) -> None:
        self._emit = emit
        self._sources = sources
        self._ranks = rank(sources)
        self._parts = [
            {
                quantity: _Part(max(source.usual_period_s(), _MIN_PERIOD_S.get(measure, 0.0)))
                for measure, order in self._ranks.items()
                if index in order
                for quantity in QUANTITIES[measure]
            }
            for index, source in enumerate(sources)
        ]
        self._contested = {measure: order for measure, order in self._ranks.items() if len(order) > 1}
        self._on_change = {
            index: OnChange(source, partial(self._join, index), partial(self._bridges, index))
            for index, source in enumerate(sources)
            if source.sends_on_change()
        }
        self.givers = {measure: order[0] for measure, order in self._ranks.items()}
        self._follow_givers()
        self._started_s = math.inf
        self._charge = _Charge()
        self._waiting: _Part | None = None  # the voltage, while no sample has carried it
        self._time_s = -math.inf
        self._voltages_since_current = self._voltages_per_current = 0

    def period_s(self) -> float:
        """The usual time between samples, with room for a source that stands by to take over."""
        period_s = max((part.period_s for part in (self._voltage, self._current) if part), default=0.0)
        spares = (self._parts[index]["voltage_v"] for index in self._contested.get("voltage", ()))
        return period_s + min((part.period_s for part in spares if part is not self._voltage), default=0.0)

    def missing(self, index: int, time_s: float) -> list[str]:
        """What a source should be giving and is not: its voltage, its current, or all it has."""
        parts = self._parts[index]
        late = [name for name, part in parts.items() if time_s > part.expires_s]
        if len(late) == len(parts):
            return ["readings"]
        return [each for each in _PAIR if QUANTITIES[each][0] in late and self._ranks[each][0] == index]

    def stand_ins(self, index: int) -> dict[Measure, int]:
        """The voltage or current that should come from this source, and the one that gives it instead."""
        return {
            each: self.givers[each]
            for each in _PAIR
            if each in self._contested and self._ranks[each][0] == index != self.givers[each]
        }

    def add(self, index: int, time_s: float, reading: Reading) -> None:
        """Take a reading from the source of that index."""
        if index in self._on_change:
            self._on_change[index].add(time_s, reading)
        else:
            self._join(index, time_s, reading)

    def _bridges(self, index: int, silence_s: float) -> bool:
        current = self._parts[index].get("current_a")
        return current is not None and silence_s <= _gap_after_s(current.period_s)

    def _follow_givers(self) -> None:
        self._extras = {
            quantity: self._parts[index][quantity]
            for measure, index in self.givers.items()
            for quantity in QUANTITIES[measure]
        }
        self._voltage = self._extras.pop("voltage_v", None)
        self._current = self._extras.pop("current_a", None)
        index = self.givers.get("voltage")
        self._paced_by_current = index is None or (
            self._sources[index].PACED_BY_CURRENT and self.givers.get("current") == index
        )

    def _choose(self, sender: int, time_s: float, reading: Reading) -> None:
        """Give each measure to the best source that has a value for it, counting this reading."""
        self._started_s = min(self._started_s, time_s)

        def has_value(index: int, measure: Measure) -> bool:
            for quantity in QUANTITIES[measure]:
                part = self._parts[index][quantity]
                if index == sender and quantity in reading:
                    if _is_known(reading[quantity]):
                        return True
                elif part.time_s == -math.inf and measure in _PAIR:  # it gets time for its first word
                    return time_s - self._started_s <= part.period_s * _HOLD_PERIODS
                elif time_s <= part.expires_s and _is_known(part.value):
                    return True
            return False

        chosen = {
            measure: next((index for index in order if has_value(index, measure)), self.givers[measure])
            for measure, order in self._contested.items()
        }
        if not chosen.items() <= self.givers.items():
            if self._waiting and chosen.get("voltage", self.givers["voltage"]) != self.givers["voltage"]:
                self._waiting = None
            self.givers |= chosen
            self._follow_givers()

    def _join(self, index: int, time_s: float, reading: Reading) -> None:
        if self._contested:
            self._choose(index, time_s, reading)
        parts = self._parts[index]
        has_voltage = "voltage_v" in reading and self.givers.get("voltage") == index
        has_current = "current_a" in reading and self.givers.get("current") == index
        if self._waiting and (has_voltage or self._waited_in_vain(self._waiting, time_s)):
            self._sample(self._waiting.time_s)
        if has_current and (current_a := reading["current_a"]) is not None:
            self._charge.add(time_s, current_a, parts["current_a"].period_s)
        for quantity, value in reading.items():
            if part := parts.get(quantity):
                part.update(time_s, value)
        if has_current:
            self._voltages_per_current, self._voltages_since_current = self._voltages_since_current, 0
        if self._paced_by_current:
            ready = has_current
        elif has_voltage:
            self._waiting = None if reading["voltage_v"] is None else self._voltage
            self._voltages_since_current += 1
            ready = has_current or not self._should_wait(time_s)
        else:
            ready = has_current and self._waiting is not None
        if ready:
            self._sample(time_s)

    def flush(self, time_s: float = math.inf) -> None:
        """Stop waiting for a current that is overdue at this time."""
        for source in self._on_change.values():
            source.flush(time_s)
        if self._waiting and time_s - self._waiting.time_s > _MAX_WAIT_S:
            self._sample(self._waiting.time_s)

    def _should_wait(self, time_s: float) -> bool:
        """Whether a voltage belongs with the next current, rather than the last."""
        current = self._current
        if current is None or max(self._voltages_per_current, self._voltages_since_current) >= _MANY_VOLTAGES:
            return False
        return current.time_s <= self._time_s or time_s - current.time_s > _NEAR * current.interval_s

    def _waited_in_vain(self, voltage: _Part, time_s: float) -> bool:
        """Whether a waiting voltage has expired, or has proved far nearer to the last current."""
        if time_s > voltage.expires_s or self._current is None:
            return True
        return time_s - voltage.time_s > max(_NEAR * (time_s - self._current.time_s), _JITTER_S)

    def _sample(self, time_s: float) -> None:
        voltage, current = self._voltage, self._current
        voltage_v = voltage.value if voltage else math.nan
        if voltage_v is None or (voltage and time_s > voltage.expires_s):
            return
        if current and time_s > current.expires_s:
            return
        self._waiting = None
        self._time_s = time_s = max(time_s, self._time_s + _MIN_STEP_S)
        current_a, gap = self._charge.take(time_s, current.value if current else None)
        fresh = {
            name: _CASTS[name](part.value) if name in _CASTS else part.value
            for name, part in self._extras.items()
            if time_s <= part.expires_s and part.value is not None
        }
        self._emit(Sample(time_s, voltage_v, current_a, gap=gap, **fresh))

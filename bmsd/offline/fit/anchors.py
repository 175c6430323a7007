"""What the logs show without any model: full charges, the sensor's zero, and the capacity by `soc_ref`."""

from typing import NamedTuple

import numpy as np

from bmsd.battery.anchors import AnchorFinder
from bmsd.battery.chemistry import Chemistry
from bmsd.battery.circuit import Circuit
from bmsd.offline.fit.logs import Flags, Floats, Logs, quantile

_LEAST_REST_S = 120.0
_HELD_S = 3600.0  # a taper that has lasted this long has nothing more to add
_MEAN_S = 30.0
_FULL_SOC, _AS_FULL_SOC = 0.98, 0.002
_DRAIN_C_RATE = 0.002
_REST_SPAN_S, _REST_C_RATE = 600.0, 0.02
_LEAST_OFFSET_C_RATE, _MOST_OFFSET_C_RATE = 1e-6, 0.008
_RESET_SOC, _ENOUGH_SOC = 0.05, 0.1


class Offset(NamedTuple):
    """What the current sensor may read when nothing flows."""

    c_rate: float
    sigma: float


def likely_offset(logs: Logs, chemistry: Chemistry, capacity_ah: float) -> Offset:
    """Judged from the usual reading at rest. If that is negative, it may as well be a real drain."""
    c_rate = logs.current_a / capacity_ah
    load = np.maximum(logs.trailing_mean(np.abs(c_rate), _REST_SPAN_S), np.abs(c_rate))
    resting = (c_rate == 0) | ((load < _REST_C_RATE) & (logs.voltage_v < chemistry.full_v))
    rested = logs.dt_s[resting].sum() >= _LEAST_REST_S
    reading = quantile(c_rate[resting], logs.dt_s[resting], 0.5) if rested else np.inf
    if abs(reading) > _MOST_OFFSET_C_RATE:
        return Offset(0.0, _MOST_OFFSET_C_RATE)
    if reading > 0:
        return Offset(reading, min(reading, _DRAIN_C_RATE))
    return Offset(reading / 2, max(-reading, _LEAST_OFFSET_C_RATE))


def full_rows(logs: Logs, label: Circuit, capacity_ah: float) -> Flags:
    """The fullest row of each charge that the gauge would call full, and those that stay as full for long."""
    c_rate = logs.current_a / capacity_ah - likely_offset(logs, label.chemistry, capacity_ah).c_rate
    soc = _anchored_socs(logs, label, c_rate)
    high = soc > _FULL_SOC
    begins = high & (logs.fresh | ~np.roll(high, 1))
    begins[0] = True
    starts, spell = np.flatnonzero(begins), np.cumsum(begins) - 1
    top = high & (soc > np.maximum.reduceat(soc, starts)[spell] - _AS_FULL_SOC)
    top &= logs.trailing_mean(c_rate, _MEAN_S) > -_DRAIN_C_RATE  # a discharge hardly shows at first
    lasts = np.maximum.reduceat(np.where(top, np.arange(len(top)), -1), starts)
    held = top & (logs.since_s(begins) > _HELD_S) & (logs.trailing_mean(c_rate, _HELD_S) > -_DRAIN_C_RATE)
    held[lasts[lasts >= 0]] = True
    return np.asarray(held)


def _anchored_socs(logs: Logs, label: Circuit, c_rate: Floats) -> Floats:
    """What the gauge's rule makes of each row near full, and 0 elsewhere."""
    cell = label.unit_cell()
    finder, ohm_ah = AnchorFinder(cell), cell.at(None).r0_ohm(1.0)
    means = logs.trailing_mean(logs.voltage_v, _MEAN_S), logs.trailing_mean(c_rate, _MEAN_S)
    soc = np.zeros(len(c_rate))
    for row, (dt_s, voltage_v, rate, temperature_c) in enumerate(
        map(np.ndarray.tolist, np.column_stack([logs.dt_s, *means, logs.temperature_c]))
    ):
        if not dt_s:
            finder = AnchorFinder(cell)
        if (anchor := finder.step(dt_s, voltage_v, rate, ohm_ah, temperature_c)) and anchor.full:
            soc[row] = anchor.soc
    return soc


def referenced_capacity_ah(logs: Logs, capacity_ah: float) -> float | None:
    """The charge that `soc_ref` counts as the whole while discharging. Negative if it runs backwards."""
    fall = -np.diff(logs.soc_ref, prepend=np.nan)
    rows = np.isfinite(fall) & ~logs.fresh & (logs.trailing_mean(logs.current_a, _REST_SPAN_S) < 0)
    rows &= np.abs(fall + logs.charge_ah / capacity_ah) < _RESET_SOC  # not where the reference is set afresh
    taken_ah = -logs.charge_ah[rows].sum()
    if taken_ah < _ENOUGH_SOC * capacity_ah:
        return None
    return float(taken_ah / fall[rows].sum()) if fall[rows].sum() else np.inf

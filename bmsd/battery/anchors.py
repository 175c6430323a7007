"""Full and empty, known by the shape of voltage and current alone. Volts are those of one cell."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from bmsd.battery.chemistry import Chemistry
from bmsd.battery.circuit import REFERENCE_TEMPERATURE_C, Circuit, arrhenius, steady_polarisation_v
from bmsd.schema import NonNegative
from bmsd.units import HOUR_S

VOLTAGE_ERROR = 0.01  # the gain error of a cheap sensor
IDLE_C_RATE = 0.012  # and its offset, at the worst

_ACTIVATION_K = 3500.0  # of the resistance to charging
_LEAD_ACID_V_PER_C = -0.004  # as chargers compensate
_BELOW_ABSORPTION_V, _FLOAT_PACE = 0.11, 1 / 24  # lower, it may be a surface charge: that lasts for hours
_RECENT_S = 300.0  # the voltage lags a falling current by about this long
_PLATEAU_CHARGE = 0.1
_FLOAT_BELOW_KNEE_V, _FLOAT_C_RATE, _FLOAT_LACKING = 0.03, 0.005, 0.01  # that is still above the plateau
_MOST_LACKING, _MOST_LEFT = 0.05, 0.03
_LEAST_SIGMA, _EMPTY_SIGMA, _LEAD_ACID_EMPTY_SIGMA = 0.005, 0.015, 0.04
_SIGMA_SHARE = 0.6  # of the distance from the end


class Anchor(NamedTuple):
    full: bool
    soc: float
    sigma: float


class Taper(NamedTuple):
    """A cell is nearly full once V > rest_v + ohm_ah·I has held for a time. It then lacks hours·I."""

    rest_v: float
    ohm_ah: float
    hours: float
    dwell_s: float
    ends_flat: bool = True  # a higher voltage would add next to no charge
    knee_v: float = 0.0  # the rise over a plateau that tells a knee from a sensor that reads high


def taper_of(chemistry: Chemistry) -> Taper:
    if chemistry.lead_acid:  # C/55 at the absorption voltage
        return Taper(chemistry.full_v - 0.03, 12.5, 0.8, 900.0)
    if chemistry.charge_v > (1 + 3 * VOLTAGE_ERROR) * chemistry.full_v:  # a plateau that ends in a knee
        return Taper(chemistry.full_v - 0.025, 0.24, 0.05, 30.0, knee_v=0.025)
    return Taper((1 - 1.2 * VOLTAGE_ERROR) * chemistry.charge_v, 0.3, 0.18, 30.0, ends_flat=False)


@dataclass(slots=True)
class AnchorMemory:
    recent_c_rate: float = 0.0
    plateau_v: float | None = None  # the mean over the last charge, less the ohmic drop
    held_s: NonNegative = 0.0
    drawn: NonNegative | None = None  # since the last full charge, while that is little


class AnchorFinder:
    """Takes means over some tens of seconds. It knows nothing of the estimated SOC."""

    def __init__(self, cell: Circuit) -> None:
        """`cell` is one cell of 1 Ah."""
        self.memory = AnchorMemory()
        self._cell = cell
        self._taper = taper_of(cell.chemistry)
        self._giving_v = math.inf if cell.chemistry.lead_acid else cell.chemistry.full_v  # surface charge
        self._absorbing_v = cell.chemistry.charge_v - _BELOW_ABSORPTION_V if cell.chemistry.lead_acid else 0.0
        self._low_v = cell.at(None).ocv_v(_MOST_LEFT)

    def step(
        self, dt_s: float, voltage_v: float, c_rate: float, ohm_ah: float, temperature_c: float | None
    ) -> Anchor | None:
        """`ohm_ah` is the ohmic resistance, wiring included."""
        memory = self.memory
        memory.recent_c_rate += (c_rate - memory.recent_c_rate) * -math.expm1(-dt_s / _RECENT_S)
        giving = c_rate < (-IDLE_C_RATE if dt_s else IDLE_C_RATE) and memory.recent_c_rate <= 0
        if (
            giving and voltage_v > self._giving_v
        ):  # a cell that gives current, or is met at rest, is not above its OCV
            return self._nearly_full(voltage_v, 0.0)
        behind_v = voltage_v - ohm_ah * c_rate
        full = self._full(
            behind_v, c_rate, REFERENCE_TEMPERATURE_C if temperature_c is None else temperature_c
        )
        self._follow_plateau(dt_s, behind_v, c_rate)
        # One reading is not a taper, however long it stands for.
        pace = 1.0 if voltage_v >= self._absorbing_v else _FLOAT_PACE
        memory.held_s = memory.held_s + min(pace * dt_s, self._taper.dwell_s / 2) if full else 0.0
        if full and memory.held_s >= self._taper.dwell_s:
            memory.drawn = 0.0
            return full
        if self._floats(dt_s, voltage_v, c_rate):
            return Anchor(True, 1 - _FLOAT_LACKING, _FLOAT_LACKING)
        return self._empty(voltage_v, c_rate, temperature_c) if dt_s and voltage_v < self._low_v else None

    def _full(self, voltage_v: float, c_rate: float, temperature_c: float) -> Anchor | None:
        taper, chemistry, plateau_v = self._taper, self._cell.chemistry, self.memory.plateau_v
        if chemistry.lead_acid:
            if voltage_v < chemistry.full_v:
                return None
            voltage_v -= _LEAD_ACID_V_PER_C * (temperature_c - REFERENCE_TEMPERATURE_C)
        if voltage_v < taper.rest_v or c_rate < -IDLE_C_RATE:
            return None
        slowness = max(arrhenius(_ACTIVATION_K, temperature_c), 1.0)
        flow = max(c_rate, self.memory.recent_c_rate, 0.0) * slowness
        margin_v = voltage_v - taper.rest_v - taper.ohm_ah * flow
        flat = taper.knee_v > 0 and plateau_v is not None and voltage_v - plateau_v < taper.knee_v
        if margin_v < (VOLTAGE_ERROR * voltage_v if flat else 0.0):
            return None
        return self._nearly_full(voltage_v, flow)

    def _floats(self, dt_s: float, voltage_v: float, c_rate: float) -> bool:
        """A full cell that is held above its plateau stays full, whatever slight drain the sensor reads."""
        memory, taper = self.memory, self._taper
        if memory.drawn is None or not taper.knee_v:
            return False
        if voltage_v >= taper.rest_v - _FLOAT_BELOW_KNEE_V and abs(c_rate) < _FLOAT_C_RATE:
            return True
        drawn = max(memory.drawn - c_rate * dt_s / HOUR_S, 0.0)
        memory.drawn = drawn if drawn < _MOST_LACKING / 2 else None
        return False

    def _nearly_full(self, voltage_v: float, c_rate: float) -> Anchor | None:
        taper = self._taper
        lacking = taper.hours * c_rate + (
            0.0 if taper.ends_flat else 1 - self._cell.at(None).soc_at(voltage_v)
        )
        if lacking > _MOST_LACKING:
            return None
        return Anchor(True, 1 - lacking, _LEAST_SIGMA + _SIGMA_SHARE * lacking)

    def _empty(self, voltage_v: float, c_rate: float, temperature_c: float | None) -> Anchor | None:
        """With the polarisation of a nearly empty cell added back, the voltage is still on the last knee."""
        curves, load = self._cell.at(temperature_c), min(c_rate, self.memory.recent_c_rate, 0.0)
        drop_v = steady_polarisation_v(curves, _MOST_LEFT, load)
        left = curves.soc_at(voltage_v - drop_v)
        if left >= _MOST_LEFT:
            return None
        sigma = _LEAD_ACID_EMPTY_SIGMA if self._cell.chemistry.lead_acid else _EMPTY_SIGMA
        return Anchor(False, left, sigma + _SIGMA_SHARE * left - 0.05 * drop_v)

    def _follow_plateau(self, dt_s: float, voltage_v: float, c_rate: float) -> None:
        memory = self.memory
        if c_rate > IDLE_C_RATE:
            share = (
                1.0 if memory.plateau_v is None else -math.expm1(-c_rate * dt_s / HOUR_S / _PLATEAU_CHARGE)
            )
            memory.plateau_v = (1 - share) * (memory.plateau_v or 0.0) + share * voltage_v

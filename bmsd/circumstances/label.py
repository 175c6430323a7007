"""Does the voltage fit the label? Volts are those of one cell."""

import math
from dataclasses import dataclass

from bmsd.battery.anchors import IDLE_C_RATE, VOLTAGE_ERROR
from bmsd.battery.circuit import Circuit, steady_polarisation_v
from bmsd.clamp import clamp
from bmsd.saved import Saved
from bmsd.schema import NonNegative
from bmsd.units import HOUR_S

_LOW_SOC = 0.18
_OFFSET_C_RATE = 0.005
_TELLING_CHARGE = 0.25  # far more than any cell holds beyond either knee
_CLEARING_PACE = 0.25  # a wrong label fits for a part of each charge
_PROVING_CHARGE = 1.0
_POLARISATION_ALLOWANCE = 3.0  # times the profile's, near empty
_BELOW_EMPTY, _ABOVE_MAX, _ABOVE_LEAD_ACID_MAX = 0.75, 1.04, 1.15
_LIGHT_C_RATE = 0.2
_IMPOSSIBLE_S = 120.0
_RECENT_S = 600.0


@dataclass(slots=True)
class LabelMemory(Saved):
    taken_below: NonNegative = 0.0  # the charge that has gone in while the voltage said "empty"
    given_below: NonNegative = 0.0  # that has gone out
    above: NonNegative = 0.0  # and that has gone out while it said "full"
    fitting: NonNegative = 0.0  # that has passed in between
    impossible_s: NonNegative = 0.0
    recent_load: NonNegative = 0.0
    code: str | None = None


class Label:
    """A cell that is charged is above its OCV, and one that is discharged is below it.

    So a voltage that stays beyond a knee while much charge passes is not that of such cells.
    """

    def __init__(self, circuit: Circuit) -> None:
        self.memory = LabelMemory()
        self._cell, chemistry = circuit.unit_cell(), circuit.chemistry
        ocv_v = self._cell.at(None).ocv_v
        sigma_v = self._cell.at(None).ocv_sigma_v(_LOW_SOC)
        self._low_v = ocv_v(_LOW_SOC) - max(
            VOLTAGE_ERROR * ocv_v(_LOW_SOC), sigma_v * (3 if chemistry.lead_acid else 2)
        )
        self._high_v = (
            min(ocv_v(1.0), chemistry.full_v) if chemistry.lead_acid else max(chemistry.full_v, ocv_v(0.98))
        )
        self._least_v = _BELOW_EMPTY * chemistry.empty_v
        self._most_v = chemistry.max_v * (_ABOVE_LEAD_ACID_MAX if chemistry.lead_acid else _ABOVE_MAX)

    def step(self, dt_s: float, voltage_v: float, c_rate: float, temperature_c: float | None) -> None:
        memory = self.memory
        passed = clamp(abs(c_rate) - _OFFSET_C_RATE, 0.0, math.inf) * dt_s / HOUR_S
        charge = passed if c_rate > 0.0 else -passed
        memory.recent_load = clamp(memory.recent_load * _RECENT_S / (_RECENT_S + dt_s), -c_rate, math.inf)
        if voltage_v < self._low_v:
            if voltage_v + self._allowance_v(temperature_c) < self._low_v:
                kept = passed if memory.code else 0.0
                memory.taken_below = _within(memory.taken_below + charge + kept)
                memory.given_below = _within(memory.given_below - charge + kept)
        elif voltage_v > self._high_v:
            memory.above = _within(memory.above - charge + (passed if memory.code else 0.0))
        else:
            memory.fitting += passed
            if memory.taken_below or memory.given_below or memory.above:
                passed *= _CLEARING_PACE if memory.code else 1.0
                memory.taken_below = _within(memory.taken_below - passed)
                memory.given_below = _within(memory.given_below - passed)
                memory.above = _within(memory.above - passed)
        impossible = voltage_v > self._most_v or (
            voltage_v < self._least_v and IDLE_C_RATE < abs(c_rate) < _LIGHT_C_RATE
        )
        if impossible or memory.impossible_s:
            change_s = min(dt_s, _IMPOSSIBLE_S / 2) * (1 if impossible else -1)
            memory.impossible_s = clamp(memory.impossible_s + change_s, 0.0, _IMPOSSIBLE_S)
        if memory.taken_below or memory.given_below or memory.above or memory.impossible_s:
            self._judge()
        else:
            memory.code = None

    def skip(self) -> None:
        """The battery may have been charged or drained, so an unfinished case starts again."""
        if not self.memory.code:
            self.memory.taken_below = self.memory.given_below = self.memory.above = 0.0

    def _judge(self) -> None:
        memory = self.memory
        if max(memory.taken_below, memory.given_below) >= _TELLING_CHARGE:
            memory.code = "shorted_cell" if memory.fitting > _PROVING_CHARGE else "wrong_battery"
        elif memory.above >= _TELLING_CHARGE or memory.impossible_s >= _IMPOSSIBLE_S:
            memory.code = "wrong_battery"
        if memory.code:
            memory.fitting = min(
                memory.fitting, _PROVING_CHARGE * (2 if memory.code == "shorted_cell" else 0)
            )

    def _allowance_v(self, temperature_c: float | None) -> float:
        curves, load = self._cell.at(temperature_c), self.memory.recent_load
        return -_POLARISATION_ALLOWANCE * steady_polarisation_v(curves, _LOW_SOC, -load)


def _within(charge: float) -> float:
    return clamp(charge, 0.0, _TELLING_CHARGE)

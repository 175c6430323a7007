"""The SOC while the estimator is kept from the samples: it counts what it can, and widens."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from bmsd.clamp import clamp
from bmsd.estimators.tuning import UNKNOWN_SOC_SIGMA
from bmsd.schema import Fraction, NonNegative
from bmsd.units import HOUR_S

_SIGMA_PER_HOUR = 0.001  # self-discharge, and a BMS's own drain
_SIGMA_PER_UNSEEN_HOUR = 0.02
_FILLING_S = 3 * HOUR_S  # the time constant of a charge at constant voltage


class _Treatment(NamedTuple):
    counts: bool = False  # the current is the cells'
    fills: bool = False  # a charge is going in that is not counted
    least_sigma: float = 0.0


_TREATMENTS = {
    "cells_cut_off": _Treatment(),
    "charge_not_stored": _Treatment(),
    "equalising": _Treatment(counts=True, fills=True, least_sigma=0.02),
    "charger_bypasses_sensor": _Treatment(fills=True, least_sigma=0.04),
    "wrong_battery": _Treatment(counts=True, least_sigma=UNKNOWN_SOC_SIGMA),
    "shorted_cell": _Treatment(counts=True, least_sigma=UNKNOWN_SOC_SIGMA),
    "sensor_stuck": _Treatment(counts=True, least_sigma=0.1),
    "current_reversed": _Treatment(least_sigma=UNKNOWN_SOC_SIGMA),
}


@dataclass(slots=True)
class Hold:
    soc: Fraction
    sigma: NonNegative
    lasted_s: NonNegative = 0.0

    def step(self, doubt: str, dt_s: float, soc_change: float) -> None:
        treatment = _TREATMENTS[doubt]
        if doubt == "wrong_battery" and not self.lasted_s:  # the SOC was read from the wrong curve
            self.soc = 0.5
        soc = self.soc + soc_change * treatment.counts
        if treatment.fills:
            kept = math.exp(-dt_s / _FILLING_S)
            soc, self.sigma = 1 - kept * (1 - soc), kept * self.sigma
        self.soc = clamp(soc, 0.0, 1.0)
        self.lasted_s += dt_s
        self._widen(_SIGMA_PER_HOUR * dt_s / HOUR_S, treatment.least_sigma)

    def skip(self, dt_s: float | None) -> None:
        self._widen(UNKNOWN_SOC_SIGMA if dt_s is None else _SIGMA_PER_UNSEEN_HOUR * dt_s / HOUR_S, 0.0)

    def _widen(self, by: float, least: float) -> None:
        self.sigma = clamp(self.sigma + by, least, UNKNOWN_SOC_SIGMA)

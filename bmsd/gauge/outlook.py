"""The energy and the time that are left."""

import math
from dataclasses import dataclass

from bmsd.battery.anchors import taper_of
from bmsd.battery.circuit import Circuit
from bmsd.clamp import clamp
from bmsd.gauge.usable import UsableGauge
from bmsd.records import Estimate, Outlook
from bmsd.saved import Saved
from bmsd.schema import NonNegative
from bmsd.units import HOUR_S

MEAN_CURRENT_S = 180.0
IDLE_C_RATE = 0.001  # below this a time left would be the sensor's noise
_NEW_LOAD, _NEW_LOAD_S = 0.25, 20.0  # a current that differs by this share for so long is a new load
_TAIL_C_RATE = 0.02
_ENERGY_STEPS = 10


@dataclass(slots=True)
class MeanCurrent(Saved):
    """Over the last minutes, or since a new load began."""

    mean_current_a: float = 0.0
    averaged_s: NonNegative = 0.0
    new_charge_as: float = 0.0  # since the current left the mean, to one side
    new_s: NonNegative = 0.0

    def step(self, dt_s: float, current_a: float) -> None:
        mean_a = self.mean_current_a
        apart_a = current_a - mean_a
        if (
            abs(apart_a) > _NEW_LOAD * abs(mean_a)
            and apart_a * (self.new_charge_as - mean_a * self.new_s) >= 0.0
        ):
            self.new_charge_as += current_a * dt_s
            self.new_s += dt_s
        else:
            self.new_charge_as = self.new_s = 0.0
        if self.new_s >= _NEW_LOAD_S:
            self.mean_current_a, self.averaged_s = self.new_charge_as / self.new_s, self.new_s
            self.new_charge_as = self.new_s = 0.0
            return
        # A plain mean at first, so that the first sample does not linger.
        self.averaged_s += dt_s
        plain = dt_s / self.averaged_s if self.averaged_s else 1.0
        self.mean_current_a += clamp(-math.expm1(-dt_s / MEAN_CURRENT_S), plain, 1.0) * apart_a

    def skip(self) -> None:
        self.averaged_s = self.new_charge_as = self.new_s = 0.0


def outlook(
    circuit: Circuit, temperature_c: float | None, estimate: Estimate, gauge: UsableGauge, mean_a: float
) -> Outlook:
    (empty_soc, full_soc), ocv_v = gauge.ends, circuit.at(temperature_c).ocv_v
    left_ah = gauge.usable.charge_ah if gauge.usable else 0.0
    socs = (empty_soc + (estimate.soc - empty_soc) * (n + 0.5) / _ENERGY_STEPS for n in range(_ENERGY_STEPS))
    current_a = circuit.stored_a(mean_a - estimate.current_offset_a)
    c_rate, to_empty_s, to_full_s = current_a / estimate.capacity_ah, None, None
    if c_rate < -IDLE_C_RATE:
        to_empty_s = HOUR_S * left_ah / -current_a
    elif c_rate > IDLE_C_RATE:
        taper_hours = taper_of(circuit.chemistry).hours * estimate.resistance_scale
        to_full_s = HOUR_S * _hours_to_full(max(full_soc - estimate.soc, 0.0), c_rate, taper_hours)
    return Outlook(left_ah * sum(map(ocv_v, socs)) / _ENERGY_STEPS / 1000, to_empty_s, to_full_s)


def _hours_to_full(lacking: float, c_rate: float, taper_hours: float) -> float:
    """At constant current until τ·I is lacking. From there the current falls as exp(−t/τ), to the tail."""
    tapering = min(lacking, taper_hours * c_rate)
    tail = taper_hours * _TAIL_C_RATE
    taper_h = (
        taper_hours * math.log(tapering / tail) + tail / c_rate if tapering > tail else tapering / c_rate
    )
    return (lacking - tapering) / c_rate + taper_h

"""The circuit's equations, for a whole string, in plain floats.

V = OCV(s) + h·M(s) + R0(s)·I + Σ u_j, where each u_j relaxes towards its branch's steady voltage
and the hysteresis state h runs from −1 (after discharge) to 1 (after charge).
"""

import math
from bisect import bisect_left
from functools import lru_cache

from bmsd.battery.chemistry import CHEMISTRIES
from bmsd.battery.profile import Branch, Profile

REFERENCE_TEMPERATURE_C = 25.0
FAST_TAU_S = 5.0  # an estimator's resistance scale is that of R0 and of branches this quick
_ISOTHERMS_PER_DEGREE = 4
_KEPT_ISOTHERMS = 12
_ZERO_C_K = 273.15


def arrhenius(activation_k: float, temperature_c: float) -> float:
    """A resistance at a temperature, over that at the reference temperature."""
    return math.exp(
        activation_k * (1 / (temperature_c + _ZERO_C_K) - 1 / (REFERENCE_TEMPERATURE_C + _ZERO_C_K))
    )


class Element:
    """One branch at one temperature."""

    __slots__ = ("_one_c_a", "_power_law", "charge_resistance_ohm", "knee_a", "resistance_ohm", "tau_s")

    def __init__(self, branch: Branch, temperature_c: float, ohm_scale: float, one_c_a: float) -> None:
        self.resistance_ohm = branch.resistance_ohm.geometric(temperature_c, ohm_scale)
        charge = branch.charge_resistance_ohm
        self.charge_resistance_ohm = (
            charge.geometric(temperature_c, ohm_scale) if charge else self.resistance_ohm
        )
        self.tau_s = branch.tau_s.geometric(temperature_c, 1.0)
        self.knee_a = branch.knee_c_rate.geometric(temperature_c, one_c_a) if branch.knee_c_rate else None
        self._power_law = branch.power_law
        self._one_c_a = one_c_a

    def steady_v(self, soc: float, current_a: float) -> float:
        """The voltage that the branch settles to."""
        resistance_ohm = (self.charge_resistance_ohm if current_a > 0.0 else self.resistance_ohm).at(soc)
        if self.knee_a is not None:
            knee_a = self.knee_a.constant or self.knee_a.at(soc)
            return resistance_ohm * knee_a * math.asinh(current_a / knee_a)
        if (law := self._power_law) is not None:
            c_rate = max(abs(current_a) / self._one_c_a, law.floor_c_rate)
            resistance_ohm *= c_rate ** (law.charge_exponent if current_a > 0 else law.discharge_exponent)
        return resistance_ohm * current_a

    def decay(self, soc: float, dt_s: float) -> float:
        """The share of its way to the steady voltage that is still to go after dt_s."""
        return math.exp(-dt_s / (self.tau_s.constant or self.tau_s.at(soc)))

    def advance(self, voltage_v: float, soc: float, current_a: float, dt_s: float) -> float:
        """The branch's voltage after a current has held for dt_s."""
        steady_v = self.steady_v(soc, current_a)
        return steady_v + (voltage_v - steady_v) * self.decay(soc, dt_s)


class Isotherm:
    """The string's curves over SOC at one temperature."""

    __slots__ = ("branches", "hysteresis_v", "ocv_sigma_v", "ocv_v", "r0_ohm", "resistance_sigma")

    def __init__(self, circuit: "Circuit", temperature_c: float) -> None:
        profile = circuit.profile
        ohm_scale = circuit.series * profile.capacity_ah / circuit.capacity_ah
        self.ocv_v = profile.ocv_v.linear(temperature_c, circuit.series, extend=True)
        self.hysteresis_v = profile.hysteresis.voltage_v.linear(temperature_c, circuit.series)
        self.r0_ohm = profile.r0_ohm.geometric(temperature_c, ohm_scale)
        self.branches = [Element(b, temperature_c, ohm_scale, circuit.capacity_ah) for b in profile.branches]
        self.ocv_sigma_v = profile.uncertainty.ocv_v.linear(temperature_c, circuit.series)
        self.resistance_sigma = profile.uncertainty.resistance.linear(temperature_c, 1.0)

    def soc_at(self, ocv_v: float) -> float:
        """The SOC, within 0..1, whose open-circuit voltage this is."""
        socs, volts = self.ocv_v.socs, self.ocv_v.values
        n = min(max(bisect_left(volts, ocv_v), 1), len(volts) - 1)
        soc = socs[n - 1] + (ocv_v - volts[n - 1]) * (socs[n] - socs[n - 1]) / (volts[n] - volts[n - 1])
        return min(max(soc, 0.0), 1.0)


def steady_polarisation_v(curves: Isotherm, soc: float, current_a: float) -> float:
    """R0·I + Σ u_j, once a current has held for long."""
    return curves.r0_ohm(soc) * current_a + sum(each.steady_v(soc, current_a) for each in curves.branches)


class Circuit:
    """A profile scaled to a string of `series` cells that hold `capacity_ah`.

    `charge_v` and `cutoff_v` are the owner's full and empty, in volts of the whole string.
    """

    def __init__(
        self,
        profile: Profile,
        series: int | None = None,
        capacity_ah: float | None = None,
        *,
        charge_v: float | None = None,
        cutoff_v: float | None = None,
    ) -> None:
        self.profile = profile
        self.series = series or profile.series
        self.charge_v, self.cutoff_v = charge_v, cutoff_v
        self.chemistry = CHEMISTRIES[profile.chemistry].charged_to(charge_v and charge_v / self.series)
        self.capacity_ah = capacity_ah or profile.capacity_ah
        # What it held when new. Health and the size of a starter go by this.
        self.rated_ah = self.capacity_ah * (
            (profile.rated_capacity_ah or profile.capacity_ah) / profile.capacity_ah
        )
        # Copied out of the profile, whose attributes are too slow to read for every sample.
        self._charge_efficiency = profile.efficiency.charge
        self._loss_per_a = profile.efficiency.discharge_per_c_rate / self.capacity_ah
        self._span_soc = profile.hysteresis.span_soc
        self._unit_cell: Circuit | None = None
        self._isotherm = lru_cache(maxsize=_KEPT_ISOTHERMS)(
            lambda step: Isotherm(self, step / _ISOTHERMS_PER_DEGREE)
        )

    def at(self, temperature_c: float | None) -> Isotherm:
        """The curves at a temperature, or at the reference one where there is no sensor."""
        known_c = REFERENCE_TEMPERATURE_C if temperature_c is None else temperature_c
        return self._isotherm(round(known_c * _ISOTHERMS_PER_DEGREE))

    def unit_cell(self) -> "Circuit":
        """One cell of 1 Ah, whose currents are C-rates. Its users share it, and so its isotherms."""
        if self._unit_cell is None:
            charge_v = self.charge_v and self.charge_v / self.series
            self._unit_cell = Circuit(self.profile, 1, 1.0, charge_v=charge_v)
        return self._unit_cell

    def stored_a(self, current_a: float) -> float:
        """The current as the SOC feels it, after losses."""
        if current_a > 0.0:
            return current_a * self._charge_efficiency
        return current_a * (1.0 - self._loss_per_a * current_a)

    def advance_hysteresis(self, state: float, soc_change: float) -> float:
        target = math.copysign(1.0, soc_change)
        return target + (state - target) * math.exp(-abs(soc_change) / self._span_soc)

"""The work done for every sample, in plain floats: count, run the circuit, and gather a block."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from bmsd.battery.circuit import REFERENCE_TEMPERATURE_C, Circuit, Isotherm
from bmsd.clamp import clamp
from bmsd.estimators.adaptive.states import SOC_RANGE
from bmsd.schema import NonNegative, Positive
from bmsd.units import DAY_S, HOUR_S

BLOCK_S = 30.0
UNSEEN_MEMORY_S = DAY_S
_BLOCK_SAMPLES = 3  # so that a slow sensor does not pay for an update with every sample
_LONGEST_BLOCK_S = 150.0
_HOLE_S = 3 * HOUR_S
_EDGE_S = 5.0  # an edge is what a signal has changed by, over about this long
_LONGEST_EDGE_S = 15.0
_GLIMPSE_SHARE = 0.3  # of a step between readings: its moment is unknown, 1/√12
_UNSEEN_C_RATES = (0.0025, 0.0125)
_LOWEST_SOC, _HIGHEST_SOC = SOC_RANGE


@dataclass(slots=True)
class Sums:
    """Of the samples since the last update. Voltages are weighted by time."""

    branches_v: list[float]
    from_charge_v: list[float]
    samples: int = 0
    weight: NonNegative = 0.0
    duration_s: NonNegative = 0.0
    zero_s: NonNegative = 0.0
    read_charge: float = 0.0
    charge_in: NonNegative = 0.0
    charge_out: NonNegative = 0.0
    voltage_v: float = 0.0
    rest_v: float = 0.0
    ohmic_v: float = 0.0
    polarisation_squares: NonNegative = 0.0
    edge_s: NonNegative = 0.0
    edge_squares: NonNegative = 0.0
    edge_products: float = 0.0
    jitter_squares: NonNegative = 0.0

    @classmethod
    def empty(cls, branches: int) -> "Sums":
        return cls([0.0] * branches, [0.0] * branches)


class Block(NamedTuple):
    """Some seconds of samples, beside what the profile's circuit did at the reported SOC."""

    duration_s: float
    temperature_c: float | None
    soc: float  # by the count, at the end
    position: float  # likewise, on the profile's curves
    hysteresis: float
    charge: float  # net
    charge_in: float
    charge_out: float
    read_charge: float  # net, as the sensor has it
    current: float  # the mean, less the sensor's offset
    zero_s: float  # how long the sensor read exactly zero
    voltage_v: float
    excess_v: float  # over the resting voltage
    drops_v: list[float]  # over R0, each branch from discharge, and each branch from charge
    polarisation_v: float  # their sum
    polarisation_rms_v: float
    edge_s: float
    edge_rms_v: float  # of the circuit's edges
    edge_ratio: float  # the battery's edges over the circuit's
    noise_charge: float  # the sigma of the count, were each reading only a glimpse of the current

    @property
    def is_hole(self) -> bool:
        """Hours of exactly zero in one reading: more likely a logger that was off than a measurement."""
        return self.zero_s > _HOLE_S

    @property
    def warmth_c(self) -> float:
        """Above the reference temperature, which is assumed where there is no thermometer."""
        return 0.0 if self.temperature_c is None else self.temperature_c - REFERENCE_TEMPERATURE_C


@dataclass(slots=True)
class Track:
    """The circuit, run along the best estimate."""

    branches_v: list[float]
    from_charge_v: list[float]  # the part of each branch's voltage that charging built up
    sums: Sums
    soc: float = 0.5
    position: float = 0.5
    stretch: Positive = 1.0  # of the position, for each unit of SOC
    soc_per_charge: Positive = 1.0
    offset: float = 0.0
    scale: Positive = 1.0
    hysteresis: float = 0.0
    unseen: float = 0.0
    last_dt_s: NonNegative = 0.0
    least_reading: Positive = 1.0
    smooth_current: float = 0.0
    smooth_polarisation_v: float = 0.0
    smooth_excess_v: float = 0.0

    @classmethod
    def at_rest(cls, branches: int) -> "Track":
        return cls([0.0] * branches, [0.0] * branches, Sums.empty(branches))

    @property
    def unseen_sigma(self) -> float:
        """What a reading of zero may hide, judged by the least that the sensor has shown."""
        return clamp(self.least_reading / 2, *_UNSEEN_C_RATES)

    @property
    def block_is_due(self) -> bool:
        sums = self.sums
        return sums.duration_s >= (BLOCK_S if sums.samples >= _BLOCK_SAMPLES else _LONGEST_BLOCK_S)

    def step(self, circuit: Circuit, cell: Isotherm, dt_s: float, voltage_v: float, reading: float) -> float:
        """Take a sample, and give the voltage that was expected of it."""
        sums = self.sums
        current = self._count(circuit, dt_s, reading)
        place = self.position
        weight = dt_s or (0.0 if sums.samples else 1e-9)  # a lone sample stands for itself
        polarisation_v = ohmic_v = cell.r0_ohm.at(place) * current
        branches_v, from_charge_v, charging = self.branches_v, self.from_charge_v, current > 0.0
        for n, branch in enumerate(cell.branches):
            steady_v, decay = branch.steady_v(place, current), branch.decay(place, dt_s)
            branches_v[n] = branch_v = steady_v + (branches_v[n] - steady_v) * decay
            charged_v = from_charge_v[n] * decay + (steady_v * (1.0 - decay) if charging else 0.0)
            from_charge_v[n] = charged_v
            polarisation_v += branch_v
            sums.branches_v[n] += weight * branch_v
            sums.from_charge_v[n] += weight * charged_v
        rest_v = self._rest_v(cell)
        sums.samples += 1
        sums.weight += weight
        sums.voltage_v += weight * voltage_v
        sums.rest_v += weight * rest_v
        sums.ohmic_v += weight * ohmic_v
        sums.polarisation_squares += weight * polarisation_v * polarisation_v

        expected_v = (
            rest_v + self.smooth_excess_v + self.scale * (polarisation_v - self.smooth_polarisation_v)
        )
        # Under charge, lead-acid's voltage shows what it accepts rather than its resistance.
        resistive = not circuit.chemistry.lead_acid or (current <= 0.0 and self.smooth_polarisation_v <= 0.0)
        self._follow_edges(dt_s, current, polarisation_v, voltage_v - rest_v, resistive)
        return expected_v

    def take_block(self, temperature_c: float | None) -> Block:
        sums, self.sums = self.sums, Sums.empty(len(self.branches_v))
        weight, charge = sums.weight, sums.charge_in - sums.charge_out
        from_discharge_v = [a - b for a, b in zip(sums.branches_v, sums.from_charge_v, strict=True)]
        drops_v = [drop_v / weight for drop_v in (sums.ohmic_v, *from_discharge_v, *sums.from_charge_v)]
        return Block(
            duration_s=sums.duration_s,
            temperature_c=temperature_c,
            soc=self.soc,
            position=self.position,
            hysteresis=self.hysteresis,
            charge=charge,
            charge_in=sums.charge_in,
            charge_out=sums.charge_out,
            current=charge * HOUR_S / sums.duration_s if sums.duration_s else self.smooth_current,
            zero_s=sums.zero_s,
            read_charge=sums.read_charge,
            voltage_v=sums.voltage_v / weight,
            excess_v=(sums.voltage_v - sums.rest_v) / weight,
            drops_v=drops_v,
            polarisation_v=sum(drops_v),
            polarisation_rms_v=math.sqrt(sums.polarisation_squares / weight),
            edge_s=sums.edge_s,
            edge_rms_v=math.sqrt(sums.edge_squares / sums.edge_s) if sums.edge_s else 0.0,
            edge_ratio=sums.edge_products / sums.edge_squares if sums.edge_squares else 0.0,
            noise_charge=_GLIMPSE_SHARE * math.sqrt(sums.jitter_squares) / HOUR_S,
        )

    def move_to(self, cell: Isotherm, soc: float, place: float, hysteresis: float) -> None:
        """Take a new estimate, without making an edge."""
        was, rest_v, branches_v = self.position, self._rest_v(cell), sum(self.branches_v)
        place = clamp(place, _LOWEST_SOC, _HIGHEST_SOC)
        self.soc, self.position, self.hysteresis = clamp(soc, _LOWEST_SOC, _HIGHEST_SOC), place, hysteresis
        for n, branch in enumerate(cell.branches):
            from_discharge_v = self.branches_v[n] - self.from_charge_v[n]
            from_discharge_v *= branch.resistance_ohm.at(place) / branch.resistance_ohm.at(was)
            charge_ohm = branch.charge_resistance_ohm
            self.from_charge_v[n] *= charge_ohm.at(place) / charge_ohm.at(was)
            self.branches_v[n] = from_discharge_v + self.from_charge_v[n]
        self.smooth_polarisation_v += sum(self.branches_v) - branches_v
        self.smooth_excess_v -= self._rest_v(cell) - rest_v

    def relax(self, cell: Isotherm, dt_s: float) -> None:
        for n, branch in enumerate(cell.branches):
            decay = branch.decay(self.position, dt_s)
            self.branches_v[n] *= decay
            self.from_charge_v[n] *= decay
        self.smooth_polarisation_v = sum(self.branches_v)
        self.smooth_excess_v = self.scale * self.smooth_polarisation_v

    def _count(self, circuit: Circuit, dt_s: float, reading: float) -> float:
        """Move the SOC on, and give the current that is thought to flow."""
        sums = self.sums
        sums.duration_s += dt_s
        if reading:
            current = reading - self.offset
            sums.read_charge += reading * dt_s / HOUR_S
            if abs(reading) < self.least_reading:
                self.least_reading = abs(reading)
        else:
            current = self.unseen * self.unseen_sigma * math.exp(-dt_s / UNSEEN_MEMORY_S)
            sums.zero_s += dt_s
        charge = circuit.stored_a(current) * dt_s / HOUR_S
        change = charge * self.soc_per_charge
        if charge > 0.0:
            sums.charge_in += charge
        else:
            sums.charge_out -= charge
        self.soc = clamp(self.soc + change, _LOWEST_SOC, _HIGHEST_SOC)
        self.position = clamp(self.position + change * self.stretch, _LOWEST_SOC, _HIGHEST_SOC)
        self.hysteresis = circuit.advance_hysteresis(self.hysteresis, charge)
        return current

    def _rest_v(self, cell: Isotherm) -> float:
        return cell.ocv_v.at(self.position) + self.hysteresis * cell.hysteresis_v.at(self.position)

    def _follow_edges(
        self, dt_s: float, current: float, polarisation_v: float, excess_v: float, resistive: bool
    ) -> None:
        """Quick changes show the resistance whatever the SOC is."""
        sums = self.sums
        step = current - self.smooth_current
        circuit_v = polarisation_v - self.smooth_polarisation_v
        battery_v = excess_v - self.smooth_excess_v
        weight = dt_s if dt_s < _EDGE_S else _EDGE_S
        if resistive and dt_s < _LONGEST_EDGE_S:
            sums.edge_s += weight
            sums.edge_squares += weight * circuit_v * circuit_v
            sums.edge_products += weight * circuit_v * battery_v
        jitter = step * clamp(dt_s, 0.0, 2.0 * self.last_dt_s)  # a logger that adds rows at a step caught it
        sums.jitter_squares += jitter * jitter
        self.last_dt_s = dt_s
        share = 1.0 - math.exp(-dt_s / _EDGE_S) if dt_s else 1.0
        self.smooth_current += share * step
        self.smooth_polarisation_v += share * circuit_v
        self.smooth_excess_v += share * battery_v

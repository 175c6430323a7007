"""Is this voltage the cells' own, and is this current going into them? Volts are those of one cell."""

from dataclasses import dataclass

from bmsd.battery.anchors import IDLE_C_RATE
from bmsd.battery.circuit import REFERENCE_TEMPERATURE_C, Circuit, Isotherm
from bmsd.clamp import clamp
from bmsd.records import Estimate, Sample
from bmsd.saved import Saved
from bmsd.schema import NonNegative
from bmsd.units import HOUR_S

_LAG_S = 60.0  # a change that is quicker than this is a step
_FORGET_S = 1800.0  # across a longer interval, nothing is a step
_OHMIC_ALLOWANCE = 6.0  # times the profile's R0: all that a current can explain at once, cables included
_STEP = 0.035  # of the nominal voltage
_ONE_CELL = (0.7, 1.4)
_FEW_CELLS = 8  # in a longer string, one cell is lost among the steps of ordinary use
_HEATER_C_RATE, _HEATER_BELOW_C = 0.15, 10.0
_SURELY_LACKING, _MAYBE_LACKING = 0.1, 0.05
_ACCEPTS_NOTHING_C_RATE = 0.002
_EQUALISING_V, _EQUALISING_V_PER_C, _EQUALISING_C_RATE = 0.12, -0.005, 0.1  # over the absorption voltage
_CONFIRMED_S = {"cells_cut_off": 10.0, "shorted_cell": 30.0, "charger_bypasses_sensor": 300.0}
_USUALLY_CONFIRMED_S = 60.0


@dataclass(slots=True)
class ConnectionMemory(Saved):
    code: str | None = None
    lasted_s: NonNegative = 0.0
    low_v: float | None = None  # the cells would rest no lower than this
    high_v: float = 0.0  # and no higher
    owed: NonNegative = 0.0  # the charge that has gone out, and has not been seen to come back


class Connection:
    """A cell's voltage moves only with its current and its charge. Any other step is not the cell's."""

    def __init__(self, circuit: Circuit) -> None:
        self.memory = ConnectionMemory()
        self._cell = circuit.unit_cell()
        self._chemistry = chemistry = circuit.chemistry
        self._cell_share = 1 / circuit.series
        self._step_v = _STEP * chemistry.nominal_v
        self._plateau_v = self._cell.at(None).ocv_v(0.9)  # anything above may be a surface charge
        self._knee_v = self._cell.at(None).ocv_v(0.15)
        self._drop_v = self._step_v
        if chemistry.lead_acid:  # it has no BMS, and a load that passes the sensor makes such steps
            self._drop_v = max(_ONE_CELL[0] * self._cell_share, 2 * _STEP) * chemistry.nominal_v
        self._curves: Isotherm | None = None  # those that _ohm_ah is of
        self._ohm_ah = 0.0

    @property
    def confirmed(self) -> str | None:
        code = self.memory.code
        return code if code and self.memory.lasted_s >= _CONFIRMED_S.get(code, _USUALLY_CONFIRMED_S) else None

    def step(
        self, dt_s: float, voltage_v: float, c_rate: float, sample: Sample, estimate: Estimate | None
    ) -> None:
        memory = self.memory
        if (curves := self._cell.at(sample.temperature_c)) is not self._curves:
            self._curves, self._ohm_ah = curves, _OHMIC_ALLOWANCE * curves.r0_ohm(0.5)
        explained_v = self._ohm_ah * c_rate
        low_v, high_v = (
            (voltage_v - explained_v, voltage_v) if c_rate > 0.0 else (voltage_v, voltage_v - explained_v)
        )
        resting_v = low_v if low_v < self._plateau_v else self._plateau_v
        code = None
        if memory.low_v is None or (dt_s > _FORGET_S and not memory.code):
            memory.low_v, memory.high_v = resting_v, high_v
        elif high_v < memory.low_v - self._drop_v:
            code = self._name_drop(memory.low_v - voltage_v, c_rate, sample)
        elif voltage_v > self._chemistry.full_v:
            code = self._name_high(low_v, voltage_v, c_rate, sample, estimate)
        elif sample.charge_enabled is False and c_rate > 2 * IDLE_C_RATE:
            code = "charge_not_stored"
        # One reading confirms nothing, however long it stands for.
        memory.lasted_s = memory.lasted_s + dt_s if code and memory.code else 0.0
        memory.code = code
        if code is None:
            self._follow(dt_s, resting_v, high_v, c_rate)

    def skip(self, dt_s: float | None) -> None:
        """What was cut off stays so until a sample shows otherwise."""
        if not self.memory.code and (dt_s is None or dt_s > 5 * _LAG_S):
            self.memory.low_v, self.memory.owed = None, 0.0

    def _name_drop(self, drop_v: float, c_rate: float, sample: Sample) -> str | None:
        memory, idle = self.memory, abs(c_rate) < (2 if self.memory.code else 1) * IDLE_C_RATE
        switched_on = sample.charge_enabled and sample.discharge_enabled
        cells = drop_v / self._cell_share / self._chemistry.nominal_v
        one_cell = self._cell_share * _FEW_CELLS >= 1 and _ONE_CELL[0] < cells < _ONE_CELL[1]
        if idle and not switched_on and not (self._chemistry.lead_acid and one_cell):
            return "cells_cut_off"
        if memory.code == "shorted_cell" or (one_cell and (memory.low_v or 0.0) > self._knee_v):
            return "shorted_cell"
        return None

    def _name_high(
        self, low_v: float, voltage_v: float, c_rate: float, sample: Sample, estimate: Estimate | None
    ) -> str | None:
        """The voltage is above that of any resting cell."""
        memory, chemistry = self.memory, self._chemistry
        if c_rate < -IDLE_C_RATE:
            return None
        temperature_c = REFERENCE_TEMPERATURE_C if sample.temperature_c is None else sample.temperature_c
        if chemistry.lead_acid:
            absorption_v = chemistry.charge_v + _EQUALISING_V_PER_C * min(
                temperature_c - REFERENCE_TEMPERATURE_C, 0
            )
            if voltage_v > absorption_v + _EQUALISING_V and c_rate < _EQUALISING_C_RATE:
                return "equalising"
        elif self._stepped_up(low_v, estimate) and not sample.charge_enabled:
            if c_rate < IDLE_C_RATE:
                return "cells_cut_off"
            cold = sample.temperature_c is None or temperature_c < _HEATER_BELOW_C
            if (cold and c_rate < _HEATER_C_RATE) or sample.charge_enabled is False:
                return "charge_not_stored"
        if (
            c_rate < _ACCEPTS_NOTHING_C_RATE
            and memory.owed > _SURELY_LACKING
            and memory.high_v <= voltage_v + 0.005
        ):
            return "charger_bypasses_sensor"
        return None

    def _stepped_up(self, low_v: float, estimate: Estimate | None) -> bool:
        """A full cell may do so, as next to no charge takes it up its knee."""
        lacking = max(self.memory.owed, 1 - estimate.soc if estimate else 0.0)
        return low_v > self.memory.high_v + self._step_v and lacking > _MAYBE_LACKING

    def _follow(self, dt_s: float, low_v: float, high_v: float, c_rate: float) -> None:
        """Each bound lags, but for the way in which a current is driving it."""
        memory, share = self.memory, dt_s / (dt_s + _LAG_S)
        was_v = low_v if memory.low_v is None else memory.low_v
        memory.low_v = low_v if c_rate < -IDLE_C_RATE and low_v < was_v else was_v + share * (low_v - was_v)
        driven = c_rate > IDLE_C_RATE and high_v > memory.high_v
        memory.high_v += (high_v - memory.high_v) * (1.0 if driven else share)
        if c_rate > _ACCEPTS_NOTHING_C_RATE and high_v > self._chemistry.full_v:
            memory.owed *= 1.0 - share  # a charger that the sensor sees is at work
        elif abs(c_rate) > IDLE_C_RATE:
            memory.owed = clamp(memory.owed - c_rate * dt_s / HOUR_S, 0.0, 1.0)

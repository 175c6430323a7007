"""The owner's gauge: 1 where their charger ends, 0 at their cut-off under the present use."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from bmsd.battery.anchors import IDLE_C_RATE
from bmsd.battery.circuit import Circuit
from bmsd.battery.table import Curve
from bmsd.clamp import clamp
from bmsd.gauge.cutoff import Cutoff, CutoffMemory
from bmsd.gauge.runout import Load, runout_position
from bmsd.records import Estimate, Sample, State, Usable
from bmsd.saved import Saved, dump, load
from bmsd.schema import Fraction, NonNegative
from bmsd.units import HOUR_S

_EVERY_S = 30.0
_DIP_S = 0.5  # a dip much shorter than a second trips no BMS
_MEAN_S = 600.0
_PEAK_MEMORY_SOC, _PEAK_MEMORY_S = 0.4, 3 * HOUR_S
_CRANK_C_RATE = 1.5
_AT_CHARGE_V, _CHARGE_ENDS_C_RATE = 0.998, 0.06

_SETTLING_S, _LONG_GAP_S = 420.0, 600.0  # for so long after a start or such a gap, it shows what it finds
_SLOWEST_PACE, _FASTEST_PACE = 0.25, 2.5  # how it moves, over the counted charge
_SLEW_PER_S, _MOST_SLEW = 0.01 / 60, 0.008  # beyond that; the second is for one sample
_TOLERANCE = 0.02
_ARRIVING_PER_S = 0.1 / 60  # once the battery is full
_NOISE_C_RATE = 0.002


@dataclass(slots=True)
class _Gauge(Saved):
    shown: Fraction | None = None
    settling_s: NonNegative = _SETTLING_S
    empty_soc: Fraction = 0.0
    full_soc: Fraction | None = None  # where the last charge ended
    charged: bool = False  # and nothing has been used since
    cut: bool = False  # the cut-off was reached, and nothing has been charged since
    cutoff: CutoffMemory = field(default_factory=CutoffMemory)
    mean_c_rate: float | None = None
    dip_v: float | None = None
    dip_c_rate: float = 0.0
    # Of the present half minute.
    waited_s: NonNegative = _EVERY_S
    passed: NonNegative = 0.0
    lowest_v: float | None = None
    lowest_c_rate: float = 0.0
    volt_s: float = 0.0
    charge_s: float = 0.0
    loaded_s: NonNegative = 0.0


class UsableGauge:
    """It moves with the current, and takes up the estimator's corrections by moving faster or slower."""

    def __init__(self, circuit: Circuit, *, cranks: bool) -> None:
        self._cell, self._series, self._rated_ah = circuit.unit_cell(), circuit.series, circuit.capacity_ah
        self._cutoff = Cutoff(circuit)
        self._crank_c_rate = _CRANK_C_RATE if cranks or circuit.chemistry.lead_acid else math.inf
        self._charge_v = math.inf
        self._usual_full_soc = 1.0
        if circuit.charge_v and self._cell.charge_v and not circuit.chemistry.lead_acid:
            self._charge_v = _AT_CHARGE_V * circuit.charge_v
            self._usual_full_soc = self._cell.at(None).soc_at(self._cell.charge_v)
        self.usable: Usable | None = None
        self._adopt(_Gauge())

    @property
    def ends(self) -> tuple[float, float]:
        """The SOCs of the owner's empty and full."""
        gauge = self._gauge
        full_soc = gauge.full_soc or self._usual_full_soc
        return gauge.empty_soc, clamp(full_soc, gauge.empty_soc + _TOLERANCE, math.inf)

    def step(
        self,
        dt_s: float,
        sample: Sample,
        voltage_v: float | None,
        estimate: Estimate,
        curve: Callable[[], Curve],
    ) -> None:
        """`voltage_v` is None where it is not the cells'. `curve` gives the position at each SOC."""
        gauge = self._gauge
        current_a = (sample.current_a or 0.0) - estimate.current_offset_a
        c_rate = current_a / self._rated_ah
        if voltage_v is None:
            c_rate = current_a = 0.0
        if c_rate > -self._crank_c_rate:
            self._follow_load(dt_s, sample, (voltage_v or 0.0) / self._series, c_rate, estimate, curve)
        self._follow_charge(sample, c_rate, estimate)
        empty_soc, full_soc = self.ends
        left = 0.0 if gauge.cut else clamp(estimate.soc - empty_soc, 0.0, 1.0)
        target = 1.0 if gauge.charged else clamp(left / (full_soc - empty_soc), 0.0, 1.0)
        if gauge.shown is None or gauge.settling_s or gauge.cut:
            gauge.shown, gauge.settling_s = target, max(gauge.settling_s - dt_s, 0.0)
        else:
            moved = current_a * dt_s / HOUR_S / estimate.capacity_ah
            gauge.shown = self._move(gauge.shown, target, moved, full_soc - empty_soc, dt_s, c_rate)
        self.usable = Usable(gauge.shown, left * estimate.capacity_ah)

    def skip(self, dt_s: float | None) -> None:
        gauge = self._gauge
        gauge.dip_v = None
        self._cutoff.skip()
        if dt_s is None or dt_s > _LONG_GAP_S:
            gauge.mean_c_rate, gauge.charged, gauge.cut = None, False, False
            gauge.settling_s = _SETTLING_S
            gauge.empty_soc *= math.exp(-(dt_s or math.inf) / _PEAK_MEMORY_S)

    def show_at_once(self) -> None:
        """A user has set the SOC."""
        self._gauge.shown, self._gauge.charged, self._gauge.cut = None, False, False

    def save(self) -> State:
        return dump(self._gauge)

    def restore(self, state: State) -> None:
        self._adopt(load(_Gauge, state))

    def _adopt(self, gauge: _Gauge) -> None:
        self._gauge, self._cutoff.memory = gauge, gauge.cutoff

    def _move(
        self, shown: float, target: float, moved: float, span: float, dt_s: float, c_rate: float
    ) -> float:
        """Each pace is the one that would arrive together with the battery, squared to close in sooner."""
        if self._gauge.charged:
            return shown if c_rate < -IDLE_C_RATE else min(shown + _ARRIVING_PER_S * dt_s, 1.0)
        to_go, due = (shown, target) if moved < 0.0 else (1.0 - shown, 1.0 - target)
        pace = (to_go / due) ** 2 / span if due else math.inf
        shown += moved * clamp(pace, _SLOWEST_PACE, _FASTEST_PACE)
        error = target - shown
        with_current = abs(c_rate) < _NOISE_C_RATE or error * c_rate > 0.0
        tolerance = clamp(target / 2, 0.0, _TOLERANCE)
        if with_current and abs(error) > tolerance:
            slew = min(
                abs(error) - tolerance, _MOST_SLEW, _SLEW_PER_S * dt_s * max(abs(error) / _TOLERANCE, 1)
            )
            shown += math.copysign(slew, error)
        return clamp(shown, 0.0, 1.0)

    def _follow_charge(self, sample: Sample, c_rate: float, estimate: Estimate) -> None:
        gauge = self._gauge
        at_limit = sample.voltage_v >= self._charge_v and -IDLE_C_RATE < c_rate < _CHARGE_ENDS_C_RATE
        if estimate.full_sync is not None or (at_limit and estimate.soc > self._usual_full_soc - 0.2):
            gauge.charged = True
        elif c_rate < -IDLE_C_RATE or estimate.soc < (gauge.full_soc or 0.0) - _TOLERANCE:
            gauge.charged = False
        if gauge.charged and (estimate.full_sync is not None or c_rate > 0.0 or gauge.full_soc is None):
            gauge.full_soc = estimate.soc
        if c_rate > IDLE_C_RATE:
            gauge.cut = False

    def _follow_load(
        self,
        dt_s: float,
        sample: Sample,
        voltage_v: float,
        c_rate: float,
        estimate: Estimate,
        curve: Callable[[], Curve],
    ) -> None:
        gauge, cutoff = self._gauge, self._cutoff
        if voltage_v:
            share = 1.0 if gauge.dip_v is None else dt_s / (dt_s + _DIP_S) if dt_s < 4 * _DIP_S else 1.0
            gauge.dip_v = dip_v = (1.0 - share) * (gauge.dip_v or 0.0) + share * voltage_v
            gauge.dip_c_rate += share * (c_rate - gauge.dip_c_rate)
            if c_rate < 0.0:
                gauge.volt_s += dt_s * voltage_v
                gauge.charge_s += dt_s * c_rate
                gauge.loaded_s += dt_s
                if gauge.lowest_v is None or dip_v < gauge.lowest_v:
                    gauge.lowest_v, gauge.lowest_c_rate = dip_v, min(gauge.dip_c_rate, 0.0)
        if cutoff.step(dt_s, gauge.dip_v or voltage_v, c_rate, sample):
            gauge.cut, gauge.empty_soc = True, estimate.soc
        mean = c_rate if gauge.mean_c_rate is None else gauge.mean_c_rate
        gauge.mean_c_rate = mean + (c_rate - mean) * dt_s / (dt_s + _MEAN_S - gauge.settling_s)
        gauge.waited_s += dt_s
        gauge.passed += abs(c_rate) * dt_s / HOUR_S
        if gauge.waited_s >= _EVERY_S:
            self._foresee_runout(sample.temperature_c, estimate, curve())

    def _foresee_runout(self, temperature_c: float | None, estimate: Estimate, curve: Curve) -> None:
        """The worst recent load decides, and is forgotten as time and charge pass."""
        gauge, mean_c_rate = self._gauge, min(self._gauge.mean_c_rate or 0.0, 0.0)
        curves, position = self._cell.at(temperature_c), curve(estimate.soc)
        if gauge.lowest_v is None or not gauge.loaded_s:
            load = Load(curves.ocv_v(position), 0.0, 0.0)
        elif self._cutoff.is_known:
            load = Load(gauge.lowest_v, gauge.lowest_c_rate, max(mean_c_rate, gauge.lowest_c_rate))
        else:  # a BMS that has never cut off may well limit the peaks instead
            c_rate = gauge.charge_s / gauge.loaded_s
            load = Load(gauge.volt_s / gauge.loaded_s, c_rate, max(mean_c_rate, c_rate))
        end = runout_position(curves, position, estimate.resistance_scale, load, self._cutoff.voltage_v)
        empty_soc = clamp(curve.inverse()(end), 0.0, 1.0)
        kept = math.exp(-gauge.passed / _PEAK_MEMORY_SOC - gauge.waited_s / _PEAK_MEMORY_S)
        gauge.empty_soc = empty_soc + kept * max(gauge.empty_soc - empty_soc, 0.0)
        gauge.waited_s = gauge.passed = gauge.volt_s = gauge.charge_s = gauge.loaded_s = 0.0
        gauge.lowest_v = None

"""Keeps impossible values away from the estimator, and turns time stamps into intervals."""

import math
from dataclasses import dataclass

from bmsd.battery.circuit import Circuit
from bmsd.records import Sample, State
from bmsd.saved import Saved, dump, load
from bmsd.schema import NonNegative, Positive, Settings

MAX_CELL_V_OVER_LIMIT = 1.2
MIN_CELL_V_OVER_NOMINAL = 0.5
MIN_CELL_V_OVER_EMPTY = 0.8  # sodium-ion is used down to half its nominal voltage
MIN_CRANK_V_OVER_NOMINAL = 0.2
CRANK_C_RATE = 0.5  # from here on, a deep dip may be real
MAX_C_RATE = 100.0
SURGE_C_RATE = 15.0  # no battery carries this without its voltage moving
SURGE_MIN_SWING = 0.01
MAX_STRING_V = 2000.0
TEMPERATURE_RANGE_C = (-60.0, 120.0)
TEMPERATURE_HOLD_S = 600.0
MAX_BRIDGE_S = 60.0  # dropped samples that span more than this leave a gap
MAX_INTERVAL_S = 1e9
MISFITS_FOR_WRONG_LABEL = 10


class GuardSettings(Settings):
    """Limits for the whole string, where those that follow from its label do not suit."""

    min_voltage_v: Positive | None = None
    max_voltage_v: Positive | None = None
    max_current_a: Positive | None = None


@dataclass(slots=True)
class Passed:
    """An accepted sample, cleaned, and the time since the one before; None if that is unknown."""

    sample: Sample
    dt_s: float | None


@dataclass(slots=True)
class _Latest(Saved):
    time_s: float | None = None
    calm_v: float | None = None  # the last voltage with no surge
    temperature_c: float | None = None
    temperature_age_s: NonNegative = 0.0
    after_gap: bool = False


class Guard:
    """Drops and counts what no battery of this label could do."""

    def __init__(self, circuit: Circuit, settings: GuardSettings) -> None:
        nominal_v = circuit.series * circuit.chemistry.nominal_v
        self._max_v = (
            settings.max_voltage_v or MAX_CELL_V_OVER_LIMIT * circuit.series * circuit.chemistry.max_v
        )
        self._min_v = settings.min_voltage_v or min(
            MIN_CELL_V_OVER_NOMINAL * nominal_v,
            MIN_CELL_V_OVER_EMPTY * circuit.series * circuit.chemistry.empty_v,
        )
        self._min_crank_v = settings.min_voltage_v or MIN_CRANK_V_OVER_NOMINAL * nominal_v
        self._max_a = settings.max_current_a or MAX_C_RATE * circuit.capacity_ah
        self._surge_a = settings.max_current_a or SURGE_C_RATE * circuit.capacity_ah
        self._crank_a = CRANK_C_RATE * circuit.capacity_ah
        self.dropped = 0
        self._misfits: int | None = 0  # None once a voltage has fitted the label
        self._rewound_s: float | None = None
        self._latest = _Latest()

    @property
    def wrong_label(self) -> bool:
        """No voltage has ever fitted the label, so the label is at fault rather than the sensor."""
        return self._misfits is not None and self._misfits >= MISFITS_FOR_WRONG_LABEL

    def check(self, sample: Sample) -> Passed | None:
        latest, time_s, voltage_v, current_a = self._latest, sample.time_s, sample.voltage_v, sample.current_a
        if not (
            self._voltage_passes(voltage_v, current_a)
            and self._current_passes(voltage_v, current_a)
            and self._time_passes(time_s)
        ):
            self.dropped += 1
            if latest.time_s is not None and time_s - latest.time_s > MAX_BRIDGE_S:
                latest.after_gap = True
            return None
        dt_s = None if latest.time_s is None else time_s - latest.time_s
        latest.time_s = time_s
        temperature_c = self._temperature(sample.temperature_c, dt_s)
        if latest.after_gap or temperature_c != sample.temperature_c:
            sample = sample._replace(temperature_c=temperature_c, gap=sample.gap or latest.after_gap)
            latest.after_gap = False
        return Passed(sample, dt_s)

    def mark_gap(self) -> None:
        self._latest.after_gap = True

    def forget_clock(self) -> None:
        self._latest.time_s = self._latest.temperature_c = None

    def save(self) -> State:
        return dump(self._latest)

    def restore(self, state: State) -> None:
        self._latest = load(_Latest, state)

    def _voltage_passes(self, voltage_v: float, current_a: float | None) -> bool:
        cranking = current_a is None or current_a < -self._crank_a
        if (self._min_crank_v if cranking else self._min_v) <= voltage_v <= self._max_v:
            self._misfits = None
            return True
        if self._misfits is None or not 0 < voltage_v < MAX_STRING_V:
            return False
        self._misfits += 1
        return self.wrong_label

    def _current_passes(self, voltage_v: float, current_a: float | None) -> bool:
        size_a = abs(current_a or 0.0)
        if size_a <= self._surge_a:
            self._latest.calm_v = voltage_v
            return True
        still = self._latest.calm_v is not None and abs(voltage_v / self._latest.calm_v - 1) < SURGE_MIN_SWING
        return size_a <= self._max_a and not still

    def _time_passes(self, time_s: float) -> bool:
        if not math.isfinite(time_s):
            return False
        rewound_s, self._rewound_s = self._rewound_s, None
        if self._latest.time_s is None or 0.0 <= time_s - self._latest.time_s <= MAX_INTERVAL_S:
            return True
        # One row out of order is a slip; a second that follows on from it is a new clock.
        if rewound_s is not None and time_s > rewound_s:
            self._latest.time_s = None
            return True
        self._rewound_s = time_s
        return False

    def _temperature(self, measured_c: float | None, dt_s: float | None) -> float | None:
        """A bad probe costs only its own reading, and a lone missing one is bridged."""
        if measured_c is not None:
            if TEMPERATURE_RANGE_C[0] <= measured_c <= TEMPERATURE_RANGE_C[1]:
                self._latest.temperature_c, self._latest.temperature_age_s = measured_c, 0.0
                return measured_c
            self.dropped += 1
        self._latest.temperature_age_s += dt_s or 0.0
        return self._latest.temperature_c if self._latest.temperature_age_s <= TEMPERATURE_HOLD_S else None

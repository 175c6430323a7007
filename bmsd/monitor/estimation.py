"""Looks after an estimator: restarts it if it diverges, and hands its findings to a successor."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from bmsd.battery.circuit import Circuit
from bmsd.battery.profile import Profile
from bmsd.battery.table import Curve
from bmsd.estimators.base import Start
from bmsd.estimators.registry import EstimatorSettings, create
from bmsd.estimators.tuning import UNKNOWN_SOC_SIGMA
from bmsd.monitor.findings import Finding
from bmsd.monitor.hold import Hold
from bmsd.records import Calibration, Estimate, State
from bmsd.saved import Saved, dump, load
from bmsd.schema import NonNegative
from bmsd.units import HOUR_S

RECOVERY_ALARM_S = 600.0
RECOVERY_SOC_SIGMA = 0.2
HANDOVER_SOC_SIGMA = 0.03  # another model may read the same battery differently
CAPACITY_RANGE = (0.02, 10.0)  # of the rated capacity; outside it, a filter has diverged
RESISTANCE_RANGE = (1e-3, 1e3)


@dataclass
class _Filter(Saved):
    estimator: dict[str, Any]  # in the estimator's own terms
    recovered_s: NonNegative = 0.0
    hold: Hold | None = None


class Estimation:
    """An estimator whose every result is finite and plausible."""

    def __init__(
        self, circuit: Circuit, settings: EstimatorSettings, start: Start, note: Callable[[str], None]
    ) -> None:
        self._circuit = circuit
        self._settings = settings
        self._note = note
        self._least_ah, self._most_ah = (share * circuit.capacity_ah for share in CAPACITY_RANGE)
        self._recovered_s = 0.0  # how much longer the alarm stands
        self._last: Start | Estimate = start
        self._hold: Hold | None = None
        self._begin(start)

    @property
    def faults(self) -> tuple[str, ...]:
        return ("estimator_recovered",) if self._recovered_s else ()

    @property
    def has_soc(self) -> bool:
        return self._last.soc is not None

    def positions(self) -> Curve:
        return self._estimator.positions()

    def learnt_profile(self) -> tuple[Profile, Calibration] | None:
        return self._estimator.learnt_profile()

    def guess_soc(self, soc: float) -> None:
        """Before the first sample."""
        self._begin(self._findings()._replace(soc=soc))

    def hold(self, doubt: str, dt_s: float, current_a: float, temperature_c: float | None) -> Estimate:
        """Keep a sample from the estimator, so that it neither learns nor forgets."""
        found, curves = self._findings(), self._circuit.at(temperature_c)
        if self._hold is None:
            self._hold = Hold(0.5 if found.soc is None else found.soc, found.soc_sigma or UNKNOWN_SOC_SIGMA)
        held = self._hold
        offset_a = 0.0 if doubt == "wrong_battery" else found.current_offset_a  # learnt from the wrong curve
        held.step(doubt, dt_s, (current_a - offset_a) * dt_s / HOUR_S / found.capacity_ah)
        self._last = Estimate(
            held.soc,
            held.sigma,
            found.capacity_ah,
            found.resistance_scale * curves.r0_ohm(held.soc),
            curves.ocv_v(held.soc),
            found.resistance_scale,
            capacity_sigma_ah=found.capacity_sigma_ah,
            current_offset_a=found.current_offset_a,
        )
        return self._last

    def step(
        self, dt_s: float, voltage_v: float, current_a: float, temperature_c: float | None
    ) -> Estimate | None:
        if held := self._hold:
            self._hold = None
            self.skip(held.lasted_s)
            self.set_soc(held.soc, held.sigma)
        if self._recovered_s:
            self._recovered_s = max(self._recovered_s - dt_s, 0.0)
        try:
            estimate = self._estimator.step(dt_s, voltage_v, current_a, temperature_c)
        except (ArithmeticError, ValueError):
            estimate = None
        if estimate is None or not self._is_sound(estimate):
            self._recover()
            return None
        if estimate.full_sync is not None:
            self._note(f"full charge recognised; the SOC moved by {100 * estimate.full_sync:+.1f} points")
        self._last = estimate
        return estimate

    def skip(self, dt_s: float | None) -> None:
        if self._hold:
            self._hold.skip(dt_s)
        try:
            self._estimator.skip(dt_s)
        except (ArithmeticError, ValueError):
            self._recover()

    def set_soc(self, soc: float, soc_sigma: float) -> None:
        self._estimator.set_soc(soc, soc_sigma)
        if self._hold:
            self._hold.soc, self._hold.sigma = soc, soc_sigma
        self._last = self._findings()._replace(soc=soc, soc_sigma=soc_sigma)

    def save(self) -> dict[str, State]:
        """The filter, and the findings that stand in for it where it is dropped or refused."""
        inner = self._estimator.save()
        if not _all_finite(inner):  # a covariance can go bad before the estimate shows it
            self._recover()
            inner = self._estimator.save()
        found = self._findings()
        return {
            "soc": dump(Finding(found.soc, found.soc_sigma)),
            "capacity": dump(Finding(found.capacity_ah, found.capacity_sigma_ah)),
            "resistance": dump(Finding(found.resistance_scale)),
            "offset": dump(Finding(found.current_offset_a)),
            "filter": {**dump(_Filter({}, self._recovered_s, self._hold)), "estimator": inner},
        }

    def restorers(self) -> dict[str, Callable[[State], None]]:
        """To be called in this order, for those parts that there are."""
        rated_ah = self._circuit.capacity_ah
        return {
            "soc": self._restore_soc,
            "capacity": lambda state: self._take_finding(state, "capacity_ah", self._least_ah, self._most_ah),
            "resistance": lambda state: self._take_finding(state, "resistance_scale", *RESISTANCE_RANGE),
            "offset": lambda state: self._take_finding(state, "current_offset_a", -rated_ah, rated_ah),
            "filter": self._restore_filter,
        }

    def catch_up(self) -> None:
        """Tell a filter that was set aside of the SOC that has been found since."""
        soc, sigma = self._last.soc, self._last.soc_sigma
        self.skip(None)
        if soc is not None and sigma is not None:
            self.set_soc(soc, math.hypot(sigma, HANDOVER_SOC_SIGMA))

    def _restore_soc(self, state: State) -> None:
        found = load(Finding, state)
        if found.value is not None:
            if not 0 <= found.value <= 1:
                raise ValueError(f"{found.value:g} is not plausible")
            self._hand_over(self._findings()._replace(soc=found.value, soc_sigma=found.sigma))

    def _take_finding(self, state: State, name: str, least: float, most: float) -> None:
        found = load(Finding, state)
        if found.value is None or not least <= found.value <= most:
            raise ValueError(f"{found.value} is not plausible")
        start = self._findings()._replace(**{name: found.value})
        self._hand_over(start._replace(capacity_sigma_ah=found.sigma) if name == "capacity_ah" else start)

    def _hand_over(self, found: Start) -> None:
        sigma = found.soc_sigma
        self._begin(
            found._replace(soc_sigma=None if sigma is None else math.hypot(sigma, HANDOVER_SOC_SIGMA))
        )
        self._last = found

    def _restore_filter(self, state: State) -> None:
        saved = load(_Filter, state)
        self._recovered_s = saved.recovered_s
        estimator = create(self._settings, self._circuit, self._findings())
        estimator.restore(saved.estimator)
        self._estimator, self._hold = estimator, saved.hold

    def _begin(self, start: Start) -> None:
        self._estimator = create(self._settings, self._circuit, start)
        self._last, self._hold = start, None

    def _findings(self) -> Start:
        return Start(*(getattr(self._last, field) for field in Start._fields))

    def _is_sound(self, estimate: Estimate) -> bool:
        return (
            0.0 <= estimate.soc <= 1.0
            and 0.0 <= estimate.soc_sigma < math.inf
            and self._least_ah <= estimate.capacity_ah <= self._most_ah
            and 0.0 < estimate.resistance_scale < math.inf
            and math.isfinite(
                estimate.resistance_ohm
                + estimate.voltage_model_v
                + estimate.current_offset_a
                + (estimate.resistance_scale_sigma or 0.0)
                + (estimate.capacity_sigma_ah or 0.0)
            )
        )

    def _recover(self) -> None:
        # What it learnt on the way to diverging is suspect too, so only the SOC is kept, as a guess.
        found = self._findings()
        sigma = None if found.soc is None else RECOVERY_SOC_SIGMA
        self._begin(Start(self._circuit.capacity_ah, found.soc, sigma))
        if not self._recovered_s:
            self._note("the estimator diverged, and was started again from its last good SOC")
        self._recovered_s = RECOVERY_ALARM_S


def _all_finite(value: object) -> bool:
    if isinstance(value, dict):
        return all(map(_all_finite, value.values()))
    if isinstance(value, list | tuple):
        return all(map(_all_finite, value))
    return not isinstance(value, float) or math.isfinite(value)

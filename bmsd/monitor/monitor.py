"""Joins guard, estimator, health and readiness for one string."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Self

from bmsd.battery.circuit import Circuit
from bmsd.battery.profile import Profile
from bmsd.circumstances.circumstances import Circumstances
from bmsd.circumstances.wiring import Wiring
from bmsd.clamp import clamp
from bmsd.estimators.base import Start
from bmsd.gauge.outlook import MeanCurrent, outlook
from bmsd.gauge.usable import UsableGauge
from bmsd.health.cells.watch import CellWatch
from bmsd.health.tracker import HealthTracker
from bmsd.monitor.edits import Basis
from bmsd.monitor.estimation import Estimation
from bmsd.monitor.guard import Guard
from bmsd.monitor.last_full import LastFull
from bmsd.monitor.saved_parts import SavedParts
from bmsd.monitor.settings import MonitorSettings
from bmsd.monitor.totals import Totals
from bmsd.protection.alarms import Alarms
from bmsd.protection.limits import PowerLimits
from bmsd.readiness.stop_start import StopStart
from bmsd.records import Calibration, Crank, Estimate, Report, Sample, State, Usable, Verdict
from bmsd.saved import Saved, dump, load
from bmsd.schema import NonNegative

if TYPE_CHECKING:
    from bmsd.health.ageing import AgeingModel

TOLD_SOC_SIGMA = 0.02
TOLD_FULL_SIGMA = 0.005
MAX_NOTES = 32
REPLACED_ALARM_S = 3600.0

_Part = tuple[Callable[[], State], Callable[[State], None]]  # how to save it, and how to restore it


@dataclass(slots=True)
class _Clock(Saved):
    running: bool = False  # a sample was taken, and the time since is not yet accounted for
    uncounted_s: NonNegative | None = None  # time without a usable current, owed to the estimator
    replaced_s: NonNegative = 0.0  # how much longer the alarm stands


class Monitor:
    """Takes a string's samples. After each, `sample`, `estimate` and `verdict` are current.

    One that is not `reporting` is quicker, and estimates the same. It leaves out what only a report shows:
    totals, times, power limits, the alarms on levels and of the BMS, and the watch on single cells.
    """

    estimate: Estimate | None
    verdict: Verdict | None
    _clock: _Clock

    def __init__(
        self,
        settings: MonitorSettings,
        circuit: Circuit,
        ageing_model: "AgeingModel | None" = None,
        *,
        reporting: bool = True,
    ) -> None:
        self.settings = settings
        self.circuit = circuit
        self.sample: Sample | None = None
        self.samples = 0
        self._ageing_model = ageing_model
        self._reporting = reporting
        self._notes: deque[str] = deque(maxlen=MAX_NOTES)
        self._guard = Guard(circuit, settings.guard)
        self._totals = Totals(0.0, 0.0)
        self.uncounted = False  # the last accepted sample's interval
        self._meter = MeanCurrent()
        self._wiring = Wiring(circuit)
        self._stop_start = StopStart(circuit, settings.stop_start) if settings.stop_start else None
        self._basis = Basis.of(circuit, settings)
        self._saved = SavedParts(self._basis)
        self._begin_learning(replaced=False)

    @classmethod
    def load(cls, settings: MonitorSettings) -> Self:
        """Read the profile and the ageing model that the settings name, or raise InputError."""
        return cls(settings, settings.battery.circuit(), settings.health.load_ageing_model())

    @property
    def soh(self) -> float | None:
        return self._health.soh if self.estimate else None

    @property
    def usable(self) -> Usable | None:
        return self._gauge.usable if self.estimate else None

    @property
    def faults(self) -> tuple[str, ...]:
        """Codes for what casts doubt on the measurements or the estimate."""
        faults = self._wiring.faults + self._circumstances.faults + self._estimation.faults
        if self._clock.replaced_s:
            faults += ("battery_replaced",)
        if self.estimate:
            return tuple(dict.fromkeys(faults + self.estimate.faults)) if faults else self.estimate.faults
        if self.sample and self.sample.current_a is None:
            faults += ("no_current",)
        return (*faults, "wrong_battery") if self._guard.wrong_label else faults

    def step(self, sample: Sample) -> bool:
        """Take a sample, and say whether the guard accepted it."""
        passed = self._guard.check(sample)
        if passed is None:
            self.uncounted = False
            return False
        self.samples += 1
        sample, dt_s = passed.sample, passed.dt_s
        if dt_s == 0.0 and sample == self.sample:  # a repeat says nothing new
            return True
        self.uncounted = sample.gap or (dt_s is None and self.sample is not None)
        if dt_s is None or sample.gap:
            self._skip(dt_s)
            dt_s = 0.0
        self._watch_wiring(sample, dt_s)
        self.sample, self._clock.running = sample, True
        estimate = self.estimate = self._estimate(sample, dt_s)
        if self._reporting:
            self._last_full.step(dt_s, estimate, self.usable)
            self._protect(sample, dt_s, estimate)
        if self._stop_start:
            self.verdict = self._stop_start.step(sample, dt_s, estimate, self.soh, self.faults)
        return True

    def silence(self) -> None:
        """The source has gone quiet: fail safe, and count nothing until its next sample."""
        self._guard.mark_gap()
        if self._stop_start:
            self.verdict = self._stop_start.silence()

    def resume(self, off_s: float | None) -> None:
        """The next sample is on a new clock, after off_s that nobody measured; None if unknown."""
        self._guard.forget_clock()
        self._skip(off_s)

    def set_soc(self, soc: float, soc_sigma: float = TOLD_SOC_SIGMA) -> None:
        self._estimation.set_soc(soc, soc_sigma)
        self._circumstances.forget_count()
        self._gauge.show_at_once()
        if self.estimate:
            self.estimate = self.estimate._replace(soc=soc, soc_sigma=soc_sigma)

    def mark_full(self) -> None:
        self.set_soc(1.0, TOLD_FULL_SIGMA)

    def replace_battery(self) -> None:
        """Forget the battery. The energy totals and what is known of the vehicle stay."""
        if self._stop_start:
            self._stop_start.forget_battery()
            self._stop_start.skip(None)
        self._wiring.forget_battery()
        self._saved.forget()
        self._begin_learning(replaced=True)

    def learnt_profile(self) -> tuple[Profile, Calibration] | None:
        return self._estimation.learnt_profile()

    def take_cranks(self) -> list[Crank]:
        return self._stop_start.take_cranks() if self._stop_start else []

    def take_notes(self) -> list[str]:
        """What happened since the last call that is worth a line in a log."""
        return [self._notes.popleft() for _ in range(len(self._notes))]

    def report(self) -> Report:
        sample, estimate, stop_start = self.sample, self.estimate, self._stop_start
        alarms = (
            *self.faults,
            *self._alarms.active,
            *self._health.alarms,
            *(stop_start.alarms if stop_start else ()),
        )
        return Report(
            estimator=self.settings.estimator.name,
            sample=sample,
            samples=self.samples,
            dropped_samples=self._guard.dropped,
            charged_kwh=self._totals.charged_kwh,
            discharged_kwh=self._totals.discharged_kwh,
            alarms=tuple(dict.fromkeys(alarms)),
            estimate=estimate,
            health=self._health.report() if estimate else None,
            outlook=outlook(
                self.circuit, sample.temperature_c, estimate, self._gauge, self._meter.mean_current_a
            )
            if sample and estimate
            else None,
            usable=self.usable,
            limits=self._limits.report(),
            cells=self._cells.report(),
            alarm_cells=self._alarms.cells(sample),
            verdict=self.verdict,
            since_full_s=self._last_full.since_s,
            circumstances=self._circumstances.notices,
            parked=stop_start.parked() if stop_start else None,
        )

    def save(self) -> State:
        parts = {name: save() for name, (save, _) in self._parts().items()}
        return self._saved.close(parts | self._estimation.save(), self.samples)

    def restore(self, state: State) -> dict[str, str]:
        """Go on from a saved state, as far as it fits these settings. Gives the refused parts, and why.

        Raises ValueError if it is no monitor's state at all.
        """
        parts, dropped, returned, refused = self._saved.open(state)
        if "totals" not in parts:
            refused["totals"] = "they are missing"
        restorers = {name: restore for name, (_, restore) in self._parts().items()}
        for name, restore in (restorers | self._estimation.restorers()).items():
            if name in parts:
                try:
                    restore(parts[name])
                except (ValueError, LookupError, TypeError, ArithmeticError) as error:
                    refused[name] = str(error)
        if dropped:
            self._notes.append(
                f"the settings have changed; set aside until that is undone: {', '.join(dropped)}"
            )
        if returned:
            self._notes.append(
                f"earlier settings are back, and so is what was set aside: {', '.join(returned)}"
            )
        if "soc" in returned:
            self._clock.running = True
            self.resume(None)
        elif "filter" in returned:
            self._estimation.catch_up()
        if self._stop_start and "stop_start" in returned:
            self._stop_start.skip(None)
        return refused

    def _parts(self) -> dict[str, _Part]:
        """All that is saved, but for the estimator's parts."""

        def plain(name: str) -> _Part:
            now = getattr(self, name)
            return partial(dump, now), lambda state: setattr(self, name, load(type(now), state))

        parts: dict[str, _Part] = {
            "totals": plain("_totals"),
            "meter": plain("_meter"),
            "last_full": plain("_last_full"),
            "clock": plain("_clock"),
            "guard": (self._guard.save, self._guard.restore),
            "wiring": (self._wiring.save, self._wiring.restore),
            "circumstances": (self._circumstances.save, self._circumstances.restore),
            "health": (self._health.save, self._health.restore),
            "usage": (self._health.save_usage, self._health.restore_usage),
            "gauge": (self._gauge.save, self._gauge.restore),
            "limits": (self._limits.save, self._limits.restore),
            "alarms": (self._alarms.save, self._alarms.restore),
            "cells": (self._cells.save, self._cells.restore),
        }
        if self._stop_start:
            parts["stop_start"] = self._stop_start.save, self._stop_start.restore
        return parts

    def _begin_learning(self, *, replaced: bool) -> None:
        circuit, settings = self.circuit, self.settings
        self._health = HealthTracker(circuit, settings.health, self._ageing_model, replaced=replaced)
        if warning := self._health.range_warning():
            self._notes.append(warning)
        start = Start(self._health.start_capacity_ah())
        if not replaced:  # the config's guesses were about the first battery
            start = Start(self._basis.start_ah or start.capacity_ah, settings.initial_soc)
        self._estimation = Estimation(circuit, settings.estimator, start, self._notes.append)
        self._circumstances = Circumstances(circuit, self._wiring)
        self._gauge = UsableGauge(circuit, cranks=settings.stop_start is not None)
        self._limits = PowerLimits(circuit, settings.limits)
        self._alarms = Alarms(circuit, settings.alarms)
        self._cells = CellWatch(circuit)
        self._clock = _Clock()
        self._last_full = LastFull()
        self.estimate = None
        self.verdict = self._stop_start.silence() if self._stop_start else None

    def _watch_wiring(self, sample: Sample, dt_s: float) -> None:
        if self._wiring.step(dt_s, sample):
            self.replace_battery()
            self._clock.replaced_s = REPLACED_ALARM_S
            self._notes.append("the resistance has fallen as only a new battery's can; learning began again")
        elif self._clock.replaced_s:
            self._clock.replaced_s = max(self._clock.replaced_s - dt_s, 0.0)

    def _estimate(self, sample: Sample, dt_s: float) -> Estimate | None:
        voltage_v, current_a, temperature_c = sample.voltage_v, sample.current_a, sample.temperature_c
        clock, estimation, circumstances = self._clock, self._estimation, self._circumstances
        if current_a is None or self._guard.wrong_label:
            clock.uncounted_s = (clock.uncounted_s or 0.0) + dt_s
            return None
        if clock.uncounted_s is not None:
            estimation.skip(clock.uncounted_s + dt_s)
            clock.uncounted_s, dt_s = None, 0.0
        if self._reporting:
            self._totals.step(dt_s, voltage_v, current_a)
            self._meter.step(dt_s, current_a)
        if self.samples == 1 and not estimation.has_soc and sample.device_soc is not None:
            estimation.guess_soc(clamp(sample.device_soc, 0.0, 1.0))
        voltage_v = circumstances.step(dt_s, sample, current_a, self.estimate)
        if doubt := circumstances.doubt:
            held = estimation.hold(doubt, dt_s, current_a, temperature_c)
            self._health.skip(dt_s)
            self._gauge.step(dt_s, sample, None, held, estimation.positions)
            return held
        estimate = estimation.step(dt_s, voltage_v, current_a, temperature_c)
        if estimate:
            doubtful = bool(self._wiring.faults or circumstances.faults)
            self._health.step(sample, dt_s, estimate, doubtful=doubtful)
            self._gauge.step(dt_s, sample, voltage_v, estimate, estimation.positions)
        return estimate

    def _protect(self, sample: Sample, dt_s: float, estimate: Estimate | None) -> None:
        self._limits.step(sample, dt_s, estimate)
        self._alarms.step(sample, dt_s, estimate)
        if not estimate or self._wiring.faults not in ((), ("loose_terminal",)):  # that may be one cell's
            self._cells.skip()
        else:
            self._cells.step(sample, dt_s)

    def _skip(self, dt_s: float | None) -> None:
        if not self._clock.running:
            return
        self._clock.running = False
        self._meter.skip()
        self._wiring.skip(dt_s)
        self._circumstances.skip(dt_s)
        self._estimation.skip(dt_s)
        self._health.skip(dt_s)
        self._last_full.step(dt_s or 0.0)
        self._gauge.skip(dt_s)
        self._limits.skip(dt_s)
        self._cells.skip()
        if self._stop_start:
            self._stop_start.skip(dt_s)

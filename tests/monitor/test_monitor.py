import itertools
import json
import math

import pytest

from bmsd.estimators.coulomb import Coulomb
from bmsd.estimators.registry import BUILT_IN
from bmsd.monitor import Monitor, MonitorSettings
from bmsd.offline.simulator.car import Car, CarSpec
from bmsd.offline.simulator.lead_acid import LeadAcid
from bmsd.offline.simulator.sensor import Sensor, SensorSpec
from bmsd.records import Sample, Verdict

AGM = {"chemistry": "agm", "series": 6, "capacity_ah": 70}
ALWAYS_STOP = Verdict(True, True, False, (), 3.0)


def monitor_of(battery=AGM, **settings):
    return Monitor.load(MonitorSettings.model_validate({"battery": battery, **settings}))


def counter(**settings):
    return monitor_of(estimator="coulomb", initial_soc=0.8, **settings)


def feed(monitor, times_s, voltage_v=12.5, current_a=-7.0):
    for time_s in times_s:
        monitor.step(Sample(time_s, voltage_v, current_a, 25.0))
    return monitor


def through_json(state):
    return json.loads(json.dumps(state, allow_nan=False))


@pytest.fixture(scope="module")
def drive():
    car = Car(LeadAcid(70, 0.85), CarSpec(inrush_step_s=0.005, crank_step_s=0.05), seed=1)
    sensor = Sensor(SensorSpec(offset_a=0.2))
    return [sensor.measure(car.step(ALWAYS_STOP)) for _ in range(900)]


@pytest.mark.parametrize("estimator", BUILT_IN)
def test_saving_and_restoring_in_mid_log_changes_nothing(drive, estimator):
    unbroken, broken = (monitor_of(estimator=estimator, stop_start={}) for _ in range(2))
    for n, sample in enumerate(drive):
        if n % 131 == 0:
            state, broken = through_json(broken.save()), monitor_of(estimator=estimator, stop_start={})
            broken.restore(state)
        unbroken.step(sample)
        broken.step(sample)
        assert (broken.estimate, broken.verdict) == (unbroken.estimate, unbroken.verdict)
    assert broken.report()._replace(samples=0) == unbroken.report()._replace(samples=0)
    assert unbroken.take_cranks()


def test_one_that_is_not_reporting_estimates_the_same(drive):
    whole = monitor_of(stop_start={})
    quick = Monitor(whole.settings, whole.circuit, reporting=False)
    for sample in drive[:300]:
        whole.step(sample)
        quick.step(sample)
        assert (quick.estimate, quick.verdict, quick.faults) == (whole.estimate, whole.verdict, whole.faults)
    assert whole.report().limits
    assert (quick.usable, quick.report().health) == (whole.usable, whole.report().health)
    assert not quick.report().limits


def test_totals_and_time_left_follow_the_current():
    monitor = feed(counter(), range(0, 3601, 10))
    report = monitor.report()
    assert (report.charged_kwh, report.discharged_kwh) == (0, pytest.approx(0.0875))
    assert 0.62 * 70 < report.usable.charge_ah < 0.7 * 70
    assert report.outlook.time_to_empty_s == pytest.approx(report.usable.charge_ah / 7 * 3600, rel=0.02)
    assert report.outlook.time_to_full_s is None
    assert report.outlook.remaining_kwh == pytest.approx(report.usable.charge_ah * 12.1 / 1000, rel=0.04)
    report = feed(monitor, range(3610, 7201, 10), 13.0, 7.0).report()
    assert report.charged_kwh == pytest.approx(0.091)
    assert 2 * 3600 < report.outlook.time_to_full_s < 3 * 3600  # the taper takes longer
    assert report.outlook.time_to_empty_s is None


@pytest.mark.parametrize("cause", ["gap", "silence", "restart", "no current"])
def test_no_current_is_counted_across_time_that_nobody_measured(cause):
    monitor = feed(counter(), range(10))
    monitor.set_soc(0.8)
    before = monitor.report()
    if cause == "silence":
        monitor.silence()
    elif cause == "restart":
        monitor.resume(7200)
    elif cause == "no current":
        feed(monitor, [3600], current_a=None)
    monitor.step(Sample(7200, 12.5, -7.0, 25.0, gap=cause == "gap"))
    assert monitor.estimate.soc == pytest.approx(before.estimate.soc, abs=0.001)
    assert monitor.estimate.soc_sigma > before.estimate.soc_sigma
    assert monitor.report().discharged_kwh == before.discharged_kwh


def test_a_long_row_of_a_log_holds_its_current():
    assert feed(counter(), [0, 7200]).estimate.soc == pytest.approx(0.6, abs=0.005)


def test_a_repeated_sample_is_counted_but_not_believed_twice():
    once, twice = feed(monitor_of(estimator="ekf"), [0, 1]), feed(monitor_of(estimator="ekf"), [0, 0, 1, 1])
    assert (twice.samples, twice.estimate) == (4, once.estimate)


@pytest.mark.parametrize(
    ("voltage_v", "current_a", "code"), [(12.6, None, "no_current"), (50.4, -1.0, "wrong_battery")]
)
def test_what_cannot_be_estimated_gives_the_voltage_an_alarm_and_no_stop(voltage_v, current_a, code):
    report = feed(monitor_of(stop_start={}), range(20), voltage_v, current_a).report()
    assert report.sample.voltage_v == voltage_v
    assert (report.estimate, report.health, report.verdict.stop_allowed) == (None, None, False)
    assert code in report.alarms
    assert code in report.verdict.reasons


@pytest.mark.parametrize("failure", ["nan", "overflow", "hidden"])
def test_a_diverged_filter_is_restarted_and_reported(monkeypatch, failure):
    monitor = feed(counter(stop_start={}), range(10))
    good, save, calls = monitor.estimate, Coulomb.save, itertools.count()
    with monkeypatch.context() as patch:
        if failure == "hidden":
            patch.setattr(Coulomb, "save", lambda self: save(self) if next(calls) else {"p": [[math.nan]]})
            through_json(monitor.save())
        else:
            patch.setattr(
                Coulomb, "step", lambda *_: good._replace(soc=math.nan if failure == "nan" else 1 / 0)
            )
            assert feed(monitor, [10]).estimate is None
    report = feed(monitor, [11, 12]).report()
    assert report.estimate.soc == pytest.approx(good.soc, abs=0.001)
    assert "estimator_recovered" in report.alarms
    assert not report.verdict.stop_allowed
    assert "diverged" in monitor.take_notes()[0]
    assert "estimator_recovered" not in feed(monitor, [1000]).report().alarms


def test_a_user_can_mark_it_full_or_replace_it():
    monitor = feed(counter(), range(10))
    total_kwh = monitor.report().discharged_kwh
    monitor.mark_full()
    assert feed(monitor, [10]).estimate.soc == pytest.approx(1, abs=0.001)
    monitor.replace_battery()
    assert feed(monitor, [11], 11.9, 0.0).estimate.soc < 0.5
    assert monitor.report().discharged_kwh > total_kwh


def test_a_devices_own_soc_is_a_guess_at_the_very_first_start_only():
    lfp, on_the_plateau = {"chemistry": "lfp", "series": 4, "capacity_ah": 100}, Sample(0, 13.16, -5.0, 25.0)
    told, untold, restarted = (monitor_of(lfp) for _ in range(3))
    told.step(on_the_plateau._replace(device_soc=0.35))
    untold.step(on_the_plateau)
    assert told.estimate.soc == pytest.approx(0.35, abs=0.06)
    assert untold.estimate.soc > 0.5
    restarted.restore(through_json(untold.save()))
    restarted.step(on_the_plateau._replace(time_s=1, device_soc=0.35))
    assert restarted.estimate.soc == pytest.approx(untold.estimate.soc, abs=0.01)

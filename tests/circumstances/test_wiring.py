"""A reversed or stuck sensor, a loose terminal and a replaced battery, and all that only looks like them."""

import json
import math
import random
from dataclasses import replace

import pytest

from bmsd.circumstances.wiring import Wiring
from bmsd.monitor import Monitor, MonitorSettings
from bmsd.offline.simulator.car import Car
from bmsd.offline.simulator.lead_acid import LeadAcid
from bmsd.offline.simulator.sensor import Sensor
from bmsd.records import Sample
from bmsd.tables.log import LogReader
from bmsd.tables.options import LogOptions
from bmsd.units import DAY_S, HOUR_S
from tests.support.vehicle import FAST, SLOW, TOWN, circuit

LABEL = {"chemistry": "nmc", "series": 4, "capacity_ah": 100}
OHM = 0.004


class Bench:
    """Four cells with a straight OCV, behind a counter's monitor. `reads` may change each sample."""

    def __init__(self, soc=0.7, **label):
        self.settings = MonitorSettings.model_validate({"battery": LABEL | label, "estimator": "coulomb"})
        self.monitor = Monitor.load(self.settings)
        self.soc, self.ohm, self.temperature_c = soc, OHM, 25.0
        self.time_s, self.seen, self.noise = 0.0, set(), random.Random(0)
        self.reads = lambda sample: sample

    def feed(self, dt_s, voltage_v, current_a, **fields):
        self.time_s += dt_s
        self.monitor.step(self.reads(Sample(self.time_s, voltage_v, current_a, self.temperature_c, **fields)))
        self.seen |= set(self.monitor.faults)

    def hold(self, current_a, samples, dt_s=1.0):
        for _ in range(samples):
            self.soc += current_a * dt_s / HOUR_S / 100
            voltage_v = 4 * (3.4 + 0.7 * self.soc) + self.ohm * current_a + self.noise.gauss(0, 0.001)
            self.feed(dt_s, voltage_v, current_a + self.noise.gauss(0, 0.02))
        return self

    def pulses(self, count, dt_s=1.0, samples=4):
        for _ in range(count):
            self.hold(-5, samples, dt_s).hold(-40, samples, dt_s).hold(45, samples, dt_s)
        return self

    def restart(self, off_s):
        state = json.loads(json.dumps(self.monitor.save(), allow_nan=False))
        self.monitor = Monitor.load(self.settings)
        assert self.monitor.restore(state) == {}
        self.monitor.resume(off_s)
        return self


def inverted(sample):
    return sample._replace(current_a=-sample.current_a)


@pytest.mark.parametrize(("dt_s", "samples"), [(0.1, 30), (1, 4), (60, 2)])
def test_a_reversed_current_is_found_in_a_few_steps_and_clears_once_mended(dt_s, samples):
    bench = Bench()
    bench.reads = inverted
    assert bench.pulses(2, dt_s, samples).monitor.faults == ("current_reversed",)
    assert bench.pulses(10, dt_s, samples).restart(60).monitor.faults == ("current_reversed",)
    bench.reads = lambda sample: sample
    assert bench.pulses(2, dt_s, samples).monitor.faults == ()


@pytest.mark.parametrize("dt_s", [1, 60])
def test_a_reversed_current_is_found_in_a_load_that_never_settles(dt_s):
    bench, loads = Bench(), random.Random(1)
    bench.reads = inverted
    for _ in range(120):
        bench.hold(loads.uniform(-40, 35), 1, dt_s)
    assert bench.monitor.faults == ("current_reversed",)


@pytest.mark.parametrize(("soc", "current_a"), [(0.9, -20), (0.2, 20)])
def test_a_reversed_current_that_never_changes_is_found_too(soc, current_a):
    assert Bench(soc).hold(current_a, 100, 60).seen == set()
    bench = Bench(soc)
    bench.reads = inverted
    assert bench.hold(current_a, 100, 60).monitor.faults == ("current_reversed",)


def test_a_cold_battery_whose_voltage_rises_as_it_warms_is_not_reversed():
    bench = Bench()
    for minute in range(25):
        bench.temperature_c = -20 + minute
        bench.feed(60, 12.5 + 0.04 * minute, -100.0)
    assert bench.seen == set()


def test_charges_that_taper_against_a_rising_voltage_are_not_reversed():
    bench = Bench(chemistry="lfp")
    for _ in range(10):
        bench.monitor.silence()
        for current_a in (90, 90, 40, 40, 15, 15, 4, 4):
            bench.feed(5, 14.4 - 0.008 * current_a, current_a)
    assert bench.seen == set()


@pytest.mark.parametrize(
    ("closed", "open_v", "switches"),
    [((13.9, 30.0), 14.6, {}), ((12.0, -20.0), 9.5, {}), ((13.3, 30.0), 13.6, {"charge_enabled": False})],
    ids=["charger", "ghost", "told"],
)
def test_a_bms_that_opens_and_closes_is_no_fault_of_the_sensor(closed, open_v, switches):
    bench = Bench(chemistry="lfp")
    for _ in range(20):
        for _ in range(5):
            bench.feed(10, *closed)
        for _ in range(5):
            bench.feed(10, open_v, 0.0, **switches)
    assert bench.seen <= {"cells_cut_off"}


def ripple(noise):
    return lambda sample: sample._replace(
        voltage_v=round(sample.voltage_v, 2),
        current_a=sample.current_a * (1 + (sample.current_a < 0) * math.cos(noise.uniform(0, math.tau))),
    )


def coarse(noise):
    return lambda sample: sample._replace(
        voltage_v=round(sample.voltage_v + noise.gauss(0, 0.05)), current_a=round(sample.current_a)
    )


def slow_voltage(_noise):
    held = {}
    return lambda sample: sample._replace(voltage_v=held.setdefault(sample.time_s // 60, sample.voltage_v))


def late_current(_noise):
    currents_a = [0.0]
    return lambda sample: currents_a.append(sample.current_a) or sample._replace(current_a=currents_a.pop(0))


@pytest.mark.parametrize("sensor", [ripple, coarse, slow_voltage, late_current])
def test_a_poor_sensor_that_is_rightly_wired_raises_nothing(sensor):
    bench, loads = Bench(), random.Random(2)
    bench.reads = sensor(random.Random(3))
    for _ in range(300):
        bench.hold(loads.uniform(-60, 10) if bench.soc > 0.5 else 50, loads.randint(1, 30), 2)
    assert bench.seen == set()


@pytest.mark.parametrize(
    ("chemistry", "series", "readings"),
    [
        ("lfp", 4, [(13.5, -0.2), (13.5, 3.0), (13.5, -3.0)]),
        ("lfp", 4, [(14.4, 0.0)] * 5 + [(9.0, 0.0)] * 5),
        ("lfp", 4, [(14.2, 6.0)] * 5 + [(13.3, 6.0)] * 5),
        ("agm", 6, [(14.4, 0.0)] * 5 + [(12.8, 0.0)] * 5),
        ("agm", 6, [(14.4, 60.0)] * 20 + [(14.4, 2.0)] * 20),
    ],
    ids=["floating", "open BMS", "heater", "dead band", "regulator"],
)
def test_readings_that_rightly_stand_still_are_not_stuck(chemistry, series, readings):
    bench = Bench(chemistry=chemistry, series=series)
    for reading in readings * (600 // len(readings)):
        bench.feed(300, *reading)
    assert bench.seen <= {"cells_cut_off"}


def test_a_voltage_that_ignores_the_load_is_stuck_until_it_moves():
    bench = Bench().pulses(3)
    bench.reads = lambda sample: sample._replace(voltage_v=15.432)
    assert bench.hold(-2, 20).hold(-60, 30).monitor.faults == ("sensor_stuck",)
    assert bench.restart(10).hold(-2, 3).monitor.faults == ("sensor_stuck",)
    bench.reads = lambda sample: sample
    assert bench.hold(-2, 1).monitor.faults == ()


def test_a_voltage_that_ignores_a_long_steady_discharge_is_stuck():
    bench = Bench(0.95)
    bench.reads = lambda sample: sample._replace(voltage_v=15.43, current_a=-10.0)
    assert bench.hold(-10, 50, 300).seen == set()
    assert bench.hold(-10, 30, 300).monitor.faults == ("sensor_stuck",)


def test_a_resistance_that_jumps_about_is_a_loose_terminal_until_it_is_tightened():
    bench = Bench().pulses(10)
    for _ in range(4):
        for bench.ohm in (3 * OHM, OHM):
            bench.pulses(1)
    assert bench.monitor.faults == ("loose_terminal",)
    assert bench.pulses(10).monitor.faults == ()
    assert bench.seen == {"loose_terminal"}


def test_a_lasting_rise_wipes_nothing_and_its_mending_is_no_new_battery():
    bench = Bench().pulses(10).restart(HOUR_S)
    bench.ohm = 4 * OHM
    assert bench.pulses(4).monitor.faults == ("loose_terminal",)
    for _ in range(26):
        bench.hold(0, 6, 600).pulses(1)
    assert bench.monitor.faults == ()
    bench.restart(HOUR_S).ohm = OHM
    assert bench.pulses(20).seen == {"loose_terminal"}


def test_cold_is_no_loose_terminal_and_warmth_no_new_battery():
    for cold_c, warm_c in ((-10.0, 25.0), (None, None)):
        bench = Bench()
        for bench.ohm, bench.temperature_c in ((OHM, warm_c), (2.4 * OHM, cold_c), (OHM, warm_c)):
            bench.restart(DAY_S).pulses(40)
        assert bench.seen == set()


@pytest.mark.parametrize(
    ("off_s", "worn", "is_new"),
    [(600, 2, True), (None, 2, True), (5, 2, False), (5, 4, True), (600, 1.2, False)],
)
def test_a_much_lower_resistance_is_a_new_battery(off_s, worn, is_new):
    bench = Bench()
    bench.ohm = worn * OHM
    bench.pulses(10).monitor.set_soc(0.1)
    bench.restart(off_s).ohm = OHM
    monitor = bench.pulses(6).monitor
    assert monitor.faults == ("battery_replaced",) * is_new
    assert (monitor.estimate.soc > 0.3) == is_new
    assert bench.hold(0, 61, 60).pulses(10).monitor.faults == ()


class Drive:
    """A simulated car that obeys a monitor."""

    def __init__(self, sensor, spec=TOWN):
        settings = {"battery": {"chemistry": "agm", "series": 6, "capacity_ah": 70}}
        settings["stop_start"] = {"min_crank_voltage_v": 6}  # so that a slow sensor earns stops too
        self.monitor = Monitor.load(MonitorSettings.model_validate(settings | {"estimator": "coulomb"}))
        self.monitor.set_soc(0.9)
        self.car, self.sensor = Car(LeadAcid(), spec), Sensor(sensor)

    def until(self, done, reads=lambda sample: sample):
        while not done(self.car):
            if sample := self.sensor.measure(self.car.step(self.monitor.verdict)):
                self.monitor.step(reads(sample))
        return sum(start.automatic for start in self.car.starts)


@pytest.mark.parametrize("sensor", [FAST, SLOW])
def test_a_car_whose_sensor_was_refitted_backwards_gets_no_stop(sensor):
    drive = Drive(sensor, replace(TOWN, standstills_per_trip=3))
    stops = drive.until(lambda car: car.standstills >= 3 and car.parked)
    drive.monitor.silence()
    assert drive.until(lambda car: car.standstills >= 6, inverted) == stops > 0
    assert "current_reversed" in drive.monitor.verdict.reasons


@pytest.mark.parametrize("stuck", [{"voltage_v": 14.37}, {"current_a": 9.0}, {"current_a": 0.0}])
def test_a_stuck_signal_ends_a_cars_stops(stuck):
    drive = Drive(FAST)
    stops = drive.until(lambda car: car.standstills >= 4)
    assert (
        0
        < stops
        <= drive.until(lambda car: car.standstills >= 12, lambda s: s._replace(**stuck))
        <= stops + 3
    )
    assert "sensor_stuck" in drive.monitor.verdict.reasons
    drive.until(lambda car: car.standstills >= 13)
    assert drive.monitor.faults == ()


def test_no_real_pack_raises_a_fault(shared):
    for pack in json.loads((shared / "data/field/field.manifest").read_text()):
        chemistry = "nmc" if pack["chemistry"] == "lmo" else pack["chemistry"]
        wiring, last_s = Wiring(circuit(chemistry, pack["series"], pack["capacity_ah"])), math.inf
        path = min((shared / "data/field" / pack["name"]).glob("*.csv.gz"))
        for _, (sample, _) in zip(range(15_000), LogReader(path, LogOptions()), strict=False):
            dt_s, last_s = max(sample.time_s - last_s, 0.0), sample.time_s
            if sample.gap:
                wiring.skip(dt_s)
            assert not wiring.step(0.0 if sample.gap else dt_s, sample)
            assert wiring.faults == (), f"{path} at {last_s} s"

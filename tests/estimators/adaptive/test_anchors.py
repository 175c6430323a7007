"""A true full charge is recognised, and a false one is not."""

import pytest

from bmsd.offline.simulator.lead_acid import LeadAcid
from bmsd.units import DAY_S, HOUR_S
from tests.support.gauging import Bench, labelled, lfp_cell, share_inside
from tests.support.paper_batteries import hold, worst


def told(battery, *label):
    method = labelled(*label)
    method.set_soc(battery.soc, 0.02)
    return Bench(battery, method)


@pytest.mark.parametrize(
    ("battery", "label", "limit_v"),
    [(lambda: lfp_cell(0.7), ("lfp", 1, 110), 3.5), (lambda: LeadAcid(70, 0.7), ("agm", 6, 77), 14.4)],
    ids=["lfp", "lead-acid"],
)
def test_each_full_charge_is_reported_once_with_its_size(battery, label, limit_v):
    bench = Bench(battery(), labelled(*label)).charge(15, limit_v, 8 * HOUR_S)
    (sync,) = bench.syncs
    before = bench.rows[bench.rows.index(sync) - 1]
    assert sync.true_soc > 0.97
    assert sync.estimate.full_sync == pytest.approx(sync.estimate.soc - before.estimate.soc, abs=0.001)
    assert sync.estimate.soc_sigma < 0.02
    assert bench.last.estimate.soc > 0.98
    bench.run(hold(-10, 2 * HOUR_S, 60)).charge(15, limit_v, 8 * HOUR_S)
    assert len(bench.syncs) == 2
    assert bench.faults == set()


def test_weak_sun_on_part_charged_lead_acid_is_not_a_full_charge():
    bench = told(LeadAcid(70, 0.6), "agm", 6, 70).run(hold(-1, HOUR_S, 60))
    for _ in range(8 * 60):  # what a shunt takes for full: over 13.2 V, and under 4 % of the capacity
        bench.battery.draw(60, -1.0)
        bench.sample(60, 13.4, 1.0)
    assert bench.syncs == []
    assert worst(bench.rows) < 0.08


@pytest.mark.parametrize("gain", [0.99, 1.0, 1.01])
def test_a_knee_with_no_taper_is_full_whatever_the_estimate_was(gain):
    bench = Bench(lfp_cell(0.7), labelled("lfp", 1, 100))
    bench.method.set_soc(0.2, 0.01)
    while (voltage_v := bench.battery.step(10, 10.0)) < 3.53:
        bench.sample(10, gain * voltage_v, 10.0)
    assert bench.last.estimate.soc > 0.97
    assert all(sync.true_soc > 0.96 for sync in bench.syncs)
    assert bench.last.estimate.capacity_ah == pytest.approx(100, rel=0.2)


def test_a_count_from_full_to_empty_overrules_the_capacity():
    bench = Bench(lfp_cell(0.9), labelled("lfp", 1, 200)).charge(20, 3.5, 2 * HOUR_S)
    while bench.last.true_v > 2.65:
        bench.run([(60, -15.0)])
    assert bench.last.estimate.capacity_ah == pytest.approx(100, rel=0.05)
    assert bench.last.estimate.calibration == (1.0, None)


def test_a_mistaken_mark_full_is_overruled_by_the_voltage():
    bench = Bench(lfp_cell(0.58), labelled("lfp", 1, 100)).run(hold(-3, HOUR_S, 60))
    bench.method.set_soc(1.0, 0.005)
    bench.run(hold(-3, HOUR_S / 2, 60))
    assert bench.last.error < 2 * bench.last.estimate.soc_sigma
    assert bench.run(hold(-3, 7 * HOUR_S, 120)).last.error < 0.15


@pytest.mark.parametrize(
    ("soc", "sigma", "advice"),
    [(1.0, 0.005, "discharge_deeply"), (0.9, 0.02, "charge_fully"), (1.0, 0.2, "charge_fully")],
)
def test_an_owner_who_says_it_is_full_is_given_the_next_advice(soc, sigma, advice):
    bench = Bench(lfp_cell(0.99), labelled("lfp", 1, 100)).run(hold(0, 120, 60))
    bench.method.set_soc(soc, sigma)
    assert bench.run(hold(-3, 120, 60)).last.estimate.calibration == (0.0, advice)


def test_lead_acid_on_float_stays_full_whatever_the_sensors_offset():
    bench = Bench(LeadAcid(70, 0.9), labelled("agm", 6, 70), reads=lambda true_a: true_a - 0.35)
    bench.charge(14, 14.4, 6 * HOUR_S, 120)
    bench.charge(14, 13.6, 4 * DAY_S, 600)
    assert worst(bench.rows, from_s=6 * HOUR_S) < 0.03
    assert bench.faults == set()


def test_overcharge_is_lost_and_does_not_count_as_capacity():
    bench = told(LeadAcid(70, 0.98), "agm", 6, 70)
    for _ in range(24 * 12):
        bench.sample(300, 14.7, 1.0)
    bench.battery = LeadAcid(70, 1.0)
    bench.run(hold(-3.5, 6 * HOUR_S, 120))
    assert bench.last.error < 0.04
    assert bench.faults == set()


@pytest.mark.parametrize("soc", [0.8, 0.95])
def test_a_tapered_current_bounds_lead_acid_that_is_only_ever_seen_under_charge(soc):
    bench = Bench(LeadAcid(70, soc), labelled("agm", 6, 70)).charge(100, 14.4, 240, 1)
    assert bench.last.estimate.soc_sigma < 0.16
    assert share_inside(bench.rows) == 1


def test_surface_charge_is_not_taken_for_charge():
    bench = told(LeadAcid(70, 0.6), "agm", 6, 70).charge(14, 14.4, 1800)
    rest_v, _ = bench.battery.draw(HOUR_S, 0.0)
    for minute in range(240):
        bench.sample(60, rest_v + 0.5 * 0.98**minute, 0.01)
    assert worst(bench.rows) < 0.05


def test_an_hour_of_surface_charge_after_a_drive_is_not_a_full_charge():
    bench = told(LeadAcid(70, 0.75), "agm", 6, 70).charge(30, 14.4, 600)
    for minute in range(60):
        bench.sample(60, 13.6 - 0.005 * minute, -0.03)
    assert bench.syncs == []


def test_free_acid_is_doubted_until_a_full_charge_has_stirred_it():
    bench = Bench(LeadAcid(70, 0.7), labelled("flooded", 6, 70)).run(hold(-1, 3 * HOUR_S, 120))
    assert bench.last.estimate.soc_sigma > 0.09
    assert bench.charge(14, 14.5, 8 * HOUR_S, 120).run(hold(-1, HOUR_S, 120)).last.estimate.soc_sigma < 0.05


@pytest.mark.parametrize("read_a", [-0.1, -0.3])
def test_a_floating_lfp_battery_stays_full_though_its_sensor_reads_a_drain(read_a):
    bench = Bench(lfp_cell(0.7), labelled("lfp", 1, 100)).charge(20, 3.5, 3 * HOUR_S)
    for hour in range(14 * 24):
        if hour == 2:
            ohm = bench.last.estimate.resistance_ohm
        if hour == 100:
            bench.method.skip(600)
        for _ in range(6):
            bench.sample(600, 3.372, read_a)
        assert bench.last.estimate.soc > 0.97
    assert bench.last.estimate.resistance_ohm == pytest.approx(ohm, rel=0.15)


def test_a_slight_real_drain_is_counted_though_the_voltage_reads_high():
    bench = Bench(lfp_cell(0.9), labelled("lfp", 1, 100)).charge(20, 3.5, 2 * HOUR_S)
    for _ in range(25 * 12):
        bench.sample(300, 1.01 * bench.battery.step(300, -0.8), -0.8)
    assert bench.last.error < 0.05

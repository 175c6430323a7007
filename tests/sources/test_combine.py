import pytest

from bmsd.sources.combine import Combiner
from bmsd.sources.decoder import cell_voltages, probe_temperatures
from bmsd.sources.source import Source
from tests.support.wires import string_source

FAST = Source(device="any", period_s=0.01)


def combine(events, sources=(FAST,)):
    """Events are (time, reading), or (time, reading, the source's index)."""
    samples = []
    combiner = Combiner(sources, samples.append)
    for time_s, reading, *index in sorted(events, key=lambda event: event[0]):
        combiner.add(*index or [0], time_s, reading)
    return samples


def every(period_s, end_s, quantity, value, *index, start_s=0.0):
    times = [start_s + step * period_s for step in range(round((end_s - start_s) / period_s))]
    return [(time_s, {quantity: value(time_s) if callable(value) else value}, *index) for time_s in times]


def test_current_faster_than_voltage_is_averaged_so_no_pulse_is_missed():
    pulses = every(0.01, 10, "current_a", lambda t: -100 if 0.295 < t % 1 < 0.395 else 0)
    samples = combine(pulses + every(1, 10, "voltage_v", 12.6, start_s=0.002))
    assert [sample.current_a for sample in samples[1:]] == pytest.approx([-10] * 9)


def test_voltage_faster_than_current_gives_every_voltage_without_waiting():
    voltages = every(0.001, 1, "voltage_v", lambda t: 8 if abs(t - 0.5555) < 1e-4 else 12, start_s=0.0005)
    samples = combine(voltages + every(0.1, 1, "current_a", -1))
    assert [sample[:2] for sample in samples] == [(t, reading["voltage_v"]) for t, reading in voltages]


@pytest.mark.parametrize("current_lag_s", [0.001, -0.001])
@pytest.mark.parametrize("first_is_lost", [False, True])
def test_frames_of_one_cycle_are_paired_in_either_order(current_lag_s, first_is_lost):
    events = every(1, 9, "voltage_v", round) + every(1, 9, "current_a", round, start_s=current_lag_s)
    samples = combine(sorted(events, key=lambda event: event[0])[first_is_lost:])
    assert [sample[1:3] for sample in samples[-5:]] == [(n, pytest.approx(n, abs=0.01)) for n in range(4, 9)]


def test_a_stale_current_stops_the_samples_and_its_return_is_a_gap():
    currents = every(0.01, 1, "current_a", -5) + every(0.01, 21, "current_a", -7, start_s=20)
    samples = combine(currents + every(0.01, 21, "voltage_v", 12.6, start_s=0.001))
    assert not [sample for sample in samples if 1.5 < sample.time_s < 20]
    assert [(sample.time_s, sample.current_a) for sample in samples if sample.gap] == [(20, -7)]


def test_a_stale_temperature_is_left_out():
    both = [(float(t), {"voltage_v": 12.6, "current_a": 0}) for t in range(60)]
    samples = combine([(0, {"temperature_c": 20}), *both])
    assert (samples[10].temperature_c, samples[-1].temperature_c, len(samples)) == (20, None, 60)


def test_a_device_slower_than_expected_is_learned():
    samples = combine([(30.0 * step, {"voltage_v": 12.6, "current_a": 0}) for step in range(10)])
    assert len(samples) == 10
    assert not any(sample.gap for sample in samples[4:])


def test_times_always_rise():
    times = [sample.time_s for sample in combine([(5.0, {"voltage_v": 12.6, "current_a": 0})] * 9)]
    assert times == sorted(set(times))
    assert times == pytest.approx([5] * 9, abs=1e-4)


def test_a_voltage_whose_current_is_overdue_goes_with_the_last_one():
    samples = []
    combiner = Combiner([Source(device="any")], samples.append)
    combiner.add(0, 0, {"voltage_v": 12, "current_a": 1})
    combiner.add(0, 1, {"voltage_v": 13})
    combiner.flush(1.5)
    assert len(samples) == 1
    combiner.flush(2.5)
    assert samples[1][:3] == (1, 13, 1)


@pytest.mark.parametrize(
    ("use", "expected"), [(None, (12, 1, 20)), (["current", "temperature"], (12, 2, 30))]
)
def test_each_quantity_comes_from_one_source(use, expected):
    sources = string_source([{"device": "vedirect", "port": "a"}, {"device": "jbd", "port": "b", "use": use}])
    first = {"voltage_v": 12, "current_a": 1, "temperature_c": 20}
    second = {"voltage_v": 13, "current_a": 2, "temperature_c": 30, "cell_min_v": 3.1}
    (sample,) = combine([(0, second, 1), (0.1, first, 0)], sources)
    assert sample[1:4] == expected
    assert sample.cell_min_v == (None if use else 3.1)


def test_what_a_bms_says_goes_with_later_samples_until_it_is_old():
    word = cell_voltages([3.3, 3.1]) | probe_temperatures([4.0, -273.1, 8.0]) | {"charge_enabled": 0.0}
    bms = Source(device="any", use=("voltage", "current", "temperature", "cells", "bms"))
    power = [(time_s, {"voltage_v": 6.4, "current_a": 0.0}) for time_s in range(1, 40)]
    first, *_, last = combine([(0, word), *power], [bms])
    assert (first.cells_v, first.cell_min_v, first.cell_max_v) == ((3.3, 3.1), 3.1, 3.3)
    assert (first.probes_c, first.temperature_c, first.temperature_range_c()) == ((4, None, 8), 6, (4, 8))
    assert first.charge_enabled is False
    assert (last.cells_v, last.probes_c, last.charge_enabled) == ((), (), None)


BMS, SHUNT = {"device": "jbd", "port": "a"}, {"device": "vedirect", "port": "b"}
FROM_BMS = {"voltage_v": 13.3, "current_a": 0, "temperature_c": 20, "cell_min_v": 3.3}
FROM_SHUNT = {"voltage_v": 13.2, "current_a": -0.5, "temperature_c": None}


@pytest.mark.parametrize("shunt", [0, 1])
def test_a_shunt_comes_before_a_bms_which_takes_over_while_it_is_silent(shunt):
    sources = string_source([BMS, SHUNT] if shunt else [SHUNT, BMS])
    events = [(t, FROM_BMS, 1 - shunt) for t in range(60)]
    events += [(t + 0.5, FROM_SHUNT, shunt) for t in range(60) if not 20 <= t < 40]
    samples = combine(events, sources)
    assert [sample[:3] for sample in samples] == [
        *((t + 0.5, 13.2, -0.5) for t in range(20)),
        *((t, 13.3, 0) for t in range(23, 41)),
        *((t + 0.5, 13.2, -0.5) for t in range(40, 60)),
    ]
    assert {(sample.temperature_c, sample.cell_min_v, sample.gap) for sample in samples} == {(20, 3.3, False)}


@pytest.mark.parametrize(("use", "count"), [(None, 6), (["cells"], 0)])
def test_a_shunt_that_never_speaks_is_replaced_unless_use_forbids(use, count):
    samples = combine([(t, FROM_BMS, 0) for t in range(10)], string_source([BMS | {"use": use}, SHUNT]))
    assert len(samples) == count


def test_a_sensor_that_marks_its_current_as_unknown_gives_way_at_once():
    lem = {"device": "lem-cab", "bus": {"interface": "virtual", "channel": "x"}}
    events = [(t, FROM_BMS, 0) for t in range(1, 5)] + every(
        0.01, 5, "current_a", lambda t: -1 if t < 2.5 else None, 1
    )
    assert [sample.current_a for sample in combine(events, string_source([BMS, lem]))][-1] == 0


def test_a_bms_that_has_lost_every_probe_gives_way_to_the_shunts():
    events = [(t, FROM_BMS | probe_temperatures([None, None]), 0) for t in range(3)]
    events += [(t + 0.5, FROM_SHUNT | {"temperature_c": -4}, 1) for t in range(3)]
    assert [sample.temperature_c for sample in combine(events, string_source([BMS, SHUNT]))] == [-4] * 3

"""Other programs' exports: each kind of layout reads to the right samples."""

import json
import random
from itertools import accumulate, pairwise

import pytest

from bmsd.errors import InputError
from bmsd.tables.log import LogReader
from bmsd.tables.options import LogOptions
from bmsd.tables.table import TableReader
from tests.support.logs import flags

T = [f"2025-06-14T09:00:{s:02}Z" for s in (0, 10, 20)]
READINGS = [(13.2, 0.0), (13.1, -20.0), (13.4, 10.0)]


def read(folder, content, given="", capacity_ah=100):
    (path := folder / "log.csv").write_text(content)
    reader = LogReader(path, LogOptions(**flags(given)), capacity_ah=capacity_ah)
    return [row.sample for row in reader], reader


def net_ah(samples):
    return sum((b.time_s - a.time_s) * b.current_a for a, b in pairwise(samples) if not b.gap) / 3600


def table(header, *forms, order=1):
    """Each form gives one row for each reading, one form after another."""
    rows = [
        form.format(t=T[n], s=10 * n, v=v, a=a, size=abs(a), mv=round(1000 * v), state="RDC"[n], n=n)
        for form in forms
        for n, (v, a) in list(enumerate(READINGS))[::order]
    ]
    return "\n".join([header, *rows, ""])


INFLUX = ",result,table,_start,_stop,_time,_value,_field,_measurement"
SHAPES = {
    "home assistant": table(
        "entity_id,state,last_changed",
        "sensor.solar_current,4,{t}",
        "sensor.starter_battery_voltage,12.6,{t}",
        "sensor.van_battery_current,{a},{t}",
        "sensor.van_total_voltage,{v},{t}",
        "sensor.van_balancing_current,0.1,{t}",
        "sensor.kitchen_temperature,30,{t}",
    ),
    "influxdb, newest first": table(
        f"#group,false\n{INFLUX}", f",,0,{T[0]},{T[2]},{{t}},{{a}},current,bms", order=-1
    )
    + table(f"\n{INFLUX}", f",,1,{T[0]},{T[2]},{{t}},{{v}},voltage,bms", order=-1),
    "a phone app": table(
        '"SECONDS";"PID";"VALUE";"UNITS"',
        '"{s}";"Battery voltage";"14.1";"V"',
        '"{s}";"[BMS] HV battery voltage";"{mv}";"mV"',
        '"{s}";"[BMS] HV battery current";"{a}";"A"',
    ),
    "merged cells above the names": table(
        ",Solar,,Battery,\nTime (s),Volts,Amps,Volts,Amps", "{s},18,4,{v},{a}"
    ),
    "tabs and spaces": table("Rec #\tTest (Sec)\tStep (Sec)\tPack Amps\tPack Volts", "1\t{s}\t0\t{a}\t{v}"),
    "a state with the sign": table("time_s,voltage_v,current_a,Mode\n-,-,-,-", "{s},{v},{size},{state}"),
    "a state beside a sign": table("time_s,voltage_v,current_a,Mode", "{s},{v},{a},Discharge"),
    "a column for each way": "time_s,V,Charge Current (A),Discharge Current (mA)\n"
    "0,13.2,0,0\n10,13.1,0,20000\n20,13.4,10,0\n",
    "extremes below": table("time_s,V,A", "{s},{v},{a}") + "\nMin,,\n0,13.1,-20\nMax,,\n20,13.4,10\n",
    "two good clocks": table("Timestamp,Unix Time,V,A", "{t},17498916{n}0,{v},{a}"),
    "a step's clock": table("Step,Time,Date,V,A", "{n},00:00:00,{t},{v},{a}"),
    "a clock with no unit": table("Time,Timestamp,V,A", "{n},{t},{v},{a}"),
    "a state in another language": table("time_s,V,A,Mode,État", "{s},{v},{size},CC,{state}")
    .replace(",D\n", ",Décharge\n")
    .replace(",R\n", ",Repos\n"),
    "one way left empty": "time_s,V,I_charge,I_discharge\n0,13.2,0,\n5,13.2,,\n10,13.1,,20\n20,13.4,10,\n",
    "a series for each way": "time_s,topic,payload\n0,battery/discharge_current,0\n"
    "10,battery/discharge_current,20\n"
    "20,battery/discharge_current,0\n20,battery/charge_current,10\n" + table("", "{s},battery/voltage,{v}"),
    "power and no current": "time_s,V,Battery Power (kW)\n0,13.2,0\n10,13.1,-0.262\n20,13.4,0.134\n",
    "a database's numbered readings": table(
        "id,time,sensor,value", "1{n},{t},volts,{v}", "2{n},{t},amps,{a}"
    ),
    "a series that changes its unit": table("time_s,Messgröße,Wert,Einheit", "{s},Spannung,{v},V")
    + "0,Strom,0,mA\n10,Strom,-20,A\n20,Strom,10000,mA\n",
    "null between readings": table("time_s,V,A", "{s},{v},null\n{s},NaN,{a}"),
    "a column for each unit": table("time_s,Voltage,Unit,Current,Unit", "{s},{mv},mV,{a},A"),
    "units above the names": table("s,mV,A\nTime,Voltage,Current", "{s},{mv},{a}"),
    "a clock for each reading": table("Time (s),V,Time (s),A", "{s},{v},{s},{a}"),
    "a date beside a time of day": table("Log Date,Time of day,V,A", "20250614,09:00:{n}0,{v},{a}"),
    "an INA219": table("time_s,busVoltage_V,shuntVoltage_mV,current_A", "{s},{v},0.4,{a}"),
    "words among row numbers": table("Nr,time_s,V,A", "{n},{s},{v},{a}") + "Moyenne,40,13.2,-3\n",
    "a motor's temperature": table("time_s,V,A,Temp (motor),PV Voltage", "{s},{v},{a},80,40"),
    "labelled summaries": table("n,time_s,V,A", "{n},{s},{v},{a}") + "Max,30,13.4,10\nAverage:,40,13.2,-3\n",
    "steps in the margin": table("Cycle,Step,Mode,Ah,Wh\n,,time_s,V,A\n,1,5,2.5,9", ",,{s},{v},{a}"),
    "results below": table("time_s,V,A", "{s},{v},{a}") + "\nStep,Ah,Wh\n1,12.5,160\n2,11.9,150\n",
}


@pytest.mark.parametrize("shape", SHAPES)
def test_reads_the_batterys_own_samples(tmp_path, shape):
    samples, _ = read(tmp_path, SHAPES[shape])
    found = [(each.time_s - samples[0].time_s, *each[1:5]) for each in samples]
    assert found == [(10 * n, v, a, None, False) for n, (v, a) in enumerate(READINGS)]


def test_a_state_column_is_not_undone_by_invert_current(tmp_path):
    samples, _ = read(tmp_path, SHAPES["a state with the sign"], "--invert-current")
    assert [sample.current_a for sample in samples] == [0, -20, 10]


@pytest.mark.parametrize(
    "names",
    [
        "MOS Temp,Battery T1",
        "BMS Temp,Cell Temp",
        "Motortemperatur,Temp Akku",
        "x,Aux_Temperature(C)_1",
        "Ambient Temperature / degC,Surface Temperature T1 / degC",
        "Temperature,Battery Temp 1",
        "Motor Temp,T1[°C]",
        "x,NTC1",
        "Inverter temperature,Avg Cell Temp",
    ],
)
def test_the_batterys_temperature_is_taken(tmp_path, names):
    samples, _ = read(tmp_path, table(f"time_s,V,A,{names}", "{s},{v},{a},80,-5"))
    assert samples[0].temperature_c == -5


@pytest.mark.parametrize(
    ("content", "cause", "remedy"),
    [
        (table("time_s,pack,V,A", "{s},a,{v},{a}", "{s},b,12.6,0"), "--only 'pack=a'", "--only pack=a"),
        (
            table("time_s,BMS Address,V,A", "{s},1,{v},{a}", "{s},2,12.6,0"),
            "BMS Address=1",
            "--only bms_address=1",
        ),
        (table("time_s,name,V,A", "{s},a,{v},{a}", "{s},b,12.6,0"), "--only 'name=a'", "--only name=a"),
        (
            "time_s,id,V,A\n"
            + "".join(f"{10 * n},1,{v},{a}\n{10 * n},2,12,0\n" for n, (v, a) in enumerate(READINGS)),
            "--only 'id=1'",
            "--only id=1",
        ),
        (
            table(
                "timestamp,Shunt [1],Shunt [1],Shunt [2],Shunt [2]\nUTC,Voltage,Current,Voltage,Current",
                "{t},{v},{a},12,0",
            ),
            "--column voltage='Shunt 1 Voltage'",
            "--column voltage=shunt_1_voltage",
        ),
        (
            table(
                f"{INFLUX},site",
                *(",,0,,,{t}," + end for end in ("{v},voltage,b,aft", "{a},current,b,aft")),
                *(",,0,,,{t}," + end for end in ("12,voltage,b,bow", "1,current,b,bow")),
            ),
            "--column voltage='voltage aft'",
            "--column voltage=voltage_aft",
        ),
    ],
)
def test_two_batteries_are_not_blended(tmp_path, content, cause, remedy):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)
    assert [sample[1:3] for sample in read(tmp_path, content, remedy)[0]] == READINGS


def in_turns(*batteries):
    """A row of each battery in turn, from its voltage at rest and its current."""
    noise = random.Random(0)
    rows = [
        f"{n},{rest_v + 0.004 * current_a + noise.gauss(0, 0.002):.3f},"
        f"{current_a + noise.gauss(0, 0.05):.2f},{n % len(batteries)}\n"
        for n, (rest_v, current_a) in enumerate(batteries * 200)
    ]
    return "time_s,voltage_v,current_a,\n" + "".join(rows)


@pytest.mark.parametrize(
    ("batteries", "blended"),
    [
        ([(13.2, -10), (13.1, -9)], True),
        ([(13.2, 0), (13.0, 0), (12.7, 0)], True),
        ([(13.2, -20), (13.16, -10)], True),  # in parallel
        ([(13.2, -30), (13.2, 0)], False),  # one battery under a square wave
        ([(13.2, -10)], False),
    ],
)
def test_batteries_that_take_turns_with_no_name_are_reported(tmp_path, batteries, blended):
    warnings = read(tmp_path, in_turns(*batteries))[1].warnings
    assert ["a file of its own" in warning for warning in warnings] == [True] * blended


def test_a_column_of_any_name_is_offered_to_part_a_blend(tmp_path):
    content = in_turns((13.2, -10), (13.1, -9)).replace("_a,", "_a,Seite")
    assert "--only 'Seite=0'" in read(tmp_path, content)[1].warnings[0]
    samples, reader = read(tmp_path, content, "--only Seite=0")
    assert ({round(sample.current_a) for sample in samples}, reader.warnings) == ({-10}, [])


def test_batteries_that_share_their_times_are_reported(tmp_path):
    rows = "".join(f"{n // 2},{13 + n % 3 / 1000},-1\n" for n in range(40))
    assert "several batteries" in read(tmp_path, "time_s,voltage_v,current_a\n" + rows)[1].warnings[0]


@pytest.mark.parametrize(
    ("header", "row", "given"),
    [
        ("current_a,Flag", "{size},{state}", "--discharge-when flag=D"),
        ("current_a,power_w", "{size},{a}", "--discharge-when power_w=-*"),
    ],
)
def test_the_user_can_say_where_the_sign_is(tmp_path, header, row, given):
    samples, _ = read(tmp_path, table(f"time_s,V,{header}", "{s},{v}," + row), given)
    assert [sample[1:3] for sample in samples] == READINGS


def test_a_power_of_any_name_can_stand_for_the_current(tmp_path):
    content = "time_s,V,van_power\n0,12.5,-0.25\n"
    with pytest.raises(InputError, match="--column power=NAME"):
        read(tmp_path, content)
    assert read(tmp_path, content, "--column power=van_power --unit power=kW")[0][0].current_a == -20


def test_a_state_that_first_speaks_after_a_long_rest_gives_the_sign(tmp_path):
    rows = "".join(f"{n},13.3,0,Full\n" for n in range(300)) + "300,13.2,5,OB DISCHRG\n"
    assert read(tmp_path, "time_s,V,A,status\n" + rows)[0][-1].current_a == -5


def test_a_positive_current_that_is_named_a_discharge_is_reported(tmp_path):
    content, given = "time_s,V,Discharge Current (A)\n0,13,2\n", "--column current=discharge_current"
    assert "give --invert-current" in read(tmp_path, content, given)[1].warnings[0]
    assert read(tmp_path, content, f"{given} --invert-current")[1].warnings == []


def test_milliamperes_with_no_unit_are_reported(tmp_path):
    content = "time_s,V,current\n" + "".join(f"{30 * n},{13 - n / 1000},-600\n" for n in range(60))
    assert "--unit current=mA" in read(tmp_path, content)[1].warnings[1]
    assert read(tmp_path, content, "--unit current=mA")[1].warnings == []


def test_a_time_of_day_with_no_colons_is_not_read_as_seconds(tmp_path):
    rows = "".join(f"9{n // 6:02}{n % 6}0,13,-1\n" for n in range(30))
    samples, reader = read(tmp_path, "time,V,A\n" + rows)
    assert [sample.time_s for sample in samples] == [9 * 3600 + 10 * n for n in range(30)]
    assert "hhmmss" in reader.warnings[0]


def test_a_percentage_named_battery_is_no_second_battery(tmp_path):
    assert len(read(tmp_path, table("time_s,battery,V,A", "{s},8{n},{v},{a}"))[0]) == 3


def test_a_value_recorded_on_change_holds_until_the_next_or_until_it_is_unavailable(tmp_path):
    changes = [(0, "voltage", 13.2), (0, "current", -2), (3, "current", -50), (4, "current", "unavailable")]
    changes += [(9, "current", -10)]
    rows = "".join(f"sensor.battery_{name},{x},2025-06-14T0{hour}:00:00Z\n" for hour, name, x in changes)
    samples, _ = read(tmp_path, "entity_id,state,last_changed\n" + rows)
    assert net_ah(samples) == pytest.approx(-2 * 3 - 50, abs=0.05)
    assert samples[-1].gap


def test_readings_on_rows_of_their_own_are_joined(tmp_path):
    rows = "".join(f"{10 * n},13.{n},\n{10 * n + 1},,{n}\n" for n in range(5))
    samples, reader = read(tmp_path, "time_s,voltage_v,current_a\n" + rows)
    assert [sample[:3] for sample in samples] == [(10 * n + 1, 13 + n / 10, n) for n in range(5)]
    assert reader.warnings == []


DRIVE = "".join(f"{n},{13.1 + n % 2 / 50},{-30 + n % 2 * 9}\n" for n in range(20))


@pytest.mark.parametrize(
    ("later", "gaps"),
    [
        ([(32_400, 13.1, -17)], [True]),  # parked with the logger off
        ([(1200, 13.2, -40)], [True]),
        ([(32_400, 13.3, -0.03), (200_000, 13.3, -0.03)], [False, False]),  # a rest, logged seldom
        ([(1200, 13.2, -5), (2400, 13.2, -40)], [False, False]),  # a slower pace
        ([(3600, 13.0, -21)], [False]),  # a steady load, logged at its ends
        ([(3600, 12.0, -50)], [False]),  # the voltage bears it out
    ],
)
def test_a_hole_is_told_from_rows_that_are_far_apart(tmp_path, later, gaps):
    rows = DRIVE + "".join(f"{t},{v},{a}\n" for t, v, a in later)
    samples, reader = read(tmp_path, "time_s,voltage_v,current_a\n" + rows)
    assert [sample.gap for sample in samples] == [False] * 20 + gaps
    assert any("--max-interval-s" in warning for warning in reader.warnings) == any(gaps)


def trips(count, pause):
    """Drives at 1 Hz, a night apart, and then a pause that ends in the given row."""
    rows = [(40_000 * trip + n, 13.1, -30 + n % 2 * 9) for trip in range(count) for n in range(60)]
    rows.append((rows[-1][0] + pause[0], *pause[1:]))
    return "time_s,voltage_v,current_a\n" + "".join(f"{t},{v},{a}\n" for t, v, a in rows)


@pytest.mark.parametrize(
    ("pause", "is_hole"),
    [((30_000, 13.6, -0.03), True), ((300, 12.6, -45), True), ((3600, 13.0, -21), False)],
)
def test_a_logger_that_keeps_stopping_needs_no_more_proof(tmp_path, pause, is_hole):
    assert not read(tmp_path, trips(1, pause))[0][-1].gap
    assert read(tmp_path, trips(3, pause))[0][-1].gap == is_hole


def test_a_long_interval_that_passed_does_not_hide_a_later_hole(tmp_path):
    times_s = accumulate([900] * 60 + [4000, 900, 900, 18_000])
    rows = "".join(f"{t},{13.4 - min(t, 60_000) / 1e5:.3f},-2\n" for t in times_s)
    samples, _ = read(tmp_path, "time_s,voltage_v,current_a\n" + rows)
    assert [sample.gap for sample in samples] == [False] * 63 + [True]


def test_a_pause_before_the_pace_is_known_is_counted_and_reported(tmp_path):
    content = "time_s,voltage_v,current_a\n0,13,-20\n5,13,-20\n10800,13,-20\n"
    samples, reader = read(tmp_path, content)
    assert not samples[-1].gap
    assert "10,795 s near the start" in reader.warnings[0]
    assert read(tmp_path, content, "--max-interval-s 60")[0][-1].gap


def test_a_log_written_on_change_is_counted_whole(tmp_path):
    rng, time_s, soc, rows = random.Random(0), 0.0, 0.5, ""
    for _ in range(2000):
        dt_s, current_a = min(rng.expovariate(1 / 300), 1800), rng.uniform(-10, 10) + 20 * (0.5 - soc)
        time_s, soc = time_s + dt_s, soc + current_a * dt_s / 360_000
        rows += f"{time_s:.0f},{13.1 + 0.2 * soc + 0.004 * current_a:.2f},{current_a:.1f}\n"
    assert not any(sample.gap for sample in read(tmp_path, "time_s,voltage_v,current_a\n" + rows)[0])


def test_the_logs_own_gap_column_and_the_users_limit_are_believed(tmp_path):
    rows = DRIVE + "32400,13.1,-17\n"
    header = "time_s,voltage_v,current_a"
    assert not read(tmp_path, f"{header},gap\n" + rows.replace("\n", ",0\n"))[0][-1].gap
    assert not read(tmp_path, f"{header}\n{rows}", "--max-interval-s 40000")[0][-1].gap
    assert read(tmp_path, f"{header}\n{DRIVE}50,13.1,-17\n", "--max-interval-s 30")[0][-1].gap


@pytest.mark.parametrize(
    ("step", "unit", "fall_v", "expected_ah"),
    [
        (1000, "ms", 0, -0.82),
        (103, "ms", 0.01, -0.0844),
        (300, "ms", 0, -0.246),
        (1, "min", 0.04, -49.2),
        (1, "min", 0.012, -49.2),
        (1 / 120, "h", 0, -24.6),
    ],
)
def test_times_with_no_unit_are_not_taken_for_seconds(tmp_path, step, unit, fall_v, expected_ah):
    content = "time,V,A\n" + "".join(f"{n * step},{13 - n * fall_v:.2f},-50\n" for n in range(60))
    with pytest.raises(InputError, match=f"--unit time={unit}"):
        read(tmp_path, content)
    assert net_ah(read(tmp_path, content, f"--unit time={unit}")[0]) == pytest.approx(expected_ah, rel=0.01)
    assert len(read(tmp_path, content, "--unit time=s")[0]) == 60


def test_an_unsigned_discharge_on_the_flat_of_lfp_is_reported(tmp_path):
    rows = "".join(f"{120 * n},{3.29 - n / 4000:.3f},{{0}}\n" for n in range(40))
    assert "give --invert-current" in read(tmp_path, "time_s,volts,amps\n" + rows.format(20))[1].warnings[0]
    assert read(tmp_path, "time_s,volts,amps\n" + rows.format(-20))[1].warnings == []


def test_every_optional_column_reaches_the_sample(tmp_path):
    header = "time_s,voltage_v,current_a,device_soc,min_voltage_v,engine_running,cell_min_v,cell_max_v"
    content = f"{header},cell_2_v,cell_1_v\n0,6.6,1,0.5,5.5,1,3.2,3.4,3.4,3.2\n"
    content += "1,6.6,1,,,0,,,3.35,3.25\n2,6.6,1,,,,,,3.3,\n"
    first, second, third = read(tmp_path, content)[0]
    assert (*first[5:10], first.cells_v) == (0.5, 3.2, 3.4, 5.5, True, (3.2, 3.4))
    assert (*second[5:10], second.cells_v) == (None, 3.25, 3.35, None, False, (3.25, 3.35))
    assert (third.cells_v, third.cell_max_v) == ((), None)


@pytest.mark.parametrize(("soc", "expected"), [(55, 0.55), (0.55, 0.55), (550_000, None)])
def test_other_programs_cells_and_soc_are_read_where_their_size_gives_the_unit(tmp_path, soc, expected):
    [sample], reader = read(tmp_path, f"time_s,volts,amps,SOC,Cell 1,Cell 2\n0,6.6,1,{soc},3250,3350\n")
    assert (sample.device_soc, sample.cells_v, reader.warnings) == (expected, (3.25, 3.35), [])


def test_a_wide_table_with_no_header_is_refused_after_a_few_rows(tmp_path, monkeypatch):
    looked_at = []
    missing = TableReader._missing
    monkeypatch.setattr(
        TableReader, "_missing", lambda self, row: looked_at.append(row) or missing(self, row)
    )
    with pytest.raises(InputError, match="has no "):
        read(tmp_path, (",".join(map(str, range(2000))) + "\n") * 100)
    assert sum(map(len, looked_at)) < 30_000


def test_look_alike_exports_read_to_their_known_values(shared):
    folder = shared / "cases" / "logs"
    for known in json.loads((folder / "expected.json").read_text()):
        given = ["--only", "battery=house"] if "interleaved" in known["file"] else known.get("flags", [])
        options = LogOptions(**flags(" ".join(given)))
        samples = [
            row.sample for row in LogReader(folder / known["file"], options, capacity_ah=known["capacity_ah"])
        ]
        found = {
            "rows": len(samples),
            "first_voltage_v": samples[0].voltage_v,
            "net_ah": net_ah(samples),
            "first_temperature_c": samples[0].temperature_c,
        }
        assert {key: found[key] for key in found.keys() & known.keys()} == pytest.approx(
            {key: known[key] for key in found.keys() & known.keys()}, abs=1e-4
        ), known["file"]

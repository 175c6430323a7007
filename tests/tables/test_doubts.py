"""Nothing is misread silently: a doubt is refused or reported, with its remedy."""

import contextlib
import gzip
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bmsd.errors import InputError
from bmsd.tables.log import LogReader
from bmsd.tables.options import LogOptions
from tests.support.logs import flags, read_log

HEADER = "time_s,voltage_v,current_a\n"
LONG = HEADER + "".join(f"{n},12.5,-1\n" for n in range(5000))


@pytest.mark.parametrize(
    ("content", "cause", "remedy", "voltage_v"),
    [
        ("time_s;voltage_v;current_a\n1;3,701;2\n", "2: the comma in '3,701'", "--decimal comma", 3.701),
        ("time_s;voltage_mv;current_a\n1;3,701;2\n", "decimals or thousands", "--decimal point", 3.701),
        ("time,voltage,current\n1,3701,2\n", "'3701' is too high", "--unit voltage=mV", 3.701),
        ("time,voltage,current,temp\n1,3.7,2,298\n", "'298' is too high", "--unit temperature=K", 3.7),
        ("time,voltage,current,temp\n1,3.7,2,72\n", "'72' is too high", "--unit temperature=F", 3.7),
        ("time,V,I\n1,3701,2\n", "'3701' is too high", "--unit voltage=mV", 3.701),
        ("time,RxBt(V),I\n1,3.7,2\n", "no column for voltage_v", "--column voltage=RxBt", 3.7),
        ("time,voltage,current,soc_ref\n1,3.7,2,80\n", "'80' is too high", "--unit soc_ref=%", 3.7),
        ("time,voltage (raw),current\n1,3.7,2\n", "'raw' is not known", "--unit voltage=V", 3.7),
        (f"{HEADER}s,mV,A\n1,3700,2\n", "'v' or 'mV' is in doubt", "--unit voltage_v=mv", 3.7),
        (
            "time,Cell Voltage,Pack Voltage,I\n1,3.7,7.4,2\n",
            "2 ('Cell Voltage') or 3",
            "--column voltage=3",
            7.4,
        ),
        ("time,ch1,current\n1,3.7,2\n", "no column for voltage_v, only", "--column voltage=CH1", 3.7),
        ("time,V,I,temp,temperature\n1,3.7,2,20,21\n", "temperature may be", "--column temperature=", 3.7),
        (f"{HEADER}01/02/2024 10:00,3.7,2\n", "the day or the month", "--date-order dmy", 3.7),
        ("time,V,I\n10:00,3.7,2\n", "hours and minutes", "--unit time=h", 3.7),
        ("time,V,I\n45363.375,3.7,2\n45363.3753472,3.7,2\n", "count of days", "--unit time=d", 3.7),
        ("time,V,I\n45363.4166782,3.7,2\n", "count of days", "--unit time=d", 3.7),
    ],
)
def test_an_ambiguity_is_refused_with_the_flag_that_settles_it(tmp_path, content, cause, remedy, voltage_v):
    with pytest.raises(InputError, match=rf"log\.csv:.*{re.escape(cause)}.*{remedy.split()[0]}"):
        read_log(tmp_path, content)
    assert read_log(tmp_path, content, **flags(remedy))[0][0][1] == voltage_v


REFUSALS = {
    "is empty": b"",
    "no column for time_s": "vbat,ibat,tbat\n12.5,1,20\n",
    "only 'When it was', 'U', 'I'": "When it was;U;I\n1;12;1\n",
    "--encoding cp1251": "Время;Напряжение;Ток\n1;12;1\n".encode("cp1251"),
    "a header but no rows": HEADER,
    "add a first line": "0,12.5,1\n1,12.5,1\n",
    "within 500 rows": "title\n" * 600 + LONG,
    "has no current": f"{HEADER}0,12.5,\n1,12.5,\n",
    "line 2: it has 5 cells, but the header has 3": f"{HEADER}0,12,5,1,5\n",
    ":3: a second table": f"{HEADER}0,12.5,1\ntime_s,current_a,voltage_v\n1,1,12.5\n",
    "puts the earlier '3.700' in doubt": "t;mV;A\n" + "0;3.700;0\n" * 300 + "1;3.700,5;0\n",
    ":2: is longer than the limit": HEADER + "1" * 100_000,
    "cut off or damaged": gzip.compress(LONG.encode())[:-2000],
    "damaged workbook": b"PK\x03\x04 and no more",
    "old or password-protected Excel": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_refusals_name_the_cause(tmp_path, cause):
    with pytest.raises(InputError, match=rf"log\.csv.*{re.escape(cause)}"):
        read_log(tmp_path, REFUSALS[cause])


def test_a_missing_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot be read: No such file"):
        list(LogReader(tmp_path / "none.csv", LogOptions()))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("--unit volts=V", "--unit: unknown key 'volts'; did you mean 'voltage'"),
        ("--unit current=W", "Allowed: A, mA"),
        ("--encoding hex", "--encoding: is not a known"),
        ("--time-zone Mars/Olympus", "--time-zone: is not a known"),
    ],
)
def test_bad_flags(given, message):
    with pytest.raises(InputError, match=message):
        flags(given)


def test_unreadable_rows_are_skipped_and_counted(tmp_path):
    bad = "1,nan,1\n2,12.5,\n3,#DIV/0!,1\n4,12.5\n5,12.\0\0\09,12.5,1\n6,1e999,1\n7,12.5 V 3,1\nTotal,99,9\n"
    rows, reader = read_log(tmp_path, f"{HEADER}0,12.5,1\n{bad}8,12.5,1\n")
    assert [row[0] for row in rows] == [0, 8]
    assert reader.skipped_rows == 8
    assert reader.warnings[0].endswith("8 unreadable rows skipped (the first on line 3: voltage is 'nan')")


def test_a_number_that_overflows_in_its_unit_is_unreadable(tmp_path):
    assert read_log(tmp_path, "minutes,V,A\n1,12,1\n1e308,12,1\n")[0] == [(60, 12, 1, None)]


def test_a_last_row_that_was_cut_off_is_not_read_as_a_smaller_current(tmp_path):
    rows, reader = read_log(tmp_path, "time_s,voltage_v,current_a,temperature_c\n0,12.5,-125,20\n1,12.5,-1")
    assert len(rows) == 1
    assert "line 3: it is cut short" in reader.warnings[0]


def test_a_bad_optional_cell_costs_only_itself(tmp_path):
    rows, reader = read_log(tmp_path, "time_s,voltage_v,current_a,temp_c\n0,12,1,\n1,12,1,n/a\n2,12,1,ERR\n")
    assert [row[3] for row in rows] == [None] * 3
    assert reader.skipped_rows == 0
    assert "1 unreadable cell taken as empty (line 4: temperature is 'ERR')" in reader.warnings[0]


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("time,voltage_v,current\n0,12,1\n", "read with time in s, current in A; --unit"),
        ("time_s,voltage_v,current_a,Ambient Temp\n0,12,1,20\n", "--column temperature='Ambient Temp'"),
        (f"{HEADER}1709287200000,12,1\n", "read in ms since 1970"),
        (HEADER + "".join(f"2024-03-31 {t},12,1\n" for t in ("01:58", "01:59", "03:00")), "--time-zone"),
    ],
)
def test_an_assumption_is_reported(tmp_path, content, warning):
    assert warning in read_log(tmp_path, content)[1].warnings[0]


def test_repeated_and_backward_times_are_passed_on(tmp_path):
    rows, reader = read_log(tmp_path, f"{HEADER}5,12,1\n5,12,1\n2,12,1\n")
    assert [row[0] for row in rows] == [5, 5, 2]
    assert "1 step back in time (line 4: by 3 s)" in reader.warnings[0]


def test_a_log_with_its_newest_row_first_is_refused(tmp_path):
    with pytest.raises(InputError, match="newest row first"):
        read_log(tmp_path, HEADER + "".join(f"{9 - n},12,1\n" for n in range(9)))


def test_times_rounded_to_minutes_are_reported_but_doubled_rows_are_not(tmp_path):
    _, reader = read_log(tmp_path, HEADER + "".join(f"{n // 6 * 60},12.{n:02},1\n" for n in range(18)))
    assert "15 rows with new values but no new time (the first on line 3" in reader.warnings[0]
    assert read_log(tmp_path, HEADER + "".join(f"{n},12,1\n" * 6 for n in range(3)))[1].warnings == []


def test_a_german_date_and_clock_make_one_time(tmp_path):
    content = "Datum;Uhrzeit;U/V;I/A\n01.03.2024;10:00:00;12,5;1\n03.03.2024;10:00:00;12,5;1\n"
    assert [row[0] for row in read_log(tmp_path, content)[0]] == [1709287200, 1709460000]


PIECES = [*',;\t"\n\n\n .-:/e0123456789', "nan", "2024-01-01 ", "9999", "PM", "mV", "\0", "é", "²", HEADER]


@given(
    st.sampled_from(["", HEADER, "date;time;V;A\n"]), st.lists(st.sampled_from(PIECES)), st.binary(max_size=4)
)
def test_any_bytes_give_rows_or_a_refusal(tmp_path_factory, header, pieces, noise):
    with contextlib.suppress(InputError):
        rows, _ = read_log(tmp_path_factory.getbasetemp(), (header + "".join(pieces)).encode() + noise)
        assert rows
        assert all(abs(value) < float("inf") for row in rows for value in row[:3])

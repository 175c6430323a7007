"""One log, saved in many ways, reads the same."""

import datetime as dt
import gzip
import io
import json
import re
import sys
import zipfile
from itertools import pairwise

import openpyxl
import pyarrow as pa
import pytest
from pyarrow import parquet

from bmsd.errors import InputError
from bmsd.tables.log import LogReader
from bmsd.tables.options import LogOptions
from tests.support.logs import read_log

HEADER = "time_s,voltage_v,current_a,temperature_c"
BODY = "0,12.8,0,25\n1.5,9.75,-1234.5,25\n3600,12.625,-0.5,-10\n"
CLEAN = f"{HEADER}\n{BODY}"
ROWS = [(0, 12.8, 0, 25), (1.5, 9.75, -1234.5, 25), (3600, 12.625, -0.5, -10)]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
MILLI = "0,12800,0,{0}\n1500,9750,-1234500,{0}\n3600000,12625,-500,{1}\n"

FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": f"Zeit (s),Spannung (V),Strom (A),Temperatur (°C)\n{BODY}".encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": "# " + CLEAN.replace(",", "   "),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234").replace("3600", "3.600"),
    "thousands spaces": GERMAN.replace("1234", "1\xa0234"),
    "thousands commas": CLEAN.replace("-1234.5", '"-1,234.5"'),
    "quoted decimal commas": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "minus signs": CLEAN.replace("-1234.5", "(1234.5)").replace("-0.5", "0.5-").replace("-10", "−10"),
    "units in cells": CLEAN.replace("12.8", "12.8 V").replace("-0.5", "-500mA").replace("-10", "14 °F"),
    "title rows": f"sep=,\nLog of time voltage current\n\nNominal Voltage,12\n\0\n{CLEAN}",
    "empty rows and comments": CLEAN.replace("\n", "\n\n,,,\n# a remark, with a comma\n"),
    "trailing separators": f"{HEADER}\n" + BODY.replace("\n", ",,\n"),
    "header again": CLEAN.replace("3600", f"{HEADER}\n3600"),
    "other names": f"Test_Time(s),BatteryVoltage [V],Current in A,Aux_Temperature_1(℃)\n{BODY}",
    "french": f"Temps (s),Tension (V),Courant (A),Température (°C)\n{BODY}",
    "french in cp1252": f"Temps (s),Tension de la batterie (V),Courant (A),Température (°C)\n{BODY}".encode(
        "cp1252"
    ),
    "compounds": f"Zeit in Sekunden,Batteriespannung [V],Batteriestrom [A],Zellentemperatur [°C]\n{BODY}",
    "chinese": f"时间(s),总电压(V),电流(A),温度(℃)\n{BODY}",
    "short names": f"Time(Sec),Vol(V),Cur(A),T(℃)\n{BODY}",
    "each row in one cell": re.sub("(.+)", r'"\1"', CLEAN),
    "symbols": f"t/s,U/V,I/A,T/°C\n{BODY}",
    "T is not time": f"elapsed_s,batt_v,I_batt [A],T_cell [°C]\n{BODY}",
    "a title that lists the channels": f"Channels,Time,Current,Voltage\n\n{CLEAN}",
    "other order": "\n".join(",".join(line.split(",")[::-1]) for line in CLEAN.upper().splitlines()),
    "milli and kelvin": "time_ms,voltage_mV,Current (mA),temp_k\n" + MILLI.format(298.15, 263.15),
    "unit row": "Time,Voltage,Current,Temperature\n[ms],[mV],[mA],[deg F]\n" + MILLI.format(77, 14),
    "line break in a cell": CLEAN.replace("_c\n", "_c,note\n").replace("0,25\n", '0,25,"a\n1,2,3"\n'),
    "stray quote": CLEAN.replace("_c\n", "_c,note\n").replace("0,25\n", '0,25,"oops\n'),
}


@pytest.mark.parametrize("form", FORMS)
def test_reads_like_the_clean_file(tmp_path, form):
    rows, reader = read_log(tmp_path, FORMS[form])
    assert rows == ROWS
    assert reader.warnings == []


@pytest.mark.parametrize(
    ("times", "options", "steps_s"),
    [
        (["2024-03-01T10:00:00Z", "2024-03-01 11:00:01.5+01:00"], {}, [1.5]),
        (["20240301100059", "20240301100101"], {}, [2]),
        (["20240301_100059", "20240301-100101.5", "20240301 10:01:03"], {}, [2.5, 1.5]),
        (["2024-03-01_10-00-59", "2024-03-01 10.01.01"], {}, [2]),
        (["Fri Mar  1 10:00:59 2024", '"Fri, 01 Mar 2024 10:01:01 GMT"'], {}, [2]),
        (["Sat Jun 14 09:00:00 CEST 2025", "2025-06-14 09:00:02 CEST"], {}, [2]),
        (["2025-06-14 09:00:00 +0000 UTC", "Sat Jun 14 2025 11:00:02 GMT+0200 (Summer Time)"], {}, [2]),
        (["10:00:59:500", "10:01:01:000"], {}, [1.5]),
        (["1709287200000", "1709287201500"], {}, [1.5]),
        (["1709287200000000000", "1709287202000000000"], {}, [2]),
        (["23:59:59.5", "27:25:02", "1d 04:00:00"], {}, [12302.5, 2098]),
        (["23:59:59", "00:00:01", "00:00:00"], {}, [2, -1]),
        (["11:59:59 PM", "12:00:01 AM", "12:00:01 pm"], {}, [2, 43200]),
        (["59:58.5", "60:00.0"], {}, [1.5]),
        (["10:00", "10:30"], {"unit": {"time": "h"}}, [1800]),
        (["10:00", "10:30"], {"unit": {"time": "min"}}, [30]),
        (["12/3/2024 11:00:00 PM", "13/3/2024 1:00:00 AM"], {}, [7200]),
        (["3/12/24 23:00", "3/13/24 1:00"], {}, [7200]),
        (["01/02/2024 10:00", "01/03/2024 10:00"], {"date_order": "mdy"}, [86400]),
        (["01/02/2024 10:00", "01/03/2024 10:00"], {"date_order": "dmy"}, [29 * 86400]),
        (["01.02.2024 10:00:00", "02.02.2024 10:00:00"], {}, [86400]),
        (["31 Jan 2024 23:59:59", "Feb 1 2024 00:00:01 UTC", "2024/02/01 00:00:02"], {}, [2, 1]),
        (["45000.5", "45000.75"], {"unit": {"time": "d"}}, [21600]),
        (["2024-03-31 01:59", "2024-03-31 03:00"], {"time_zone": "Europe/Berlin"}, [60]),
        (
            ["2024-10-27 02:59", "2024-10-27 02:00", "2024-10-27 02:59", "2024-10-27 03:00"],
            {"time_zone": "Europe/Berlin"},
            [60, 3540, 60],
        ),
    ],
)
def test_times(tmp_path, times, options, steps_s):
    rows, _ = read_log(
        tmp_path, "timestamp,volts,amps\n" + "".join(f"{t},12.5,0\n" for t in times), **options
    )
    assert [after[0] - before[0] for before, after in pairwise(rows)] == pytest.approx(steps_s)


def test_date_and_time_in_two_columns(tmp_path):
    rows, _ = read_log(tmp_path, "Date;Time;V;A\n30.01.1970;10:00:00;12,5;0\n02.02.1970;10:00:01;12,5;0\n")
    assert [row[0] for row in rows] == [29 * 86400 + 36000, 32 * 86400 + 36001]


def test_decimal_commas_that_begin_after_many_whole_numbers(tmp_path):
    rows, _ = read_log(tmp_path, "time_s;voltage_v;current_a\n" + "0;12;0\n" * 500 + "1;12,5;0\n2;12,125;0\n")
    assert [row[1] for row in rows[-2:]] == [12.5, 12.125]


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def test_workbook_with_durations_and_numbers_as_text(tmp_path):
    data = [["A title"], HEADER.split(","), [dt.time(0), "12,8", 0, 25], [dt.timedelta(hours=30), 12.625, -1]]
    rows, _ = read_log(tmp_path, workbook(notes=[["time", "to go"]], data=data))
    assert rows == [(0, 12.8, 0, 25), (108000, 12.625, -1, None)]


def test_workbook_with_row_numbers_and_an_empty_row(tmp_path):
    data = [["n", *HEADER.split(",")], *([n, *row] for n, row in enumerate(ROWS)), [], ["Somme", 1, 2, 3, 4]]
    assert read_log(tmp_path, workbook(data=data))[0] == ROWS


def test_workbook_with_several_logs_says_which_it_read(tmp_path):
    book = workbook(one=[HEADER.split(","), ROWS[0]], two=[HEADER.split(","), ROWS[1]])
    rows, reader = read_log(tmp_path, book)
    assert rows == [ROWS[0]]
    assert "one, two was read; --sheet" in reader.warnings[0]
    assert read_log(tmp_path, book, sheet="two")[0] == [ROWS[1]]


def test_workbook_that_understates_its_size_is_read_whole(tmp_path):
    with (
        zipfile.ZipFile(io.BytesIO(workbook(log=[HEADER.split(","), *ROWS]))) as right,
        zipfile.ZipFile(file := io.BytesIO(), "w") as wrong,
    ):
        for name in right.namelist():
            wrong.writestr(name, right.read(name).replace(b'"A1:D4"', b'"A1:D2"'))
    assert read_log(tmp_path, file.getvalue())[0] == ROWS


def parquet_file(times):
    _, volts, amps, celsius = zip(*ROWS, strict=True)
    columns = {"Time": times, "Voltage / V": pa.array(volts, pa.float32()), "Current / A": amps}
    columns |= {"temp_c": celsius, "tags": [[1], [], None]}
    parquet.write_table(pa.table(columns), file := io.BytesIO(), row_group_size=2)
    return file.getvalue()


@pytest.mark.parametrize(
    "kind", [pa.duration("ms"), pa.timestamp("ms"), pa.timestamp("ms", "Europe/Berlin")], ids=str
)
def test_parquet(tmp_path, kind):
    assert read_log(tmp_path, parquet_file(pa.array([0, 1500, 3_600_000], kind)))[0] == ROWS


def test_parquet_that_cannot_be_read_names_the_remedy(tmp_path, monkeypatch):
    content = parquet_file([0, 1, 2])
    for damaged in (content[:-20], content[:4] + bytes(100) + content[104:]):
        with pytest.raises(InputError, match="cut off or damaged"):
            read_log(tmp_path, damaged)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"pip install 'bmsd\[parquet\]'"):
        read_log(tmp_path, content)


def test_testers_exports_read_to_their_known_values(shared):
    folder = shared / "data" / "exports"
    for known in json.loads((folder / "expected.json").read_text()):
        options = LogOptions(invert_current="discharge_positive" in known["file"])
        reader = LogReader(folder / known["file"], options)
        samples = [row.sample for row in reader]
        steps = [(after.time_s - before.time_s, after.current_a) for before, after in pairwise(samples)]
        found = {
            "rows": len(samples),
            "repeated_times": sum(dt_s == 0 for dt_s, _ in steps),
            "duration_s": round(samples[-1].time_s - samples[0].time_s, 3),
            "first_voltage_v": samples[0].voltage_v,
            "last_voltage_v": samples[-1].voltage_v,
            "net_ah_integrated": sum(dt_s * current_a for dt_s, current_a in steps) / 3600,
        }
        assert found == pytest.approx({key: known[key] for key in found}, abs=1e-5), known["file"]
        assert [warning for warning in reader.warnings if "states no unit" not in warning] == []

import io
import math
import random
import subprocess
import sys
import tracemalloc

import pytest

from bmsd.records import Sample
from bmsd.tables.log import LogReader
from bmsd.tables.log_writer import write_log
from bmsd.tables.options import LogOptions
from tests.support.logs import read_log

HEADER = "time_s,voltage_v,current_a\n"


def simulated(currents_a, reported=lambda current_a: current_a):
    """A noisy 2 Ah cell with a straight OCV curve, logged every 10 s."""
    noise, soc, lines = random.Random(0), 0.5, [HEADER]
    for n, current_a in enumerate(currents_a):
        soc += current_a * 10 / 3600 / 2
        voltage_v = 3.3 + 0.9 * soc + 0.05 * current_a + noise.gauss(0, 0.003)
        lines.append(f"{10 * n},{voltage_v:.4f},{reported(current_a) + noise.gauss(0.01, 0.01):.4f}\n")
    return "".join(lines)


LOADS = {
    "steady discharge": [-1] * 200,
    "steady charge": [1] * 200,
    "rest, then discharge": [0] * 200 + [-1] * 200,
    "pulses that net to nothing": [-2, -2, 0, 2, 2, 0] * 30,
    "one pulse": [0] * 5 + [-2] * 3 + [0] * 5,
}


@pytest.mark.parametrize("load", LOADS)
def test_a_reversed_current_is_reported_and_never_flipped(tmp_path, load):
    right, wrong = simulated(LOADS[load]), simulated(LOADS[load], lambda current_a: -current_a)
    assert read_log(tmp_path, right)[1].warnings == []
    rows, reader = read_log(tmp_path, wrong)
    assert reader.warnings[0].endswith("give --invert-current")
    assert [-row[2] for row in rows] == pytest.approx(LOADS[load], abs=0.1)
    rows, reader = read_log(tmp_path, wrong, invert_current=True)
    assert reader.warnings == []
    assert [row[2] for row in rows] == pytest.approx(LOADS[load], abs=0.1)
    assert (
        read_log(tmp_path, right, invert_current=True)[1].warnings[0].endswith("leave out --invert-current")
    )


def test_noise_at_rest_says_nothing_of_the_sign(tmp_path):
    assert read_log(tmp_path, simulated([0] * 3000))[1].warnings == []


def test_a_current_logged_without_its_sign_is_reported(tmp_path):
    _, reader = read_log(tmp_path, simulated([-1] * 200 + [0] * 5 + [1] * 200, abs))
    assert "never changes its sign" in reader.warnings[0]


def test_what_is_written_reads_back(tmp_path):
    samples = [
        Sample(1709287200.000125, 12.5, -0.001, None, gap=True, device_soc=0.5),
        Sample(1709287201.0, 12.625, None, -5.0),
    ]
    with (path := tmp_path / "log.csv").open("w") as file:
        assert write_log(file, samples, ("device_soc", "gap")) == 2
    assert [row.sample for row in LogReader(path, LogOptions(), need_current=False)] == samples


def test_what_is_not_known_is_written_empty():
    write_log(file := io.StringIO(), [Sample(0.0, math.nan, -0.0)])
    assert file.getvalue() == "time_s,voltage_v,current_a,temperature_c\n0.0,,0.0,\n"


def test_a_skipped_row_hands_its_gap_on(tmp_path):
    content = (
        "time_s,voltage_v,current_a,soc_ref,gap\n0,12,1,0.5,0\n9,,,,1\n10,12,1,,\n11,12,1,,TRUE\n12,12,1,,\n"
    )
    _, reader = read_log(tmp_path, content)
    assert [(row.sample.gap, row.soc_ref) for row in reader] == [
        (False, 0.5),
        (True, None),
        (True, None),
        (False, None),
    ]


def test_a_row_of_a_clean_log_does_not_depend_on_later_rows(tmp_path):
    lines = [HEADER, "1.000,3.700,-1.500\n", "2.000,3.650,-1.500\n", "3,3.6,0.25\n"]
    whole, _ = read_log(tmp_path, "".join(lines))
    assert read_log(tmp_path, "".join(lines[:2]))[0] == whole[:1] == [(1, 3.7, -1.5, None)]


def test_a_long_log_is_never_held_in_memory(tmp_path):
    (path := tmp_path / "log.csv").write_text(simulated([1, -1] * 10_000))
    reader = LogReader(path, LogOptions())
    next(iter(reader))
    tracemalloc.start()
    rows = sum(1 for _ in reader)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert rows == 20_000
    assert peak_bytes < path.stat().st_size


def test_reading_a_log_and_tracking_health_import_nothing_heavy():
    code = (
        "import sys, bmsd.cli.log_flags, bmsd.health.tracker;"
        "print({'numpy', 'openpyxl', 'pyarrow'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"

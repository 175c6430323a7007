import csv
import math
from datetime import datetime

import pytest

from bmsd.offline.simulator.house import House
from bmsd.offline.simulator.sensor import Sensor, SensorSpec
from bmsd.sources.decoder import cell_voltages
from bmsd.store import history_file
from bmsd.store.history_file import FILE_NAME, Tier
from bmsd.tables.log import LogReader
from bmsd.tables.log_writer import write_log
from bmsd.tables.options import LogOptions
from bmsd.units import DAY_S
from tests.support.history import NOON, Recorder
from tests.support.snapshots import REPORT
from tools.rig import until
from tools.rig.process import DaemonProcess


@pytest.fixture
def daemon(tmp_path):
    daemon = DaemonProcess(tmp_path, None)
    del daemon.config["mqtt"]
    daemon.add_string("house", {"device": "vedirect", "port": str(tmp_path / "tty")})
    daemon.write_config()
    yield daemon
    daemon.kill()


@pytest.fixture
def exported(bmsd, daemon, tmp_path):
    def run(*arguments):
        status, _, error = bmsd("export", daemon.path, *arguments, "--out", tmp_path / "out.csv")
        return (
            [row.sample for row in LogReader(tmp_path / "out.csv", LogOptions())]
            if status == 0
            else (status, error)
        )

    return run


async def test_estimates_and_dates_are_added_on_request_and_the_log_reads_the_same(
    daemon, exported, tmp_path
):
    recorder = Recorder(daemon.state_dir)
    await recorder.record(2)
    await recorder.history.flush()
    assert exported() == exported("--estimates", "--dates")
    with (tmp_path / "out.csv").open() as file:
        first = next(csv.DictReader(file))
    assert datetime.fromisoformat(first["date"]).timestamp() == NOON + 1
    assert list(first)[-4:] == ["soc", "soc_sigma", "soh", "date"]
    assert (float(first["soc"]), float(first["soh"])) == (pytest.approx(REPORT.estimate.soc, abs=1e-4), 0.75)
    await recorder.history.close()


async def test_writes_a_log_with_its_gaps_while_the_history_is_open(daemon, exported):
    recorder = Recorder(daemon.state_dir)
    await recorder.record(2)
    recorder.add(30, 5.0, gap=True, temperature_c=None)
    await recorder.history.flush()
    assert [sample[:5] for sample in exported()] == [
        (NOON + 1, 12.5, -2, 20, True),
        (NOON + 2, 12.5, -2, 20, False),
        (NOON + 32, 12.5, 5, None, True),
    ]


async def test_thinned_rows_come_only_on_request(daemon, exported, monkeypatch):
    monkeypatch.setattr(history_file, "_CHUNK_ROWS", 1)
    monkeypatch.setattr(history_file, "TIERS", (Tier(1, 600), Tier(60, DAY_S), Tier(3600, DAY_S)))
    recorder = Recorder(daemon.state_dir)
    await recorder.record(1 + 720, 10.0)
    await recorder.history.close()
    assert len(exported()) == 60
    assert len(exported("--days", 1)) == 1 + 110 + 60
    assert len(exported("--days", 0.001)) == 9
    assert exported("--days", "-1")[0] == 2


async def test_finds_the_services_history_when_the_config_names_no_folder(
    daemon, exported, monkeypatch, tmp_path
):
    await Recorder(daemon.state_dir).record(3)
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path / "empty"))
    monkeypatch.setattr("bmsd.cli.state_dir.SERVICE_STATE_DIR", daemon.state_dir)
    del daemon.config["state_dir"]
    daemon.write_config()
    assert len(exported()) == 3


async def test_says_what_is_missing_or_wrong(daemon, exported):
    def refusal(*arguments):
        status, error = exported(*arguments)
        assert status == 2
        return error

    assert "run the daemon first" in refusal()
    recorder = Recorder(daemon.state_dir)
    await recorder.history.flush()
    assert "no samples yet" in refusal()
    await recorder.record(500)
    await recorder.record(1, name="starter")
    await recorder.history.close()
    assert "name one of: house, starter" in refusal()
    assert "did you mean 'house'" in refusal("huose")
    path = daemon.state_dir / FILE_NAME
    content = path.read_bytes()
    for damaged in (b"", b"text", content[:2048], content.replace(b"x\x9c", b"x\x9d")):
        path.write_bytes(damaged)
        assert "cannot be read as a history" in refusal("house")
        assert path.read_bytes() == damaged


def test_a_string_that_never_had_a_sample_leaves_an_earlier_export(bmsd, daemon, exported, tmp_path):
    (tmp_path / "out.csv").write_text("earlier")
    daemon.start()
    until(lambda: "house: STALE" in bmsd("status", daemon.path)[1])
    daemon.stop()
    status, error = exported()
    assert (status, "no samples of house yet" in error) == (2, True)
    assert (tmp_path / "out.csv").read_text() == "earlier"


def simulate(path, days, soc, seed):
    """Write a simulated house bank's log, as a cheap sensor sees it, and give the true SOC."""
    house, sensor = House(soc=soc, seed=seed), Sensor(SensorSpec(gain=1.005, offset_a=0.1), seed)
    truths = [house.step(120) for _ in range(round(days * DAY_S / 120))]
    with path.open("w") as file:
        write_log(file, map(sensor.measure, truths))
    return [truth.soc for truth in truths]


def test_a_simulated_week_exported_and_fitted_improves_the_estimate(bmsd, daemon, tmp_path):
    week, log, profile, later, out = (tmp_path / name for name in ("week", "log", "fit.yaml", "later", "out"))
    label = ("--chemistry", "lfp", "--series", 4, "--capacity-ah", 280)
    samples = len(simulate(week, 7, soc=0.3, seed=1))
    battery = {"chemistry": "lfp", "series": 4, "capacity_ah": 280}
    daemon.add_string("house", {"device": "file", "path": str(week), "speed": 1e6}, battery=battery)
    daemon.start()
    until(lambda: f"{samples:,} samples" in bmsd("status", daemon.path)[1])
    assert daemon.stop() == 0
    assert bmsd("export", daemon.path, "--out", log)[0] == 0
    assert bmsd("fit", log, *label, "--out", profile)[0] == 0

    def rms_error(*battery):
        assert bmsd("replay", later, *battery, "--out", out)[0] == 0
        with out.open() as file:
            errors = [float(row["soc"]) - soc for row, soc in zip(csv.DictReader(file), truths, strict=True)]
        return math.hypot(*errors) / math.sqrt(len(errors))

    truths = simulate(later, 2, soc=0.5, seed=2)
    before, after = rms_error(*label), rms_error("--profile", profile)
    assert after < 0.8 * before


async def test_optional_columns_follow_the_released_ones_if_any_row_has_them(bmsd, daemon):
    recorder = Recorder(daemon.state_dir)
    recorder.add()
    recorder.add(device_soc=0.5, engine_running=False, **cell_voltages([3.301, 3.25]))
    await recorder.history.close()
    header, first, second = bmsd("export", daemon.path, "--out", "-")[1].splitlines()
    assert header.split(",")[4:] == [
        *("gap", "device_soc", "engine_running", "cell_min_v", "cell_max_v", "cell_1_v", "cell_2_v")
    ]
    assert first.endswith(",1,,,,,,")
    assert second.endswith(",0,0.5,0,3.25,3.301,3.301,3.25")

import asyncio
import json

import pytest

from bmsd.codes import WORDS
from bmsd.outputs.notices import words
from bmsd.outputs.status import serve_status
from tests.support.snapshots import NOTHING_KNOWN, PACK, REFUSED, REPORT, snapshot
from tests.support.waiting import running
from tools.rig import until
from tools.rig.devices import Shunt
from tools.rig.process import DaemonProcess


async def test_shows_each_string_in_plain_words(bmsd, tmp_path):
    strings = [
        snapshot(verdict=REFUSED, alarms=("low_soc",)),
        snapshot("house", live=False, fault="noise \x1b[2J", report=PACK),
        snapshot("spare", live=False, report=NOTHING_KNOWN),
    ]
    config = tmp_path / "bmsd.yaml"
    origins = {"spare": ["jbd on a gives cells"]}
    async with running(serve_status(config, "van", lambda: strings, lambda: ["no broker"], lambda: origins)):
        await asyncio.sleep(0)
        status, out, _ = await asyncio.to_thread(bmsd, "status", config)
    assert status == 0
    assert out.splitlines() == [
        "van: running",
        "  fault    no broker",
        "",
        "starter: live, 453 samples, ekf",
        "  charge   82.4 % ± 3.0, the device says 90 %",
        "  reading  12.50 V, -4.00 A, -50 W, 21.0 °C",
        "  empty in 14 h",
        "  health   75 %, 66.5 Ah, 95 % of rated (capacity not measured yet)",
        "  cells    lowest 2.070 V, highest 2.100 V",
        "  engine   RESTART NOW, will crank, dip to 8.5 V expected",
        f"  because  {WORDS['too_cold']}",
        f"  alarm    {WORDS['low_soc']}",
        "",
        "house: STALE, these values are 5 min old",
        "  usable   78 %, 50.0 Ah left",
        "  charge   82.4 % ± 3.0, the device says 90 %",
        "  reading  12.50 V, -4.00 A, -50 W, 21.0 °C",
        "  health   75 %, 66.5 Ah, 95 % of rated",
        "  cells    lowest 3.210 V, highest 3.300 V",
        "  switches charge on, discharge on",
        "  alarm    The sensor sends nothing: noise  [2J",
        f"  warning  {words('weak_cell')} (cell 3, which costs about 8 Ah)",
        f"  advice   {words('discharge_deeply')}",
        "",
        "spare: STALE, no sample yet",
        "  alarm    The sensor sends nothing: check its power and its cable",
        "  from     jbd on a gives cells",
    ]


async def test_a_tiny_drain_is_not_shown_as_minus_zero(bmsd, tmp_path):
    strings = [snapshot(sample=REPORT.sample._replace(current_a=-0.03))]
    async with running(serve_status(tmp_path / "bmsd.yaml", "van", lambda: strings, list)):
        await asyncio.sleep(0)
        assert "-0.03 A, +0 W" in (await asyncio.to_thread(bmsd, "status", tmp_path / "bmsd.yaml"))[1]


async def test_finds_the_service_from_the_folder_that_it_was_installed_from(bmsd, tmp_path, monkeypatch):
    original, installed = tmp_path / "bmsd.yaml", tmp_path / "installed.yaml"
    original.touch()
    installed.touch()
    monkeypatch.setattr("bmsd.cli.config_flag.USUAL_CONFIGS", (original, installed))
    async with running(serve_status(installed, "van", list, list, dict)):
        await asyncio.sleep(0)
        assert await asyncio.to_thread(bmsd, "status") == (0, "van: running\n", "")
        assert "no daemon is running" in (await asyncio.to_thread(bmsd, "status", original))[2]


@pytest.fixture
def daemon(tmp_path):
    daemon, shunt = DaemonProcess(tmp_path, None), Shunt(tmp_path / "tty")
    del daemon.config["mqtt"]
    shunt.plug_in()
    daemon.add_string("house", shunt.source)
    daemon.start()
    yield daemon
    daemon.kill()
    shunt.close()


def test_finds_a_daemon_with_no_http_and_no_broker_by_any_path_to_its_config(bmsd, daemon, monkeypatch):
    monkeypatch.chdir(daemon.path.parent)
    until(lambda: "house: live" in bmsd("status")[1])
    assert json.loads(bmsd("status", daemon.path, "--json")[1])["strings"]["house"]["voltage_v"] == 12.5
    daemon.stop()
    status, _, error = bmsd("status", "bmsd.yaml")
    assert status == 1
    assert "no daemon is running bmsd.yaml" in error


def test_a_missing_config_is_bad_usage(bmsd, tmp_path):
    status, _, error = bmsd("status", tmp_path / "typo.yaml")
    assert status == 2
    assert "no such file" in error

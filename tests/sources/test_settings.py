import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from bmsd import yaml_file
from bmsd.errors import InputError
from bmsd.schema import Settings
from bmsd.sources import registry
from bmsd.sources.hub import Hub
from bmsd.sources.settings import StringSource
from tests.support.device_examples import DBC
from tests.support.wires import string_source

PAGES = ("devices.md", "bluetooth.md", "racks.md", "architecture.md")
MANUAL = "".join((Path(__file__).parents[2] / "docs" / page).read_text() for page in PAGES)
BUS = "bus: {interface: socketcan, channel: can0}"


class String(Settings):
    source: StringSource


def load(folder, text):
    (folder / "pack.dbc").write_text(DBC)
    (folder / "drive.csv").touch()
    (folder / "config.yaml").write_text(text)
    return yaml_file.load(folder / "config.yaml", String).source


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("vedirect", ":1: source: must hold keys and values"),
        ("\n  device: vedirekt", ":2: source.device: unknown device 'vedirekt'; did you mean 'vedirect'"),
        ("\n  device: jbd\n  prot: a", ":3: source.prot: unknown key 'prot'; did you mean 'port'"),
        ("\n- {device: jbd, port: a}\n- {device: jk}", ":3: source.1.port: is required"),
        ("{port: a}", "source.device: is required"),
        ("{device: bmw-i3}", "source.bus: is required"),
        ("{device: bmw-i3, bus: {interface: socketcan}}", "source.bus.channel: is required"),
        ("{device: bmw-i3, bus: {interface: sokcetcan, channel: 0}}", "did you mean 'socketcan'"),
        (f"{{device: lem-cab, {BUS}}}", "nothing here gives the voltage"),
        ("{device: pzem-017, port: a, use: [soc]}", "this source has no soc"),
        ("[{device: jbd, port: a}, {device: jk, port: b}]", "nothing is taken from jk"),
        ("[{device: jbd, port: a, use: soc}, {device: jk, port: b, use: soc}]", "two sources have soc"),
        ("[{device: file, path: drive.csv}, {device: jk, port: b}]", "cannot be combined"),
        ("[]", "from 1 to 8"),
        ("{device: file, path: none.csv}", "none.csv: cannot be read"),
        (f"{{device: dbc, {BUS}, dbc: none.dbc, signals: {{voltage: V}}}}", "source.dbc: .*cannot be read"),
        (
            f"{{device: dbc, {BUS}, dbc: pack.dbc, signals: {{voltage: V}}}}",
            "source.signals: .*no signal 'V'",
        ),
        ("{device: mqtt}", "source.topics: is required"),
        ("{device: mqtt, topics: {voltage: a/+/b}}", "must name one topic"),
        ("{device: mqtt, topics: {volts: a}}", "source.topics.volts.*must be 'voltage'"),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, source, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, f"source: {source}\n")


@pytest.mark.parametrize(
    ("sources", "message"),
    [
        ([{"device": "jbd", "port": "a"}, {"device": "jk", "port": "a"}], "share a but differ in baudrate"),
        ([{"device": "mqtt", "topic": "a"}], "add an `mqtt` section"),
    ],
)
def test_strings_that_cannot_run_together(sources, message):
    with pytest.raises(InputError, match=message):
        Hub({str(index): string_source(source) for index, source in enumerate(sources)}, print)


def test_an_edited_dbc_makes_a_changed_source(tmp_path):
    text = f"source: {{device: dbc, {BUS}, dbc: pack.dbc, signals: {{voltage: Volts}}}}"
    before = load(tmp_path, text)
    assert load(tmp_path, text) == before
    (tmp_path / "pack.dbc").write_text(DBC.replace("0.01", "0.02"))
    assert yaml_file.load(tmp_path / "config.yaml", String).source != before


def test_the_manual_has_a_valid_example_and_every_option_of_each_device(tmp_path):
    blocks = [
        block for block in re.findall(r"```yaml\n(.*?)```", MANUAL, re.S) if "source" in yaml.safe_load(block)
    ]
    sources = [source for block in blocks for source in load(tmp_path, block)]
    assert {source.device for source in sources} == set(registry.names())
    assert not {
        key
        for source in sources
        for key in type(source).model_fields
        if not re.search(rf"`{key}`|\b{key}:", MANUAL)
    }


def test_the_manuals_new_device_works_as_a_plug_in(tmp_path):
    (tmp_path / "my_shunt.py").write_text(re.search(r"```python\n(.*?)```", MANUAL, re.S)[1])
    metadata = tmp_path / "my_shunt-1.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Name: my-shunt\nVersion: 1\n")
    group, name, target = re.search(r'entry-points\."(.*)"\]\n(\S+) = "(.*)"', MANUAL).groups()
    (metadata / "entry_points.txt").write_text(f"[{group}]\n{name} = {target}\n")
    (tmp_path / "shunt.log").write_text("(1.0) can0 400#EC049CFF\n")
    command = [sys.executable, "-m", "bmsd", "decode", tmp_path / "shunt.log", "--device", name, "--out", "-"]
    output = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(tmp_path)}, text=True)
    assert output.splitlines()[1].startswith("1.0,12.6,-10.0,")

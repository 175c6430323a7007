"""Installs into a scratch root, with systemd's own tools."""

import io
import os
import shutil
import sys
from pathlib import Path

import pytest

from bmsd.cli.setup import service
from bmsd.config import load
from bmsd.demo.world import DBC
from tests.support.broker import require_program

CONFIG = """mqtt: {username: me, password_file: secrets/mqtt}
strings:
  car:
    battery: {chemistry: agm, series: 6, capacity_ah: 70}
    source:
      device: dbc
      dbc: %s
      signals: {voltage: Voltage, current: Current}
      bus: {interface: socketcan, channel: can0}
"""


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(service, "_HIDDEN", (str(tmp_path),))  # as a home folder is
    Path("secrets").mkdir()
    Path("secrets/mqtt").write_text("hunter2\n")
    Path("bmsd.yaml").write_text(CONFIG % shutil.copy(DBC, tmp_path / "my.dbc"))
    (tmp_path / "root").mkdir()
    return tmp_path / "root"


@pytest.fixture
def install(bmsd, root):
    require_program("systemd-sysusers")
    if os.geteuid():
        pytest.skip("only root can give a file to the service's group")
    return lambda *flags: bmsd("install", "--root", root, *flags)


def test_it_shows_its_steps_and_changes_nothing(bmsd, root):
    status, out, _ = bmsd("install", "--root", root, "--dry-run")
    assert status == 0
    assert all(words in out for words in ("user bmsd", "/etc/bmsd/my.dbc", "bmsd.service", "at each boot"))
    assert not list(root.iterdir())


@pytest.mark.parametrize(
    ("key", "text"),
    [
        ("username_env", CONFIG.replace("username: me", "username_env: WHO") % "my.dbc"),
        (
            "password_env",
            "strings: {a: {battery: {chemistry: lfp, series: 4, capacity_ah: 70},\n"
            "  source: {device: venus, broker: {host: gx, username: me, password_env: WHAT}}}}\n",
        ),
    ],
)
def test_it_warns_of_any_variable_that_the_service_will_lack(bmsd, root, key, text):
    Path("bmsd.yaml").write_text(text)
    status, _, errors = bmsd("install", "--root", root, "--dry-run")
    assert status == 0
    assert f"the service has no {key}" in errors


def test_without_a_yes_nothing_is_changed(install, root, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO("\n"))
    assert install()[0] == 1
    assert not list(root.iterdir())


def test_it_installs_the_user_the_unit_and_the_config_with_its_files(install, root):
    assert install("--yes")[0] == 0
    [user] = [line.split(":") for line in (root / "etc/passwd").read_text().splitlines() if "bmsd" in line]
    assert user[-1].endswith("nologin")
    for name in ("bmsd.yaml", "my.dbc", "secrets/mqtt"):
        status = (root / "etc/bmsd" / name).stat()
        assert (status.st_mode & 0o777, status.st_gid) == (0o640, int(user[3]))
    assert (root / "etc/bmsd/bmsd.yaml").read_text() == CONFIG % "/etc/bmsd/my.dbc"
    program = (root / "usr/local/bin/bmsd").readlink()
    assert f"PATH={program.parent}:" in (root / "etc/systemd/system/bmsd.service").read_text()
    assert (root / "etc/systemd/system/multi-user.target.wants/bmsd.service").is_symlink()


def test_a_config_saved_as_utf_16_has_its_paths_moved_too(install, root):
    config = Path("bmsd.yaml")
    config.write_text(config.read_text(), "utf-16")
    assert install("--yes")[0] == 0
    assert (root / "etc/bmsd/bmsd.yaml").read_text() == CONFIG % "/etc/bmsd/my.dbc"


def test_an_installed_config_is_kept_unless_forced(install, root):
    Path("bmsd.yaml").write_text(f"node: first\n{CONFIG % DBC}")
    assert install("--yes")[0] == 0
    Path("bmsd.yaml").write_text(f"node: second\n{CONFIG % DBC}")
    installed = root / "etc/bmsd/bmsd.yaml"
    assert (install("--yes")[0], load(installed).node) == (0, "first")
    assert "add --force" in install("bmsd.yaml", "--yes")[2]
    assert install("--yes", "--force")[0] == 0
    assert (load(installed).node, load(installed.with_suffix(".yaml.old")).node) == ("second", "first")


def test_a_config_that_the_service_could_not_use_is_refused(bmsd, root):
    Path("bmsd.yaml").write_text(f"state_dir: state\n{CONFIG % DBC}")
    status, _, error = bmsd("install", "--root", root, "--dry-run")
    assert (status, "only to /var/lib/bmsd" in error) == (2, True)

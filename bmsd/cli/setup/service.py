"""The steps that make bmsd a systemd service. Each can be repeated."""

import json
import os
import re
import subprocess
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from importlib import metadata
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urlparse

from pydantic import BaseModel

from bmsd.cli.config_flag import SERVICE_CONFIG, USUAL_CONFIGS
from bmsd.config import load
from bmsd.errors import BmsdError, InputError
from bmsd.yaml_file import read_text

_VENV = Path("/opt/bmsd")
_LINK = Path("/usr/local/bin/bmsd")
_UNIT = Path("/etc/systemd/system/bmsd.service")
_USERS = Path("/etc/sysusers.d/bmsd.conf")
_HIDDEN = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")  # by the unit's ProtectHome and PrivateTmp


class Step(NamedTuple):
    text: str
    do: Callable[[], object]


def _is_hidden(path: Path) -> bool:
    return any(map(path.resolve().is_relative_to, _HIDDEN))


def _run(*command: object) -> None:
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, errors="replace", check=False)
    if done.returncode:
        raise BmsdError(" ".join((done.stderr or done.stdout).strip().splitlines()[-3:]))


def _own_origin() -> Path | None:
    """The wheel or the folder that pip installed this program from, if it is still there."""
    with suppress(metadata.PackageNotFoundError, KeyError):
        url = urlparse(json.loads(metadata.distribution("bmsd").read_text("direct_url.json") or "{}")["url"])
        if url.scheme == "file" and (path := Path(unquote(url.path))).exists():
            return path
    return None


def _settings(value: object, key: str = "") -> Iterator[tuple[str, object]]:
    """Every value of a config, however deep, with its key."""
    if isinstance(value, BaseModel):
        for name, each in value:
            yield from _settings(each, name)
    elif isinstance(value, dict | list | tuple):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _settings(each)
    else:
        yield key, value


class Installation:
    """Plans without changing anything. Raises InputError where the service could not work."""

    def __init__(self, root: Path, config: Path | None, wheel: Path | None, *, replace: bool) -> None:
        if not root.is_dir():
            raise InputError(f"--root: {root} is no folder; make it first")
        self._root = root.resolve()
        self._programs = Path(sysconfig.get_path("scripts"))
        self.notes: list[str] = []
        self.steps = [
            *self._program(wheel),
            Step(f"add the user bmsd, who cannot log in ({_USERS})", self._add_user),
            *self._config(config, replace),
            Step(f"write the unit {_UNIT}", self._write_unit),
            Step("start bmsd at each boot" + (", and now" if self._is_live else ""), self._enable),
        ]

    @property
    def _is_live(self) -> bool:
        return self._root == Path("/")

    def _at(self, path: Path) -> Path:
        return self._root / path.relative_to("/")

    def _write(self, path: Path, content: bytes, *, private: bool = False) -> None:
        """A private file can be read by root and the service alone, and by nobody else at any moment."""
        target = self._at(path)
        for folder in reversed(target.parents):
            if not folder.exists():
                folder.mkdir()
                folder.chmod(0o755)
        draft = target.with_name(f".{target.name}.part")
        draft.unlink(missing_ok=True)
        draft.touch(0o600, exist_ok=False)
        draft.write_bytes(content)
        if private:
            os.chown(draft, -1, self._group())
        draft.chmod(0o640 if private else 0o644)
        draft.replace(target)

    def _group(self) -> int:
        for line in self._at(Path("/etc/group")).read_text(errors="replace").splitlines():
            if line.startswith("bmsd:"):
                return int(line.split(":")[2])
        raise BmsdError("there is no group bmsd in /etc/group")

    def _program(self, wheel: Path | None) -> Iterator[Step]:
        if wheel is None and any(map(_is_hidden, (self._programs, Path(__file__)))):
            wheel = _own_origin()
            if wheel is None:
                raise InputError(
                    f"the service cannot see {self._programs}; give --wheel FILE to install a copy"
                )
        if wheel is not None:
            if not wheel.exists():
                raise InputError(f"--wheel: {wheel}: there is no such file; check the path")
            self._programs = _VENV / "bin"
            yield Step(f"install {wheel} and what it needs in {_VENV}, with pip", partial(self._pip, wheel))
        if self._is_live and _is_hidden(Path(sys.executable)):
            raise InputError("the service cannot see this Python; install bmsd with the system's python3")
        if self._programs != _LINK.parent and (self._at(_LINK).is_symlink() or not self._at(_LINK).exists()):
            yield Step(f"link {_LINK} to {self._programs / 'bmsd'}", self._link)

    def _pip(self, wheel: Path) -> None:
        venv, before = self._at(_VENV), os.umask(0o022)
        try:
            if not (venv / "bin/pip").exists():
                _run(sys.executable, "-m", "venv", venv)
            _run(venv / "bin/python", "-m", "pip", "install", f"{wheel.resolve()}[fit,bluetooth]")
            # pip leaves an installed copy alone if the wheel has the same version.
            _run(
                venv / "bin/python", "-m", "pip", "install", "--force-reinstall", "--no-deps", wheel.resolve()
            )
        finally:
            os.umask(before)

    def _link(self) -> None:
        link = self._at(_LINK)
        link.parent.mkdir(parents=True, exist_ok=True)
        link.unlink(missing_ok=True)
        link.symlink_to(self._programs / "bmsd")

    def _add_user(self) -> None:
        self._write(_USERS, b'g dialout -\nu bmsd - "bmsd battery fuel gauge"\n')
        _run("systemd-sysusers", *([] if self._is_live else [f"--root={self._root}"]), self._at(_USERS))

    def _config(self, given: Path | None, replace: bool) -> Iterator[Step]:
        installed = self._at(SERVICE_CONFIG)
        path = given or USUAL_CONFIGS[0]
        if installed.exists() and (not (replace and path.exists()) or path.samefile(installed)):
            if given and given.resolve() != installed:
                raise InputError(
                    f"{SERVICE_CONFIG}: exists already; leave out {given} to keep it, or add --force"
                )
            if os.access(installed, os.R_OK):
                load(installed)  # one that this version refuses must not stop a running service
            yield Step(f"keep {SERVICE_CONFIG}, for root and the service to read", self._keep_config)
            return
        if not path.exists():
            raise InputError(f"{path}: there is no such file; name a config, or write one with `bmsd init`")
        config, content = load(path), path.read_bytes()
        if b"\0" in content:  # UTF-16, in which no path would be found
            content = read_text(path).encode()
        if "state_dir" in config.model_fields_set and config.state_dir != Path("/var/lib/bmsd"):
            raise InputError(
                f"{path}: state_dir: the service can write only to /var/lib/bmsd; remove that key"
            )
        settings = [(key, value) for key, value in _settings(config) if value and key != "state_dir"]
        for key in dict.fromkeys(key for key, _ in settings if key.endswith("_env")):
            self.notes.append(f"the service has no {key} until you give it one; see docs/install.md")
        copies = {
            file: self._new_place(file, path, content) for _, file in settings if isinstance(file, Path)
        }
        places = [place for place in copies.values() if place]
        if len({*places, SERVICE_CONFIG}) <= len(places):
            raise InputError(f"{path}: names two files of one name; rename one")
        for file, place in copies.items():
            if place:
                content = content.replace(bytes(file), bytes(place))
                yield Step(f"copy {file} to {place}", partial(self._copy, file.read_bytes, place))
        kept = f", keeping the old one as {SERVICE_CONFIG.name}.old" * installed.exists()
        yield Step(
            f"copy {path} to {SERVICE_CONFIG}, for root and the service to read{kept}",
            partial(self._copy, lambda: content, SERVICE_CONFIG),
        )

    def _new_place(self, file: Path, config: Path, content: bytes) -> Path | None:
        """Where a file that the config names has to go, if anywhere."""
        folder = config.absolute().parent
        if not os.path.exists(file):  # noqa: PTH110  # Path.exists raises where a folder may not be entered
            raise InputError(f"{config}: names a file that cannot be found; see `bmsd check {config}`")
        if bytes(file) in content:
            return SERVICE_CONFIG.parent / file.name if _is_hidden(file) else None
        if file.is_relative_to(folder) and not re.search(rb"(~|\.\.)/", content):
            return SERVICE_CONFIG.parent / file.relative_to(folder)
        raise InputError(
            f"{config}: the service would not find {file}; write its whole path, with no ~ or .."
        )

    def _copy(self, read: Callable[[], bytes], place: Path) -> None:
        content, target = read(), self._at(place)
        if target.exists() and target.read_bytes() != content:
            self._write(place.with_name(f"{place.name}.old"), target.read_bytes(), private=True)
        self._write(place, content, private=True)

    def _keep_config(self) -> None:
        os.chown(self._at(SERVICE_CONFIG), -1, self._group())
        self._at(SERVICE_CONFIG).chmod(0o640)

    def _write_unit(self) -> None:
        unit = (files(__package__) / "bmsd.service").read_text("utf-8")
        self._write(_UNIT, unit.replace(f"PATH={_VENV}/bin:", f"PATH={self._programs}:").encode())

    def _enable(self) -> None:
        if not self._is_live:
            _run("systemctl", f"--root={self._root}", "enable", "bmsd")
            return
        for action in (["daemon-reload"], ["enable", "bmsd"], ["restart", "bmsd"]):
            _run("systemctl", *action)
